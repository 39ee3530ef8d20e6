"""Sealed search with no cluster: for a client's attacks, for the advice, and for tuning."""

from typing import Any

import numpy as np
from numpy.random import Generator

from slsi.clients.adversaries.sealed import SERVER_ATTACKS
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.sealed.bracket import MOST_TOP
from slsi.scripts.common.experiment import search_quality
from slsi.scripts.trials.asking import ClearService, as_stored
from slsi.scripts.trials.attacking import judged
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sealed.in_memory import enrolled
from slsi.scripts.trials.sealed.servers import attempt_sealed
from slsi.scripts.trials.world import World, known_space

_ATTACKS = ("known records", "helper alone", "reused pads", "graph matching")


def clear_sealed_world(parameters: Parameters, sample: Sample, rng: Generator) -> World:
    """On the clear reference, whose scores the servers equal. It has a client's view alone."""
    key, nothing = Key.generate(1, rng.bytes), np.empty((0, 0), np.uint8)
    service = ClearService(parameters, key, as_stored(parameters, key, rng, sample.enrolled), rng)
    found = [answer.numbers for answer in service.query(sample.outsiders, MOST_TOP, None)]
    utility = search_quality(parameters, sample.enrolled, sample.outsiders, found)
    space = known_space(parameters, sample)
    return World(parameters, sample, space, key, nothing, nothing, utility)


def sealed_setting(parameters: Parameters, sample: Sample, seed: int) -> dict[str, Any]:
    """Utility on the whole sample, and the servers' leakage on a real enrolment of a part of it.

    A gain that could be chance counts as none.
    """
    utility = clear_sealed_world(parameters, sample, np.random.default_rng([seed, 2])).utility
    few = sample.few()
    held = enrolled(parameters, few.enrolled)
    outcomes = [attempt_sealed(SERVER_ATTACKS[n], parameters, few, held, seed) for n in _ATTACKS]
    gains = {entry["name"]: entry["gain"] * entry["leaks"] for entry in judged(outcomes)}
    worst = max(gains, key=lambda name: gains[name])
    return {
        "parameters": parameters.flat(),
        "recall": utility["recall_at_10"],
        "precision": utility["precision"],
        "utility": utility,
        "leakage": gains[worst],
        "gains": gains,
        "attack": worst if gains[worst] else None,
        "separates": True,
    }
