"""A sentence becomes a field with a key, and then the assignments of its bindings."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.errors import Code, SchemaError
from binschema.expr import containers
from binschema.expr import nodes as e
from binschema.expr.functions import MAX
from binschema.expr.nodes import Expr
from binschema.languages.ffdl import plaintext
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import call
from binschema.languages.ffdl.claims import Claims, every
from binschema.languages.ffdl.counts import Count, lower_count
from binschema.languages.ffdl.leaves import Leaf, Neighbours
from binschema.model import types as t
from binschema.model.members import Assert, Assign, Field, If, Member

if TYPE_CHECKING:
    from binschema.languages.ffdl.statements import Statements


class Blocks:
    def __init__(self, statements: Statements) -> None:
        self.statements = statements
        self.expressions = statements.expressions
        self.scope = statements.scope

    def lower(self, block: s.Block, neighbours: Neighbours) -> None:
        scope, labels = self.scope, block.labels
        bound = next(
            (binding.name for binding in block.bindings if isinstance(binding.selector, e.This)), None
        )
        key = scope.keys.new(bound or labels.key)
        may_go_back = block.type is not None and scope.depth == 0
        offset = labels.offset and self.move_to(labels.offset, may_go_back=may_go_back)
        value = e.Ref(key, span=block.span)
        with self.statements.labelled(labels):
            if block.type:
                leaf = Leaf(self.expressions, block, key, neighbours)
                field, count, end = leaf.field(), leaf.count, leaf.pending_end
            else:
                count = lower_count(self.expressions, block, None)
                field, end = self._group(block, key, count)
        field = field.replace(doc="\n".join(filter(None, [bound and labels.key, labels.doc])))
        if offset and may_go_back:
            here = e.Binary("==", e.Position(span=offset.span), offset, span=offset.span)
            scope.emit(If(here, (field,), (field.replace(at=offset, absolute=True),), span=block.span))
        else:
            scope.emit(field)
        if end:
            scope.emit(plaintext.end_field(end, block.span))
        is_string = bool(block.type) and leaf.bytewise
        elements = e.Items((value,), span=block.span) if count.scalar and not is_string else value
        size = (
            count.exact if count.exact and (block.type or count.scalar) else e.CountOf(value, span=block.span)
        )
        self._check_alignment(labels.aligned_with, size)
        if block.counter:
            scope.assign(block.counter.name, size)
        for binding in block.bindings:
            if not isinstance(binding.selector, e.This):
                part = Claims(self.expressions, block, bytewise=is_string).select(binding.selector, elements)
                scope.assign(binding.name, call(containers.DETACH, part))
            elif block.type and (count.scalar or is_string):
                scope.assign(binding.name, value, is_formula=leaf.is_integer)
            else:
                scope.assign(binding.name, call(containers.DETACH, value))
        if labels.order:
            scope.assign(labels.order.name, call(containers.DETACH, elements))
        if labels.applied:
            self.expressions.run(labels.applied)

    def move_to(self, written: Expr, *, may_go_back: bool) -> Expr:
        """Pass over the bytes before an `offset`, and give its value."""
        scope, span = self.scope, written.span
        if scope.style.in_bits:
            raise SchemaError(
                "a block of bits that shares a byte cannot have an `offset`", Code.ATTRIBUTE, span
            )
        offset = scope.hold(self.expressions.whole(written), "offset")
        gap = scope.hold(e.Binary("-", offset, e.Position(span=span), span=span), "gap")
        if not may_go_back:
            message = e.Const("this `offset` lies behind the position; `goto` can go back", span=span)
            scope.emit(Assert(e.Binary(">=", gap, e.Const(0), span=span), message, fatal=True, span=span))
        scope.emit(Field(None, t.Bytes(call(MAX, gap, e.Const(0)), span=span), span=span))
        return offset

    def _check_alignment(self, written: Expr | None, size: Expr) -> None:
        """`align_with` is a check where it names an order that is known here, and otherwise documentation."""
        names = self.expressions.names
        match written:
            case s.Name(name) if name in names.orders:
                pass
            case e.Attr(s.Name(module), name) if module in names.libraries and names.libraries[
                module
            ].values.get(name):
                pass
            case _:
                return
        span = written.span
        test = e.Binary("==", size, e.CountOf(self.expressions.value(written), span=span), span=span)
        self.scope.emit(
            Assert(test, e.Const(f"this block needs one element for each of `{name}`"), span=span)
        )

    def _group(self, block: s.Block, key: str, count: Count) -> tuple[Field, bytes | None]:
        """The field for a `{...}`, and the end mark if the field does not take it."""
        scope, labels, span = self.scope, block.labels, block.span
        end, separator = (
            (mark and plaintext.marker(mark, scope.style.encoding, span)) or None
            for mark in (labels.end, labels.separator)
        )
        if any(plaintext.is_token(leaf, scope.style) for leaf in s.leaves(block)):
            type_ = self._text_group(block, key, count, separator, end)
            end = None
        else:
            type_ = self._repeated(block, key, count, separator=separator)
            if end and count.is_open:
                type_, end = plaintext.ended(type_, end), None
        this = e.This(span=span)
        claims = Claims(self.expressions, block, bytewise=False)
        elements = e.Items((this,), span=span) if count.scalar else this
        tests = [count.test(this), *(claims.on_block(claim, elements) for claim in block.claims)]
        return Field(key, type_, requires=every([*tests, claims.order(elements)], span), span=span), end

    def _text_group(
        self, block: s.Block, key: str, count: Count, separator: bytes | None, end: bytes | None
    ) -> t.Type:
        style, labels = self.scope.style, block.labels
        if separator and not count.scalar and not separator.isspace():
            split = style._replace(in_line=True)
            with self.scope.styled(split):
                records = self._repeated(block, key, count, line=(style.between_words, separator))
            return plaintext.row(records, separator, end)
        line_end = None
        if plaintext.is_line_end(labels.separator):
            line_end, separator, end = separator, None, None if end == separator else end
        elif count.scalar or plaintext.is_line_end(labels.end):
            line_end, end = end, None
        if separator:
            style = style._replace(between_words=separator, split_on_separator=bool(line_end))
        with self.scope.styled(style._replace(in_line=style.in_line or bool(line_end))):
            records = self._repeated(
                block, key, count, line=(style.between_words, line_end) if line_end else None
            )
        return plaintext.ended(records, end) if end else records

    def _repeated(
        self,
        block: s.Block,
        key: str,
        count: Count,
        *,
        separator: bytes | None = None,
        line: tuple[bytes, bytes] | None = None,
    ) -> t.Type:
        """The records of a group. A `line` is what parts the words of each, and what ends it."""
        scope, span = self.scope, block.span
        proceed = None
        if count.scalar:
            with scope.record() as members:
                self.statements.sequence(block.body)
            scope.leave_record(key)
        else:
            opening = self._separators(separator, block) if separator else ()
            turn = self.statements.loops.begin(block.body, span)
            with scope.record() as members:
                scope.emit(*opening)
                self.statements.loops.turn(turn)
            proceed = turn.unbroken
        record: t.Type = t.Record(tuple(members), span=span)
        if line:
            last = [statement for statement in block.body if s.has_blocks(statement)][-1]
            if all(plaintext.is_word(leaf, scope.style) for leaf in s.leaves(last)):
                record = plaintext.row(record, *line)
            else:
                record = plaintext.ended(record, line[1])
        return record if count.scalar else count.array(record, proceed=proceed)

    def _separators(self, separator: bytes, block: s.Block) -> tuple[Member, ...]:
        """The members that begin each record but the first with the separator."""
        span = block.span
        later = self.scope.hold(e.Const(False, span=span), "later")
        mark = If(later, (plaintext.end_field(separator, span),), span=span)
        return mark, Assign(later.name, e.Const(True, span=span), span=span)
