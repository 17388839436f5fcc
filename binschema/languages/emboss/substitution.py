"""Moving an expression out of a record, into one that holds it.

A parameter or hidden member cannot be read from outside its record, so each is replaced by its definition.
"""

from __future__ import annotations

from binschema.base.node import Node, children, rewrite
from binschema.base.source import Span
from binschema.expr import nodes as e
from binschema.languages.emboss.symbols import Symbol
from binschema.limits import Limits

# Substitution can double an expression at each step. These are its bounds, per unit of `schema_depth`.
_DEPTH, _NODES = 4, 256


def path_of(route: tuple[Symbol, ...], span: Span | None) -> e.Expr:
    """The expression that reads the last member of `route`."""
    expr: e.Expr = e.Ref(route[0].name, span=span)
    for member in route[1:]:
        expr = e.Attr(expr, member.name, span=span)
    return expr


def to_outer_scope(expr: e.Expr, route: tuple[Symbol, ...], limits: Limits) -> e.Expr:
    """Rewrite an expression of an inner record for use in an outer one: `size` becomes `header.size`.

    `route` lists the physical fields that lead from the outer record to the inner.
    """
    for field in reversed(route):
        expr = _move_out(expr, field)
        refuse_oversized(expr, limits)
    return expr


def _move_out(expr: e.Expr, field: Symbol) -> e.Expr:
    if isinstance(expr, e.Const):
        return expr
    known = dict(zip([each.name for each in field.type.parameters], field.arguments, strict=True))

    def outside(node: Node) -> e.Expr | None:
        if not isinstance(node, e.Ref):
            return None
        return known.get(node.name) or e.Attr(e.Ref(field.name, span=node.span), node.name, span=node.span)

    for name, end in field.type.ends.items():
        assert end.value
        known[name] = rewrite(end.value, outside)
    return rewrite(expr, outside)


def refuse_oversized(expr: e.Expr, limits: Limits) -> None:
    """Refuse an expression that is too deep for the stack, or too large to walk quickly."""
    if type(expr) is e.Const or type(expr) is e.Ref:
        return
    layer: list[Node] = [expr]
    room = _NODES * limits.schema_depth
    for _ in range(_DEPTH * limits.schema_depth):
        below: list[Node] = []
        for node in layer:
            below += children(node)
            if len(below) > room:
                break
        room -= len(below)
        if not below:
            return
        if room < 0:
            break
        layer = below
    raise limits.refusal("schema_depth", "this expression, with all that it stands for,", expr.span)
