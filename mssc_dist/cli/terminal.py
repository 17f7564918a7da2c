"""Lines for people, on standard error."""

import logging
import sys


def printable(text: str) -> str:
    """`text` as one line, with control characters spelled out so that a file cannot steer the terminal."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def say(text: str) -> None:
    print(printable(text), file=sys.stderr, flush=True)


class NoticeHandler(logging.Handler):
    """Shows what the library logs."""

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage())
