"""The process that a launcher starts: `python -m slsi.servers FOLDER [--tethered]`."""

import gc
import logging
import os
import sys
from pathlib import Path


def main() -> None:
    gc.disable()  # loading the libraries makes no garbage; `serve` turns it on again
    from slsi.protocol.errors import SlsiError
    from slsi.servers.serve import serve

    try:
        serve(Path(sys.argv[1]), tethered="--tethered" in sys.argv[2:])
    except SlsiError as error:
        logging.getLogger("slsi").error("cannot serve", extra={"fields": {"reason": str(error)}})
        sys.exit(1)
    logging.shutdown()
    os._exit(0)  # the stores are closed, and unloading the libraries would only take time


if __name__ == "__main__":
    main()
