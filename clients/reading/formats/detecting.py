"""Telling a file's format: by its content where that shows it, else by its name."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from slsi.clients.reading.cells import is_number
from slsi.clients.reading.formats import lines
from slsi.clients.reading.formats.container import unpack
from slsi.clients.reading.formats.decoding import TextFile, decode
from slsi.clients.reading.formats.delimited import read_delimited, sniff
from slsi.clients.reading.formats.matrices import VECS, read_npy, read_vecs
from slsi.clients.reading.formats.typed import read_parquet, read_xlsx
from slsi.clients.reading.names import key
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.sources import Source, Table, guard
from slsi.protocol.errors import InputError

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file; save it as xlsx or CSV",
    b"\x89HDF": "HDF5; save the array as npy",
    b"%PDF": "a PDF; export its table as CSV",
    b"\xfd7zX": "compressed with xz; unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it first",
    b"BZh91AY": "compressed with bzip2; unpack it first",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    b"<!DOCTYPE": "a web page; download the data itself",
    b"<?xml": "XML; export it as CSV",
}


def open_source(
    path: Path, options: DataOptions, expected: Sequence[str], notes: list[str]
) -> Source:
    """A matrix comes transposed if the options say so; a table does not."""
    with guard(str(path)):
        blob, is_workbook = unpack(path, options.member, notes)
        head, transpose = blob.head(32), bool(options.transpose)
        if not head:
            raise InputError(f"{blob.name} is empty")
        if is_workbook:
            return read_xlsx(blob, options, expected, notes)
        if head.startswith(b"\x93NUMPY"):
            return read_npy(blob, transpose, notes)
        if head.startswith(b"PAR1\x15") or blob.suffix == ".parquet":
            return read_parquet(blob, notes)
        if blob.suffix in VECS:
            return read_vecs(blob, transpose, notes)
        for magic, what in _REFUSED.items():
            if head.startswith(magic):
                raise InputError(f"{blob.name} is {what}")
        if blob.suffix in (".npy", ".npz", ".xlsx"):
            raise InputError(f"{blob.name} is not the {blob.suffix} that its name says; rename it")
        return _text_source(decode(blob, options.encoding, notes), options, expected, notes)


def _text_source(
    file: TextFile, options: DataOptions, expected: Sequence[str], notes: list[str]
) -> Table:
    top, suffix = [line for _, line in islice(file.filled(), 100)], file.blob.suffix
    if not top:
        raise InputError(f"{file.blob.name} is empty")
    if options.delimiter is not None:
        return read_delimited(file, options.delimiter, options, expected, notes)
    if suffix in (".json", ".jsonl", ".ndjson") or 2 * sum(map(lines.is_json, top)) > len(top):
        notes.append("JSON")
        return lines.read_json(file)
    tabular = suffix in (".csv", ".tsv", ".tab")
    if suffix in (".libsvm", ".svm") or (not tabular and lines.is_libsvm(top)):
        notes.append("LIBSVM: indices are kept as written, and labels are not used")
        return lines.read_libsvm(file)
    delimiter, rows, share = sniff(file)
    wanted = set(map(key, expected))
    named = bool(rows and wanted & set(map(key, rows[0])))
    if not named and key(top[0].strip('"')) in wanted and options.header is not False:
        # The header of a single column: the marks in the lines below belong to its cells.
        unused = "," if any("\t" in line for line in top) else "\t"
        return read_delimited(file, unused, options, expected, notes)
    named = named or bool(options.header)
    if delimiter == "," and rows and "," not in top[0] and all(map(is_number, top[1:])):
        if options.decimal is None:
            raise InputError(
                f"{file.blob.name} may be one column with commas in its numbers, or several under "
                "a title; give --decimal or --delimiter"
            )
        delimiter = "\t"
    words = [line.split() for line in top if not line.startswith("#")]
    numeric = [row for row in words if 2 * sum(map(is_number, row)) > len(row)]
    spaced = 2 * len(numeric) >= len(words) > 0 and not any(
        word.endswith((",", ";")) or word in ("|", ";") for row in numeric for word in row
    )
    picked = options.id_column or options.columns or options.exclude
    if options.read_as == "sets" and not (named or picked) and _are_baskets(top):
        tabular = False
    if not tabular and not named:
        if options.read_as in ("sets", "text"):
            notes.append(f"one record a line, read as {options.read_as}")
            return lines.read_plain(file, "items" if options.read_as == "sets" else "text")
        if spaced and options.read_as is None and _are_sets(words):
            notes.append("lines of integers, of differing lengths: read as sets")
            return lines.read_plain(file, "items")
    wide = spaced and max(map(len, numeric)) > 1
    if wide and delimiter != "\t" and (not rows or all(map(is_number, numeric[-1]))):
        return read_delimited(file, " ", options, expected, notes)
    figures = any(all(map(is_number, column[1:] or column)) for column in zip(*rows, strict=False))
    is_table = share >= 0.6 and (figures or (share == 1 and delimiter == "\t"))
    if tabular or named or is_table or spaced or options.id_column or options.columns:
        if not rows and suffix != ".csv":
            delimiter = "\t"
        return read_delimited(file, delimiter, options, expected, notes)
    notes.append("plain text, one record a line (--delimiter reads it as a table)")
    return lines.read_plain(file, "text")


def _are_sets(words: list[list[str]]) -> bool:
    """One odd row in a matrix is a bad row, not a reason to read everything as sets."""
    if not all(w.isdecimal() for row in words for w in row):
        return False
    usual = Counter(map(len, words)).most_common(1)[0][1]
    return usual < 0.75 * len(words) and all(len(set(row)) == len(row) for row in words[:5])


def _are_baskets(top: list[str]) -> bool:
    """Lines of a CSV file that list items: of differing lengths, or integers that do not repeat."""
    rows = [re.split(r"\s*,\s*", line) for line in top]
    if any('"' in line for line in top) or any(len(set(row)) < len(row) for row in rows):
        return False
    integers = all(word.isdecimal() for row in rows for cell in row for word in cell.split())
    return integers or Counter(map(len, rows)).most_common(1)[0][1] < 0.75 * len(rows)
