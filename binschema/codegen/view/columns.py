"""The columns of an array: the leaves of its elements, and where each lies if that is the same in all of them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.codegen.view.outline import Outline
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.lookup import Scope, Typed, is_hidden, members_of
from binschema.model.reversal import picked

_LONGEST_SPREAD = 256
"""An inner array of up to this many elements gets a column for each."""


class Location(NamedTuple):
    """`offset` bytes into the element. A bit field lies `shift` bits up in the `word` that is there."""

    offset: int
    word: t.Bits | None = None
    shift: int = 0

    def inside(self, wrapper: t.Type, size: int | None) -> Location | None:
        """The location of a wrapper's content. In a `BitString`, `shift` counts from the end that is filled first."""
        match wrapper:
            case t.Bits():
                return self._replace(word=wrapper)
            case t.BitString(inner, msb_first, stated, endian):
                order = endian if stated else "big" if msb_first else "little"
                return self._replace(word=t.Bits(size, inner, order)) if size else None
            case t.BitField(msb_first=True) if self.word and size:
                return self._replace(shift=8 * self.word.size - self.shift - size)
        return self

    def plus(self, distance: int) -> Location:
        return self._replace(shift=self.shift + distance) if self.word else self._replace(offset=self.offset + distance)


class Column(NamedTuple):
    """The leaf at `keys` in each element. It has a stored `type` or a `formula`, unless branches disagree on that.

    One that is `optional` is missing from some elements.
    """

    keys: Keys
    kind: e.Kind
    type: t.Type | None = None
    formula: e.Expr | None = None
    location: Location | None = None
    optional: bool = False

    def pick(self, element: Any) -> Any:
        """Its value in a decoded element, or None."""
        for key in self.keys:
            if isinstance(element, dict):
                element = element.get(key)
            else:
                is_there = isinstance(element, list) and isinstance(key, int) and key < len(element)
                element = element[key] if is_there else None
        return element


class Condition(NamedTuple):
    """What must hold of each element. It stands in the record at `home`, and `This` is the leaf at `subject`."""

    test: e.Expr
    home: Keys
    subject: Keys


