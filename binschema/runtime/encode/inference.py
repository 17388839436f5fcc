"""Solving a size or an offset for a field in it, when the plan cannot simply evaluate its inverse."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from enum import Enum
from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.errors import Code, Fault
from binschema.runtime import coercion
from binschema.runtime.encode import edits, jobs
from binschema.runtime.encode.backfill import BackfillJob, Phase
from binschema.runtime.encode.output import Output, Rank
from binschema.runtime.encode.overlap import overlap_at
from binschema.runtime.locations import UNSET, NotYet, Place

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Checkpoint, Writing

MOST_PASSES = 64


class Origin(Enum):
    """Where an inferred field's value came from, which says how freely it may change."""

    OMITTED = "Nothing gave it."
    DEFAULTED = "It has its default."
    GIVEN = "It was given, and is replaced if it does not fit."
    HELD = "It was set by a patch, or given under `keep`, and stays."
    SETTLED = "It has been inferred already."


class Fit(Enum):
    """How content that is smaller than its stated size is handled."""

    EXACT = "Nothing: the size must be its own."
    PADS = "Be padded. The size shrinks to it only if that was omitted."
    SHRINKS = "Take the size down with it as far as that goes, and be padded for the rest."
    FOLLOWS = "Be padded only if the size cannot follow it, since it would take the padding for its own when read."


class Unknown(NamedTuple):
    """What the plan says of an inferred field. If it is `assumed`, changing it repeats its whole record."""

    is_offset: bool = False
    has_default: bool = False
    assumed: bool = False
    is_computed: bool = False


Rate = tuple[int, int, bool]
"""A term's `rise` and `run`, and whether it `is_product`."""


class Term:
    """One field of a size or an offset, as a linear term that can be solved.

    The size grows by `rise` when the field grows by `run` from `value`: in `n * 4`, `rise` is 4 and `run` 1. In a
    product of fields, `rise` holds only while the others keep their values.

    A solution goes to the `owner` that tracks the field. Without one it goes to `value`.
    """

    __slots__ = ("_first", "is_product", "origin", "owner", "path", "rise", "run", "unknown", "value")

    def __init__(
        self, path: Keys, value: Any, rate: Rate, origin: Origin, unknown: Unknown, owner: Inference | None
    ) -> None:
        self.path = path
        self.value = self._first = value
        self.rise, self.run, self.is_product = rate
        self.origin = origin
        self.unknown = unknown
        self.owner = owner

    @property
    def current(self) -> Any:
        return self.owner.learned.get(self.path, self.value) if self.owner else self.value

    @property
    def is_free(self) -> bool:
        is_pinned = self.owner is not None and self.path in self.owner.pinned
        return not (is_pinned or self.origin in (Origin.HELD, Origin.SETTLED)) and isinstance(self.value, int)

    @property
    def is_solved(self) -> bool:
        return self.path in self.owner.learned if self.owner else self.value != self._first

    @property
    def is_stale(self) -> bool:
        """Whether the field has changed since it was read, so that the size must be evaluated again to be known."""
        if not (self.owner and (self.is_product or self.run != 1) and isinstance(self.value, int)):
            return False
        return self.current != self.value and (self.is_product or (self.current - self.value) % self.run != 0)

    def times(self, rate: Rate) -> Term:
        return self._with((self.rise * rate[0], self.run * rate[1], self.is_product or rate[2]))

    def plus(self, other: Term) -> Term:
        rise = self.rise * other.run + other.rise * self.run
        return self._with((rise, self.run * other.run, self.is_product or other.is_product))

    def _with(self, rate: Rate) -> Term:
        return Term(self.path, self.value, rate, self.origin, self.unknown, self.owner)

    def change_by(self, steps: int) -> None:
        if self.owner:
            self.owner.learn(self.path, self.current + steps)
        else:
            self.value += steps


Terms = Sequence[Term]


def origin_of(cx: Writing, values: Any, path: Keys, has_default: bool) -> Origin:
    is_held = False
    for key in path[:-1]:
        # The entries of a table that is set are set with it.
        is_held = isinstance(path[-1], int) and key in cx.held_in(values)
        values = edits.part_of(values, key)
    if edits.part_of(values, path[-1]) is None:
        return Origin.DEFAULTED if has_default else Origin.OMITTED
    return Origin.HELD if is_held or path[-1] in cx.held_in(values) else Origin.GIVEN


def local_term(cx: Writing, values: Any, path: Keys, value: Any, rate: Rate, unknown: Unknown | None) -> Term:
    """A term that nothing tracks. With no `unknown` it is settled, and serves only to be named in a message."""
    origin = origin_of(cx, values, path, bool(unknown and unknown.has_default))
    origin = origin if unknown or origin is Origin.HELD else Origin.SETTLED
    return Term(path, value, rate, origin, unknown or Unknown(), None)


