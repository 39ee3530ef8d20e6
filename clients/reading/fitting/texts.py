"""Text as shingle sets, or as embeddings."""

import functools
import logging
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from slsi.clients.reading.cells import text
from slsi.clients.reading.names import fold
from slsi.clients.reading.schema import Schema
from slsi.clients.reading.sources import Rows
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


def text_records(place: int, schema: Schema, want: str | None, rows: Rows) -> Any:
    # An npy file can hold half of a surrogate pair, which nothing downstream can encode.
    lines = [text(cell).encode(errors="replace").decode() for cell in rows.columns[place]]
    if want is None:
        return lines
    for row, line in enumerate(lines):
        if not fold(line):
            rows.bad.setdefault(row, "has no text")
    if want == "vectors":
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
