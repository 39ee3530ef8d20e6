"""When a client may be used: until it is closed, and only in the process that made it."""

import ctypes
import os
import weakref
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager

import grpc

from slsi.protocol.errors import InputError, UnavailableError

_OPEN: weakref.WeakSet["Lifetime"] = weakref.WeakSet()


class Lifetime:
    def __init__(self) -> None:
        self._pid, self._closed = os.getpid(), False
        self._channels: list[grpc.Channel] = []
        _OPEN.add(self)

    @property
    def inherited(self) -> bool:
        return os.getpid() != self._pid

    def own(self, channel: grpc.Channel) -> grpc.Channel:
        """The channel closes with the client."""
        self._channels.append(channel)
        return channel

    def check(self) -> None:
        if self.inherited:
            raise InputError(
                f"this client belongs to process {self._pid}, and its connections do not survive "
                "a fork; make a new client in this process"
            )
        if self._closed:
            raise InputError("this client is closed; make a new one") from None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """For a call, which another thread may end by closing the client."""
        self.check()
        try:
            yield
        except (ValueError, RuntimeError, CancelledError, UnavailableError):
            self.check()
            raise

    def close(self) -> None:
        """In a forked child it does nothing, since the connections are the parent's."""
        if not self.inherited:
            self._closed = True
            _OPEN.discard(self)
            for channel in self._channels:
                channel.close()


def _keep_inherited() -> None:
    """A channel closes when it is freed, even at exit, so a child must never free its parent's."""
    for lifetime in _OPEN:
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(lifetime))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_keep_inherited)
