"""When each member of a record is finished: the order of the work that must wait for later members."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal

from binschema.base.node import Node, children, walk
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.layout import split_at_end
from binschema.model.lookup import Scope, is_hidden, is_plain_bytes
from binschema.model.plan.lengths import Length, Way, find_lengths, is_plain_number, tracked
from binschema.model.plan.outline import OutlineItem, RecordOutline
from binschema.model.plan.reads import Path, Read, overlap
from binschema.model.plan.uses import UseIndex, inner_members
from binschema.model.timing import Coverage, calls_function, follows_labels, reads_output

StepKind = Literal["infer", "compute", "check"]

_LATE = Way.DIRECT, Way.TRACKED
_MEASURES = e.Const, e.Binary, e.Unary, e.SizeOf, e.OffsetOf, e.Extent, e.Stored


class PlanStep:
    """Postponed work on one member: writing its inferred value, computing its `= expr`, or checking it.

    It is done after the member `anchor`, or with no anchor when the record's bytes are complete. A `guarded` step
    runs outside the member's branch, so it must test whether that was taken. `time` is the number of the last outline
    item before it, plus a half if it comes after the record's end.
    """

    def __init__(self, kind: StepKind, item: OutlineItem) -> None:
        self.kind = kind
        self.item = item
        self.member = item.member
        self.anchor: m.Member | None = None
        self.time: float = -1
        self.guarded = False
        self.needs: list[PlanStep] = []


class _Cycle(Exception):
    def __init__(self, step: PlanStep) -> None:
        self.step = step


class RecordPlan:
    """The plan of one record. Members are known by their `id`.

    - `lengths`: the inferred fields, by path. `steps`: the work that waits, in order.
    - `assumed`: the fields that are written with a guess. A step then only sees whether it was right.
    - `spliced`: the fields of varying width, and the pools that stand before their members, that are inserted when
      they are known, which moves what follows.
    - `reserved`: the other pools that stand before their members. Their room is stated, or else guessed.
    - `early`: the virtual members that a size needs where they stand, although they are computed again later.
    """

    def __init__(self, scope: Scope, index: UseIndex) -> None:
        assert scope.record
        self.scope = scope
        self.outline = RecordOutline(scope.record, len(split_at_end(scope.record)[1]))
        self.assumed: set[int] = set()
        self.spliced: set[int] = set()
        self.early: set[int] = set()
        self.steps: list[PlanStep] = []
        self._index = index
        self._found = index.of(scope)
        self._coverage = Coverage(scope.record, scope.names.layout)
        self._by_member: dict[tuple[int, StepKind], PlanStep] = {}
        self._fields = [item for item in self.outline.items if isinstance(item.member, m.Field)]
        placements = [it.member.placement for it in self._fields if isinstance(it.member, m.Field) and not it.in_bits]
        self.is_host = scope.parent is not None and not scope.parent.record and index.regions.is_host(scope.definition)
        is_placed = not scope.definition.in_bits and any(it.at and not it.region for it in placements)
        self.is_tiled = is_placed or self.is_host
        self.reserved: set[int] = set()
        self.lengths = find_lengths(scope, self.outline, self._found, index)
        while not self._schedule():
            self.lengths = tracked(self.lengths)

    @property
    def repeats(self) -> bool:
        """Whether the record may have to be written again."""
        return bool(self.assumed or self.reserved) or any(length.way is Way.TRACKED for length in self.lengths.values())

    def step(self, member: m.Member, kind: StepKind) -> PlanStep | None:
        """The member's step of this kind, if that work must wait."""
        return self._by_member.get((id(member), kind))

    def held_by(self, field: m.Member) -> list[Length]:
        """The inferred lengths and offsets that this field stores, itself or in a member inside it."""
        return [length for length in self.lengths.values() if any(holder is field for holder in length.holders)]

    def can_skip(self, member: m.Member) -> bool:
        """Whether the member is a checksum that need not be computed in a pass that will be repeated anyway."""
        if not (self.assumed and isinstance(member, m.Field) and member.value and reads_output(member.value)):
            return False
        is_read = self.is_read_by_layout(member.name or "")
        return not (is_read or id(member) in self.assumed) and self.scope.names.layout.size(member.type) is not None

    def is_read_by_layout(self, *path: str | int | None) -> bool:
        """Whether the value at this path, or a part of it, must be known where some member stands."""
        return any(overlap(read.path, path) and not read.measure for _, read in self._found.layout)

    def is_solved_for(self, path: Path, size: e.Expr) -> bool:
        """Whether `size`, an expression in this record or inside it, is solved for the field at `path`."""
        return path in self.lengths and any(use.expr == size for use in self.lengths[path].uses)

    # Ordering

    def _schedule(self) -> bool:
        """Put the steps in order. False if that forced more fields to be guessed or tracked, so it must be redone."""
        self._by_member = {}
        self._done: dict[PlanStep, bool] = {}
        self.steps, self.spliced = [], set()
        for item in self.outline.items:
            if item.blocks and isinstance(outer := item.blocks[0].member, m.If) and outer.is_lazy:
                continue
            self._by_member |= {(id(item.member), kind): PlanStep(kind, item) for kind in self._work(item.member)}
        try:
            for step in sorted(self._by_member.values(), key=self._priority):
                self._time(step)
        except _Cycle as cycle:
            self.assumed.add(id(cycle.step.member))
            return False
        self._by_member = {key: step for key, step in self._by_member.items() if self._waits(step)}
        self.steps = sorted(filter(self._waits, self.steps), key=lambda step: step.time)
        before = len(self.assumed), len(self.reserved), [length.way for length in self.lengths.values()]
        for member, read in self._found.layout:
            self._require_early(self.outline[member], read)
        for step in self.steps:
            self._require_room(step)
        if self.assumed:
            self.lengths = tracked(self.lengths)
        return before == (len(self.assumed), len(self.reserved), [length.way for length in self.lengths.values()])

    def _work(self, member: m.Member) -> Iterator[StepKind]:
        if isinstance(member, (m.Field, m.Let)):
            held = self.held_by(member) if self.lengths else []
            if any(length.way in _LATE for length in held):
                yield "infer"
            if member.value and (not held or held[0].computed) and not follows_labels(member.value):
                yield "compute"
            if is_hidden(member) and isinstance(member, m.Field):
                yield "compute"
            if member.requires:
                yield "check"
        elif isinstance(member, m.Assert) and not member.fatal:
            yield "check"

    def _priority(self, step: PlanStep) -> int:
        """The sort key of steps that are ready together: infer, compute, check, and last the caller's functions."""
        return 3 if self._calls_out(step) else ("infer", "compute", "check").index(step.kind)

    def _calls_out(self, step: PlanStep) -> bool:
        value = step.member.value if isinstance(step.member, m.Field) and step.kind == "compute" else None
        return bool(value and self.scope.definition.semantics.coerces and calls_function(value))

    def _waits(self, step: PlanStep) -> bool:
        if step.kind == "check":
            return step.time > step.item.last or any(need.time >= step.item.first for need in step.needs)
        return step.time >= step.item.first

    def _time(self, step: PlanStep) -> None:
        """Schedule the step, after all those that it needs. Raises `_Cycle` if it needs itself."""
        stack = [(step, iter(self._start(step)))] if step not in self._done else []
        while stack:
            needs = stack[-1][1]
            need = next((need for need in needs if not self._done.get(need)), None)
            if need is None:
                self._finish(stack.pop()[0])
            elif need in self._done:
                chain = [step for step, _ in stack]
                fields = [it for it in chain[chain.index(need) :] if isinstance(it.member, m.Field)]
                raise _Cycle(min(fields or [need], key=lambda it: it.kind != "infer"))
            else:
                stack.append((need, iter(self._start(need))))

    def _start(self, step: PlanStep) -> list[PlanStep]:
        self._done[step] = False
        for need in self._needs(step):
            if need is step and step.kind == "compute" and self._varies(step.item):
                raise _Cycle(step)  # It needs its own width.
            if isinstance(need, PlanStep):
                step.needs += [need] if need is not step else []
            else:
                step.time = max(step.time, need)
        return step.needs

    def _finish(self, step: PlanStep) -> None:
        item, outline = step.item, self.outline
        step.time = max([step.time, *(need.time for need in step.needs)])
        if self._calls_out(step) and self._can_be_last(step):
            step.time = max(step.time, outline.end + 0.5, len(outline.items) - 1)
        if step.kind == "infer" or (step.kind == "compute" and id(step.member) in self.assumed):
            step.time = max(step.time, item.last)
        if step.time >= item.first:
            other = outline.items[int(step.time)]
            depth = 0 if step.time % 1 else item.shared_depth(other)
            if not step.time % 1:
                step.anchor = other.blocks[depth].member if depth < len(other.blocks) else other.member
                step.time = outline[step.anchor].last
            step.guarded = any(not isinstance(block.member, m.Field) for block in item.blocks[depth:])
        self._done[step] = True
        self.steps.append(step)

    def _can_be_last(self, step: PlanStep) -> bool:
        """Whether a field that calls a function can wait for the record's checks without holding anything up."""
        field = step.member
        assert isinstance(field, m.Field)
        later = [other.member for other in self.outline.items[step.item.first + 1 :]]
        if any(isinstance(it, m.Field) and (it.value or self._index.depends_on_position(it)) for it in later):
            return False
        is_read = self.is_read_by_layout(field.name or "")
        return not (is_read or step.item.blocks) and self.scope.names.layout.size(field.type) is not None

    # What a step needs: other steps, and the numbers of the items that must have been written

    def _needs(self, step: PlanStep) -> Iterator[PlanStep | float]:
        member, item = step.member, step.item
        if step.kind == "infer":
            for use in (use for it in self.held_by(member) if it.way in _LATE for use in it.uses):
                if use.role == "offset":
                    yield self.outline.end + 0.5
                elif not (other := self.outline[use.member]).excludes(item):
                    yield other.last
                    yield from self._steps_of(use.member, "infer", "compute")
            return
        if isinstance(member, m.Field) and member.placement.pool:
            for other in self.outline.items:
                if not other.blocks and self._index.regions.fills(self.scope.definition, other.member, member.name):
                    yield other.last
            return
        if isinstance(member, m.Assert):
            parts = [member.test, member.message]
        else:
            assert isinstance(member, (m.Field, m.Let))
            parts = [member.value if step.kind == "compute" else member.requires]
            yield from self._steps_of(member, "infer", *(("compute",) if step.kind == "check" else ()))
            yield from self._guessed_sizes() if self.can_skip(member) else ()
        for part in parts:
            yield from self._needs_of(step, part) if part else ()

    def _guessed_sizes(self) -> Iterator[PlanStep]:
        """The steps that confirm a cycle's guessed sizes and offsets. Those that read output bytes are left out."""
        for (key, kind), step in self._by_member.items():
            value = step.member.value if isinstance(step.member, m.Field) else None
            if key in self.assumed and kind != "check" and not (value and reads_output(value)):
                yield from [step] if all(isinstance(node, _MEASURES) for node in walk(value or e.Const(0))) else []

    def _steps_of(self, member: m.Member, *kinds: StepKind) -> list[PlanStep]:
        """The steps after which the member is final. A guess counts as final, since a wrong one is never kept."""
        if id(member) in self.assumed:
            return []
        is_confirmed = (id(member), "infer") in self._by_member
        return [it for kind in kinds if (it := self.step(member, kind)) and not (is_confirmed and kind == "compute")]

    def _needs_of(self, step: PlanStep, node: Node, measure: bool = False) -> Iterator[PlanStep | float]:
        inner = children(node)
        match node:
            case e.Const() | e.Outer():
                return
            case e.SizeOf(measured) | e.CountOf(e.Ref() as measured) | e.Present(e.Ref() as measured):
                yield from self._needs_of(step, measured, True)
                return
            case e.Ref(name) if self.scope.holder(node) is self.scope:
                for item in self._named(step, name):
                    yield from self._until(item, not measure or bool(getattr(item.member, "value", None)))
            case e.OffsetOf(name, None):
                for item in self._named(step, name):
                    yield from self._offset(step, item)
            case e.Stored(name, None):
                for item in self._named(step, name):
                    yield from (
                        self._until(item, self._varies(item) or _is_pool(item))
                        if measure
                        else self._covered(step, node, [item])
                    )
            case e.Extent(_, stop, None):
                if not isinstance(stop, e.OffsetOf) or self.is_tiled:
                    yield self.outline.end + 0.5
                others = [item for item in self._fields if not item.excludes(step.item)]
                if not measure:
                    yield from self._covered(step, node, others)
                else:
                    inside = (it for it in others if self._varies(it) and self._is_in(node, it))
                    yield from (need for item in inside for need in self._until(item, True))
                # Both ends move alike if the step's own field is inserted before them.
                for bound in (bound for bound in inner if isinstance(bound, e.OffsetOf)):
                    yield from (need for need in self._needs_of(step, bound) if need is not step)
                inner = [child for child in inner if not isinstance(child, e.OffsetOf)]
        for child in inner:
            yield from self._needs_of(step, child)

    def _is_in(self, range_: e.Extent, item: OutlineItem) -> bool:
        assert isinstance(item.member, m.Field)
        return range_.stop is None or bool(self._coverage.covers(range_, item.member))

    def _named(self, step: PlanStep, name: str) -> list[OutlineItem]:
        items = (self.outline[member] for member in self.scope.table.get(name, ()))
        return [item for item in items if not item.excludes(step.item)]

    def _until(self, item: OutlineItem, final: bool) -> Iterator[PlanStep | float]:
        yield item.last
        yield from self._steps_of(item.member, "infer", "compute") if final else ()

    def _offset(self, step: PlanStep, item: OutlineItem) -> Iterator[PlanStep | float]:
        assert isinstance(item.member, m.Field)
        if item.first > step.item.first:
            yield item.last
        if item.member.placement.at and (self.lengths or _is_pool(item)):
            yield self.outline.end + 0.5
        for earlier in self._fields:
            if earlier.first < item.first and self._varies(earlier) and not earlier.excludes(step.item):
                yield from self._steps_of(earlier.member, "infer", "compute")

    def _covered(
        self, step: PlanStep, range_: e.Stored | e.Extent, items: list[OutlineItem]
    ) -> Iterator[PlanStep | float]:
        """What must be final before the range's bytes are read."""
        reader = step.member if isinstance(step.member, m.Field) and step.kind == "compute" else None
        zeroed = self._coverage.zeroed(reader, range_) if reader and reader.name else []
        for item in items:
            field = item.member
            assert isinstance(field, m.Field)
            if self._coverage.covers(range_, field) is not False:
                yield from self._until(item, self._varies(item) or not any(field is other for other in zeroed))
        # Members may lie over each other, so their bytes are final only at the end. Bytes of unknown size cannot wait.
        is_apart = isinstance(range_, e.Stored) and (is_plain_bytes(self.scope, range_.name) or self._varies(step.item))
        if self.is_tiled and not is_apart:
            yield self.outline.end + 0.5

    def _varies(self, item: OutlineItem) -> bool:
        """Whether finishing the field may insert bytes."""
        field = item.member
        if not isinstance(field, m.Field) or self.scope.names.layout.size(field.type, item.in_bits) is not None:
            return False
        if field.placement.pool:
            return not (field.placement.at or id(field) in self.reserved)
        return field.value is not None or isinstance(field.type, t.VarInt)

    # What cannot wait after all

    def _require_early(self, item: OutlineItem, read: Read) -> None:
        """Mark as `assumed` each field that the layout at `item` reads, but whose step would only come later."""
        named = self.scope.table.get(str(read.path[0]), []) if read.path else []
        self.early |= {id(member) for member in named if isinstance(member, m.Let)}
        for step in self.steps:
            member = step.member
            is_pending = step.item.first < item.first <= step.time and not step.item.excludes(item)
            if not is_pending or step.kind == "check" or not isinstance(member, m.Field):
                continue
            if member.placement.pool:
                # One that is not placed has its room from the start, so it can be measured.
                if any(member is other for other in named) and (member.placement.at or not read.measure):
                    message = f"the layout here depends on the pool `{member.name}`, which is not complete until later"
                    raise SchemaError(message, Code.CYCLE, item.member.span)
                self.reserved |= {id(member)} if read.measure and not member.placement.at else set()
                continue
            if read.measure:
                conflicts = self._varies(step.item) or self._places(member, named)
            elif step.kind == "infer":
                lengths = [length for length in self.held_by(member) if length.way in _LATE]
                conflicts = any(overlap(length.path, read.path) for length in lengths)
            else:
                conflicts = not read.path or any(member is other for other in named)
            if conflicts:
                self.assumed.add(id(member))

    def _places(self, holder: m.Field, named: list[m.Field | m.Let]) -> bool:
        uses = (use for length in self.held_by(holder) if length.is_offset for use in length.uses)
        return any(use.member is member for use in uses for member in named)

    def _require_room(self, step: PlanStep) -> None:
        """Decide how a postponed field is written: in a slot, by insertion, or as a guess if it cannot be changed."""
        field, outline = step.member, self.outline
        if not isinstance(field, m.Field) or step.kind == "check" or id(field) in self.assumed:
            return
        if step.kind == "compute" and self.step(field, "infer"):
            return
        between = outline.items[step.item.first + 1 : int(step.time) + 1]
        if field.placement.pool:
            if self._varies(step.item) and self._can_move(between, field.name):
                self.spliced.add(id(field))
            elif not field.placement.at:
                self.reserved.add(id(field))
                self.lengths = tracked(self.lengths)
            return
        is_stuck = step.item.is_sealed_from(outline[step.anchor] if step.anchor else outline.items[0])
        if step.kind == "infer" and not is_plain_number(field):
            in_bits = step.item.in_bits or self.scope.definition.in_bits
            is_stuck = is_stuck or in_bits or field.merges is not None or self._depends_inside(field)
        elif self._varies(step.item) and not is_stuck:
            movable = not (self.is_tiled or step.time % 1 or field.placement.at)
            if movable and not any(self._index.depends_on_position(item.member) for item in between):
                self.spliced.add(id(field))
            elif step.kind == "compute":
                is_stuck = True
            else:
                self.lengths = tracked(self.lengths)
        if is_stuck:
            self.assumed.add(id(field))

    def _can_move(self, items: list[OutlineItem], pool: str | None) -> bool:
        """Whether the pool can be inserted before these members of the record, once they are written."""
        if self._coverage.is_placed or any(map(_is_pool, items)) or self._index.is_measured_from_inside(self.scope):
            return False
        index = self._index
        return not any(
            index.depends_on_position(item.member, outward=False)
            or (index.reads_own_bytes(item.member) and index.waits_beyond(self.scope.definition, item.member, pool))
            for item in items
        )

    def _depends_inside(self, holder: m.Field) -> bool:
        """Whether a field that contains an inferred number cannot simply be written a second time.

        That is so if the number decides something inside the field, or if writing the field has side effects.
        """
        for length in self.held_by(holder):
            for home, member, rest in inner_members(self.scope, length.path):
                if home is self.scope:
                    continue
                found = self._index.of(home)
                paths = [*(read.path for _, read in found.layout), *(p for use in found.uses for p in use.paths)]
                if (
                    member.value
                    or home.definition is self.scope.definition
                    or any(overlap(rest, p) for p in paths if p)
                ):
                    return True
        has_effects = any(isinstance(node, m.Statement) for node in walk(holder.type))
        return has_effects or bool(self._index.regions.below(holder.type))


def _is_pool(item: OutlineItem) -> bool:
    return isinstance(item.member, m.Field) and item.member.placement.pool is not None
