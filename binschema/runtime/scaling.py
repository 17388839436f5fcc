"""Scaled numbers: the value `stored * scale + bias`, and the stored number that is nearest to a value."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

from binschema.errors import Code, Fault
from binschema.runtime import coercion
from binschema.runtime.scalars import Floating, Integer, Scalar

# While no value is more than this many steps from zero, a float's error is far below one step.
_MOST_SAFE_STEPS = 1 << 40


class Scaling(Scalar):
    """The conversion for a number that is stored as `number`, which is None for an integer of any size.

    A value is `(stored * times + plus) / over` in integers, so that only the division rounds. It `is_whole`, an `int`,
    if there is nothing to divide. Unless the conversion `is_reversible`, two stored numbers may give the same float.
    """

    def __init__(self, number: Integer | Floating | None, scale: Fraction, bias: Fraction) -> None:
        self.number = number
        self.scale = scale
        self.bias = bias
        self.over = math.lcm(scale.denominator, bias.denominator)
        self.times, self.plus = int(scale * self.over), int(bias * self.over)
        self.is_whole = self.over == 1 and not isinstance(number, Floating)
        self._is_small = (
            isinstance(number, Integer) and max(number.high, -number.low) + abs(bias / scale) < _MOST_SAFE_STEPS
        )
        self.is_reversible = self.is_whole or self._is_small
        self._floats = float(scale), float(bias)

    def value(self, stored: Any) -> int | float:
        if isinstance(stored, float):
            if not math.isfinite(stored):
                return -stored if self.scale < 0 and math.isinf(stored) else stored
            stored = Fraction(stored)
        exact = stored * self.times + self.plus
        return int(exact) if self.is_whole else _as_float(exact, self.over)

    def accept(self, value: Any) -> int | float:
        """The value as it will be read back."""
        return self.value(self.nearest(value) or 0)

    def exactly(self, value: Any) -> Any:
        """Return `value`, or refuse it if it would be rounded. Lengths and offsets must be exact."""
        if value is not None and (_exact(value) - self.bias) % self.scale:
            steps = f"it goes in steps of {abs(self.scale)} from {self.bias}"
            raise Fault(f"this field cannot hold {coercion.shown(value)}: {steps}", Code.OUT_OF_RANGE)
        return value

    def nearest(self, value: Any, kept: Any = None) -> Any:
        """The stored number for `value`; of two that are as near, the even one. An omitted value stays omitted.

        The number `kept` from decoding stands if it still gives the value.
        """
        number = self.number
        if value is None:
            return None
        if self._is_small and value.__class__ is float and isinstance(number, Integer):
            steps = (value - self._floats[1]) / self._floats[0]
            if number.low - 0.25 < steps < number.high + 0.25 and abs(steps - (stored := round(steps))) < 0.49:
                return stored
        if kept is not None:
            kept = number.accept(kept) if number else coercion.integer(kept)
            if self.value(kept) == coercion.floating(value):
                return kept
        if isinstance(number, Floating):
            if not math.isfinite(given := coercion.floating(value)):
                return self.value(given)
            return number.accept(_as_float(_exact(value) - self.bias, self.scale))
        stored = round((_exact(value) - self.bias) / self.scale)
        if number and not number.low <= stored <= number.high:
            low, high = sorted((self.value(number.low), self.value(number.high)))
            raise Fault(f"{coercion.shown(value)} is out of range: this field holds {low} to {high}", Code.OUT_OF_RANGE)
        return stored

    def loses(self, stored: int | float, value: int | float) -> bool:
        """Whether `value` alone does not give back the number that it came from."""
        try:
            return repr(self.nearest(value)) != repr(stored)
        except Fault:
            return True


def _exact(value: Any) -> Fraction:
    """A given number as the decimal that was written, so that 0.1 is one tenth."""
    if not isinstance(value, float) and (whole := coercion.as_integer(value)) is not None:
        return Fraction(whole)
    number = coercion.floating(value)
    if not math.isfinite(number):
        raise Fault(f"expected a finite number, not {number}", Code.OUT_OF_RANGE)
    return Fraction(float.__repr__(number))


def _as_float(dividend: int | Fraction, divisor: int | Fraction) -> float:
    try:
        return float(dividend / divisor)
    except OverflowError:
        raise Fault("the scaled number is too large for a float", Code.OUT_OF_RANGE) from None
