"""Verifying through a view, which passes over the parts that no bytes can make wrong."""

from __future__ import annotations

from typing import Any

from binschema.base.node import Node, children
from binschema.codegen.program import Program
from binschema.expr import nodes as e
from binschema.expr.operators import FAILURES
from binschema.model import members as m
from binschema.model import types as t
from binschema.operations.views.reading import Document
from binschema.runtime.decode.state import short
from binschema.runtime.locations import as_fault
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.records import LazyRecord

_HARMLESS = (
    t.Float,
    t.Flag,
    t.Uuid,
    t.Scaled,
    t.Bytes,
    t.Record,
    t.Inline,
    t.Bits,
    t.BitString,
    t.BitField,
    m.Placement,
    e.Const,
)


def always_decodes(program: Program, type_: t.Type, ignoring_checks: bool = False) -> bool:
    """Whether the type has a constant size, and any bytes of that size decode and verify."""
    return program.shared(_always_decodes, program, type_, ignoring_checks)


def _always_decodes(program: Program, type_: t.Type, ignoring_checks: bool) -> bool:
    def is_harmless(node: Node) -> bool:
        inside = list(children(node))
        match node:
            case t.Named(name):
                inside.append(program.module.definitions[name].type)
            case t.Window(_, inner) if program.layout.size(inner) != program.layout.size(node):
                return False
            case m.Field() if node.placement.is_elsewhere or node.merges is not None or (node.value and not node.name):
                return False
            case m.Field() | t.Array():
                checks = [it for it in (node.requires, getattr(node, "value", None)) if it]
                if checks and not ignoring_checks:
                    return False
                inside = [
                    it for it in inside if all(it is not other for other in (*checks, getattr(node, "default", None)))
                ]
            case m.Let() | m.Assert():
                return ignoring_checks
            case t.Int(bcd=False) | t.Text(strict=False) | t.Window():
                pass
            case _ if not isinstance(node, _HARMLESS):
                return False
        return all(map(is_harmless, inside))

    return program.layout.size(type_) is not None and is_harmless(type_)


class Screen:
    """Makes the checks that `decode` makes, but not those inside the array `trusted`."""

    def __init__(self, document: Document, trusted: LazyArray | None = None) -> None:
        self._document, self._trusted = document, trusted
        self._program = document.engine.program

    def size(self, exact: bool = False) -> int | None:
        """The size of the root if all is well. None leaves it to the decoder, to say what is wrong or to make sure."""
        document = self._document
        engine, root = document.engine, document.root
        if engine.reach.has_regions or engine.reach.absolute or not isinstance(root, (LazyRecord, LazyArray)):
            return None
        if not isinstance(engine.root.type, (t.Record, t.Array)):
            return None
        stop = document.ask(self._stop, root)
        is_exact = (exact or engine.module.whole_input) and not document.inputs.payload
        return None if stop is None or (is_exact and stop < len(document.data)) else stop - document.at

    def _stop(self, root: LazyRecord | LazyArray) -> int | None:
        try:
            self._check(root)
            return root.stop
        except (*FAILURES, RecursionError) as failure:
            as_fault(failure)
            return None

    def _check(self, value: LazyRecord | LazyArray) -> None:
        if isinstance(value, LazyRecord):
            for label, step in value.form.steps.items():
                if isinstance(step.member, m.If) or not value.reaches(step):
                    continue
                if (inner := self._lazy_member(value, label, step.member)) is None:
                    self._document.run_checks(value, label)
                else:
                    self._check(inner)
        elif value is not self._trusted and not self._is_plain(value):
            self._document.run_checks(value)
        if value.stop > value.end:
            raise short(value.stop - value.start, value.end - value.start)

    def _is_plain(self, array: LazyArray) -> bool:
        form = array.form
        return bool(form.stride) and not form.array.requires and always_decodes(self._program, form.array.element)

    def _lazy_member(self, record: LazyRecord, label: str, member: m.Member) -> LazyRecord | LazyArray | None:
        """A field's value, if checking that is all there is to checking the field."""
        if not isinstance(member, m.Field) or member.value or member.requires:
            return None
        type_, is_exact = member.type, False
        if isinstance(type_, t.Window):
            is_exact, type_ = type_.exact, type_.inner
        if isinstance(type_, t.Named):
            type_ = self._program.module.definitions[type_.name].type
        if not isinstance(type_, (t.Record, t.Array)):
            return None
        value: Any = record["read", label][0]
        is_lazy = isinstance(value, (LazyRecord, LazyArray))
        return value if is_lazy and not (is_exact and value.stop != value.end) else None
