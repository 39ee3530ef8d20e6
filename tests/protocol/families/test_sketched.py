import json

import numpy as np
import pytest

from slsi.protocol import InputError, Parameters, RecordError, make_family
from slsi.protocol.engines import ENGINES
from slsi.protocol.families.base import HIDES_NOTHING
from slsi.protocol.families.secure_minhash import PUBLIC_SKETCH, SecureMinHash
from slsi.protocol.planning.guarantees import hiding_options
from slsi.protocol.primitives.arrays import hamming
from support.parties import hash_jointly, seeded_key


def pairs(count, union, jaccard):
    """Runs of integers, which are the hardest on a weak hash. No two pairs share an item."""
    own = round(union * (1 - jaccard))
    starts = union * np.arange(count)
    left = [np.arange(start, start + union - own // 2) for start in starts]
    return left, [np.arange(start + own - own // 2, start + union) for start in starts]


def distances(family, left, right):
    key = seeded_key(len(left[0]))
    return hamming(family.hash(left, key), family.hash(right, key))


def moments(family, jaccard):
    law, values = np.diff(family.distance_cdf(jaccard), prepend=0), np.arange(family.bits + 1)
    return law @ values, np.sqrt(law @ values**2 - (law @ values) ** 2)


@pytest.mark.parametrize(("union", "count"), [(10, 100), (100, 100), (3000, 20), (100_000, 3)])
@pytest.mark.parametrize(("k", "jaccard"), [(1, 0), (1, 0.5), (3, 0.8), (6, 0.9)])
def test_estimates_follow_the_true_jaccard_at_any_size(union, count, k, jaccard):
    family = SecureMinHash(sketch=1024, k=k)
    seen = distances(family, *pairs(count, union, jaccard)).mean()
    slack = 4 * moments(family, jaccard)[1] / np.sqrt(count)
    assert 1 - seen / 512 == pytest.approx(family.agreement(jaccard), abs=slack / 512)
    low, high = family.similarity(1 - (seen + np.array([slack, -slack])) / 512)
    assert low <= jaccard <= high


def test_the_law_of_distances_has_the_variance_of_the_sketch_so_the_recall_holds():
    """With a short sketch and long fingerprints, the binomial alone is far too narrow."""
    parameters = Parameters.choose("minhash", sketch=256, bits=2048, k=2, threshold=0.8)
    seen, count = distances(parameters.family, *pairs(2000, 50, 0.8)), 2000
    mean, spread = moments(parameters.family, 0.8)
    assert seen.mean() == pytest.approx(mean, abs=4 * spread / np.sqrt(count))
    assert seen.std() == pytest.approx(spread, rel=0.1)
    assert spread > 2 * np.sqrt(mean * (1 - mean / 2048))
    wanted = parameters.stage_recall
    found = (seen <= parameters.hamming_radius).mean()
    assert found >= wanted - 4 * np.sqrt(wanted * (1 - wanted) / count)


def test_the_curve_hides_as_much_as_that_of_a_bitmap_and_planning_finds_the_least_k():
    family, jaccard = SecureMinHash(sketch=1024, k=5), np.linspace(0, 1, 21)
    assert (family.agreement(jaccard) <= SecureMinHash(k=5).agreement(jaccard)).all()
    assert family.similarity(family.agreement(jaccard)) == pytest.approx(jaccard, abs=1e-6)
    k = hiding_options(family, 0.75, 0.05)["k"]
    assert family.replace(k=k).agreement(0.75) <= 0.55 < family.replace(k=k - 1).agreement(0.75)


def test_fingerprints_under_two_keys_are_unrelated():
    family = SecureMinHash(sketch=1024)
    a, b = (family.hash([["apple", "pear"]], seeded_key(seed)) for seed in (0, 1))
    assert hamming(a, b)[0] == pytest.approx(256, abs=4 * np.sqrt(128))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("sketch", [256, 1000, 4096])
def test_two_party_fingerprints_equal_the_clear_ones(engine, sketch):
    family, key = SecureMinHash(sketch=sketch, bits=43, k=2), seeded_key(sketch)
    records = [[0], ["apple", 2**64 - 1], list(range(5000))]
    assert np.array_equal(
        hash_jointly(family, [records], key, 0, engine).codes[0], family.hash(records, key)
    )


def test_long_texts_match_only_themselves():
    parameters = Parameters.choose("minhash")
    texts = [[f"{letter}{number}" for number in range(8000)] for letter in "ab"]
    codes = parameters.family.hash([*texts, texts[0][::-1] * 2], seeded_key(0))
    assert hamming(codes[0], codes[2]) == 0
    assert hamming(codes[0], codes[1]) > parameters.hamming_radius
    assert parameters.family.cautions_for(texts) == parameters.cautions() == []


def test_an_empty_set_is_refused():
    with pytest.raises(RecordError, match="record 1 is an empty set"):
        SecureMinHash(sketch=1024).check([[1], []])


@pytest.mark.parametrize(
    ("dim", "given", "form"),
    [
        (None, {}, (1024, 1024, False)),
        (300, {"k": 2}, (1024, 1024, False)),
        (300, {"sketch": 2048}, (2048, 1024, False)),
        (None, {"universe": 512}, (None, 512, True)),
        (300, {"universe": 400}, (None, 400, False)),
        (300, {"fold_items": True}, (None, 1024, True)),
        (300, {"fold_items": False}, (None, 512, False)),
    ],
)
def test_new_parameters_have_a_sketch_unless_a_bitmap_is_asked_for(dim, given, form):
    chosen = Parameters.choose("minhash", **SecureMinHash.options_with(dim, given))
    assert (chosen.family.sketch, chosen.family.universe, chosen.family.fold_items) == form
    assert Parameters.choose(**chosen.flat()) == chosen
    assert Parameters(**json.loads(chosen.model_dump_json())) == chosen


def test_stored_options_keep_their_bitmap_and_their_text():
    stored = '{"name":"minhash","bits":512,"k":11,"universe":1024,"fold_items":true}'
    family = make_family(**json.loads(stored))
    assert (family.sketch, family.model_dump_json()) == (None, stored)
    with pytest.raises(InputError, match="drop --sketch"):
        family.replace(sketch=1024)


@pytest.mark.parametrize("form", [{"threshold": 0.5}, {"threshold": 0.5, "fold_items": True}])
def test_a_k_of_one_gets_a_warning(form):
    assert HIDES_NOTHING in Parameters.choose("minhash", **form).cautions()


@pytest.mark.parametrize("size", [200, 1000, 8000])
def test_folding_warns_with_the_error_that_these_sets_have(size):
    family = SecureMinHash(fold_items=True)
    left, right = (family.decode(family.encode(side)) for side in pairs(50, 2 * size, 0))
    seeming = (left * right).sum() / np.maximum(left, right).sum()
    (caution,) = family.cautions_for([[1], range(size)])
    stated = float(caution.split("similarity of ")[1][:4])
    assert stated == pytest.approx(seeming, abs=0.015)
    assert family.cautions_for([range(50)]) == []


def test_golden_fingerprints():
    family, records = SecureMinHash(sketch=1024, bits=96, k=6), [[0, 17, 299], ["apple", "pear"]]
    assert [row[:12].tobytes().hex() for row in family.encode(records)] == [
        "b0f4cfa8a53b85700808d552",
        "54c3a5565a19a7338280ef40",
    ]
    assert [row.tobytes().hex() for row in family.hash(records, seeded_key("golden"))] == [
        "6f7aeca953761b3f3f10121a",
        "782cda5001ed4383c86fbe4b",
    ]


def test_golden_fingerprints_of_a_keyed_sketch():
    family = SecureMinHash(sketch=1024, bits=96, k=6, keyed_sketch=True)
    records, key = [[0, 17, 299], ["apple", "pear"]], seeded_key("golden")
    assert [
        row[:12].tobytes().hex() for row in family.encode_under(records, key.for_clients())
    ] == [
        "ed164da25a1e0323e98792c3",
        "84bf994b2554ddad1dbb57d6",
    ]
    assert [row.tobytes().hex() for row in family.hash(records, key)] == [
        "e12a506d2fa4e047b74c8e69",
        "f5f575613659476eb9a70fd0",
    ]


def test_a_keyed_sketch_needs_both_servers_parts_and_says_when_it_has_none():
    family, key = SecureMinHash(sketch=1024, keyed_sketch=True), seeded_key(0)
    own = family.encode_under([["apple"]], key.for_clients())
    with pytest.warns(UserWarning, match="match none"):
        guesses = [family.encode([["apple"]])]
    guesses += [family.encode_under([["apple"]], share.for_clients()) for share in key.split()]
    for guess in guesses:
        assert hamming(own, guess)[0] == pytest.approx(512, abs=4 * 16)


@pytest.mark.parametrize("given", [{}, {"sketch": 512}, {"k": 2}])
def test_new_parameters_key_their_sketch(given):
    assert Parameters.choose("minhash", **given).family.keyed
    public = Parameters.choose("minhash", keyed_sketch=False, **given)
    assert Parameters.choose(**public.flat()) == public
    assert public.cautions() == [PUBLIC_SKETCH]
    with pytest.raises(InputError, match="no sketch to key"):
        Parameters.choose("minhash", fold_items=True, keyed_sketch=True)