def scaled(terms: Terms, rate: Rate, is_offset: bool) -> list[Term]:
    """The terms behind a parameter, as terms of a size or an offset that uses it."""
    return [term.times(rate) for term in terms if term.unknown.is_offset == is_offset]


def corrected(stated: int, terms: Terms) -> int:
    """A size or an offset, with what has been learned of its fields since they were read.

    Where that is only an estimate, the record is written again.
    """
    for term in terms:
        if term.owner and term.path in term.owner.learned and isinstance(term.value, int):
            if term.is_stale:
                term.owner.repeat(term.path)
            stated += (term.current - term.value) * term.rise // term.run
    return stated


def solution(terms: Terms, path: Keys, value: Any) -> Any:
    """What the field at `path` is after `fit`. It keeps its `value` if it is not among the terms."""
    return next((term.value for term in terms if term.path == path), value)


def rely_on(terms: Terms | None) -> None:
    """Note that bytes were written for the terms' present values, so that changing one forces another pass."""
    for term in terms or ():
        if term.owner:
            term.owner.add_to(term.owner.relied, term.path)


def pin(terms: Terms) -> None:
    """Fix the terms' values, so that no other size or offset may change them."""
    for term in terms:
        if term.owner:
            term.owner.add_to(term.owner.pinned, term.path)


def is_only_resized(cx: Writing, terms: Terms | None, rank: Rank | None) -> bool:
    """Whether a patch sets a field of a size, but not the content, which has this `rank`."""
    return cx.patching and rank is not Rank.SET and any(term.origin is Origin.HELD for term in terms or ())


def fit(cx: Writing, stated: int, actual: int, terms: Terms | None, unit: str, how: Fit, kept: bool = False) -> int:
    """Make a size agree with the `actual` length of its content, and give the size. It is refused if it cannot.

    `terms` is None where no field has a say. A mismatch is let stand if the content, or a term, is `kept`.
    """
    if cx.doomed and any(term.is_stale for term in terms or ()):
        return actual
    free = [term for term in terms or () if term.is_free]
    if len(free) > 1 and stated != actual:
        free = _merged(free)
    if how is Fit.FOLLOWS:
        how = Fit.EXACT if any(term.origin is not Origin.DEFAULTED for term in free) else Fit.PADS
    pads = how is not Fit.EXACT
    if pads:
        free = [term for term in free if not (term.owner and term.path in term.owner.exact)]
    if pads and stated > actual:
        unused = [it for it in free if not (it.owner and (it.path in it.owner.learned or it.path in it.owner.relied))]
        free = [term for term in unused if how is Fit.SHRINKS or term.origin is Origin.OMITTED]
    for term in _candidates(free) if stated != actual else ():
        steps, short = divmod((actual - stated) * term.run, term.rise)
        if pads or not short:
            steps += bool(short) and term.rise > 0
            steps = max(steps, term.current % term.run - term.current) if pads and term.rise > 0 else steps
            if steps % term.run:
                assert term.owner
                if term.owner.estimate(term.path, term.current + steps, None if pads else actual):
                    return actual
                continue
            stated += steps * term.rise // term.run
            if steps:
                term.change_by(steps)
            if term.owner and not pads:
                term.owner.exact.add(term.path)
            break
    if stated < actual or (stated > actual and not pads):
        _reject(cx, stated, actual, terms, free, unit, kept)
    if terms:
        rely_on(terms) if pads else pin(terms)
    return stated


def _merged(terms: list[Term]) -> list[Term]:
    """One term for each field, which may have come in several ways. A field that is its own factor is left out."""
    merged: dict[tuple[int, Keys], Term | None] = {}
    for term in terms:
        key = id(term.owner), term.path
        other = merged.setdefault(key, term)
        if other and other is not term:
            merged[key] = None if other.is_product and term.is_product else term.plus(other)
    return [term for term in merged.values() if term]


def _candidates(free: list[Term]) -> list[Term]:
    """The terms to try solving for: the omitted ones, or else the one best candidate, if it has no equal."""
    free = [term for term in free if term.rise]
    if omitted := [term for term in free if term.origin is Origin.OMITTED]:
        return sorted(omitted, key=lambda term: term.rise < 0)
    ranks = [(term.unknown.has_default, term.rise < 0) for term in free]
    return [free[ranks.index(min(ranks))]] if free and ranks.count(min(ranks)) == 1 else []


