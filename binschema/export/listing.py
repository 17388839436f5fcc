"""Flattens a module for the exporters: a list of named records, and for each a table of its members' positions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children, rewrite, walk
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from binschema.model import types as t
from binschema.model.dependencies import reachable
from binschema.model.layout import Layout, stored_fields
from binschema.model.lookup import content
from binschema.model.members import Assert, Field, If, Let, Loop, Member, Placement, Statement
from binschema.model.module import Definition, Enum, Module, plain_name


class NamedRecord(NamedTuple):
    """A record to export, with its name. An anonymous one is named after the field that holds it.

    A definition that is not a record is wrapped in one, whose only field is `value`.
    """

    name: str
    record: t.Record
    in_bits: bool
    doc: str
    definition: Definition | None = None


class Row(NamedTuple):
    """One line of a record's layout table: a member, with its offset and size where those are constant.

    `conditions` has the (test, outcome) pairs under which it is present. `word` is the field of bit fields that it
    lies in, if any; `offset` and `size` then count bits, from the least significant unless it `is_from_top`.
    The members of an `Inline` follow the field that holds them.
    """

    member: Field | Let | Assert
    offset: int | None = None
    size: int | None = None
    conditions: tuple[tuple[e.Expr, bool], ...] = ()
    word: Field | None = None

    @property
    def is_from_top(self) -> bool:
        """Whether it lies in a bit string that starts at the most significant bit, so that its offset is no shift."""
        return any(isinstance(node, t.BitField) and node.msb_first for node in walk(self.member))


def for_export(module: Module) -> Module:
    """Prepare a generate-only (Normand) module for export: give its constants their sizes, and drop its virtual
    members.
    """

    def listed(node: Node) -> Node | None:
        match node:
            case Field(_, t.Bytes(None), e.Const(bytes(data))):
                return node.replace(type=t.Bytes(e.Const(len(data))))
            case t.Record(members):
                return node.replace(members=tuple(rewrite(m, listed) for m in members if not isinstance(m, Let)))
        return None

    if not module.generates_only:
        return module
    return module.replace(definitions={key: rewrite(each, listed) for key, each in module.definitions.items()})


def records_of(module: Module) -> list[NamedRecord]:
    """The records to export: the module's own and the imported ones that it uses, each before those nested in it."""
    found = []

    def nameless(node: Node, name: str, in_bits: bool, doc: str) -> Iterator[NamedRecord]:
        if isinstance(node, Field):
            name, doc = f"{name}.{node.name or 'part'}", node.notes.doc
        elif isinstance(node, t.Record):
            yield NamedRecord(name, node, in_bits, doc)
        for child in children(node):
            if not isinstance(child, e.Expr):
                yield from nameless(child, name, in_bits or isinstance(node, (t.Bits, t.BitString)), doc)

    for definition in reachable(module, [key for key in module.definitions if ":" not in key]):
        name, record = plain_name(definition.name), definition.type
        in_bits = definition.in_bits or isinstance(record, t.BitString)
        record = record.inner if isinstance(record, t.BitString) else record
        if not isinstance(record, t.Record):
            record = t.Record(
                (Field("value", record, placement=Placement(e.Const(0) if definition.in_bits else None)),)
            )
        found.append(NamedRecord(name, record, in_bits, definition.doc, definition))
        found += [s for member in record.members for s in nameless(member, name, in_bits, "")]
    return found


def enums_of(module: Module, structs: list[NamedRecord]) -> dict[str, Enum]:
    """The module's own enums, and the imported ones that `structs` use."""
    used = {node.enum for struct in structs for node in walk(struct.record) if isinstance(node, t.Int)}
    return {key: enum for key, enum in module.enums.items() if ":" not in key or key in used}


def rows_of(layout: Layout, record: t.Record | t.Inline, in_bits: bool = False) -> list[Row]:
    """The layout table of a record: its members from all branches, in order."""
    # `Layout` answers by name, but a field may have none, or share one with another branch.
    labels = {id(field): str(index) for index, field in enumerate(stored_fields(record.members))}

    def labelled(node: Node) -> Node | None:
        return node.replace(name=labels[id(node)]) if isinstance(node, Field) else None

    offsets = layout.offsets(rewrite(record, labelled), in_bits)

    def rows(members: tuple[Member, ...], conditions: tuple[tuple[e.Expr, bool], ...]) -> Iterator[Row]:
        for member in members:
            match member:
                case If(test, then, otherwise):
                    yield from rows(then, (*conditions, (test, True)))
                    yield from rows(otherwise, (*conditions, (test, False)))
                case Loop():
                    yield from rows(member.members, conditions)
                case Field() if not layout.is_virtual(member.type):
                    size = layout.size(member.type, in_bits)
                    yield (row := Row(member, offsets.get(labels[id(member)]), size, conditions))
                    yield from _inside(layout, member, row, in_bits)
                case Field() | Let() | Assert():
                    yield Row(member, conditions=conditions)
                case Statement():
                    pass
                case _:
                    assert_never(member)

    return list(rows(record.members, ()))


def _inside(layout: Layout, field: Field, holder: Row, in_bits: bool) -> Iterator[Row]:
    if not isinstance(inline := content(field.type), t.Inline):
        return
    stored = unwindowed(field.type)
    word = field if isinstance(stored, t.Bits) else None
    base = 0 if word else holder.offset if stored is inline else None
    for row in rows_of(layout, inline, in_bits or word is not None):
        if row.word is None:
            row = row._replace(offset=None if base is None or row.offset is None else base + row.offset)
        yield row._replace(conditions=holder.conditions + row.conditions, word=row.word or word)


def unwindowed(type_: t.Type) -> t.Type:
    """The type inside any `Window`s."""
    while isinstance(type_, t.Window):
        type_ = type_.inner
    return type_


def folded_value(layout: Layout, record: t.Record, value: e.Expr) -> e.Expr:
    """Reduce `value` to a constant by filling in constant sizes and offsets. It is unchanged if that is not enough."""

    def measured(node: Node) -> Node | None:
        if not isinstance(node, (e.SizeOf, e.OffsetOf, e.CountOf)):
            return None
        number = layout.measure(record, node)
        return node if number is None else e.Const(number, span=node.span)

    settled = fold(rewrite(value, measured))
    return value if constant(settled) is None else settled


def byte_order(type_: t.Type) -> str | None:
    """A type's byte order in words, such as "big-endian", or None if it has none."""
    match type_:
        case t.Int(8) | t.Bits(1):
            return None
        case t.Int() | t.Float() | t.Bits() | t.BitString(size=int()):
            order = type_.endian
            if isinstance(order, e.Const):
                order = "big" if order.value else "little"
            return f"{order}-endian" if isinstance(order, str) else "byte order chosen at run time"
        case t.Array(inner) | t.Scaled(inner) | t.Window(_, inner) | t.Mapped(inner):
            return byte_order(inner)
        case t.Flag() | t.VarInt() | t.Digits() | t.Uuid() | t.Bytes() | t.Text() | t.Computed() | t.External():
            return None
        case t.Record() | t.Inline() | t.Named() | t.Select() | t.Wrapper():
            return None  # What is inside has rows of its own, or is listed as plain bytes.
        case _:
            assert_never(type_)


def common_order(rows: list[Row]) -> str | None:
    """The byte order of all the numbers in `rows`, or None if they have none or several."""
    orders = {byte_order(r.member.type) for r in rows if isinstance(r.member, Field) and not r.word} - {None}
    return orders.pop() if len(orders) == 1 else None
