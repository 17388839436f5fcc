"""Which firmware format a file is in. Its extension decides how it is read; its content can only draw a warning."""

from __future__ import annotations

import os
import re
from typing import Any

from binschema.errors import Code, SchemaWarning

_EXTENSIONS = {
    **dict.fromkeys((".hex", ".ihex", ".ihx", ".mcs"), "ihex"),
    **dict.fromkeys((".srec", ".s19", ".s28", ".s37", ".mot"), "srec"),
    **dict.fromkeys((".txt", ".titxt", ".ti-txt"), "ti-txt"),
    **dict.fromkeys((".elf", ".axf"), "elf"),
}
_FIRST_RECORDS = {
    "ihex": rb"\s*:(?:[0-9A-F]{2}){5,}[ \t]*(?:[\r\n]|\Z)",
    "srec": rb"\s*S[0-3](?:[0-9A-F]{2}){4,}[ \t]*(?:[\r\n]|\Z)",
    "ti-txt": rb"\s*@[0-9A-F]+\s+(?:[0-9A-F]{2}\s|[q@])",
}
_TITLES = {"ihex": "an Intel HEX", "srec": "an S-record", "ti-txt": "a TI-TXT", "elf": "an ELF"}
HEAD_SIZE = 4096
"""How much of a file's start is needed to tell its format."""


def format_of(path: str | os.PathLike[str]) -> str | None:
    """The format that the extension of `path` stands for, or None for raw bytes."""
    return _EXTENSIONS.get(os.path.splitext(path)[1].lower())


def named_format(path: str | os.PathLike[str], content: Any) -> str | None:
    """The format to read a file in: that of its extension, but a `.txt` file must also start with an `@` address."""
    if not os.fspath(path).lower().endswith(".txt"):
        return format_of(path)
    return "ti-txt" if re.match(rb"\s*@[0-9a-fA-F]+(?:\s|\Z)", _ascii_head(content)) else None


def apparent_format(content: Any) -> str | None:
    """The format that a file's first bytes suggest."""
    if content[:4] == b"\x7fELF":
        return "elf"
    head = _ascii_head(content)
    if head.lstrip()[:1] not in (b":", b"S", b"s", b"@"):
        return None
    return next((format for format, first in _FIRST_RECORDS.items() if re.match(first, head, re.IGNORECASE)), None)


def input_format_of(path: str | os.PathLike[str]) -> str | None:
    """The format of the file at `path`: by its name, or else by its content."""
    head = b""
    if os.path.isfile(path):  # Looking into a pipe would use up its bytes.
        try:
            with open(path, "rb") as file:
                head = file.read(HEAD_SIZE)
        except OSError:
            pass  # Whoever reads it next reports why.
    return named_format(path, head) or apparent_format(head)


def taken_raw(name: str, format: str, advice: str) -> SchemaWarning:
    """The warning for a file that seems to be in `format`, but whose name does not say so."""
    return SchemaWarning(
        f"{name} looks like {_TITLES[format]} file, but is taken as raw bytes; {advice}", Code.OTHER_FORMAT
    )


def usual_extension(format: str) -> str:
    return next(extension for extension, named in _EXTENSIONS.items() if named == format)


def _ascii_head(content: Any) -> bytes:
    """The start of a file. Dropping these bytes turns each Unicode encoding of ASCII, marked or not, into ASCII."""
    return bytes(content[:HEAD_SIZE]).translate(None, b"\x00\xef\xbb\xbf\xfe\xff")
