"""Lazy members when decoding. One that no other member needs is left out, with a note, if it cannot be had."""

from __future__ import annotations

from itertools import accumulate
from operator import getitem
from typing import TYPE_CHECKING, Any

from binschema.base.paths import Keys
from binschema.errors import Code, Fault, FinalFault, SchemaWarning, counted
from binschema.expr.operators import FAILURES
from binschema.report import Check, Entry
from binschema.runtime.decode.copies import AcyclicCopier
from binschema.runtime.decode.state import Mismatch, outside
from binschema.runtime.decode.tracing import TraceStep, Tracing
from binschema.runtime.enclosure import Enclosure
from binschema.runtime.lazy_members import Evaluator, LazyMember, LiveRecord, RecordDescription, Substream
from binschema.runtime.locations import Place, Site, as_fault, keys_of, path_of

if TYPE_CHECKING:
    from binschema.runtime.decode.state import Reading

UNROLLED_DEPTH = 12
"""A member that reads an ancestor's bytes again, and so would never end, is followed this deep into the tree."""

# Members may share bytes. Beyond so many readings of the data, they count against the limits.
_FREE_READINGS = 4
_BYTES_PER_TURN = 16
_LEADS_BACK = "it leads back to a record that it is in"


class _ReadWindow(Substream):
    """A stream that is being decoded.

    `nested` is the stored span that its bytes come from, for a trace. It is `whole` if nothing bounds it.
    """

    nested: tuple[int, int] | None = None
    whole: Decoding | None = None
    end: int

    @property
    def size(self) -> int:
        if self.whole:
            self.whole.measured = self
        return self.end - self.start


class _Outcome:
    """What evaluating a member gave besides its value: a `fault`, or its `$` keys, its bytes and its trace.

    Its value must be walked if it `has_records` that are live.
    """

    fault: Fault | None = None
    span: tuple[Any, int, int] | None = None
    has_records = False
    entries: list[Entry]
    checks: list[Check]

    def __init__(self) -> None:
        self.extras: dict[str, Any] = {}


_PLAIN = _Outcome()


