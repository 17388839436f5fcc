"""Names the invisible characters that break a value file, such as a no-break space pasted from a web page."""

from __future__ import annotations

import re

from binschema.base.source import Source, Span
from binschema.errors import Code, EncodeError

ODD_SPACE = r"[\xa0\u1680\u2000-\u200d\u202f\u205f\u2060\u3000\ufeff]"
_IN_SYNTAX = rf"""(?m)"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*|(?:^[ \t-]*|[:=,\[{{]|(?={ODD_SPACE}+[:=]))({ODD_SPACE})"""


def odd_space_error(source: Source, position: int) -> EncodeError:
    message = f"this is {_name(source.text[position])}, which does not count as a space; replace it with a plain one"
    return EncodeError(message, Code.FILE_FORMAT, Span(source, position, position + 1))


def with_odd_space(error: EncodeError) -> EncodeError:
    """The error for the odd space that is the likely cause of a syntax `error`; or else `error` itself."""
    if error.code != Code.FILE_FORMAT or error.span is None:
        return error
    source, start, _ = error.span
    if re.match(ODD_SPACE, source.text[start : start + 1]):
        return odd_space_error(source, start)
    # A parser may notice only on the next line.
    near = (error.span.line - 1, error.span.line)
    for found in re.finditer(_IN_SYNTAX, source.text):
        if found[1] and Span(source, *found.span(1)).line in near:
            return odd_space_error(source, found.start(1))
    return error


def _name(character: str) -> str:
    from unicodedata import name

    return f"U+{ord(character):04X}, a {name(character).lower().replace('no-break', 'non-breaking')}"
