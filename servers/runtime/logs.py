"""Structured logs: one JSON object a line, on standard error, with no secret in it."""

import datetime
import json
import logging
import sys
import threading
import traceback
from pathlib import Path
from types import TracebackType
from typing import Any

_OURS = "slsi"


class JsonFormatter(logging.Formatter):
    """Pass details as `extra={"fields": {...}}`: counts and names, never data."""

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
        line: dict[str, object] = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
        }
        if record.name.partition(".")[0] == _OURS:
            line |= {"event": record.getMessage(), **getattr(record, "fields", {})}
        else:  # nobody has checked a library's text for secrets
            line |= {"event": "library message", "from": f"{record.name}:{record.lineno}"}
        if record.exc_info and record.exc_info[0]:
            # An exception's text may quote a share, so log only its type and place.
            line["error"] = record.exc_info[0].__name__
            line["where"] = [
                f"{Path(frame.filename).name}:{frame.lineno}"
                for frame in traceback.extract_tb(record.exc_info[2])
            ]
        return json.dumps(line)


def start_logging() -> None:
    """Send all that this process would print through the formatter: warnings and crashes too."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.getLogger(_OURS).setLevel(logging.INFO)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a line that cannot be written is lost, and nothing more
    sys.excepthook = _log_crash
    sys.unraisablehook = threading.excepthook = _log_hooked


def _log_hooked(crash: Any) -> None:
    _log_crash(crash.exc_type, crash.exc_value, crash.exc_traceback)


def _log_crash(
    kind: type[BaseException], error: BaseException | None, trace: TracebackType | None
) -> None:
    details = kind, error or BaseException(), trace
    logging.getLogger(_OURS).error("internal error", exc_info=details)
