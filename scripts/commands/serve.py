from pathlib import Path
from typing import Annotated

import typer

from slsi.servers.serve import serve


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="SERVER_DIR", help="A cluster's index or helper folder.")
    ],
) -> None:
    """It runs until Ctrl-C or SIGTERM, and logs JSON lines to standard error."""
    serve(folder)
