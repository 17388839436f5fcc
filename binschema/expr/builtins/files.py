"""A read-only file object over bytes that the caller gave. Nothing here touches the file system."""

from __future__ import annotations

import io
from collections.abc import Iterator
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.nodes import Function

FILE_METHODS = frozenset({"close", "open", "read", "readline", "readlines", "seek", "tell"})


class ReadOnlyFile:
    """An in-memory file. Like Python's, it gives bytes in the mode "rb", and text with LF line ends in the mode "r"."""

    def __init__(self, data: Any, mode: str = "r", encoding: str = "utf-8-sig") -> None:
        self._stream = io.BytesIO(bytes(data))
        self._encoding = encoding
        self.open(mode)

    def __repr__(self) -> str:
        return "<file>"

    def __iter__(self) -> Iterator[Any]:
        return iter(self.readline, b"" if self._binary else "")

    def open(self, mode: str = "rb") -> ReadOnlyFile:
        if mode not in ("r", "rt", "rb"):
            raise Fault(f"files are read-only: the mode cannot be {mode!r}", Code.BAD_ARGUMENT)
        self._binary = mode == "rb"
        self._stream.seek(0)
        return self

    def close(self) -> None:
        """Nothing is held open."""

    def tell(self) -> int:
        return self._stream.tell()

    def seek(self, offset: int, whence: int = 0) -> int:
        return self._stream.seek(offset, whence)

    def read(self, size: int = -1) -> Any:
        return self._shown(self._stream.read(size))

    def readline(self) -> Any:
        return self._shown(self._stream.readline())

    def readlines(self) -> list[Any]:
        return list(self)

    def _shown(self, data: bytes) -> Any:
        return data if self._binary else data.decode(self._encoding).replace("\r\n", "\n")


def _open(data: Any, /, mode: str = "r", encoding: str = "utf-8-sig") -> ReadOnlyFile:
    return ReadOnlyFile(data, mode, encoding)


OPEN = Function("open", _open, pure=False)
