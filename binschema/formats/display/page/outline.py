"""Converts a trace to the tables that the page's `model.js` reads."""

from __future__ import annotations

import os
import re
import textwrap
from collections.abc import Callable
from contextlib import suppress
from functools import reduce
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path, parse_path
from binschema.base.safe_text import printable
from binschema.base.source import Span
from binschema.errors import Fault
from binschema.formats.display.readable import show, terminators
from binschema.model import types as t
from binschema.model.declarations import Declaration
from binschema.report import Check, Entry, Trace
from binschema.runtime.decode.state import holes

_LAST_STEP = re.compile(r"\.?[^.\[\]]*$|\[\d+\]$")
_MOST_SOURCE_LINES = 8
_MOST_LOOSE_GAPS = 4


class Inspected(NamedTuple):
    """What was inspected. `base` is the address of a firmware file's first byte; `type_name` spells a type."""

    file: str
    size: int
    schema: str
    root: Declaration
    type_name: Callable[[t.Type], str]
    at: int = 0
    payload: str | None = None
    base: int | None = None


class _TreeRow(NamedTuple):
    """A line of the tree. Rows are in preorder, and `parent` and `kind` are indices.

    `form` is that of an `Entry`, or "nested", "unclaimed" for bytes of no field, or "fault".
    """

    parent: int
    name: str | int
    offset: int
    size: int
    form: str
    value: str = ""
    kind: int = -1
    bits: tuple[int, int] | None = None


def describe(subject: Inspected, trace: Trace) -> dict[str, Any]:
    """The JSON of the page. Rows are stored a column at a time, which is smaller and quicker to parse."""
    outline = _Outline(subject, trace)
    return {
        "file": printable(os.path.basename(subject.file)),
        "schema": printable(os.path.basename(subject.schema)),
        "size": subject.size,
        "base": None if subject.base is None else str(subject.base),
        "rows": dict(zip(_TreeRow._fields, zip(*outline.rows, strict=True), strict=True)),
        "kinds": [_kind(declared, subject.type_name) for declared in outline.kinds],
        "checks": [[outline.row_of(check), check.status, _text(check)] for check in trace.report.checks],
    }


