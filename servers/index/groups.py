"""Neighbour sets and clusters of fingerprints: for the index server, and the star's researcher."""

from collections.abc import Iterator, Sequence

import numpy as np

from slsi.proto import limits
from slsi.proto.v1 import search_pb2 as pb
from slsi.protocol.parameters import Parameters
from slsi.protocol.primitives.arrays import Codes
from slsi.protocol.star.clustering import Numbers, blocks, cluster
from slsi.servers.index.neighbours import NeighbourIndex


def groups(
    ids: Sequence[str], codes: Codes, parameters: Parameters, request: pb.ClusterRequest
) -> Iterator[pb.Groups]:
    """The radius is the median distance of a pair at the threshold.

    A search's radius is wider, to miss few neighbours. Here that would chain clusters together.
    """
    family = parameters.family
    radius = int(np.searchsorted(family.distance_cdf(parameters.threshold), 0.5))
    index = NeighbourIndex(family.bits, radius, parameters.agreement, parameters.stage_recall)
    index.add([str(row) for row in range(len(ids))], codes)

    def neighbours(block: range) -> list[Numbers]:
        found = (
            np.array([m.id for m in matches], np.int64) for matches in index.search(codes[block])
        )
        return [rows[rows != row] for row, rows in zip(block, found, strict=True)]

    labels = cluster(len(ids), neighbours, request.min_neighbours)
    message, size = pb.Groups(), 0
    for block in blocks(len(ids)):
        sets = (
            neighbours(block) if request.with_neighbours else [np.empty(0, np.int64)] * len(block)
        )
        for row, found in zip(block, sets, strict=True):
            near = [ids[other] for other in found[: limits.RESULTS // 2]]
            message.members.add(id=ids[row], cluster=ids[labels[row]], neighbours=near)
            size += 2 + len(near)
            if size >= limits.RESULTS // 2:
                yield message
                message, size = pb.Groups(), 0
    yield message
