import os
import socket
import threading
from contextlib import closing

import pytest

from slsi.proto.wire import relay
from slsi.proto.wire.relay import Relay, Shape


def test_bytes_wait_for_the_wire_and_then_for_the_latency(monkeypatch):
    monkeypatch.setattr(relay.time, "monotonic", lambda: 100.0)
    wire = relay._Wire(Shape(latency_ms=20, megabits=8))
    assert [wire.arrival(500_000), wire.arrival(1_000_000)] == pytest.approx([100.52, 101.52])


def test_everything_arrives_in_order_and_through_the_wire():
    message = os.urandom(1 << 20)

    def echo():
        with server.accept()[0] as peer, peer.makefile("rb") as incoming:
            peer.sendall(incoming.read(len(message))[::-1])

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=echo).start()
        target = f"127.0.0.1:{server.getsockname()[1]}"
        with closing(Relay(target, Shape(latency_ms=5, megabits=500))) as link:
            host, port = link.address.split(":")
            with socket.create_connection((host, port)) as caller, caller.makefile("rb") as reply:
                caller.sendall(message)
                assert reply.read() == message[::-1]
            assert 0 < link._wires[0]._free_at < link._wires[1]._free_at
