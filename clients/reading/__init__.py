"""The one reader of users' data, in files or in memory. See docs/data.md."""

from slsi.clients.reading.dataset import Batch, Dataset
from slsi.clients.reading.formats.memory import Data
from slsi.clients.reading.opening import open_data
from slsi.clients.reading.options import DataOptions
from slsi.clients.reading.schema import Schema

__all__ = ["Batch", "Data", "DataOptions", "Dataset", "Schema", "open_data"]
