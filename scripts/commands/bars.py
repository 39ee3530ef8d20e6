"""Progress on standard error: bars on a terminal, and a line a minute in a pipe."""

import time
from datetime import timedelta

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)

_LINE_SECONDS = 60


class Bars:
    """A job's `progress`. It shows the stages that have begun and not ended."""

    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, emoji=False, highlight=False)
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(),
            console=self._console,
            transient=True,
            redirect_stdout=False,
            speed_estimate_period=600,
        )
        self._stages: dict[str, tuple[TaskID, float]] = {}
        self._last_line = time.monotonic()

    def __call__(self, what: str, done: int, total: int | None) -> None:
        if what not in self._stages:
            self._stages[what] = self._bars.add_task(what, total=total), time.monotonic()
            if self._console.is_terminal:
                self._bars.start()
        task, began = self._stages[what]
        self._bars.update(task, completed=done)
        if done == total:
            self._bars.remove_task(task)
            del self._stages[what]
            if not self._stages:
                self.close()
        elif done and total and not self._console.is_terminal:
            self._line(what, done, total, began)

    def close(self) -> None:
        if self._console.is_terminal:
            self._bars.stop()

    def _line(self, what: str, done: int, total: int, began: float) -> None:
        if (now := time.monotonic()) - max(began, self._last_line) >= _LINE_SECONDS:
            self._last_line = now
            left = timedelta(seconds=round((now - began) * (total - done) / done))
            self._console.print(f"{what}: {done:,} of {total:,}, about {left} left")
