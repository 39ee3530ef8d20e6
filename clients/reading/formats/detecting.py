"""Telling a file's format: by its content where that shows it, else by its name."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from slsi.clients.reading.cells import is_number
from slsi.clients.reading.formats import lines
from slsi.clients.reading.formats.arff import is_arff, read_arff
from slsi.clients.reading.formats.binary import matrices
from slsi.clients.reading.formats.binary.arrays import Array, read_arrays, with_ids
from slsi.clients.reading.formats.binary.columnar import is_arrow, read_arrow, read_parquet
from slsi.clients.reading.formats.binary.hdf5 import hdf5_arrays
from slsi.clients.reading.formats.binary.indexes import Asked
from slsi.clients.reading.formats.binary.shards import read_shards
from slsi.clients.reading.formats.binary.tensors import is_safetensors, tensor_arrays
from slsi.clients.reading.formats.container import Blob, unpack
from slsi.clients.reading.formats.decoding import TextFile, decode
from slsi.clients.reading.formats.delimited import has_wrapped_list, read_delimited, sniff
from slsi.clients.reading.formats.nesting import unnested
from slsi.clients.reading.formats.typed import read_xlsx
from slsi.clients.reading.formats.words import WORD, is_binary_words, read_binary_words, text_words
from slsi.clients.reading.names import key
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema
from slsi.clients.reading.sources import Source, Table, guard
from slsi.protocol.errors import InputError

_REFUSED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Office file; save it as xlsx or CSV",
    b"FEA1\0": "Feather of version 1; save it as version 2, or as Parquet",
    b"%PDF": "a PDF; export its table as CSV",
    b"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    b"<!DOCTYPE": "a web page; download the data itself",
    b"<?xml": "XML; export it as CSV",
}


def open_source(
    path: Path,
    options: DataOptions,
    expected: Sequence[str],
    notes: list[str],
    schema: Schema | None = None,
) -> Source:
    """A matrix comes transposed if the options say so; a table does not."""
    with guard(str(path)):
        if str(path) != "-" and path.is_dir():
            return unnested(read_shards(path, Asked(options, expected), notes), expected, notes)
        blob, is_workbook, member = unpack(
            path, options.member, options.id_column, matrices.is_whole_matrix, notes
        )
        if is_workbook:
            return read_xlsx(blob, options, expected, notes)
        if source := _binary_source(blob, options.replace(member=member), expected, notes):
            return source
        file = decode(blob, options.encoding, notes)
        if source := _declared_source(file, options, schema, notes):
            return source
        return _text_source(file, options, expected, notes, schema)


def _binary_source(
    blob: Blob, options: DataOptions, expected: Sequence[str], notes: list[str]
) -> Source | None:
    head, transpose = blob.head(32), bool(options.transpose)
    if not head:
        raise InputError(f"{blob.name} is empty")
    if head.startswith(b"\x93NUMPY"):
        source = matrices.read_npy(blob, transpose, notes)
        if blob.ids is None or options.id_column is None:
            return source
        ids = matrices.npy_ids(blob.ids)
        array = Array(ids.shape, False, lambda _: iter([ids]))
        return with_ids(source, options.id_column, array, options)
    if head.startswith(b"PAR1\x15") or blob.suffix == ".parquet":
        return unnested(read_parquet(blob, Asked(options, expected), notes), expected, notes)
    if blob.suffix in matrices.VECS:
        return matrices.read_vecs(blob, transpose, notes)
    if blob.suffix in matrices.BINS:
        return matrices.read_bin(blob, transpose, notes)
    for magic, what in _REFUSED.items():
        if head.startswith(magic):
            raise InputError(f"{blob.name} is {what}")
    if head.startswith(b"\x89HDF") or blob.suffix in (".hdf5", ".h5"):
        return read_arrays(blob, hdf5_arrays(blob), options, notes)
    if is_safetensors(head) or blob.suffix == ".safetensors":
        return read_arrays(blob, tensor_arrays(blob), options, notes)
    if is_arrow(blob, head):
        return unnested(read_arrow(blob, Asked(options, expected), notes), expected, notes)
    if blob.suffix in (".npy", ".npz", ".xlsx"):
        raise InputError(f"{blob.name} is not the {blob.suffix} that its name says; rename it")
    return read_binary_words(blob, notes) if is_binary_words(blob) else None


def _declared_source(
    file: TextFile, options: DataOptions, schema: Schema | None, notes: list[str]
) -> Table | None:
    """ARFF or word vectors, unless the options or the schema take the lines for something else."""
    if options.delimiter is not None or next(file.filled(), None) is None:
        return None
    as_lines = schema is not None and schema.kind != "vectors" and not schema.named
    if not as_lines and is_arff(file):
        return read_arff(file, notes)
    as_table = (
        options.columns
        or options.exclude
        or options.categories
        or options.text_column
        or options.standardize
        or options.transpose
        or options.header
        or options.fields
        or options.decimal == ","
        or key(options.id_column or WORD) != WORD
        or (schema is not None and schema.features)
    )
    if as_table or options.read_as in ("sets", "text"):
        return None
    return None if file.blob.suffix in (".csv", ".tsv", ".tab") else text_words(file, notes)


def _text_source(
    file: TextFile,
    options: DataOptions,
    expected: Sequence[str],
    notes: list[str],
    schema: Schema | None,
) -> Table:
    top, suffix = [line for _, line in islice(file.filled(), 100)], file.blob.suffix
    if not top:
        raise InputError(f"{file.blob.name} is empty")
    if options.delimiter is not None:
        return read_delimited(file, options.delimiter, options, expected, notes)
    if suffix in (".json", ".jsonl", ".ndjson") or 2 * sum(map(lines.is_json, top)) > len(top):
        notes.append("JSON")
        table = unnested(lines.read_json(file), expected, notes)
        as_words = options.read_as == "sets" or options.categories or options.fields
        if as_words or (schema is not None and (schema.features or schema.kind != "vectors")):
            return table
        return lines.unquoted_vectors(table, notes)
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
    if has_wrapped_list(top, tabular):
        return read_delimited(file, delimiter, options, expected, notes)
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
