"""Declares records as packed C structs, each followed by assertions of its size and offsets.

A struct holds the members that always lie at the same place. What C has no type for is an array of bytes,
gaps are named padding, and members that overlap share an anonymous union.
"""

from __future__ import annotations

from typing import assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.codegen.c.text import Namespace, comment, identifier
from binschema.errors import counted
from binschema.export import descriptions
from binschema.export.listing import NamedRecord, Row, byte_order, common_order, rows_of, unwindowed
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.lookup import content
from binschema.model.members import Field

_PACKED = "__attribute__((packed))"
_LARGEST = (1 << 31) - 1  # the largest object on a 32-bit target
_INDENT = "    "


class _CType(NamedTuple):
    """A C type of `size` bytes, declared as `base name dimensions;`.

    `exact` is false where it only stands in for the schema's type, which a comment must then name.
    """

    base: str
    size: int
    dimensions: str = ""
    exact: bool = True


class _Member(NamedTuple):
    name: str
    offset: int
    type: _CType
    note: str

    @property
    def end(self) -> int:
        return self.offset + self.type.size


class CStruct(NamedTuple):
    """The declaration of one C struct of `size` bytes. `outside` has the fields that lie beyond its fixed prefix."""

    tag: str
    lines: list[str]
    size: int
    outside: list[Row]


