"""A client's attacks on sealed tables, and those on look-ups, on the clear reference."""

from dataclasses import replace

import numpy as np
import pytest

from slsi.clients.adversaries.tables import TABLES_ATTACKS
from slsi.clients.adversaries.tables.reading import read_code
from slsi.clients.adversaries.tables.views import SlotOracle
from slsi.protocol import InputError, Parameters
from slsi.protocol.errors import RefusedError
from slsi.protocol.keys import Key
from slsi.scripts.scenarios.people import invent
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.tables import servers, tables_setting
from slsi.scripts.trials.tables.clear import ClearFile
from slsi.scripts.trials.tables.clients import attempt_as_client
from slsi.scripts.trials.tables.trial import Trial
from support.audits import DIGITS, clustered_sets

PEOPLE = [tuple(person.values())[1:] for person in invent(500, np.random.default_rng(0))]
KINDS = {
    "vectors": (DIGITS, {"dim": 64}),
    "sets": (clustered_sets(), {"family": "jaccard", "threshold": 0.6}),
    "fields": (PEOPLE, {"family": "fellegi-sunter", "fields": 5}),
    "loose fields": (PEOPLE, {"family": "fellegi-sunter", "fields": 5, "threshold": 0.01}),
}


def trial_of(kind, known=0.1):
    (records, options), rng = KINDS[kind], np.random.default_rng(0)
    parameters, sample = (
        Parameters.choose(tables=True, **options),
        Sample.draw(records, 500, known, rng),
    )
    return Trial.of(
        ClearFile.of(parameters, sample.enrolled, Key.generate(1, rng.bytes)), sample, 0
    )


@pytest.fixture(scope="module")
def trials():
    return {kind: trial_of(kind) for kind in KINDS}


@pytest.mark.parametrize(
    ("kind", "name", "budget", "gain"),
    [
        ("vectors", "a guess in every slot", 10_000, 0.25),
        ("vectors", "code reading", 60_000, 0.25),
        ("vectors", "list lookup", 10_000, 0.9),
        ("sets", "a guess in every slot", 4000, 0.25),
        ("sets", "code reading", 60_000, 0.2),
        ("fields", "list lookup", 2000, 0.9),
        ("loose fields", "fields left blank", 60_000, 0.05),
        ("fields", "the tables of a match", 0, 0.8),
        ("fields", "one unknown field", 2000, 0.7),
    ],
)
def test_a_client_gains_from_the_answers_and_from_nothing_else(trials, kind, name, budget, gain):
    attack = TABLES_ATTACKS[name]
    outcome = attempt_as_client(attack, trials[kind], budget)
    assert outcome.score.gain > gain
    assert outcome.probes <= budget or not attack.chosen_inputs
    control = attempt_as_client(attack, trials[kind], min(budget, 500), answered=False).score
    assert control.interval(0.001)[0] <= control.baseline


def test_a_field_takes_a_slot_for_each_bit(trials):
    starved = attempt_as_client(TABLES_ATTACKS["one unknown field"], trials["fields"], 20)
    assert starved.score.gain == 0 and starved.probes == 20


def test_the_oracle_counts_slots_and_allows_no_looser_threshold(trials):
    file = trials["vectors"].file
    oracle, slots, codes = SlotOracle(file.compare, 5), file.places[:3], file.encoded.rows.codes[:3]
    assert oracle(slots, codes, 1).tolist() == [0, 1, 2]
    with pytest.raises(RefusedError, match="3 slots with 2 left"):
        oracle(slots, codes, 1)
    with pytest.raises(InputError, match="no looser"):
        oracle(slots[:1], codes[:1], 0.5)


@pytest.mark.parametrize(("radius", "wrong"), [(0, 0), (4, 0), (7, 3), (7, 7), (20, 11)])
def test_a_code_is_read_from_any_code_that_matches(radius, wrong):
    centre = np.random.default_rng(0).integers(1 << 32, size=2, dtype=np.uint32)
    near = centre ^ np.array([0, (1 << wrong) - 1], np.uint32)

    def test(codes):
        return np.bitwise_count(codes ^ centre).sum(axis=1) <= radius

    assert np.array_equal(read_code(test, near, 64), centre)


@pytest.mark.parametrize(("kind", "least"), [("vectors", 0.5), ("fields", 0.05)])
def test_graph_matching_names_look_ups_and_not_random_slots(trials, kind, least):
    trial, attack = trials[kind], TABLES_ATTACKS["graph matching of look-ups"]
    opened = trial.file.opened
    named = opened.slots_of(opened.encode(servers.looked_up(trial)))
    held = replace(trial.file.bare(()), lookups=named)
    assert servers.attempt_on_lookups(attack, trial, held).score.value > least
    random = servers.with_random_slots(trial, held)
    assert servers.attempt_on_lookups(attack, trial, random).score.value < 0.03


@pytest.mark.parametrize("kind", ["vectors", "sets", "fields"])
def test_a_setting_leaks_only_with_look_ups(trials, kind):
    parameters, sample = trials[kind].parameters, trials[kind].sample
    assert tables_setting(parameters, sample, 0)["leakage"] == 0
    with_lookups = Parameters.choose(**parameters.flat() | {"allow_lookups": True})
    assert tables_setting(with_lookups, sample, 0)["leakage"] > 0.9


def test_a_file_of_a_few_rows_repeated_leaves_graph_matching_nothing_to_name():
    parameters = Parameters.choose(tables=True, dim=64, table_count=4, allow_lookups=True)
    sample = Sample.draw(np.tile(DIGITS[:2], (60, 1)), 120, 0.1, np.random.default_rng(0))
    gains = tables_setting(parameters, sample, 0)["gains"]
    assert gains and not any("graph matching" in name for name in gains)
