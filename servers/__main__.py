"""The process that a launcher starts: `python -m slsi.servers FOLDER [--tethered]`."""

import logging
import sys
from pathlib import Path

from slsi.protocol.errors import SlsiError
from slsi.servers.serve import serve

if __name__ == "__main__":
    try:
        serve(Path(sys.argv[1]), tethered="--tethered" in sys.argv[2:])
    except SlsiError as error:
        logging.getLogger("slsi").error("cannot serve", extra={"fields": {"reason": str(error)}})
        sys.exit(1)