class CStructBuilder:
    """Declares a C struct for each record. `declared` has them by the record's `id`, each after those that it
    contains.
    """

    def __init__(self, structs: list[NamedRecord], layout: Layout, tags: Namespace) -> None:
        self.layout = layout
        self.module = layout.module
        self.structs = {id(struct.record): struct for struct in structs if not struct.in_bits}
        # Definitions choose first, so that a made-up name never displaces one from the schema.
        by_priority = sorted(self.structs.values(), key=lambda s: (not s.definition, s.name != identifier(s.name)))
        self.tags = {id(struct.record): tags.claim(struct.name) for struct in by_priority}
        self.declared: dict[int, CStruct] = {}
        self.member_names: set[str] = set()
        for struct in self.structs.values():
            self._declare(struct.record)

    def _declare(self, record: t.Record) -> CStruct:
        if id(record) not in self.declared:
            self.declared[id(record)] = self._struct(self.structs[id(record)])
        return self.declared[id(record)]

    def _struct(self, struct: NamedRecord) -> CStruct:
        tag, whole = self.tags[id(struct.record)], self.layout.size(struct.record)
        rows = [row for row in rows_of(self.layout, struct.record) if self._is_stored(row)]
        ends = [end for row in rows if not row.conditions and (end := _end(row)) is not None]
        size = whole if whole is not None and whole <= _LARGEST else max(ends, default=0)
        inside = [row for row in rows if (end := _end(row)) is not None and end <= size]
        outside = [row for row in rows if _is_named(row) and not any(row is other for other in inside)]
        order = common_order(rows)
        heading = comment(self._heading(struct, size, size == whole, order, outside))
        if not size:
            return CStruct(tag, [*heading, f"struct {tag};"], 0, outside)

        names = Namespace()
        shown = [row for row in inside if row.size and (_is_named(row) or _is_word(row) or _has_value(row))]
        tail = self._flexible(outside, size)
        members = self._members([*shown, *([tail[0]] if tail else [])], names, order, tail[1] if tail else None)
        body = _body(members[: len(shown)], size, names) + (_declaration(members[-1], _INDENT) if tail else [])
        self.member_names |= names.taken
        checks = [(f"sizeof(struct {tag})", size, f"size of {tag}")]
        checks += [(f"offsetof(struct {tag}, {m.name})", m.offset, f"offset of {tag}.{m.name}") for m in members]
        checks += [
            (f"sizeof(((struct {tag} *)0)->{m.name})", m.type.size, f"size of {tag}.{m.name}")
            for m in members[: len(shown)]
        ]
        assertions = [f'_Static_assert({measure} == {value}, "{what}");' for measure, value, what in checks]
        lines = [*heading, f"struct {tag} {{", *body, f"}} {_PACKED};", "", *assertions]
        return CStruct(tag, lines, size, outside)

    def _is_stored(self, row: Row) -> bool:
        return isinstance(row.member, Field) and not row.word and not self.layout.is_virtual(row.member.type)

    def _heading(self, struct: NamedRecord, size: int, fixed: bool, order: str | None, outside: list[Row]) -> str:
        facts = (
            f"Size in bytes: {size}."
            if fixed
            else f"The size varies. This is its fixed prefix, of {counted(size, 'byte')}."
        )
        if not size:
            facts = "It takes no bytes." if fixed else "The size varies, and there is no fixed prefix."
        lines = [struct.doc, "", f"{facts} Numbers: {order}." if order else facts]
        lines += ["Beyond the prefix:" if size else "It holds:"] if outside else []
        for row in outside:
            assert isinstance(row.member, Field)
            lines.append(f"  {row.member.name}: {self._note(row, order, exact=False)}".split("\n")[0])
        return "\n".join(lines)

    def _flexible(self, outside: list[Row], size: int) -> tuple[Row, _CType] | None:
        """The field that can be a flexible array member, as it starts where the prefix ends, and its C type."""
        for row in outside:
            assert isinstance(row.member, Field)
            type_ = unwindowed(row.member.type)
            if row.offset == size and not row.conditions and isinstance(type_, (t.Bytes, t.Array)):
                element = type_.element if isinstance(type_, t.Array) else t.Int(8)
                if 0 < (each := self.layout.size(element) or 0) <= _LARGEST and row.size is None:
                    inner = self._element_type(element, each)
                    return row, inner._replace(size=0, dimensions="[]" + inner.dimensions, exact=False)
        return None

    def _members(self, rows: list[Row], names: Namespace, order: str | None, last: _CType | None) -> list[_Member]:
        """The members for `rows`. `last` is the type of the last one, if that is a flexible array."""
        fields = [row.member for row in rows if isinstance(row.member, Field)]
        wanted = [field.name or _generated_name(row) for row, field in zip(rows, fields, strict=True)]
        by_priority = sorted(range(len(rows)), key=lambda i: identifier(wanted[i]) != fields[i].name)
        claimed = {index: names.claim(wanted[index]) for index in by_priority}
        members = []
        for index, (row, field) in enumerate(zip(rows, fields, strict=True)):
            type_ = last if last and row is rows[-1] else self._type(field.type, row.size or 0)
            members.append(_Member(claimed[index], row.offset or 0, type_, self._note(row, order, type_.exact)))
        return members

    def _note(self, row: Row, order: str | None, exact: bool) -> str:
        """The comment on a member: the facts that its C declaration cannot show, then its documentation."""
        field = row.member
        assert isinstance(field, Field)
        facts = [] if exact else [descriptions.type_name(field.type, self.module)]
        if (own := byte_order(field.type)) not in (None, order):
            facts.append(str(own))
        if row.conditions:
            facts.append(f"only if {descriptions.condition(row.conditions, self.module)}")
        if field.value and not field.policy.fixed:
            facts.append(f"= {descriptions.value(field, field.value, self.module)}")
        return "\n".join(filter(None, ["; ".join(facts), field.notes.doc]))

    def _type(self, type_: t.Type, size: int) -> _CType:
        """The C type for a type of `size` bytes. It is smaller where the type ends in padding."""
        match type_:
            case t.Int() | t.Bits() if size in (1, 2, 4, 8):
                signed = isinstance(type_, t.Int) and type_.signed
                plain = isinstance(type_, t.Int) and not (type_.enum or type_.bcd or type_.unit)
                return _CType(f"{'' if signed else 'u'}int{size * 8}_t", size, exact=plain)
            case t.Float(bits):
                return _CType(
                    {16: "uint16_t", 32: "float", 64: "double"}[bits], size, exact=bits > 16 and not type_.unit
                )
            case t.Digits():
                return _CType("char", size, f"[{size}]", exact=False)
            case t.Bytes():
                return _CType("uint8_t", size, f"[{size}]")
            case t.Text(_, encoding):
                return _CType("char", size, f"[{size}]", exact=encoding in ("utf-8", "ascii"))
            case t.Array(element, count) if count and (each := self.layout.size(element)):
                inner = self._element_type(element, each)
                if self.layout.size(type_) == size:
                    return inner._replace(size=size, dimensions=f"[{constant(count)}]{inner.dimensions}")
            case t.Record() if self.layout.size(type_) == size:
                return _CType(f"struct {self._declare(type_).tag}", size)
            case t.Named(name) if self.layout.size(type_) == size:
                return self._type(self.module.definitions[name].type, size)
            case t.Window(_, inner_type):
                within = self.layout.size(inner_type)
                if within and within <= size:
                    return self._type(inner_type, within)
                if within is None and isinstance(inner_type, t.Text):
                    return self._type(inner_type, size)
            case t.Mapped(source) | t.Over(source) | t.Scaled(source):
                return self._type(source, size)._replace(exact=False)
            case t.Int() | t.Flag() | t.VarInt() | t.Uuid() | t.Array() | t.Record() | t.Inline() | t.Named():
                pass
            case t.Wrapper() | t.Computed() | t.Select() | t.External():
                pass
            case _:
                assert_never(type_)
        return _CType("uint8_t", size, f"[{size}]", exact=False)

    def _element_type(self, type_: t.Type, size: int) -> _CType:
        """A C type of exactly `size` bytes, as an array's element must be."""
        found = self._type(type_, size)
        return found if found.size == size else _CType("uint8_t", size, f"[{size}]", exact=False)


