"""When an expression can be evaluated: where it stands, after its record, or after the backfill."""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property

from binschema.base.node import Node, nodes_of
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.lookup import Scope, is_plain_bytes, members_of
from binschema.model.members import Field


def looks_ahead(expr: e.Expr, ahead: Container[str], own: str | None = None) -> e.Expr | None:
    """The first part of `expr` that needs a member in `ahead`, the record's end, or a later label.

    The field called `own` has its offset already.
    """
    for node in nodes_of((e.Ref, e.Stored, e.OffsetOf, e.Extent, e.LabelValue), expr):
        match node:
            case e.Ref(name, 0) | e.Stored(name, None) if name in ahead:
                return node
            case e.OffsetOf(name, None) if name in ahead and name != own:
                return node
            case e.Extent(_, None, None) | e.LabelValue(forward=True):
                return node
    return None


def looks_out(expr: e.Expr) -> bool:
    """Whether `expr` needs an enclosing record, which is complete only when the root is."""
    return bool(nodes_of(e.Outer, expr))


def needs_inputs(expr: e.Expr) -> bool:
    """Whether `expr` needs a variable, section or key, which the caller may not have given."""
    return bool(nodes_of((e.Env, e.Section, e.Key), expr))


def follows_labels(expr: e.Expr) -> bool:
    """Whether `expr` needs a later label, or the bytes between two labels."""
    return any(isinstance(node, e.Between) or node.forward for node in nodes_of((e.Between, e.LabelValue), expr))


def calls_function(expr: e.Expr) -> bool:
    """Whether `expr` calls a function that is not pure, such as one that the caller gave, or signs."""
    return any(isinstance(node, e.Signature) or not node.pure for node in nodes_of((e.Signature, e.Function), expr))


def ranges_read(node: Node) -> list[e.Range]:
    """The ranges of the output whose bytes are read, and not only measured."""
    found: list[e.Range] = []
    measured = None
    for part in nodes_of((e.Range, e.SizeOf), node):
        if isinstance(part, e.Range) and part is not measured and not isinstance(part, e.Section):
            found.append(part)
        measured = part.range if isinstance(part, e.SizeOf) else None
    return found


def reads_output(expr: e.Expr) -> bool:
    return bool(ranges_read(expr))


def is_value(scope: Scope, range_: e.Range) -> bool:
    """Whether a range is a byte string that a field's value holds, so that the data need not be read for it."""
    return isinstance(range_, e.Stored) and not range_.owner and is_plain_bytes(scope, range_.name)


def of_self(range_: e.Range) -> bool:
    return isinstance(range_, (e.Extent, e.Stored)) and not range_.owner and getattr(range_, "of_self", True)


class Coverage:
    """Which of a record's fields its checksums cover, and which of them they read as zeros."""

    def __init__(self, record: t.Record, layout: Layout) -> None:
        self.record = record
        self.layout = layout
        self.fields = [member for member in members_of(record.members) if isinstance(member, Field)]
        self.is_placed = any(field.placement.at and not field.placement.region for field in self.fields)
        checksums = [f for f in self.fields if f.value and any(map(of_self, ranges_read(f.value)))]
        self._backfill_order = sorted(checksums, key=lambda field: field.policy.last)

    def zeroed(self, reader: Field, range_: e.Range) -> list[Field]:
        """The fields that `reader` reads as zeros in `range_`, leaving out those that cannot lie in it."""
        waiting = [reader]
        if of_self(range_):
            place = next(i for i, field in enumerate(self._backfill_order) if field is reader)
            waiting = self._backfill_order[place:]
        return [field for field in waiting if self.covers(range_, field) is not False]

    def covers(self, range_: e.Range, field: Field) -> bool | None:
        """Whether any of the field's bytes are in the range; None if only data can tell."""
        match range_:
            case e.Stored(name, None):
                if name == field.name:
                    return True
                return None if self.is_placed else False
            case e.Extent(_, _, None) if field.placement.region:
                return None if field.placement.region.owner != "parent" else False
            case e.Extent(start, stop, None):
                after_start = start is None or self._is_after(field, start, by_its_end=True)
                before_stop = stop is None or _negated(self._is_after(field, stop, by_its_end=False))
                return False if False in (after_start, before_stop) else after_start and before_stop
        return None

    @cached_property
    def _offsets(self) -> dict[str, int]:
        return self.layout.offsets(self.record)

    def _is_after(self, field: Field, bound: e.Expr, *, by_its_end: bool) -> bool | None:
        if isinstance(bound, e.OffsetOf) and not bound.owner and not self.is_placed:
            names = [other.name for other in self.fields]
            if names.count(bound.name) == 1:
                return next(i for i, f in enumerate(self.fields) if f is field) >= names.index(bound.name)
        limit = self.layout.measure(self.record, bound)
        if limit == 0:
            return True
        offset = self._offsets.get(field.name or "")
        size = self.layout.size(field.type) if by_its_end else 1
        return None if limit is None or offset is None or size is None else offset + size > limit


def _negated(answer: bool | None) -> bool | None:
    return None if answer is None else not answer
