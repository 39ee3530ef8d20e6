"""The set families against their theory. Tolerances are 4.5 standard errors."""

import numpy as np
import pytest
from scipy import sparse
from scipy.stats import binom

from slsi.protocol.errors import InputError, RecordError
from slsi.protocol.families import FAMILIES
from slsi.protocol.families.sketches import SET_FAMILIES
from slsi.protocol.families.sketches.discount import changed_slots_law
from slsi.protocol.families.sketches.slots import EMPTY
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.aes import Prg
from slsi.protocol.primitives.arrays import hamming
from slsi.protocol.primitives.strings import hash_strings
from slsi.protocol.records.sets import Sets, as_sets, as_weighted_sets

KINDS = {kind.model_fields["name"].default: kind for kind in SET_FAMILIES}
PRIVATE = [name for name in KINDS if name.startswith("dp-")]
KEY = Key((bytes(range(32)),))
Z = 4.5


def seeded(seed=0):
    prg = Prg(bytes([seed]) * 16)
    return lambda count: prg.read(count).tobytes()


def make(name, slots=64, b=2, **options):
    b = 32 if name == "plain-minhash" else b
    budget = {"epsilon": 12, "min_size": 24} if name in PRIVATE else {}
    return KINDS[name](bits=slots * b, b=b, **{**budget, **options})


def over_keys(family, records, keys):
    entropy = seeded()
    codes = [family.hash(records, Key.generate(1, entropy), entropy) for _ in range(keys)]
    return np.stack(codes, axis=1)


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) <= Z * samples.std() / np.sqrt(len(samples))


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in KINDS if name not in ("dp-oph-fix", "dp-oph-re")]
    + [(name, {"universe": 200}) for name in KINDS if "oph" in name or "bcws" in name],
)
def test_curve_mean_and_variance(name, options):
    family, jaccard, union = make(name, **options), 0.5, 32
    a, b = over_keys(family, as_sets([range(24), range(8, 32)]), 800)
    filled = hasattr(family, "filled")
    estimates = family.estimate(a, b, union) if filled else family.estimate(a, b)
    assert_mean(estimates, jaccard)
    assert_mean((estimates - jaccard) ** 2, family.variance(jaccard, union))
    # A curve with random fill is that of the smallest union.
    seen = jaccard * (family.filled(union) / family.filled(24) if filled else 1)
    assert_mean(1 - hamming(a, b) / family.bits, family.agreement(seen))
    assert family.similarity(family.agreement(0.3)) == pytest.approx(0.3)
    cdf = family.distance_cdf(seen)
    radius = np.searchsorted(cdf, 0.9)
    assert (hamming(a, b) <= radius).sum() >= binom.ppf(1e-5, len(a), cdf[radius])


@pytest.mark.parametrize("name", ["plain-minhash", "bbit-minhash", "cws", "dp-mh"])
def test_independent_slots_follow_the_law_of_distances(name):
    family, count = make(name, slots=16, b=4), 4000
    items = np.arange(32 * count).reshape(count, 32)
    a, b = (
        family.hash(list(x), KEY, seeded(i)) for i, x in enumerate([items[:, :28], items[:, 4:]])
    )
    seen = np.bincount(hamming(a, b), minlength=family.bits + 1).cumsum() / count
    # The Dvoretzky-Kiefer-Wolfowitz bound at a chance of 1e-5.
    assert np.abs(seen - family.distance_cdf(0.75)).max() < np.sqrt(np.log(2e5) / 2 / count)


@pytest.mark.parametrize("name", ["oph-fix", "oph-re"])
def test_variance_without_a_union_is_an_upper_bound(name):
    family = make(name, slots=256, b=32)
    assert all(family.variance(0.5, 2**i) <= family.variance(0.5) for i in range(1, 12))


@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_cws_weighs_items_at_any_scale(scale):
    family, weights = make("cws", slots=1024, b=8), np.array([[1, 5, 0, 0.2], [3, 4, 1, 0.2]])
    a, b = over_keys(family, weights * scale, 30)
    assert_mean(family.estimate(a, b), 5.2 / 9.2)


def test_bcws_is_near_with_full_bins_and_biased_with_one_item_a_bin():
    weights = np.random.default_rng(0).exponential(size=(2, 4096))
    a, b = over_keys(make("bcws", slots=32, b=8), as_weighted_sets(weights), 300)
    exact = weights.min(axis=0).sum() / weights.max(axis=0).sum()
    assert_mean(make("bcws", slots=32, b=8).estimate(a, b), exact)
    family, weights = make("bcws", slots=64, b=8, universe=64), weights[:, :64]
    a, b = over_keys(family, weights, 300)
    assert_mean(family.estimate(a, b), (weights.min(axis=0) / weights.max(axis=0)).mean())


