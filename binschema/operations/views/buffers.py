"""The caller's data, in a form that generated code can read without a copy of it being made."""

from __future__ import annotations

import ctypes
import mmap
import os
import re
from typing import Any

from binschema.operations.files import as_data
from binschema.runtime.blob import LARGE


class _LikeBytes:
    """What a `ctypes` array of characters lacks to pass for `bytes`. Unlike a `bytearray`, its slices are bytes."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)  # type: ignore[misc]
        return part if isinstance(index, slice) else part[0]

    def find(self, needle: bytes, start: int, end: int) -> int:
        found = re.compile(re.escape(needle)).search(self, start, end)  # type: ignore[call-overload]
        return found.start() if found else -1


def borrowed(data: Any) -> Any:
    """Like `as_data`, but a large buffer is read where it is, if Python allows that."""
    if isinstance(data, (bytes, mmap.mmap, os.PathLike)):
        return as_data(data)
    try:
        memory = memoryview(data)
    except TypeError:
        return as_data(data)
    if memory.nbytes < LARGE or not memory.c_contiguous:
        return as_data(data)
    if memory.readonly:
        is_whole = isinstance(memory.obj, (bytes, mmap.mmap)) and len(memory.obj) == memory.nbytes
        return as_data(memory.obj if is_whole else data)
    kind: Any = type("Borrowed", (_LikeBytes, ctypes.Array), {"_type_": ctypes.c_char, "_length_": memory.nbytes})
    return kind.from_buffer(memory)
