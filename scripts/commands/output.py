"""The terminal. Results go to standard output; progress and warnings to standard error."""

import json
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table

from slsi.scripts.commands.bars import Bars
from slsi.scripts.common.watching import watched

# Markup and emoji codes are off, so that users' text stays text.
console = Console(markup=False, emoji=False, highlight=False)


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that it cannot steer the terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def say(text: str = "", style: str | None = None) -> None:
    console.print(printable(text), style=style, soft_wrap=not console.is_terminal)


def _print_remark(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _print_warning(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False), flush=True)


def print_table(title: str, headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A header that starts with ">" marks a column of numbers. No headers: a list of facts."""
    say()
    say(title, "bold")
    columns = (
        Column(name.lstrip(">"), justify="right" if name[:1] == ">" else "left", overflow="fold")
        for name in headers or ("", "")
    )
    table = Table(
        *columns,
        box=box.SIMPLE_HEAD,
        show_edge=False,
        show_header=bool(headers),
        collapse_padding=True,
        pad_edge=False,
    )
    for row in rows:
        table.add_row(*map(printable, row))
    console.print(table)


@contextmanager
def terminal() -> Iterator[None]:
    """Show the progress and the warnings of whatever runs in the block."""
    with closing(Bars()) as bars, watched(bars, _print_warning, _print_remark):
        yield


def size(count: float) -> str:
    """Bytes in powers of 1,000."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6), ("KB", 1e3)):
        if count >= scale:
            return f"{count / scale:.1f} {unit}"
    return f"{count:.0f} B"


def print_cost(cost: dict[str, Any]) -> None:
    """From what `Cost.as_json` gives."""
    title = f"Cost of {cost['records']:,} records" if cost["records"] else "Cost"
    facts = [f"{cost['seconds']:.2f} s"]
    if cost["rounds"]:
        facts.append(f"{cost['rounds']:,} rounds")
    if cost["bytes_per_record"]:
        facts.append(f"{size(cost['bytes_per_record'])} a record between the servers")
    print_table(
        f"{title}: {', '.join(facts)}",
        ["from", "to", "phase", ">bytes"],
        [
            (*ends.split("->"), phase, size(count))
            for ends, phases in cost["bytes"].items()
            for phase, count in phases.items()
            if count
        ],
    )
