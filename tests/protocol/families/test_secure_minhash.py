import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from slsi.protocol import RecordError
from slsi.protocol.engines import ENGINES, benes
from slsi.protocol.families.secure_minhash import SecureMinHash
from slsi.protocol.primitives.arrays import hamming, unpack
from support.parties import hash_jointly, seeded_key


@pytest.mark.parametrize(
    ("jaccard", "k", "chance"),
    [
        (0.75, 8, 0.5500564575195312),
        (0.75, 9, 0.5375423431396484),
        (0.95, 8, 0.8317102156445311),
        (0.95, 9, 0.8151247048623045),
    ],
)
def test_reference_values(jaccard, k, chance):
    family = SecureMinHash(k=k)
    assert family.agreement(jaccard) == pytest.approx(chance, rel=1e-13)
    assert family.similarity(chance) == pytest.approx(jaccard)


@pytest.mark.parametrize("universe", [40, 300])
@pytest.mark.parametrize(("k", "shared", "own"), [(1, 0, 1), (1, 1, 1), (4, 18, 1), (3, 8, 1)])
def test_measured_agreement_follows_the_curve(universe, k, shared, own):
    """Bits of one key are not independent, so the tolerance comes from the spread over keys."""
    family = SecureMinHash(universe=universe, bits=512, k=k)
    pair = [list(range(shared + own)), list(range(own, shared + 2 * own))]
    rates = [1 - hamming(*family.hash(pair, seeded_key(seed))) / 512 for seed in range(40)]
    expected = family.agreement(shared / (shared + 2 * own))
    assert np.mean(rates) == pytest.approx(expected, abs=4.5 * np.std(rates) / np.sqrt(40))


def test_a_set_of_one_item_has_independent_fair_bits():
    """Its bins all share a winner. Were their bits tied, the fingerprint would show its size."""
    family = SecureMinHash(universe=512, bits=16, k=1)
    codes = np.vstack([family.hash([[5]], seeded_key(seed)) for seed in range(400)])
    signs = 1 - 2.0 * unpack(codes, 16)
    assert np.abs(signs.T @ signs / 400 - np.eye(16)).max() < 4.5 / np.sqrt(400)


@given(st.integers(1, 9), st.integers(0, 99))
def test_a_benes_network_routes_any_permutation(levels, seed):
    wires = 1 << levels
    order = np.random.default_rng(seed).permutation(wires)
    values = np.arange(wires)
    strides = benes.strides(wires)
    for stride, crossed in zip(strides, benes.route(order[None], len(strides))[:, 0], strict=True):
        pairs = values.reshape(-1, 2, stride)
        values = np.where(crossed.reshape(-1, 1, stride), pairs[:, ::-1], pairs).reshape(-1)
    assert np.array_equal(values, order)


@pytest.mark.parametrize("engine", ENGINES)
@given(
    st.sampled_from([1, 2, 33, 64, 300, 4096]),
    st.integers(1, 40),
    st.integers(1, 3),
    st.integers(0, 99),
)
def test_two_party_fingerprints_equal_the_clear_ones(engine, universe, bits, k, seed):
    family, key = SecureMinHash(universe=universe, bits=bits, k=k), seeded_key(seed)
    rng = np.random.default_rng(seed)
    extreme = [[0], [universe - 1], list(range(universe))]
    many = [np.unique(rng.integers(universe, size=5)) for _ in range(70 if universe < 99 else 2)]
    run = hash_jointly(family, [extreme, many], key, seed, engine)
    assert np.array_equal(np.vstack(run.codes), family.hash(extreme + many, key))


def test_items_outside_the_universe_are_refused_unless_folded():
    records = [[1, 2], ["apple", "pear"], [10**12]]
    with pytest.raises(RecordError, match=r"record 1 .* below 64"):
        SecureMinHash(universe=64).check(records)
    folded = SecureMinHash(universe=64, fold_items=True)
    assert len({code.tobytes() for code in folded.hash(records, seeded_key(0))}) == 3


def test_folding_overstates_jaccard_by_about_the_stated_error():
    family, rng = SecureMinHash(universe=1024, fold_items=True), np.random.default_rng(0)
    seen = []
    for items in rng.integers(1 << 60, size=(300, 100)):
        a, b = unpack(family.encode([items[:50], items[50:]]), 1024)
        seen.append((a & b).sum() / (a | b).sum())
    assert 0 < np.mean(seen) < 100 / 2048


def test_golden_fingerprints():
    key = seeded_key("golden")
    plain = SecureMinHash(universe=300, bits=96, k=4).hash([[0, 17, 299]], key)
    folded = SecureMinHash(bits=96, fold_items=True).hash([["apple", "pear"]], key)
    assert [plain.tobytes().hex(), folded.tobytes().hex()] == [
        "081f0a2015f17bbfefbe0da8",
        "5f84fe38da17a7cc6126efe6",
    ]
