"""Differentially private set sketches: randomised response on every slot.

Two sets are neighbours if they differ in one item. But for a chance delta over the key, they
differ in at most `discount` slots, so each slot may spend epsilon / discount. Without
densification they differ in one slot, always, and delta is 0.
"""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from slsi.protocol.errors import RecordError
from slsi.protocol.families.sketches.cws import UNEVEN_BINS, BinnedCws
from slsi.protocol.families.sketches.discount import discount_factor
from slsi.protocol.families.sketches.minhash import least_permuted, tokens
from slsi.protocol.families.sketches.oph import MAX_UNIVERSE, BinnedFamily
from slsi.protocol.families.sketches.slots import EMPTY, SlotFamily, Values, salts
from slsi.protocol.keys import Key
from slsi.protocol.primitives.aes import BLOCK_BYTES, Prg
from slsi.protocol.primitives.arrays import Codes, Entropy, Floats
from slsi.protocol.primitives.mixing import Longs, mix
from slsi.protocol.records.measures import Records
from slsi.protocol.records.sets import Sets, as_sets

FOLDED_UNIVERSE = 1 << 20
_SHAPES = ((512, 1), (512, 2), (512, 4), (256, 4), (128, 2))

Delta = Annotated[
    float,
    Field(gt=0, lt=1, description="The chance that the privacy budget fails. Default: 1e-6."),
]


class PrivateFamily(SlotFamily):
    epsilon: float = Field(ge=1e-6, description="The privacy budget of one release of one set.")
    min_size: int = Field(
        ge=1, description="A public lower bound on the size of a set; smaller sets are refused."
    )

    @model_validator(mode="before")
    @classmethod
    def _check_given(cls, values: Any) -> Any:
        needs = {
            "epsilon": "a privacy budget (--epsilon)",
            "min_size": "the fewest items that a set may have (--min-size)",
        }
        if missing := [text for name, text in needs.items() if name not in values]:
            raise ValueError(f"{cls.model_fields['name'].default} needs {' and '.join(missing)}")
        return values

    @classmethod
    def options_for(cls, dim: int | None) -> dict[str, Any]:
        """The universe is published, so `dim` must not come from the private records' items."""
        fits = "universe" in cls.model_fields and dim is not None and dim <= MAX_UNIVERSE
        return {"universe": dim} if fits else {}

    @classmethod
    def candidates(cls, threshold: float, given: dict[str, Any]) -> list[dict[str, Any]]:
        """Fewer slots need a smaller discount and leave fewer bins empty, so they can say more."""
        if "bits" in given or "b" in given:
            return [{}]
        return [{"bits": bits, "b": b} for bits, b in _SHAPES]

    @property
    def discount(self) -> int:
        """How many slots one item can change, but for the chance delta."""
        return 1

    @property
    def _redraw(self) -> float:
        """The chance that a slot is replaced by a uniform value, which may be the same one."""
        odds = math.exp(-self.epsilon / self.discount)
        return float(2**self.b * odds / (1 + (2**self.b - 1) * odds))

    @property
    def keep(self) -> float:
        return 1 - self._redraw * (1 - 0.5**self.b)

    @property
    def _fidelity(self) -> float:
        return (1 - self._redraw) ** 2

    def cautions(self) -> list[str]:
        return [
            f"each enrolment or query of a set spends epsilon = {self.epsilon:g}, and repeated "
            "releases add up their budgets; the budget protects one item, not the whole set"
        ]

    def _large_enough(self, sets: Sets) -> Sets:
        if (small := sets.sizes < self.min_size).any():
            row = int(small.argmax())
            raise RecordError(
                row,
                f"has {sets.sizes[row]} distinct items, fewer than the declared minimum of "
                f"{self.min_size}; drop it, or lower the minimum (--min-size)",
            )
        return sets

    def _read(self, records: Records) -> Sets:
        sets = super()._read(records)
        return self._large_enough(as_sets(sets) if self.measure.kind == "sets" else sets)

    def _release(self, values: Values, entropy: Entropy) -> Values:
        noise = Prg(entropy(BLOCK_BYTES))
        coins = noise.read(8 * values.size).view("<u8").reshape(values.shape)
        fresh = noise.read(4 * values.size).view("<u4").reshape(values.shape) >> 32 - self.b
        # Rounded up, so that the noise is never less than the budget asks for.
        limit = np.uint64(min(math.ceil(self._redraw * 2.0**64), 2**64 - 1))
        return np.where((coins <= limit) | (values == EMPTY), fresh, values)


