"""The two commonest kinds of line, each read with one match: token by token, they would be most of a load.

A shortcut takes nothing unless it can give exactly what the parser would.
"""

from __future__ import annotations

import re

from binschema.expr.nodes import Const, Expr
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.lines import CAMEL, SHOUTY, SNAKE, Lines
from binschema.syntax.scanner import Token
from binschema.syntax.source import Span

_NUMBER = r"0x[0-9a-fA-F]{1,16}+|[0-9]{1,20}+"
_OPERAND = rf"({_NUMBER}|\$next|{SNAKE})"
_LAST = r"(?= *+(?:\n|--|#))"
_FIELD = re.compile(
    rf"{_OPERAND} *+\[\+{_OPERAND}\] *+(?:({SNAKE})\.)?({CAMEL})"
    rf"(?::([0-9]{{1,3}})(\[{_OPERAND}?\])?)? ++({SNAKE}){_LAST}"
)
_ENUM_VALUE = re.compile(rf"({SHOUTY}) *+= *+({_NUMBER}){_LAST}")


def plain_field(lines: Lines) -> tuple[Expr, Expr, s.TypeUse, Token] | None:
    """`4 [+n] module.Type:8[n] name`, in which no expression has an operator."""
    found = lines.match(_FIELD)
    if found is None:
        return None
    names: tuple[Token, ...] = (_token(lines, found, 4, "camel"),)
    if found[3]:
        names = (_token(lines, found, 3, "snake"), *names)
    span = Span(lines.source, names[0].span.start, max(found.end(4), found.end(5), found.end(6)))
    dimensions = (_operand(lines, found, 7) if found[7] else None,) if found[6] else ()
    use = s.TypeUse(names, (), int(found[5]) if found[5] else None, dimensions, span=span)
    return _operand(lines, found, 1), _operand(lines, found, 2), use, _token(lines, found, 8, "snake")


def plain_enum_value(lines: Lines) -> tuple[Token, Expr] | None:
    """`NAME = 0x10`."""
    found = lines.match(_ENUM_VALUE)
    return (_token(lines, found, 1, "shouty"), _operand(lines, found, 2)) if found else None


def _token(lines: Lines, found: re.Match[str], group: int, kind: str) -> Token:
    return Token(kind, found[group], Span(lines.source, found.start(group), found.end(group)))


def _operand(lines: Lines, found: re.Match[str], group: int) -> Expr:
    text, span = found[group], Span(lines.source, found.start(group), found.end(group))
    if text[0].isdigit():
        return Const(int(text, 16 if "x" in text else 10), span=span)
    if text == "$next":
        return s.Builtin(text, span=span)
    return s.Path((Token("snake", text, span),), span=span)
