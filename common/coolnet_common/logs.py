"""Logging: to standard error, readable on a terminal and JSON anywhere else."""

import logging
import sys
import warnings

import structlog


def configure_logging(level: str = "info", style: str = "auto") -> None:
    on_terminal = sys.stderr.isatty()
    ending: list[structlog.typing.Processor]
    if style == "text" or (style == "auto" and on_terminal):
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
