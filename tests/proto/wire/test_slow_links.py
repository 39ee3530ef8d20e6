"""Slow is not dead, and idle is not gone. Pings and pulses are scaled from seconds to tenths."""

import math
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace

import grpc
import pytest

from slsi.proto import limits
from slsi.proto.identity.certificates import SERVER
from slsi.proto.wire import pulse, relay, transport
from slsi.proto.wire.pulse import Pulse
from slsi.proto.wire.relay import Relay, Shape
from slsi.proto.wire.transport import explain, make_server, open_channel
from support.clusters import wait_until
from support.tls import credentials

SLOW, BULK = Shape(megabits=2), 900_000  # 3.6 s, where silence is allowed 2 s


@pytest.fixture
def served(monkeypatch):
    monkeypatch.setattr(transport, "_PING_MS", 1000)
    monkeypatch.setattr(pulse, "BEAT_SECONDS", 0.1)
    monkeypatch.setattr(relay, "_QUEUE_SECONDS", 60)  # all that is sent stands before a ping
    methods = {
        "Take": grpc.unary_unary_rpc_method_handler(lambda data, _: b"%d" % len(data), bytes),
        "Give": grpc.unary_unary_rpc_method_handler(lambda size, _: bytes(int(size)), bytes),
    }
    server, port = make_server("127.0.0.1:0", credentials("server", SERVER))
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("t", methods)])
    server.start()
    with ExitStack() as stack:

        def connect(shape=SLOW, idle_seconds=math.inf, name="app"):
            link = stack.enter_context(closing(Relay(f"127.0.0.1:{port}", shape, idle_seconds)))
            channel = stack.enter_context(open_channel(link.address, "server", credentials(name)))
            take, give = (channel.unary_unary(f"/t/{method}") for method in methods)
            return SimpleNamespace(channel=channel, take=take, give=give)

        yield connect
    server.stop(0).wait()


def test_a_long_request_needs_a_pulse_and_a_long_reply_does_not(served):
    alone, felt, reader = served(), served(), served()
    with Pulse(felt.channel).felt():
        calls = [one.take.future(bytes(BULK), timeout=60) for one in (alone, felt)]
        assert len(reader.give(b"%d" % BULK, timeout=60)) == BULK
        assert calls[1].result() == b"%d" % BULK
    assert "nothing answers" in str(explain(calls[0].exception(), "it"))


def test_a_cut_is_named_though_a_pulse_was_asked_for(served, monkeypatch):
    caller = served()
    with Pulse(caller.channel).felt(), pytest.raises(grpc.RpcError) as failed:
        assert caller.take(b"", timeout=60) == b"0"
        monkeypatch.setattr(relay._Flow, "passes", lambda _: False)
        caller.take(bytes(BULK), timeout=60)
    assert "nothing answers" in str(explain(failed.value, "it"))


def test_the_first_call_after_a_pause_passes_a_nat(served):
    caller = served(idle_seconds=2)
    assert caller.take(b"", timeout=60) == b"0"
    time.sleep(3)
    assert caller.take(b"a", timeout=60) == b"1"


def test_one_client_gets_half_of_the_pulses_and_gives_them_back(served, monkeypatch):
    monkeypatch.setattr(limits, "PULSES", 4)
    eager, other = (served(name=name).channel.unary_stream(pulse.METHOD) for name in "ab")

    def beats(ask):
        calls.append(ask(b"", timeout=60))
        return next(calls[-1], None) == b""

    calls = []
    assert [beats(ask) for ask in (eager, eager, eager, other)] == [True, True, False, True]
    for call in calls:
        call.cancel()
    wait_until(lambda: beats(eager))


def test_the_relay_forgets_an_idle_flow_for_good():
    flow = relay._Flow(0.01)
    time.sleep(0.02)
    assert not flow.passes() and not flow.passes() and relay._Flow(60).passes()
