"""What an experiment finds: tables, curves, and a verdict on each of the paper's claims."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True)
class Estimate:
    """A mean over independent runs on one file."""

    value: float
    error: float
    """The standard error."""
    runs: int

    @classmethod
    def of(cls, values: Sequence[float]) -> "Estimate":
        error = float(np.std(values, ddof=1)) / math.sqrt(len(values))
        return cls(float(np.mean(values)), error, len(values))

    @property
    def margin(self) -> float:
        """Half the width of the 95% interval."""
        return float(stdtrit(self.runs - 1, 0.975)) * self.error


Cell: TypeAlias = Estimate | float | int | str | None
Verdict: TypeAlias = Literal["holds", "does not hold", "undecided"]


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[Cell]]


@dataclass(frozen=True)
class Claim:
    claim: str
    verdict: Verdict
    evidence: str


@dataclass(frozen=True)
class Line:
    label: str
    x: Sequence[float]
    y: Sequence[Estimate | float]
    style: Literal["line", "dots", "points", "dashed", "reference"] = "line"
    """A dashed line takes the colour of the one before it. A reference is grey."""


@dataclass(frozen=True)
class Panel:
    title: str
    xlabel: str
    ylabel: str
    lines: list[Line]
    log: Literal["", "x", "y", "xy"] = ""


@dataclass(frozen=True)
class Result:
    tables: list[Table]
    claims: list[Claim]
    notes: list[str]
    """The data and method, and how they differ from the paper's."""
    panels: list[Panel]
