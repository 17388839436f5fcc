"""Evaluates an expression on whole columns, where NumPy is certain to give what Python gives for each element."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np

from binschema.base.paths import Keys
from binschema.bridges.numpy_leaves import Array, dtype_of
from binschema.codegen.view.columns import Column, Condition, Table
from binschema.expr import nodes as e

_COMPARISONS = {
    "==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
}  # fmt: skip
_ARITHMETIC = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "//": operator.floordiv, "%": operator.mod,
    "&": operator.and_, "|": operator.or_, "^": operator.xor, ">>": operator.rshift, "<<": operator.lshift,
}  # fmt: skip


class NotVectorized(Exception):
    """The expression needs more than the columns, or its numbers might not fit NumPy's."""


class Vectorizer:
    """Its values are arrays, and Python's own numbers for constants."""

    def __init__(self, table: Table, found: dict[Keys, Array]) -> None:
        self._table, self._found = table, found

    def holds(self, condition: Condition) -> bool:
        return bool(np.all(self._value(condition.test, condition.home, condition.subject)))

    def column(self, column: Column) -> Array:
        """The values of a virtual member."""
        assert column.formula
        value, dtype = np.asarray(self._value(column.formula, column.keys[:-1], column.keys)), dtype_of(column)
        kinds = {"b": "b", "i": "biu", "f": "f"}.get(dtype.kind, "")
        if value.dtype.kind not in kinds or not self._found or (dtype.kind == "i" and _magnitude(value) >> 63):
            raise NotVectorized
        return np.broadcast_to(value, len(next(iter(self._found.values())))).astype(dtype)

    def _value(self, expr: e.Expr, home: Keys, subject: Keys) -> Any:
        def value(operand: e.Expr) -> Any:
            return self._value(operand, home, subject)

        match expr:
            case e.Const(int(constant) | float(constant) | bytes(constant)):
                return constant
            case e.Ref() | e.This() | e.Attr() | e.Index():
                found = self._found.get(_path(expr, home, subject))
                if found is not None and (found.dtype.kind in "biuf" or isinstance(found[0], bytes)):
                    return found
            case e.Unary("not", operand):
                return np.logical_not(_number(value(operand)))
            case e.Unary("-", operand):
                return _arithmetic("*", value(operand), -1)
            case e.Binary("and" | "and?" | "or" | "or?" as op, left, right):
                sides = np.asarray(value(left)), np.asarray(value(right))
                if all(side.dtype == bool for side in sides):
                    return (np.logical_and if op.startswith("and") else np.logical_or)(*sides)
            case e.Binary(op, left, right) if op in _COMPARISONS:
                return _compare(op, value(left), value(right))
            case e.Binary(op, left, right) if op in _ARITHMETIC:
                return _arithmetic(op, value(left), value(right))
        raise NotVectorized


def _path(expr: e.Expr, home: Keys, subject: Keys) -> Keys:
    match expr:
        case e.This():
            return subject
        case e.Ref(name, 0):
            return (*home, name)
        case e.Attr(base, key) | e.Index(base, e.Const(int(key))):
            return (*_path(base, home, subject), key)
    raise NotVectorized


def _kind(value: Any) -> str:
    """`f` for floats, `i` for integers and booleans, and `O` for bytes."""
    if isinstance(value, (np.ndarray, np.generic)):
        return {"b": "i", "u": "i"}.get(value.dtype.kind, value.dtype.kind)
    return "f" if isinstance(value, float) else "i" if isinstance(value, int) else "O"


def _number(value: Any) -> Any:
    if _kind(value) == "O":
        raise NotVectorized
    return value


def _magnitude(integers: Any) -> int:
    if isinstance(integers, int):
        return abs(integers)
    return 1 << 8 * integers.itemsize if integers.itemsize < 4 else max(-int(integers.min()), int(integers.max()))


def _floats(value: Any) -> Any:
    if _kind(_number(value)) == "i" and _magnitude(value) >> 53:
        raise NotVectorized
    return np.asarray(value, np.float64)


def _integers(value: Any) -> Any:
    if _magnitude(value) >> 63:
        raise NotVectorized
    return np.asarray(value, np.int64)


def _compare(op: str, left: Any, right: Any) -> Any:
    kinds = _kind(left) + _kind(right)
    if kinds == "OO":
        return _COMPARISONS[op](np.asarray(left, object), np.asarray(right, object))
    if kinds != "ii":
        return _COMPARISONS[op](_floats(left), _floats(right))
    if isinstance(left, np.ndarray) and isinstance(right, int) and left.dtype != bool:
        if np.iinfo(left.dtype).min <= right <= np.iinfo(left.dtype).max:
            return _COMPARISONS[op](left, left.dtype.type(right))
    elif isinstance(left, np.ndarray) and isinstance(right, np.ndarray) and left.dtype == right.dtype:
        return _COMPARISONS[op](left, right)
    return _COMPARISONS[op](_integers(left), _integers(right))


def _arithmetic(op: str, left: Any, right: Any) -> Any:
    if _kind(left) + _kind(right) != "ii":
        if op not in ("+", "-", "*"):
            raise NotVectorized
        with np.errstate(all="ignore"):
            return _ARITHMETIC[op](_floats(left), _floats(right))
    is_divisor, is_shift = op in ("//", "%"), op in ("<<", ">>")
    if (is_divisor or is_shift) and not (
        isinstance(right, int) and is_divisor <= right < (63 if is_shift else 1 << 63)
    ):
        raise NotVectorized
    first, second = _magnitude(left), _magnitude(right)
    if (first * second if op == "*" else first << second if op == "<<" else first + second) >> 63:
        raise NotVectorized
    return _ARITHMETIC[op](_integers(left), _integers(right))
