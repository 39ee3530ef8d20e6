"""Results as a CSV file that a spreadsheet opens rightly, and in which nothing runs."""

import csv
import io
import os
import re
import stat
import tempfile
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path

from slsi.proto.documents import replacing, write_failure
from slsi.protocol.errors import InputError
from slsi.scripts.common.watching import warn

Destination = str | os.PathLike[str]

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def check_destination(path: Destination, *inputs: object) -> None:
    """Refuse, before a long job, a place where `write_csv` would fail or destroy an input.

    Inputs that are not paths, such as arrays, are passed over.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"out is the path of a CSV file, not {path!r:.40}")
    target = _target(path)
    try:
        if target.is_dir() or os.fspath(path).endswith(os.sep):
            example = Path(path) / "results.csv"
            raise InputError(f"{path} is a folder; name a file to write, such as {example}")
        if os.fspath(path) == "-" or (target.exists() and not target.is_file()):
            raise InputError(f"{path} is not an ordinary file; name one, such as results.csv")
        if any(_is_same(target, source) for source in inputs):
            raise InputError(f"{path} is one of the inputs; name another file for the results")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}; make it")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; name another file")
        with tempfile.NamedTemporaryFile(dir=target.parent, prefix=f".{target.name}."):
            pass
    except OSError as error:
        raise write_failure(Path(path), error) from None


def write_csv(path: Destination, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write the whole table or nothing. None is an empty cell.

    The file starts with a byte-order mark, without which Excel does not take it for UTF-8.
    """
    check_destination(path)
    target, changed, example = _target(path), 0, ""

    def safe(cell: object) -> object:
        nonlocal changed, example
        if cell is None or isinstance(cell, Real):
            return cell
        text = str(cell)
        if not _FORMULA.match(text) or _NEGATIVE_NUMBER.fullmatch(text):
            return text
        changed, example = changed + 1, example or text
        return f"'{text}"

    with replacing(target) as file:
        if hasattr(os, "fchmod"):  # Windows has no such modes
            os.fchmod(file.fileno(), _mode(target))
        lines = io.TextIOWrapper(file, "utf-8-sig", "backslashreplace", newline="")
        csv.writer(lines).writerow(map(safe, header))
        lines.writelines(",".join(_field(safe(cell)) for cell in row) + "\r\n" for row in rows)
        lines.detach()
    if changed:
        warn(
            f"in {path}, an apostrophe was put before {changed:,} cell{'s' * (changed > 1)} that a "
            f"spreadsheet could run as a formula, such as {example[:40]!r}; --json has the text "
            "as it is"
        )


def _field(cell: object) -> str:
    """Text is quoted, since a spreadsheet may also cut a row at a semicolon or a tab.

    `csv.QUOTE_NONNUMERIC` would quote a gap too, and a reader would take its column for text.
    """
    if isinstance(cell, str):
        return '"' + cell.replace('"', '""') + '"'
    return "" if cell is None else str(cell)


def _target(path: Destination) -> Path:
    """A link stays a link, and the file that it names is written."""
    return Path(os.path.realpath(path))


def _is_same(target: Path, source: object) -> bool:
    try:
        return isinstance(source, str | os.PathLike) and target.samefile(source)
    except (OSError, ValueError):
        return False


def _mode(target: Path) -> int:
    """That of the file which is replaced, or else what any new file gets."""
    if target.exists():
        return stat.S_IMODE(target.stat().st_mode)
    mask = os.umask(0o077)  # it can be read only by setting it
    os.umask(mask)
    return 0o666 & ~mask
