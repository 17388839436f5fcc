"""Expressions as sums: `a * x + b * y + c`. This is how sizes are compared and solved."""

from __future__ import annotations

from collections.abc import Callable
from math import gcd

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import walk
from binschema.expr import nodes as e
from binschema.expr.fold import constant


class Sum(NamedTuple):
    """`offset`, plus each of `terms` times its coefficient. A term is any expression that is no sum itself."""

    terms: dict[e.Expr, int]
    offset: int

    def plus(self, other: Sum, times: int = 1) -> Sum:
        terms = dict(self.terms)
        for term, coefficient in other.terms.items():
            terms[term] = terms.get(term, 0) + coefficient * times
        return Sum({term: c for term, c in terms.items() if c}, self.offset + other.offset * times)


ZERO = Sum({}, 0)
# Choices within choices could otherwise double the list at each step.
_MOST_SLOPES = 64


def as_sum(expr: e.Expr, expand: Callable[[e.Expr], Sum | None] = lambda _: None) -> Sum:
    """`expr`, exactly. `expand` may give the sum that a name stands for."""
    match expr:
        case e.Const(int(value)):
            return Sum({}, value)
        case e.Unary("+" | "-" as op, operand):
            return ZERO.plus(as_sum(operand, expand), 1 if op == "+" else -1)
        case e.Binary("+" | "-" as op, left, right):
            return as_sum(left, expand).plus(as_sum(right, expand), 1 if op == "+" else -1)
        case e.Binary("*", e.Const(int(times)), other) | e.Binary("*", other, e.Const(int(times))):
            return ZERO.plus(as_sum(other, expand), times)
    return expand(expr) or Sum({expr: 1}, 0)


class Slope(NamedTuple):
    """An expression grows by `rise * factor` when `name` grows by `run`, provided that `when` holds.

    That is exact for whole runs. In between, a division may round.
    """

    name: e.Expr
    rise: int = 1
    run: int = 1
    factor: e.Expr | None = None
    when: e.Expr | None = None

    @property
    def is_fixed(self) -> bool:
        return self.factor is None and self.when is None

    @property
    def may_round(self) -> bool:
        """Whether solving for the name may take a part of a run, which gives only an estimate."""
        return self.run != 1 and (self.factor is not None or abs(self.rise) != 1)


def slopes(expr: e.Expr, of_name: Callable[[e.Expr], list[Slope]]) -> list[Slope]:
    """The names that `expr` can be solved for, one at a time. `of_name` gives those behind a name."""
    found: dict[tuple[e.Expr, e.Expr | None], Slope] = {}
    tangled: set[e.Expr] = set()
    for term, coefficient in as_sum(expr).terms.items():
        if not (inner := _of_term(term, of_name)) and not isinstance(term, e.Attr):
            tangled.update(node for node in walk(term) if isinstance(node, (e.Ref, e.Attr)))
        for slope in inner:
            if slope.factor and slope.name in walk(slope.factor):
                tangled.add(slope.name)
            rise, run = slope.rise * coefficient, slope.run
            if other := found.get((slope.name, slope.when)):
                if other.factor or slope.factor:
                    tangled.add(slope.name)
                rise, run = rise * other.run + other.rise * run, run * other.run
            found[slope.name, slope.when] = slope._replace(rise=rise, run=run)
    return [slope for slope in found.values() if slope.rise and slope.name not in tangled][:_MOST_SLOPES]


def _of_term(term: e.Expr, of_name: Callable[[e.Expr], list[Slope]]) -> list[Slope]:
    match term:
        case e.Binary("*", left, right):
            sides = ((left, right), (right, left))
            return [s._replace(factor=by) for side, by in sides for s in slopes(side, of_name) if not s.factor]
        case e.Binary("//" | "<<" | "<<64" | ">>" | ">>64" as op, left, right):
            by = constant(right)
            if by is None or by <= 0 or (op != "//" and by >= 64):
                return []
            if op[0] == "<":
                return [s._replace(rise=s.rise << by) for s in slopes(left, of_name)]
            return [_divided(s, by if op == "//" else 1 << by) for s in slopes(left, of_name)]
        case e.Conditional(test, then, otherwise):
            return [
                slope._replace(when=e.Binary("and", taken, slope.when) if slope.when else taken)
                for taken, arm in ((test, then), (e.Unary("not", test), otherwise))
                for slope in slopes(arm, of_name)
            ]
    return of_name(term)


def _divided(slope: Slope, divisor: int) -> Slope:
    common = gcd(slope.rise, divisor)
    return slope._replace(rise=slope.rise // common, run=slope.run * divisor // common)
