"""The servers' leakage in sealed tables, with no cluster: for the advice, and for tuning."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from slsi.clients.adversaries.tables import FILE_ATTACKS
from slsi.clients.adversaries.tables.lookups import LookupMatching, ProfileDictionary
from slsi.clients.adversaries.tables.views import Holdings
from slsi.protocol.engines.party import Role
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.keys import Key
from slsi.protocol.parameters import Parameters
from slsi.protocol.tables import pads
from slsi.scripts.trials.attacking import judged
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.tables.clear import ClearFile
from slsi.scripts.trials.tables.servers import (
    WATCHED,
    attempt_on_file,
    attempt_on_lookups,
    looked_up,
)
from slsi.scripts.trials.tables.trial import Trial

_ATTACKS = ("known records", "helper alone", "graph matching", "graph matching, at the helper")
_FEW = 200
_TOTAL = 0.9
"""With this gain there is little left for a slower attack to show."""


def tables_setting(parameters: Parameters, sample: Sample, seed: int) -> dict[str, Any]:
    """On a file that the client's own code has padded; with look-ups, on their slots as well.

    A gain that could be chance counts as none.
    """
    rng = np.random.default_rng([seed, 2])
    file = ClearFile.of(parameters, sample.enrolled, Key.generate(1, rng.bytes))
    trial, held = Trial.of(file, sample, seed), padded(file, rng.bytes(pads.SEED_BYTES))
    few = trial.part(_FEW, stored=True)
    outcomes = [attempt_on_file(FILE_ATTACKS[name], few, held) for name in _ATTACKS]
    if cast(TablesFamily, parameters.family).allow_lookups and file.encoded.keys:
        watched = trial.part(WATCHED)
        named = file.opened.slots_of(file.opened.encode(looked_up(watched)))
        for attack in (ProfileDictionary, LookupMatching):
            if not any(o.score and o.score.gain >= _TOTAL for o in outcomes):
                seen = replace(held[Role.INDEX], lookups=named)
                outcomes.append(attempt_on_lookups(attack, watched, seen))
    gains = {entry["name"]: entry["gain"] * entry["leaks"] for entry in judged(outcomes)}
    most = max(gains.values(), default=0.0)
    worst = next((name for name, gain in gains.items() if gain == most > 0), None)
    return {"leakage": most, "gains": gains, "attack": worst}


def padded(file: ClearFile, seed: bytes) -> dict[Role, Holdings]:
    layout, numbers = file.layout, np.arange(len(file.rows), dtype=np.uint64)
    halves = {
        Role.INDEX: pads.stored_pad(seed, layout, numbers),
        Role.HELPER: pads.pad_stored(seed, layout, 0, file.stored).view(layout.stored)[:, 0],
    }
    return {role: Holdings(half, file.arrangement.slots) for role, half in halves.items()}
