"""Messages name an argument as its reader would write it: `keep=True` in Python, `--keep` on the command line."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_IS_COMMAND = ContextVar("is_command", default=False)


def spelled(*, python: str, command: str) -> str:
    """The text for whoever is calling: `spelled(python="keep=True", command="--keep")`.

    Call it when the message is made, and not at import or when code is generated.
    """
    return command if _IS_COMMAND.get() else python


@contextmanager
def command_line() -> Iterator[None]:
    """Goes around a command, so that the messages made in it name flags."""
    token = _IS_COMMAND.set(True)
    try:
        yield
    finally:
        _IS_COMMAND.reset(token)
