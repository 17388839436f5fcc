"""Refuses the uses of `Lookahead` that have no meaning."""

from __future__ import annotations

from typing import cast

from binschema.base.node import nodes_of, walk
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.dependencies import nodes_reached
from binschema.model.lookahead import reads_window
from binschema.model.module import Definition
from binschema.model.passes.context import Context


def check_peeks(definition: Definition, context: Context) -> Definition:
    if definition.semantics.prechecked or not nodes_of(e.Lookahead, definition.type):
        return definition
    for node in walk(definition.type):
        if isinstance(node, e.Lookahead) and definition.in_bits:
            raise SchemaError("a bit field has no window to look ahead in", Code.RANGE, node.span)
        if isinstance(order := getattr(node, "endian", None), e.Expr) and reads_window(order):
            message = "each number would look ahead from its own place; look once, in a `let`, and use that here"
            raise SchemaError(message, Code.ATTRIBUTE, order.span)
        if isinstance(node, e.Peek):
            _check(cast(t.Type, node.type), node, context)
    return definition


def _check(type_: t.Type, peek: e.Peek, context: Context) -> None:
    if not context.layout.size(type_):
        raise SchemaError("`@peek` takes a type that has a fixed size, of at least one byte", Code.SIZE, peek.span)
    own = [] if isinstance(type_, (t.Int, t.Float)) else walk(type_)
    inside = nodes_reached(context.module, type_) if own else ()
    if any(isinstance(node, e.Ref) for node in own) or any(
        isinstance(node, (e.Outer, e.ElementIndex, e.Lookahead)) for node in inside
    ):
        raise SchemaError("`@peek` takes a type that depends on nothing but its own bytes", Code.TYPE, peek.span)
