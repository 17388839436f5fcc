"""The files that a command reads. A large one is not read but handed on as a path, to be mapped."""

from __future__ import annotations

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, BinaryIO

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Source
from binschema.base.text_encoding import decode_text
from binschema.cli import messages
from binschema.cli.call import Args, UsageError
from binschema.errors import Code, Error, cannot_read
from binschema.formats import images
from binschema.formats.images import detection
from binschema.limits import Limits
from binschema.runtime.blob import RawPath, close_maps, map_file

if TYPE_CHECKING:
    from mmap import mmap

STANDARD_INPUT = "<stdin>"
_HELD_IN_MEMORY = 8 << 20
# Files under /proc and /sys claim a size of up to a page, whatever they hold, and cannot be mapped.
_ALWAYS_READ = 1 << 16


class InputFile(NamedTuple):
    """An input's bytes, and its name in messages. For a firmware file they are the flat bytes of its `image`."""

    name: str
    content: bytes | mmap | RawPath
    size: int
    format: str = "bin"
    image: images.Image | None = None

    def head(self) -> bytes:
        """The first bytes. They are read, as not every file can be mapped."""
        if not isinstance(self.content, RawPath):
            return self.content[: detection.HEAD_SIZE]
        with _reading(self.name), open(self.content, "rb") as file:
            return file.read(detection.HEAD_SIZE)

    def buffer(self) -> bytes | mmap:
        """The bytes, for random access."""
        if not isinstance(self.content, RawPath):
            return self.content
        with _reading(self.name), open(self.content, "rb") as file:
            return map_file(file.fileno(), self.size)


class InputOpener:
    """Opens one command's files. `cleanup` removes the copies that are made of large pipes."""

    def __init__(self, call: Args, limits: Limits, cleanup: ExitStack) -> None:
        self.call = call
        self.limits = limits
        self.cleanup = cleanup
        self.image_bases: list[int] = []
        """The lowest address of each firmware file that was read."""
        self.read_standard_input = False

    def text(self, name: str, error: type[Error]) -> Source:
        """A text file, however it was saved. Raises `error` if it is not text."""
        data = self.raw(name)
        return decode_text(bytes(data.buffer()), data.name, error)

    def file(self, name: str) -> InputFile:
        """The FILE argument, which may also be one of Bithenge's sources. An ELF file is just bytes."""
        scheme, colon, rest = name.partition(":")
        if colon and not os.path.lexists(name):
            if scheme == "hex":
                return _from_hex(rest)
            if scheme in ("file", "block"):
                name = rest
        raw = self.raw(name)
        return self._unpacked(raw, dict(self.call.input_formats).get("") or self.format_of(raw, "", loads_elf=False))

    def section(self, name: str, format: str | None = None, label: str | None = None) -> InputFile:
        """A file that gives a section or a value. `label` is the section's name, by which --input-format knows it."""
        raw = self.raw(name)
        return self._unpacked(raw, format or self.format_of(raw, label and f"{label}="))

    def format_of(self, raw: InputFile, prefix: str | None, *, loads_elf: bool = True) -> str | None:
        """The format that the name of `raw` gives. If only its content suggests one, it warns and gives None.

        `prefix` is what --input-format takes before a format to mean this file, or None if it cannot mean it.
        """
        content = raw.head()
        named = detection.named_format(raw.name, content)
        format = named or detection.apparent_format(content)
        if format is None or (format == "elf" and not loads_elf):
            return None
        if not named:
            advice = f"--input-format {prefix}{format} reads the image in it, and --input-format {prefix}bin confirms"
            if prefix is None:
                advice = f"name it *{detection.usual_extension(format)}, or give it as a --section with --input-format"
            messages.warning(detection.taken_raw(raw.name, format, advice))
        return named

    def _unpacked(self, raw: InputFile, format: str | None) -> InputFile:
        if format is None or format == "bin":
            return raw
        image = images.read_image(
            bytes(raw.buffer()),
            format,
            name=raw.name,
            gap_fill=self.call.gap_fill,
            window=self.call.window,
            word=self.call.word,
            limits=self.limits,
        )
        self.image_bases.append(image.base)
        return InputFile(raw.name, image.data, len(image.data), format, image)

    def raw(self, name: str) -> InputFile:
        """The bytes of a file, or of standard input for `-`, as they are."""
        if name == "-":
            self.take_standard_input()
            with _reading(STANDARD_INPUT):
                return self._drain(STANDARD_INPUT, sys.stdin.buffer)
        with _reading(name), open(name, "rb") as file:
            status = os.fstat(file.fileno())
            if stat.S_ISREG(status.st_mode) and status.st_size > _ALWAYS_READ:
                return InputFile(name, RawPath(name), status.st_size)
            if stat.S_ISBLK(status.st_mode):
                # A disk tells its size only to a seek, so it is mapped here.
                disk = InputFile(name, RawPath(name), file.seek(0, os.SEEK_END))
                return disk._replace(content=disk.buffer() if disk.size else b"")
            return self._drain(name, file)

    def take_standard_input(self) -> None:
        if self.read_standard_input or sys.stdin is None:
            raise UsageError("standard input is closed, or is given for two things", Code.READ)
        self.read_standard_input = True

    def _drain(self, name: str, stream: BinaryIO) -> InputFile:
        """All of a stream that cannot be mapped: in memory if it is small, else in a temporary file."""
        chunk = stream.read(_HELD_IN_MEMORY)
        if len(chunk) < _HELD_IN_MEMORY:
            return InputFile(name, chunk, len(chunk))
        path = self.cleanup.enter_context(_temporary_file())
        with open(path, "wb") as copy:
            while chunk:
                copy.write(chunk)
                if copy.tell() > self.limits.output_size:
                    raise Error(self.limits.exceeded("output_size", f"the copy of {name}").message, Code.LIMIT)
                chunk = stream.read(_HELD_IN_MEMORY)
            return InputFile(name, RawPath(path), copy.tell())


@contextmanager
def _temporary_file() -> Iterator[str]:
    """The path of an empty file, which is unmapped and deleted afterwards."""
    from tempfile import TemporaryDirectory

    with TemporaryDirectory(prefix="binschema-") as folder:
        path = os.path.join(folder, "input")
        open(path, "xb").close()
        try:
            yield path
        except BaseException as failure:
            from traceback import clear_frames

            # The frames that an error passed through may hold views of the map, which would keep it open.
            cause: BaseException | None = failure
            while cause:
                clear_frames(cause.__traceback__)
                cause = cause.__context__
            raise
        finally:
            close_maps(path)


def _from_hex(digits: str) -> InputFile:
    try:
        data = bytes.fromhex(digits.replace(":", " ").lower().replace("0x", " "))
    except ValueError:
        raise UsageError(f"hex: takes pairs of hex digits, not `{digits[:40]}`", Code.BAD_ARGUMENT) from None
    return InputFile("<hex>", data, len(data))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as failure:
        raise Error(*cannot_read(name, failure)) from None
