"""Private near-neighbour search between two servers, and a measure of what they learn.

The jobs load on first use, so that a server or `slsi --help` does not pay for them.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from slsi.protocol.errors import InputError as InputError
    from slsi.protocol.errors import SlsiError as SlsiError
    from slsi.scripts.jobs.audit.job import audit as audit
    from slsi.scripts.jobs.linkage.job import dedupe as dedupe
    from slsi.scripts.jobs.linkage.job import link as link
    from slsi.scripts.jobs.search import search as search
    from slsi.scripts.jobs.tune import tune as tune

_HOMES = {
    "search": "slsi.scripts.jobs.search",
    "link": "slsi.scripts.jobs.linkage.job",
    "dedupe": "slsi.scripts.jobs.linkage.job",
    "audit": "slsi.scripts.jobs.audit.job",
    "tune": "slsi.scripts.jobs.tune",
    "InputError": "slsi.protocol.errors",
    "SlsiError": "slsi.protocol.errors",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'slsi' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*_HOMES, *globals()]
