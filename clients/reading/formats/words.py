"""Word vectors as GloVe, word2vec and fastText write them: a word, then its numbers."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO

import numpy as np

from slsi.clients.reading.formats.binary.matrices import check_width
from slsi.clients.reading.formats.container import Blob
from slsi.clients.reading.formats.decoding import CONTROL, TextFile
from slsi.clients.reading.sources import Row, Table
from slsi.protocol.errors import InputError

WORD = "word"

_COUNTS = re.compile(r"([0-9]{1,18})[ \t]+([0-9]{1,18})")
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(r"[^ \t\n]+")  # other kinds of space occur inside words
_LONGEST_WORD = 4096
_SURELY_VECTORS = 8


def text_words(file: TextFile, notes: list[str]) -> Table | None:
    """None if the file is something else."""
    top = [tokens for _, tokens in islice(_tokens(file), 100)]
    counts = _COUNTS.fullmatch(" ".join(top[0]))
    body = top[1:] if counts else top
    if not body:
        return None
    width = Counter(map(len, body)).most_common(1)[0][0] - 1
    if width < 2 or (counts and int(counts[2]) != width):
        return None
    if not _are_vectors(body, width, declared=bool(counts)):
        return None
    promised = int(counts[1]) if counts else None

    def rows() -> Iterator[Row]:
        number = count = 0
        for number, tokens in islice(_tokens(file), bool(counts), None):
            count += 1
            yield number, _row(tokens, width)
        if promised not in (None, count):
            yield number + 1, f"ends the file after {count:,} words, where it declares {promised:,}"

    notes.append("word vectors, used as they stand (--delimiter space reads them as a table)")
    return _table(file.blob.name, rows, "line")


def _tokens(file: TextFile) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(file.lines(), 1):
        if line.strip():
            yield number, _TOKEN.findall(line)


def _are_vectors(body: list[list[str]], width: int, declared: bool) -> bool:
    """A table has a header, labels that repeat, or a few columns of plain measurements."""
    fit = [row for row in body if len(row) == width + 1 and all(map(_NUMBER.fullmatch, row[1:]))]
    words = [row[0] for row in fit]
    if 2 * len(fit) <= len(body):
        return False
    if declared:
        return True
    if fit[0] is not body[0] or 2 * sum(bool(_NUMBER.fullmatch(w)) for w in words) >= len(words):
        return False
    fractions = [sum("." in value for value in row[1:]) for row in fit]
    return (
        len(set(words)) >= 0.9 * len(words)
        and fractions[0] > 0
        and 2 * sum(fractions) > width * len(fit)
        and (width >= _SURELY_VECTORS or any(v[0] == "-" for row in fit for v in row[1:]))
    )


def _row(tokens: list[str], width: int) -> list[object] | str:
    word, values = tokens[:-width], tokens[-width:]
    if not word or (len(word) > 1 and _NUMBER.fullmatch(word[-1])):
        return f"does not have a word and {width} numbers"
    try:
        if "_" not in "".join(values):  # Python would read 1_2 as twelve
            return [" ".join(word), list(map(float, values))]
    except ValueError:
        pass
    return "has a value that is not a number"


def is_binary_words(blob: Blob) -> bool:
    first, _, rest = blob.head(4096).partition(b"\n")
    if not _COUNTS.fullmatch(first.decode("latin-1").strip()):
        return False
    values = rest.partition(b" ")[2]
    if re.match(rb"[-+.0-9eE \t\r]{8}", values):
        return False
    return bool(CONTROL.search(values)) or (blob.suffix == ".bin" and not values.isascii())


def read_binary_words(blob: Blob, notes: list[str]) -> Table:
    """A line of counts; then each word, a space, and its values as 32-bit floats."""
    first = blob.head(4096).partition(b"\n")[0]
    count, width = map(int, first.split())
    check_width(blob.name, width)

    def rows() -> Iterator[Row]:
        with blob.open() as stream:
            stream.read(len(first) + 1)
            for row in range(count):
                word, data = _word(stream), stream.read(4 * width)
                if word is None or len(data) < 4 * width:
                    raise InputError(
                        f"{blob.name} is damaged or cut short at word {row:,} of {count:,}; copy "
                        "it again"
                    )
                yield row, [word, np.frombuffer(data, "<f4").tolist()]
            if stream.read(16).strip():
                raise InputError(f"{blob.name} has data after its {count:,} words; copy it again")

    notes.append("binary word2vec vectors, used as they stand")
    return _table(blob.name, rows, "row")


def _word(stream: IO[bytes]) -> str | None:
    word = bytearray()
    while (byte := stream.read(1)) != b" ":
        if not byte or len(word) > _LONGEST_WORD:
            return None
        word += byte
    return word.lstrip(b"\n").decode(errors="backslashreplace")


def _table(name: str, rows: Callable[[], Iterator[Row]], unit: str) -> Table:
    return Table(name, [WORD, "vector"], rows, unit=unit, record="vector", ids=WORD)
