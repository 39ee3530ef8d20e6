"""The client library and the file readers."""

from slsi.clients.client import Client

__all__ = ["Client"]
