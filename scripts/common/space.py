"""Whether a throwaway cluster's files will fit, asked before any work starts."""

import math
import shutil
import tempfile

from slsi.protocol.errors import ClusterError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.planning import hashing, sealed, slots
from slsi.protocol.planning.tables import MEMORY_CAP
from slsi.protocol.tables.placement import USUAL_MOST_TABLES
from slsi.protocol.tables.slots import LABEL_STEP
from slsi.scripts.common.watching import warn
from slsi.servers.tables.store import SPARE_BYTES

_MARGIN = 1.25
_ID_BYTES = 200
"""The plans count on short ids. One of 64 characters lies in a row and in its indexes."""
_FIXED_BYTES = 24 << 20
"""SQLite's logs, keys, and the servers' own logs."""


def temporary_bytes(
    parameters: Parameters, rows: int, id_bytes: int = LABEL_STEP
) -> tuple[int, int]:
    """What both servers' folders take, erring on the high side: with the fewest tables that the
    data may ask for, and with the most. Every slot of a table has room for the longest id.
    """
    family, fixed = parameters.family, rows * _ID_BYTES + _FIXED_BYTES
    if isinstance(family, TablesFamily):
        wider = slots.layout_of(family, id_bytes).label_bytes - LABEL_STEP
        fewest, most = (
            sum(slots.job(family, rows, 0, tables=count).disk.values())
            + wider * math.prod(slots.dimensions(family, rows, count))
            for count in (None, family.table_count or USUAL_MOST_TABLES)
        )
        return fewest + fixed + SPARE_BYTES, most + fixed + SPARE_BYTES
    if isinstance(family, SealedFamily):
        job = sealed.job(family, rows, 0, 1)
    else:
        job = hashing.job(parameters, rows, 0, MEMORY_CAP)
    needed = round(_MARGIN * sum(job.disk.values())) + fixed
    return needed, needed


def check_temporary_space(parameters: Parameters, rows: int, id_bytes: int = LABEL_STEP) -> None:
    """An error if they cannot fit, and a warning if that depends on the data."""
    least, most = temporary_bytes(parameters, rows, id_bytes)
    folder = tempfile.gettempdir()
    if most <= (free := shutil.disk_usage(folder).free):
        return
    sizes = " to ".join(dict.fromkeys(f"{size / 1e6:,.0f}" for size in (least, most)))
    message = (
        f"the two servers need about {sizes} MB of temporary space for {rows:,} records, and "
        f"{folder} has {free / 1e6:,.0f} MB free; free some, or set TMPDIR to a folder on a larger "
        "disk"
    )
    if least > free:
        raise ClusterError(message)
    warn(message)