def _is_named(row: Row) -> bool:
    return isinstance(row.member, Field) and row.member.name is not None


def _is_word(row: Row) -> bool:
    """Whether the row is a nameless word of bit fields."""
    type_ = unwindowed(row.member.type) if isinstance(row.member, Field) else None
    return isinstance(type_, t.Bits) and isinstance(content(type_), t.Inline)


def _has_value(row: Row) -> bool:
    return isinstance(row.member, Field) and row.member.value is not None


def _generated_name(row: Row) -> str:
    return f"{'bits' if _is_word(row) else 'item'}_{row.offset}"


def _end(row: Row) -> int | None:
    if row.offset is None or row.size is None or row.offset + row.size > _LARGEST:
        return None
    return row.offset + row.size


def _body(members: list[_Member], size: int, names: Namespace) -> list[str]:
    groups: list[list[_Member]] = []
    for member in sorted(members, key=lambda member: member.offset):
        if groups and member.offset < max(other.end for other in groups[-1]):
            groups[-1].append(member)
        else:
            groups.append([member])
    lines, end = [], 0
    for group in groups:
        start = group[0].offset
        lines += _padding(end, start, names, _INDENT)
        lines += _declaration(group[0], _INDENT) if len(group) == 1 else _union(group, names)
        end = max(member.end for member in group)
    return lines + _padding(end, size, names, _INDENT)


def _union(group: list[_Member], names: Namespace) -> list[str]:
    start, lines = group[0].offset, [f"{_INDENT}union {{"]
    for member in group:
        if member.offset == start:
            lines += _declaration(member, _INDENT * 2)
        else:
            inner = _padding(start, member.offset, names, _INDENT * 3) + _declaration(member, _INDENT * 3)
            lines += [f"{_INDENT * 2}struct {{", *inner, f"{_INDENT * 2}}} {_PACKED};"]
    return [*lines, f"{_INDENT}}} {_PACKED};"]


def _padding(start: int, stop: int, names: Namespace, margin: str) -> list[str]:
    return [f"{margin}uint8_t {names.claim(f'padding_{start}')}[{stop - start}];"] if stop > start else []


def _declaration(member: _Member, margin: str) -> list[str]:
    return [*comment(member.note, margin), f"{margin}{member.type.base} {member.name}{member.type.dimensions};"]
