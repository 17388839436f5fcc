"""The bytes that a `Path` stands for, wherever a caller may give one in place of a byte string or of the data."""

from __future__ import annotations

import mmap
import os
import warnings
from typing import Any

from binschema.errors import DecodeError, Fault
from binschema.runtime import coercion
from binschema.runtime.blob import Blob, RawPath, open_file


def read_file(path: os.PathLike[str]) -> Any:
    """The file's content, mapped if it is large. A file named as firmware, such as `app.hex`, gives its image."""
    content = open_file(path)
    if isinstance(path, RawPath):
        return content
    from binschema.formats.images import detection, read_image

    name = os.fspath(path)
    if format := detection.named_format(name, content):
        return read_image(bytes(content), format, name=name).data
    if format := detection.apparent_format(content):
        advice = f"name it *{detection.usual_extension(format)} to read the image in it, or pass its bytes to confirm"
        warnings.warn(detection.taken_raw(name, format, advice), stacklevel=2)
    return content


def as_data(data: Any) -> Any:
    """Any buffer or path, as something that generated code can read."""
    if type(data) is bytes:
        return data
    try:
        if isinstance(data, os.PathLike) and _is_elf(data):
            return open_file(data)
        blob = Blob.of(coercion.buffer(data, read_file))
    except Fault as fault:
        raise DecodeError(f"the data: {fault.message}", fault.code) from None
    whole = isinstance(blob.source, (bytes, mmap.mmap)) and len(blob) == len(blob.source)
    return blob.source if whole else bytes(blob)


def _is_elf(path: os.PathLike[str]) -> bool:
    """As data, an ELF file is just bytes. Only as a section does it stand for what it loads."""
    from binschema.formats.images import input_format_of

    return input_format_of(path) == "elf"
