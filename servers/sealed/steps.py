"""The steps of a compaction. Each is logged at debug level, where a drill waits."""

import logging
from enum import StrEnum

log = logging.getLogger(__name__)


class Step(StrEnum):
    """In their order. Those from `RECOVERED` to `MOVED` are one move, of one block's records.

    Enrolments and deletions take some of a move's steps too, but never during a move.
    """

    CLOSED = "blocks closed"
    RECOVERED = "records recovered"
    OPENED = "block opened"
    RESERVED = "slots reserved"
    SENT = "pads sent"
    WRITTEN = "rows written"
    FILLED = "helper filled"
    COMMITTED = "rows committed"
    DROPPED = "old rows dropped"
    ERASED = "old rows erased"
    RETIRED = "block retired"
    OVERWRITTEN = "secret overwritten"
    MOVED = "move ended"
    REWRITTEN = "ledger rewritten"

    def done(self) -> None:
        log.debug(self)
