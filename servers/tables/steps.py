"""The steps by which a file changes hands. Each is logged at debug level, where a drill waits."""

import logging
from enum import StrEnum

log = logging.getLogger(__name__)


class Step(StrEnum):
    """In their order. A deletion has `DELETED` in the place of all that precedes `ERASED`."""

    RESERVED = "disk reserved"
    RECEIVED = "part received"
    UNSETTLED = "owner unsettled"
    SYNCED = "upload synced"
    KEPT = "upload kept"
    PREPARED = "helper prepared"
    COMMITTED = "file committed"
    DELETED = "file deleted"
    ERASED = "old half erased"
    SETTLED = "owner settled"

    def done(self) -> None:
        log.debug(self)
