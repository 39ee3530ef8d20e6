"""The protocols that a scenario can run. Only the one that it names is imported."""

import importlib
from typing import Any

from slsi.scripts.scenarios.naming import choose
from slsi.scripts.scenarios.stage import Repertoire

ROOMS = {
    "slsi": "search",
    "paillier": "paillier",
    "star": "star",
    "authentication": "authentication",
}
"""By the name that `protocol` takes. Each room has a `repertoire.py`."""


def repertoire_of(protocol: str) -> Repertoire[Any]:
    room = ROOMS[choose(protocol, ROOMS, "protocol")]
    found: Repertoire[Any] = importlib.import_module(f"{__package__}.{room}.repertoire").REPERTOIRE
    return found
