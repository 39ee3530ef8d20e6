"""Search for the fingerprints within a Hamming radius, by exact scan or by LSH tables."""

from slsi.servers.index.neighbours.index import NeighbourIndex
from slsi.servers.index.neighbours.ranking import Match

__all__ = ["Match", "NeighbourIndex"]
