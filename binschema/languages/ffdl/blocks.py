"""Lowers a block to a named field, followed by assignments to the variables that it binds."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.builtins import containers
from binschema.expr.functions import MAX
from binschema.expr.nodes import Expr
from binschema.languages.ffdl import plaintext
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import call
from binschema.languages.ffdl.groups import GroupLowering
from binschema.languages.ffdl.typed_blocks import Neighbours, TypedBlockLowering
from binschema.model import types as t
from binschema.model.members import Assert, Field, If

if TYPE_CHECKING:
    from binschema.languages.ffdl.statements import StatementLowering


class BlockLowering:
    def __init__(self, statements: StatementLowering) -> None:
        self.statements = statements
        self.expressions = statements.expressions
        self.scope = statements.scope

    def lower(self, block: s.Block, neighbours: Neighbours) -> None:
        scope, labels, span = self.scope, block.labels, block.span
        bound = [binding.name for binding in block.bindings if isinstance(binding.selector, e.This)]
        key = scope.keys.new(bound[0] if bound else labels.key)
        may_go_back = block.type is not None and scope.depth == 0
        offset = labels.offset and self.move_to(labels.offset, may_go_back=may_go_back)
        with self.statements.labelled(labels):
            built = self._builder(block, key, neighbours)
            field = built.field().replace(doc="\n".join(filter(None, [labels.key if bound else None, labels.doc])))
        if offset and may_go_back:
            here = e.Binary("==", e.Position(span=span), offset, span=span)
            scope.emit(If(here, (field,), (field.replace(at=offset, absolute=True),), span=span))
        else:
            scope.emit(field)
        if built.pending_end:
            scope.emit(plaintext.end_field(built.pending_end, span))
        if isinstance(built, GroupLowering):
            scope.emit(*built.undo_members)
        self._bind(block, built, e.Ref(key, span=span))
        if labels.applied:
            self.expressions.run(labels.applied)

    def move_to(self, written: Expr, *, may_go_back: bool) -> Expr:
        """Emit padding up to a block's `offset` label, and return the offset's value."""
        scope, span = self.scope, written.span
        if scope.style.in_bits:
            raise SchemaError("bits that start inside a byte cannot have an `offset`", Code.ATTRIBUTE, span)
        offset = scope.temporary(self.expressions.whole(written), "offset")
        gap = scope.temporary(e.Binary("-", offset, e.Position(span=span), span=span), "gap")
        if not may_go_back:
            message = e.Const("this offset lies behind the position; `goto` can go back", span=span)
            scope.emit(Assert(e.Binary(">=", gap, e.Const(0), span=span), message, fatal=True, span=span))
        nothing = t.Bytes(e.Const(0), span=span)
        scope.emit(Field(None, t.Window(call(MAX, gap, e.Const(0)), nothing, span=span), span=span))
        return offset

    def _builder(self, block: s.Block, key: str, neighbours: Neighbours) -> TypedBlockLowering | GroupLowering:
        if block.type:
            return TypedBlockLowering(self.expressions, block, key, neighbours)
        return GroupLowering(self.statements, block, key)

    def _bind(self, block: s.Block, built: TypedBlockLowering | GroupLowering, value: e.Ref) -> None:
        scope, labels, count = self.scope, block.labels, built.count
        elements = built.elements(value)
        # The statements of a group may have changed what its count was made from.
        size = count.exact if count.exact and block.type else e.CountOf(elements, span=block.span)
        if labels.aligned_with and self.expressions.names.is_order(labels.aligned_with):
            self._check_alignment(labels.aligned_with, size)
        if block.counter:
            scope.assign(block.counter.name, size)
        for binding in block.bindings:
            if not isinstance(binding.selector, e.This):
                part = built.assertions.select(binding.selector, elements)
                scope.assign(binding.name, call(containers.DETACH, part))
            elif isinstance(built, TypedBlockLowering) and (count.scalar or built.bytewise):
                scope.assign(binding.name, value, opaque=not built.is_integer)
            else:
                scope.assign(binding.name, call(containers.DETACH, value))
        if labels.order:
            scope.assign(labels.order.name, call(containers.DETACH, elements))

    def _check_alignment(self, order: Expr, size: Expr) -> None:
        span = order.span
        test = e.Binary("==", size, e.CountOf(self.expressions.value(order), span=span), span=span)
        message = e.Const(f"this block needs one element for each of `{span.text if span else ''}`")
        self.scope.emit(Assert(test, message, span=span))
