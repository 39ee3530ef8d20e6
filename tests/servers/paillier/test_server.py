from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from slsi.clients.paillier import PaillierClient
from slsi.proto.identity.certificates import OPERATOR
from slsi.proto.v1.paillier_pb2_grpc import PaillierSearchStub
from slsi.proto.v1.search_pb2 import Frame
from slsi.proto.wire.transport import explain, open_channel
from slsi.protocol.errors import InputError, ProtocolError, RefusedError
from slsi.protocol.primitives.arrays import hamming
from slsi.servers.paillier.server import MOST_SEARCHES, LocalPaillierServer
from support.paillier import short_key, terms_for

RECORDS = 20 * np.random.default_rng(0).normal(size=(40, 5))
TERMS = terms_for(RECORDS, bits=256, most_matches=2)


@pytest.fixture(scope="module")
def server():
    with LocalPaillierServer(TERMS, RECORDS, insecure=True, record=True) as started:
        yield started


def client_of(server, *role):
    credentials = server.credentials("client", *role)
    return PaillierClient(server.address, credentials, key_bits=256, insecure=True)


def test_a_search_between_processes(server):
    with client_of(server) as client:
        found = client.search(RECORDS[7])
    assert client.terms == TERMS
    assert found.rows[0] == 7 and (found.records[0] == RECORDS[7]).all()
    assert (found.distances == hamming(*server.clear_hashes(RECORDS[7]))).all()
    assert {*found.cpu_seconds, *server.last_query().cpu_seconds} == set(range(1, 8))
    assert ("client", "server", "hash", 256 * 64) in client.cost.flows()


def test_clients_at_once_and_clients_that_hang_up(server):
    def nearest(row):
        with client_of(server) as client:
            client.project(RECORDS[row])
            return client.search(RECORDS[row]).rows[0]

    rows = list(range(MOST_SEARCHES + 1))
    with ThreadPoolExecutor(len(rows)) as pool:
        assert list(pool.map(nearest, rows)) == rows


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        ([b""], "key is refused"),
        ([short_key().proven, bytes(64)], "no ciphertext"),
    ],
    ids=["key", "ciphertext"],
)
def test_a_bad_frame_gets_a_clear_error(server, frames, message):
    with open_channel(server.address, server.name, server.credentials("client")) as channel:
        call = PaillierSearchStub(channel).Search((Frame(data=f) for f in frames), timeout=30)
        with pytest.raises(grpc.RpcError) as caught:
            list(call)
    error = explain(caught.value, "the server")
    assert isinstance(error, ProtocolError) and message in str(error)


def first_release_client(server):
    """It sends a bare modulus, as today's does to a server that cannot read a proof."""
    client = client_of(server)
    client._prove = False
    return client


def test_a_key_without_a_proof_is_admitted_with_a_warning(server):
    def warnings():
        return (server.folder / "server.log").read_text().count("key with no proof")

    with client_of(server) as client:
        client.search(RECORDS[7])
    assert warnings() == 0
    with first_release_client(server) as client:
        assert client.search(RECORDS[7]).rows[0] == 7
    assert warnings() == 1


def test_a_strict_server_refuses_a_key_without_a_proof():
    with (
        LocalPaillierServer(TERMS, RECORDS, insecure=True, unproven_keys=False) as strict,
        first_release_client(strict) as client,
        pytest.raises(ProtocolError, match="no proof"),
    ):
        client.search(RECORDS[7])


def test_only_a_client_may_call(server):
    with pytest.raises(RefusedError, match="role client"):
        client_of(server, OPERATOR)


def test_nothing_is_sent_for_an_unfit_query(server):
    with client_of(server) as client, pytest.raises(InputError, match="steps or more"):
        client.search([1e9] * 5)
    assert client.cost.flows() == []


def test_by_default_a_server_refuses_a_short_key():
    with (
        LocalPaillierServer(TERMS, RECORDS) as strict,
        client_of(strict) as client,
        pytest.raises(ProtocolError, match="256 bits is too short"),
    ):
        client.search(RECORDS[0])
