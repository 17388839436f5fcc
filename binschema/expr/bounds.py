"""Interval analysis: finds a range that holds every value an integer expression can have."""

from __future__ import annotations

from collections.abc import Callable
from math import inf

from binschema.base.named_tuple import NamedTuple
from binschema.expr import nodes as e
from binschema.expr.functions import MAX, MIN
from binschema.expr.kinds import COMPARISONS
from binschema.expr.operators import MASK64


class Bounds(NamedTuple):
    """An inclusive range. Each end is an exact `int`, or infinite. A boolean counts as 0 or 1."""

    low: float
    high: float

    @staticmethod
    def of_bits(bits: int, signed: bool) -> Bounds:
        return Bounds(-(1 << bits >> 1), (1 << bits >> 1) - 1) if signed else Bounds(0, (1 << bits) - 1)


UNBOUNDED = Bounds(-inf, inf)
_WIDEST = 4096


def bounds(expr: e.Expr, leaf: Callable[[e.Expr], Bounds]) -> Bounds:
    """The range of `expr`. `leaf` gives the ranges of names, and of any other node that is not an operator."""
    match expr:
        case e.Const(int(value)):
            return Bounds(int(value), int(value))
        case e.Unary("+", operand):
            return bounds(operand, leaf)
        case e.Unary("-", operand):
            low, high = bounds(operand, leaf)
            return Bounds(-high, -low)
        case e.Unary("~64", _) | e.Binary("<<64" | ">>64", _, _):
            return Bounds(0, MASK64)
        case e.Unary("not", _) | e.Present():
            return Bounds(0, 1)
        case e.Binary(op, left, right):
            return _binary(op, bounds(left, leaf), bounds(right, leaf))
        case e.Conditional(e.Const(test), then, otherwise):
            return bounds(then if test else otherwise, leaf)
        case e.Conditional(_, then, otherwise):
            return _either(bounds(then, leaf), bounds(otherwise, leaf))
        case e.Call(function, arguments) if arguments and function in (MAX, MIN):
            pick = max if function == MAX else min
            each = [bounds(argument, leaf) for argument in arguments]
            return Bounds(pick(b.low for b in each), pick(b.high for b in each))
        case e.SizeOf() | e.OffsetOf() | e.CountOf() | e.Position() | e.ElementIndex():
            return Bounds(0, inf)
        case e.Unary():
            return UNBOUNDED
    return leaf(expr)


def _either(a: Bounds, b: Bounds) -> Bounds:
    return Bounds(min(a.low, b.low), max(a.high, b.high))


def _binary(op: str, a: Bounds, b: Bounds) -> Bounds:
    # Products of products would otherwise grow without end.
    if any(isinstance(end, int) and end.bit_length() > _WIDEST for end in (*a, *b)):
        return UNBOUNDED
    try:
        match op:
            case "+":
                return Bounds(a.low + b.low, a.high + b.high)
            case "-":
                return Bounds(a.low - b.high, a.high - b.low)
            case "*":
                corners = [x * y if x and y else 0 for x in a for y in b]
                return Bounds(min(corners), max(corners))
            case "//" if b.low > 0 and all(isinstance(end, int) for end in (*a, *b)):
                corners = [x // y for x in a for y in b]
                return Bounds(min(corners), max(corners))
            case "%" if b.low > 0:
                return Bounds(0, b.high - 1)
            case "&" if a.low >= 0 or b.low >= 0:
                return Bounds(0, min(side.high for side in (a, b) if side.low >= 0))
            case "and" | "or" | "and?" | "or?":
                return _either(a, b)
    except OverflowError:  # an integer too large to meet an infinity
        return UNBOUNDED
    return Bounds(0, 1) if op in COMPARISONS else UNBOUNDED
