from dataclasses import replace

import numpy as np
import pytest

from slsi.clients.adversaries import ATTACKS
from slsi.clients.adversaries.client.fingerprint_reading import read_fingerprint
from slsi.protocol import Parameters
from slsi.scripts.trials.asking import as_stored
from slsi.scripts.trials.attacking import attempt
from support.audits import DIGITS, attacked, clustered_sets, world_of

WORDS = [[f"w{item}" for item in items] for items in clustered_sets()]
NAMES = ["trawling", "edge walking", "decoy ranking", "score solving", "fingerprint reading"]


@pytest.fixture(scope="module")
def digits():
    return world_of(DIGITS, most=1797, dim=64)


def sealed(world, **options):
    return replace(world, parameters=Parameters.choose(sealed=True, **options))


def each(name, world, budget):
    return attempt(ATTACKS[name], world, budget, 0).score.each


def test_decoys_sharpen_digits_at_the_defaults(digits):
    entry = attacked(digits, ["decoy ranking"], 1000)["decoy ranking"]
    assert entry["score"] > 0.97
    assert entry["leaks"]


def test_a_sealed_edge_gives_the_record_and_scores_give_it_in_d_answers(digits):
    assert np.median(each("edge walking", sealed(digits, dim=64), 400)) > 0.995
    released = sealed(digits, dim=64, release_scores=True)
    assert np.median(each("score solving", released, 100)) > 0.9999


def test_a_small_budget_spent_on_everyone_beats_averaging(digits):
    found = attacked(digits, ["trawling", "curious client"], 50)
    assert found["trawling"]["low"] > found["curious client"]["high"]
    assert found["trawling"]["probes"] == 50


def test_each_victim_pays_for_the_search_that_found_it(digits):
    """A budget of one buys the first query of the search, which misses most records."""
    outcome = attempt(ATTACKS["edge walking"], sealed(digits, dim=64), 1, 0)
    unmoved = (outcome.guess == digits.space.mean).all(axis=1)
    assert outcome.probes == 1
    assert unmoved.mean() >= 0.5


@pytest.mark.parametrize("is_sealed", [False, True])
def test_a_whole_fingerprint_is_read_in_a_query_a_bit(is_sealed):
    world = world_of(WORDS, most=200, family="bbit-minhash", threshold=0.6)
    world = sealed(world, family="jaccard", bits=512, threshold=0.6) if is_sealed else world
    rng, bits = np.random.default_rng(0), world.parameters.family.bits
    true = as_stored(world.parameters, world.key, rng, world.sample.enrolled[50:51])
    start = true ^ np.packbits(rng.random(bits) < 0.1)
    desk = world.view("client", bits + 11, rng).desk
    assert np.array_equal(read_fingerprint(desk, 50, start, bits, rng), true)


@pytest.mark.parametrize(
    ("records", "options", "name"),
    [
        (DIGITS, {"family": "universal", "dim": 64, "radius": 25}, "edge walking"),
        (DIGITS, {"family": "cws", "bits": 128, "threshold": 0.7}, "edge walking"),
        (WORDS, {"family": "oph-re", "bits": 128, "threshold": 0.6}, "fingerprint reading"),
    ],
    ids=["L2", "weighted sets", "words"],
)
def test_every_measure_is_covered(records, options, name):
    entry = attacked(world_of(records, most=400, **options), [name], 200)
    assert entry[name]["gain"] > 0.1


def test_records_that_no_query_meets_do_not_leak():
    world = world_of(np.random.default_rng(0).normal(size=(300, 64)), dim=64)
    found = attacked(world, NAMES, 100)
    assert len(found) == 3
    assert not any(entry["leaks"] for entry in found.values())


@pytest.fixture(scope="module")
def few_twins():
    """Records with no neighbours, but that a quarter of them come in pairs."""
    rng = np.random.default_rng(0)
    alone = rng.normal(size=(1050, 32))
    records = np.vstack([alone, alone[:150] + rng.normal(0, 0.3, (150, 32))])
    return sealed(world_of(records, most=1200, dim=32), dim=32)


def test_a_client_that_takes_whom_it_meets_shows_what_a_mean_hides(few_twins):
    found = attacked(few_twins, ["trawling", "first met"], 2000)
    assert found["trawling"]["gain"] < 0.1
    assert found["first met"]["score"] > 0.97 and found["first met"]["leaks"]
    assert found["first met"]["probes"] <= 2000


def test_a_query_a_listed_record_names_it_and_a_budget_limits_how_many(few_twins):
    whole, some = (attacked(few_twins, ["list lookup"], n)["list lookup"] for n in (2000, 100))
    assert whole["score"] > 0.95  # a twin that is listed and not enrolled may take the name
    assert some["probes"] == 100 and 70 <= some["score"] * some["trials"] <= 130


def test_a_lookup_sends_whole_sets_with_items_that_no_known_record_has():
    sets = [[f"{row}/{item}" for item in range(20)] for row in range(200)]
    world = world_of(sets, family="bbit-minhash", threshold=0.6)
    assert attacked(world, ["list lookup"], 200)["list lookup"]["score"] == 1


def test_answers_dealt_to_the_wrong_records_give_neither_a_name_nor_a_victim(digits):
    dealt = replace(digits, stored=np.random.default_rng(0).permutation(digits.stored))
    found = attacked(dealt, ["first met", "list lookup"], 300)
    assert [entry["leaks"] for entry in found.values()] == [False, False]


def test_an_attack_that_cannot_run_says_why(digits):
    for name, world, budget, reason in [
        ("score solving", digits, 100, "does not release"),
        ("fingerprint reading", digits, 100, "no fingerprints"),
        ("trawling", digits, 0, "budget"),
        ("edge walking", replace(digits, search=list), 100, "ten ids"),
    ]:
        assert reason in attempt(ATTACKS[name], world, budget, 0).skipped
