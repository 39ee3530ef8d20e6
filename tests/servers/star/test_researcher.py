import grpc
import pytest

from slsi.proto.v1 import search_pb2, star_pb2
from slsi.proto.v1.star_pb2_grpc import ResearcherStub
from slsi.proto.wire.transport import open_channel
from slsi.protocol import Parameters
from slsi.servers.party import LocalParty


def test_a_host_reads_no_hash_and_speaks_only_for_its_own_parties():
    parameters = Parameters.choose("universal", dim=2, radius=1, bits=64).model_dump(mode="json")
    options = {"parameters": parameters, "hosts": {"a": [0, 1], "b": [1, 2]}}

    def entries(kind, first, width):
        return star_pb2.Entries(
            kind=kind, first=first, rows=search_pb2.Matrix(rows=1, data=bytes(width))
        )

    with (
        LocalParty("slsi.servers.star.researcher", "researcher", options) as party,
        open_channel(party.address, party.name, party.credentials("b")) as channel,
    ):
        stub = ResearcherStub(channel)
        stub.Put(entries(star_pb2.KIND_HASH, 1, 8), timeout=10)
        for call, request, reason in [
            (stub.Get, star_pb2.Span(kind=star_pb2.KIND_HASH, first=1, count=1), "may not read"),
            (stub.Put, entries(star_pb2.KIND_HASH, 0, 8), "own parties"),
            (stub.Put, entries(star_pb2.KIND_SEALED_KEY, 1, 72), "own parties"),
            (stub.Put, entries(star_pb2.KIND_HASH, 1, 7), "take 8 bytes"),
            (stub.Put, entries(star_pb2.KIND_HASH, 2, 8), "of the parties"),
        ]:
            with pytest.raises(grpc.RpcError, match=reason):
                call(request, timeout=10)
        with pytest.raises(grpc.RpcError, match="role operator"):
            list(stub.Cluster(search_pb2.ClusterRequest(), timeout=10))
