"""Logs: a line for each event, with no audio. The only key in them is one that the server makes, once."""

import json
import logging
from datetime import UTC, datetime

logger = logging.getLogger("voxmend")


def log(message: str, level: int = logging.INFO, *, exc_info: bool = False, **fields: object) -> None:
    logger.log(level, message, exc_info=exc_info, extra={"fields": fields})


class Formatter(logging.Formatter):
    """Formats a log line as text or JSON.

    Values go through JSON in both forms, so a client's text cannot forge a line or drive a terminal.
    """

    def __init__(self, *, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, object] = getattr(record, "fields", {})
        trace = self.formatException(record.exc_info) if record.exc_info else ""
        if not self._as_json:
            words = [record.getMessage(), *(f"{name}={json.dumps(value)}" for name, value in fields.items())]
            return f"{record.levelname + ':':9} {' '.join(words)}" + (f"\n{trace}" if trace else "")
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        line = {"time": time, "level": record.levelname.lower(), "pid": record.process, "message": record.getMessage()}
        return json.dumps(line | fields | ({"exception": trace} if trace else {}))


def logging_config(*, as_json: bool) -> dict[str, object]:
    """uvicorn logs only warnings and errors, since its other lines hold paths, where a carrier's key may be."""
    return {
        "version": 1,
        "disable_existing_loggers": False,
        "formatters": {"lines": {"()": Formatter, "as_json": as_json}},
        "handlers": {"stderr": {"class": "logging.StreamHandler", "formatter": "lines"}},
        "root": {"handlers": ["stderr"], "level": "WARNING"},
        "loggers": {"voxmend": {"level": "INFO"}},
    }
