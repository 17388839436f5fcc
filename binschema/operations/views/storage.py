"""Where a writable view's changes go: into a private copy at once, and into the caller's buffer or file at the end.

A file is changed in place, as it may be far too large to replace. Its old bytes are first put in a journal beside it,
so that a write which even a crash cuts short is undone when the file is next opened for writing.
"""

from __future__ import annotations

import json
import mmap
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, EncodeError, cannot_read
from binschema.operations.arguments import refusal
from binschema.runtime.blob import CHUNK, MappedFile, RawPath

JOURNAL_SUFFIX = ".binschema-undo"
_BLOCK = 512
# Without this, Linux refuses a private map that is larger than its memory.
_NO_RESERVE = getattr(mmap, "MAP_NORESERVE", 0x4000 if sys.platform == "linux" else 0)


class Edit(NamedTuple):
    offset: int
    old: bytes
    new: bytes


class _PrivateMap(MappedFile):
    """A copy-on-write map, whose pages may be dropped only where nothing was written."""

    written: set[int]

    def release(self, start: int, stop: int) -> None:
        # `MappedFile` drops some way back from `start` too.
        if self.written.isdisjoint(range(start // CHUNK - 3, stop // CHUNK + 2)):
            super().release(start, stop)


class Storage:
    """`data` is the copy, and `_old` has the original of each block of it that was written."""

    data: Any

    def __init__(self) -> None:
        self._old: dict[int, bytes] = {}

    def write(self, offset: int, content: bytes) -> tuple[int, int] | None:
        """Put bytes in the copy. The result is the span of those that differ, if any do."""
        changed = []
        for block in range(offset - offset % _BLOCK, offset + len(content), _BLOCK):
            start = max(block, offset)
            new = content[start - offset : block + _BLOCK - offset]
            if (old := self.data[start : start + len(new)]) != new:
                self._old.setdefault(block, self.data[block : block + _BLOCK])
                self._touch(block)
                self.data[start : start + len(new)] = new
                changed.append(Edit(start, old, new))
        if not changed:
            return None
        first, last = _trimmed(changed[0]), _trimmed(changed[-1])
        return first.offset, last.offset + len(last.new)

    def _touch(self, offset: int) -> None:
        pass

    def edits(self) -> list[Edit]:
        blocks = (Edit(at, old, self.data[at : at + len(old)]) for at, old in sorted(self._old.items()))
        return [_trimmed(block) for block in blocks if block.old != block.new]

    def discard(self) -> None:
        for offset, old in self._old.items():
            self.data[offset : offset + len(old)] = old
        self._old.clear()

    def commit(self) -> None:
        raise NotImplementedError

    def lock(self) -> None:
        """Keep other writable views out. A storage is locked when it is made."""

    def unlock(self) -> None:
        pass

    def close(self) -> None:
        """Let go of the caller's buffer or file. The copy can still be read."""


def _trimmed(edit: Edit) -> Edit:
    """The same, without the bytes at either end that stay as they are."""
    mask = (int.from_bytes(edit.old) ^ int.from_bytes(edit.new)).to_bytes(len(edit.old))
    start, stop = len(mask) - len(mask.lstrip(b"\0")), len(mask.rstrip(b"\0"))
    return Edit(edit.offset + start, edit.old[start:stop], edit.new[start:stop])


class BufferStorage(Storage):
    def __init__(self, buffer: Any) -> None:
        super().__init__()
        try:
            self._buffer = memoryview(buffer).cast("B")
        except TypeError:
            raise refusal("data", "a writable buffer or a Path", buffer) from None
        if self._buffer.readonly:
            raise refusal("data", "a writable buffer, such as a bytearray, or a Path", buffer)
        self.data = mmap.mmap(-1, len(self._buffer)) if self._buffer else b""
        if self._buffer:
            self.data[:] = self._buffer

    def commit(self) -> None:
        if not (edits := self.edits()):
            return
        if not _is_original(self._buffer, self.data, edits):
            raise EncodeError("the buffer was changed while the view was open; nothing was written", Code.WRITE)
        with _uninterrupted():
            for offset, _, new in edits:
                self._buffer[offset : offset + len(new)] = new

    def close(self) -> None:
        self._buffer.release()


def _is_original(buffer: memoryview, copy: Any, edits: list[Edit]) -> bool:
    """Whether the buffer is still what the copy was made from."""
    position = 0
    for offset, old, _ in [*edits, Edit(len(buffer), b"", b"")]:
        for start in range(position, offset, CHUNK):
            if bytes(buffer[start : min(start + CHUNK, offset)]) != copy[start : min(start + CHUNK, offset)]:
                return False
        position = offset + len(old)
        if buffer[offset:position] != old:
            return False
    return True


class FileStorage(Storage):
    def __init__(self, path: os.PathLike[str]) -> None:
        super().__init__()
        self._name = os.fspath(path)
        try:
            self._file = open(path, "r+b", buffering=0)  # noqa: SIM115
        except (OSError, ValueError) as error:
            if isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
                raise self._failure(error) from None
            raise EncodeError(*cannot_read(self._name, error)) from None
        try:
            self._open(isinstance(path, RawPath))
        except BaseException as error:
            self._file.close()
            raise self._failure(error) if isinstance(error, OSError) else error from None

    def _open(self, is_raw: bool) -> None:
        from binschema.formats.images.detection import named_format

        self._journal = os.path.realpath(self._name) + JOURNAL_SUFFIX
        _lock(self._file)
        self._recover()
        self._status = self._stamp()
        size, descriptor = self._file.seek(0, os.SEEK_END), self._file.fileno()
        if not size:
            self.data = b""
            return
        if sys.platform == "win32":
            self.data = _PrivateMap(descriptor, size, access=mmap.ACCESS_COPY)
        else:
            self.data = _PrivateMap(descriptor, size, flags=mmap.MAP_PRIVATE | _NO_RESERVE)
        self.data.written = set()
        if not is_raw and (format := named_format(self._name, self.data)) and format != "elf":
            message = f"{self._name} spells its image as text, so it cannot be changed in place; use `patch`"
            raise EncodeError(message, Code.FILE_FORMAT)

    def _failure(self, error: OSError, outcome: str = "") -> EncodeError:
        reason = "another view is writing it" if isinstance(error, BlockingIOError) else error.strerror
        return EncodeError(f"cannot write {self._name}: {reason}{outcome}", Code.WRITE)

    def _stamp(self) -> tuple[int, ...]:
        status = os.stat(self._name)
        return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns

    def _touch(self, offset: int) -> None:
        self.data.written.add(offset // CHUNK)

    def _read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)

    def _store(self, parts: list[tuple[int, bytes]]) -> None:
        for offset, content in parts:
            self._file.seek(offset)
            while content:
                content = content[self._file.write(content) :]
        os.fsync(self._file.fileno())

    def commit(self) -> None:
        if not self._old:
            return
        try:
            # Cutting a file short drops even a private map's pages, so then there may seem to be no edits.
            edits = self.edits() if self._stamp() == self._status else None
            if edits is None or any(self._read(at, len(old)) != old for at, old, _ in edits):
                message = f"{self._name} was changed while the view was open; nothing was written"
                raise EncodeError(message, Code.WRITE)
            if edits:
                with _uninterrupted():
                    self._commit(edits)
        except OSError as error:
            undone = "; the next writable view of it undoes what was written" * os.path.exists(self._journal)
            raise self._failure(error, undone or "; it is as it was") from None

    def _commit(self, edits: list[Edit]) -> None:
        # A device has no folder of its own to keep a journal in.
        if os.path.isfile(self._name):
            self._write_journal(edits)
        try:
            self._store([(offset, new) for offset, _, new in edits])
        except BaseException:
            self._store([(offset, old) for offset, old, _ in edits if self._read(offset, len(old)) != old])
            self._drop_journal()
            raise
        self._drop_journal()

    def _write_journal(self, edits: list[Edit]) -> None:
        try:
            with open(self._journal, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as journal:
                json.dump([[offset, old.hex(), new.hex()] for offset, old, new in edits], journal)
                journal.flush()
                os.fsync(journal.fileno())
        except OSError as error:
            self._drop_journal()
            raise OSError(error.errno, f"{error.strerror}, for its journal {self._journal}") from None
        with suppress(OSError):  # Not every system can sync a folder.
            folder = os.open(os.path.dirname(self._journal), os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def _drop_journal(self) -> None:
        with suppress(OSError):
            os.unlink(self._journal)

    def _recover(self) -> None:
        """Undo a write that was cut short."""
        try:
            with open(self._journal) as journal:
                edits = [Edit(int(at), bytes.fromhex(old), bytes.fromhex(new)) for at, old, new in json.load(journal)]
        except FileNotFoundError:
            return
        except ValueError, TypeError:
            edits = []  # The journal itself was cut short, so the file was not touched.
        found = [self._read(offset, len(old)) for offset, old, _ in edits]
        if found != [edit.new for edit in edits]:
            for now, (_, old, new) in zip(found, edits, strict=True):
                if len(now) != len(old) or any(it not in pair for it, *pair in zip(now, old, new, strict=False)):
                    message = f"{self._journal} is left from a write that was cut short, but {self._name} has changed "
                    raise EncodeError(f"{message}since; check the file, and delete the journal", Code.WRITE)
            self._store([(offset, old) for offset, old, _ in edits])
        self._drop_journal()

    def lock(self) -> None:
        try:
            _lock(self._file)
        except OSError as error:
            raise self._failure(error) from None

    def unlock(self) -> None:
        _lock(self._file, release=True)

    def close(self) -> None:
        # The map has a descriptor of its own, which would keep the lock.
        if not self._file.closed:
            self.unlock()
        self._file.close()


def _lock(file: BinaryIO, release: bool = False) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_UN if release else fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back the signals that ask a program to stop."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM, signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def storage_of(target: Any) -> Storage:
    return FileStorage(target) if isinstance(target, os.PathLike) else BufferStorage(target)
