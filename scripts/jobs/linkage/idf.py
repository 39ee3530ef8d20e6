"""Rows of long text as vectors of their trigrams, weighted by inverse document frequency.

A file's frequencies are its own, and go nowhere: they only shape the vectors that it shares.
"""

import functools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from slsi.clients.reading.cells import readings
from slsi.clients.reading.fitting.grams import DIM, date_spellings, latin, plain, signed_places
from slsi.protocol.primitives.arrays import Floats
from slsi.scripts.jobs.linkage.rows import Columns

_SAMPLE = 50_000
_AT_ONCE = 1024
_POWER = 1.5
"""Of the IDF. At 1, shared boilerplate outweighs a model's number; at 2, one slip outweighs all."""
_IDEOGRAPHS = "\u2e80"
_INNER_MARKS = re.compile(r"(?<=\w)[-/.](?=\w)")


def idf_vectors(columns: Columns, weights: Sequence[float]) -> Iterator[Floats]:
    """In batches. All fields share the coordinates, so text may stand in another column."""
    sample = list(zip(*(own[:: len(own) // _SAMPLE + 1] for own in columns), strict=True))
    holders = Counter(gram for row in sample for gram in set().union(*map(_trigrams, row)))
    for start in range(0, len(columns[0]), _AT_ONCE):
        rows = min(_AT_ONCE, len(columns[0]) - start)
        vectors = np.zeros((rows, DIM))
        for column, weight in zip(columns, weights, strict=True):
            cells = list(map(_trigrams, column[start : start + rows]))
            grams, sizes = [gram for own in cells for gram in own], list(map(len, cells))
            counts = np.array([holders.get(gram, 1) for gram in grams], float)
            # A few rows say little of what is common, so they count as part of a longer file.
            idf = np.log((len(sample) + 20) / counts) ** _POWER
            each = np.repeat(np.sqrt(weight / np.sqrt(np.maximum(sizes, 1))), sizes)
            places, signs = signed_places(grams)
            np.add.at(vectors, (np.repeat(np.arange(rows), sizes), places), signs * idf * each)
        yield vectors


@functools.lru_cache(1 << 14)
def _trigrams(cell: str) -> tuple[str, ...]:
    """Of each word, and of `KX-350` also as one word. A date or a number has one spelling."""
    if not cell.isascii():
        cell = "".join(map(latin, unicodedata.normalize("NFC", cell)))
    number = readings(cell)[0] if len(cell) < 16 and plain(cell) else None
    words = date_spellings(cell, None) or ([] if number is None else [f"{number:.15g}"])
    words = words or f"{plain(cell)} {plain(_INNER_MARKS.sub('', cell))}".split()
    return tuple(dict.fromkeys(gram for word in words for gram in _of_word(word)))


@functools.lru_cache(1 << 16)
def _of_word(word: str) -> list[str]:
    padded = f" {word} "
    ideographs = [word[at : at + 2] for at in range(len(word)) if word[at] >= _IDEOGRAPHS]
    return [padded[at : at + 3] for at in range(len(word))] + ideographs
