"""Who may call what. Every handler runs inside `admitted`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import grpc

from slsi.proto import certificates
from slsi.proto.transport import abort
from slsi.protocol.errors import RefusedError

log = logging.getLogger(__name__)


class Guard:
    """TLS has already checked that this server's own authority issued the certificate."""

    @contextmanager
    def admitted(self, context: grpc.ServicerContext, call: str, *roles: str) -> Iterator[str]:
        """Give the caller's name if it has one of `roles`, and turn errors into statuses."""
        name = None
        try:
            (certificate,) = context.auth_context()["x509_pem_cert"]
            caller = certificates.holder(certificate)
            name = caller.name
            if caller.role not in roles:
                raise RefusedError(
                    f"{call} needs a certificate with the role {' or '.join(roles)}, "
                    f"and this one has the role {caller.role}"
                )
            yield name
        except Exception as error:
            # The message may name a record, so the log gets its kind alone.
            fields = {"call": call, "caller": name, "reason": type(error).__name__}
            log.info("call ended early", extra={"fields": fields})
            abort(context, error)
