"""The files that a command reads. A large one is not read but handed on as a `Path`, to be mapped."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple

from binschema.base.source import Source
from binschema.base.text_encoding import decode_text
from binschema.cli.call import Call, UsageError
from binschema.errors import Code, Error, cannot_read
from binschema.formats import images
from binschema.limits import Limits

if TYPE_CHECKING:
    from mmap import mmap

STANDARD_INPUT = "<stdin>"
_HELD_IN_MEMORY = 8 << 20
# Files under /proc and /sys claim a size of up to a page, whatever they hold, and cannot be mapped.
_ALWAYS_READ = 1 << 16


class Data(NamedTuple):
    """Bytes, and their name in messages. Those of a firmware file have its `format` and `image`."""

    name: str
    content: bytes | mmap | Path
    size: int
    format: str = "bin"
    image: images.Image | None = None

    def buffer(self) -> bytes | mmap:
        """The bytes, for random access."""
        if not isinstance(self.content, Path):
            return self.content
        from mmap import ACCESS_READ, mmap

        with _reading(self.name), open(self.content, "rb") as file:
            return mmap(file.fileno(), self.size, access=ACCESS_READ)


class Inputs:
    """Opens one command's files. `cleanup` removes the copies that are made of large pipes."""

    def __init__(self, call: Call, limits: Limits, cleanup: ExitStack) -> None:
        self.call = call
        self.limits = limits
        self.cleanup = cleanup
        self.images: list[images.Image] = []
        self.read_standard_input = False

    def text(self, name: str, error: type[Error]) -> Source:
        """A text file, however it was saved. Raises `error` if it is not text."""
        data = self._raw(name)
        return decode_text(bytes(data.buffer()), data.name, error)

    def file(self, name: str) -> Data:
        """The FILE argument, which may also be one of Bithenge's sources. An ELF file is just bytes."""
        scheme, colon, rest = name.partition(":")
        if colon and not os.path.lexists(name):
            if scheme == "hex":
                return _from_hex(rest)
            if scheme in ("file", "block"):
                name = rest
        by_extension = images.input_format_of(name)
        by_option = dict(self.call.input_formats).get("")
        return self._data(name, by_option or (None if by_extension == "elf" else by_extension))

    def section(self, name: str, format: str | None = None) -> Data:
        return self._data(name, format or images.input_format_of(name))

    def _data(self, name: str, format: str | None) -> Data:
        raw = self._raw(name)
        if format is None:
            return raw
        if format == "bin":
            # Given a path, the API would go by its extension.
            return raw._replace(content=raw.buffer()) if images.format_of(name) else raw
        image = images.read_image(
            bytes(raw.buffer()),
            format,
            name=raw.name,
            gap_fill=self.call.gap_fill,
            window=self.call.window,
            limits=self.limits,
        )
        self.images.append(image)
        return Data(raw.name, image.data, len(image.data), format, image)

    def _raw(self, name: str) -> Data:
        if name == "-":
            if self.read_standard_input or sys.stdin is None:
                raise UsageError("standard input is closed, or is given for two things", Code.READ)
            self.read_standard_input = True
            with _reading(STANDARD_INPUT):
                return self._drain(STANDARD_INPUT, sys.stdin.buffer)
        with _reading(name), open(name, "rb") as file:
            status = os.fstat(file.fileno())
            if stat.S_ISREG(status.st_mode) and status.st_size > _ALWAYS_READ:
                return Data(name, Path(name), status.st_size)
            if stat.S_ISBLK(status.st_mode):
                # A disk tells its size only to a seek, so it is mapped here.
                disk = Data(name, Path(name), file.seek(0, os.SEEK_END))
                return disk._replace(content=disk.buffer() if disk.size else b"")
            return self._drain(name, file)

    def _drain(self, name: str, stream: BinaryIO) -> Data:
        """All of a stream that cannot be mapped: in memory if it is small, else in a temporary file."""
        chunk = stream.read(_HELD_IN_MEMORY)
        if len(chunk) < _HELD_IN_MEMORY:
            return Data(name, chunk, len(chunk))
        from tempfile import TemporaryDirectory

        path = Path(self.cleanup.enter_context(TemporaryDirectory(prefix="binschema-")), "input")
        with open(path, "wb") as copy:
            while chunk:
                copy.write(chunk)
                if copy.tell() > self.limits.output_size:
                    raise Error(self.limits.exceeded("output_size", f"the copy of {name}").message, Code.LIMIT)
                chunk = stream.read(_HELD_IN_MEMORY)
            return Data(name, path, copy.tell())


def _from_hex(digits: str) -> Data:
    try:
        data = bytes.fromhex(digits.replace(":", " ").lower().replace("0x", " "))
    except ValueError:
        raise UsageError(f"hex: takes pairs of hex digits, not `{digits[:40]}`", Code.BAD_ARGUMENT) from None
    return Data("<hex>", data, len(data))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as failure:
        raise Error(*cannot_read(name, failure)) from None
