"""Lowers a `{...}` block to a record, or to an array of records."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.expr import nodes as e
from binschema.expr.nodes import Expr
from binschema.languages.ffdl import journal, plaintext
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import call
from binschema.languages.ffdl.constraints import ConstraintBuilder, all_of
from binschema.languages.ffdl.counts import lower_count
from binschema.model import types as t
from binschema.model.members import Assign, Field, If, Member

if TYPE_CHECKING:
    from binschema.languages.ffdl.statements import StatementLowering


class GroupLowering:
    """Builds the field for one `{...}` block.

    After calling `field`, the caller must emit the end mark in `pending_end`, if any, and then `undo_members`.
    """

    def __init__(self, statements: StatementLowering, block: s.Block, key: str) -> None:
        self.statements, self.scope = statements, statements.scope
        self.block, self.labels, self.span, self.key = block, block.labels, block.span, key
        self.count = lower_count(statements.expressions, block, None)
        self.assertions = ConstraintBuilder(statements.expressions, block, bytewise=False)
        self.pending_end = plaintext.marker(self.labels.end, self.scope.style.encoding, self.span)
        self.undo_members: list[Member] = []
        self._separator = plaintext.marker(self.labels.separator, self.scope.style.encoding, self.span)

    def elements(self, value: Expr) -> Expr:
        """The block's `value` as the sequence that selectors index."""
        return e.Items((value,), span=self.span) if self.count.scalar else value

    def field(self) -> Field:
        is_text = any(plaintext.is_token(leaf, self.scope.style) for leaf in s.leaves(self.block))
        type_ = self._text() if is_text else self._binary()
        elements = self.elements(e.This(span=self.span))
        tests = [self.assertions.on_block(assertion, elements) for assertion in self.block.assertions]
        requires = all_of([self.count.test(elements), *tests, self.assertions.order(elements)], self.span)
        return Field(self.key, type_, requires=requires, span=self.span)

    def _binary(self) -> t.Type:
        span = self.span
        opening: list[Member] = []
        if self._separator and not self.count.scalar:
            later = self.scope.temporary(e.Const(False, span=span), "later")
            separate = If(later, (plaintext.end_field(self._separator, span),), span=span)
            opening = [separate, Assign(later.name, e.Const(True, span=span), span=span)]
        records = self._records(opening=opening)
        if not (self.pending_end and self.count.is_open):
            return records
        end, self.pending_end = self.pending_end, None
        return plaintext.ended(records, end)

    def _text(self) -> t.Type:
        """The type for a group of text tokens. A white-space separator divides words, and a line end ends a record."""
        style, labels, separator = self.scope.style, self.labels, self._separator
        end, self.pending_end = self.pending_end, None
        if separator and not self.count.scalar and not separator.isspace():
            with self.scope.styled(style._replace(in_line=True)):
                return plaintext.row(self._records(closing=separator), separator, end)
        closing = None
        if plaintext.is_line_end(labels.separator):
            closing, separator, end = separator, None, None if end == separator else end
        elif self.count.scalar or plaintext.is_line_end(labels.end):
            closing, end = end, None
        if s.leaves(self.block)[-1].labels.end == labels.end and not labels.separator:
            closing = None  # the last string takes it
        if separator:
            style = style._replace(between_words=separator, split_on_separator=bool(closing))
        with self.scope.styled(style._replace(in_line=style.in_line or bool(closing))):
            records = self._records(closing=closing)
        return plaintext.ended(records, end) if end else records

    def _records(self, *, opening: list[Member] | None = None, closing: bytes | None = None) -> t.Type:
        """The type of the group's records. Each starts with the members `opening`, and ends at the mark `closing`."""
        scope, body = self.scope, self.block.body
        if self.count.scalar:
            with scope.record() as members:
                self.statements.sequence(body)
            scope.leave_record(self.key)
            return self._closed(members, closing)
        outer = scope.journal
        accepting = self._keep_journal() if self.count.is_open and journal.is_needed(body) else []
        turn = self.statements.loops.begin(body, self.span)
        with scope.record() as members:
            scope.emit(*opening or ())
            self.statements.loops.turn(turn)
            scope.emit(*accepting)
        scope.journal = outer
        return self.count.array(self._closed(members, closing), proceed=turn.not_broken)

    def _closed(self, members: list[Member], closing: bytes | None) -> t.Type:
        record, style = t.Record(tuple(members), span=self.span), self.scope.style
        if closing is None:
            return record
        last = [statement for statement in self.block.body if s.has_blocks(statement)][-1]
        if all(plaintext.is_word(leaf, style) for leaf in s.leaves(last)):
            return plaintext.row(record, style.between_words, closing)
        return plaintext.ended(record, closing)

    def _keep_journal(self) -> list[Member]:
        """Start journalling the body's changes. Returns the assignment that commits them after each element."""
        scope, span = self.scope, self.span
        notes = scope.journal = scope.journal or scope.temporary(e.Items((), span=span), "journal")
        length = e.CountOf(notes, span=span)
        mark = scope.temporary(length, "mark")
        self.undo_members.append(Assign(None, call(journal.UNDO, notes, mark), span=span))
        return [Assign(mark.name, length, span=span)]
