"""The pass that puts a window around a codec of known size, which would otherwise take the rest of the data.

`body: [u8; size] @codec("xor", key=7)` stores `size` bytes, as that codec keeps the length of its content.
"""

from __future__ import annotations

from binschema.base.node import Node, map_children
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.module import Definition
from binschema.model.passes.context import Context


def confine_codecs(definition: Definition, context: Context) -> Definition:
    def visit(node: Node) -> Node:
        if isinstance(node, e.Expr):
            return node
        node = map_children(node, visit)
        if isinstance(node, t.Coded) and _keeps_size(node):
            size = _stated_size(context.layout, node.inner)
            return node if size is None else t.Window(size, node, exact=True, span=node.span)
        return node

    return map_children(definition, visit) if definition.semantics.static_checks else definition


def _keeps_size(coded: t.Coded) -> bool:
    from binschema.runtime import codecs

    return codecs.family(coded.codec, coded.custom).keeps_size


def _stated_size(layout: Layout, type_: t.Type) -> e.Expr | None:
    if (size := layout.size(type_)) is not None:
        return e.Const(size, span=type_.span)
    match type_:
        case t.Bytes(count) | t.Text(count):
            return count
        case t.Array(element, count, None, None, False) if count and (each := layout.size(element)):
            return e.Binary("*", count, e.Const(each), span=count.span)
    return None
