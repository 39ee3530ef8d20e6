"""Past a limit, or with a broken message, one request ends and the server goes on."""

import os
import threading
from contextlib import closing, contextmanager

import grpc
import numpy as np
import pytest
from hypothesis import given

from slsi.clients import Client
from slsi.proto import limits
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.v1.search_pb2_grpc import HelperStub
from slsi.proto.wire.stream import StreamChannel
from slsi.proto.wire.transport import explain, open_channel
from slsi.protocol import InputError, Parameters, SlsiError, UnavailableError
from slsi.protocol.engines.party import Role
from slsi.protocol.errors import ProtocolError
from slsi.protocol.link import FRAME_BYTES, Link
from slsi.servers.helper import pending
from slsi.servers.operating.provision import add_client, init_cluster
from slsi.servers.runtime.folder import ServerFolder
from slsi.servers.runtime.rate import RateLimit
from slsi.servers.runtime.session import Session
from support.clusters import client_channel
from support.fuzzing import examples, spoilt_bytes
from support.operators import ITSELF, PARAMETERS, RECORDS, enroll, query, running

WIDTH = PARAMETERS.family.record_bytes


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    path = tmp_path_factory.mktemp("served")
    init_cluster(path, PARAMETERS)
    add_client(path, "other", path / "other")
    with running(path) as services:
        enroll(path)
        yield path, services


@pytest.fixture
def path(served, caplog):
    """After each test, the servers still work, and met nothing that they had not foreseen."""
    yield served[0]
    assert [found[0] for found in query(served[0])] == [name for (name,) in ITSELF]
    assert "internal error" not in [record.msg for record in caplog.get_records("call")]


@contextmanager
def raw(path, method):
    """A function that sends bytes as they are, and returns the error that a client would raise."""
    with client_channel(path / "other", method.partition("/")[0].lower()) as channel:

        def send(data):
            try:
                channel.unary_unary(f"/slsi.v1.{method}")(data, timeout=60)
            except grpc.RpcError as error:
                return explain(error, "the server")
            return None

        yield send


def submission(path, rows=1, **changes):
    fields = {
        "terms": ServerFolder(path / "index").settings().terms.text,
        "ticket": os.urandom(limits.TICKET_BYTES),
        "matrix": pb.Matrix(rows=rows, data=bytes(rows * WIDTH)),
    }
    return pb.Submission(**{**fields, **changes})


def deposit(path, **changes):
    return pb.DepositRequest(submission=submission(path, **changes), purpose=pb.PURPOSE_QUERY)


@pytest.mark.parametrize(
    ("method", "make", "message"),
    [
        ("Helper/Deposit", lambda p: deposit(p, rows=limits.ROWS + 1), "holds 1 to"),
        ("Helper/Deposit", lambda p: deposit(p, ticket=bytes(limits.REQUEST_BYTES)), "size limit"),
        ("Helper/Deposit", lambda p: deposit(p, terms="[" * (1 << 20)), "over 16384 bytes"),
        ("Helper/Deposit", lambda p: deposit(p, terms="[" * 10_000), "cannot read"),
        ("Index/Delete", lambda _: pb.Ids(ids=["a"] * (limits.ROWS + 1)), "at most 2048 ids"),
        ("Index/Delete", lambda _: pb.Ids(ids=["a" * 257]), "1 to 256 bytes"),
        (
            "Index/Query",
            lambda p: pb.QueryRequest(submission=submission(p), top=1 << 31),
            "results",
        ),
    ],
)
def test_a_request_past_a_limit_is_told_the_limit(path, method, make, message):
    with raw(path, method) as send:
        error = send(make(path).SerializeToString())
    assert isinstance(error, InputError) and message in str(error)


def test_too_many_dimensions_are_refused_before_a_cluster_is_made():
    with pytest.raises(InputError, match="4096"):
        Parameters.choose(dim=4097)


@pytest.mark.parametrize(
    ("method", "make"),
    [
        ("Helper/Deposit", deposit),
        ("Helper/CheckBudget", lambda _: pb.Spending(purpose=1, records=5)),
        ("Index/Enroll", lambda p: pb.EnrollRequest(submission=submission(p), ids=["x"])),
        ("Index/Query", lambda p: pb.QueryRequest(submission=submission(p), top=3)),
        ("Index/Delete", lambda _: pb.Ids(ids=["x", "y"])),
    ],
)
def test_a_spoilt_request_ends_only_itself(path, method, make):
    errors = []
    with raw(path, method) as send:

        @examples(30)
        @given(spoilt_bytes(make(path).SerializeToString()))
        def spoil(data):
            errors.append(send(data))

        spoil()
    assert any(isinstance(error, ProtocolError) for error in errors)
    assert not [e for e in errors if type(e) is SlsiError or "a call to" in str(e)]


