"""Reads the attacker's public list, through the schema of the records that it is matched with."""

import numpy as np

from slsi.clients.reading import Data, DataOptions, Dataset, open_data
from slsi.protocol.errors import InputError
from slsi.protocol.families.base import Family
from slsi.protocol.records.measures import Records
from slsi.scripts.common.experiment import take
from slsi.scripts.common.files import Drawn, checked_batches, say_how_read
from slsi.scripts.common.watching import warn


def read_list(
    data: Data,
    reading: DataOptions,
    dataset: Dataset,
    family: Family,
    drawn: Drawn,
    most: int,
    seed: int,
) -> tuple[Dataset, tuple[list[str], Records]]:
    """The opened list, and its ids and records.

    Where the audit takes a sample of the file, the list shrinks with it and keeps its overlap. Two
    unrelated samples of large files would share almost nothing, and that would look safe.
    """
    listed = open_data(
        data, reading, schema=dataset.schema, want=family.measure.kind, name="the public list"
    )
    ids = [name for batch in checked_batches(listed, family) for name in batch.ids]
    say_how_read(listed)
    in_file = {name for batch in checked_batches(dataset, family) for name in batch.ids}
    shared, audited = (np.array([n in some for n in ids]) for some in (in_file, set(drawn.ids)))
    if not shared.any():
        raise InputError(
            f"{listed.name} and {dataset.name} have no id in common, so no answer could be marked; "
            "give a record the same id in both (--id-column)"
        )
    if ids == list(map(str, range(len(ids)))):
        warn(
            f"the ids of {listed.name} are its row numbers, so a name counts as right only if "
            "the record has the same row in both files; if it has not, give both an id column"
        )
    luck = np.random.default_rng([seed, 1]).random(len(ids))
    wanted = audited | (~shared & (luck < len(drawn.ids) / drawn.total))
    if len(strangers := np.flatnonzero(wanted & ~audited)) > most:
        wanted[strangers[np.argsort(luck[strangers])[most:]]] = False
        warn(
            f"of the listed records that are not in {dataset.name}, the attacker gets {most:,}; "
            "the whole list would be harder to match"
        )
    parts, start = [], 0
    for batch in checked_batches(listed, family):
        parts.append(take(batch.records, np.flatnonzero(wanted[start : start + len(batch.ids)])))
        start += len(batch.ids)
    matrix = isinstance(parts[0], np.ndarray)
    records = np.concatenate(parts) if matrix else [record for part in parts for record in part]
    return listed, ([ids[row] for row in np.flatnonzero(wanted)], records)
