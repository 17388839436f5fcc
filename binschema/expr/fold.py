"""Constant folding: replaces operations on constants with their results.

What cannot be evaluated, such as a division by zero, is left as it is: it may be on a branch that is never
taken, and if not it fails with its place when it runs.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, partial
from math import inf
from typing import Any

from binschema.base.node import Node, children, map_children
from binschema.errors import Code, Fault, SchemaWarning
from binschema.expr import nodes as e
from binschema.expr import operators
from binschema.expr.builtins.costs import weight
from binschema.expr.kinds import COMPARISONS, LOGICAL
from binschema.limits import Limits

_FOLDABLE = (e.Unary, e.Binary, e.Call, e.Index, e.Slice, e.CountOf)
_COLLECTIONS: dict[str, Callable[[Any], Any]] = {"list": list, "tuple": tuple, "set": set, "dict": dict}
_DEFAULT_LIMITS = Limits()
# A longer string is built when it is needed, so that a short schema cannot fill the memory by loading.
_LONGEST_KEPT = 1 << 16


def fold[N: Node](node: N, limits: Limits = _DEFAULT_LIMITS, warnings: list[SchemaWarning] | None = None) -> N:
    """Return `node` with each constant expression in it replaced by a `Const`. It may be any model node.

    An operation that would warn is folded only if `warnings` is a list to add the warning to.
    """

    # By `id`. A named constant is one node in all the expressions that use it.
    done: dict[int, Any] = {}

    def visit(node: Any) -> Any:
        if not children(node):
            return node
        if id(node) not in done:
            done[id(node)] = evaluated(map_children(node, visit))
        return done[id(node)]

    def evaluated(node: Any) -> Any:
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
            value = Folder(for_folding(limits), warnings=warnings).value(node, {})
        except operators.FAILURES:
            return node
        small = isinstance(value, (str, bytes)) and len(value) <= _LONGEST_KEPT
        return e.Const(value, span=node.span) if small or isinstance(value, (int, float)) else node

    folded: N = visit(node)
    return folded


@cache
def for_folding(limits: Limits) -> Limits:
    """Tighten the limits, so that a string too long to keep is not even built."""
    return limits._replace(string_size=min(limits.string_size, _LONGEST_KEPT))


def _is_constant(node: Node) -> bool:
    if not isinstance(node, _FOLDABLE):
        return False
    for child in children(node):
        if type(child) is not e.Const and isinstance(child, e.Expr):
            return False
    match node:
        case e.Call(function) if not function.pure:
            return False
        case e.Binary(op, e.Const(a), e.Const(b)) if op in COMPARISONS and {type(a), type(b)} == {str, bytes}:
            return False  # whether these can be equal depends on the language
    return True


def failure_of(expr: e.Expr, limits: Limits) -> Exception | None:
    """The exception that an operation on constants raises, or None if it succeeds or is not constant."""
    try:
        if _is_constant(expr):
            Folder(limits, warnings=[]).value(expr, {})
    except operators.FAILURES as failure:
        return failure
    return None


def constant(expr: e.Expr | None) -> int | None:
    """The value of an expression that has been folded to an integer, else None."""
    return expr.value if isinstance(expr, e.Const) and isinstance(expr.value, int) else None


class Folder:
    """Computes expressions whose variables are all known. It raises one of `FAILURES` where that cannot be done.

    Costly operations count as `turns`, of which there may be `most_turns`. An operation that would warn is computed
    only if `warnings` is a list to add the warning to.
    """

    def __init__(self, limits: Limits, most_turns: float = inf, warnings: list[SchemaWarning] | None = None) -> None:
        self.limits = limits
        self.most_turns = most_turns
        self.warnings = warnings
        self.turns = 0

    def turn(self, count: int) -> None:
        self.turns += count
        if self.turns > self.most_turns:
            raise Fault("this is too much work to do at load", Code.LIMIT)

    def value(self, expr: e.Expr, variables: Mapping[str, Any]) -> Any:
        # These tests are several times faster than `match`, and most nodes are of these kinds.
        if type(expr) is e.Const:
            return expr.value
        if type(expr) is e.Var:
            return variables[expr.name]
        if type(expr) is e.Binary:
            result = self._binary(expr, variables)
        elif type(expr) is e.Call and expr.function.pure:
            result = self._call(expr, variables)
        elif type(expr) is e.Conditional:
            return self.value(expr.then if self.value(expr.test, variables) else expr.otherwise, variables)
        elif type(expr) is e.Unary:
            return operators.UNARY[expr.op].evaluate(self.limits, self.value(expr.operand, variables))
        else:
            result = self._other(expr, variables)
        if type(result) is not int:
            self.turn(weight(result))
        return result

    def _binary(self, expr: e.Binary, variables: Mapping[str, Any]) -> Any:
        op, left = expr.op, self.value(expr.left, variables)
        if op in LOGICAL:
            return left if bool(left) == op.startswith("or") else self.value(expr.right, variables)
        right = self.value(expr.right, variables)
        if known := operators.BINARY.get(op):
            return (
                known.guarded(self.limits, left, right)
                if known.guarded
                else operators.compiled(known.template)(left, right)
            )
        return operators.shift64(left, op == "<<64", right, partial(self._warn, expr))

    def _warn(self, expr: e.Expr, message: str, code: str) -> None:
        if self.warnings is None:
            raise Fault(message, code)
        self.warnings.append(SchemaWarning(message, code, expr.span))

    def _call(self, call: e.Call, variables: Mapping[str, Any]) -> Any:
        function, values = call.function, [self.value(argument, variables) for argument in call.arguments]
        named = {}
        if call.keywords:
            split = len(values) - len(call.keywords)
            values, named = values[:split], dict(zip(call.keywords, values[split:], strict=True))
        result = function.run(self.limits, *values, **named) if function.limited else function.run(*values, **named)
        if function.cost and self.most_turns < inf:
            self.turn(function.cost(result, *values))
        return result

    def _other(self, expr: e.Expr, variables: Mapping[str, Any]) -> Any:
        def value(part: e.Expr | None) -> Any:
            return None if part is None else self.value(part, variables)

        match expr:
            case e.Items(items, form):
                values = [self.value(item, variables) for item in items]
                return _COLLECTIONS[form](zip(values[::2], values[1::2], strict=True) if form == "dict" else values)
            case e.Index(base, index, checked):
                return (operators.checked_index if checked else operator.getitem)(value(base), value(index))
            case e.Slice(base, start, stop, step, checked):
                if checked:
                    return operators.checked_slice(value(base), value(start), value(stop))
                return value(base)[value(start) : value(stop) : value(step)]
            case e.CountOf(array):
                return len(value(array))
            case e.Comprehension(item, clauses):
                return [self.value(item, each) for each in self._bindings(clauses, variables)]
        raise Fault("this is not constant")

    def _bindings(self, clauses: Sequence[e.Clause], variables: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
        """The variables for each item of a comprehension."""
        clause, inner = clauses[0], dict(variables)
        for item in self.value(clause.source, variables):
            self.turn(1)
            inner.update(zip(clause.targets, item if clause.unpack or clause.targets[1:] else [item], strict=True))
            if not clause.tests or all(self.value(test, inner) for test in clause.tests):
                yield from self._bindings(clauses[1:], inner) if clauses[1:] else [inner]
