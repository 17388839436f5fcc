"""Scaled numbers in C: from the stored integer to the value, and back."""

from __future__ import annotations

from math import lcm

from binschema.codegen.c import numbers
from binschema.codegen.c.function import Function
from binschema.codegen.c.shapes import Floating, Integer, Number, Real, integer_type
from binschema.model import types as t
from binschema.model.ranges import type_range

# Within this many steps of zero, a double tells all stored numbers apart with room to spare.
_MOST_STEPS = 1 << 40


def _form(scaled: t.Scaled) -> tuple[int, int, int]:
    """The integers for which the value is `(stored * times + plus) / over`."""
    over = lcm(scaled.scale.denominator, scaled.bias.denominator)
    return int(scaled.scale * over), int(scaled.bias * over), over


def shape_of(f: Function, scaled: t.Scaled) -> Integer | Floating:
    times, plus, over = _form(scaled)
    if isinstance(scaled.stored, (t.Int, t.Digits)):
        ends = [int(end) for end in type_range(scaled.stored)]
        low, high = sorted(end * times + plus for end in ends)
        if scaled.is_whole and max(-low, high, abs(plus), abs(times)) < 1 << 61:
            return Integer(integer_type(low, high) or "", low, high)
        is_exact = max(-low, high, abs(plus), abs(times), over) < 1 << 53
        if not scaled.is_whole and is_exact and max(map(abs, ends)) + abs(plus // times) < _MOST_STEPS:
            return Floating("double")
    raise f.refusal("scaling a float, a LEB128 or a number this wide", scaled)


def value_of(f: Function, scaled: t.Scaled, stored: Number) -> Number | Real:
    times, plus, over = _form(scaled)
    exact = numbers.arithmetic(f, "+", numbers.arithmetic(f, "*", stored, numbers.known(times)), numbers.known(plus))
    return exact if scaled.is_whole else Real(f"((double){exact.code} / {over}.0)")


def stored_of(f: Function, scaled: t.Scaled, target: str) -> Number:
    """The stored number that is nearest to the value in `target`. A whole value must be met exactly."""
    (times, plus, over), shape = _form(scaled), shape_of(f, scaled)
    if isinstance(shape, Floating):
        nearest = f.local("int64_t", "nearest", "0", const=False)
        f.fail_if(f"!@round(({target} * {over}.0 - ({plus}.0)) / {times}.0, &{nearest})", "OUT_OF_RANGE")
        return numbers.whole(nearest, "int64_t")
    value = numbers.within(f, numbers.whole(target, shape.c_type), shape.low, shape.high, "OUT_OF_RANGE")
    steps = numbers.held(f, numbers.arithmetic(f, "-", value, numbers.known(plus)), "steps")
    rest = numbers.arithmetic(f, "%", steps, numbers.known(abs(times)))
    f.fail_if(numbers.truth(rest).code, "OUT_OF_RANGE")
    return numbers.arithmetic(f, "//", steps, numbers.known(times))
