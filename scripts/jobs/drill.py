"""The kill drill's released names. The code is in `drills/`."""

from slsi.scripts.jobs.drills.kills import (
    Batch,
    Outcome,
    Worker,
    check_stopped,
    check_store,
    run_drill,
)

__all__ = ["Batch", "Outcome", "Worker", "check_stopped", "check_store", "run_drill"]
