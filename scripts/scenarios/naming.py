"""Errors that say where in a scenario a bad value is, and what may have been meant."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from slsi.protocol.errors import InputError


@contextmanager
def at(place: str) -> Iterator[None]:
    """Says where in the file a bad value is."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def choose(name: object, known: Collection[str], what: str) -> str:
    if isinstance(name, str) and name in known:
        return name
    close = difflib.get_close_matches(str(name), known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"known: {', '.join(map(repr, known))}"
    raise InputError(f"unknown {what} {name!r} ({hint})")
