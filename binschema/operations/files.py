"""The bytes that a `Path` stands for, wherever a caller may give one in place of a byte string."""

from __future__ import annotations

import os
from typing import Any

from binschema.runtime.blob import open_file


def read_file(path: os.PathLike[str]) -> Any:
    """The file's content, mapped if it is large. A firmware file, such as Intel HEX, gives the bytes in it."""
    from binschema.formats.images import input_format_of, read_image

    content = open_file(path)
    image_format = input_format_of(path)
    return read_image(bytes(content), image_format, name=os.fspath(path)).data if image_format else content
