"""Shares a server among its clients, before any request is read.

A client's call first takes a place, or is refused at once. It then waits, unread, for a turn, and
keeps the turn until its reply has left. So the turns bound the memory that requests and replies
take. Of places and of turns alike, a client gets one more only while it holds fewer than are free.
"""

import logging
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NoReturn

import grpc
from google.protobuf.message import DecodeError

from slsi.proto import limits
from slsi.proto.identity.certificates import CLIENT, holder
from slsi.proto.v1 import search_pb2 as pb
from slsi.proto.wire import pulse
from slsi.proto.wire.fields import has_more_fields
from slsi.protocol.errors import InputError, SlsiError, UnavailableError

_POLL_SECONDS = 0.5
_LOG_SECONDS = 10
_WITH_IDS = (pb.Ids.FromString, pb.EnrollRequest.FromString)
_OTHER_FIELDS = 16

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Call:
    name: str
    context: grpc.ServicerContext
    has_turn: threading.Event = field(default_factory=threading.Event)
    since: float | None = None
    """When it began to wait for its caller, to send the request or to take a reply."""
    ended: bool = False
    """For stalling, so that its turn is about to come free."""

    @contextmanager
    def awaiting_caller(self) -> Iterator[None]:
        self.since = time.monotonic()
        yield
        self.since = None


class Turns:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting: list[_Call] = []
        self._running: list[_Call] = []
        self._logged: dict[str, float] = {}

    @contextmanager
    def taken(self, call: _Call) -> Iterator[None]:
        self._enter(call)
        try:
            while not call.has_turn.wait(_POLL_SECONDS):
                if not call.context.is_active():
                    raise UnavailableError("the call ended before its turn came")
                self._end_stalled(call.name)
            yield
        finally:
            with self._lock:
                (self._running if call.has_turn.is_set() else self._waiting).remove(call)
                self._give_turns()

    def _enter(self, call: _Call) -> None:
        with self._lock:
            present = self._waiting + self._running
            held = sum(other.name == call.name for other in present)
            if held < limits.PLACES - len(present):
                self._waiting.append(call)
                self._give_turns()
                return
            now = time.monotonic()
            if due := now >= self._logged.get(call.name, now):
                self._logged[call.name] = now + _LOG_SECONDS
        if due:
            log.warning("too busy", extra={"fields": {"caller": call.name, "calls": held}})
        raise UnavailableError(
            f"the server is too busy, and {call.name!r} has {held} calls in progress there; "
            "make fewer at once, or try again later"
        )

    def _give_turns(self) -> None:
        """To whoever has the fewest, and among equals to the call that has waited longest."""
        while self._waiting:
            held = Counter(call.name for call in self._running)
            counts = [held[call.name] for call in self._waiting]
            if min(counts) >= limits.TURNS - len(self._running):
                return
            self._running.append(self._waiting.pop(counts.index(min(counts))))
            self._running[-1].has_turn.set()

    def _end_stalled(self, waiting: str) -> None:
        """A slow call looks like a stalled one, so one ends only for a client with no turn."""
        now = time.monotonic()
        with self._lock:
            held = Counter(call.name for call in self._running)
            if held[waiting] or any(call.ended for call in self._running):
                return
            for call in sorted(self._running, key=lambda call: -held[call.name]):
                stalls = limits.LAST_TURN_STALLS if held[call.name] == 1 else 1
                if now - (call.since or now) > stalls * limits.STALL_SECONDS:
                    call.ended = True
                    call.context.cancel()
                    return


class Gate(grpc.ServerInterceptor):
    """Serves every method as a stream, which is the same on the wire.

    gRPC reads a plain call's request before its handler can see who sent it, and holds the reply
    after the handler has ended. A stream is read when the handler asks, and waits for each send.
    """

    def __init__(self, abort: Callable[[grpc.ServicerContext, Exception], NoReturn]) -> None:
        self._abort, self._turns, self._pulses = abort, Turns(), pulse.Pulses()

    def intercept_service(self, continuation: Any, handler_call_details: Any) -> Any:
        if handler_call_details.method == pulse.METHOD:
            return grpc.stream_stream_rpc_method_handler(self._pulses.beat)
        if (handler := continuation(handler_call_details)) is None:
            return None
        return grpc.stream_stream_rpc_method_handler(
            partial(self._serve, handler),
            handler.request_deserializer if handler.request_streaming else None,
            handler.response_serializer,
        )

    def _serve(
        self, handler: Any, requests: Iterator[Any], context: grpc.ServicerContext
    ) -> Iterator[Any]:
        try:
            (certificate,) = context.auth_context()["x509_pem_cert"]
            caller = holder(certificate)
            call = _Call(caller.name, context)
            # The other server and the operator never wait behind clients.
            with self._turns.taken(call) if caller.role == CLIENT else nullcontext():
                for reply in self._replies(handler, requests, call):
                    with call.awaiting_caller():
                        yield reply
        except SlsiError as error:
            _drop_requests(error)
            self._abort(context, error)
        except Exception as error:  # the call has its status, or has been cancelled
            _drop_requests(error)
            raise

    def _replies(self, handler: Any, requests: Iterator[Any], call: _Call) -> Iterator[Any]:
        if handler.request_streaming:
            method, given = handler.stream_stream or handler.stream_unary, requests
        else:
            method = handler.unary_stream or handler.unary_unary
            given = self._read(requests, handler.request_deserializer, call)
        result = method(given, call.context)
        return iter(result if handler.response_streaming else [result])

    def _read(self, requests: Iterator[bytes], parse: Callable[[bytes], Any], call: _Call) -> Any:
        with call.awaiting_caller():
            data = next(requests, None)
        if data is None:
            raise InputError("the call came without a request")
        try:
            # Millions of empty ids take many times their bytes once parsed, so count them first.
            if parse in _WITH_IDS and has_more_fields(data, limits.ROWS + _OTHER_FIELDS):
                raise InputError(f"a request holds at most {limits.ROWS} ids, and this has more")
            return parse(data)
        except DecodeError:
            call.context.abort(grpc.StatusCode.INTERNAL, "Exception deserializing request!")


def _drop_requests(error: BaseException | None) -> None:
    """An error's frames refer to each other, and would keep its request until a collection."""
    while error:
        traceback.clear_frames(error.__traceback__)
        error = error.__context__
