"""A small constraint solver, which changes random values until they meet goals.

A cell is one random value, and a goal is an expression that reads cells as `Var`s. The constant folder evaluates
goals; one that does not fold counts as met, and is left for the encoder to judge. The search is local: it tries
values that would meet a goal, then repairs the earlier goals that this breaks.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from random import Random
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, rewrite, walk
from binschema.expr import nodes as e
from binschema.expr.bounds import UNBOUNDED, Bounds
from binschema.expr.fold import fold
from binschema.expr.kinds import COMPARISONS

UNKNOWN = e.Var("?")
"""A placeholder for a value that only the encoder can compute, such as a checksum."""

LONGEST = 1 << 20
"""The most bytes or characters in one drawn value."""

_CELLS_TRIED = 5


class Cell:
    """A variable of the solver. An integer stays within `range`, and `names` gives an enum's names for it."""

    def __init__(self, draw: Callable[[], Any], range_: Bounds, names: dict[int, str]) -> None:
        self.draw = draw
        self.value = draw()
        self.range = range_
        self.names = names
        self.goals: list[Goal] = []


class Goal(NamedTuple):
    """A condition that must hold, and the cells that it reads."""

    test: e.Expr
    cells: dict[str, Cell]


class Solver:
    """Holds the cells and goals of one attempt."""

    def __init__(self, random: Random) -> None:
        self.random = random
        self.cells: dict[str, Cell] = {}
        self.goals: list[Goal] = []
        self.evaluations = 0

    def cell(self, draw: Callable[[], Any], range_: Bounds = UNBOUNDED, names: dict[int, str] | None = None) -> e.Var:
        """Create a cell whose values come from `draw`, and return the expression that reads it."""
        name = str(len(self.cells))
        self.cells[name] = Cell(draw, range_, names or {})
        return e.Var(name)

    def evaluate(self, expr: e.Expr) -> Any:
        """The expression's present value, or None if that cannot be told."""
        if isinstance(expr, e.Var):
            return self.cells[expr.name].value if expr.name in self.cells else None
        self.evaluations += 1
        result = fold(rewrite(expr, self._substitute))
        return result.value if isinstance(result, e.Const) else None

    def _substitute(self, node: Node) -> Node | None:
        if isinstance(node, e.Var) and node.name in self.cells:
            return e.Const(self.cells[node.name].value)
        if isinstance(node, e.Items) and node.form != "dict":
            items: Any = [self.evaluate(item) for item in node.items]
            return UNKNOWN if None in items else e.Const(items)
        return node if isinstance(node, (e.Const, e.Function)) else None

    def forget(self, kept: int) -> None:
        """Drop all goals but the first `kept`."""
        while len(self.goals) > kept:
            for cell in self.goals.pop().cells.values():
                cell.goals.pop()

    def prefer(self, test: e.Expr, steps: int = 1) -> bool:
        """Try briefly to make `test` hold, without keeping it as a goal."""
        kept = len(self.goals)
        met = self.require(test, steps)
        self.forget(kept)
        return met

    def require(self, test: e.Expr, steps: int = 8) -> bool:
        """Add `test` as a goal, and try `steps` changes for each of its conjuncts. On failure, undo all and return
        False.
        """
        kept, saved = len(self.goals), dict[Cell, Any]()
        for part in _conjuncts(test):
            cells = {v.name: self.cells[v.name] for v in walk(part) if isinstance(v, e.Var) and v.name in self.cells}
            self.goals.append(goal := Goal(part, cells))
            for cell in cells.values():
                cell.goals.append(goal)
            unmet = [] if self._holds(goal) else [goal]
            for _ in range(steps if cells else 0):
                if unmet and (changed := self._step(self.random.choice(unmet), saved)):
                    touched = {id(other): other for other in (*unmet, *changed.goals)}
                    unmet = [other for other in touched.values() if not self._holds(other)]
            if unmet:
                self.forget(kept)
                for cell, value in saved.items():
                    cell.value = value
                return False
        return True

    def _holds(self, goal: Goal) -> bool:
        value = self.evaluate(goal.test)
        return value is None or bool(value)

    def _step(self, goal: Goal, saved: dict[Cell, Any]) -> Cell | None:
        """Change the one cell that best helps `goal`."""
        names = self.random.sample(list(goal.cells), min(len(goal.cells), _CELLS_TRIED))
        best: tuple[float, Cell, Any] | None = None
        for name in names:
            cell = goal.cells[name]
            old = cell.value
            for value in self._candidates(cell, name, goal.test):
                cell.value = value
                # A change that settles nothing may still be the first of two that do.
                cost = self.random.random() + (
                    sum(not self._holds(other) for other in cell.goals) if self._holds(goal) else 3
                )
                cell.value = old
                if best is None or cost < best[0]:
                    best = (cost, cell, value)
                if cost < 1:
                    break
            if best and best[0] < 1:
                break
        if best is None:
            return None
        saved.setdefault(best[1], best[1].value)
        best[1].value = best[2]
        return best[1]

    def _candidates(self, cell: Cell, name: str, test: e.Expr) -> list[Any]:
        old, random = cell.value, self.random
        mentioned = [node.value for node in walk(test) if isinstance(node, e.Const)]
        constants = random.sample(mentioned, min(len(mentioned), 6))
        found: list[Any] = []
        if isinstance(old, bool):
            return [not old]
        if isinstance(old, float):
            found = [float(c) for c in constants if isinstance(c, (int, float)) and abs(c) < 2048]
        elif isinstance(old, int):
            roots = self._roots(cell, name, test, old, int)
            found = [root + shift for root in roots for shift in (0, 1, -1, random.randint(-40, 40))]
            for c in constants:
                found += [c, old ^ c, old - old % c] if isinstance(c, int) and c else []
            found.append(random.randrange(9))
        elif isinstance(old, (bytes, str)):
            roots = self._roots(cell, name, test, len(old), lambda n: resized(old or cell.draw(), n))
            lengths = [root + shift for root in roots for shift in (0, 1, -1) if 0 <= root + shift <= LONGEST]
            found = [resized(old or cell.draw(), n) for n in lengths] + list(_spliced(old, test, mentioned, random))
        random.shuffle(found)
        found = [cell.draw(), *found, cell.draw()]
        low, high = cell.range
        return [v for v in dict.fromkeys(found) if v != old and (not isinstance(v, int) or low <= v <= high)]

    def _roots(self, cell: Cell, name: str, test: e.Expr, now: int, value_at: Callable[[int], Any]) -> list[int]:
        """Estimate the values (or lengths) of the cell at which each comparison in `test` flips, assuming it is
        linear.
        """
        roots, old = [], cell.value
        for node in walk(test):
            if isinstance(node, e.Binary) and node.op in COMPARISONS and e.Var(name) in walk(node):
                start = now if abs(now) < 4096 else 0
                gaps = []
                for number in (start, start + 4096):
                    cell.value = value_at(number)
                    gaps.append(self.evaluate(e.Binary("-", node.left, node.right)))
                if all(isinstance(gap, int) for gap in gaps) and gaps[0] != gaps[1]:
                    roots.append(start - gaps[0] * 4096 // (gaps[1] - gaps[0]))
        cell.value = old
        return roots


def resized(pattern: Any, length: int) -> Any:
    """Bytes or text, cut or repeated to `length`."""
    if not 0 <= length <= LONGEST:
        raise ValueError(length)
    return (pattern * (length // max(len(pattern), 1) + 1))[:length]


def _conjuncts(test: e.Expr) -> Iterator[e.Expr]:
    """Split a test into the parts that must all hold."""
    match test:
        case e.Binary("and" | "and?", left, right):
            yield from _conjuncts(left)
            yield from _conjuncts(right)
        case e.Unary("not", e.Binary("or" | "or?", left, right)):
            yield from _conjuncts(e.Binary("and", e.Unary("not", left), e.Unary("not", right)))
        case e.Binary("==", e.Binary("and" | "and?") as both, e.Const(True)):
            yield from _conjuncts(both)
        case e.Unary("not", e.Unary("not", inner)):
            yield from _conjuncts(inner)
        case _:
            yield test


def _spliced(old: bytes | str, test: e.Expr, constants: list[Any], random: Random) -> Iterator[Any]:
    """Yield variants of the string `old` that contain the constants of `test`: whole, at an index, or as an
    alphabet.
    """
    words = [word for text in constants if isinstance(text, (bytes, str)) and (word := _like(old, text))]
    for word in words:
        letters = [word[i : i + 1] for i in range(len(word)) if word[i : i + 1].isalnum()]
        yield from (word, word + old[len(word) :], word[:1] + old[1:])
        yield word[:0].join(random.choices(letters or [word], k=max(len(old), 1)))
    codes = [number for number in constants if isinstance(number, int) and 0 <= number < 256]
    codes += [random.randint(low, high) for low, high in pairwise(codes) if low < high]
    parts = [*words, *filter(None, (_like(old, bytes([code])) for code in codes))]
    yield from (resized(part, max(len(old), 1)) for part in parts)
    for node in walk(test):
        match node:
            case e.Index(_, e.Const(int(at))) | e.Slice(_, e.Const(int(at))) if 0 <= at < LONGEST:
                yield from (resized(old, at) + part + old[at + len(part) :] for part in parts)


def _like(old: bytes | str, text: bytes | str) -> Any:
    """Convert `text` to bytes or `str`, to match `old`. A `str` is cut at the first NUL, as stored text would be."""
    if isinstance(old, bytes):
        return text.encode("utf-8", "ignore") if isinstance(text, str) else text
    return (text.decode("utf-8", "ignore") if isinstance(text, bytes) else text).partition("\0")[0]
