"""Value ranges: those of integer types, and those that constraints narrow them to."""

from __future__ import annotations

from math import inf

from binschema.expr import nodes as e
from binschema.expr.bounds import UNBOUNDED, Bounds
from binschema.model import types as t
from binschema.runtime.scalars import Integer

_MIRRORED = {"==": "==", "<": ">", "<=": ">=", ">": "<", ">=": "<="}


def type_range(type_: t.Int | t.VarInt | t.Digits) -> Bounds:
    """The numbers that an integer type can store."""
    if isinstance(type_, t.VarInt):
        return UNBOUNDED if type_.signed else Bounds(0, inf)
    if isinstance(type_, t.Digits):
        return Bounds(0, type_.radix**type_.count - 1)
    stored = Integer(type_.bits, type_.signed, type_.bcd)
    return Bounds(stored.low, stored.high)


def allowed(test: e.Expr | None, subject: e.Expr, within: Bounds) -> Bounds:
    """Narrow `within` to the values of `subject` that can pass `test`.

    For the test `x < 10` and the range 0..255, `x` gets 0..9. Tests that are not understood narrow nothing.
    """
    match test:
        case e.Binary("and" | "and?", left, right):
            return allowed(left, subject, allowed(right, subject, within))
        case e.Binary("or" | "or?", left, right):
            one, other = allowed(left, subject, within), allowed(right, subject, within)
            return Bounds(min(one.low, other.low), max(one.high, other.high))
        case e.Binary(op, left, e.Const(int(limit))) if left == subject and op in _MIRRORED:
            return _compared(op, limit, within)
        case e.Binary(op, e.Const(int(limit)), right) if right == subject and op in _MIRRORED:
            return _compared(_MIRRORED[op], limit, within)
    return within


def _compared(op: str, limit: int, within: Bounds) -> Bounds:
    low = {"==": limit, ">=": limit, ">": limit + 1}.get(op, -inf)
    high = {"==": limit, "<=": limit, "<": limit - 1}.get(op, inf)
    return Bounds(max(within.low, low), min(within.high, high))
