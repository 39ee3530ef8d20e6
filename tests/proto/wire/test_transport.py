import errno
import socket

import grpc
import pytest

from slsi.proto.identity.certificates import SERVER, Authority, Credentials
from slsi.proto.wire import addresses
from slsi.proto.wire.transport import explain, make_server, open_channel
from slsi.protocol.errors import ClusterError
from support.tls import credentials, fast_clock


@pytest.mark.parametrize("taken", ["127.0.0.1", "::1"])
def test_a_name_binds_every_address_or_none(taken):
    if not addresses._is_here(taken, 0):
        pytest.skip("this host has no IPv6")
    family = socket.AF_INET6 if ":" in taken else socket.AF_INET
    with socket.create_server((taken, 0), family=family) as ours:
        address = f"localhost:{ours.getsockname()[1]}"
        with pytest.raises(ClusterError, match="port is taken"):
            make_server(address, credentials("server", SERVER))
    server, port = make_server(address, credentials("server", SERVER))
    server.start()
    socket.create_connection((taken, port)).close()
    server.stop(0).wait()


def test_an_address_that_the_host_lacks_is_passed_over(monkeypatch):
    def without_ipv6(address, family, **_):
        if family == socket.AF_INET6:
            raise OSError(errno.EADDRNOTAVAIL, "no IPv6")
        return socket.socket()

    monkeypatch.setattr(socket, "create_server", without_ipv6)
    assert addresses.own_addresses("localhost:7001") == ["127.0.0.1:7001"]
    with pytest.raises(OSError, match="not this host"):
        addresses.own_addresses("[::1]:7001")


def test_ones_own_certificate_from_a_fast_clock_names_the_clock():
    good = credentials("app")
    with fast_clock():
        early, authority = credentials("app"), Authority.create("server").certificate
    good.check("it")
    for unfit in (early, Credentials(authority, good.certificate, good.key)):
        with pytest.raises(ClusterError, match=r"not valid until .* clock"):
            unfit.check("it")


@pytest.mark.parametrize("early", ["server", "client"])
def test_a_handshake_that_fails_on_a_fast_clock_names_the_clock(early):
    ends = {name: credentials(name, name) for name in ("server", "client")}
    with fast_clock():
        ends[early] = credentials(early, early)
    server, port = make_server("127.0.0.1:0", ends["server"])
    server.start()
    with (
        open_channel(f"127.0.0.1:{port}", "server", ends["client"]) as channel,
        pytest.raises(grpc.RpcError) as failed,
    ):
        channel.unary_unary("/t/Work")(b"", timeout=60)
    server.stop(0).wait()
    assert "clock" in str(explain(failed.value, "the server")), failed.value.details()
