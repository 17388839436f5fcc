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
        # Before Python 3.14 the place is only in the message.
        cause, _, place = str(failure).partition(" (at ")
        start = len(source.text.rstrip()) if place else 0
        if numbers := re.findall(r"\d+", place):
            line, column = map(int, numbers)
            start = sum(len(text) + 1 for text in source.text.split("\n")[: line - 1]) + column - 1
        code = Code.FILE_FORMAT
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
