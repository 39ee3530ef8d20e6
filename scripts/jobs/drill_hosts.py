"""The two-host drill's released names. The code is in `drills/`."""

from slsi.scripts.jobs.drills.hosts import Episode, HostsOutcome, run_hosts_drill

__all__ = ["Episode", "HostsOutcome", "run_hosts_drill"]