class PrivateMinHash(PrivateFamily):
    name: Literal["dp-mh"] = "dp-mh"
    delta: Delta = 1e-6

    @property
    def discount(self) -> int:
        return discount_factor("mh", 1 << 64, self.slots, self.min_size, self.b, self.delta)

    def _winners(self, sets: Sets, key: Key) -> Longs:
        return least_permuted(sets.indptr, tokens(sets, key), salts(key, "ranks", self.slots))


class PrivateBins(PrivateFamily, BinnedFamily):
    @model_validator(mode="after")
    def _check_size(self) -> Self:
        if self._permuted and self.min_size > self._permuted:
            raise ValueError(f"no set has {self.min_size} items in a universe of {self._permuted}")
        return self


class PrivateDensified(PrivateBins):
    """The discount is for a uniform permutation, so with no universe the items are folded into one.

    Neighbours fold to neighbours or to equal sets, and the minimum size is checked after folding,
    so the guarantee carries over.
    """

    delta: Delta = 1e-6

    @property
    def _permuted(self) -> int:
        return self.universe or FOLDED_UNIVERSE

    @property
    def discount(self) -> int:
        method, places = self.densify or "fix", self.slots * self._bin_size
        return discount_factor(method, places, self.slots, self.min_size, self.b, self.delta)

    def _within_universe(self, sets: Sets) -> Sets:
        if self.universe:
            return super()._within_universe(sets)
        return Sets(sets.indptr, mix(sets.items) % np.uint64(FOLDED_UNIVERSE))


class PrivateFixedOph(PrivateDensified):
    densify = "fix"
    excess_variance = 1.0

    name: Literal["dp-oph-fix"] = "dp-oph-fix"


class PrivateRerandomisedOph(PrivateDensified):
    densify = "re"
    excess_variance = 0.25

    name: Literal["dp-oph-re"] = "dp-oph-re"


class RandomlyFilled(PrivateBins):
    """Empty bins get random values, so a pair looks less alike the more bins its union misses.

    The curve is that of the smallest union allowed, and so a lower bound for every pair.
    """

    densify = None

    @property
    def _slope(self) -> float:
        return self._fidelity * self.filled(self.min_size)

    def cautions(self) -> list[str]:
        cautions = super().cautions()
        if (filled := self.filled(self.min_size)) < 0.95:
            cautions.append(
                f"a set of {self.min_size} items fills {filled:.0%} of the bins and the rest is "
                "noise, so small sets score too low and large ones match below the threshold; "
                "use fewer bits or a larger b"
            )
        return cautions

    def _missed(self, bins: int, size: int) -> float:
        """The chance that `size` items all miss `bins` given bins."""
        if self.universe is None:
            return max(1 - bins / self.slots, 0.0) ** size
        places = self.slots * self._bin_size - np.arange(size)
        return float(np.prod(np.maximum(1 - bins * self._bin_size / places, 0)))

    def filled(self, size: int) -> float:
        """The chance that a set of this size has an item in a given bin."""
        self._intersection(1.0, size)
        return 1 - self._missed(1, size)

    def estimate(self, a: Codes, b: Codes, union: int | None = None) -> Floats:
        """Unbiased if given the size of the union; else its mean is J * filled(union)."""
        return super().estimate(a, b) / (1.0 if union is None else self.filled(union))

    def variance(self, similarity: float, union: int | None = None) -> float:
        """Of the estimate that is given the same `union`; without, as if no bin were empty."""
        if union is None:
            return super().variance(similarity)
        shared, filled, slots = (
            self._intersection(similarity, union),
            self.filled(union),
            self.slots,
        )
        one = filled * shared / union
        both = 2 * filled - 1 + self._missed(2, union)
        two = both * shared * (shared - 1) / max(union * (union - 1), 1)
        independent = super().variance(one)
        return (independent + (1 - 1 / slots) * (two - one**2)) / filled**2


class PrivateRandomOph(RandomlyFilled):
    name: Literal["dp-oph-rand"] = "dp-oph-rand"


class PrivateBcws(RandomlyFilled, BinnedCws):
    """Neighbours differ in the weight of one item, by any amount."""

    name: Literal["dp-bcws"] = "dp-bcws"

    def cautions(self) -> list[str]:
        return [*super().cautions(), UNEVEN_BINS]
