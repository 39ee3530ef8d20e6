"""Tries to log in with an attempt that it overheard. It has no key and no reading."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from slsi.clients.authentication import Terminal
from slsi.protocol.authentication.logins import Attempt
from slsi.protocol.errors import RefusedError


def replay(terminal: Terminal, overheard: Attempt) -> list[int]:
    """The users whom the server took it for, in the first form that got in."""
    for attempt in _forms(terminal, overheard):
        with suppress(RefusedError):
            if users := terminal.send(attempt):
                return users
    return []


def _forms(terminal: Terminal, overheard: Attempt) -> Iterator[Attempt]:
    yield overheard
    if not terminal.scheme.published:
        yield replace(overheard, challenge=terminal.challenge())
        yield replace(overheard, challenge=terminal.challenge(), proof=b"")
        yield Attempt(overheard.code, overheard.claim)  # as if the server ran the published form
