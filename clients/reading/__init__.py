"""The one reader of users' files. See docs/data.md."""

from slsi.clients.reading.dataset import Batch, Dataset
from slsi.clients.reading.opening import open_data
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema

__all__ = ["Batch", "DataOptions", "Dataset", "Schema", "open_data"]
