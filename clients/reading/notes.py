"""What the reader says of a file. A note tells what it decided; a caution, what that may cost."""

from collections.abc import Iterable, Sequence

from slsi.clients.reading.names import listing

_LEFT_OUT = "left out"
_MOST_NAMED = 64


class Caution(str):
    """A note that jobs give as a warning."""

    __slots__ = ()


def is_caution(note: str) -> bool:
    return isinstance(note, Caution) or note.startswith(_LEFT_OUT)


def left_out(why: str, columns: Sequence[str], places: Iterable[int]) -> list[str]:
    """The caution for columns that are not used, though nobody asked for that; if there are any."""
    names = [columns[place] for place in sorted(places)]
    return [Caution(f"{_LEFT_OUT}, {why}: {listing(names, _MOST_NAMED)}")] if names else []
