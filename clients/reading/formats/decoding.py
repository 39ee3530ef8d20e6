"""From bytes to lines of text."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

from slsi.clients.reading.formats.code_pages import hint
from slsi.clients.reading.formats.container import Blob
from slsi.protocol.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLED = 200  # the lines from which the format is told
CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_ESCAPED = re.compile("[\udc80-\udcff]")
_WORD = re.compile(r"[^\W\d_]+")
_SIGNS = set("€£¥°±µ§©®«»¿¡·ºª²³½¼…•™\xa0\u2018\u2019\u201c\u201d\u201e\u2013\u2014\xd7")
_INSIDE_WORDS = set("…\xa0\u2019\u2013\u2014")


@dataclass(frozen=True)
class TextFile:
    blob: Blob
    encoding: str

    def lines(self) -> Iterator[str]:
        """Each with its line end, which is always a line feed."""
        with self.blob.open() as raw, io.TextIOWrapper(raw, self.encoding) as stream:
            try:
                top, most = 0, self.blob.most_held
                for number, line in enumerate(iter(partial(stream.readline, most + 1), "")):
                    if number < _SAMPLED:
                        self.blob.hold(top := top + len(line), "its first lines")
                    elif len(line) > most:
                        self.blob.hold(len(line), "one line")
                    yield line.lstrip("\ufeff").removesuffix("\x1a")
            except UnicodeError:
                raise InputError(
                    f"{self.blob.name} is not valid {self.encoding}; give the right --encoding"
                ) from None

    def filled(self) -> Iterator[tuple[int, str]]:
        """The lines that are not blank, trimmed, with their numbers."""
        for number, line in enumerate(self.lines(), 1):
            if text := line.strip():
                yield number, text


def decode(blob: Blob, encoding: str | None, notes: list[str]) -> TextFile:
    head = blob.head(4096)
    marked = next((name for mark, name in _MARKS if head.startswith(mark)), None)
    if encoding is not None:
        try:
            "a".encode(encoding)
        except (LookupError, ValueError):
            raise InputError(f"there is no encoding {encoding!r}; try utf-8 or cp1252") from None
    encoding = marked or encoding or _wide(head)
    if encoding is None:
        if CONTROL.search(head):
            raise InputError(
                f"{blob.name} is neither text nor a known binary format (vecs and fbin files are "
                "known by their extensions); if it is text with control characters,"
                " give --encoding"
            )
        encoding = "utf-8" if _is_utf8(blob) else _code_page(blob, b"\n" not in head, notes)
    elif encoding != "utf-8":
        notes.append(f"encoding: {encoding}")
    return TextFile(blob, encoding)


def _wide(head: bytes) -> str | None:
    """UTF-16 without its mark has a zero in most bytes on one side, and hardly on the other."""
    for name, high, low in (("le", head[1::2], head[::2]), ("be", head[::2], head[1::2])):
        if high.count(0) > 0.6 * len(high) and low.count(0) <= 0.02 * len(low):
            return f"utf-16-{name}"
    return None


def _is_utf8(blob: Blob) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        with blob.open() as stream:
            while block := stream.read(1 << 20):
                decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _code_page(blob: Blob, classic_mac: bool, notes: list[str]) -> str:
    with blob.open() as raw, io.TextIOWrapper(raw, "utf-8", "surrogateescape") as stream:
        odd = list(islice(((n, s) for n, s in enumerate(stream, 1) if not s.isascii()), 2000))
    invalid = [number for number, line in odd if _ESCAPED.search(line)]
    sample = "".join(line for _, line in odd).encode("utf-8", "surrogateescape")
    if len(invalid) < len(odd):
        where = f"line {invalid[0]}" if invalid else "a late line"
        raise InputError(
            f"{blob.name} is partly UTF-8, but {where} is not; mend it, or give --encoding"
            + (hint(sample) if 2 * len(invalid) > len(odd) else "")
        )
    # Statistical detectors are unreliable on the few accents of a table, so they only advise.
    for name in ("mac-roman", "cp1252") if classic_mac else ("cp1252", "mac-roman"):
        if _is_western(sample.decode(name, "replace")):
            notes.append(f"line {invalid[0]} is not UTF-8: read as {name} (--encoding changes it)")
            return name
    raise InputError(
        f"{blob.name}, line {invalid[0]} is not UTF-8, and its code page is unclear; give "
        f"--encoding{hint(sample)}"
    )


def _is_western(text: str) -> bool:
    for found in re.finditer(r"[^\x00-\x7f]", text):
        sign, at = found[0], found.start()
        before, after = text[at - 1 : at], text[at + 1 : at + 2]
        if sign == "\xad" or (sign == "±" and (before + after).isupper()):
            continue  # a soft hyphen, or as in DVD±R
        if sign in _SIGNS:
            if before.isalpha() and after.isalpha() and sign not in _INSIDE_WORDS:
                return False
        elif not sign.isalpha() or sign in "ƒ\u02c6" or (sign.isupper() and before.islower()):
            return False
    words = [word for word in _WORD.findall(text) if len(word) > 2]
    return all(any(letter.isascii() for letter in word) for word in words)
