"""An input's bytes as they arrive: from a file, a pipe, or a serial device, which is put in raw mode meanwhile."""

from __future__ import annotations

import errno
import os
import stat
import sys
from collections.abc import Generator, Iterator
from contextlib import contextmanager, suppress
from io import BufferedReader
from typing import cast

from binschema.cli.call import UsageError
from binschema.cli.inputs import STANDARD_INPUT
from binschema.errors import Code, Error, cannot_read

_CHUNK = 1 << 16


def chunks_of(name: str) -> Generator[bytes]:
    """The bytes of a file, or of standard input for `-`. Each chunk is given without waiting for more."""
    label = STANDARD_INPUT if name == "-" else name
    try:
        if name == "-":
            yield from _read(cast(BufferedReader, sys.stdin.buffer), label)
        else:
            with open(name, "rb", opener=_open) as file:
                yield from _read(file, label)
    except OSError as failure:
        raise Error(*cannot_read(label, failure)) from None


def _open(name: str, flags: int) -> int:
    """Opening a serial device must neither wait for a modem's carrier nor make it this process's terminal."""
    if os.name != "posix" or not stat.S_ISCHR(os.stat(name).st_mode):
        return os.open(name, flags)
    descriptor = os.open(name, flags | os.O_NOCTTY | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return descriptor


def _read(file: BufferedReader, label: str) -> Iterator[bytes]:
    if not (os.name == "posix" and file.isatty()):
        yield from iter(lambda: file.read1(_CHUNK), b"")
        return
    with _raw(file.fileno(), label):
        try:
            yield from iter(lambda: os.read(file.fileno(), _CHUNK), b"")
        except OSError as failure:
            if failure.errno != errno.EIO:  # That is how Linux says that the other side has closed.
                raise


@contextmanager
def _raw(descriptor: int, label: str) -> Iterator[None]:
    """Turn off all that changes, swallows or echoes bytes. The line's speed, parity and stop bits stay as they are."""
    import termios

    with suppress(OSError):
        if os.tcgetpgrp(descriptor) == os.getpgrp():
            raise UsageError(f"{label} is the keyboard; name a file or a device, or use a pipe", Code.READ)
    try:
        before = termios.tcgetattr(descriptor)
        inputs, outputs, control, _, *speeds, characters = termios.tcgetattr(descriptor)
        characters[termios.VMIN], characters[termios.VTIME] = 1, 0
        inputs &= termios.INPCK | termios.IGNPAR | termios.IGNBRK
        control |= termios.CREAD | termios.CLOCAL
        termios.tcsetattr(descriptor, termios.TCSANOW, [inputs, outputs, control, 0, *speeds, characters])
    except termios.error as failure:
        raise OSError(*failure.args) from None
    try:
        yield
    finally:
        with suppress(termios.error):  # The device may be gone.
            termios.tcsetattr(descriptor, termios.TCSANOW, before)
