"""An opened file: its records in batches, with bad rows refused or counted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from slsi.clients.reading.names import find
from slsi.clients.reading.notes import is_caution
from slsi.clients.reading.schema import Schema
from slsi.proto import limits
from slsi.protocol.errors import InputError, RecordError

Check = Callable[[Any], object]

_LOAD = 8192
_SHOWN = 3


@dataclass(frozen=True)
class Batch:
    ids: list[str]
    records: Any
    """A matrix, or a list of sets, of dicts from item to weight, or of texts."""


@dataclass
class Chunk:
    """Consecutive rows of a source. A bad row holds its place, with a record that means nothing."""

    lines: Sequence[int]
    records: Any
    bad: dict[int, str]
    cells: Callable[[int], list[Any]]
    ids: list[str] | None = None


class Skipped:
    """The bad rows met so far, each counted once however often the file is read."""

    def __init__(self, name: str, unit: str) -> None:
        self._name, self._unit = name, unit
        self._rows: dict[int, tuple[int, str]] = {}

    def add(self, row: int, line: int, reason: str) -> None:
        self._rows.setdefault(row, (line, reason))

    def __len__(self) -> int:
        return len(self._rows)

    def __str__(self) -> str:
        count = len(self)
        first = sorted(self._rows.values())[:_SHOWN]
        causes = [f"{self._unit} {line} {reason}" for line, reason in first]
        if count > _SHOWN:
            causes.append(f"and {count - _SHOWN:,} more")
        summary = f"skipped {count:,} bad row{'s' * (count != 1)} of {self._name}"
        return f"{summary}: {'; '.join(causes)}" if count else summary


class Dataset:
    """Made by `open_data`. Holds no open file: every pass reads the source afresh."""

    def __init__(
        self,
        name: str,
        unit: str,
        schema: Schema,
        columns: list[str],
        notes: list[str],
        chunks: Callable[[int], Iterator[Chunk]],
        *,
        skip_bad: bool,
        need_ids: bool,
        unseen: dict[str, str],
    ) -> None:
        self.kind = schema.kind
        self.schema = schema
        self.columns = columns
        self.notes = notes
        self.skipped = Skipped(name, unit)
        self.unseen = unseen
        """For each column met so far with categories that the schema lacks, one of them."""
        self.name, self._unit, self._chunks = name, unit, chunks
        self._skip_bad, self._need_ids = skip_bad, need_ids

    @property
    def summary(self) -> str:
        """How the file is read, in one line."""
        dim = self.schema.dim
        shape = f"vectors of {dim:,} values" if self.kind == "vectors" else self.kind
        decided = [note for note in self.notes if not is_caution(note)]
        return "; ".join(
            [f"read {self.name} as {'fields' if self.schema.fields else shape}", *decided]
        )

    @property
    def warnings(self) -> list[str]:
        """The columns left out unasked, and other doubts. Reading the records may add to them."""
        return [f"{self.name}: {note}" for note in self.notes if is_caution(note)]

    def batches(self, size: int, check: Check | None = None) -> Iterator[Batch]:
        """Batches of 1 to `size` records. `check` refuses a record by raising `RecordError`."""
        if size < 1:
            raise InputError(f"a batch holds at least one record, not {size}")
        for chunk, ids, good in self._pass(size, check):
            yield Batch(_take(ids, good), _take(chunk.records, good))

    def load(self) -> Batch:
        """The whole file, in memory."""
        batches = list(self.batches(_LOAD))
        ids = [name for batch in batches for name in batch.ids]
        if isinstance(batches[0].records, np.ndarray):
            return Batch(ids, np.concatenate([batch.records for batch in batches]))
        return Batch(ids, [record for batch in batches for record in batch.records])

    def column(self, name: str) -> list[Any]:
        """A source column's cells as they were read, row for row with `load`."""
        index = find(name, self.columns, self.name)
        chunks = self._pass(_LOAD, None)
        return [cell for chunk, _, good in chunks for cell in _take(chunk.cells(index), good)]

    def _pass(self, size: int, check: Check | None) -> Iterator[tuple[Chunk, list[str], list[int]]]:
        start = kept = 0
        seen: dict[str, int] = {}
        for chunk in self._chunks(size):
            count = len(chunk.lines)
            ids = list(map(str, range(start, start + count)))
            if chunk.ids is not None and self._need_ids:
                ids = chunk.ids
                self._check_ids(ids, chunk, seen)
            elif chunk.ids is not None:
                ids = [name or number for name, number in zip(chunk.ids, ids, strict=True)]
            good = [row for row in range(count) if row not in chunk.bad]
            if check is not None:
                self._check(check, chunk, good)
                good = [row for row in good if row not in chunk.bad]
            for row, reason in sorted(chunk.bad.items()):
                if not self._skip_bad:
                    cure = "," if "; " in reason else "; mend it,"
                    raise InputError(
                        f"{self.name}, {self._unit} {chunk.lines[row]} {reason}{cure} or "
                        "give --skip-bad to go on without such rows"
                    )
                self.skipped.add(start + row, chunk.lines[row], reason)
            start += count
            kept += len(good)
            if good:
                yield chunk, ids, good
        if not start:
            raise InputError(f"{self.name} is empty: it has no records")
        if not kept:
            raise InputError(f"no usable record is left: {self.skipped}")

    def _check_ids(self, ids: list[str], chunk: Chunk, seen: dict[str, int]) -> None:
        for row, name in enumerate(ids):
            if row in chunk.bad:
                continue
            if not name.strip():
                chunk.bad[row] = "has an empty id"
            elif len(name.encode(errors="replace")) > limits.ID_BYTES:
                chunk.bad[row] = f"has an id of more than {limits.ID_BYTES} bytes"
            elif name in seen:
                chunk.bad[row] = f"has a duplicate id, {name!r:.40} of {self._unit} {seen[name]}"
            else:
                seen[name] = chunk.lines[row]

    def _check(self, check: Check, chunk: Chunk, rows: list[int]) -> None:
        pending = [rows] if rows else []
        while pending:
            part = pending.pop()
            try:
                check(_take(chunk.records, part))
            except RecordError as error:
                row = part[error.row]
                chunk.bad[row] = error.reason
                if self.schema.standardize and not np.any(chunk.records[row]):
                    chunk.bad[row] = (
                        f"has only gaps or the schema's means: centred, it {error.reason}"
                    )
                if not self._skip_bad:
                    return
                # Checking all the rest again after each bad row would take quadratic time.
                rest = part[: error.row] + part[error.row + 1 :]
                middle = len(rest) // 2
                pending += [half for half in (rest[middle:], rest[:middle]) if half]


def _take(values: Any, rows: list[int]) -> Any:
    if len(rows) == len(values):
        return values
    return values[rows] if isinstance(values, np.ndarray) else [values[row] for row in rows]
