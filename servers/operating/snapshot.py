"""A copy of a database that a server may be writing."""

import sqlite3
from contextlib import closing
from pathlib import Path

from slsi.protocol.errors import ClusterError
from slsi.servers.runtime.database import disk_fault


def snapshot(database: Path, out: Path) -> None:
    """Copy a database as it was at one moment, without holding up its writer."""
    out.touch(mode=0o600)
    try:
        with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(out)) as target:
            source.backup(target)
    except sqlite3.Error as error:
        cause = disk_fault(out.parent) or error
        raise ClusterError(
            f"cannot copy {database} ({cause}); free some disk space, or if the file is damaged, "
            "bring back an earlier backup with `slsi cluster restore`"
        ) from None
