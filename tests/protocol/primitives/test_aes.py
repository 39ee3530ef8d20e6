import hashlib
from collections import defaultdict

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from slsi.protocol.families.simhash import SimHash
from slsi.protocol.primitives.aes import Prg, TweakableHash
from support.parties import hash_jointly, seeded_key

SEED = bytes(range(16))


def aes(key):
    return Cipher(algorithms.AES(key), modes.ECB()).encryptor().update


def test_the_generator_starts_with_the_known_encryption_of_zero():
    assert Prg(bytes(16)).read(16).tobytes().hex() == "66e94bd4ef8a2c3b884cfa59ca342b2e"


def test_the_generator_encrypts_a_counter_however_it_is_read():
    prg, large = Prg(SEED), bytearray(600_001)
    stream = b"".join(prg.read(count).tobytes() for count in (5, 0, 27, 300_000))
    prg.fill(memoryview(large))
    stream += large
    expected = aes(SEED)(b"".join(i.to_bytes(16) for i in range(len(stream) // 16 + 1)))
    assert stream == expected[: len(stream)]


@pytest.mark.parametrize("shifted", [False, True])
@pytest.mark.parametrize(("count", "words"), [(8200, 1), (9, 2), (4100, 3), (260, 64), (2, 16384)])
def test_the_hash_follows_its_definition(count, words, shifted):
    encrypt = aes(hashlib.sha256(b"slsi/v1/hash/domain").digest()[:16])

    def permute(x):
        return int.from_bytes(encrypt(x.to_bytes(16, "little")), "little")

    offset, *inputs = blocks = Prg(SEED).read(16 * (count + 1)).view(np.uint64).reshape(-1, 2)
    first, expected = 2**40 - 3, b""
    for i, block in enumerate(inputs):
        inner = permute(int.from_bytes((block ^ offset if shifted else block).tobytes(), "little"))
        row = [permute(inner ^ (first + i) ^ j << 64) ^ inner for j in range((words + 1) // 2)]
        expected += b"".join(x.to_bytes(16, "little") for x in row)[: 8 * words]
    got = TweakableHash(b"domain")(blocks[1:], first, words, offset if shifted else None)
    assert got.tobytes() == expected


def test_the_hash_refuses_to_outgrow_its_buffers():
    with pytest.raises(ValueError, match="16385 words"):
        TweakableHash(b"")(np.zeros((1, 2), np.uint64), 0, 16385)


def test_no_tweak_is_used_twice_on_a_connection(monkeypatch):
    used, original = defaultdict(list), TweakableHash.__call__

    def record(self, blocks, first, words, offset=None):
        used[self, offset is None].extend(range(first, first + len(blocks)))
        return original(self, blocks, first, words, offset)

    monkeypatch.setattr(TweakableHash, "__call__", record)
    hash_jointly(SimHash(dim=3, bits=9, combiner="table"), [np.eye(3)] * 3, seeded_key(0))
    assert len(used) == 6  # each way: the receiver's pad and the sender's two
    assert all(len(set(tweaks)) == len(tweaks) for tweaks in used.values())
