"""Progress on standard error: bars on a terminal, and an occasional line in a pipe."""

import time
from datetime import timedelta

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
)

_FIRST_LINE_SECONDS = 10
_LINE_SECONDS = 60
_FIRST_STEP, _SLOW_START_SECONDS = 0.02, 3


class Bars:
    """A job's `progress`. It shows the stages that have begun and not ended."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TextColumn("{task.fields[left]}", markup=False),
            console=self._console,
            transient=True,
            redirect_stdout=False,
        )
        self._stages: dict[str, tuple[TaskID, float]] = {}
        self._next_line = 0.0

    def __call__(self, what: str, done: int, total: int | None) -> None:
        if what not in self._stages:
            self._stages[what] = self._bars.add_task(what, total=total, left=""), time.monotonic()
            if self._console.is_terminal:
                self._bars.start()
        task, began = self._stages[what]
        first = not next(own.completed for own in self._bars.tasks if own.id == task)
        if (
            first
            and total
            and 0 < done < total * _FIRST_STEP
            and time.monotonic() > began + _SLOW_START_SECONDS
        ):
            began = time.monotonic()  # what came before, such as encoding a file, will not recur
            self._stages[what] = task, began
        left = _left(time.monotonic() - began, done, total) if done and total else ""
        self._bars.update(task, completed=done, left=left)
        if done == total:
            self._bars.remove_task(task)
            del self._stages[what]
            if not self._stages:
                self.close()
        elif done and total and not self._console.is_terminal:
            self._line(f"{what}: {done:,} of {total:,}, {left}", began)

    def close(self) -> None:
        if self._console.is_terminal:
            self._bars.stop()

    def _line(self, text: str, began: float) -> None:
        if (now := time.monotonic()) >= max(began + _FIRST_LINE_SECONDS, self._next_line):
            self._next_line = now + _LINE_SECONDS
            self._console.print(text, soft_wrap=True)


def _left(elapsed: float, done: int, total: int) -> str:
    """From the stage's start. Batches end in bursts, so the time between two says little."""
    return f"about {timedelta(seconds=round(elapsed * max(0, total - done) / done))} left"
