"""Describes the shape of a schema's value trees: their keys, types and ranges, without how they are stored.

pydantic models and JSON Schemas are both made from these shapes. A shape admits every tree that decodes and
verifies. It may admit more, as conditions and most constraints are left to the encoder.
"""

from __future__ import annotations

from collections.abc import Iterable
from math import inf
from typing import Any, assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.export.listing import Row, rows_of
from binschema.expr import nodes as e
from binschema.expr.bounds import UNBOUNDED, Bounds, bounds
from binschema.expr.linear import Slope
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.lookup import Names, Scope, content, is_hidden, members_of
from binschema.model.members import Field, Let
from binschema.model.module import Definition, Enum, Module, plain_name
from binschema.model.ranges import allowed, type_range
from binschema.model.sizing import placing_slope, size_expressions, solvable

_ANY_LENGTH = Bounds(0, inf)


class IntegerShape(NamedTuple):
    range: Bounds = UNBOUNDED
    enum: Enum | None = None


class BytesShape(NamedTuple):
    length: Bounds = _ANY_LENGTH


class TextShape(NamedTuple):
    """Text that takes at most `size` bytes in its `encoding`."""

    size: float = inf
    encoding: str = "utf-8"


class ListShape(NamedTuple):
    item: Shape
    length: Bounds = _ANY_LENGTH


class UnionShape(NamedTuple):
    options: tuple[Shape, ...]


class KeyShape(NamedTuple):
    """One key of a record. It is not `required` if it may be absent, or if the encoder can supply it."""

    shape: Shape
    doc: str
    required: bool
    default: Any = None


class RecordShape:
    """A record, with its keys in `slots`. An `indexed` one also has array indices as keys. Recursive types form
    cycles.
    """

    def __init__(self, name: str, doc: str) -> None:
        self.name = name
        self.doc = doc
        self.slots: dict[str, KeyShape] = {}
        self.indexed = False


type Shape = (
    IntegerShape | BytesShape | TextShape | ListShape | UnionShape | RecordShape | type[bool] | type[float] | None
)
"""None admits anything."""

_OF_KIND: dict[e.Kind, Shape] = {
    e.INTEGER: IntegerShape(),
    e.BOOLEAN: bool,
    e.FLOAT: float,
    e.BYTES: BytesShape(),
    e.TEXT: TextShape(),
}


def shape_of(module: Module, root: Definition) -> Shape:
    """The shape of the values of the definition `root`."""
    return _Shapes(module, root).of_root()


