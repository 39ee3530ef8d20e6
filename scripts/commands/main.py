"""The entry point: finds the command, and turns errors into one message and an exit status."""

import atexit
import gc
import importlib
import logging
import os
import signal
import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from slsi.scripts.commands.helping import in_plain_words

COMMANDS = {
    "demo": "Run private search on bundled data, and show what each server saw.",
    "search": "Enrol one file in a throwaway cluster, and query it with another.",
    "link": "Find the rows of two or more files that are the same person, firm or product.",
    "dedupe": "Find the rows of one file that are the same person, firm or product.",
    "cluster": "Make, run and look after a cluster.",
    "serve": "Run one server, on its own host.",
    "enroll": "Add a file's records to a running cluster.",
    "query": "Find the neighbours of a file's records.",
    "delete": "Remove records by id.",
    "inspect": "Show how a file is read.",
    "hash": "Fingerprint a file under a local key, with any family.",
    "plan": "Choose parameters, and predict what they guarantee.",
    "run": "Run a scenario between real processes, and check its outcomes.",
    "audit": "Attack a real run on your data, and report what each party learns.",
    "tune": "Find the least leaky parameters that reach a recall.",
    "reproduce": "Set a paper's table or figure beside ours.",
    "bench": "Measure speed against a peer or a baseline.",
}
"""Each is the attribute `command` of the module of that name: a function or a group."""
_ROOMS = {
    **dict.fromkeys(("plan", "run", "audit", "tune", "reproduce", "bench"), ".measuring"),
    "cluster": "",
    "serve": "",
}
"""Where each module is. The others are in `searching`."""

INTERRUPTED = 130


def build(wanted: str | None) -> typer.Typer:
    """Only the wanted command is imported, which keeps `slsi --help` quick."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_top)
    for name, summary in COMMANDS.items():
        if name != wanted:
            app.command(name, short_help=summary)(lambda: None)
            continue
        room = _ROOMS.get(name, ".searching")
        command = importlib.import_module(f"{__package__}{room}.{name}").command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, help=summary, no_args_is_help=True)
        else:
            app.command(name, help=f"{summary}\n\n{command.__doc__ or ''}")(command)
    return in_plain_words(app)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"slsi {version('slsi')}")
        raise typer.Exit


def _top(
    context: typer.Context,
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Private near-neighbour search between two servers, and a measure of what they learn."""
    from slsi.scripts.commands.output import terminal

    context.with_resource(terminal())


def main() -> None:
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    # gRPC's fork handlers now and then abort a child that only wants to start another program.
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    logging.basicConfig(format="warning: %(message)s")
    for name in ("SIGTERM", "SIGHUP"):  # so that `with` blocks stop their servers
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)
    try:
        _load(next((word for word in sys.argv[1:] if not word.startswith("-")), None))()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except Exception as error:
        sys.exit(_report(error))


def _load(name: str | None) -> Callable[[], object]:
    """The libraries' objects last as long as the process, so no collection need walk them."""
    atexit.register(gc.freeze)
    gc.disable()
    try:
        return build(name)
    finally:
        gc.freeze()
        gc.enable()


def _report(error: Exception) -> int:
    from slsi.protocol.errors import InputError, SlsiError
    from slsi.scripts.commands.output import printable

    if os.environ.get("SLSI_DEBUG"):
        raise error
    if isinstance(error, SlsiError):
        message = str(error)
    elif isinstance(error, OSError):
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    elif isinstance(error, MemoryError):
        message = "out of memory; use fewer records, or smaller ones"
    else:
        message = f"unexpected {type(error).__name__}: {error}; set SLSI_DEBUG=1 to see where"
    print(f"error: {printable(message)}", file=sys.stderr)
    return 2 if isinstance(error, InputError) else 1
