"""How a job tells of its progress and its doubts, without knowing who listens.

A job takes a `progress` function and runs inside `watched`. The code below it then only names its
stages. Warnings and remarks go to the logger `slsi`, unless a command has taken them for the
terminal.
"""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

Progress = Callable[[str, int, int | None], object]
"""Called with a stage's name, the amount done, and the total if that is known.

A stage starts with 0 done. Its last call has the amount done as the total.
"""


@dataclass(frozen=True)
class _Watcher:
    progress: Progress = lambda *_: None
    warn: Callable[[str], object] = logging.getLogger("slsi").warning
    remark: Callable[[str], object] = logging.getLogger("slsi").info


_watcher = ContextVar("watcher", default=_Watcher())  # noqa: B039 (it is frozen)


@contextmanager
def watched(
    progress: Progress | None = None,
    warn: Callable[[str], object] | None = None,
    remark: Callable[[str], object] | None = None,
) -> Iterator[list[str]]:
    """Gives the warnings of the block, each once. What is left out stays as it was outside."""
    outer = _watcher.get()
    warnings: list[str] = []

    def note(text: str) -> None:
        if text not in warnings:
            warnings.append(text)
            (warn or outer.warn)(text)

    token = _watcher.set(_Watcher(progress or outer.progress, note, remark or outer.remark))
    try:
        yield warnings
    finally:
        _watcher.reset(token)


def warn(text: str) -> None:
    _watcher.get().warn(text)


def remark(text: str) -> None:
    """Something to know that is no cause for doubt."""
    _watcher.get().remark(text)


@contextmanager
def stage(what: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Call the result, from any thread, with each amount done."""
    tell, lock, done = _watcher.get().progress, threading.Lock(), 0

    def advance(amount: int) -> None:
        nonlocal done
        with lock:
            done += amount
            tell(what, done, total)

    advance(0)
    yield advance
    if done != total:
        tell(what, done, done)
