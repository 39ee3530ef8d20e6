"""The processor's AES gives the very bytes that OpenSSL gives."""

import numba
import numpy as np
import pytest

from slsi.protocol.ot.softspoken import DIGITS, LEAVES, _Matrix
from slsi.protocol.primitives import lanes
from slsi.protocol.primitives.aes import TweakableHash, round_keys
from support.parties import seeded_entropy

pytestmark = pytest.mark.skipif(not lanes.AVAILABLE, reason="this processor has no x86 AES")


@pytest.mark.parametrize("at_once", [n for n in (1, 2, 4) if n <= lanes._AT_ONCE])
def test_each_width_of_instruction_gives_the_vector_of_fips_197(at_once, monkeypatch):
    keys = round_keys([bytes(range(16))])[0]
    blocks = np.frombuffer(bytes(range(0, 256, 17)) * lanes.BLOCKS, np.uint64).copy()
    monkeypatch.setattr(lanes, "_AT_ONCE", at_once)

    @numba.njit
    def encrypt(blocks, keys):
        lanes.store(blocks, 0, lanes.encrypt(lanes.load(blocks, 0), keys, 0))

    encrypt(blocks, keys)
    assert blocks.tobytes().hex() == "69c4e0d86a7b0430d8cdb78070b4c55a" * lanes.BLOCKS


def both_ways(make, monkeypatch):
    first = make()
    monkeypatch.setattr(lanes, "AVAILABLE", False)
    return first, make()


def test_the_hash_is_the_same_at_every_count_and_length(monkeypatch):
    ours, theirs = both_ways(lambda: TweakableHash(b"lanes"), monkeypatch)
    blocks = np.frombuffer(seeded_entropy(0)(16 * 70), np.uint64).reshape(-1, 2).copy()
    for count in (0, 1, 15, 16, 17, 70):
        for words in (1, 2, 3, 31, 32, 33, 67):
            for offset in (None, blocks[5]):
                given = blocks[:count], (1 << 40) - 9, words, offset
                assert np.array_equal(ours(*given), theirs(*given)), (count, words)


@pytest.mark.parametrize("first_leaf", [0, 1], ids=["receiver", "sender"])
def test_the_extension_is_the_same(first_leaf, monkeypatch):
    entropy = seeded_entropy(1)
    seeds = [{x: entropy(16) for x in range(first_leaf, LEAVES)} for _ in range(DIGITS)]
    ours, theirs = both_ways(lambda: _Matrix(seeds), monkeypatch)
    for words in (32, 96):
        ours.refill(words)
        theirs.refill(words)
        assert np.array_equal(ours.rows[:, :words], theirs.rows[:, :words])
        assert first_leaf or np.array_equal(ours.sums[:, :words], theirs.sums[:, :words])