class Decoding(Evaluator):
    """Evaluates lazy members for the decoder.

    `measured` is the root's stream, if its size has been asked for. `left_out` counts the notes by member.
    It `is_vague` if a reason in them may be that of a fast check, which does not say what was wrong.
    """

    measured: _ReadWindow | None = None
    is_vague = False

    def __init__(self, cx: Reading) -> None:
        super().__init__(cx)
        self.cx = cx
        self.tracing = cx if isinstance(cx, Tracing) else None
        self.left_out: dict[int, tuple[Site, Place, str, int]] = {}
        self._read = 0
        self._entered: list[tuple[Substream, int]] = []
        self._open: set[tuple[LazyMember, int, int]] = set()
        self._aliases: list[tuple[LiveRecord, Place]] = []
        self._copier = AcyclicCopier(self, cx.limits)
        self._revised: dict[Keys, Entry | None] = {}

    # What generated code calls

    def record(
        self, shape: RecordDescription, parent: Enclosure | None, data: Any, start: int, is_root: bool = False
    ) -> LiveRecord:
        place = self.tracing.open[-1].place if self.tracing else None
        return LiveRecord(self, shape, place, parent, data, start, is_root)

    def stream(self, data: Any, start: int, end: int, is_whole: bool = False) -> Substream:
        window = _ReadWindow(data, start, start - self.cx.origin)
        window.end = end
        if is_whole:
            window.whole = self
        if self.tracing:
            window.nested = self.tracing.open[-1].nested
        return window

    def enter(self, stream: _ReadWindow, offset: int) -> int:
        """Start a placed member, and give where its bytes are. It may be beyond the stream if it has none."""
        if offset < 0:
            raise outside(offset, stream.end - stream.start)
        if (start := stream.start + offset) > stream.end:
            start = stream.end
        self._entered.append((stream, stream.position))
        self.cx.origin = stream.start - stream.origin
        self.cx.branch(1, len(stream.data))
        if self.tracing:
            step = self.tracing.open[-1]
            step.nested, step.offset = stream.nested, stream.nested[0] if stream.nested else start
        return start

    def leave(self, outcome: _Outcome, data: Any, start: int, stop: int, has_elements: bool) -> None:
        outcome.span = data, start, stop
        self._read += stop - start
        if (excess := self._read - _FREE_READINGS * len(data)) > 0 and start < stop:
            cx, excess = self.cx, min(excess, stop - start)
            cx.turn(excess // _BYTES_PER_TURN * has_elements)
            cx.expanded += excess
            cx.limits.require("decompressed_size", cx.expanded, "the content of the members that share their bytes")

    # Evaluating

    def demand(self, record: LiveRecord, name: str) -> None:
        if fault := self.outcome(record, record.shape.members[name]).fault:
            cause = fault.message.partition(", which cannot be had: ")[2] or fault.message
            raise Fault(f"this needs `{name}`, which cannot be had: {cause}", fault.code)

    def outcome(self, record: LiveRecord, member: LazyMember) -> _Outcome:
        """Evaluate a member once, and return its outcome.

        Its checks are always made, so that a tree has the same members whether or not it is verified.
        """
        if (known := record.outcomes.get(member.name)) is not None:
            return known  # type: ignore[no-any-return]
        cx, tracing = self.cx, self.tracing
        outcome = _Outcome() if member.is_placed or tracing else _PLAIN
        before, entered = (cx.origin, cx.passed, cx.attempt()), len(self._entered)
        count = len(self.records)
        if tracing:
            books = tracing.open, tracing.entries, tracing.checks
            tracing.open, tracing.entries, tracing.checks = [TraceStep(record.place, record.start, None)], [], []
            outcome.entries, outcome.checks = tracing.entries, tracing.checks
        try:
            self.call(cx, record, member, outcome)
            if member.is_placed:
                outcome.has_records = len(self.records) > count
        except FinalFault:
            raise
        except FAILURES as failure:
            record.values.pop(member.name, None)
            for stream, position in self._entered[entered:]:
                stream.position = position
            outcome, cx.passed = _Outcome(), before[1]
            outcome.fault = Fault((fault := as_fault(failure)).message, fault.code)
            self.is_vague |= fault is not failure or isinstance(fault, Mismatch)
            if tracing and (path := path_of(tracing.open[-1].place)) != path_of((record.place, member.site)):
                outcome.fault.message = f"at `{path}`, {fault.message}"
        finally:
            del self._entered[entered:]
            cx.origin = before[0]
            cx.attempted(before[2])
            if tracing:
                tracing.open, tracing.entries, tracing.checks = books
        record.outcomes[member.name] = outcome
        return outcome

    # Completing the tree

    def has_measured(self, data: Any) -> bool:
        """Whether the size of the data has been asked for."""
        return self.measured is not None and self.measured.data is data and self.measured.end == len(data)

    def settle(self, tree: Any, data: Any) -> list[tuple[int, int, int]]:
        """Put the lazy members in a tree. The result has the spans of those that lie in `data`."""
        self._data, self._spans = data, list[tuple[int, int, int]]()
        self.walk(tree, None, 0)
        for record, place in self._aliases:
            ancestors = accumulate(keys_of(place), getitem, initial=tree)
            self._expand_aliases(record, place, {id(each) for each in ancestors if isinstance(each, dict)})
        self.records.clear()
        if self.tracing and self.tracing.notes:
            entries = (self._revised.get(entry.keys, entry) for entry in self.tracing.entries)
            self.tracing.entries[:] = _in_tree_order(list(filter(None, entries)))
        return self._spans

    def settle_part(self, tree: Any) -> bool:
        """Put the lazy members in a part of a tree. False if some stand for other parts, which are not settled."""
        self._data, self._spans, self._open, self._aliases = None, [], set(), []
        self.walk(tree, None, 0)
        return not self._aliases

    def visit(self, record: LiveRecord, place: Place, depth: int) -> None:
        tree, members, has_aliases = record.tree, record.shape.members, False
        if not tree.keys().isdisjoint(self.deep):
            self.walk_inside(tree, members, place, depth)
        for name in record.shape.order:
            if (member := members.get(name)) is None:
                if name in tree:
                    tree[name] = tree.pop(name)
                continue
            outcome = self.outcome(record, member)
            if outcome.fault:
                self._note(member, place, record, outcome.fault.message)
            elif (value := record.values.get(name)) is None or member.is_hidden:
                continue
            elif outcome.span:
                self._add_placed(record, member, outcome, place, depth + 1)
            else:
                tree[name] = value
                has_aliases |= isinstance(value, (dict, list, Enclosure))
                self._add_books(outcome)
        if has_aliases:
            self._aliases.append((record, place))

    def _add_placed(self, record: LiveRecord, member: LazyMember, outcome: _Outcome, place: Place, depth: int) -> None:
        assert outcome.span
        (data, start, stop), name = outcome.span, member.name
        if depth > UNROLLED_DEPTH and (member, id(data), start) in self._open:
            return self._note(member, place, record, _LEADS_BACK)
        if depth > self._limits.data_depth:
            return self._note(member, place, record, self._limits.exceeded("data_depth", "the nesting").message)
        record.tree[name] = record.values[name]
        if outcome.extras:
            record.tree.update(outcome.extras)
        if self.tracing:
            self._add_books(outcome)
        if data is self._data and start < stop:
            self._spans.append((start, stop, -3))
        if outcome.has_records:
            is_repeated = (key := (member, id(data), start)) in self._open
            self._open.add(key)
            self.walk(record.values[name], (place, name), depth)
            if not is_repeated:
                self._open.remove(key)
        return None

    def _add_books(self, outcome: _Outcome) -> None:
        if self.tracing:
            self.tracing.entries += outcome.entries
            self.tracing.checks += outcome.checks

    def _note(self, member: LazyMember, place: Place, record: LiveRecord, reason: str) -> None:
        site, self.cx.has_skipped = member.site, True
        *first, count = self.left_out.get(id(member)) or (site, (place, site), reason, 0)
        self.left_out[id(member)] = (*first, count + 1)  # type: ignore[assignment]
        if self.tracing:
            path, message = path_of((place, site)), f"this is left out: {reason}"
            self.tracing.checks.append(Check(path, record.start, "skipped", message=message, span=site.span))

    def warnings(self) -> list[SchemaWarning]:
        """A warning for each member of the schema that was left out somewhere."""
        found = []
        for site, place, reason, count in self.left_out.values():
            more = f", as in {counted(count - 1, 'more place')}" * (count > 1)
            message = f"this is left out{more}: {reason}"
            found.append(SchemaWarning(message, Code.LEFT_OUT, site.span, path=path_of(place)))
        return found

    def _expand_aliases(self, record: LiveRecord, place: Place, ancestors: set[int]) -> None:
        """Give a copy to each member whose value is a record or an array from elsewhere in the tree."""
        for name, member in record.shape.members.items():
            if name in record.tree and not member.is_placed:
                value = record.tree[name] = self._copier.alias(record.values[name], ancestors)
                if value is None:
                    del record.tree[name]
                    too_many = self._limits.exceeded("turns", "the number of values that are shown twice").message
                    self._note(member, place, record, too_many if self._copier.is_exhausted else _LEADS_BACK)
                if self.tracing and self.tracing.notes:
                    entry = record.outcomes[name].entries[0]
                    self._revised[entry.keys] = None if value is None else entry._replace(value=value)


def _in_tree_order(entries: list[Entry]) -> list[Entry]:
    """The entries, with each group followed by those that are in it."""
    inside: dict[Keys, list[Entry]] = {entry.keys: [] for entry in entries}
    ordered, pending = list[Entry](), list[Entry]()
    for entry in entries:
        (inside[entry.keys[:-1]] if entry.keys and entry.keys[:-1] in inside else pending).append(entry)
    pending.reverse()
    while pending:
        ordered.append(entry := pending.pop())
        pending += reversed(inside.pop(entry.keys, ()))
    return ordered
