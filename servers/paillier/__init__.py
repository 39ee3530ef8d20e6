"""The server of the Paillier search."""

from slsi.servers.paillier.server import LocalPaillierServer

__all__ = ["LocalPaillierServer"]
