"""Working out sizes and offsets from what they size and place (rule 2).

A layout uses the values at hand. Where content turns out not to have the size that they give, the field behind
the size is solved for, the answer is remembered by its place, and the layout is made again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from binschema.errors import Code
from binschema.runtime.locations import Place, path_of


class Term(NamedTuple):
    """The field at `place` has `value`. The size grows by `rise` when it grows by `run`."""

    place: Place
    value: Any
    rise: int
    run: int


class Floater(NamedTuple):
    """A member that the field `term` places. If that is omitted, zero will do for it unless the member is `wanted`."""

    place: Place
    term: Term
    start: int
    stop: int
    wanted: bool
    align: int


def scaled(terms: Sequence[Term], rise: int, run: int) -> list[Term]:
    """The terms behind a parameter, as terms of an expression that uses it."""
    return [Term(term.place, term.value, term.rise * rise, term.run * run) for term in terms]


class _Misfit(NamedTuple):
    place: Place
    stated: int
    actual: int
    terms: Sequence[Term]
    unit: str
    slack: bool


class Inference:
    """`learned` outlives a layout; the rest is the current one's.

    `is_held(place)` says that a given value must stay as it is, and `is_kept(place)` that it may be wrong too.
    """

    def __init__(
        self,
        refuse: Callable[[Place, str, str], None],
        is_held: Callable[[Place], bool],
        is_kept: Callable[[Place], bool],
    ) -> None:
        self.refuse = refuse
        self.is_held = is_held
        self.is_kept = is_kept
        self.learned: dict[Place, Any] = {}
        self.reasons: dict[Place, Place] = {}
        self.begin()

    def begin(self) -> None:
        self.changed: list[Place] = []
        self.omitted: set[Place] = set()
        self._defaulted: set[Place] = set()
        self._pinned: set[Place] = set()
        self._postponed: list[_Misfit] = []

    def take(self, place: Place, value: Any, default: Callable[[], Any] | None = None) -> Any:
        """The value for a field that others may depend on."""
        if value is None:
            (self._defaulted if default else self.omitted).add(place)
            value = default() if default else None
        return self.learned.get(place, value)

    def learn(self, place: Place, value: Any, reason: Place = None) -> None:
        self.learned[place] = value
        self.reasons[place] = reason
        self.changed.append(place)

    def fit(
        self, place: Place, stated: int, actual: int, terms: Sequence[Term] | None, unit: str, slack: bool = False
    ) -> None:
        """Content of `actual` units stands where the schema says `stated`. With `slack` it may be smaller.

        `terms` is None where no field has a say in the size.
        """
        free = self._free(terms or ())
        if stated == actual:
            if len(free) == 1 and not (slack and free[0].place not in self.omitted):
                self._pinned.add(free[0].place)
        elif not (slack and stated > actual) or any(term.place in self.omitted for term in free):
            misfit = _Misfit(place, stated, actual, terms or (), unit, slack)
            if len(free) > 1:
                # Other content may yet say which of them are right.
                self._postponed.append(misfit)
            elif not self._solve(misfit, free):
                self._reject(misfit, terms is not None)

    def settle(self) -> None:
        """At the end of a layout, solve the sizes that several fields have a say in."""
        for misfit in self._postponed:
            if self.changed:
                return
            free = self._free(misfit.terms)
            omitted = [term for term in free if term.place in self.omitted]
            if not self._solve(misfit, sorted(omitted, key=lambda t: t.rise < 0) or free[: len(free) == 1]):
                self._reject(misfit, True)

    def place(self, floating: Sequence[Floater], base: int, end: int) -> None:
        """Put the members whose offsets were omitted after `end`, in the record that starts at `base`.

        Those that share an offset field move together.
        """
        groups: dict[Place, list[Floater]] = {}
        for floater in floating:
            groups.setdefault(floater.term.place, []).append(floater)
        for group in sorted(groups.values(), key=lambda group: any(floater.wanted for floater in group)):
            place, term, start, _, _, align = min(group, key=lambda floater: floater.start)
            end += (base - end) % align
            move = end - start + (start - end) % abs(term.rise) if any(floater.wanted for floater in group) else 0
            move = max(move, -term.value * term.rise // term.run) if term.rise > 0 else move
            if move:
                self.learn(term.place, term.value + move * term.run // term.rise, place)
            end = max(end, *(floater.stop + move for floater in group))

    def can_follow(self, terms: Sequence[Term] | None) -> bool:
        """Whether a size may be changed to suit its content. One that has a default is a slot, and stays."""
        return any(term.place not in self._defaulted for term in self._free(terms or ()))

    def _free(self, terms: Sequence[Term]) -> list[Term]:
        return [
            term
            for term in terms
            if term.place not in self._pinned
            if term.place in self.omitted or term.place in self._defaulted or not self.is_held(term.place)
        ]

    def _solve(self, misfit: _Misfit, choices: Sequence[Term]) -> bool:
        for term in choices:
            if not term.rise or not isinstance(term.value, int):
                continue
            steps, short = divmod((misfit.actual - misfit.stated) * term.run, term.rise)
            if short and not misfit.slack:
                continue
            steps += bool(short) and term.rise > 0
            steps = max(steps, -term.value) if misfit.slack and term.rise > 0 and steps < 0 else steps
            self._pinned.add(term.place)
            if steps:
                self.learn(term.place, term.value + steps, misfit.place)
            return True
        return False

    def _reject(self, misfit: _Misfit, variable: bool) -> None:
        place, stated, actual, terms, unit, slack = misfit
        if slack and stated > actual:
            return
        if variable and (self.is_kept(place) or any(self.is_kept(term.place) for term in terms)) and stated >= 0:
            return
        source = f", from {' and '.join(f'`{path_of(term.place)}`' for term in terms)}" if terms else ""
        if len(free := self._free(terms)) == 1 and free[0].rise:
            self.refuse(place, f"no value of `{path_of(free[0].place)}` gives {actual} {unit}", Code.SIZE)
        elif stated < 0:
            self.refuse(place, f"the length is {stated}{source}: it cannot be negative", Code.LENGTH)
        elif actual > stated:
            self.refuse(place, f"{actual} {unit} do not fit in {stated}{source}", Code.SIZE)
        else:
            self.refuse(place, f"this has {actual} of the {stated} {unit} that it must have{source}", Code.SIZE)
