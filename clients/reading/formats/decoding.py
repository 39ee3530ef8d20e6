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
from slsi.clients.reading.notes import Caution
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
_BESIDE_NUMBERS = set("¢¬¦¶¹¾÷‰\xb4")
_HIGH = re.compile(r"[^\x00-\x7f]")
_NEIGHBOURS = ("cp1250", "iso8859-2", "cp850")
"""Code pages that have letters where Windows-1252 has signs."""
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
    names = ("mac-roman", "cp1252") if classic_mac else ("cp1252", "mac-roman")
    texts = {name: sample.decode(name, "replace") for name in names}
    oddities = {name: _oddities(text) for name, text in texts.items()}
    name = min(names, key=lambda name: len(oddities[name]))
    if oddities[name] and not _are_few(oddities[name], texts[name], sample):
        raise InputError(
            f"{blob.name}, line {invalid[0]} is not UTF-8, and its code page is unclear; give "
            f"--encoding{hint(sample)}"
        )
    notes.append(f"line {invalid[0]} is not UTF-8: read as {name} (--encoding changes it)")
    for at in oddities[name][:1]:
        words = texts[name][max(0, at - 12) : at + 12].split("\n")
        shown = next(part for part in words if texts[name][at] in part)
        notes.append(Caution(f"as {name} it holds {shown!r}; if that is wrong, give --encoding"))
    return name


def _oddities(text: str) -> list[int]:
    """The places of the characters that Western European text would hardly have there."""
    places = set()
    for found in _HIGH.finditer(text):
        sign, at = found[0], found.start()
        before, after = text[at - 1 : at], text[at + 1 : at + 2]
        if sign == "\xad" or (sign == "±" and (before + after).isupper()):
            continue  # a soft hyphen, or as in DVD±R
        if sign in _SIGNS:
            odd = before.isalpha() and after.isalpha() and sign not in _INSIDE_WORDS
        elif sign in _BESIDE_NUMBERS:
            odd = before.isalpha() or after.isalpha()
        else:
            odd = not sign.isalpha() or sign in "ƒ\u02c6" or (sign.isupper() and before.islower())
        if odd:
            places.add(at)
    for word in _WORD.finditer(text):
        if len(word[0]) > 2 and not any(letter.isascii() for letter in word[0]):
            places.update(range(*word.span()))
    return sorted(places)


def _are_few(places: list[int], text: str, sample: bytes) -> bool:
    """A tenth of the accents and signs, or one stray character that spells nothing elsewhere."""
    if "\ufffd" in text:
        return False
    for at in places:
        around = sample[max(0, at - 1) : at + 2]
        others = (around.decode(name, "replace") for name in _NEIGHBOURS)
        if any(word.isalpha() and word[1:].islower() for word in others):
            return 50 * len(places) <= len(_HIGH.findall(text))
    alone = all(len(_HIGH.findall(text[max(0, at - 2) : at + 3])) == 1 for at in places)
    stray = alone and len({text[at] for at in places}) == 1
    return stray or 10 * len(places) <= len(_HIGH.findall(text))
