"""The pass that rewrites sizes, offsets and ranges of nested members in terms of the field that holds them."""

from __future__ import annotations

from binschema.base.node import Node, rewrite, walk
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.functions import BYTES_OF
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.lookup import Names, Scope
from binschema.model.members import Field
from binschema.model.module import Definition
from binschema.model.passes.context import Context


def measure_nested(definition: Definition, context: Context) -> Definition:
    def replace(node: Node) -> Node | None:
        if not isinstance(node, e.Nested):
            return None
        assert isinstance(definition.type, t.Record)
        # An enclosing definition is not complete yet, so what is learnt of it must not be remembered.
        return _replacement(Names(context.module).of(definition).inside(definition.type), node)

    has_any = definition.semantics.static_checks and e.Nested in map(type, walk(definition.type))
    return rewrite(definition, replace) if has_any else definition


def _replacement(scope: Scope, node: e.Nested) -> e.Expr:
    layout, span = scope.names.layout, node.span
    field, offset, types = _locate(scope, node.path)
    sizes = {layout.size(type_) for type_ in types}
    size = sizes.pop() if len(sizes) == 1 else None
    is_plain = all(map(_is_stored_as_it_is, types))
    match node.wanted:
        case "offset" if offset is not None:
            return e.Binary("+", e.OffsetOf(field.name, field.owner, span=span), e.Const(offset), span=span)
        case "size" if size is not None:
            return e.Const(size, span=span)
        case "size" if types and is_plain:
            return e.CountOf(node.path, span=span)
        case "bytes" if is_plain:
            return node.path
        case "bytes" if offset is not None and size is not None:
            whole = e.Call(BYTES_OF, (field,), span=span)
            return e.Slice(whole, e.Const(offset), e.Const(offset + size), checked=True, span=span)
    message = f"this has no fixed place in `{field.name}`; use it in the struct that declares it"
    raise SchemaError(message, Code.RANGE, span)


def _is_stored_as_it_is(type_: t.Type) -> bool:
    if isinstance(type_, t.Window):
        return type_.inner == t.Bytes() and constant(type_.size) is None
    return isinstance(type_, t.Bytes)


def _locate(scope: Scope, path: e.Expr) -> tuple[e.Stored, int | None, list[t.Type]]:
    """The field that `path` is in, the offset there if it is fixed, and the types that it may be stored as."""
    layout = scope.names.layout
    if isinstance(path, (e.Ref, e.Attr)):
        scope.require(path)
    found = scope.find(path)
    types = [member.type for member in (found.members if found else ()) if isinstance(member, Field)]
    match path:
        case e.Ref(name):
            return e.Stored(name, span=path.span), 0 if types else None, types
        case e.Attr(e.Outer() as owner, name):
            return e.Stored(name, owner, span=path.span), 0 if types else None, types
    assert isinstance(path, (e.Attr, e.Index))
    field, start, holders = _locate(scope, path.base)
    holders = [_opened(layout, holder) for holder in holders]
    if isinstance(path, e.Index):
        types = [holder.element for holder in holders if isinstance(holder, t.Array)]
    if any(isinstance(holder, (t.Bits, t.BitString)) for holder in holders):
        raise SchemaError("a bit field has no bytes of its own to measure or read", Code.RANGE, path.span)
    offsets = {_offset_in(layout, holder, path) for holder in holders}
    offset = offsets.pop() if len(offsets) == 1 else None
    return field, None if start is None or offset is None else start + offset, types


def _opened(layout: Layout, type_: t.Type) -> t.Type:
    """The type whose bytes start where those of `type_` do."""
    while isinstance(type_, (t.Window, t.Named)):
        type_ = type_.inner if isinstance(type_, t.Window) else layout.module.definitions[type_.name].type
    return type_


def _offset_in(layout: Layout, holder: t.Type, step: e.Attr | e.Index) -> int | None:
    match holder, step:
        case t.Record(), e.Attr(_, name):
            return layout.offsets(holder).get(name)
        case t.Array(element, count), e.Index(_, index) if (number := constant(index)) is not None:
            if number < 0 or ((length := constant(count)) is not None and number >= length):
                raise SchemaError(f"there is no element {number}", Code.RANGE, step.span)
            each = layout.size(element) if number else 0
            return None if each is None else each * number
    return None
