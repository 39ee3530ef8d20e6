"""The `[data]` table: where a scenario's records come from."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field
from sklearn.datasets import load_digits

from slsi.clients.reading import DataOptions, open_data
from slsi.clients.reading.dataset import Check
from slsi.protocol.errors import InputError
from slsi.scripts.common.experiment import take
from slsi.scripts.common.files import draw_records
from slsi.scripts.scenarios.people import invent
from slsi.scripts.scenarios.stage import Data, Kind

_DIM, _GROUP = 64, 10


class Source(DataOptions):
    """The reader's options apply to `file`."""

    bundled: Literal["digits", "clusters", "people"] = "digits"
    """scikit-learn's digits, made-up groups of ten near records, or invented people."""
    file: str | None = None
    records: int = Field(1000, ge=2)
    """The most to use."""

    def load(self, kind: Kind, seed: int, folder: Path, check: Check | None = None) -> Data:
        rng, from_items = np.random.default_rng(seed), False
        if kind == "fields" and (self.file or self.bundled != "people"):
            raise InputError(
                'Fellegi-Sunter scores need the invented people of bundled = "people", and no '
                "--data; `slsi link` links files of your own"
            )
        if self.file:
            options = DataOptions(**self.model_dump(include=set(DataOptions.model_fields)))
            dataset = open_data(folder / self.file, options, want=kind)
            drawn = draw_records(dataset, check, self.records, seed)
            records, dim = drawn.records, dataset.schema.dim
            from_items = bool(dataset.schema.list_column or dataset.schema.fitted)
        elif given := self.model_fields_set & set(DataOptions.model_fields):
            raise InputError(f"{', '.join(sorted(given))} is for a file, and none is given")
        elif self.bundled == "people":
            people = invent(self.records, rng)
            dataset = open_data(people, DataOptions(fields=True, id_column="id"), want=kind)
            schema = dataset.schema
            return Data(dataset.load().records, schema.dim, people, schema.model_dump(mode="json"))
        elif self.bundled == "digits":
            records, dim = load_digits().data, _DIM
            if kind == "sets":
                records = [np.flatnonzero(image > 4) for image in records]
        else:
            records, dim = _clusters(kind, self.records, rng)
        return Data(
            take(records, rng.permutation(len(records))[: self.records]),
            dim,
            dim_from_items=from_items,
        )


def _clusters(kind: Kind, count: int, rng: Generator) -> tuple[Any, int]:
    """Within a group: cosine about 0.97, L2 distance about 2, or Jaccard about 0.9."""
    groups = np.arange(count) // _GROUP
    if kind == "vectors":
        centres = rng.normal(size=(groups[-1] + 1, _DIM))
        return centres[groups] + 0.18 * rng.normal(size=(count, _DIM)), _DIM
    universe, size = 4096, 400
    members = [rng.choice(universe, size, replace=False) for _ in range(groups[-1] + 1)]
    return [np.sort(rng.permutation(members[group])[size // 20 :]) for group in groups], universe
