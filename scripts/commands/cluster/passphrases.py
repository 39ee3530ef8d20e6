"""Getting a backup's passphrase. It is never an argument, which other users could read."""

import getpass
import sys
from pathlib import Path
from typing import Annotated

import typer

from slsi.protocol.errors import InputError

_MOST_BYTES = 4096

PassphraseFile = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Holds the backup's passphrase, on one line. May be a pipe."),
]


def read_passphrase(file: Path) -> str:
    """No error names the file, in case the passphrase itself was given in its place."""
    try:
        with file.open("rb") as stream:
            raw = stream.read(_MOST_BYTES + 1)
        text = raw.decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"cannot read the passphrase file: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError("the passphrase file is not UTF-8 text; save it as that") from None
    if len(raw) > _MOST_BYTES or "\n" in text:
        raise InputError(f"the passphrase file must hold one line, of up to {_MOST_BYTES:,} bytes")
    return text


def ask_passphrase(twice: bool) -> str:
    if not sys.stdin.isatty():
        raise InputError("there is no terminal to ask for the passphrase; give --passphrase-file")
    try:
        passphrase = getpass.getpass("Passphrase: ")
        if twice and getpass.getpass("Again: ") != passphrase:
            raise InputError("the two passphrases differ; try again")
    except EOFError:
        raise InputError("no passphrase was typed; try again") from None
    return passphrase
