"""Text as shingle sets, or as embeddings."""

import functools
import logging
import re
import unicodedata
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from slsi.clients.reading.cells import is_mostly_numbers, text
from slsi.clients.reading.names import find_all, fold, key
from slsi.clients.reading.notes import Caution
from slsi.clients.reading.schema import Schema
from slsi.clients.reading.sources import Rows, Table
from slsi.protocol.errors import InputError
from slsi.protocol.primitives.arrays import Floats

EMBEDDING_DIM = 256
_PADDED_CHARACTERS = 1 << 16
_QUOTES = str.maketrans("\u2018\u2019\u201c\u201d\u2013\u2014", "''\"\"--")


def shingles(line: str, schema: Schema) -> list[str]:
    """Every run of the schema's length; a shorter text is one shingle."""
    line, size = fold(line).translate(_QUOTES), schema.shingle_size
    if schema.shingle == "characters":
        return [line[i : i + size] for i in range(max(len(line) - size, 0) + 1)]
    words = re.findall(r"\w+", line) or [line]
    return [" ".join(words[i : i + size]) for i in range(max(len(words) - size, 0) + 1)]


def named_columns(table: Table, names: tuple[str, ...]) -> list[int]:
    """A name with commas is a list of names, unless a column is called just that."""
    known = set(map(key, table.columns))
    parts = []
    for name in names:
        split = name.split(",")
        parts += split if key(name) not in known and known >= set(map(key, split)) else [name]
    return list(dict.fromkeys(find_all(parts, table.columns, table.name)))


def _lines(places: list[int], rows: Rows) -> list[str]:
    cells = zip(*(map(text, rows.columns[place]) for place in places), strict=True)
    # An npy file can hold half of a surrogate pair, which nothing downstream can encode.
    return [" ".join(filter(None, row)).encode(errors="replace").decode() for row in cells]


class EmbeddingDoubts:
    """Cautions against texts that the embedding cannot tell apart, each given once."""

    def __init__(self, table: Table, places: list[int], notes: list[str]) -> None:
        self._notes, self._told = notes, False
        lines = _lines(places, table.sample)
        if is_mostly_numbers(lines[:200]):
            notes.append(Caution("its text is mostly numbers, whose values an embedding ignores"))
        self.look_at(lines)

    def look_at(self, lines: list[str]) -> None:
        if not self._told and (script := next(filter(None, map(_other_script, lines)), None)):
            self._told = True
            self._notes.append(
                Caution(
                    f"the embedding is made for English and does not serve the {script} script, "
                    "in which unrelated texts come out alike; --family minhash compares spelling "
                    "in any script, or give vectors from a multilingual model"
                )
            )


def _other_script(line: str) -> str | None:
    """The script of most of the letters, unless it is Latin."""
    if line.isascii():
        return None
    letters = filter(str.isalpha, unicodedata.normalize("NFKC", line[:200]))
    scripts = Counter(unicodedata.name(letter, "unknown").split()[0] for letter in letters)
    latin = scripts.pop("LATIN", 0)
    if latin >= scripts.total():
        return None
    script = scripts.most_common(1)[0][0]
    return "Chinese" if script == "CJK" else script.title()


def text_records(
    places: list[int], schema: Schema, want: str | None, doubts: EmbeddingDoubts | None, rows: Rows
) -> Any:
    lines = _lines(places, rows)
    if doubts:
        doubts.look_at(lines)
    if want is None:
        return lines
    for row, line in enumerate(lines):
        if not fold(line):
            rows.bad.setdefault(row, "has no text")
    if want == "vectors":
        if schema.tidies:
            lines = [fold(line).translate(_QUOTES) for line in lines]
        return _embed([" ".join(line.split()) or "." for line in lines])
    if want == "sets":
        return [sorted(set(shingles(line, schema))) for line in lines]
    return [dict(Counter(shingles(line, schema))) for line in lines]


def _embed(lines: list[str]) -> Floats:
    vectors = np.empty((len(lines), EMBEDDING_DIM))
    # A batch is padded to its longest text, so long ones go with few others.
    order = sorted(range(len(lines)), key=lambda row: -len(lines[row]))
    start = 0
    while start < len(order):
        rows = order[start : start + max(1, _PADDED_CHARACTERS // len(lines[order[start]]))]
        vectors[rows] = embedder().embed([lines[row] for row in rows], norm=True)
        start += len(rows)
    return vectors


@functools.cache
def embedder() -> Any:
    root = logging.getLogger()
    level, handlers = root.level, root.handlers[:]
    try:
        import wordllama
    except ImportError:
        raise InputError(
            "text becomes vectors only with the text extra: install 'slsi[text]', or compare "
            "shingles with --family minhash"
        ) from None
    finally:  # importing it configures the root logger
        root.setLevel(level)
        root.handlers[:] = handlers
    # It finds its bundled tokenizer only if its own folder is named as the cache.
    folder = Path(wordllama.__file__).parent
    return wordllama.WordLlama.load(cache_dir=folder, dim=EMBEDDING_DIM, disable_download=True)
