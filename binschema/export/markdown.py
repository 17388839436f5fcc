"""Exports a schema as Markdown: a layout table for each type, with its documentation.

Text from the schema is escaped, except for its paragraph breaks and `code spans`.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import TYPE_CHECKING

from binschema.base.recursion import deep_recursion
from binschema.base.safe_text import printable
from binschema.errors import counted
from binschema.export import descriptions
from binschema.export.listing import (
    NamedRecord,
    Row,
    byte_order,
    common_order,
    enums_of,
    folded_value,
    for_export,
    records_of,
    rows_of,
    unwindowed,
)
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.members import Assert, Field, Let
from binschema.model.module import Enum, Module, plain_name
from binschema.model.sizing import derived_names

if TYPE_CHECKING:
    from binschema.schema import Schema

_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;"}
_MARKUP = r"[\\`*\[\]|~$<>&]|(?<![^\W_])_|_(?![^\W_])"


def to_markdown(schema: Schema) -> str:
    """The reference page for all of the schema's types."""
    with deep_recursion(schema.limits, None):
        blocks = [f"# {_text(PurePath(schema.name).name)}", *_Page(for_export(schema.module)).blocks()]
    return "\n\n".join(filter(None, blocks)) + "\n"


class _Page:
    """Builds the blocks of one page."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.layout = Layout(module)

    def blocks(self) -> Iterator[str]:
        module, structs = self.module, records_of(self.module)
        yield _paragraphs(module.doc)
        for struct in structs:
            yield from self._struct(struct)
        for key, enum in enums_of(module, structs).items():
            yield from (f"## {_text(plain_name(key))}", _paragraphs(enum.doc))
            yield _values(enum)
        if module.constants:
            yield "## Constants"
            yield _table(["Name", "Value"], [[_code(name), self._spelled(v)] for name, v in module.constants])

    def _spelled(self, expr: e.Expr) -> str:
        return _code(descriptions.expression(expr, self.module))

    def _struct(self, struct: NamedRecord) -> Iterator[str]:
        rows = rows_of(self.layout, struct.record, struct.in_bits)
        order = None if struct.in_bits else common_order(rows)
        doc = "" if struct.doc == self.module.doc else struct.doc
        yield from (f"## {_text(struct.name)}", _paragraphs(doc), self._summary(struct, rows, order))
        derived = derived_names(self.module, struct.record)
        cells = [self._cells(struct, row, order, derived) for row in rows if not isinstance(row.member, Assert)]
        place = ["Bit", "Width"] if struct.in_bits else ["Offset", "Size"]
        yield _table([*place, "Field", "Type", "Value", "Description"], cells)
        rules = [self._rule(row.member, row) for row in rows if isinstance(row.member, Assert)]
        yield from ("These must hold:", "\n".join(rules)) if rules else ()

    def _summary(self, struct: NamedRecord, rows: list[Row], order: str | None) -> str:
        size = self.layout.size(struct.record)
        if struct.in_bits:
            facts = [
                f"Bit fields; bit 0 is the {'most' if any(row.is_from_top for row in rows) else 'least'} significant."
            ]
        elif size is None:
            ends = [r.offset + (r.size or 0) for r in rows if r.offset and not (r.conditions or r.word)]
            facts = [f"Size in bytes: varies, at least {max([self.layout.least(struct.record), *ends])}."]
        else:
            facts = [f"Size in bytes: {size}."]
        facts += [f"Numbers: {order}."] if order else []
        parameters = struct.definition.parameters if struct.definition else ()
        if names := [_code(parameter.name) for parameter in parameters if parameter.name[:1] != "$"]:
            facts.append(f"Parameters: {', '.join(names)}.")
        return " ".join(facts)

    def _cells(self, struct: NamedRecord, row: Row, order: str | None, derived: set[str]) -> list[str]:
        member, module = row.member, self.module
        assert not isinstance(member, Assert)
        notes = []
        if row.conditions:
            notes.append(f"Only if {_code(descriptions.condition(row.conditions, module))}.")
        if member.requires:
            notes.append(f"Requires {self._spelled(member.requires)}.")
        doc = _inline(member.notes.doc) + "." * bool(notes and member.notes.doc.rstrip()[-1:].isalnum())
        name, description = _code(member.name or ""), " ".join([doc, *notes]).strip()
        if isinstance(member, Let):
            return [] if member.hidden else ["", "", name, "virtual", self._spelled(member.value), description]
        if isinstance(member.type, t.Computed):
            return ["", "", name, "virtual", self._spelled(member.type.value), description]
        if isinstance(unwindowed(member.type), t.Inline) and not description:
            return []  # Its members follow.

        offset = (
            str(row.offset)
            if row.offset is not None
            else self._spelled(member.placement.at)
            if member.placement.at
            else "varies"
        )
        size = "varies" if row.size is None else str(row.size)
        type_ = _code(descriptions.type_name(member.type, module))
        if row.word:
            offset, size = f"bit {offset}", "varies" if row.size is None else counted(row.size, "bit")
        elif not struct.in_bits and (own := byte_order(member.type)) not in (None, order):
            type_ += f", {own}"
        return [offset, size, name, type_, self._value(struct, member, derived), description]

    def _value(self, struct: NamedRecord, field: Field, derived: set[str]) -> str:
        if field.value:
            return _code(descriptions.value(field, folded_value(self.layout, struct.record, field.value), self.module))
        if field.default:
            return f"default {self._spelled(field.default)}"
        return "inferred" if field.name in derived else ""

    def _rule(self, rule: Assert, row: Row) -> str:
        when = f", if {_code(descriptions.condition(row.conditions, self.module))}" if row.conditions else ""
        message = rule.message.value if isinstance(rule.message, e.Const) else None
        return f"- {self._spelled(rule.test)}{when}" + (f": {_inline(message)}" if isinstance(message, str) else "")


def _values(enum: Enum) -> str:
    rows = [[_code(name), str(number), f"{number:#x}"] for name, number in enum.values]
    if not any(enum.notes):
        return _table(["Name", "Value", "Hex"], rows)
    described = [[*row, _inline(note)] for row, note in zip(rows, enum.notes, strict=True)]
    return _table(["Name", "Value", "Hex", "Description"], described)


def _table(heading: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *filter(None, rows)]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines) if len(lines) > 2 else ""


def _text(text: str) -> str:
    """`text` on one line, with no character that Markdown or HTML would act on."""
    line = printable(re.sub(r"\s+", " ", text))
    return re.sub(_MARKUP, lambda mark: _ENTITIES.get(mark[0], "\\" + mark[0]), line)


def _code(text: str) -> str:
    """Format `text` as a code span, or as escaped text if a renderer could take part of it for a cell's end or a
    tag.
    """
    line = printable(" ".join(text.split()))
    return _text(text) if not line or re.search(r"[`|]|<[A-Za-z/!?]|\]\(", line) else f"`{line}`"


def _inline(doc: str) -> str:
    """Escape documentation for use on one line, keeping its code spans."""
    parts = re.split(r"(?<!`)`([^`]+)`(?!`)", doc.strip())
    return "".join(_code(part) if index % 2 else _text(part) for index, part in enumerate(parts))


def _paragraphs(doc: str) -> str:
    """Escape documentation as paragraphs, so that none starts a heading, list or rule."""
    lines = map(_inline, re.split(r"\n\s*\n", doc))
    return "\n\n".join(re.sub(r"^(?=[#+=-])|^(\d+)(?=[.)](?: |$))", r"\1\\", line) for line in lines if line)