class _Outline:
    """The rows of a trace: the root, its values, the fault if there was one, and the bytes that no field has."""

    def __init__(self, subject: Inspected, trace: Trace) -> None:
        report, root = trace.report, subject.root
        self.kinds = {root: 0}
        self.by_path = {"": 0}
        self.terminators = terminators(trace.entries)
        is_leaf = trace.value is not None and not isinstance(trace.value, (dict, list))
        name, value = printable(root.scope.definition.name), "" if trace.value is None else show(trace.value)
        self.rows = [_TreeRow(-1, name, subject.at, report.size, "value" if is_leaf else "group", value, 0)]
        self.open: list[tuple[Keys, int]] = [((), 0)]
        for entry, declared in root.of_entries(trace.entries):
            self._add(entry, declared)
        end = subject.size - report.trailing
        if report.error:
            end = min(report.error.offset or 0, subject.size)
            self._add_fault(root, report.error.path or "", end, min(subject.size - end, 1))
        elif subject.payload:
            end = subject.at + report.size
        rest = "not decoded" if report.error else f"payload {subject.payload}" if subject.payload else "trailing"
        self._add_unclaimed(min(subject.at, subject.size), end, subject.size, f"({printable(rest)})")

    def row_of(self, check: Check) -> int:
        """The row of the check's value, or of the nearest one that holds it."""
        path = check.path
        while path not in self.by_path:
            shorter = _LAST_STEP.sub("", path, count=1)
            path = shorter if shorter != path else ""
        return self.by_path[path]

    def _add(self, entry: Entry, declared: Declaration) -> None:
        keys, chain = entry.keys, self.open
        while len(chain[-1][0]) >= len(keys) or chain[-1][0] != keys[: len(chain[-1][0])]:
            chain.pop()
        above, parent = chain[-1]
        name = keys[-1] if len(keys) == len(above) + 1 else format_path(keys[len(above) :])
        self.by_path[entry.path] = len(self.rows)
        chain.append((keys, len(self.rows)))
        self.rows.append(
            _TreeRow(
                parent,
                name if isinstance(name, int) else printable(name),
                entry.offset,
                entry.size,
                "nested" if entry.nested and entry.form != "virtual" else entry.form,
                "" if entry.value is None else show(entry.value, entry),
                self.kinds.setdefault(declared, len(self.kinds)),
                entry.bits,
            )
        )

    def _add_fault(self, root: Declaration, path: str, offset: int, size: int) -> None:
        """The value that could not be read goes under the innermost group that was open."""
        declared = root
        with suppress(Fault):  # a name may hold characters that paths give a meaning
            declared = reduce(Declaration.child, parse_path(path), root)
        kind = -1 if declared is root else self.kinds.setdefault(declared, len(self.kinds))
        for keys, parent in reversed(self.open):
            above = format_path(keys)
            if not above or path.startswith((above + ".", above + "[")) or path == above:
                self.by_path.setdefault(path, len(self.rows))
                name = path.removeprefix(above).removeprefix(".") or "(fault)"
                self.rows.append(_TreeRow(parent, printable(name), offset, size, "fault", "cannot be read", kind))
                return

    def _add_unclaimed(self, start: int, end: int, size: int, rest: str) -> None:
        def add(parent: int, name: str, first: int, last: int) -> None:
            if first < last:
                self.rows.append(_TreeRow(parent, name, first, last - first, "unclaimed"))

        owned = [(r.offset, r.offset + r.size) for r in self.rows if r.form in ("value", "nested") and r.size]
        gaps, parent = list(holes(start, end, owned)), -1
        add(-1, "(before)", 0, start)
        if len(gaps) > _MOST_LOOSE_GAPS:
            parent = len(self.rows)
            self.rows.append(_TreeRow(-1, "(gaps)", gaps[0][0], 0, "virtual", f"{len(gaps)} runs of bytes"))
        for gap in gaps:
            add(parent, "(terminator)" if gap in self.terminators else "(gap)", *gap)
        for gap in holes(end, size, owned):
            add(-1, rest, *gap)


def _kind(declared: Declaration, type_name: Callable[[t.Type], str]) -> dict[str, Any]:
    """What all the rows of one declaration share."""
    member, module = declared.member, declared.scope.names.module
    doc = member.notes.doc if member else ""
    if not doc and declared.contents:
        scope, type_ = declared.contents[0]
        doc = scope.definition.doc if scope.definition.type is type_ else ""
    cases: dict[str, str] = {}
    for _, type_ in declared.contents:
        if isinstance(type_, t.Int) and type_.enum:
            enum = module.enums[type_.enum]
            doc = doc or enum.doc
            cases |= {name: _prose(note) for (name, _), note in zip(enum.values, enum.notes, strict=False) if note}
    span = member.span if member else None
    is_root = declared.type is declared.scope.definition.type and not member
    return {
        "type": printable(type_name(declared.type)) if declared.type and not is_root else "",
        "doc": _prose(doc),
        "cases": cases,
        "derived": declared.is_derived,
        "source": _source(span) if span else "",
        "place": printable(f"{os.path.basename(span.source.name)}:{span.line}") if span else "",
    }


def _prose(text: str) -> str:
    return printable(text, keep="\n")


def _source(span: Span) -> str:
    lines = textwrap.dedent(" " * (span.column - 1) + span.text.expandtabs(4)).split("\n")
    return _prose("\n".join(lines[:_MOST_SOURCE_LINES] + ["…"] * (len(lines) > _MOST_SOURCE_LINES)))


def _text(check: Check) -> str:
    """The text for a check: why it did not pass, or else the constraint that held."""
    is_constraint = isinstance(check.expected, str) and check.expected != check.actual
    return printable(check.message or (check.expected if is_constraint else ""))
