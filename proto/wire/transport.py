"""gRPC channels and servers with mutual TLS, and errors carried across them."""

import logging
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NoReturn

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from slsi.proto import limits
from slsi.proto.identity.certificates import Credentials, tls_name
from slsi.proto.wire.addresses import own_addresses
from slsi.proto.wire.gate import Gate
from slsi.protocol.errors import (
    ClusterError,
    InputError,
    ProtocolError,
    RefusedError,
    SlsiError,
    UnavailableError,
)

LOOPBACK = "127.0.0.1"
READY = "slsi.v1.Index"
"""The health service that is serving only while the index server can hash."""
_PING_MS = 10_000
_BAD_CERTIFICATE = ("CERTIFICATE_VERIFY_FAILED", "BAD_SIGNATURE", "_ALERT_")
_HUNG_UP = ("Socket closed", "reset by peer", "Broken pipe", "andshake")
_SILENCE: tuple[str, ...] = ("timeout", "timed out", "no route to host", "unreachable")
_SILENCE += ("handshaker shutdown", "endpoint closing")  # this end gave up on connecting
_OURS = ("slsi-error", "1")
_CODES: dict[type[SlsiError], grpc.StatusCode] = {  # subclasses come before their bases
    InputError: grpc.StatusCode.INVALID_ARGUMENT,
    RefusedError: grpc.StatusCode.PERMISSION_DENIED,
    ProtocolError: grpc.StatusCode.ABORTED,
    UnavailableError: grpc.StatusCode.UNAVAILABLE,
    ClusterError: grpc.StatusCode.FAILED_PRECONDITION,
    SlsiError: grpc.StatusCode.INTERNAL,
}

log = logging.getLogger(__name__)


def open_channel(address: str, server: str, credentials: Credentials) -> grpc.Channel:
    """A channel that accepts only `server`'s certificate from the credentials' authority."""
    tls = grpc.ssl_channel_credentials(
        credentials.authority, credentials.key, credentials.certificate
    )
    options = {
        "grpc.ssl_target_name_override": tls_name(server),
        "grpc.enable_http_proxy": 0,  # or http_proxy would capture loopback calls too
        "grpc.enable_retries": 0,  # a retry needs a fresh pad, so callers do their own
        "grpc.use_local_subchannel_pool": 1,  # a new channel owes nothing to an old one's failures
        "grpc.initial_reconnect_backoff_ms": 100,
        "grpc.max_reconnect_backoff_ms": 500,
        "grpc.min_reconnect_backoff_ms": 5_000,  # despite its name, the time allowed to connect
        "grpc.max_receive_message_length": limits.MESSAGE_BYTES,
        # Silence, and then a ping with no answer, find a server that is frozen or cut off.
        "grpc.keepalive_time_ms": _PING_MS,
        "grpc.keepalive_timeout_ms": 2 * _PING_MS,  # for TCP to have any data acknowledged
        "grpc.http2.ping_timeout_ms": _PING_MS,
        "grpc.http2.max_pings_without_data": 0,
        "grpc.http2.bdp_probe": 0,  # its pings go in the midst of data, and would time out there
        "grpc.http2.lookahead_bytes": limits.UNREAD_REPLY_BYTES,
        # A NAT forgets an idle connection. This one is pinged, and closed within twice this
        # time, which is before the third idle ping, for which an older server would hang up.
        "grpc.keepalive_permit_without_calls": 1,
        "grpc.client_idle_timeout_ms": _PING_MS,
    }
    return grpc.secure_channel(address, tls, list(options.items()))


def make_server(
    address: str, credentials: Credentials, current: Callable[[], Credentials] | None = None
) -> tuple[grpc.Server, int]:
    """A server that demands a certificate from the credentials' authority, and its port.

    `current` is asked before each handshake, so that a renewed certificate needs no restart.
    """
    calls = limits.CALLS + limits.PULSES
    options = {
        "grpc.so_reuseport": 0,  # or two servers would share a port in silence
        "grpc.max_receive_message_length": limits.REQUEST_BYTES,
        "grpc.max_send_message_length": limits.MESSAGE_BYTES,
        "grpc.keepalive_time_ms": 3 * _PING_MS,
        "grpc.keepalive_permit_without_calls": 1,  # an older client does not ping while idle
        "grpc.http2.max_pings_without_data": 0,
        "grpc.http2.ping_timeout_ms": 30 * _PING_MS,  # it may wait behind a reply on a slow link
        "grpc.http2.min_ping_interval_without_data_ms": _PING_MS // 2,
        "grpc.max_concurrent_streams": limits.CHANNEL_CALLS,
        "grpc.server.max_pending_requests": limits.CALLS,  # not yet seen by Python
        "grpc.server.max_pending_requests_hard_limit": limits.CALLS,
        "grpc.http2.lookahead_bytes": limits.UNREAD_BYTES,
        "grpc.http2.bdp_probe": 0,  # which would widen that to whole requests
        "grpc.compression_enabled_algorithms_bitset": 1,  # none, so nothing small unpacks large
    }
    server = grpc.server(
        ThreadPoolExecutor(calls),  # so that no call waits before it reaches the gate
        interceptors=[Gate(abort)],
        options=list(options.items()),
        maximum_concurrent_rpcs=calls,
    )
    port = 0
    try:
        for each in own_addresses(address):
            same_port = f"{each.rpartition(':')[0]}:{port}" if port else each
            port = server.add_secure_port(same_port, _server_tls(credentials, current))
        return server, port
    except (RuntimeError, OSError, OverflowError, UnicodeError):
        if port:
            server.start()  # only a server that has started gives its ports back
            server.stop(0).wait()
        raise ClusterError(
            f"cannot listen on {address}: the port is taken, or the address is not this host's; "
            "stop what uses it, or choose another"
        ) from None


