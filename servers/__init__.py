"""The servers, their folders and the local cluster."""

from slsi.servers.operating.local import LocalCluster

__all__ = ["LocalCluster"]
