"""What a certificate's role allows, and what a server does with a request that breaks the rules."""

import os
import time

import grpc
import numpy as np
import pytest

from slsi.clients import Client
from slsi.proto.identity import certificates
from slsi.proto.identity.certificates import Credentials
from slsi.proto.identity.profile import PROFILE_FILE, Profile, client_credentials
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.search_pb2_grpc import HelperStub, IndexStub
from slsi.proto.wire.transport import READY, is_healthy, make_server, open_channel
from slsi.protocol import ClusterError
from slsi.protocol.engines.party import Role
from slsi.servers import LocalCluster
from support.clusters import client_channel

DIM = 8
CODES = grpc.StatusCode


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(dim=DIM, bits=64, settings={"share_seconds": 2}) as running:
        yield running


@pytest.fixture
def profile(cluster):
    return Profile.read(cluster.profile / PROFILE_FILE)


@pytest.fixture
def stubs(cluster):
    with (
        client_channel(cluster.profile, "index") as a,
        client_channel(cluster.profile, "helper") as b,
    ):
        yield IndexStub(a), HelperStub(b)


def refusal(call):
    with pytest.raises(grpc.RpcError) as caught:
        call()
    return caught.value.code(), caught.value.details()


def submission(profile, ticket):
    matrix = pb.Matrix(rows=1, data=os.urandom(2 * DIM))
    return pb.Submission(terms=profile.terms.text, ticket=ticket, matrix=matrix)


def deposit(helper, profile):
    ticket = os.urandom(16)
    request = pb.DepositRequest(submission=submission(profile, ticket), purpose=pb.PURPOSE_QUERY)
    helper.Deposit(request, timeout=30)
    return pb.QueryRequest(submission=submission(profile, ticket), top=1)


def test_a_client_cannot_open_the_two_party_stream(stubs):
    code, details = refusal(lambda: list(stubs[1].Pair(iter([pb.Frame()]), timeout=30)))
    assert code == CODES.PERMISSION_DENIED and "role index" in details


def test_the_index_server_cannot_deposit_like_a_client(cluster, profile):
    credentials = cluster.folders[Role.INDEX].credentials(
        "index", profile.helper.authority.encode()
    )
    with open_channel(profile.helper.address, "helper", credentials) as channel:
        assert refusal(lambda: deposit(HelperStub(channel), profile))[0] == CODES.PERMISSION_DENIED


def test_the_helper_accepts_no_certificate_that_the_index_operator_made(cluster, profile):
    key = certificates.new_key()
    made = (
        cluster.folders[Role.INDEX].authority().issue("x", "client", certificates.public_key(key))
    )
    credentials = Credentials(profile.helper.authority.encode(), made, key)
    with open_channel(profile.helper.address, "helper", credentials) as channel:
        assert not is_healthy(channel)


def test_a_caller_without_a_certificate_is_turned_away(profile):
    credentials = Credentials(profile.index.authority.encode(), None, None)
    with open_channel(profile.index.address, "index", credentials) as channel:
        assert not is_healthy(channel)


def test_a_client_certificate_cannot_serve(cluster, profile):
    credentials = client_credentials(cluster.profile, profile, "helper")
    impostor, port = make_server("127.0.0.1:0", credentials)
    impostor.start()
    try:
        with open_channel(f"127.0.0.1:{port}", "helper", credentials) as channel:
            # Had the handshake worked, the answer would be UNIMPLEMENTED.
            assert refusal(lambda: deposit(HelperStub(channel), profile))[0] == CODES.UNAVAILABLE
    finally:
        impostor.stop(0).wait()


def test_no_reply_to_a_client_has_room_for_a_fingerprint():
    def byte_fields(message):
        for field in message.fields:
            if field.type == field.TYPE_BYTES:
                yield field.full_name
            elif field.message_type:
                yield from byte_fields(field.message_type)

    replies = {
        method.name: list(byte_fields(method.output_type))
        for service in pb.DESCRIPTOR.services_by_name.values()
        for method in service.methods
    }
    assert {name for name, fields in replies.items() if fields} == {"Pair", "Query", "ClientsKey"}
    assert replies["ClientsKey"] == ["slsi.v1.KeyPart.part"]  # whose request names no record
    # Only a sealed cluster fills these, and it has no fingerprints.
    sealed = {"SealedAnswers.labels", "SealedAnswers.scores", "QueryReply.label_key"}
    assert {".".join(name.split(".")[-2:]) for name in replies["Query"]} == sealed


def test_standard_health_checks_answer(cluster):
    for server, service in (("index", ""), ("index", READY), ("helper", "")):
        with client_channel(cluster.profile, server) as channel:
            assert is_healthy(channel, service, timeout=30)


def test_a_share_is_used_once(stubs, profile):
    request = deposit(stubs[1], profile)
    assert len(stubs[0].Query(request, timeout=30).results) == 1
    assert "holds no share" in refusal(lambda: stubs[0].Query(request, timeout=30))[1]


def test_a_share_whose_other_half_never_comes_expires(stubs, profile):
    request = deposit(stubs[1], profile)
    time.sleep(2.1)
    assert "holds no share" in refusal(lambda: stubs[0].Query(request, timeout=30))[1]


def test_another_client_cannot_claim_a_share(cluster, stubs, profile):
    with client_channel(cluster.add_client("thief"), "index") as channel:
        request = deposit(stubs[1], profile)
        assert "holds no share" in refusal(lambda: IndexStub(channel).Query(request, timeout=30))[1]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda s: setattr(s.matrix, "data", b"short"),
        lambda s: setattr(s.matrix, "rows", 0),
        lambda s: setattr(s.matrix, "rows", 1 << 31),
        lambda s: setattr(s, "ticket", b""),
        lambda s: setattr(s, "terms", "[1"),
        lambda s: setattr(s, "terms", '{"parameters": 3}'),
    ],
)
def test_a_malformed_request_ends_only_itself(stubs, profile, spoil):
    request = deposit(stubs[1], profile)
    spoilt = pb.QueryRequest.FromString(request.SerializeToString())
    spoil(spoilt.submission)
    assert refusal(lambda: stubs[0].Query(spoilt, timeout=30))[0] == CODES.INVALID_ARGUMENT
    assert len(stubs[0].Query(request, timeout=30).results) == 1


def test_a_profile_with_other_parameters_is_told_which(cluster):
    folder = cluster.add_client("stale")
    profile = Profile.read(folder / PROFILE_FILE)
    terms = profile.terms.replace(parameters=profile.terms.parameters.replace(threshold=0.5))
    profile.replace(terms=terms).write(folder / PROFILE_FILE)
    with Client(folder) as client, pytest.raises(ClusterError, match=r"threshold: 0.9 against 0.5"):
        client.query(np.ones((1, DIM)))


def test_a_proxy_in_the_environment_does_not_capture_calls(cluster, monkeypatch):
    """The proxy named is the helper, which would refuse to be one."""
    address = cluster.status().servers["helper"].address
    for name in ("no_proxy", "no_grpc_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("grpc_proxy", f"http://{address}")
    with Client(cluster.profile) as client:
        assert client.count() == 0