def _server_tls(
    credentials: Credentials, current: Callable[[], Credentials] | None
) -> grpc.ServerCredentials:
    def configuration(of: Credentials) -> grpc.ServerCertificateConfiguration:
        return grpc.ssl_server_certificate_configuration([(of.key, of.certificate)], of.authority)

    def changed() -> Any:
        nonlocal credentials
        with suppress(SlsiError):  # keep what works
            if current and (found := current()) != credentials:
                credentials = found
                return configuration(found)
        return None

    if current is None:
        pair = credentials.key, credentials.certificate
        return grpc.ssl_server_credentials([pair], credentials.authority, True)
    return grpc.dynamic_ssl_server_credentials(configuration(credentials), changed, True)


def is_healthy(channel: grpc.Channel, service: str = "", timeout: float = 2) -> bool:
    request = health_pb2.HealthCheckRequest(service=service)
    try:
        reply = health_pb2_grpc.HealthStub(channel).Check(request, timeout=timeout)
    except grpc.RpcError:
        return False
    return bool(reply.status == health_pb2.HealthCheckResponse.SERVING)


def abort(context: grpc.ServicerContext, error: Exception) -> NoReturn:
    """End a call. The text of an unforeseen exception might hold a secret, so it stays here."""
    if not isinstance(error, SlsiError):
        log.error("internal error", exc_info=error)
        error = SlsiError("the server failed with an internal error; its log says where")
    context.set_trailing_metadata((_OURS,))
    code = next(code for kind, code in _CODES.items() if isinstance(error, kind))
    context.abort(code, str(error)[:1000])


def explain(error: grpc.RpcError, who: str) -> SlsiError:
    """The error that a server raised, or what went wrong on the way to `who`."""
    code, details = error.code(), error.details() or ""
    metadata: Sequence[object] = error.trailing_metadata() or ()
    if _OURS in metadata:
        return next((kind for kind in _CODES if _CODES[kind] == code), SlsiError)(details)
    if code == grpc.StatusCode.DEADLINE_EXCEEDED:
        return UnavailableError(f"{who} did not answer in time; check `slsi cluster status`")
    if code == grpc.StatusCode.RESOURCE_EXHAUSTED:
        if "larger than max" in details:
            return InputError(f"a message to or from {who} is over the size limit: {details}")
        return UnavailableError(f"{who} is too busy; try again later")
    if "not yet valid" in details:
        return ClusterError(
            f"the certificate of {who} is not valid yet: this host's clock is slow, or it was "
            "issued on a host whose clock is fast; set the clocks right, or wait"
        )
    if any(sign in details for sign in _BAD_CERTIFICATE):
        return ClusterError(
            f"the TLS handshake with {who} failed: a certificate has expired (`slsi cluster "
            "renew`), belongs to another cluster (use this cluster's profile), or is not valid "
            "yet by one host's clock"
        )
    if code == grpc.StatusCode.INTERNAL and "deserializing" in details:
        return ProtocolError(f"a message to or from {who} is malformed; install the same slsi")
    if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
        if any(sign in details.lower() for sign in _SILENCE):  # a dead server's host would refuse
            return UnavailableError(
                f"{who} is down or cannot be reached: nothing answers, so the network to it is "
                "cut, or it is frozen, or its host is off; check those, and try again"
            )
        # A server that refuses a certificate hangs up without a reason.
        hung_up = "failed to connect" in details and any(sign in details for sign in _HUNG_UP)
        return UnavailableError(
            f"{who} is down or cannot be reached; start it, which for a cluster's server is "
            "`slsi cluster up`"
            + (". If it runs, it refused this certificate: check its host's clock" * hung_up)
        )
    return ClusterError(f"a call to {who} failed ({code.name}): {details}")
