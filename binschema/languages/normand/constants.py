"""Merges neighbouring constant bytes into one field, and remembers where in the source each byte came from."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import groupby, islice
from typing import TypeAlias, cast

from binschema.base.source import Span
from binschema.expr.nodes import Const, Expr
from binschema.languages.normand.syntax import Constant
from binschema.languages.normand.tokens import COMMENT, HEX_DIGIT, compiled
from binschema.model.members import Assign, Field, Member, Placement
from binschema.model.types import Bytes, Type

Part: TypeAlias = Member | Constant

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
        members += {part.name: part for part in together if isinstance(part, Assign)}.values()
        constants = [part for part in together if isinstance(part, Constant)]
        if data := b"".join([constant.data for constant in constants]):
            members.append(unsized(Bytes(), Const(data), constants[0].span).replace(source_of=ByteSources(constants)))
    return tuple(members)


def _is_constant(part: Part) -> bool:
    return type(part) is Constant or (isinstance(part, Assign) and isinstance(part.value, Const))


def unrolled(parts: list[Part], count: int) -> list[Constant] | None:
    """`parts` repeated `count` times, if they are all constant and the result is short. Otherwise None."""
    constants = [part for part in parts if isinstance(part, Constant)]
    size = sum([len(constant.data) for constant in constants])
    if len(constants) < len(parts) or size * count > _SMALL:
        return None
    return [constant for constant in constants if constant.data] * count if size else []
