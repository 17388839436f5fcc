"""Ending an endless stream by a signal: Ctrl-C, `kill`, `timeout` or a closed terminal."""

from __future__ import annotations

import signal
from collections.abc import Iterator
from contextlib import contextmanager

_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stop:
    """Turns each of those signals into `KeyboardInterrupt`, so that the command cleans up.

    If it is `patient`, a first signal takes effect only between chunks, so that no output is cut short.
    """

    def __init__(self, patient: bool) -> None:
        self.status = 0
        """The exit status that the signal calls for."""
        self._patient, self._is_waiting = patient, False

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Handle the signals for the length of the block, except those that are ignored, as under `nohup`."""
        heeded = [it for it in _SIGNALS if signal.getsignal(it) in (signal.SIG_DFL, signal.default_int_handler)]
        before = {number: signal.signal(number, self._handle) for number in heeded}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def until_stopped(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """The chunks, which end early at a signal."""
        while True:
            try:
                self._is_waiting = True
                chunk = None if self.status else next(chunks, None)
                self._is_waiting = False
            except KeyboardInterrupt:
                chunk, self._is_waiting = None, False
            if chunk is None:
                return
            yield chunk

    def _handle(self, number: int, _: object) -> None:
        is_repeated, self.status = self.status != 0, 128 + number
        if is_repeated or self._is_waiting or not self._patient:
            raise KeyboardInterrupt
