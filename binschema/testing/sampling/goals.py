"""Turns the sampler's choices of branches, lengths, sizes and offsets into goals for the solver."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from binschema.base.node import Node
from binschema.errors import Code, EncodeError
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.linear import Slope, slopes
from binschema.testing.sampling.solver import LONGEST, UNKNOWN, Solver
from binschema.testing.sampling.symbolic import SymbolicRecord, SymbolicValue, is_known, total

_TRIES = 3
_FAR = 1024
_MOST_EVALUATIONS = 20_000


class DeadEnd(EncodeError):
    """The values drawn so far cannot be completed to a valid one."""


def between(expr: e.Expr, low: int, high: int) -> e.Expr:
    return e.Binary("and", e.Binary(">=", expr, e.Const(low)), e.Binary("<=", expr, e.Const(high)))


class Goals:
    """Makes the choices of one attempt, and tracks which cells the encoder should compute instead.

    - `inferable`: the cells that hold sizes, which the encoder may correct.
    - `omitted`: the cells that are left out of the values, for the encoder to infer.
    - `defaulted`: the cells of fields with a default. They cannot be omitted, as the default would apply.
    - `caution`: from 0 to 1, how strongly to prefer defaults, short arrays and exact sizes.
    """

    def __init__(self, solver: Solver, caution: float) -> None:
        self.caution = caution
        self.solver = solver
        self.random = solver.random
        self.inferable: set[e.Expr] = set()
        self.omitted: list[e.Expr] = []
        self.defaulted: set[e.Expr] = set()

    def takes_risk(self, chance: float) -> bool:
        """Return true with the probability `chance`, lowered by the attempt's caution."""
        return self.random.random() < chance * (1 - 0.9 * self.caution)

    def require_or_fail(self, test: e.Expr, origin: Node, what: str) -> None:
        """Make `test` hold from now on, or raise `DeadEnd`. `what` completes "no values were found for which"."""
        if self.solver.evaluations > _MOST_EVALUATIONS or not self.solver.require(test):
            raise DeadEnd(f"no values were found for which {what}", Code.CHECK, origin.span)

    def mark(self) -> tuple[int, int]:
        """A checkpoint for `forget`."""
        return len(self.solver.goals), len(self.omitted)

    def forget(self, mark: tuple[int, int]) -> None:
        """Drop what has been decided since the `mark`."""
        self.solver.forget(mark[0])
        del self.omitted[mark[1] :]

    def retrying[T](self, draw: Callable[[], T]) -> T:
        """Call `draw`, and try again a few times if it reaches a dead end."""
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
        """Fix the outcome of `test`, to `wanted` if the solver can manage that, and return the outcome."""
        now = self.solver.evaluate(test)
        if now is None:
            return wanted
        negated = e.Unary("not", test)
        if self.solver.require(test if wanted else negated, steps=2):
            return wanted
        self.solver.require(test if now else negated)
        return bool(now)

    def choose_length(self, count: e.Expr, wanted: int, origin: Node, most: int = LONGEST) -> int | None:
        """Make `count` equal `wanted`, or else small, and keep it within 0..`most`. Returns it, or None if unknown."""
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
        """Make the size `stated` equal the content's `actual` size, or with `slack` at least that. Returns the size."""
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
        """Omit the cells that the encoder can infer from `size`. Returns whether there are any."""
        self.omitted += (free := [cell for cell in self._solvable(size) if cell not in self.defaulted])
        return bool(free)

    def separate(self, start: e.Expr, size: e.Expr, taken: Sequence[tuple[e.Expr, e.Expr]], origin: Node) -> bool:
        """Give a field a small offset that overlaps no (start, end) in `taken`. Returns whether that worked."""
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
        """Convert a drawn value to a plain tree for the encoder, leaving out the cells in `without`."""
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
