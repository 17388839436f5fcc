"""Lowers expressions. An operand whose shape is unknown at load gets a run-time type check."""

from __future__ import annotations

from binschema.base.node import walk
from binschema.base.source import Span
from binschema.errors import Code, suggestion
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.languages.bithenge import functions
from binschema.languages.bithenge import syntax as s
from binschema.languages.bithenge.scope import Scope
from binschema.languages.bithenge.shapes import (
    BITS,
    BOOLEAN,
    BYTES,
    INTEGER,
    NEVER,
    UNKNOWN,
    Shape,
    ShapedExpr,
    TypeMismatch,
    mismatch,
)
from binschema.limits import Limits

_SPELLING = {"and": "&&", "or": "||"}
_TURNS_PER_STEP = 10
"""Lowering a node costs about as much time as this many turns of a loop in generated code."""


class ExpressionLowering:
    """Lowers expressions, and counts the work of the whole script against the limit `turns`."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.turns = 0

    def count_step(self, span: Span | None) -> None:
        """Count one step of lowering: inlining can make exponentially many from a short script."""
        self.turns += _TURNS_PER_STEP
        if self.turns > self.limits.turns:
            raise self.limits.refusal("turns", "expanding this transform", span)

    def lower(self, expr: e.Expr, scope: Scope, depth: int) -> ShapedExpr:
        """Lower `expr` for use inside `depth` nested records."""
        span = expr.span
        self.count_step(span)
        match expr:
            case e.Const(value):
                return ShapedExpr(expr, BOOLEAN if isinstance(value, bool) else INTEGER)
            case s.Input():
                assert scope.input
                return scope.input(depth, span)
            case s.ParameterRef(name):
                return scope.parameters[name](depth, span)
            case s.ScopeMember(name):
                return scope.member(name, depth, span)
            case e.Attr(base, name):
                return _member(self.lower(base, scope, depth), name, span)
            case e.Index(base, index):
                return _item(self.lower(base, scope, depth), self.lower(index, scope, depth), span)
            case s.Subblob():
                return self._subblob(expr, scope, depth)
            case s.Concatenation(left, right):
                return _concatenate(self.lower(left, scope, depth), self.lower(right, scope, depth), span)
        assert isinstance(expr, e.Binary)
        return _binary(expr.op, self.lower(expr.left, scope, depth), self.lower(expr.right, scope, depth), span)

    def typed(self, expr: e.Expr, scope: Scope, depth: int, wanted: Shape, role: str) -> e.Expr:
        """Lower `expr`, which must have the shape `wanted`. `role` names it, as in "a condition"."""
        return require(self.lower(expr, scope, depth), wanted, role, expr.span)

    def test(self, choice: s.Choice, test: e.Expr, scope: Scope, depth: int) -> e.Expr:
        """The condition under which the case of `choice` with this `test` applies."""
        if choice.subject is None:
            return self.typed(test, scope, depth, BOOLEAN, "a condition")
        return self.lower(e.Binary("==", choice.subject, test, span=test.span), scope, depth).expr

    def _subblob(self, expr: s.Subblob, scope: Scope, depth: int) -> ShapedExpr:
        span = expr.span
        base = self.lower(expr.base, scope, depth)
        shape = base.shape if base.shape in (BITS, NEVER) else BYTES
        blob = require(base, shape, "what is sliced", expr.base.span)
        start = self.typed(expr.start, scope, depth, INTEGER, "the start of a slice")
        limit = expr.limit and self.typed(expr.limit, scope, depth, INTEGER, "the limit of a slice")
        if limit and expr.is_length:
            if any(isinstance(node, e.Slice) for node in walk(start)):
                # Writing `start` twice would double the expression at each level of nesting.
                tail = e.Slice(blob, start, checked=True, span=span)
                return ShapedExpr(e.Slice(tail, None, limit, checked=True, span=span), shape)
            limit = e.Binary("+", start, limit, span=span)
        return ShapedExpr(e.Slice(blob, start, limit, checked=True, span=span), shape)


def require(value: ShapedExpr, wanted: Shape, role: str, span: Span | None) -> e.Expr:
    """The expression of `value`, with a check if it may not have the shape `wanted`."""
    if value.shape.name in (wanted.name, "never"):
        return value.expr
    if value.shape.is_known or wanted.name not in functions.REQUIRE:
        raise mismatch(role, wanted, value.shape, span)
    arguments = (value.expr, e.Const(wanted.name, span=span), e.Const(role, span=span))
    return e.Call(functions.REQUIRE[wanted.name], arguments, span=span)


def _binary(op: e.BinaryOp, left: ShapedExpr, right: ShapedExpr, span: Span | None) -> ShapedExpr:
    if op in ("==", "!="):
        return ShapedExpr(_compare(op, left, right, span), BOOLEAN)
    wanted = BOOLEAN if op in _SPELLING else INTEGER
    role = f"an operand of `{_SPELLING.get(op, op)}`"
    first, second = require(left, wanted, role, span), require(right, wanted, role, span)
    if op in ("//", "%") and (constant(second) or 0) <= 0:
        second = e.Call(functions.POSITIVE, (second,), span=span)
    shape = INTEGER if op in ("+", "-", "*", "//", "%") else BOOLEAN
    return ShapedExpr(e.Binary(op, first, second, span=span), shape)


def _compare(op: e.BinaryOp, left: ShapedExpr, right: ShapedExpr, span: Span | None) -> e.Expr:
    for operand in (left, right):
        if operand.shape.name == "node":
            raise TypeMismatch(f"{operand.shape} cannot be compared", Code.TYPE, span)
    if left.shape.is_known and left.shape == right.shape:
        return e.Binary(op, left.expr, right.expr, span=span)
    if {left.shape.name, right.shape.name} == {"bits", "string"}:
        return e.Const(op == "!=", span=span)
    equal = e.Call(functions.EQUAL, (left.expr, right.expr), span=span)
    return equal if op == "==" else e.Unary("not", equal, span=span)


def _concatenate(left: ShapedExpr, right: ShapedExpr, span: Span | None) -> ShapedExpr:
    shape = next((side.shape for side in (left, right) if side.shape.is_blob), BYTES)
    first, second = (require(side, shape, "an operand of `++`", span) for side in (left, right))
    return ShapedExpr(e.Binary("+", first, second, span=span), NEVER if left.shape == right.shape == NEVER else shape)


def _member(base: ShapedExpr, name: str, span: Span | None) -> ShapedExpr:
    if not base.shape.is_known:
        return ShapedExpr(e.Call(functions.ITEM, (base.expr, e.Const(name, span=span)), span=span), base.shape)
    if name not in base.shape.members:
        owner = "this struct" if base.shape.members else base.shape
        raise TypeMismatch(f"{owner} has no member `{name}`{suggestion(name, base.shape.members)}", Code.FIELD, span)
    return ShapedExpr(e.Attr(base.expr, name, span=span), base.shape.members[name].shape)


def _item(base: ShapedExpr, key: ShapedExpr, span: Span | None) -> ShapedExpr:
    if base.shape.is_known and base.shape.name not in ("bytes", "node"):
        raise mismatch("what is indexed", "a byte blob, a struct or a repetition", base.shape, span)
    if not base.shape.is_known or (base.shape.members and key.shape.name in ("string", "unknown")):
        shape = NEVER if base.shape == NEVER else UNKNOWN
        return ShapedExpr(e.Call(functions.ITEM, (base.expr, key.expr), span=span), shape)
    index = require(key, INTEGER, "an index", span)
    element = INTEGER if base.shape == BYTES else base.shape.element
    if element is None:
        raise TypeMismatch("this struct has no integer keys", Code.FIELD, span)
    return ShapedExpr(e.Index(base.expr, index, checked=True, span=span), element)
