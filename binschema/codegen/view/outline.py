"""A record as a flat list of steps, each of which knows its branch and where the previous one left off."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.codegen.record_state import certain_names
from binschema.codegen.usage import Usage
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.layout import Layout, split_at_end
from binschema.model.lookup import is_hidden, is_inline, members_of
from binschema.model.timing import needs_inputs

#: What makes a definition a program, whose members must be read in order.
_SEQUENTIAL = {m.Assign, m.Loop, m.Procedure, m.Labels}


class Cursor(NamedTuple):
    """A position: `offset` bytes after the stop of the step labelled `after`, or after the record's start."""

    after: str | None = None
    offset: int = 0


class Step:
    """A field, virtual member, assertion or chain of conditions.

    - `label`: unique in the record. It is the member's name, where it can be.
    - `guard`: the condition that it is under, and the number of its arm. `previous` is the step before it.
    - `cursor`: the position before it. It `follows` the step whose stop its own place depends on.
    - A condition has its `tests`, and in `exits` the position after each arm.
    - `names`: the keys that it gives. Those that are `optional` may be missing even when the step is reached.
    """

    def __init__(
        self, member: m.Member, label: str, guard: tuple[Step, int] | None, previous: Step | None, cursor: Cursor
    ) -> None:
        self.member = member
        self.label = label
        self.guard = guard
        self.previous = previous
        self.cursor = cursor
        self.follows = None if isinstance(member, m.Field) and member.placement.at else cursor.after
        self.tests: list[e.Expr] = []
        self.exits: list[Cursor] = []
        self.is_group = isinstance(member, m.Field) and is_inline(member)
        self.is_fatal = isinstance(member, m.Assert) and member.fatal
        inside = [] if isinstance(member, m.If) else [it for it in members_of([member]) if it.name is not None]
        self.names = tuple(dict.fromkeys(it.name or "" for it in inside))
        self.shown = tuple(dict.fromkeys(it.name or "" for it in inside if not is_hidden(it)))
        self.optional = frozenset(self.names).difference(certain_names((member,)))

    def arms(self) -> list[tuple[Step, int]]:
        """All the conditions that it is under, from the outermost."""
        return [*self.guard[0].arms(), self.guard] if self.guard else []

    def earlier(self) -> Iterator[m.Field | m.Let]:
        """The members that are certain to be there when this step is reached."""
        step = self.previous
        while step:
            member = step.member
            if isinstance(member, m.Field) or (isinstance(member, m.Let) and not needs_inputs(member.value)):
                yield member
            step = step.previous


class Outline:
    """The `steps` of a record by label, those that can give each name, and the cursor after the `last`."""

    def __init__(self, record: t.Record, layout: Layout) -> None:
        self.layout = layout
        self.steps: dict[str, Step] = {}
        self.givers: dict[str, list[Step]] = {}
        stored, closing = split_at_end(record)
        previous, self.last = self._add(stored, None, None, Cursor())
        self._add(closing, None, previous, Cursor(""))

    def _add(
        self, members: tuple[m.Member, ...], guard: tuple[Step, int] | None, previous: Step | None, cursor: Cursor
    ) -> tuple[Step | None, Cursor]:
        for member in members:
            name = member.name if isinstance(member, (m.Field, m.Let)) else None
            label = name if name and name not in self.steps else f"{name or ''}#{len(self.steps)}"
            previous = step = self.steps[label] = Step(member, label, guard, previous, cursor)
            for given in step.names:
                self.givers.setdefault(given, []).append(step)
            match member:
                case m.Field() if member.placement.at is None:
                    size = None if member.placement.align else self.layout.size(member.type)
                    cursor = Cursor(label) if size is None else cursor._replace(offset=cursor.offset + size)
                case m.If():
                    cursor = self._add_arms(step, member)
                case m.Assert(fatal=True):
                    cursor = Cursor(label)
                case m.Field() | m.Let() | m.Statement() | m.Loop():
                    pass
                case _:
                    assert_never(member)
        return previous, cursor

    def _add_arms(self, step: Step, choice: m.If) -> Cursor:
        bodies = []
        while True:
            step.tests.append(choice.test)
            bodies.append(choice.then)
            if len(choice.otherwise) != 1 or not isinstance(choice.otherwise[0], m.If):
                break
            choice = choice.otherwise[0]
        for number, body in enumerate([*bodies, choice.otherwise]):
            step.exits.append(self._add(body, (step, number), step, step.cursor)[1])
        return step.exits[0] if len(set(step.exits)) == 1 else Cursor(step.label)

    def is_separable(self, measured: set[str]) -> bool:
        """Whether each member can be read on its own. `measured` are the names whose places expressions read."""
        for step in self.steps.values():
            if isinstance(step.member, m.Field) and step.member.merges is not None:
                return False
            if step.is_group and not measured.isdisjoint(step.names):
                return False
        return all(_exclude(*pair) for steps in self.givers.values() for pair in pairwise(steps))


def _exclude(one: Step, other: Step) -> bool:
    """Whether two steps are in different arms of one condition."""
    pairs = zip(one.arms(), other.arms(), strict=False)
    return any(first[0] is second[0] and first[1] != second[1] for first, second in pairs)


def is_sequential(usage: Usage) -> bool:
    """Whether a definition has variables or loops, and so can only be read from its start."""
    return not usage.kinds.isdisjoint(_SEQUENTIAL)


def is_indexable(array: t.Array) -> bool:
    """Whether an array's elements can be read one at a time: nothing but a count or a test ends it."""
    return not (array.lenient or array.stops)
