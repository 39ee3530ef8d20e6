"""The two shapes that every format is brought to: a table of cells, or a matrix of numbers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from typing import Any, TypeAlias

from numpy.typing import NDArray

from slsi.clients.reading.names import numbered
from slsi.protocol.errors import InputError, SlsiError

Row: TypeAlias = tuple[int, list[Any] | str]
"""A line number, and the cells or else what is wrong with the line."""

CELLS_AT_ONCE = 1 << 20
WIDEST = 1 << 20
WIDEST_DENSE = 1 << 16
"""Sets become vectors only if their items are below this."""

_CURE = "check that it is whole and readable, or export it again"


@contextmanager
def guard(name: str, cure: str = _CURE) -> Iterator[None]:
    """Parsers of damaged files raise nearly anything; the user gets one line instead."""
    try:
        yield
    except SlsiError:
        raise
    except Exception as error:
        cause = " ".join(str(getattr(error, "strerror", None) or error).split())[:200]
        raise InputError(f"cannot read {name}: {cause or type(error).__name__}; {cure}") from error


@dataclass
class Rows:
    """Consecutive rows of a table, column by column. An unreadable row has empty cells."""

    lines: list[int]
    columns: list[tuple[Any, ...]]
    bad: dict[int, str]

    def cells(self, place: int) -> list[Any]:
        return list(self.columns[place])


@dataclass
class Table:
    """Cells are strings, or in typed formats also numbers, lists and dicts. "" is a blank."""

    name: str
    columns: list[str]
    rows: Callable[[], Iterator[Row]]
    named: bool = True
    unit: str = "line"
    record: str | None = None
    """The column that is the record, in a format that says so."""
    ids: str | None = None
    """The column of ids, in a format that says so."""
    categories: tuple[str, ...] = ()
    """Columns of numbers that the file declares to be codes."""
    semicolons: bool = False
    day_first: dict[int, bool | None] = field(default_factory=dict)
    """The order of the dates in each column, once it has been looked for."""

    def blocks(self, size: int = 8192) -> Iterator[Rows]:
        width = len(self.columns)
        size = min(size, max(16, CELLS_AT_ONCE // width))
        rows, blank = self.rows(), [""] * width
        while True:
            with guard(self.name):
                block = list(islice(rows, size))
            if not block:
                return
            bad = {row: cells for row, (_, cells) in enumerate(block) if isinstance(cells, str)}
            filled = (blank if isinstance(cells, str) else cells for _, cells in block)
            yield Rows([line for line, _ in block], list(zip(*filled, strict=True)), bad)

    @cached_property
    def sample(self) -> Rows:
        return next(self.blocks(4096), Rows([], [() for _ in self.columns], {}))


@dataclass
class Matrix:
    name: str
    width: int
    read: Callable[[int], Iterator[NDArray[Any]]]
    named = False
    ids = None
    categories = ()
    unit = "row"

    @cached_property
    def columns(self) -> list[str]:
        return numbered(self.width)

    def blocks(self, size: int = 8192) -> Iterator[NDArray[Any]]:
        with guard(self.name):
            yield from self.read(min(size, max(1, 8 * CELLS_AT_ONCE // self.width)))


Source: TypeAlias = Table | Matrix
