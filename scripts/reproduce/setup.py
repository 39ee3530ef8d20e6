"""What the user chose, and the independent runs of an experiment."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from slsi.clients.reading import DataOptions, Dataset, open_data
from slsi.protocol.errors import InputError
from slsi.scripts.common.parallel import spread
from slsi.scripts.reproduce.results import Estimate

K = TypeVar("K")
R = TypeVar("R")


@dataclass(frozen=True)
class Setup:
    data: Path | None = None
    reading: DataOptions = field(default_factory=DataOptions)
    quick: bool = False
    seed: int = 0
    scheduler: str | None = None

    def size(self, full: int, quick: int) -> int:
        return quick if self.quick else full

    def open(self, want: str | None, as_written: bool = False, **defaults: Any) -> Dataset:
        """The user's file. Their data options win over the experiment's `defaults`.

        Text that is taken `as_written` keeps its case when it is embedded.
        """
        if self.data is None:
            raise InputError("this experiment needs --data FILE")
        given = self.reading.model_dump(exclude_defaults=True)
        read = partial(open_data, self.data, DataOptions(**{**defaults, **given}), want=want)
        return read(schema=read().schema.replace(version=1)) if as_written else read()

    def repeat(self, runs: int, trial: Callable[..., R], *inputs: Any) -> list[R]:
        """`trial(rng, *inputs)` once a run. Keys, noise and samples all come from its `rng`."""
        seeds = [(self.seed, run + 1) for run in range(runs)]
        return spread("runs", partial(_seeded, trial, inputs), seeds, self.scheduler)


def _seeded(trial: Callable[..., R], inputs: tuple[Any, ...], seed: tuple[int, int]) -> R:
    rng: Generator = np.random.default_rng(seed)
    return trial(rng, *inputs)


def pooled(runs: list[Mapping[K, float]] | list[dict[K, float]]) -> dict[K, Estimate]:
    """Each measurement, over the runs."""
    return {key: Estimate.of([run[key] for run in runs]) for key in runs[0]}
