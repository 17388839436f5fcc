"""The commonest parts of lines, each read with one match: token by token, they would be most of a load.

A shortcut takes nothing unless it can give exactly what the parser would.
"""

from __future__ import annotations

import re

from binschema.base.scanner import Token
from binschema.base.source import Span
from binschema.expr.nodes import Const, Expr
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.lines import CAMEL, SHOUTY, SNAKE, Lines

_NUMBER = r"0x[0-9a-fA-F]{1,16}+|[0-9]{1,20}+"
_OPERAND = rf"({_NUMBER}|\$next|{SNAKE})"
_LAST = r"(?= *+(?:\n|--|#))"
_LOCATION = re.compile(rf"{_OPERAND} *+\[\+{_OPERAND}\]")
_DECLARATION = re.compile(
    rf" *+(?:({SNAKE})\.)?({CAMEL})(?::([0-9]{{1,3}})(\[{_OPERAND}?\])?)? ++({SNAKE})(?: *+\(({SNAKE})\))?{_LAST}"
)
_ENUM_VALUE = re.compile(rf"({SHOUTY}) *+= *+({_NUMBER}){_LAST}")
_DOC = re.compile(r"--(?: (.*)|(?!.))")


def plain_location(lines: Lines) -> tuple[Expr, Expr] | None:
    """`4 [+n]`, in which neither expression has an operator."""
    found = lines.match(_LOCATION)
    return (_operand(lines, found, 1), _operand(lines, found, 2)) if found else None


def plain_declaration(lines: Lines) -> tuple[s.TypeUse, Token, Token | None] | None:
    """`module.Type:8[n] name (abbreviation)`."""
    found = lines.match(_DECLARATION)
    if found is None:
        return None
    names: tuple[Token, ...] = (_token(lines, found, 2, "camel"),)
    if found[1]:
        names = (_token(lines, found, 1, "snake"), *names)
    span = names[0].span
    if found[1] or found[3]:
        span = Span(lines.source, span.start, max(found.end(2), found.end(3), found.end(4)))
    dimensions = (_operand(lines, found, 5) if found[5] else None,) if found[4] else ()
    use = s.TypeUse(names, (), int(found[3]) if found[3] else None, dimensions, span=span)
    return use, _token(lines, found, 6, "snake"), _token(lines, found, 7, "snake") if found[7] else None


def plain_enum_value(lines: Lines) -> tuple[Token, Expr] | None:
    """`NAME = 0x10`."""
    found = lines.match(_ENUM_VALUE)
    return (_token(lines, found, 1, "shouty"), _operand(lines, found, 2)) if found else None


def plain_doc(lines: Lines) -> str | None:
    """`-- text`."""
    found = lines.match(_DOC)
    return (found[1] or "").rstrip() if found else None


def _token(lines: Lines, found: re.Match[str], group: int, kind: str) -> Token:
    return Token(kind, found[group], Span(lines.source, found.start(group), found.end(group)))


def _operand(lines: Lines, found: re.Match[str], group: int) -> Expr:
    text, span = found[group], Span(lines.source, found.start(group), found.end(group))
    if text[0].isdigit():
        return Const(int(text, 16 if "x" in text else 10), span=span)
    if text == "$next":
        return s.Builtin(text, span=span)
    return s.Path((Token("snake", text, span),), span=span)
