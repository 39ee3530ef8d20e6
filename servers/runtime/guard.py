"""Who may call what, and how often. Every handler runs inside `admitted`."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import grpc

from slsi.proto.identity import certificates
from slsi.proto.identity.certificates import CLIENT, Holder
from slsi.proto.wire.transport import abort
from slsi.protocol.errors import ClusterError, RefusedError, UnavailableError
from slsi.servers.runtime.rate import RateLimit
from slsi.servers.runtime.register import LiveRegister

_LINES_PER_SECOND = 5  # for each caller, so that a stream of refusals cannot fill the disk

log = logging.getLogger(__name__)


class Guard:
    """TLS has already checked that this server's own authority issued the certificate.

    It did so once, and a connection may outlive its certificate, so each call is checked too.
    """

    def __init__(self, register: LiveRegister | None = None, rate: RateLimit | None = None) -> None:
        self._register, self._rate = register, rate
        self._lines = RateLimit(_LINES_PER_SECOND)
        self._lock = threading.Lock()
        self._calls: Counter[str] = Counter()
        self._failed: Counter[str] = Counter()
        self._reported = time.monotonic()

    @contextmanager
    def admitted(self, context: grpc.ServicerContext, call: str, *roles: str) -> Iterator[str]:
        """Give the caller's name if it has one of `roles`, and turn errors into statuses."""
        name = None
        with self._lock:
            self._calls[call] += 1
        try:
            (certificate,) = context.auth_context()["x509_pem_cert"]
            caller = certificates.holder(certificate)
            name = caller.name
            self._check(caller, call, roles)
            yield name
        except Exception as error:
            self._note(call, name, error)
            abort(context, error)

    def report(self, after: float = 0) -> None:
        """Log the counts of calls, if there were any and the last report is `after` seconds old."""
        with self._lock:
            if self._calls and time.monotonic() - self._reported >= after:
                log.info("calls", extra={"fields": {"calls": self._calls, "failed": self._failed}})
                self._calls, self._failed, self._reported = Counter(), Counter(), time.monotonic()

    def _check(self, caller: Holder, call: str, roles: Sequence[str]) -> None:
        if caller.role not in roles:
            raise RefusedError(
                f"{call} needs a certificate with the role {' or '.join(roles)}, "
                f"and this one has the role {caller.role}"
            )
        caller.check(f"the certificate of {caller.name!r}")
        if caller.role != CLIENT:
            return
        if self._register and not self._register.admits(caller):
            raise RefusedError(
                f"the certificate of {caller.name!r} was revoked; each server's operator can give "
                "a new one with `slsi cluster issue`"
            )
        if self._rate and not self._rate.allows(caller.name):
            raise UnavailableError(
                f"{caller.name!r} is over the limit of {self._rate.per_second:g} requests a "
                "second; send more records in each request, or have the operator raise "
                "requests_per_second in server.json"
            )

    def _note(self, call: str, name: str | None, error: Exception) -> None:
        with self._lock:
            self._failed[call] += 1
        if not self._lines.allows(name or ""):
            return
        # A message about a request may name a record, so the log gets its kind alone.
        fields = {"call": call, "caller": name, "reason": type(error).__name__}
        if type(error) is ClusterError:  # a fault for the operator to mend, such as a full disk
            log.warning("call ended early", extra={"fields": {**fields, "fault": str(error)[:500]}})
        else:
            log.info("call ended early", extra={"fields": fields})
