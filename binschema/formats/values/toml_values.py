"""Trees from TOML, which states each value's type and refuses a repeated key itself."""

from __future__ import annotations

import math
import re
import tomllib
from typing import Any

from binschema.base.source import Source, Span
from binschema.errors import Code, Error


def read(source: Source, error: type[Error]) -> dict[str, Any]:
    """The tree in a TOML text. Raises `error`, with the place, if it is not valid."""
    try:
        return tomllib.loads(source.text, parse_float=_real)
    except (ValueError, RecursionError) as failure:
        cause, start, code = str(failure), 0, Code.FILE_FORMAT
        if isinstance(failure, tomllib.TOMLDecodeError):
            # Its `pos` counts a CR LF as one character.
            before = source.text.split("\n")[: failure.lineno - 1]
            start = min(sum(map(len, before)) + len(before) + failure.colno - 1, len(source.text.rstrip()))
            cause = failure.msg
        if isinstance(failure, RecursionError):
            cause = "the values are nested too deeply"
        elif re.search("overwrite|twice|Duplicate", cause):
            cause, code = "a key is repeated", Code.REPEATED_NAME
        message = f"this is not valid TOML: {cause[0].lower()}{cause[1:]}"
        raise error(message, code, Span(source, start, start + 1)) from None


def _real(text: str) -> float:
    number = float(text)
    if math.isinf(number) and "inf" not in text:
        raise ValueError(f"{text} is too large for a float")
    return number
