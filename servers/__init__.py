"""The servers, their folders and the local cluster.

`LocalCluster` loads on first use, so that a server's own process does not pay for it.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from slsi.servers.operating.local import LocalCluster

__all__ = ["LocalCluster"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from slsi.servers.operating.local import LocalCluster

    return LocalCluster


def __dir__() -> list[str]:
    return [*__all__, *globals()]
