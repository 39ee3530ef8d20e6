"""The servers, their folders and the local cluster."""

from slsi.servers.local import LocalCluster

__all__ = ["LocalCluster"]
