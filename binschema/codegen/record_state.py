"""What a function's writer knows of the records that it is inside."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.codegen.source import LazyLocal, SourceBuilder
from binschema.model import types as t
from binschema.model.gaps import Tiling
from binschema.model.layout import Layout
from binschema.model.lookup import Scope, content, is_hidden, members_of, names_of
from binschema.model.members import Field, Let, Member
from binschema.model.module import Module
from binschema.model.timing import Coverage, needs_inputs, ranges_read


class ExtrasKey(NamedTuple):
    """Builds the source of the `$` keys that keep a value's extra bytes, such as `$name:rest` or `$items[3]:align`.

    `extras` is the variable for the dict that they go in. `head` is source for the start of the path where that
    varies, and `tail` is the constant rest of it.
    """

    extras: LazyLocal
    tail: str
    head: str | None = None

    def source(self, role: str = "") -> str:
        tail = f"{self.tail}:{role}" if role else self.tail
        return ascii(tail) if self.head is None else f"{self.head} + {tail!a}" if tail else self.head

    def element(self, index: str) -> ExtrasKey:
        return ExtrasKey(self.extras, "]", f"{self._replace(tail=self.tail + '[').source()} + str({index})")

    def below(self, step: str) -> ExtrasKey:
        return self._replace(tail=f"{self.tail}:{step}")

    def inside(self, wrapper: t.Window | t.Coded | t.Delimited | t.Trimmed, module: Module) -> ExtrasKey:
        """The key for a wrapper's content.

        It gains `:inner` only if the content could otherwise use the same `$` key.
        """
        inner = wrapper.inner
        while isinstance(inner, (t.Window, t.Coded, t.Delimited, t.Trimmed)) and type(inner) is not type(wrapper):
            inner = inner.inner
        if isinstance(inner, t.Named):
            inner = module.definitions[inner.name].type
        clashes = isinstance(inner, (type(wrapper), t.Select, t.Over, t.Mapped, t.Named, t.Window))
        return self.below("inner") if clashes else self


class RegionState:
    """The variables of the region that offsets count in: a record, or an `Inline`.

    `base` has its start, `top` the end of its furthest member, and `spans` the list of its members' spans.
    """

    def __init__(self, code: SourceBuilder, position: str) -> None:
        self._start = LazyLocal(code, "base", position)
        self.tiling: Tiling | None = None
        self.top: str | None = None
        self.spans: str | None = None

    @property
    def base(self) -> str:
        return self._start.name


class RecordState:
    """The variables of the record that is being written, and how far the writer has got in it.

    `ahead` holds the names that it has not reached; `pending`, the entries not yet put in `tree`. The tree is made
    only if the record `builds` it. The decoder's checks that wait for the record's end are in `closing`, or at run
    time in `waiting`.
    """

    def __init__(
        self, code: SourceBuilder, scope: Scope, layout: Layout, data: str, extras: LazyLocal, tree: str, position: str
    ) -> None:
        assert scope.record
        self.scope = scope
        self.record = scope.record
        self.data = data
        self.extras = extras
        self.tree = tree
        self.locals = {name: code.fresh(name) for name in scope.table}
        self.ahead = set(scope.table)
        self.certain = set(certain_names(self.record.members))
        self.coverage = Coverage(self.record, layout)
        self.spans: dict[str, tuple[str, str]] = {}
        # By name, the variable for the data of each field that lies in a region, which a codec may be inside.
        self.sources: dict[str, str] = {}
        self.plain: dict[str, str] = {}
        self.pending: list[tuple[str, str]] = []
        self.started = False
        self.unnamed = 0
        self.own = self.region = RegionState(code, position)
        self.stop = code.fresh("stop")
        self.frame: str | None = None
        self.waiting = LazyLocal(code, "waiting", "[]")
        self.closing: list[str] = []
        self.builds = True
        self._numbers: dict[int, int] = {}
        natural = tuple(n for m in members_of(self.record.members) if not is_hidden(m) for n in names_of(m))
        wanted = tuple(name for name in self.record.order or () if name in natural)
        self.order = wanted if wanted and wanted != natural else None
        # Merged keys are known only as it runs, so such a tree is built in turn, and sorted at the end.
        self.sorts: tuple[str, ...] | None = None
        if any(isinstance(m, Field) and m.merges is not None for m in members_of(self.record.members)):
            self.order, self.sorts = None, self.order
        scope.bound = {}

    @property
    def base(self) -> str:
        return self.own.base

    def key(self, field: Field) -> ExtrasKey:
        self.unnamed += field.name is None
        return ExtrasKey(self.extras, f"$#{self.unnamed}" if field.name is None else f"${field.name}")

    def number_of(self, field: Field) -> int:
        """The field's place among all those of the record."""
        self._numbers = self._numbers or {id(each): number for number, each in enumerate(self.coverage.fields)}
        return self._numbers[id(field)]

    def zeroed_names(self) -> set[str]:
        """The fields whose spans some checksum needs, to read them as zeros."""
        readers = [(f, range_) for f in self.coverage.fields if f.value and f.name for range_ in ranges_read(f.value)]
        return {field.name for reader in readers for field in self.coverage.zeroed(*reader) if field.name}


def certain_names(members: tuple[Member, ...]) -> list[str]:
    """The names that are in every value of a record."""
    names = []
    for member in members:
        if isinstance(member, Field) and isinstance(inner := content(member.type), t.Inline):
            names += certain_names(inner.members)
        elif isinstance(member, (Field, Let)) and member.name is not None:
            optional = isinstance(member, Let) and needs_inputs(member.value)
            names += [] if optional else [member.name]
    return names
