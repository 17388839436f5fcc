"""The choices that drawing makes, as goals for the solver: branches, lengths, windows and places."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from binschema.base.node import Node
from binschema.errors import Code, EncodeError
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.linear import Slope, slopes
from binschema.testing.sampling.solver import LONGEST, UNKNOWN, Solver
from binschema.testing.sampling.symbolic import SymbolicRecord, SymbolicValue, is_known, total

T = TypeVar("T")

_TRIES = 3
_FAR = 1024
_MOST_EVALUATIONS = 20_000


class DeadEnd(EncodeError):
    """What has been drawn so far cannot be completed."""


def between(expr: e.Expr, low: int, high: int) -> e.Expr:
    return e.Binary("and", e.Binary(">=", expr, e.Const(low)), e.Binary("<=", expr, e.Const(high)))


class Goals:
    """`inferable` are the cells that the encoder may infer, and `omitted` those that it must.
    One that is `defaulted` would take its default instead.

    `caution`, from 0 to 1, is how readily an attempt keeps to defaults, short arrays and stated sizes.
    """

    def __init__(self, solver: Solver, caution: float) -> None:
        self.caution = caution
        self.solver = solver
        self.random = solver.random
        self.inferable: set[e.Expr] = set()
        self.omitted: list[e.Expr] = []
        self.defaulted: set[e.Expr] = set()

    def takes_risk(self, chance: float) -> bool:
        return self.random.random() < chance * (1 - 0.9 * self.caution)

    def require_or_fail(self, test: e.Expr, origin: Node, what: str) -> None:
        if self.solver.evaluations > _MOST_EVALUATIONS or not self.solver.require(test):
            raise DeadEnd(f"no values were found for which {what}", Code.CHECK, origin.span)

    def mark(self) -> tuple[int, int]:
        return len(self.solver.goals), len(self.omitted)

    def forget(self, mark: tuple[int, int]) -> None:
        """Drop what has been decided since the `mark`."""
        self.solver.forget(mark[0])
        del self.omitted[mark[1] :]

    def retrying(self, draw: Callable[[], T]) -> T:
        """The result of `draw`, which gets a few tries."""
        mark = self.mark()
        for _ in range(_TRIES - 1):
            try:
                return draw()
            except DeadEnd:
                if self.solver.evaluations > _MOST_EVALUATIONS:
                    raise
                # Failing costs something even where nothing is evaluated, or nested tries would never end.
                self.solver.evaluations += 20
                self.forget(mark)
        return draw()

    def decide(self, test: e.Expr, wanted: bool) -> bool:
        """The outcome that `test` has from now on: the `wanted` one, if that is within reach."""
        now = self.solver.evaluate(test)
        if now is None:
            return wanted
        negated = e.Unary("not", test)
        if self.solver.require(test if wanted else negated, steps=2):
            return wanted
        self.solver.require(test if now else negated)
        return bool(now)

    def choose_length(self, count: e.Expr, wanted: int, origin: Node, most: int = LONGEST) -> int | None:
        """Keep `count` from 0 to `most`, and make it `wanted` or else small. Gives it, if it is known."""
        solver = self.solver
        if solver.evaluate(count) is None:
            self.leave_to_encoder(count)
            return None
        if not isinstance(count, e.Const):
            self.inferable.update(self._solvable(count))
            if not solver.prefer(e.Binary("==", count, e.Const(wanted))):
                solver.prefer(between(count, 0, min(most, 4 * wanted + 64)))
        self.require_or_fail(between(count, 0, most), origin, f"this length is from 0 to {most}")
        return int(solver.evaluate(count) or 0)

    def fit(self, stated: e.Expr, actual: e.Expr, origin: Node, *, slack: bool) -> e.Expr:
        """Make a stated size hold its content; with `slack` it may have room to spare. Gives the size."""
        free = self._solvable(stated)
        self.inferable.update(free)
        if not is_known(actual) or self.solver.evaluate(stated) is None:
            self.leave_to_encoder(stated)
            return UNKNOWN if free else stated
        if free and isinstance(now := self.solver.evaluate(actual), int):
            # The size follows the content where it can: the other way round, content grows to a random size.
            self.solver.prefer(e.Binary("==", stated, e.Const(now)))
        if not (slack and self.takes_risk(0.2)) and self.solver.require(e.Binary("==", stated, actual)):
            if len(free) == 1 and self.takes_risk(0.3):
                self.leave_to_encoder(stated)
        elif slack:
            self.solver.prefer(between(e.Binary("-", stated, actual), 0, 8))
            self.require_or_fail(
                between(e.Binary("-", stated, actual), 0, LONGEST), origin, "this content fits its size"
            )
        else:
            raise DeadEnd("no values were found for which this content has its size", Code.SIZE, origin.span)
        return stated

    def leave_to_encoder(self, size: e.Expr) -> bool:
        """Leave it to the encoder to infer what `size` is made of, if it can."""
        self.omitted += (free := [cell for cell in self._solvable(size) if cell not in self.defaulted])
        return bool(free)

    def separate(self, start: e.Expr, size: e.Expr, taken: Sequence[tuple[e.Expr, e.Expr]], origin: Node) -> bool:
        """Keep a placed field near, and clear of each (start, end) in `taken`. False if it cannot be."""
        solver, end = self.solver, total([start, size])
        if not isinstance(start, e.Const):
            ends = [value for _, last in taken if isinstance(value := solver.evaluate(last), int)]
            near = max(ends, default=0)
            if not isinstance(now := solver.evaluate(start), int) or not 0 <= now <= near + _FAR:
                solver.prefer(between(start, near, near + _FAR), steps=4)
            self.require_or_fail(between(start, 0, LONGEST), origin, "this offset is near the start")
        kept = len(solver.goals)
        for first, last in taken:
            if (one := constant(start)) is not None and (other := constant(last)) is not None and one >= other:
                continue
            clear = e.Binary("or", e.Binary(">=", start, last), e.Binary("<=", end, first))
            if not solver.require(e.Binary("or", clear, e.Binary("==", first, last)), steps=6):
                solver.forget(kept)
                return False
        return True

    def _solvable(self, size: e.Expr) -> list[e.Expr]:
        def of_name(name: e.Expr) -> list[Slope]:
            return [Slope(name)] if isinstance(name, e.Var) and name is not UNKNOWN else []

        return [slope.name for slope in slopes(size, of_name)]

    def tree(self, value: SymbolicValue, without: set[e.Expr]) -> Any:
        """The drawn value as the encoder takes it, leaving out the cells in `without`. None is omitted."""
        if isinstance(value, SymbolicRecord):
            pairs = ((key, self.tree(value[key], without)) for key in value.given)
            return {key: item for key, item in pairs if item is not None}
        if isinstance(value, list):
            return [self.tree(item, without) for item in value]
        if not isinstance(value, e.Var):
            return self.solver.evaluate(value)
        cell = self.solver.cells.get(value.name)
        if cell is None or value in without:
            return None
        return cell.names.get(cell.value, cell.value) if cell.names else cell.value
