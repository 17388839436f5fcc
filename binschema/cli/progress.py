"""One line on a terminal's standard error while work takes long. Short work never shows it.

A thread draws the line, so that it moves during a long call that reports nothing. It does without rich, which
`encode` and `decode` must not import.
"""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

from binschema.base.safe_text import printable
from binschema.cli.streams import is_terminal

_DELAY = 0.5
_INTERVAL = 0.1
_BAR = 20


class _Line:
    def __init__(self, label: str) -> None:
        import threading

        self.label = label
        self.streamed = 0
        self.steps: tuple[int, int] | None = None
        self.drawn = 0
        self.started = time.monotonic()
        self.lock = threading.RLock()
        self.over = threading.Event()
        threading.Thread(target=self._keep_drawing, daemon=True).start()

    def count(self, size: int) -> None:
        self.streamed += size

    def erase(self) -> None:
        if self.drawn:
            print(f"\r{' ' * self.drawn}\r", end="", file=sys.stderr, flush=True)
            self.drawn = 0

    def _keep_drawing(self) -> None:
        self.over.wait(_DELAY)
        with suppress(OSError):
            while not self.over.wait(_INTERVAL):
                with self.lock:
                    if not self.over.is_set():
                        self._draw()

    def _draw(self) -> None:
        parts = [f"{time.monotonic() - self.started:.1f} s"]
        if self.steps:
            done, total = self.steps
            parts.append(f"[{'#' * (_BAR * done // total):<{_BAR}}] {done}/{total}")
        if self.streamed >> 20:
            parts.append(f"{self.streamed >> 20} MiB processed")
        room = (os.get_terminal_size(sys.stderr.fileno()).columns or 80) - 1
        text = "  ".join([*parts, printable(self.label)])[:room].ljust(self.drawn)
        print(f"\r{text}", end="", file=sys.stderr, flush=True)
        self.drawn = len(text)


_line: _Line | None = None


@contextmanager
def showing(label: str) -> Iterator[None]:
    """Show `label`, the time and the bytes streamed, if the block runs long."""
    global _line
    if not is_terminal(sys.stderr) or os.environ.get("TERM") == "dumb":
        yield
        return
    from binschema.runtime.blob import watch

    _line = _Line(label)
    try:
        with watch(_line.count):
            yield
    finally:
        stop()


def step(label: str, done: int, total: int) -> None:
    """Say that `done` of `total` pieces of work are behind us, and that `label` is next."""
    if _line:
        _line.label, _line.steps = label, (done, total) if total > 1 else None


@contextmanager
def hidden() -> Iterator[None]:
    """Keep the line off the screen while something else is written."""
    with _line.lock if _line else nullcontext():
        if _line:
            _line.erase()
        yield


def stop() -> None:
    global _line
    if _line:
        _line.over.set()
        with hidden():
            _line = None
