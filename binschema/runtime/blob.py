"""Byte strings that are not copied: parts of the data, mapped files, and long runs of one byte.

Whatever is large is read a chunk at a time, and a mapped file's pages are given back as they are passed, so
memory stays flat however large the file is.
"""

from __future__ import annotations

import gc
import mmap
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any
from weakref import WeakKeyDictionary

from binschema.errors import FinalFault, cannot_read

CHUNK = 1 << 20
LARGE = 1 << 16
"""From this size on, bytes are passed around as a `Blob` where that is possible."""
_LARGEST_FAULT = 1 << 21

type Chunk = bytes | bytearray | memoryview

_watcher: ContextVar[Callable[[int], None] | None] = ContextVar("watcher", default=None)


@contextmanager
def watch(callback: Callable[[int], None]) -> Iterator[None]:
    """Tell `callback` the size of each chunk that is streamed or hashed meanwhile."""
    token = _watcher.set(callback)
    try:
        yield
    finally:
        _watcher.reset(token)


def report_progress(size: int) -> None:
    """Tell the callback of `watch`, if there is one, that `size` more bytes have been processed."""
    if callback := _watcher.get():
        callback(size)


class MappedFile(mmap.mmap):
    """A read-only map, whose pages may be dropped at any time."""

    def release(self, start: int, stop: int) -> None:
        """Give the pages from `start` to `stop` back to the system. They are read again if they are needed."""
        if hasattr(mmap, "MADV_DONTNEED"):
            # Touching a page maps its neighbours too, so some that were dropped last time are back.
            start = max(start - start % mmap.PAGESIZE - _LARGEST_FAULT, 0)
            self.madvise(mmap.MADV_DONTNEED, start, stop - start)


class RawPath(os.PathLike[str]):
    """The path of a file that stands for its own bytes, even if it is named like Intel HEX or looks like it."""

    def __init__(self, path: str) -> None:
        self.path = path

    def __fspath__(self) -> str:
        return self.path


_open_maps: WeakKeyDictionary[MappedFile, os.stat_result] = WeakKeyDictionary()


def map_file(descriptor: int, size: int = 0) -> MappedFile:
    """A map of the first `size` bytes of an open file, or of all of it, which `close_maps` can find."""
    mapped = MappedFile(descriptor, size, access=mmap.ACCESS_READ)
    _open_maps[mapped] = os.fstat(descriptor)
    return mapped


def close_maps(path: str) -> None:
    """Close every map of the file at `path`, as Windows can neither replace nor delete a file that is mapped.

    No `Blob` of that file can be read afterwards.
    """
    status = os.stat(path)
    for mapped in [mapped for mapped, its in _open_maps.items() if os.path.samestat(its, status)]:
        try:
            mapped.close()
        except BufferError:
            gc.collect()  # A view of it may be alive only in a reference cycle.
            with suppress(BufferError):
                mapped.close()


def open_file(path: os.PathLike[str]) -> bytes | MappedFile:
    """A file's content: mapped if it is large."""
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > CHUNK:
                return map_file(file.fileno())
            return file.read()
    except (OSError, ValueError) as error:
        raise FinalFault(*cannot_read(os.fspath(path), error)) from None


class Pieces:
    """Base of the byte sources that are not one buffer: they make their bytes a chunk at a time, on demand."""

    def pieces(self, start: int, stop: int) -> Iterator[Chunk]:
        raise NotImplementedError

    def __getitem__(self, part: slice) -> bytes:
        return b"".join(self.pieces(part.start, part.stop))


class Filler(Pieces):
    """An endless repetition of one byte."""

    def __init__(self, byte: int) -> None:
        self.byte = byte

    def pieces(self, start: int, stop: int) -> Iterator[Chunk]:
        block = memoryview(bytes((self.byte,)) * min(CHUNK, stop - start))
        for offset in range(start, stop, CHUNK):
            yield block[: stop - offset]


class Blob:
    """The bytes of `source` from `start` to `stop`. It compares, indexes, slices and adds as bytes do."""

    __slots__ = ("source", "start", "stop")

    def __init__(self, source: Any, start: int, stop: int) -> None:
        self.source = source
        self.start = start
        self.stop = stop

    @staticmethod
    def of(data: Any) -> Blob:
        return data if isinstance(data, Blob) else Blob(data, 0, len(data))

    def chunks(self) -> Iterator[Chunk]:
        """The bytes in order. A chunk is only valid until the next is asked for."""
        source = self.source
        if isinstance(source, Pieces):
            yield from source.pieces(self.start, self.stop)
        elif self.stop - self.start < LARGE:
            yield source[self.start : self.stop]
        else:
            for offset in range(self.start, self.stop, CHUNK):
                stop = min(offset + CHUNK, self.stop)
                yield memoryview(source)[offset:stop]
                if isinstance(source, MappedFile):
                    source.release(offset, stop)
                report_progress(stop - offset)

    def __len__(self) -> int:
        return self.stop - self.start

    def __bytes__(self) -> bytes:
        return bytes(self.source[self.start : self.stop])

    def __getitem__(self, index: int | slice) -> Any:
        chosen = range(self.start, self.stop)[index]
        if isinstance(chosen, int):
            return self.source[chosen : chosen + 1][0]
        if chosen.step != 1:
            return bytes(self)[index]
        return Blob(self.source, chosen.start, chosen.start + len(chosen))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, (Blob, bytes)) or len(other) != len(self):
            return False
        return first_difference(self.chunks(), Blob.of(other)) is None

    def __add__(self, other: Blob | bytes) -> bytes:
        return bytes(self) + bytes(other)

    def __radd__(self, other: bytes) -> bytes:
        return other + bytes(self)

    def __repr__(self) -> str:
        return f"<{len(self)} bytes>"


def share(source: Any, start: int, stop: int) -> Any:
    """A part of `source`: bytes if it is small, else a `Blob`."""
    return Blob(source, start, stop) if stop - start >= LARGE else bytes(source[start:stop])


def plain(value: Any) -> Any:
    """`value`, as bytes if it is a `Blob`."""
    return bytes(value) if type(value) is Blob else value


def first_difference(chunks: Iterable[Chunk], other: Blob) -> int | None:
    """The first offset at which the two differ, or at which only one of them ends."""
    offset = 0
    for chunk in chunks:
        part = Blob(other.source, other.start + offset, min(other.start + offset + len(chunk), other.stop))
        ours, theirs = bytes(chunk), b"".join(map(bytes, part.chunks()))
        if ours != theirs:
            pairs = enumerate(zip(ours, theirs, strict=False))
            return offset + next((index for index, (a, b) in pairs if a != b), len(theirs))
        offset += len(chunk)
    return None if offset == len(other) else offset


def masked(source: Any, start: int, stop: int, zeros: Iterable[tuple[int, int]]) -> list[Blob]:
    """The bytes from `start` to `stop`, with the spans in `zeros` read as zeros."""
    parts = []
    for first, last in sorted(zeros):
        first, last = max(first, start), min(last, stop)
        if first < last:
            parts += [Blob(source, start, first), Blob(Filler(0), first, last)]
            start = last
    return [*parts, Blob(source, start, stop)]


def is_all(source: Any, start: int, stop: int, byte: int) -> bool:
    """Whether every byte of `source` from `start` to `stop` is `byte`."""
    if stop - start < LARGE:
        return bool(source[start:stop].count(byte) == stop - start)
    return Blob(source, start, stop) == Blob(Filler(byte), start, stop)
