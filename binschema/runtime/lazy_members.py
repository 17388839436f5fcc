"""Members that are evaluated when they are first used, and the records and streams that they are evaluated in.

A record that has such members outlives its function as a `LiveRecord`. Each member has a generated function of its own,
which reads the record's values from there. When the root is complete, its tree is walked and the rest are evaluated.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.recursion import raise_recursion_limit
from binschema.errors import Code, Fault
from binschema.expr.operators import absent
from binschema.runtime import coercion
from binschema.runtime.enclosure import Enclosure
from binschema.runtime.locations import Place, Site

if TYPE_CHECKING:
    from binschema.runtime.run import Run

_FRAMES_PER_LEVEL = 12
_SHALLOW = 30


def allow_depth(depth: int) -> None:
    """Let a walk of a tree go on from this level."""
    if depth > _SHALLOW:
        raise_recursion_limit(2000 + depth * _FRAMES_PER_LEVEL)


class LazyMember:
    """A lazy member, whose `function` is a name in `namespace`. One that `is_placed` has bytes."""

    def __init__(
        self, site: Site, namespace: Mapping[str, Any], function: str, is_placed: bool, is_hidden: bool
    ) -> None:
        self.site = site
        self.name = str(site)
        self.namespace = namespace
        self.function = function
        self.is_placed = is_placed
        self.is_hidden = is_hidden


class RecordDescription(NamedTuple):
    """What the live records of one definition share: its lazy `members`, and its keys in `order` from the first on."""

    members: Mapping[str, LazyMember]
    order: tuple[str, ...]


class Substream:
    """A window as a value: the bytes of `data` from `start` on. `origin` is the `Position` there.

    The schema keeps `position` up to date, if it has a use for that.
    """

    position = 0

    def __init__(self, data: Any, start: int, origin: int) -> None:
        self.data = data
        self.start = start
        self.origin = origin

    @property
    def size(self) -> int:
        raise NotImplementedError

    @property
    def is_at_end(self) -> bool:
        return self.position >= self.size


class LiveRecord(Enclosure):
    """A record as its lazy members see it.

    `outcomes` has what became of each that has been evaluated, and `running` the names of those that are under way.
    """

    tree: Any = None
    running: tuple[str, ...] = ()

    def __init__(
        self,
        evaluator: Evaluator,
        shape: RecordDescription,
        place: Place,
        parent: Enclosure | None,
        data: Any,
        start: int,
        is_root: bool = False,
    ) -> None:
        Enclosure.__init__(self, parent, data, start, is_root)
        self.evaluator = evaluator
        self.shape = shape
        self.place = place
        self.outcomes: dict[str, Any] = {}

    def find(self, name: str) -> Any:
        if name not in self.values and name in self.shape.members:
            self.evaluator.demand(self, name)
        return self.values.get(name)


class Evaluator:
    """Evaluates the lazy members of one run. `records` has each live record by the `id` of its tree.

    A walk of the tree enters only the keys that are `deep`, since no others lead to a live record.
    """

    deep: frozenset[str] = frozenset()

    def __init__(self, cx: Run) -> None:
        self._limits = cx.limits
        self.records: dict[int, LiveRecord] = {}

    def close(self, record: LiveRecord, tree: dict[str, Any]) -> None:
        """The record's other members are in `tree`."""
        record.tree = tree
        self.records[id(tree)] = record

    def fetch(self, record: Any, name: str, optional: bool = False) -> Any:
        """A member of a record, which may be a tree or an `Enclosure`, or a property of a stream."""
        if isinstance(record, dict):
            if name in record:
                return record[name]
            value = live.find(name) if (live := self.records.get(id(record))) else None
        elif isinstance(record, Enclosure):
            value = record.find(name)
        elif isinstance(record, Substream):
            value = getattr(record, name)
        else:
            found = "nothing" if record is None else coercion.shown(record)
            raise Fault(f"this needs `{name}` of a record, but has {found}", Code.TYPE)
        return absent(name) if value is None and not optional else value

    def demand(self, record: LiveRecord, name: str) -> None:
        """Evaluate a member that an expression needs, unless that has been done."""
        raise NotImplementedError

    def call(self, cx: Run, record: LiveRecord, member: LazyMember, *arguments: Any) -> None:
        """Run a member's function, which leaves its value in the record."""
        running, depth = record.running, cx.depth
        if member.name in running:
            raise Fault(f"`{member.name}` depends on itself", Code.CYCLE)
        record.running = (*running, member.name)
        try:
            cx.descend()
            member.namespace[member.function](cx, record, *arguments)
        finally:
            record.running, cx.depth = running, depth

    def walk(self, value: Any, place: Place, depth: int) -> None:
        """Visit the live records in a value that lies `depth` levels down, parents first."""
        allow_depth(depth)
        if record := self.records.get(id(value)):
            self.visit(record, place, depth)
        elif isinstance(value, (dict, list)):
            self.walk_inside(value, (), place, depth)

    def walk_inside(self, value: Any, lazy: Container[str], place: Place, depth: int) -> None:
        """Walk an array's elements, or a record's members but for the `lazy` ones."""
        records, deep, is_array = self.records, self.deep, type(value) is list
        if depth > _SHALLOW:
            allow_depth(depth)
        for key in range(len(value)) if is_array else value:
            if is_array or (key in deep and key not in lazy):
                inner = value[key]
                if record := records.get(id(inner)):
                    self.visit(record, (place, key), depth + 1)
                elif type(inner) is list or (type(inner) is dict and not inner.keys().isdisjoint(deep)):
                    self.walk_inside(inner, (), (place, key), depth + 1)

    def visit(self, record: LiveRecord, place: Place, depth: int) -> None:
        """Walk the record's other members, then put the lazy ones in its tree and walk those."""
        raise NotImplementedError