def _reject(cx: Writing, stated: int, actual: int, terms: Terms | None, free: Terms, unit: str, kept: bool) -> None:
    if cx.keep and terms is not None and stated >= 0 and (kept or any(it.origin is Origin.HELD for it in terms)):
        return
    source = f", from {' and '.join(f'`{format_path(term.path)}`' for term in terms)}" if terms else ""
    if terms is not None and not terms and stated >= 0:
        source = "; what that length is computed from cannot be inferred, so it must be given"
    if len(free) == 1 and free[0].rise:
        refuse_length(cx, format_path(free[0].path), actual, unit)
    elif stated < 0:
        cx.refuse(f"the length is {stated}{source}: it cannot be negative", Code.LENGTH)
    elif actual > stated:
        cx.refuse(f"{actual} {unit} do not fit in {stated:d}{source}", Code.SIZE)
    else:
        cx.refuse(f"this has {actual} of the {stated:d} {unit} that it must have{source}", Code.SIZE)


def refuse_length(cx: Writing, name: str, actual: int, unit: str) -> None:
    cx.refuse(f"no value of `{name}` gives {actual} {unit}", Code.SIZE)


class Inference:
    """What is learned of one record's tracked fields, and the loop that writes the record until they are right.

        inference = Inference(cx, out, values, unknowns)
        while inference.again():
            with inference:
                ...  # the record

    Another pass is made only if a value changes that bytes were written for. Meanwhile a refusal waits, as it
    may come from a value that is about to change.
    """

    def __init__(self, cx: Writing, out: Output, values: Any, unknowns: Mapping[Any, Unknown]) -> None:
        self.cx = cx
        self.out = out
        self.given = dict(values) if type(values) is dict else edits.copy_of(values)
        self.unknowns = unknowns
        self.learned: dict[Keys, Any] = {}
        self.exact: set[Keys] = set()
        self.awaited: set[Keys] = set()
        """The offsets that regions outside the record are to solve."""
        self._refills: dict[Any, BackfillJob] = {}
        self._stale: set[Any] = set()
        self._estimated: dict[tuple[Keys, int], int] = {}
        self._stuck: set[Keys] = set()
        self._tables: dict[Any, list[Any]] = {}
        self.depth = cx.tentative
        self._start = out.size()
        self._passes = 0
        self._changed: Keys | None = ()
        self._is_open = False
        self._key: Any = None

    def again(self) -> bool:
        """Whether a pass is needed."""
        cx = self.cx
        if self._changed is None:
            return False
        if self._passes and cx.will_restart and cx.calls:
            # From here on the caller's functions are left out, so a pass would learn lengths that are wrong.
            cx.end_attempt()
            return False
        if self._passes:
            cx.rewind(self._checkpoint)
            self.out.rewind(self._start)
            # The records around this one may be written again too, and it must not start afresh each time.
            cx.locating |= cx.tentative > 0
        if self._passes >= MOST_PASSES:
            raise Fault(f"the layout does not settle: `{format_path(self._changed)}` keeps changing", Code.CYCLE)
        if cx.locating and self._key is None:
            self._key = cx.here(), id(self.unknowns)
            self.learned = cx.remembered.setdefault(self._key, self.learned)
        self._passes += 1
        self._tables.clear()
        self._refills.clear()
        self.awaited.clear()
        self._changed = None
        self.pinned: set[Keys] = set(self._stuck)
        self.relied: set[Keys] = set()
        self._has_new_stuck = False
        return True

    def __enter__(self) -> None:
        self._checkpoint: Checkpoint = self.cx.begin_attempt()
        self._is_open = True

    def __exit__(self, kind: Any, failure: BaseException | None, traceback: Any) -> bool:
        self._is_open = False
        if self._changed is not None:
            return failure is None or self.cx.may_be_cured(failure)
        if failure is None:
            self.cx.end_attempt()
        return False

    def repeat(self, path: Keys) -> None:
        """Ask for another pass, because of the field at `path`."""
        if not self._is_open:
            self.cx.repeat(format_path(path))
        elif self._changed is None:
            self._changed = path
            self.cx.doomed += 1

    def learn(self, path: Keys, value: Any) -> None:
        learned, before = self.learned, self.learned.get(path)
        if self.cx.tentative > self._checkpoint.tentative + 1:
            self.cx.journal.append(lambda: learned.pop(path) if before is None else learned.update({path: before}))
        learned[path] = value
        if len(path) == 2 and isinstance(index := path[1], int) and index < len(table := self._tables.get(path[0], [])):
            # The pass will be repeated. Meanwhile the next rows read the new entry, or each would take a pass.
            table[index] = value
        job = self._refills.get(path[0])
        is_final = job.done if job else not self._is_open
        if is_final or path in self.relied or self._unknown(path).assumed:
            self.repeat(path)
        elif job:
            self._stale.add(path[0])

    def estimate(self, path: Keys, value: int, length: int | None) -> bool:
        """Have the next pass try a value that may give a size. False if one has failed to give this exact `length`."""
        if length is not None and self._estimated.setdefault((path, length), self._passes) != self._passes:
            return False
        self.learn(path, value)
        self.repeat(path)
        return True

    def refill(
        self, name: str, place: Place, out: Output, start: int, size: int, value: Any, fill: Any, refusal: Any
    ) -> BackfillJob:
        """The job for a member that has an `awaited` offset, and meanwhile this `value`.

        If the offset changes, the job has `fill(out, start)` write the member again. It also does if a check in
        the member has refused the offset so far: `refusal` is the error that was waiting before.
        """
        cx = self.cx
        is_refused, cx.refusal = cx.refusal is not refusal, refusal

        def work(job: BackfillJob) -> None:
            if not (self.awaited <= self.pinned or cx.is_ending or job.out.is_sealed):
                raise NotYet
            job.value = value
            # The old offset may be what another member lies over.
            if name in self._stale and overlap_at(job.out, job.start, job.stop):
                cx.repeat(name)
            elif name in self._stale or is_refused:
                jobs.supply(cx, job, fill(job.out, job.start))

        job = self._refills[name] = cx.add_job(out, start, size, place, work, Phase.CONFIRM)
        return job

    def settle(self) -> None:
        """Do those jobs, if no offset is awaited any more."""
        if self._refills and self.awaited <= self.pinned:
            self.cx.backfill.finish(self._refills.values())

    def add_to(self, paths: set[Keys], path: Keys) -> None:
        if path not in paths:
            paths.add(path)
            if self.cx.tentative > self._checkpoint.tentative + 1:
                self.cx.journal.append(lambda: paths.discard(path))

    def _unknown(self, path: Keys) -> Any:
        if path in self.unknowns:
            return self.unknowns[path]
        fitting = (it for it in self.unknowns if len(it) == len(path))
        pattern = next((it for it in fitting if all(a in (None, b) for a, b in zip(it, path, strict=True))), None)
        return self.unknowns.get(pattern)

    def terms(self, path: Keys, value: Any, rate: Rate, is_offset: bool) -> tuple[Term, ...]:
        """The field at `path` as a term, if it is tracked for such a use."""
        unknown = self._unknown(path)
        if unknown is None or unknown.is_offset != is_offset:
            return ()
        return (Term(path, value, rate, origin_of(self.cx, self.given, path, unknown.has_default), unknown, self),)

    # The members that hold the fields

    def saved(self, variables: tuple[Any, ...]) -> Callable[[], tuple[Any, ...]]:
        """A function that gives each pass a copy of the variables as they are now."""
        copies = deepcopy(variables, {id(UNSET): UNSET})
        return lambda: variables if self._passes == 1 else deepcopy(copies, {id(UNSET): UNSET})

    def note(self, names: tuple[str, ...], given: Any, merges: bool) -> None:
        """Record the given or default value of a member that contains tracked fields."""
        self.given.update(given if merges else {names[0]: given})

    def apply(self, names: tuple[str, ...], given: Any, merges: bool = False) -> Any:
        """`given`, with what has been learned of the member that has these names."""
        numbers = {path[not merges :]: value for path, value in self.learned.items() if path[0] in names}
        return edits.with_numbers(given, numbers, self.cx.numbers_of) if numbers else given

    def written(self, names: tuple[str, ...], tree: Any, merges: bool = False) -> None:
        """Check that the member was written with the values that were learned. Any that it overrode is given up on."""
        for path, value in list(self.learned.items()):
            if path[0] in names:
                found = tree
                for key in path[not merges :]:
                    is_octet = isinstance(found, bytes) and isinstance(key, int)
                    found = next(iter(found[key : int(key) + 1]), None) if is_octet else edits.part_of(found, key)
                if found is not None and found != value:
                    del self.learned[path]
                    self._stuck.add(path)
                    self.repeat(path)

    def read_from(self, name: str, table: list[Any]) -> None:
        """Note the list that expressions read a guessed array's entries from."""
        self._tables[name] = table

    def confirm(self, name: str, written: Any, computed: Any) -> None:
        """Compare a field's guessed value with its computed one, and ask for another pass if they differ.

        One that differs again is no longer solved for. That frees those after it, which were computed from a wrong
        layout: content would be padded to such a size, and so confirm it.
        """
        if self._has_new_stuck:
            self._stuck.discard((name,))
        if computed is not None and not coercion.same(written, computed):
            self.learned[name,] = computed
            self.repeat((name,))
            if self._passes > 1 and not self._has_new_stuck:
                self._has_new_stuck = (name,) not in self._stuck
                self._stuck.add((name,))
