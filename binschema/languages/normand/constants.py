"""Merges neighbouring constant bytes into one field, and remembers where in the source each byte came from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from typing import cast

from binschema.base.source import Span
from binschema.expr.nodes import Const, Expr
from binschema.languages.normand.syntax import Constant
from binschema.languages.normand.tokens import COMMENT, HEX_DIGIT, compiled
from binschema.model.members import Assign, Field, Member, Placement
from binschema.model.types import Bytes, Type

type Part = Member | Constant

_SMALL = 256
"""A repetition of up to this many bytes costs less written out than as a loop."""


class ByteSources:
    """Maps an offset in a merged field to its place in the source. It is the field's `source_of`, and is lazy."""

    def __init__(self, constants: Sequence[Constant]) -> None:
        self.constants = constants

    def __call__(self, offset: int) -> Span:
        for constant in self.constants:
            if offset < len(constant.data):
                break
            offset -= len(constant.data)
        if constant.unit:
            return ByteSources(constant.unit)(offset % sum([len(part.data) for part in constant.unit]))
        span = constant.span
        assert span
        if constant.first is None:
            return span
        found = compiled(f"{COMMENT}|({HEX_DIGIT})").finditer(span.source.text, span.start, span.end)
        digits = (each.start() for each in found if each[1])
        high, low = islice(digits, 2 * (constant.first + offset), 2 * (constant.first + offset + 1))
        return Span(span.source, high, low + 1)


def unsized(type_: Type, value: Expr | None, span: Span | None) -> Field:
    """An unnamed field that is as long as its content. It is never decoded, so it reserves no room for later fields."""
    return Field(None, type_, value, placement=Placement(reserve=Const(0)), span=span)


def joined(constants: Sequence[Constant]) -> list[Field]:
    """The one field for a run of constants, or none if they are empty."""
    data = b"".join([constant.data for constant in constants])
    span = next((constant.span for constant in constants if constant.data), None)
    return [unsized(Bytes(), Const(data), span).replace(source_of=ByteSources(constants))] if data else []


def merged(parts: Iterable[Part]) -> tuple[Member, ...]:
    """Merge each run of constants into one field. Of the constant assignments in a run, only each variable's last
    stays.
    """
    members: list[Member] = []
    for is_run, run in groupby(parts, _is_constant):
        if not is_run:
            members += cast(Iterable[Member], run)
            continue
        together = list(run)
        members += {part.name: part for part in together if type(part) is Assign}.values()
        members += joined([part for part in together if type(part) is Constant])
    return tuple(members)


def _is_constant(part: Part) -> bool:
    return type(part) is Constant or (isinstance(part, Assign) and isinstance(part.value, Const))


def repeated(parts: Sequence[object], count: int, longest: int | None = _SMALL) -> Constant | None:
    """`parts` repeated `count` times, if they are all constant and the result is at most `longest`. Otherwise None."""
    unit = tuple([part for part in parts if type(part) is Constant])
    data = b"".join([constant.data for constant in unit])
    if len(unit) < len(parts) or (longest is not None and len(data) * count > longest):
        return None
    return Constant(data and data * count, None, unit, span=unit[0].span if unit else None)
