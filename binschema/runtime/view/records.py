"""Records whose members are read when they are asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, Fault, FinalFault
from binschema.runtime.blob import plain
from binschema.runtime.decode.regions import Area
from binschema.runtime.decode.state import short
from binschema.runtime.enclosure import Enclosure
from binschema.runtime.lazy_members import LiveRecord
from binschema.runtime.locations import Place
from binschema.runtime.view.lazy import Lazy, Viewing

if TYPE_CHECKING:
    from binschema.codegen.view.forms import RecordForm
    from binschema.codegen.view.outline import Step

_LONG_CHAIN = 16


class LazyRecord(Lazy, dict[Any, Any]):
    """To generated code it is the record's dict, in which a member that is not there is None.

    It also holds the result of each of its form's functions, under `(role, label)`. `up` is the `Enclosure` around
    its definition, and `owner` the record of the same definition that it is written inside.
    """

    form: RecordForm

    def __init__(
        self,
        form: RecordForm,
        cx: Viewing,
        data: Any,
        start: int,
        end: int,
        place: Place,
        up: Enclosure | None,
        arguments: tuple[Any, ...],
        owner: LazyRecord | None = None,
    ) -> None:
        self.form, self.cx, self.data, self.start, self.end, self.place = form, cx, data, start, end, place
        self.up, self.arguments, self.owner = up, arguments, owner
        self.origin, self.depth = cx.origin, cx.depth
        self._running: list[tuple[str, str]] = []

    def __missing__(self, slot: Any) -> Any:
        if type(slot) is not tuple:
            step = self.giver(slot)
            value: Any = self["read", step.label][0] if step else None
            value = self[slot] = value[slot] if step and step.is_group else value
            return value
        if slot in self._running:
            raise FinalFault("this depends on itself", Code.CYCLE)
        self._running.append(slot)
        try:
            if len(self._running) == _LONG_CHAIN and slot[0] == "stop":
                self._catch_up(slot[1])
            value = self[slot] = self.run(slot[1], self.form[slot])
        finally:
            self._running.pop()
        return value

    def _catch_up(self, label: str) -> None:
        """Find the stops that lead to a step's from the first on, so that a long record does not fill the stack."""
        chain: list[tuple[str, str]] = []
        step = self.form.steps.get(label)
        while step and step.follows and not dict.__contains__(self, slot := ("stop", step.follows)):
            chain.append(slot)
            step = self.form.steps[step.follows]
        for slot in reversed(chain):
            self[slot]

    def reaches(self, step: Step) -> bool:
        """Whether the step's branch is taken."""
        return step.guard is None or bool(self["arm", step.guard[0].label] == step.guard[1])

    def giver(self, name: str) -> Step | None:
        """The step that gives a member, if the record has it."""
        for step in self.form.givers.get(name, ()):
            if self.reaches(step):
                return step
        return None

    def __contains__(self, name: Any) -> bool:
        step = self.giver(name)
        return step is not None and (name not in step.optional or self[name] is not None)

    def shows(self, name: Any) -> bool:
        """Whether the name is a key of the record's tree."""
        step = self.giver(name)
        return step is not None and name in step.shown and name in self

    def names(self) -> list[str]:
        """The keys of the record's tree, for which only its conditions are read."""
        found: list[str] = []
        for step in self.form.steps.values():
            if step.is_fatal and step.guard and self.reaches(step):
                self["read", step.label]
            elif step.shown and self.reaches(step):
                found += [name for name in step.shown if name not in step.optional or self[name] is not None]
        return [name for name in self.form.order if name in found] if self.form.order else found

    def __len__(self) -> int:
        return len(self.names())

    @property
    def stop(self) -> int:
        stop: int = self["stop", ""]
        return stop

    def start_of(self, name: str) -> int:
        """Where a field starts. One that is not there is empty, and stands where its branch would."""
        step = self.giver(name) or [it for it, _ in self.form.givers[name][0].arms() if self.reaches(it)][-1]
        start: int = self["start", step.label]
        return start

    def stop_of(self, name: str) -> int:
        step = self.giver(name)
        return self["stop", step.label] if step else self.start_of(name)

    def plain_of(self, name: str) -> bytes | None:
        step = self.giver(name)
        return self["plain", step.label] if step else None

    @cached_property
    def enclosure(self) -> Enclosure:
        return LazyEnclosure(self)