@pytest.mark.parametrize(
    ("name", "b", "discount", "keep", "variance"),
    [
        ("dp-mh", 1, 8, 0.9525741268224333, 0.021541647198590898),
        ("dp-oph-fix", 1, 8, 0.9525741268224333, 0.021538625105277216),
        ("dp-oph-re", 1, 8, 0.9525741268224333, 0.020719360338520204),
        ("dp-mh", 4, 11, 0.5724734088339787, 0.02658845051155091),
        ("dp-oph-fix", 4, 11, 0.5724734088339787, 0.026585428418237227),
        ("dp-oph-re", 4, 10, 0.5724734088339787, 0.025766163651480215),
    ],
)
def test_reference_values(name, b, discount, keep, variance):
    family = make(name, b=b, epsilon=3 * discount, min_size=32, **KINDS[name].options_for(1024))
    assert family.discount == discount
    assert family.keep == pytest.approx(keep)
    assert family.variance(1 / 3, 48) == pytest.approx(variance)


def changed_slots(family, universe, size, keys=60, pairs=200):
    """One row a key. A random set under one permutation is a fixed set under a random one."""
    rng, entropy, rows = np.random.default_rng(0), seeded(), []
    for _ in range(keys):
        items = rng.random((pairs, universe)).argsort()[:, :size].astype(np.uint64)
        key = Key.generate(1, entropy)
        a, b = (
            family.slot_values(Sets(np.arange(pairs + 1) * x.shape[1], x.ravel()), key)
            for x in (items, items[:, 1:])
        )
        rows.append((a != b).sum(axis=1))
    return np.array(rows)


@pytest.mark.parametrize(
    ("name", "method"), [("dp-mh", "mh"), *[(f"dp-oph-{m}", m) for m in ("fix", "re")]]
)
@pytest.mark.parametrize("b", [1, 4])
def test_changed_slots_follow_their_law_and_stay_within_the_discount(name, method, b):
    family = make(name, slots=32, b=b, min_size=8, delta=0.02, **KINDS[name].options_for(100))
    changed = changed_slots(family, 100, 9)
    law = changed_slots_law(method, 100, 32, 9, b)
    for x in range(family.discount + 1):
        assert_mean((changed > x).mean(axis=1), law[x + 1 :].sum())
    assert (changed > family.discount).mean() <= family.delta


@pytest.mark.parametrize("name", ["dp-oph-rand", "dp-bcws"])
@pytest.mark.parametrize("universe", [None, 100])
def test_without_densification_one_slot_changes(name, universe):
    family = make(name, slots=32, min_size=8, universe=universe)
    assert changed_slots(family, 100, 9, keys=5).max() == family.discount == 1


def test_noise_keeps_flips_and_fills_at_the_stated_rates():
    family = make("dp-oph-rand", epsilon=1)
    true = family.slot_values([range(40)], KEY)[0]
    released = family.unpack(family.hash([range(40)] * 2000, KEY, seeded()))
    assert family.keep == pytest.approx(np.e / (np.e + 3))
    for value in range(4):
        flips = (released ^ true)[:, true != EMPTY].ravel()
        assert_mean(flips == value, (1 - family.keep) / 3 if value else family.keep)
        assert_mean(released[:, true == EMPTY].ravel() == value, 1 / 4)


@pytest.mark.parametrize("name", PRIVATE)
def test_noise_is_fresh_and_its_cost_is_stated(name):
    family = make(name, slots=256, epsilon=1)
    assert (family.hash([range(30)], KEY) != family.hash([range(30)], KEY)).any()
    assert "repeated releases add up their budgets" in family.cautions()[0]


@pytest.mark.parametrize("name", KINDS)
def test_strings_in_any_order_and_any_batch(name):
    family, words = make(name), [f"word {i}" for i in range(40)]
    other = [f"other {i}" for i in range(40)]
    values = family.slot_values([other] * 200 + [words, words[::-1] * 2], KEY)
    alone = family.slot_values([hash_strings(words)], KEY)
    assert (values[-2:] == alone).all()
    assert (values[0] != alone).mean() > 0.4
    assert family.hash([], KEY).shape == (0, family.code_bytes)


@pytest.mark.parametrize("name", KINDS)
def test_a_sparse_matrix_is_hashed_like_a_dense_one(name):
    family = make(name, **KINDS[name].options_for(100))
    dense = np.maximum(np.random.default_rng(0).normal(size=(150, 100)), 0)
    family.check(sparse.coo_matrix(dense))
    codes = family.hash(sparse.coo_matrix(dense), KEY, seeded())
    assert (codes == family.hash(dense, KEY, seeded())).all()


