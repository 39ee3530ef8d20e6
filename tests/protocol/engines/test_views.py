import numpy as np
import pytest

from slsi.protocol.engines import garbling, shares
from slsi.protocol.engines.party import Role
from slsi.protocol.families.simhash import SimHash
from slsi.protocol.keys import Key
from slsi.protocol.ot import one_of_n
from slsi.protocol.ot.correlated import OtReceiver
from slsi.protocol.primitives.aes import TweakableHash
from slsi.protocol.primitives.arrays import hamming
from support.parties import hash_jointly, seeded_key
from support.views import (
    CASES,
    GATES,
    LeakError,
    check_view,
    is_plausible,
    looks_uniform,
    wide_gates,
)

TABLE = CASES["simhash-table"]


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("name", CASES)
def test_a_view_is_noise_whatever_the_records(name, role):
    check_view(CASES[name], role)


@pytest.mark.parametrize("role", Role)
def test_gates_on_their_own_show_nothing(role):
    check_view(GATES, role)


@pytest.mark.parametrize("role", Role)
@pytest.mark.parametrize("width", [33, 65, 257])
def test_wide_gates_show_nothing(width, role):
    check_view(wide_gates(width), role)


@pytest.mark.parametrize("width", [33, 65])
def test_a_pad_that_is_one_plane_short_is_caught(monkeypatch, width):
    planes = shares._planes

    def short(pads, shape):
        bits = planes(pads, shape).copy()
        bits[-1] = 0
        return bits

    monkeypatch.setattr(shares, "_planes", short)
    with pytest.raises(LeakError, match=": gates"):
        check_view(wide_gates(width), Role.INDEX)


@pytest.mark.parametrize("name", CASES)
def test_the_same_records_twice_give_unrelated_transcripts(name):
    case = CASES[name]
    first, second = (
        hash_jointly(case.family, case.batches[:1], seeded_key(0), seed, case.engine)
        for seed in (1, 2)
    )
    assert np.array_equal(first.codes, second.codes)
    for role in Role:
        for (phase, a), (_, b) in zip(
            first.links[role].frames, second.links[role].frames, strict=True
        ):
            assert a != b, phase
            assert looks_uniform(np.frombuffer(a, np.uint8) ^ np.frombuffer(b, np.uint8)), phase


@pytest.mark.parametrize("changed", [0, 1])
def test_one_bit_of_either_seed_share_changes_half_of_the_fingerprint(changed):
    family, key = SimHash(dim=8, bits=1024), seeded_key(0)
    parts = list(key.shares)
    parts[changed] = parts[changed][:-1] + bytes([parts[changed][-1] ^ 1])
    (codes,) = hash_jointly(family, [np.ones((1, 8))], Key(tuple(parts))).codes
    assert is_plausible(hamming(codes, family.hash(np.ones((1, 8)), key)), family.bits)


def test_choices_sent_without_their_mask_are_caught(monkeypatch):
    def choose(self, choices, phase):
        t, _ = self._take(choices.size, phase)
        self.link.send_bits(choices, phase)
        return t

    monkeypatch.setattr(OtReceiver, "choose", choose)
    with pytest.raises(LeakError, match=r"input #0.*setup"):
        check_view(TABLE, Role.HELPER)


def test_tables_sent_without_pads_are_caught(monkeypatch):
    monkeypatch.setattr(one_of_n, "_mask_tables", lambda *_: None)
    with pytest.raises(LeakError, match=r"combine.*sign"):
        check_view(TABLE, Role.INDEX)


def test_tables_offered_without_a_random_share_are_caught(monkeypatch):
    monkeypatch.setattr(shares, "random_bits", lambda _, count: np.zeros(count, np.uint8))
    with pytest.raises(LeakError, match=r"entries read in combine.*entries read in sign"):
        check_view(TABLE, Role.INDEX)


@pytest.mark.parametrize(
    ("case", "operation", "kept", "role", "leak"),
    [
        (TABLE, "to_words", 0, Role.INDEX, ": input"),
        (TABLE, "to_words", 1, Role.INDEX, ": opened input"),
        (TABLE, "flip_signs", 0, Role.INDEX, ", projection"),
        (TABLE, "flip_signs", 1, Role.HELPER, ": opened projection"),
        (CASES["minhash"], "permute", 0, Role.INDEX, ": permute"),
        (CASES["minhash"], "permute", 1, Role.INDEX, "opened permute"),
        (GATES, "and_each", 0, Role.INDEX, ": gates"),
        (GATES, "and_each", 1, Role.HELPER, ": opened gates"),
        (wide_gates(65), "and_each", 1, Role.INDEX, ": opened gates"),
    ],
)
def test_a_share_sent_without_one_or_both_pads_is_caught(
    monkeypatch, case, operation, kept, role, leak
):
    original = getattr(shares.ShareEngine, operation)

    def weakened(self, *arguments):
        real = self._sender.pads

        def pads(q, words):
            zero, one = real(q, words)
            return zero * np.uint64(kept), np.zeros_like(one)

        self._sender.pads = pads
        result = original(self, *arguments)
        del self._sender.pads
        return result

    monkeypatch.setattr(shares.ShareEngine, operation, weakened)
    with pytest.raises(LeakError, match=leak):
        check_view(case, role)


@pytest.mark.parametrize("kept", [0, 1])
def test_garbled_tables_without_either_half_of_their_hashes_are_caught(monkeypatch, kept):
    garble = garbling._garble

    def weakened(a, b, *rest):
        hashes = [pad * np.uint64(n // 2 == kept) for n, pad in enumerate(rest[:4])]
        garble(0 * a, b, *hashes, *rest[4:])  # a's own label would cover for the second half

    monkeypatch.setattr(garbling, "_garble", weakened)
    with pytest.raises(LeakError, match="garbled"):
        check_view(CASES["simhash-xor-yao"], Role.INDEX)


def test_reused_tweaks_are_caught(monkeypatch):
    monkeypatch.setattr(TweakableHash, "tweaks", lambda *_: 0)
    with pytest.raises(LeakError, match="projection"):
        check_view(TABLE, Role.HELPER)
