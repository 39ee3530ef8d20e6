"""A folder of Parquet or Arrow files, read as one table."""

import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from itertools import count
from pathlib import Path

from slsi.clients.reading.formats.binary.columnar import ARROW, read_arrow, read_parquet
from slsi.clients.reading.formats.binary.indexes import Asked
from slsi.clients.reading.formats.binary.lakes import current_files
from slsi.clients.reading.formats.container import plain_file
from slsi.clients.reading.names import listing
from slsi.clients.reading.sources import Row, Table, guard
from slsi.protocol.errors import InputError

_PARQUET = (".parquet", ".parq", ".pq")


def read_shards(folder: Path, asked: Asked, notes: list[str]) -> Table:
    member = asked.options.member
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    shown = (path for path in found if not any(part[0] in "._" for part in path.parts))
    files = sorted((path.as_posix() for path in shown), key=_natural)
    names = [name for name in files if name.lower().endswith((*_PARQUET, *ARROW))]
    if not names:
        raise InputError(f"{folder} is a folder without Parquet or Arrow files; name a file")
    chosen = [name for name in names if fnmatchcase(name, member or "*")]
    if not chosen:
        raise InputError(f"{folder} holds {listing(names)}; give a --member that matches some")
    others = sorted(set(files) - set(chosen))
    chosen = current_files(folder, chosen, notes)
    said: list[str] = []
    tables = [_shard(folder / name, asked, said) for name in chosen]
    columns = tables[0].columns
    for table in tables:
        if odd := sorted(set(columns) ^ set(table.columns)):
            raise InputError(
                f"{tables[0].name} and {table.name} differ in the columns {listing(odd)}; choose "
                "the files of one table with --member, in which * is a wildcard"
            )
    notes.append(f"one table from {listing(chosen, 4)} (--member chooses among them)")
    notes += dict.fromkeys(said)
    if others:
        notes.append(f"left out, as other files of the folder: {listing(others, 4)}")
    if parts := sorted({part for name in chosen for part in re.findall(r"([^/=]+)=[^/]*/", name)}):
        notes.append(f"left out, since only the names of folders hold them: {listing(parts)}")

    def rows() -> Iterator[Row]:
        numbers = count()
        for table in tables:
            places = {name: place for place, name in enumerate(table.columns)}
            with guard(table.name):
                for _, cells in table.rows():
                    yield next(numbers), [cells[places[name]] for name in columns]

    return Table(str(folder), columns, rows, unit="row")


def _shard(path: Path, asked: Asked, notes: list[str]) -> Table:
    with guard(str(path)):
        return (read_parquet if path.suffix.lower() in _PARQUET else read_arrow)(
            plain_file(path), asked, notes
        )


def _natural(name: str) -> list[str]:
    """So that part-2 comes before part-10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]
