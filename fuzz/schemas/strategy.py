"""The strategy: it draws a small recipe, from which a schema and its values follow."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from hypothesis import strategies as st

from fuzz.schemas import endings, known, numbers, signatures, tables, waiting  # noqa: F401 - they add their pieces
from fuzz.schemas.layout import Members, Record
from fuzz.schemas.pieces import PIECES, open_array, slack
from fuzz.schemas.values import Source, Value
from fuzz.schemas.writer import Module, Writer

BUDGETS = (1, 2, 4, 12, 70, 300)


class Part(NamedTuple):
    """A piece by its name, the seed of its choices, and the parts that are nested in it."""

    piece: str
    seed: int
    inner: tuple[Part, ...] = ()


class Recipe(NamedTuple):
    """The root's parts, the seed of the values, and about how many elements an array may have."""

    parts: tuple[Part, ...]
    seed: int = 0
    budget: int = 4
    is_big_endian: bool = False
    #: Whether the root ends with an array that takes the rest of the data. One with placed members cannot.
    is_open: bool = False


class Case(NamedTuple):
    """A schema's text, and the means to draw its values."""

    text: str
    recipe: Recipe
    root: Members
    is_open: bool
    has_placed_members: bool

    def sample(self, dirty: bool = False) -> Value:
        """Valid values and their bytes. If `dirty`, the bytes that no field owns hold junk, as in a foreign file."""
        record = Record(Source(self.recipe.seed, self.recipe.budget, dirty))
        self.root.fill(record)
        return record.finish()


def _members(module: Module, parts: tuple[Part, ...]) -> Members:
    writers = [Writer(module, p.seed, partial(_members, module, p.inner) if p.inner else None) for p in parts]
    return _joined([PIECES[part.piece](writer) for part, writer in zip(parts, writers, strict=True)])


def _joined(members: list[Members]) -> Members:
    return Members(" ".join(member.text for member in members), lambda r: [member.fill(r) for member in members])


def build(recipe: Recipe) -> Case:
    module = Module("big" if recipe.is_big_endian else "little")
    root = _members(module, recipe.parts)
    is_open = recipe.is_open and not module.has_placed_members
    if is_open:
        seed = recipe.parts[0].seed
        root = _joined([root, (slack if seed % 3 == 1 else open_array)(Writer(module, seed))])
    text = "\n".join([f"@endian = {module.order};", *module.declarations, f"struct main {{ {root.text} }}"])
    return Case(text, recipe, root, is_open, module.has_placed_members)


def _parts(names: list[str], depth: int) -> st.SearchStrategy[tuple[Part, ...]]:
    inner = st.just(()) | _parts(names, depth - 1) if depth else st.just(())
    part = st.builds(Part, st.sampled_from(names), st.integers(0, 0xFFFF), inner)
    return st.lists(part, min_size=1, max_size=depth + 2).map(tuple)


def recipes(pieces: list[str] | None = None) -> st.SearchStrategy[Recipe]:
    """Recipes of those pieces, or of all."""
    parts, is_open = _parts(pieces or list(PIECES), 2), st.sampled_from([False, False, False, True])
    # Hypothesis favours the first choice, and arrays of one element show little.
    budgets = st.sampled_from([12, *BUDGETS])
    return st.builds(Recipe, parts, st.integers(0, 0xFFFF), budgets, st.booleans(), is_open)


def _smaller(parts: tuple[Part, ...]) -> Iterator[tuple[Part, ...]]:
    for index, part in enumerate(parts):
        before, after = parts[:index], parts[index + 1 :]
        yield before + after
        if part.inner:
            yield before + part.inner + after
            yield from ((*before, part._replace(inner=inner), *after) for inner in ((), *_smaller(part.inner)))


def shrink(recipe: Recipe, fails: Callable[[Recipe], bool]) -> Recipe:
    """A recipe that still fails, and from which no part can be taken.

    Hypothesis would spend minutes on the seeds, of which none is simpler than another. This leaves them, save that
    it tries a few others for the values, since those change with the schema.
    """
    while True:
        smaller = [recipe._replace(budget=budget) for budget in BUDGETS if budget < recipe.budget]
        smaller += [recipe._replace(is_open=False)] * recipe.is_open
        smaller += [recipe._replace(parts=parts) for parts in _smaller(recipe.parts) if parts]
        tries = (other._replace(seed=other.seed + step) for step in range(4) for other in smaller)
        if (found := next(filter(fails, tries), None)) is None:
            return recipe
        recipe = found
