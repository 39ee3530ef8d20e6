"""The public parameters of a cluster, and the Hamming radius that they imply."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any, Self

import numpy as np
from pydantic import Field, SerializeAsAny, field_validator, model_validator

from slsi.protocol.engines import ENGINES
from slsi.protocol.errors import InputError
from slsi.protocol.families import FAMILIES, family_type, make_family
from slsi.protocol.families.base import Family
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.families.secure_minhash import has_public_sketch
from slsi.protocol.families.tables import TABLES, TableCodes, TablesFamily
from slsi.protocol.model import Model
from slsi.protocol.ot.methods import DEFAULT as DEFAULT_OT
from slsi.protocol.ot.methods import check_method

DEFAULT_THRESHOLD = 0.9
FALSE_MATCH_LIMIT = 1e-6
"""Parameters tell neighbours from strangers if a stranger matches no more often than this."""


class Parameters(Model):
    """A pair exactly at `threshold` is found with the chance `recall`; nearer pairs more often.

    Half of the allowed misses go to the Hamming radius, and half to the LSH tables.
    """

    family: SerializeAsAny[Family]
    threshold: float = Field(
        DEFAULT_THRESHOLD, description="The similarity that counts as a neighbour. Default: 0.9."
    )
    recall: float = Field(
        0.95, gt=0, lt=1, description="The chance to find a pair at the threshold. Default: 0.95."
    )
    engine: str = Field("ot", description=f"{' or '.join(ENGINES)}. Default: ot.")
    ot: str = Field(
        DEFAULT_OT,
        exclude=True,  # it changes no result, so it is the index server's setting and no term
        description="How OTs are made: softspoken (default), or silent, which takes more CPU and "
        "a third of the bytes. Results are the same.",
    )
    release_scores: bool = Field(
        False, description="Give clients each neighbour's estimated similarity, not just its id."
    )

    @classmethod
    def choose(
        cls,
        /,
        family: str = "simhash",
        sealed: bool | None = None,
        tables: bool | None = None,
        **options: Any,
    ) -> Self:
        """Parameters from flat options, named as the flags are.

        What is left open, such as k, is set to hide the most while still telling neighbours from
        strangers. For a distance, `radius` is the name of the threshold. `sealed` takes the
        family's measure, and searches by it with no fingerprints: by a scan, or with `tables` in
        sealed tables. With `tables`, a number of `fields` means Fellegi-Sunter scores.
        """
        if tables and "fields" in options and family == "simhash":
            family = "fellegi-sunter"
        kind = family_type(family, sealed, tables)
        if issubclass(kind, TablesFamily):
            options.setdefault("threshold", kind.default_threshold)
        elif given := sorted(TablesFamily.model_fields.keys() - Family.model_fields & set(options)):
            raise InputError(f"{given[0]!r} is an option of sealed tables; add --tables")
        if issubclass(kind, SealedFamily | TablesFamily):
            _refuse_needless(kind, options)
        if "radius" in options:
            if not kind.measure.is_distance or "threshold" in options:
                raise InputError("a radius is for L2 families, and takes the threshold's place")
            options["threshold"] = options.pop("radius")
        if kind.measure.is_distance and "threshold" not in options:
            raise InputError(
                f"{family} needs a radius (--radius): the distance that counts as a neighbour"
            )
        own = {name: options.pop(name) for name in cls.model_fields if name in options}
        if not issubclass(kind, SealedFamily | TablesFamily):
            _refuse_foreign(family, options)
        *bolder, last = kind.candidates(own.get("threshold", DEFAULT_THRESHOLD), options)
        for filled in bolder:
            with suppress(InputError):  # such as a k too large for the dense projection
                chosen = cls(family=kind(**filled, **options), **own)
                if chosen.separates:
                    return chosen
        return cls(family=kind(**last, **options), **own)

    @field_validator("family", mode="before")
    @classmethod
    def _family_by_name(cls, value: Any) -> Any:
        return make_family(**{"name": "simhash", **value}) if isinstance(value, dict) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        measure = self.family.measure
        low, high = sorted((measure.same, measure.stranger))
        if self.sealed:
            low, high = sorted((measure.same, measure.opposite))
        if not low <= self.threshold <= high:
            raise ValueError(
                f"the {measure.name} threshold lies between {low:g} and {high:g}, "
                f"not at {self.threshold:g}"
            )
        if self.engine not in ENGINES:
            raise ValueError(
                f"there is no engine {self.engine!r}; choose from {', '.join(ENGINES)}"
            )
        check_method(self.ot)
        if (self.sealed or self.tables) and self.engine != "ot":
            raise ValueError("sealed search runs on the ot engine alone; drop --engine")
        return self

    @property
    def sealed(self) -> bool:
        """Whether it is the sealed scan."""
        return isinstance(self.family, SealedFamily)

    @property
    def tables(self) -> bool:
        """Whether it is sealed tables."""
        return isinstance(self.family, TablesFamily)

    def check_threshold(self, threshold: float) -> None:
        """Raise unless a query may set this threshold."""
        measure = self.family.measure
        if not (self.sealed or self.tables):
            raise InputError("only a sealed cluster lets a query set its own threshold")
        low, high = sorted((self.threshold, measure.same))
        if not low <= threshold <= high:
            raise InputError(
                f"a query's {'radius' if measure.is_distance else 'threshold'} may be stricter "
                f"than the cluster's and no looser: from {low:g} to {high:g}, not {threshold:g}"
            )

    @property
    def agreement(self) -> float:
        """The chance that one bit agrees, for a pair at the threshold."""
        return float(self.family.agreement(self.threshold))

    @property
    def stage_recall(self) -> float:
        return (1 + self.recall) / 2

    @property
    def hamming_radius(self) -> int:
        """The largest Hamming distance that counts as a match."""
        return int(np.searchsorted(self.family.distance_cdf(self.threshold), self.stage_recall))

    def match_chance(self, similarity: float) -> float:
        """The chance that a pair this similar lies within the radius."""
        return float(self.family.distance_cdf(similarity)[self.hamming_radius])

    @property
    def separates(self) -> bool:
        return self.match_chance(self.family.measure.stranger) <= FALSE_MATCH_LIMIT

    def cautions(self) -> list[str]:
        """What a user should know before relying on these parameters."""
        cautions = self.family.cautions()
        if isinstance(self.family, SealedFamily):
            return cautions + self._sealed_cautions(self.family)
        if isinstance(self.family, TablesFamily):
            return cautions + self._tables_cautions(self.family)
        if not self.separates:
            chance = self.match_chance(self.family.measure.stranger)
            cautions.append(
                f"an unrelated record matches with the chance {chance:.2g}; to tell neighbours "
                "from strangers, use more bits, a stricter threshold, or less hiding (a smaller k, "
                "a larger epsilon)"
            )
        return cautions

    def _sealed_cautions(self, family: SealedFamily) -> list[str]:
        cautions, error = [], family.error(self.threshold)
        if family.measure.is_distance and error > self.threshold / 50 > 0:
            cautions.append(
                f"distances are only good to about {error:.2g}, against a radius of "
                f"{self.threshold:g}; centre the data (--standardize), or give a smaller --reach"
            )
        if family.measure.kind == "sets" and error > 0:
            cautions.append(
                f"Jaccard is estimated from {family.bits:,} MinHashes, with a standard error of "
                f"{error:.2g} at the threshold; more --bits make it smaller"
            )
        return cautions

    def _tables_cautions(self, family: TablesFamily) -> list[str]:
        if not isinstance(family, TableCodes):
            return []
        least = family.least(self.threshold, self.recall)
        if (chance := float(family.reach_chance(family.measure.stranger, least))) <= 1e-6:
            return []
        return [
            f"an unrelated record that shares a slot matches with the chance {chance:.2g}; use "
            "more --bits, a stricter threshold, or the sealed scan"
        ]

    def differences(self, other: "Parameters") -> list[str]:
        """Each setting on which the two disagree, as "name: mine against theirs"."""
        mine, theirs = self.flat(), other.flat()
        return [
            f"{name}: {mine.get(name)} against {theirs.get(name)}"
            for name in {**mine, **theirs}
            if mine.get(name) != theirs.get(name)
        ]

    def flat(self) -> dict[str, Any]:
        """The options from which `choose` makes these parameters again."""
        own = self.model_dump(mode="json")
        family = own.pop("family")
        options = {"family": family.pop("name"), **family, **own}
        if has_public_sketch(self.family):  # which `choose` would key
            options["keyed_sketch"] = False
        if self.ot != DEFAULT_OT:
            options["ot"] = self.ot
        if isinstance(self.family, TablesFamily):
            left_out = (*self.family.needless, "engine")
            kept = {key: value for key, value in options.items() if key not in left_out}
            return {"sealed": True, "tables": True} | kept
        if not isinstance(self.family, SealedFamily):
            return options
        needless = (*self.family.needless, "recall", "engine")
        return {"sealed": True} | {key: options[key] for key in options if key not in needless}


def _refuse_needless(kind: type[SealedFamily | TablesFamily], options: Iterable[str]) -> None:
    tables = kind in TABLES.values()
    needless = kind.needless if tables else (*kind.needless, "recall")
    for option in options:
        hashing = any(option in other.model_fields for other in FAMILIES.values())
        if option in needless or (hashing and option not in kind.model_fields):
            raise InputError(
                f"{option!r} is an option of fingerprints, and sealed search makes none; drop "
                f"it, or drop --{'tables' if tables else 'sealed'}"
            )


def _refuse_foreign(family: str, options: Iterable[str]) -> None:
    for option in options:
        owners = [name for name, kind in FAMILIES.items() if option in kind.model_fields]
        if owners and family not in owners:
            raise InputError(
                f"{family} has no option {option!r}; drop it, or choose a family that has: "
                f"{', '.join(owners)}"
            )
