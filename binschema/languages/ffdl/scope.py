"""The state of lowering at one point of a description: the record being built, and the known values of variables.

The encoder can infer a count only from an expression over stored fields. So while a variable is known to hold such a
*formula*, a use of it is replaced by the formula. Otherwise it becomes a `Var`.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import count, islice

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, rewrite, walk
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.nodes import Expr
from binschema.languages.ffdl.syntax import BYTE_ORDER
from binschema.model.members import Assign, Member
from binschema.model.types import Endian

_ARITHMETIC = frozenset({"+", "-", "*", "/", "//", "%", "<<", ">>", "&", "|", "^"})
_LARGEST_FORMULA = 32

KnownValues = dict[str, Expr | None]
"""Each variable that may be set, and its formula if it has one. A `Ref`'s `skip` is its record's depth."""


class StorageStyle(NamedTuple):
    """The settings that blocks inherit from the directives and labels around them."""

    plaintext: bool = False
    encoding: str = "utf-8"
    big_endian: bool | None = None
    in_bits: bool = False
    in_line: bool = False
    between_words: bytes = b" "
    split_on_separator: bool = False


class KeyAllocator:
    """Hands out the unique keys of one record: `size`, `size_2`, or `_3` for an unnamed block."""

    def __init__(self) -> None:
        self.taken: set[str] = set()
        self._positions = count()
        self._repeats: dict[str, int] = {}

    def new(self, wanted: str | None) -> str:
        position = next(self._positions)
        key = base = f"_{position}" if wanted is None else f"_{wanted}" if wanted[0] == "$" else wanted
        number = self._repeats.get(base, 1) if f"{base}_{self._repeats.get(base)}" in self.taken else 1
        while key in self.taken:
            self._repeats[base] = number = number + 1
            key = f"{base}_{number}"
        self.taken.add(key)
        return key


class Scope:
    """Collects the members that lowering emits, and tracks what is known of variables.

    `bit_offset` is set inside a run of bits with constant positions, and `journal` where changes must be undoable.
    """

    def __init__(self, prefix: str, style: StorageStyle) -> None:
        self.prefix = prefix
        self.members: list[Member] = []
        self.known: KnownValues = {}
        self.keys = KeyAllocator()
        self.depth = 0
        self.style = style
        self.bit_offset: int | None = None
        self.journal: e.Var | None = None
        self._serial = count()

    def emit(self, *members: Member) -> None:
        self.members += members

    @contextmanager
    def collecting(self) -> Iterator[list[Member]]:
        """A context that collects emitted members in the list that it yields, instead of in the current one."""
        outer, self.members = self.members, []
        yield self.members
        self.members = outer

    @contextmanager
    def record(self) -> Iterator[list[Member]]:
        """Like `collecting`, for the members of a nested record, which has keys of its own."""
        outer, self.keys = self.keys, KeyAllocator()
        self.depth += 1
        with self.collecting() as members:
            yield members
        self.depth -= 1
        self.keys = outer

    @contextmanager
    def styled(self, style: StorageStyle) -> Iterator[None]:
        outer, self.style = self.style, style
        yield
        self.style = outer

    def endian(self) -> Endian:
        big = self.read(BYTE_ORDER) if self.style.big_endian is None else e.Const(self.style.big_endian)
        return big if constant(big) is None else "big" if constant(big) else "little"

    def fresh_name(self, role: str) -> str:
        """A new variable name that cannot clash with any in a description."""
        return f"{self.prefix}${role}{next(self._serial)}"

    def temporary(self, value: Expr, role: str = "value") -> e.Var:
        """Emit an assignment of `value` to a new variable, and return that variable."""
        name = self.fresh_name(role)
        self.emit(Assign(name, value, span=value.span))
        return e.Var(name, span=value.span)

    def assign(self, name: str, value: Expr, *, opaque: bool = False) -> None:
        self.emit(Assign(self.prefix + name, value, span=value.span))
        self.known[name] = self._rebased(value) if not opaque and is_formula(value) else None

    def read(self, name: str) -> Expr:
        formula = self.known.get(name)
        return e.Var(self.prefix + name) if formula is None else self._rebased(formula)

    def forget(self, names: Iterable[str]) -> None:
        self.known.update(dict.fromkeys(names))

    def leave_record(self, key: str) -> None:
        """Update the formulas after a single nested record has ended: its fields are now reached through `key`."""

        def outward(node: Node) -> Node | None:
            if isinstance(node, e.Ref) and node.skip > self.depth:
                return e.Attr(e.Ref(key, self.depth, span=node.span), node.name, span=node.span)
            return None

        self.known = {name: formula and rewrite(formula, outward) for name, formula in self.known.items()}

    def join(self, before: KnownValues, outcomes: list[KnownValues]) -> None:
        """Merge the states after the branches of an `if`, keeping the formulas on which they agree."""
        self.known = dict(before)
        for name in {name for known in outcomes for name in known if known[name] is not before.get(name, self)}:
            formulas = [known[name] for known in outcomes if name in known]
            first = formulas[0]
            # Reading a field of a branch that was not taken fails, as reading an unset variable would.
            certain = len(formulas) == len(outcomes) or (
                isinstance(first, (e.Ref, e.Attr)) and first not in before.values()
            )
            self.known[name] = first if certain and all(formula == first for formula in formulas) else None

    def _rebased(self, expr: Expr) -> Expr:
        """Convert each `Ref.skip` between a distance from here and an absolute depth. It is its own inverse."""
        return rewrite(expr, lambda n: n.replace(skip=self.depth - n.skip) if isinstance(n, e.Ref) else None)


def is_formula(value: Expr) -> bool:
    """Whether `value` is a short arithmetic expression on integer fields, which can replace a variable anywhere."""
    nodes = list(islice(walk(value), _LARGEST_FORMULA))
    return len(nodes) < _LARGEST_FORMULA and all(
        isinstance(node, (e.Ref, e.Attr))
        or (isinstance(node, e.Const) and isinstance(node.value, int))
        or (isinstance(node, e.Binary) and node.op in _ARITHMETIC)
        for node in nodes
    )
