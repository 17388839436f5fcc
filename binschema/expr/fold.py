"""Constant folding: replaces operations on constants with their results.

What cannot be evaluated, such as a division by zero, is left as it is: it may be on a branch that is never
taken, and if not it fails with its place when it runs.
"""

from __future__ import annotations

import operator
from functools import cache
from typing import Any, TypeVar

from binschema.base.node import Node, children, map_children
from binschema.errors import Fault, SchemaWarning
from binschema.expr import nodes as e
from binschema.expr import operators
from binschema.expr.kinds import COMPARISONS, LOGICAL
from binschema.limits import Limits

N = TypeVar("N", bound=Node)

_FOLDABLE = (e.Unary, e.Binary, e.Call, e.Index, e.Slice, e.CountOf)
_DEFAULT_LIMITS = Limits()
# A longer string is built when it is needed, so that a short schema cannot fill the memory by loading.
_LONGEST_KEPT = 1 << 16


def fold(node: N, limits: Limits = _DEFAULT_LIMITS, warnings: list[SchemaWarning] | None = None) -> N:
    """Return `node` with each constant expression in it replaced by a `Const`. It may be any model node.

    An operation that would warn is folded only if `warnings` is a list to add the warning to.
    """

    def visit(node: Any) -> Any:
        if type(node) is e.Const or type(node) is e.Ref:
            return node
        node = map_children(node, visit)
        match node:
            case e.Conditional(e.Const(test), then, otherwise):
                return then if test else otherwise
            case e.Binary(op, left, right) if op in LOGICAL:
                decisive = op.startswith("or")
                if isinstance(left, e.Const):
                    return left if bool(left.value) == decisive else right
                return right if op.endswith("?") and right == e.Const(decisive) else node
        if not _is_constant(node):
            return node
        try:
            value = _evaluate(node, _for_folding(limits), warnings)
        except operators.FAILURES:
            return node
        small = isinstance(value, str | bytes) and len(value) <= _LONGEST_KEPT
        return e.Const(value, span=node.span) if small or isinstance(value, int | float) else node

    folded: N = visit(node)
    return folded


@cache
def _for_folding(limits: Limits) -> Limits:
    """Tighten the limits, so that a string too long to keep is not even built."""
    return limits._replace(string_size=min(limits.string_size, _LONGEST_KEPT))


def _is_constant(node: Node) -> bool:
    if not isinstance(node, _FOLDABLE):
        return False
    return all(isinstance(child, e.Const) for child in children(node) if isinstance(child, e.Expr))


def failure_of(expr: e.Expr, limits: Limits) -> Exception | None:
    """The exception that an operation on constants raises, or None if it succeeds or is not constant."""
    try:
        if _is_constant(expr):
            _evaluate(expr, limits, [])
    except operators.FAILURES as failure:
        return failure
    return None


def constant(expr: e.Expr | None) -> int | None:
    """The value of an expression that has been folded to an integer, else None."""
    return expr.value if isinstance(expr, e.Const) and isinstance(expr.value, int) else None


def _value(expr: Any) -> Any:
    return None if expr is None else expr.value


def _evaluate(expr: e.Expr, limits: Limits, warnings: list[SchemaWarning] | None) -> Any:
    def warn(message: str, code: str) -> None:
        if warnings is None:
            raise Fault(message, code)
        warnings.append(SchemaWarning(message, code, expr.span))

    match expr:
        case e.Unary(op, operand):
            return operators.UNARY[op].evaluate(limits, _value(operand))
        case e.Binary(op, left, right):
            a, b = _value(left), _value(right)
            if op.endswith("64"):
                return operators.shift64(a, op == "<<64", b, warn)
            if op in COMPARISONS and {type(a), type(b)} == {str, bytes}:
                return None  # whether these can be equal depends on the language
            return operators.BINARY[op].evaluate(limits, a, b)
        case e.Call(function, arguments, keywords) if function.pure:
            values = [limits] * function.limited + [_value(argument) for argument in arguments]
            split = len(values) - len(keywords)
            return function.run(*values[:split], **dict(zip(keywords, values[split:], strict=True)))
        case e.Index(base, index, checked):
            return (operators.checked_index if checked else operator.getitem)(_value(base), _value(index))
        case e.Slice(base, start, stop, step, checked):
            if checked:
                return operators.checked_slice(_value(base), _value(start), _value(stop))
            return _value(base)[_value(start) : _value(stop) : _value(step)]
        case e.CountOf(array):
            return len(_value(array))
    return None
