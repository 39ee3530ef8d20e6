"""Advice on the code page of text that is not UTF-8."""

import re

# Each code page, and the span of two-byte codes that holds its everyday characters. Text in one
# often decodes in another, but seldom within this span. The narrowest come first.
_EVERYDAY = {
    "cp949": (b"\xb0\xa1", b"\xc8\xfe"),
    "cp932": (b"\x82\x9f", b"\x98\x72"),
    "gb18030": (b"\xb0\xa1", b"\xd7\xf9"),
    "euc_jp": (b"\xa4\xa1", b"\xcf\xd3"),
    "big5": (b"\xa4\x40", b"\xc6\x7e"),
}
_ALPHABETS = ("cp1251", "koi8_r", "cp1253")
_SHOWN = 5


def hint(sample: bytes) -> str:
    """The likeliest code pages, each with a few words as it reads them: a reader can tell."""
    from charset_normalizer import from_bytes

    sample = sample[: sample.rfind(b"\n", 0, 1 << 16) + 1 or 1 << 16]
    shares = {name: _everyday_share(sample, name) for name in _EVERYDAY}
    names = [name for name in _ALPHABETS if _spells_words(sample, name)]
    names += sorted((n for n in shares if shares[n] >= 0.8), key=lambda name: -shares[name])
    names += [match.encoding for match in from_bytes(sample)][:2]
    names = [*names[: _SHOWN - 1], "cp1252"]  # the commonest, which detectors overlook
    readings: dict[str, str] = {}
    for name in names:
        found = re.search(r"[a-zA-Z]{0,8}[^\x00-\x7f].{0,11}", sample.decode(name, "replace"))
        words = found[0] if found else ""
        if name == "cp1252" or words not in readings:
            readings[words] = name
    shown = [f"{name} for {words!r}" for words, name in readings.items()]
    return f" (perhaps {', or '.join(shown)})"


def _spells_words(sample: bytes, name: str) -> bool:
    """In the wrong code page, words mix cases, and Latin letters with others."""
    words = re.findall(r"[a-zA-Z\x80-\U0010ffff]+", sample.decode(name, "replace"))
    words = [word for word in words if not word.isascii()]
    fit = (
        word.isalpha() and min(word) > "\x7f" and (word.islower() or word.istitle())
        for word in words
    )
    return sum(fit) >= 0.8 * len(words)


def _everyday_share(sample: bytes, name: str) -> float:
    low, high = _EVERYDAY[name]
    try:
        codes = [c.encode(name) for c in sample.decode(name) if c.isalpha() and not c.isascii()]
    except UnicodeError:
        return 0.0
    return sum(len(code) == 2 and low <= code <= high for code in codes) / max(1, len(codes))
