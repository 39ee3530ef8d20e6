"""Structured logs: one JSON object a line, on standard error, with no secret in it."""

import datetime
import json
import logging
import traceback
from pathlib import Path


class JsonFormatter(logging.Formatter):
    """Pass details as `extra={"fields": {...}}`: counts and names, never data."""

    def format(self, record: logging.LogRecord) -> str:
        moment = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
        line = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "event": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info and record.exc_info[0]:
            # An exception's text may quote a share, so log only its type and place.
            line["error"] = record.exc_info[0].__name__
            line["where"] = [
                f"{Path(frame.filename).name}:{frame.lineno}"
                for frame in traceback.extract_tb(record.exc_info[2])
            ]
        return json.dumps(line)


def start_logging() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logger = logging.getLogger("slsi")
    logger.handlers, logger.propagate = [handler], False
    logger.setLevel(logging.INFO)
