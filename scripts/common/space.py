"""Whether a throwaway cluster's files will fit, asked before any work starts."""

import shutil
import tempfile

from slsi.protocol.errors import ClusterError
from slsi.protocol.families.sealed import SealedFamily
from slsi.protocol.families.tables import TablesFamily
from slsi.protocol.parameters import Parameters
from slsi.protocol.planning import hashing, sealed, slots
from slsi.protocol.planning.tables import MEMORY_CAP
from slsi.servers.tables.store import SPARE_BYTES


def check_temporary_space(parameters: Parameters, rows: int) -> None:
    family, spare = parameters.family, 0
    if isinstance(family, TablesFamily):
        job, spare = slots.job(family, rows, 0), SPARE_BYTES
    elif isinstance(family, SealedFamily):
        job = sealed.job(family, rows, 0, 1)
    else:
        job = hashing.job(parameters, rows, 0, MEMORY_CAP)
    folder, needed = tempfile.gettempdir(), sum(job.disk.values()) + spare
    if needed > (free := shutil.disk_usage(folder).free):
        raise ClusterError(
            f"the two servers need about {needed / 1e6:,.0f} MB of temporary space for {rows:,} "
            f"records, and {folder} has {free / 1e6:,.0f} MB free; free some, or set TMPDIR to a "
            "folder on a larger disk"
        )
