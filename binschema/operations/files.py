"""The bytes that a `Path` stands for, wherever a caller may give one in place of a byte string."""

from __future__ import annotations

import os
import warnings
from typing import Any

from binschema.runtime.blob import RawPath, open_file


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
