"""The client library and the file readers."""

from slsi.clients.client import Client
from slsi.clients.fingerprints import read_fingerprints
from slsi.clients.reading import DataOptions, open_data

__all__ = ["Client", "DataOptions", "open_data", "read_fingerprints"]
