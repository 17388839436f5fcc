"""What the standard streams are attached to. One that was closed before we started is None."""

from __future__ import annotations

import os
from typing import IO, Any


def is_terminal(stream: IO[Any] | None) -> bool:
    return stream is not None and stream.isatty()


def wants_colour(stream: IO[Any] | None) -> bool:
    """On a terminal, unless NO_COLOR says not; elsewhere only if FORCE_COLOR asks."""
    if os.environ.get("NO_COLOR"):
        return False
    if os.environ.get("FORCE_COLOR", "0") not in ("", "0"):
        return True
    return is_terminal(stream) and os.environ.get("TERM") != "dumb"