def test_the_second_half_of_a_request_before_the_first_is_sent_again(path):
    first = deposit(path)
    second = pb.QueryRequest(submission=first.submission, top=1).SerializeToString()
    with raw(path, "Index/Query") as ask, raw(path, "Helper/Deposit") as leave:
        assert isinstance(ask(second), UnavailableError)
        assert leave(first.SerializeToString()) is None and ask(second) is None


class Spoiling:
    """A channel on which the frame with this number is replaced by `change(frame)`, a list."""

    def __init__(self, channel, number, change):
        self.receive, self._channel, self._left, self._change = (
            channel.receive,
            channel,
            number,
            change,
        )

    def send(self, frame):
        for each in self._change(frame) if self._left == 0 else [frame]:
            self._channel.send(each)
        self._left -= 1


# The index server sends its hello, then its one point, its trees, and 128 more points.
FRAMES = {
    "malformed hello": (0, lambda frame: [b"\xff" + frame], "malformed Hello"),
    "point before hello": (0, lambda frame: [b"\x58" + b"\x66" * 31, frame], "malformed Hello"),
    "hello twice": (0, lambda frame: [frame, frame], "bytes in the setup phase"),
    "truncated point": (1, lambda frame: [frame[:-1]], "31 bytes in the setup phase"),
    "identity point": (1, lambda _: [(1).to_bytes(32, "little")], "prime-order group"),
    "off the curve": (3, lambda f: [f[:-32] + (2).to_bytes(32, "little")], "prime-order group"),
    "oversized": (1, lambda _: [bytes(FRAME_BYTES + 1)], "over the limit"),
    "truncated OTs": (4, lambda frame: [frame[:-8]], "bytes in the"),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_spoilt_frame_ends_only_its_stream(path, name):
    number, change, message = FRAMES[name]
    index = ServerFolder(path / "index")
    settings = index.settings()
    credentials = index.credentials("index", settings.helper.authority.encode())
    with (
        open_channel(settings.helper.address, "helper", credentials) as connection,
        closing(StreamChannel("the helper")) as channel,
        pytest.raises(ProtocolError, match=message),
    ):
        channel.listen(HelperStub(connection).Pair(channel.outgoing(), timeout=60))
        link = Link(Spoiling(channel, number, change))
        Session(Role.INDEX, settings.terms, PARAMETERS.family, index.seed_share(), link)
        channel.receive()


def test_the_index_server_outlives_a_spoilt_frame_from_the_helper(path, served, monkeypatch):
    """Only a frame of the request is spoilt, and never one of an idle connection's chores."""
    obey, send, answering = Session.obey, StreamChannel.send, set()

    def obeying(session, order, take):
        if order.claims:
            answering.add(threading.get_ident())
        obey(session, order, take)

    def spoiling(channel, frame):
        spoilt = threading.get_ident() in answering
        answering.discard(threading.get_ident())
        send(channel, frame[:-1] if spoilt else frame)

    with monkeypatch.context() as patch, Client(path) as client, pytest.raises(ProtocolError):
        patch.setattr(Session, "obey", obeying)
        patch.setattr(StreamChannel, "send", spoiling)
        client.query(RECORDS)


def test_waiting_shares_are_bounded_for_each_client_and_in_all():
    shares, mib = pending.PendingShares(300), np.zeros(1 << 20, np.uint8)

    def fill(client):
        for held in range(1000):
            try:
                shares.put(pb.Claim(ticket=os.urandom(16), client=client), mib)
            except UnavailableError as error:
                assert "32 MiB a client and 256 MiB in all" in str(error)
                return held
        return None

    assert [fill(f"client{number}") for number in range(10)] == [31] * 8 + [7, 0]


def test_a_client_cannot_withdraw_anothers_share():
    shares, claim = pending.PendingShares(300), pb.Claim(ticket=b"t", client="app")
    shares.put(claim, np.zeros(1, np.uint8))
    shares.withdraw(b"t", "bot")
    assert shares.take(claim) is not None


def test_a_client_over_its_rate_is_refused_and_others_are_not(path, served, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(served[1]["index"].guard, "_rate", RateLimit(2, lambda: now[0]))
    with Client(path / "other", retry_seconds=0) as eager, Client(path) as other:
        for seconds, allowed in ((1000, 2 * limits.BURST_SECONDS), (1.5, 3)):
            now[0] += seconds
            for _ in range(allowed):
                eager.count()
            with pytest.raises(UnavailableError, match="limit of 2 requests a second"):
                eager.count()
        assert other.count() == len(RECORDS)
