"""Finds the member of the schema that declares a value of a decoded tree, and says whether it is derived."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.base.paths import Keys
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookup import Names, Scope, Typed, members_of
from binschema.model.members import Field, Let
from binschema.model.module import Definition, Module
from binschema.model.sizing import placing_slope, size_expressions, solvable

if TYPE_CHECKING:
    from binschema.report import Entry

_READS_DATA = (e.Ref, e.Outer, e.Range, e.OffsetOf, e.Position, e.LabelValue, e.ElementIndex, e.Lookahead)
_EVERY_INDEX = -1


class Declaration:
    """What the schema says of one place in the tree. All the elements of an array share one.

    `member` is None for the root, for an element, and for a place that cannot be traced to a member.
    """

    def __init__(
        self,
        scope: Scope,
        type_: t.Type | None,
        member: Field | Let | None = None,
        requires: e.Expr | None = None,
        inferred: frozenset[Keys] = frozenset(),
    ) -> None:
        self.scope = scope
        self.type = type_
        self.member = member
        self.requires = requires
        self._inferred = inferred  # the paths from here that size or place something in an enclosing record
        self._children: dict[tuple[str | int, int], Declaration] = {}

    @staticmethod
    def of_root(module: Module, definition: Definition) -> Declaration:
        return Declaration(Names(module).of(definition), definition.type)

    @cached_property
    def is_derived(self) -> bool:
        """Whether the value follows from other data, as a checksum, size or offset does. A constant does not."""
        if self.member and self.member.value and any(isinstance(n, _READS_DATA) for n in walk(self.member.value)):
            return True
        return () in self._inferred

    @cached_property
    def contents(self) -> list[Typed]:
        """The types that the value may have, without the wrappers that only say how it is stored."""
        return list(_contents(self.scope, self.type, set())) if self.type else []

    @cached_property
    def records(self) -> list[Scope]:
        """The scopes of the records whose members the value may have."""
        return [scope.inside(type_) for scope, type_ in self.contents if isinstance(type_, t.Record)]

    def child(self, key: str | int, type_: t.Type | None = None) -> Declaration:
        """The declaration of a member or element. `type_` chooses among branches that use the same name."""
        slot = (key if isinstance(key, str) or key in self._inferred_indices else _EVERY_INDEX, id(type_))
        if slot not in self._children:
            options = list(self._options(key))
            chosen = [each for each in options if each.type is type_] or [o for o in options if o.type == type_]
            self._children[slot] = next(iter(chosen or options), None) or Declaration(self.scope, type_)
        return self._children[slot]

    def of_entries(self, entries: Iterable[Entry]) -> Iterator[tuple[Entry, Declaration]]:
        """Each entry of a trace of this root, with its declaration."""
        chain = [self]
        previous: Keys = ()
        for entry in entries:
            keys = entry.keys
            shared = len(keys) - 1
            while keys[:shared] != previous[:shared]:
                shared -= 1
            del chain[shared + 1 :]
            for key in keys[shared:-1]:
                chain.append(chain[-1].child(key))
            chain.append(chain[-1].child(keys[-1], entry.type))
            previous = keys
            yield entry, chain[-1]

    @cached_property
    def _inferred_indices(self) -> set[str | int]:
        return {path[0] for path in self._inferred if path}

    def _options(self, key: str | int) -> Iterator[Declaration]:
        def below(paths: Iterable[Keys]) -> frozenset[Keys]:
            heads = (key,), (_EVERY_INDEX if isinstance(key, int) else key,)
            return frozenset(path[1:] for path in paths if path[:1] in heads)

        if isinstance(key, int):
            for scope, array in self.contents:
                if isinstance(array, t.Array):
                    yield Declaration(scope, array.element, None, array.requires, below(self._inferred))
            return
        for scope in self.records:
            for member in scope.table.get(key, ()):
                if member.name == key:
                    type_ = member.type if isinstance(member, Field) else None
                    inferred = below([*self._inferred, *self._sizing_paths])
                    yield Declaration(scope, type_, member, member.requires, inferred)

    @cached_property
    def _sizing_paths(self) -> list[Keys]:
        return [path for scope in self.records for path in _sizing_paths(scope)]


def _contents(scope: Scope, type_: t.Type, seen: set[int]) -> Iterator[Typed]:
    scope, type_ = scope.resolve(type_)
    if id(type_) in seen:
        return
    seen.add(id(type_))
    if isinstance(type_, (t.Select, t.Mapped)):
        parts = (type_.then, type_.otherwise) if isinstance(type_, t.Select) else (type_.result, type_.source)
        for part in filter(None, parts):
            yield from _contents(scope, part, seen)
        return
    yield Typed(scope, type_)
    for member in members_of(type_.members) if isinstance(type_, t.Record) else ():
        if isinstance(member, Field) and member.merges is not None:
            assert isinstance(type_, t.Record)
            yield from _contents(scope.inside(type_), member.type, seen)


def _sizing_paths(scope: Scope) -> Iterator[Keys]:
    """The paths, from a record, of the fields that size or place something in it."""
    assert scope.record and scope.parent
    sizes = size_expressions(scope.parent, scope.record)
    slopes = [(home, slope) for home, size in sizes for slope in solvable(home, size)]
    for member in members_of(scope.record.members):
        if isinstance(member, Field) and (placing := placing_slope(scope, member)):
            slopes.append((scope, placing))
    for home, slope in slopes:
        name = slope.name
        keys: Keys = ()
        while isinstance(name, (e.Attr, e.Index)):
            key = name.name if isinstance(name, e.Attr) else constant(name.index)
            keys, name = (_EVERY_INDEX if key is None else key, *keys), name.base
        if isinstance(name, e.Ref) and home.holder(name) is scope:
            yield name.name, *keys
