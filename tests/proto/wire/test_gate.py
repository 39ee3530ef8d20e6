"""No client takes a whole server, and a request is read only in its turn."""

import gc
import threading
import weakref
from contextlib import ExitStack, suppress
from types import SimpleNamespace

import grpc
import pytest
from google.protobuf.message import DecodeError
from hypothesis import given

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, INDEX, SERVER
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire import transport
from slsi.proto.wire.fields import has_more_fields
from slsi.proto.wire.gate import Gate
from slsi.proto.wire.transport import explain, make_server, open_channel
from slsi.protocol.errors import InputError, UnavailableError
from slsi.servers.runtime.guard import Guard
from support.clusters import wait_until
from support.fuzzing import examples, spoilt_bytes
from support.tls import credentials


class Request:
    def __init__(self, data):
        self.data = data


@pytest.fixture
def served(monkeypatch):
    """Eight places and four turns. `Work` holds the request b"hold" until `release` is set."""
    monkeypatch.setattr(limits, "PLACES", 8)
    monkeypatch.setattr(limits, "TURNS", 4)
    gate, guard, release, read = Gate(transport.abort), Guard(), threading.Event(), []
    monkeypatch.setattr(transport, "Gate", lambda _: gate)

    def parse(data):
        read.append(weakref.ref(request := Request(data)))
        return request

    def work(request, context):
        with guard.admitted(context, "Work", CLIENT, INDEX):
            if request.data == b"bad":
                raise InputError("a bad request")
            assert request.data != b"hold" or release.wait(120)
            return b"done"

    methods = {
        "Work": grpc.unary_unary_rpc_method_handler(work, parse),
        "Ids": grpc.unary_unary_rpc_method_handler(lambda *_: b"done", pb.Ids.FromString),
    }
    server, port = make_server("127.0.0.1:0", credentials("server", SERVER))
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("t", methods)])
    server.start()
    with ExitStack() as stack:

        def channel(name, role=CLIENT):
            opened = open_channel(f"127.0.0.1:{port}", "server", credentials(name, role))
            return stack.enter_context(opened)

        def send(name, data, role=CLIENT, method="Work", **options):
            call = channel(name, role).unary_unary(f"/t/{method}")
            return call.future(data, timeout=120, **options)

        def reaches(running, waiting):
            turns = gate._turns
            wait_until(lambda: (len(turns._running), len(turns._waiting)) == (running, waiting))

        yield SimpleNamespace(
            channel=channel, send=send, reaches=reaches, release=release, read=read
        )
        release.set()
    server.stop(0).wait()


def test_one_client_gets_half_and_the_rest_of_its_flood_is_never_read(served, caplog):
    held = [served.send("eager", b"hold") for _ in range(4)]
    served.reaches(2, 2)
    wait_until(lambda: len(served.read) == 2)
    for _ in range(3):
        error = explain(served.send("eager", bytes(limits.REQUEST_BYTES)).exception(), "it")
        assert isinstance(error, UnavailableError) and "'eager' has 4 calls" in str(error)
    assert len(served.read) == 2
    assert [r.fields["caller"] for r in caplog.records if r.msg == "too busy"] == ["eager"]
    assert served.send("honest", b"quick").result() == b"done"
    served.release.set()
    assert [call.result() for call in held] == [b"done"] * 4
    served.reaches(0, 0)


def test_a_free_turn_goes_to_the_client_with_the_fewest(served):
    never = threading.Event()
    slow = served.channel("slow").stream_unary("/t/Work").future(iter(never.wait, True))
    served.reaches(1, 0)
    held = []
    for name, counts in (("a", (2, 0)), ("b", (3, 0)), ("c", (4, 0)), ("a", (4, 1))):
        held.append(served.send(name, b"hold"))
        served.reaches(*counts)
    honest = served.send("honest", b"quick")
    served.reaches(4, 2)
    assert served.send("index", b"quick", INDEX).result() == b"done"  # which needs no turn
    slow.cancel()
    never.set()
    assert honest.result() == b"done"
    served.reaches(3, 1)
    held[-1].cancel()
    served.reaches(3, 0)


def test_a_call_that_never_sends_its_request_loses_its_turn(served, monkeypatch):
    monkeypatch.setattr(limits, "TURNS", 1)
    never = threading.Event()
    slow = served.channel("slow").stream_unary("/t/Work").future(iter(never.wait, True))
    served.reaches(1, 0)
    honest = served.send("honest", b"quick")
    served.reaches(1, 1)
    with monkeypatch.context() as patch:
        patch.setattr(limits, "STALL_SECONDS", 0)
        assert slow.code() == grpc.StatusCode.CANCELLED
    never.set()
    assert honest.result() == b"done"


def test_slow_calls_lose_one_turn_and_only_to_a_client_with_none(served, monkeypatch):
    monkeypatch.setattr(limits, "STALL_SECONDS", 0)
    never, slow = threading.Event(), []
    for name, counts in zip("aaabc", [(1, 0), (2, 0), (2, 1), (3, 1), (4, 1)], strict=True):
        slow.append(served.channel(name).stream_unary("/t/Work").future(iter(never.wait, True)))
        served.reaches(*counts)
    never.wait(0.7)  # the third call of "a" has looked for stalls by now
    assert not any(call.done() for call in slow)
    assert served.send("honest", b"quick").result() == b"done"
    assert slow[0].code() == grpc.StatusCode.CANCELLED
    assert not any(call.done() for call in slow[1:])
    never.set()


def test_a_refused_request_is_freed_without_a_collection(served):
    gc.disable()
    try:
        assert served.send("a", b"bad").details() == "a bad request"
        wait_until(lambda: served.read[0]() is None, 20)
    finally:
        gc.enable()


def test_what_would_swell_in_memory_reaches_no_handler(served):
    many = pb.Ids(ids=[""] * 100_000).SerializeToString()
    assert "at most 2048 ids" in served.send("a", many, method="Ids").details()
    assert served.send("a", many[: 2 * limits.ROWS], method="Ids").result() == b"done"
    packed = served.send("a", bytes(1 << 20), compression=grpc.Compression.Gzip)
    assert packed.code() == grpc.StatusCode.UNIMPLEMENTED and not served.read


ENROLMENT = pb.EnrollRequest(submission=pb.Submission(terms="t" * 300), ids=["a", "", "é" * 99])


def test_fields_are_counted_without_parsing():
    data = ENROLMENT.SerializeToString() + b"\x18\x81\x01" + b"\x21" + bytes(8) + b"\x2d" + bytes(4)
    assert has_more_fields(data, 6) and not has_more_fields(data, 7)


@examples(100)
@given(spoilt_bytes(ENROLMENT.SerializeToString()))
def test_fuzz_no_id_escapes_the_count(data):
    with suppress(DecodeError):
        if not has_more_fields(data, 3):
            assert len(pb.EnrollRequest.FromString(data).ids) <= 3
