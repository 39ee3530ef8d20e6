"""Batches and look-ups in sealed tables as candidates, with their figures at the expected size."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from slsi.clients.reading import Data, DataOptions, Dataset
from slsi.protocol.errors import InputError
from slsi.protocol.families.tables import TableFields
from slsi.protocol.parameters import Parameters
from slsi.protocol.records.measures import Records
from slsi.scripts.common.files import Drawn, draw_records, fit
from slsi.scripts.common.kinds import options_for
from slsi.scripts.common.watching import stage, watched
from slsi.scripts.jobs.choosing.table_recall import TableRecall, table_recalls
from slsi.scripts.jobs.choosing.workload import Workload
from slsi.scripts.trials.sample import Sample
from slsi.scripts.trials.sweeps import Point
from slsi.scripts.trials.tables import tables_setting

_MOST_ROWS, _LEAST_ROWS, _MOST_VALUES = 20_000, 2000, 1 << 23


class Source(NamedTuple):
    """A user's file, as a job has read it so far."""

    data: Data
    reading: DataOptions
    dataset: Dataset
    drawn: Drawn


@dataclass(frozen=True)
class TableTrials:
    """Sealed tables on as many of a file's records as can be tried in a few seconds."""

    parameters: Parameters
    records: Records
    workload: Workload
    seed: int

    @classmethod
    def like(
        cls,
        parameters: Parameters,
        given: tuple[str, ...],
        source: Source,
        workload: Workload,
        seed: int,
    ) -> "TableTrials | None":
        """By the same measure and threshold; None if tables cannot take that, or these records.

        Rows of fields get Fellegi-Sunter scores, as from `--tables`, unless an option says cosine.
        """
        data, reading, dataset, drawn = source
        own = {"release_scores": parameters.release_scores}
        with watched(warn=lambda _: None, remark=lambda _: None):  # the file was read before
            try:
                if parameters.tables:
                    twin = parameters
                elif reading.fields and not (reading.weights or {"threshold", "family"} & {*given}):
                    dataset, twin = fit(data, reading, {"tables": True, **own})
                else:
                    options: dict[str, Any] = options_for("tables", parameters.family) | own
                    if parameters.family.measure.kind == "vectors":
                        options["dim"] = dataset.schema.dim
                    twin = Parameters.choose(threshold=parameters.threshold, **options)
                most = min(max(_MOST_VALUES // twin.flat().get("dim", 1), _LEAST_ROWS), _MOST_ROWS)
                if dataset is not source.dataset or len(drawn.ids) < min(most, drawn.total):
                    drawn = draw_records(dataset, twin.family.check, most, seed)
            except InputError:
                return None
        return cls(twin, drawn.records, workload, seed)

    @property
    def by_fields(self) -> bool:
        return isinstance(self.parameters.family, TableFields)

    def setting(self, kind: str) -> Parameters:
        family = self.parameters.family.replace(allow_lookups=kind == "lookups")
        return self.parameters.replace(family=family)

    @cached_property
    def recalls(self) -> dict[str, TableRecall]:
        with stage("recall of sealed tables", None):
            return table_recalls(self.setting("tables"), self.records, self.workload, self.seed)

    def cost(self, kind: str) -> dict[str, Any]:
        """With as many tables as the data chose."""
        own, found = self.setting(kind), self.recalls[kind]
        if found.tables > 1 and not found.extrapolated:  # a small file is scanned, as one table
            own = own.replace(family=own.family.replace(table_count=found.tables))
        return self.workload.cost(own)

    def attacked(self, kind: str, sample: Sample) -> Point:
        """The servers' `leakage`, `gains` and `attack`, on this sample or on one as large."""
        if self.by_fields and isinstance(sample.enrolled, np.ndarray):  # encoded for the cosine
            count, rng = len(sample.enrolled), np.random.default_rng(self.seed)
            most = count + len(sample.outsiders)
            sample = Sample.draw(self.records, most, sample.known / count, rng)
        with stage("attacking sealed tables", None):
            point = tables_setting(self.setting(kind), sample, self.seed)
        return {name: point[name] for name in ("leakage", "gains", "attack")}
