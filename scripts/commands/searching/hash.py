from pathlib import Path
from typing import Annotated, Any

import typer

from slsi.clients.reading import DataOptions
from slsi.scripts.commands.options import Json, data_options, hash_options, keywords
from slsi.scripts.commands.output import print_json, say
from slsi.scripts.jobs.hashing import hash_file


@data_options
@hash_options
def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The records.")],
    *,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The .npz archive to write.")],
    key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="The key file: used if it exists, else made. Default: OUT with .key added.",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(help="Derive a new key from this number: for experiments only.")
    ] = None,
    as_json: Json = False,
    hashing: dict[str, Any],
    reading: DataOptions,
) -> None:
    """Files hashed with one key file can be compared: it also holds the options and the schema."""
    result = hash_file(file, out, key, seed, **hashing, **keywords(reading))
    if as_json:
        print_json(result.as_json())
    else:
        family, bits = result.parameters["family"], result.parameters["bits"]
        say(f"Wrote {result.rows:,} {family} fingerprints of {bits} bits to {out}.")
        say(f"Their key is in {result.key}; pass it as --key to hash other files alike.")
