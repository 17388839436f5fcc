"""Compiles and matches a schema's regular expressions within limits, since a hostile one can be very slow."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.nodes import BOOLEAN, Function
from binschema.limits import Limits


@lru_cache(maxsize=256)
def compile_pattern(limits: Limits, pattern: str) -> Any:
    """Compile a regular expression. Raises `Fault` if it is invalid, or too costly to compile."""
    import regex

    limits.require("turns", _unrolled_size(limits, pattern) * 16, "the work of compiling this pattern")
    try:
        return regex.compile(pattern)
    except (regex.error, ValueError, OverflowError, KeyError) as error:
        raise Fault(f"this is not a regular expression: {error}", Code.BAD_ARGUMENT) from None


def _unrolled_size(limits: Limits, pattern: str) -> int:
    """Estimate the size of the compiled pattern. The compiler unrolls `x{1000}`, and no timeout covers that."""
    if re.search(r"\(\?[a-zA-Z\d]*x", pattern):
        pattern = re.sub(r"\s+", "", pattern)
    sizes, last = [0], 1
    for piece in re.finditer(r"(?s)\\.|\[\^?\]?(?:\\.|[^]\\])*+\]|\{(\d+)(?:,\d*)?\}|.", pattern):
        if piece[0] == "(":
            sizes.append(0)
            limits.require("schema_depth", len(sizes), "this pattern's nesting")
            continue
        if piece[1]:
            last *= max(int(piece[1][:20]), 1)
        else:
            last = sizes.pop() if piece[0] == ")" and len(sizes) > 1 else 1
        sizes[-1] += last
    return sum(sizes)


def _matches(limits: Limits, pattern: str, text: str | bytes) -> bool:
    if isinstance(text, bytes):
        text = text.decode("latin-1")
    try:
        return bool(compile_pattern(limits, pattern).fullmatch(text, timeout=limits.regex_milliseconds / 1000))
    except TimeoutError:
        raise limits.exceeded("regex_milliseconds", "the time to match this regular expression") from None


MATCHES = Function("matches", _matches, BOOLEAN, limited=True)
"""Whether a pattern matches all of some text. Bytes are taken as Latin-1."""