class Table:
    """The `columns` of some arrays' elements by path, and the `conditions` on them that are outside any branch."""

    def __init__(self, arrays: list[Typed], name: str) -> None:
        self.columns: dict[Keys, Column] = {}
        self.conditions: list[Condition] = []
        self._name = name
        self._inside: list[t.Record] = []
        for scope, array in arrays:
            assert isinstance(array, t.Array)
            self._add(scope, array.element, (), Location(0), len(arrays) > 1)
            self.conditions += [Condition(array.requires, (), ())] if array.requires else []

    def name(self, column: Column) -> str:
        """A column's path in the element, such as `flags.ready`. An element that is no record has the array's name."""
        return format_path(
            column.keys if column.keys and isinstance(column.keys[0], str) else (self._name, *column.keys)
        )

    def _put(self, column: Column) -> None:
        if other := self.columns.get(column.keys):
            column = Column(column.keys, column.kind if column.kind == other.kind else e.ANY, optional=True)
        self.columns[column.keys] = column

    def _add(self, scope: Scope, type_: t.Type, keys: Keys, at: Location | None, optional: bool) -> None:
        while at and isinstance(type_, (t.Window, t.Bits, t.BitString, t.BitField, t.Named)):
            if isinstance(type_, t.Named):
                definition = scope.names.module.definitions[type_.name]
                scope, type_ = scope.names.of(definition), definition.type
            else:
                at, type_ = at.inside(type_, scope.names.layout.size(type_)), type_.inner
        options = list(alternatives(scope, type_))
        at = at if len(options) == 1 and options[0].type is type_ else None
        for home, option in options:
            self._add_option(home, option, keys, at, optional or len(options) > 1)

    def _add_option(self, scope: Scope, type_: t.Type, keys: Keys, at: Location | None, optional: bool) -> None:
        match type_:
            case t.Record() if all(it is not type_ for it in self._inside) and not _merges_a_list(scope.inside(type_)):
                self._inside.append(type_)
                before = set(self.columns)
                self._add_members(scope.inside(type_), type_, keys, at, optional)
                self._inside.pop()
                if order := type_.order:
                    new = [it for it in self.columns if it not in before and it[len(keys)] in order]
                    for path in sorted(new, key=lambda path: order.index(str(path[len(keys)]))):
                        self.columns[path] = self.columns.pop(path)
            case t.Inline():
                self._add_members(scope, type_, keys, at, optional)
            case t.Array(element, size, None, None, False) if 0 < (count := constant(size) or 0) <= _LONGEST_SPREAD:
                stride = scope.names.layout.size(element, bool(at and at.word))
                for index in range(count):
                    self._add(
                        scope, element, (*keys, index), at.plus(index * stride) if at and stride else None, optional
                    )
                    self.conditions += [Condition(type_.requires, keys[:-1], (*keys, index))] if type_.requires else []
            case _:
                self._put(Column(keys, scope.kind_of_type(type_), type_, None, at, optional))

    def _add_members(
        self, scope: Scope, record: t.Record | t.Inline, keys: Keys, at: Location | None, optional: bool
    ) -> None:
        layout = scope.names.layout
        offsets = layout.offsets(record, bool(at and at.word))
        for step in Outline(t.Record(record.members), layout).steps.values():
            member, is_optional = step.member, optional or bool(step.guard)
            if isinstance(member, m.Assert):
                self.conditions.append(Condition(member.test, keys, keys))
            if not isinstance(member, (m.Field, m.Let)):
                continue
            own = keys if member.name is None else (*keys, member.name)
            self.conditions += [Condition(member.requires, keys, own)] if member.requires else []
            if isinstance(member, m.Let):
                kind, is_optional = scope.kind_of_member(member), is_optional or bool(step.optional)
                if not member.hidden:
                    self._put(Column(own, kind, None, member.value, None, is_optional))
                continue
            if member.value:
                self.conditions.append(Condition(e.Binary("==", e.This(), member.value), keys, own))
            offset = offsets.get(member.name or "")
            if step.is_group and not (member.placement.align or member.placement.is_elsewhere):
                is_fixed = step.cursor.after is None and not member.placement.at
                offset = step.cursor.offset if is_fixed else constant(member.placement.at)
            if (member.name or step.is_group or member.merges is not None) and not is_hidden(member):
                place = at.plus(offset) if at and offset is not None and not step.guard else None
                self._add(scope, member.type, own, place, is_optional)


def alternatives(scope: Scope, type_: t.Type, seen: tuple[t.Type, ...] = ()) -> Iterator[Typed]:
    """The types that may hold a value of this type, without wrappers, names and choices."""
    scope, type_ = scope.resolve(type_)
    if any(it is type_ for it in seen):
        return
    if isinstance(type_, t.Select):
        for arm in filter(None, (type_.then, type_.otherwise)):
            yield from alternatives(scope, arm, (*seen, type_))
    elif isinstance(type_, t.Mapped) and isinstance(type_.source, t.Record) and (field := picked(type_)):
        yield from alternatives(scope.inside(type_.source), field.type, (*seen, type_))
    else:
        yield Typed(scope, type_)


def _merges_a_list(scope: Scope) -> bool:
    assert scope.record
    merged = [it.type for it in members_of(scope.record.members) if isinstance(it, m.Field) and it.merges is not None]
    return any(not isinstance(it.type, t.Record) for type_ in merged for it in alternatives(scope, type_))


def types_at(scope: Scope, type_: t.Type, keys: Keys) -> Iterator[Typed]:
    """The types that the value at a path may have."""
    for home, option in alternatives(scope, type_):
        if not keys:
            yield Typed(home, option)
        elif isinstance(option, t.Array) and isinstance(keys[0], int):
            yield from types_at(home, option.element, keys[1:])
        elif isinstance(option, t.Record):
            for member in (inner := home.inside(option)).table.get(str(keys[0]), ()):
                if isinstance(member, m.Field):
                    yield from types_at(inner, member.type, keys if member.name is None else keys[1:])
