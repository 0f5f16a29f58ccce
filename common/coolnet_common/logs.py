"""Logging to standard error: plain sentences from a command, and JSON from a server."""

import logging
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any

import structlog

_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Give an ordinary Python warning, at the line that called into coolnet."""
    if (sentences := _collected.get()) is not None:
        if message not in sentences:
            sentences.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("coolnet", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Meanwhile this thread's warnings go to the list, for a server to pass on to its caller."""
    sentences: list[str] = []
    token = _collected.set(sentences)
    try:
        yield sentences
    finally:
        _collected.reset(token)


def configure_logging(level: str = "info", style: str = "auto", serving: bool = True) -> None:
    """A server's log is readable on a terminal and JSON anywhere else, unless `style` says."""
    on_terminal = sys.stderr.isatty()
    ending: list[structlog.typing.Processor]
    if not serving and style != "json":
        ending = [structlog.processors.format_exc_info, _sentence]
    elif style == "text" or (style == "auto" and on_terminal):
        ending = [
            structlog.processors.TimeStamper(fmt="%H:%M:%S", utc=False),
            structlog.dev.ConsoleRenderer(
                colors=on_terminal, exception_formatter=structlog.dev.plain_traceback
            ),
        ]
    else:
        ending = [
            structlog.processors.TimeStamper(fmt="iso"),
            structlog.processors.format_exc_info,
            structlog.processors.JSONRenderer(),
        ]
    least = logging.getLevelNamesMapping()[level.upper()]
    structlog.configure(
        processors=[structlog.processors.add_log_level, *ending],
        wrapper_class=structlog.make_filtering_bound_logger(least),
        logger_factory=structlog.WriteLoggerFactory(sys.stderr),
    )
    warnings.showwarning = lambda message, *_, **__: structlog.get_logger().warning(str(message))


def _sentence(_: object, __: str, entry: Mapping[str, Any]) -> str:
    text, level = str(entry["event"]), entry["level"]
    details = [f"{key}: {value}" for key, value in entry.items() if key not in ("event", "level")]
    text += f" ({', '.join(details)})" * bool(details)
    opening = text[:1].upper() + text[1:] if level == "info" else f"{level.title()}: {text}"
    return opening + "." * (not opening.endswith((".", "?")))