@pytest.mark.parametrize("b", [1, 3, 8, 13, 16, 32])
def test_codes_hold_the_slots(b):
    family, records = make("oph-re", slots=7, b=b), [[1, 2], [3]]
    codes = family.hash(records, KEY)
    for code, values in zip(codes, family.slot_values(records, KEY).tolist(), strict=True):
        assert int.from_bytes(code, "little") == sum(v << b * i for i, v in enumerate(values))
    assert (family.unpack(codes) == family.slot_values(records, KEY)).all()


@pytest.mark.parametrize("name", PRIVATE)
def test_a_small_set_is_refused_however_often_it_repeats(name):
    family, records = make(name), [range(24)] * 300 + [list(range(23)) * 2]
    for attempt in (family.check, lambda records: family.hash(records, KEY)):
        with pytest.raises(RecordError, match=r"record 300 has 23 distinct.*--min-size"):
            attempt(records)


def test_the_minimum_size_counts_items_after_folding():
    with pytest.raises(RecordError, match="fewer than the declared minimum"):
        make("dp-oph-re", min_size=10_000).check([range(10_000)])


@pytest.mark.parametrize("item", [100, "word"])
@pytest.mark.parametrize("name", ["oph-fix", "bcws", "dp-oph-re", "dp-oph-rand", "dp-bcws"])
def test_an_item_outside_the_universe_is_refused(name, item):
    with pytest.raises(RecordError, match=r"record 1 .*--universe"):
        make(name, universe=100).hash([range(30), [*range(30), item]], KEY)


def test_bad_options_are_explained():
    with pytest.raises(InputError, match=r"dp-mh needs .*--epsilon.*--min-size"):
        KINDS["dp-mh"]()
    with pytest.raises(InputError, match="multiple of b"):
        KINDS["oph-re"](b=3)
    with pytest.raises(InputError, match="no set has 24 items"):
        make("dp-oph-fix", universe=23)


@pytest.mark.parametrize("dim", [None, 1000, 2**40])
@pytest.mark.parametrize("name", KINDS)
def test_defaults_tell_neighbours_from_strangers(name, dim):
    budget = {"epsilon": 20, "min_size": 500} if name in PRIVATE else {}
    parameters = Parameters(family=KINDS[name](**KINDS[name].options_for(dim), **budget))
    assert parameters.separates
    assert parameters.match_chance(0.9) >= 0.975


def test_a_private_family_takes_fewer_slots_if_that_separates(monkeypatch):
    monkeypatch.setitem(FAMILIES, "dp-oph-rand", KINDS["dp-oph-rand"])
    options = {"family": "dp-oph-rand", "epsilon": 8, "min_size": 50}
    assert not Parameters.choose(**options, bits=512).separates
    assert Parameters.choose(**options).separates


GOLDEN = {
    ("plain-minhash", None): "f20ff167e1cecdf0",
    ("bbit-minhash", None): "f6b2c1f91ffa2e43",
    ("oph-fix", None): "bdffcc3fc0b97836",
    ("oph-re", None): "bd2fcc3fc0b97f36",
    ("cws", None): "8fe3b348adfa54f3",
    ("bcws", None): "31e1be42004572a5",
    ("dp-mh", None): "426dce6138a854c9",
    ("dp-oph-fix", None): "426dce6138a854c9",
    ("dp-oph-re", None): "426dce6138a854c9",
    ("dp-oph-rand", None): "bd6fcc6fc8a8a436",
    ("dp-bcws", None): "3161ce6208a8a4a5",
    ("oph-fix", 50): "4ceaaec80f244460",
    ("oph-re", 50): "4ceaaec80f244460",
    ("bcws", 50): "39b8c1778e3d31d3",
    ("dp-oph-fix", 50): "426dce6108a844c9",
    ("dp-oph-re", 50): "426dce6108a844c9",
    ("dp-oph-rand", 50): "426acec80fa4a469",
    ("dp-bcws", 50): "4268ce770eada1d9",
}


@pytest.mark.parametrize(("name", "universe"), GOLDEN)
def test_golden_fingerprints(name, universe):
    """Stored fingerprints are lost if one of these changes."""
    options = {"universe": universe} if universe else {}
    if name in PRIVATE:
        options["min_size"] = 8
    items = [*range(0, 50, 7), *([] if universe else ["é", "a longer string"])]
    record = {item: 1 + i / 2 for i, item in enumerate(items)}
    family = make(name, slots=2 if name == "plain-minhash" else 16, b=4, **options)
    assert family.hash([record], KEY, seeded()).tobytes().hex() == GOLDEN[name, universe]