class _Shapes:
    """Converts the types that a root uses to shapes."""

    def __init__(self, module: Module, root: Definition) -> None:
        self.module = module
        self.root = root
        self.names = Names(module)
        self.layout = Layout(module)
        self.known: dict[int, Shape] = {}
        self.taken: set[str] = set()
        self.inferred: set[int] = set()
        self.fields: list[tuple[RecordShape, str, Field | Let]] = []

    def of_root(self) -> Shape:
        shape = self._definition(self.root)
        # A header's field may be inferred by the record around it, so that is known only now.
        for mapping, name, member in self.fields:
            if id(member) in self.inferred:
                mapping.slots[name] = mapping.slots[name]._replace(required=False)
        if not isinstance(shape, ListShape):
            return shape
        # An array at the root has its indices as keys when it needs `$` keys beside them.
        keyed = RecordShape(f"{plain_name(self.root.name)}_with_extras", "")
        keyed.indexed = True
        return _either(shape, keyed)

    def _definition(self, definition: Definition) -> Shape:
        if id(definition.type) not in self.known:
            self.known[id(definition.type)] = None
            scope, name = self.names.of(definition), plain_name(definition.name)
            for home, size in size_expressions(scope, definition.type):
                self._note_inferred(home, solvable(home, size))
            if isinstance(body := definition.type, t.BitString):
                body = body.inner
            if isinstance(body, t.Record):
                self.known[id(definition.type)] = self._record(scope, body, name, definition.doc)
            else:
                self.known[id(definition.type)] = self._type(scope, definition.type, name)
        return self.known[id(definition.type)]

    def _note_inferred(self, scope: Scope, slopes: Iterable[Slope | None]) -> None:
        for slope in slopes:
            if slope and (found := scope.find(slope.name)):
                self.inferred.update(map(id, found.members))

    def _type(self, scope: Scope, type_: t.Type, name: str, size: float = inf) -> Shape:
        """The shape of a type. `name` is used if it is an anonymous record, and `size` is its window's largest size."""
        match type_:
            case t.Int() | t.VarInt() | t.Digits():
                enum = self.module.enums.get(type_.enum) if isinstance(type_, t.Int) else None
                return IntegerShape(type_range(type_), enum)
            case t.Scaled():
                return IntegerShape() if type_.is_whole else float
            case t.Uuid():
                return TextShape(36)
            case t.Flag():
                return bool
            case t.Float():
                return float
            case t.Bytes(count):
                return BytesShape(self._length(scope, count) if count else Bounds(0, size))
            case t.Text(count, encoding):
                return TextShape(self._length(scope, count).high if count else size, encoding)
            case t.Array(element, count, until, proceed, lenient):
                length = self._length(scope, count) if count else _ANY_LENGTH
                ends_early = until or proceed or lenient
                return ListShape(self._type(scope, element, name), Bounds(0, length.high) if ends_early else length)
            case t.Record():
                return self._record(scope, type_, name, "")
            case t.Named(key):
                return self._definition(self.module.definitions[key])
            case t.Window(count, inner):
                return self._type(scope, inner, name, self._length(scope, count).high)
            case t.Wrapper():
                return self._type(scope, type_.inner, name)
            case t.Select(_, then, otherwise):
                first = self._type(scope, then, name, size)
                return _either(first, self._type(scope, otherwise, name, size)) if otherwise else first
            case t.Mapped(_, _, t.Computed(e.Call(function))):
                return _OF_KIND.get(function.result)
            case t.Mapped() | t.Computed() | t.Inline() | t.External():
                return None
            case _:
                assert_never(type_)

    def _length(self, scope: Scope, count: e.Expr) -> Bounds:
        def leaf(name: e.Expr) -> Bounds:
            found = scope.find(name)
            member = found.members[0] if found and len(found.members) == 1 else None
            if isinstance(member, Field) and isinstance(member.type, t.Int):
                return allowed(member.requires, e.This(), type_range(member.type))
            return UNBOUNDED

        low, high = bounds(count, leaf)
        return Bounds(max(low, 0), max(high, 0))

    def _record(self, outer: Scope, record: t.Record, name: str, doc: str) -> RecordShape:
        unique, number = name, 1
        while unique in self.taken:
            number += 1
            unique = f"{name}_{number}"
        self.taken.add(unique)
        mapping = self.known[id(record)] = RecordShape(unique, doc)
        scope = outer.inside(record)
        self._note_inferred(
            scope, [placing_slope(scope, m) for m in members_of(record.members) if isinstance(m, Field)]
        )

        rows = rows_of(self.layout, record, outer.definition.in_bits)
        shared = _overlapping(rows)
        for row in rows:
            member = row.member
            if isinstance(member, Field) and member.merges is not None:
                self._merge(mapping, self._type(scope, member.type, name), member.merges)
            elif isinstance(member, (Field, Let)) and member.name and not is_hidden(member):
                optional = bool(row.conditions) or not shared.isdisjoint([id(member), id(row.word)])
                _add(mapping, member.name, self._slot(scope, member, f"{name}.{member.name}", optional))
                self.fields.append((mapping, member.name, member))
        ordered = {key: mapping.slots[key] for key in record.order or () if key in mapping.slots}
        mapping.slots = ordered | mapping.slots
        return mapping

    def _slot(self, scope: Scope, member: Field | Let, name: str, optional: bool) -> KeyShape:
        if isinstance(member, Let):
            kind = scope.kind_of_member(member)
            enum = self.module.enums.get(kind.enum)
            shape = IntegerShape(enum=enum) if enum else _OF_KIND.get(kind)
            return KeyShape(shape if not scope.definition.semantics.data_driven else None, member.notes.doc, False)
        shape = self._type(scope, member.type, name)
        if isinstance(shape, IntegerShape):
            shape = shape._replace(range=allowed(member.requires, e.This(), shape.range))
        elif isinstance(shape, (BytesShape, ListShape)):
            shape = shape._replace(length=allowed(member.requires, e.CountOf(e.This()), shape.length))
        is_section = member.policy.payload and scope.definition is self.root and self.layout.size(member.type) is None
        preset = member.value or member.default
        derived = preset or self.layout.is_virtual(member.type)
        default = preset.value if isinstance(preset, e.Const) else None
        if isinstance(shape, IntegerShape) and shape.enum:
            default = next((text for text, number in shape.enum.values if number == default), default)
        stored = content(member.type)
        while isinstance(stored, t.Array):
            stored = content(stored.element)
        unit = getattr(stored, "unit", "")
        doc = "\n\n".join(filter(None, [member.notes.doc, unit and f"Unit: {unit}"]))
        return KeyShape(shape, doc, not (optional or derived or is_section), default)

    def _merge(self, mapping: RecordShape, shape: Shape, names: tuple[str, ...]) -> None:
        slots = shape.slots if isinstance(shape, RecordShape) else {}
        mapping.indexed |= not isinstance(shape, RecordShape) or shape.indexed
        for name in names:
            _add(mapping, name, slots.get(name, KeyShape(None, "", False))._replace(required=False))


def _add(mapping: RecordShape, name: str, slot: KeyShape) -> None:
    if earlier := mapping.slots.get(name):
        slot = KeyShape(_either(earlier.shape, slot.shape), earlier.doc or slot.doc, False)
    mapping.slots[name] = slot


def _either(*shapes: Shape) -> Shape:
    options: list[Shape] = []
    for shape in shapes:
        for option in shape.options if isinstance(shape, UnionShape) else [shape]:
            if not any(type(option) is type(other) and option == other for other in options):
                options.append(option)
    return None if None in options else UnionShape(tuple(options)) if len(options) > 1 else options[0]


def _overlapping(rows: list[Row]) -> set[int]:
    """The `id`s of the fields that share bytes or bits with another. These are optional, as one view is enough."""
    spans = [
        (id(row.word), row.offset, row.offset + row.size, id(row.member))
        for row in rows
        if row.offset is not None and row.size and isinstance(row.member, Field) and row.member.placement.at
    ]
    shared: set[int] = set()
    word, end, holder = 0, 0, 0
    for span in sorted(spans):
        if span[0] == word and span[1] < end:
            shared |= {holder, span[3]}
        if span[0] != word or span[2] > end:
            word, _, end, holder = span
    return shared
