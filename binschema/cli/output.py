"""Where a command's result goes: standard output, a device or pipe, or a file that is replaced atomically.

Text is UTF-8 with LF line ends, and on a terminal it has no control characters but those of our own colours.
"""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, BinaryIO

from binschema.base.safe_text import printable
from binschema.cli import progress
from binschema.cli.streams import is_terminal, wants_colour
from binschema.errors import Code, Error

if TYPE_CHECKING:
    from binschema.formats.display.readable import Line
    from binschema.runtime.blob import Chunk

_STANDARD = {"-": 1, "/dev/stdout": 1, "/dev/stderr": 2}
_DESCRIPTOR_FOLDERS = ("/dev/fd", "/proc/self/fd")
_BATCH = 1 << 16


class Destination:
    """The destination `name`, or standard output for None and `-`. It is not opened until it is written."""

    def __init__(self, name: str | None = None, *, durable: bool = False) -> None:
        self.name = "-" if name is None else name
        self.durable = durable
        folder, last = os.path.split(self.name)
        # Opening these anew would truncate a file that the shell has opened to append to.
        self.descriptor = int(last) if folder in _DESCRIPTOR_FOLDERS and last.isdecimal() else _STANDARD.get(self.name)
        self.is_standard = self.descriptor == 1
        self.is_terminal = self.is_standard and is_terminal(sys.stdout)

    @property
    def label(self) -> str:
        return "standard output" if self.is_standard else self.name

    @property
    def width(self) -> int:
        """Columns to lay text out in: those of COLUMNS or the terminal, else 80."""
        from shutil import get_terminal_size

        return get_terminal_size().columns if self.is_standard else 80

    def write_bytes(self, chunks: Iterable[Chunk], *, last: bool = True) -> None:
        """Write `chunks`. If they are the command's `last` output, the progress line ends before they show."""
        try:
            with self._opened() as file:
                is_watched = file.isatty() or not file.seekable()
                for chunk in chunks:
                    if is_watched and last:
                        progress.stop()
                    _write_all(file, chunk)
                    if is_watched:
                        file.flush()
                    del chunk  # It may be a view of the file that is being replaced, whose map must close.
        except BrokenPipeError:
            raise
        except OSError as failure:
            raise Error(f"cannot write {self.label}: {failure.strerror}", Code.WRITE) from None

    def write_text(self, texts: Iterable[str]) -> None:
        self.write_live(_batches(texts))

    def write_live(self, texts: Iterable[str]) -> None:
        """Write each text as soon as it is given."""
        self._write_encoded((printable(text, keep="\n\t") for text in texts) if self.is_terminal else texts)

    def write_lines(self, lines: Iterable[Line]) -> None:
        """Styled lines, in colour where that is wanted."""
        if not (self.is_standard and wants_colour(sys.stdout)):
            self._write_encoded(_batches("".join([text for text, _ in line]).rstrip() + "\n" for line in lines))
            return
        from rich.style import Style

        painted = ([Style.parse(style).render(text) if style else text for text, style in line] for line in lines)
        self._write_encoded(_batches("".join(line) + "\n" for line in painted))

    def write_status(self, text: str) -> None:
        """Write one line of results while the work, and its progress line, go on."""
        with progress.hidden():
            self._write_encoded([printable(text) + "\n"], last=False)

    def _write_encoded(self, texts: Iterable[str], *, last: bool = True) -> None:
        encoding = sys.stdout.encoding if self.is_terminal else "utf-8"
        self.write_bytes((text.encode(encoding, "backslashreplace") for text in texts), last=last)

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        if self.is_standard:
            if sys.stdout is None:
                raise OSError(errno.EBADF, "it is closed")
            # Unbuffered, so that a failed write leaves nothing for Python to try again, noisily, at exit.
            yield getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)
        elif self.descriptor is not None:
            with open(self.descriptor, "wb", closefd=False) as file:
                yield file
        elif not os.path.basename(self.name) or (os.path.exists(self.name) and not os.path.isfile(self.name)):
            with open(self.name, "wb") as file:
                yield file
        else:
            from binschema.cli.replacing import replacing

            with replacing(self.name, durable=self.durable) as file:
                yield file


def _write_all(file: BinaryIO, chunk: Chunk) -> None:
    """Write all of `chunk`. An unbuffered file may take only part at a time, and a non-blocking one none."""
    rest = memoryview(chunk)
    while rest:
        written = file.write(rest)
        if not written:
            from select import select

            select([], [file], [])
        rest = rest[written or 0 :]


def _batches(texts: Iterable[str]) -> Iterator[str]:
    """`texts`, joined into fewer, larger strings. If they end in an error, the text before it is still given."""
    held: list[str] = []
    size = 0
    try:
        for text in texts:
            held.append(text)
            if (size := size + len(text)) >= _BATCH:
                yield "".join(held)
                held, size = [], 0
    except Error:
        yield "".join(held)
        raise
    yield "".join(held)
