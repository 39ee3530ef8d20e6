"""What the DP-OPH paper's simulations share: its sizes, and random sets."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from slsi.protocol.families import family_type
from slsi.protocol.families.sketches.slots import SlotFamily

UNIVERSE, SLOTS, DELTA = 1024, 64, 1e-6
MH, FIX, RE, RAND = "dp-mh", "dp-oph-fix", "dp-oph-re", "dp-oph-rand"


def sketch(name: str, slots: int, b: int, universe: int | None, **options: float) -> SlotFamily:
    """The family of that name. It gets `universe` if it has bins."""
    kind = family_type(name)
    if not issubclass(kind, SlotFamily):
        raise ValueError(f"{name} has no slots")
    given = {"universe": universe} if "universe" in kind.model_fields else {}
    return kind(bits=slots * b, b=b, **given, **options)  # type: ignore[arg-type]


def random_orders(rng: Generator, count: int) -> NDArray[np.int64]:
    """Rows that each shuffle the universe, so that a slice of one is a uniform set."""
    return rng.permuted(np.tile(np.arange(UNIVERSE), (count, 1)), axis=1)
