"""Lowers pools, and the `@in` that puts a field in a pool or in an outer struct."""

from __future__ import annotations

from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.delbin import tree
from binschema.languages.delbin.attributes import misuse, read_attributes
from binschema.languages.delbin.expressions import Scope
from binschema.languages.delbin.types import fill_byte
from binschema.model import members as m
from binschema.model import types as t


def lower_pool(written: tree.Field, scope: Scope, is_conditional: bool) -> m.Field:
    if is_conditional or written.value:
        fault = "have an `=`" if written.value else "stand in a branch; give it a size of 0 where it is absent"
        raise SchemaError(f"a pool cannot {fault}", Code.TYPE, written.span)
    attributes, span = read_attributes(written.attributes, "a pool"), written.span
    fill = fill_byte(attributes["fill"], scope) if "fill" in attributes else None
    at, align, size = (scope.optional(attributes.get(name)) for name in ("at", "align", "size"))
    type_: t.Type = t.Bytes(span=span)
    placement = m.Placement(
        at, floats=True, align=align, fill=fill, pool="shared" if "shared" in attributes else "plain"
    )
    type_ = t.Window(size, type_, fill=fill, span=span) if size else type_
    return m.Field(written.name, type_, placement=placement, notes=m.Notes(written.doc), span=span)


def lower_region(attributes: dict[str, e.Expr]) -> m.Region | None:
    """The region that a field's `@in` names. None is its own struct."""
    written = attributes.get("in")
    if written and "at" not in attributes:
        raise misuse("`@in` says what `@at` counts from, so the field needs an `@at` too", written)
    match written:
        case None | tree.Place(None):
            return None
        case tree.Place(e.Outer(is_root)):
            return m.Region("root" if is_root else "parent", span=written.span)
        case e.Attr(tree.Place(e.Outer(is_root)), pool):
            return m.Region("root" if is_root else "parent", pool, span=written.span)
        case e.Ref(pool) | e.Attr(tree.Place(None), pool):
            return m.Region("self", pool, span=written.span)
    raise misuse("`@in` takes `@root`, `@parent` or a pool, such as `@root.strings`", written)
