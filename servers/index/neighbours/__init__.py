"""Search for the fingerprints within a Hamming radius, by exact scan or by LSH tables."""

from slsi.servers.neighbours.index import NeighbourIndex
from slsi.servers.neighbours.ranking import Match

__all__ = ["Match", "NeighbourIndex"]