class OpenRecord(dict[str, Any]):
    """A decoded record whose lazy members are evaluated when they are asked for."""

    def __init__(self, cx: Viewing, live: LiveRecord) -> None:
        self.cx, self.live, self.tree = cx, live, live.tree

    @staticmethod
    def of(cx: Viewing, value: Any) -> Any:
        """A value of the tree, as such a record if it has lazy members."""
        value = getattr(value, "tree", None) if isinstance(value, Enclosure) else value
        return OpenRecord(cx, live) if (live := cx.lazy.records.get(id(value))) else value

    def read(self, name: Any) -> Any:
        """A member's value, or None if it is not there. A lazy one that cannot be had raises its fault."""
        if not (member := self.live.shape.members.get(name)):
            return None if str(name).startswith("$") else self.tree.get(name)
        if fault := self.cx.lazy.outcome(self.live, member).fault:
            raise Fault(f"`{name}` cannot be had: {fault.message}", fault.code)
        return None if member.is_hidden else self.live.values.get(name)

    def shows(self, name: Any) -> bool:
        member = self.live.shape.members.get(name)
        return not (member and self.cx.lazy.outcome(self.live, member).fault) and self.read(name) is not None

    def names(self) -> list[str]:
        order = self.live.shape.order
        return list(filter(self.shows, [*(name for name in self.tree if name not in order), *order]))


class _Lookup(dict[str, Any]):
    """A table of an `Enclosure` whose entries come from a lazy record. What is put in it is known already."""

    def __init__(self, has: Callable[[Any], bool], find: Callable[[str], Any]) -> None:
        self._has, self._find = has, find

    def __contains__(self, name: object) -> bool:
        return self._has(name)

    def __missing__(self, name: str) -> Any:
        return self._find(name)

    def __setitem__(self, name: str, value: Any) -> None:
        pass

    def get(self, name: str, default: Any = None) -> Any:
        return self._find(name) if self._has(name) else default


class LazyEnclosure(Enclosure):
    """A lazy record as the definitions inside it see it, whether they are lazy or not."""

    def __init__(self, record: LazyRecord) -> None:
        super().__init__(record.up, record.data, record.start, record.form.definition.is_root)
        self._record = record
        parameters = [parameter.name for parameter in record.form.definition.parameters]
        self._arguments = dict(zip(parameters, record.arguments, strict=True))
        self.values = _Lookup(lambda name: name in record or name in self._arguments, self._lend)
        self.spans = _Lookup(record.__contains__, lambda name: (record.start_of(name), record.stop_of(name)))
        self.plain = _Lookup(record.__contains__, record.plain_of)
        self.regions = _Lookup(record.__contains__, self._area)  # type: ignore[assignment]

    def _area(self, pool: str | None) -> Area:
        record = self._record
        if (key := (self, pool)) not in record.cx.areas:
            if pool is not None and pool not in record:
                raise Fault(f"this lies in the pool `{pool}`, which is not present", Code.FIELD)
            ends = (record.start, record.end) if pool is None else (record.start_of(pool), record.stop_of(pool))
            if ends[1] > record.end:
                raise short(ends[1] - ends[0], record.end - ends[0])
            record.cx.areas[key] = Area(record.data, *ends)
        return record.cx.areas[key]

    def _lend(self, name: str) -> Any:
        record = self._record
        record.cx.has_lent = True
        return plain(record[name] if name in record else self._arguments[name])

    @property
    def stop(self) -> int:  # type: ignore[override]
        return self._record.stop
