"""Stored fingerprints depend on the first of these values, and running peers on the transcript."""

import hashlib
import hmac
import math

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from slsi.protocol.engines.party import Role
from slsi.protocol.families.simhash import SimHash
from slsi.protocol.keys import Key
from support.parties import hash_jointly

SHARES = (bytes(range(32)), bytes(range(32, 64)))
# (dim, bits, k, combiner): fingerprint
FINGERPRINTS = {
    (1, 64, 1, "xor"): "5333af214cf54fb6",
    (5, 100, 3, "xor"): "c9774e4b101997ce131e4c2003",
    (64, 77, 4, "table"): "ebe52d7993a69892a116",
    (300, 64, 12, "table"): "f0fefd9669da5b55",
    (4096, 64, 4, "xor"): "6c52b8dcfe39f916",
}
TRANSCRIPTS = {
    "xor": "394dbfd3c49d1ea19965ad5f9f6c6333de9d9f814ae0e26677d8208266315565",
    "table": "d5b4f3f135b4da57f109007adaa44f8c03155b7667e41f926a60d8245e8c700f",
}


def record(dim):
    return [byte - 128 for byte in hashlib.shake_128(b"golden record").digest(dim)]


def key_bits(label, count):
    stream = 0
    for share in SHARES:
        seed = hmac.digest(share, b"slsi/v1/key/" + label.encode(), "sha256")[:16]
        counters = b"".join(i.to_bytes(16) for i in range(count // 128 + 1))
        blocks = Cipher(algorithms.AES(seed), modes.ECB()).encryptor().update(counters)
        stream ^= int.from_bytes(blocks, "little")
    return [int(bit) for bit in f"{stream:0{count}b}"[::-1][:count]]


def transform(values):
    if len(values) == 1:
        return values
    half = len(values) // 2
    pairs = list(zip(transform(values[:half]), transform(values[half:]), strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]


def slow_fingerprint(x, bits, k, combiner):
    """The definition, on Python's unbounded integers."""
    squares = sum(v * v for v in x)
    fixed = [(math.isqrt((4000 * v) ** 2 // squares) + 1) // 2 * (-1 if v < 0 else 1) for v in x]
    size = max(256, 2 ** (len(x) - 1).bit_length())
    blocks = [fixed] * -(-k * bits // size)
    for turn in range(3):
        flips = iter(key_bits(f"signs/{turn}", size * len(blocks)))
        blocks = [[-v if next(flips) else v for v in block] for block in blocks]
        blocks = [transform(block + [0] * (size - len(block))) for block in blocks]
    negative = [v < 0 for block in blocks for v in block]
    stride = max(64, 2**k)
    tables, code = key_bits("table", bits * stride), 0
    for i in range(bits):
        entry = sum(negative[j * bits + i] << j for j in range(k))
        code |= (tables[i * stride + entry] if combiner == "table" else entry.bit_count() % 2) << i
    return code.to_bytes(-(-bits // 8), "little").hex()


def fingerprint(dim, bits, k, combiner):
    family = SimHash(dim=dim, bits=bits, k=k, combiner=combiner)
    return family.hash([record(dim)], Key(SHARES)).tobytes().hex()


def transcript(combiner):
    family = SimHash(dim=5, bits=21, k=3, combiner=combiner)
    run = hash_jointly(family, [[record(5)], [record(5)] * 3], Key(SHARES))
    digest = hashlib.sha256()
    for role in Role:
        for phase, frame in run.links[role].frames:
            digest.update(f"{role} {phase} {len(frame)}:".encode() + frame)
    return digest.hexdigest()


@pytest.mark.parametrize("setting", FINGERPRINTS, ids=str)
def test_a_key_gives_the_pinned_fingerprint(setting):
    assert fingerprint(*setting) == FINGERPRINTS[setting]


@pytest.mark.parametrize("setting", FINGERPRINTS, ids=str)
def test_the_definition_gives_the_pinned_fingerprint(setting):
    dim, *rest = setting
    assert slow_fingerprint(record(dim), *rest) == FINGERPRINTS[setting]


@pytest.mark.parametrize("combiner", TRANSCRIPTS)
def test_seeded_parties_send_the_pinned_transcript(combiner):
    assert transcript(combiner) == TRANSCRIPTS[combiner]
