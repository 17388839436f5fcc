"""Tracks what is known of the variables, labels and byte order at each point of a macro, or of the main text."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, Fault, suggestion
from binschema.expr import nodes as e
from binschema.languages.normand.parser import HERE
from binschema.languages.normand.syntax import Macro

# The state that the text has no names for. None of its own names can start with `$`.
ORIGIN = e.Var("$origin", e.INTEGER)
"""The difference between Normand's current offset and the position in the output."""
BIG = e.Var("$big")
"""The byte order: True, False or None."""
TRANSFORMED = e.Ref("$transformed")
"""Whether a macro was expanded inside a transform."""

OFFSET = e.Binary("+", e.Position(), ORIGIN)


class _Label(NamedTuple):
    transforms: int
    reached: bool


class Scope:
    """The state of the names in one macro while it is lowered.

    `known` maps each variable that is certainly set to its constant value, or else to a `Var`. An `optimistic` scope
    assumes that a loop's body keeps what was known at its start. If that fails, `assumed_wrongly` is set, and the
    macro must be lowered again with a scope that is not optimistic.
    """

    def __init__(self, macro: Macro, optimistic: bool) -> None:
        self.is_main = not macro.name
        self.optimistic = optimistic
        self.assumed_wrongly = False
        self.roles = {declaration.name: declaration.role for declaration in macro.declarations}
        self.known: ChainMap[str, e.Expr] = ChainMap({name: e.Var(name) for name in macro.parameters})
        self.labels: dict[str, _Label] = {}
        self.transforms = 0
        self.all_maybe_unset: dict[str, None] = {}
        """Every variable that is read where it may not be set."""

    def learn(self, name: str, read_as: e.Expr) -> None:
        """Record that a variable is set from here on, and can be read as `read_as`."""
        self.known[name] = read_as if self.optimistic else e.Var(name)

    def reach(self, label: str) -> None:
        self.labels[label] = _Label(self.transforms, reached=True)

    @contextmanager
    def group(self, labels: tuple[str, ...]) -> Iterator[None]:
        self.labels.update(dict.fromkeys(labels, _Label(self.transforms, reached=False)))
        yield
        for name in labels:
            del self.labels[name]

    @contextmanager
    def branch(self) -> Iterator[Mapping[str, e.Expr]]:
        """A context for items that may not run. What they set is collected in the yielded mapping, and then
        forgotten.
        """
        self.known = self.known.new_child()
        yield self.known.maps[0]
        self.known = self.known.parents

    def join(self, first: Mapping[str, e.Expr], second: Mapping[str, e.Expr]) -> None:
        """Merge two branches, keeping what holds after both."""
        for name in {**first, **second}:
            one, other = (each.get(name) or self.known.get(name) for each in (first, second))
            if one and other:
                if one != other:
                    one, other = _varying(name, one), _varying(name, other)
                self.known[name] = one if one == other else e.Var(name)

    def vary(self, names: Iterable[str]) -> None:
        """Forget the values of variables that a loop is about to assign, but keep their kinds."""
        for name in names:
            if name in self.known:
                self.known[name] = _varying(name, self.known[name])

    def repeat(self, body: Mapping[str, e.Expr]) -> None:
        """Set `assumed_wrongly` if a loop's body broke what was known at its start."""
        for name, read_as in body.items():
            self.assumed_wrongly |= self.known.get(name, read_as) not in (read_as, _varying(name, read_as), e.Var(name))


def _varying(name: str, read_as: e.Expr) -> e.Expr:
    return e.Var(name, e.INTEGER) if isinstance(read_as, e.Const) and name != BIG.name else read_as


class ExpressionNames:
    """Resolves the names in one expression. Only a `backfilled` one may use a later label.

    Afterwards, `maybe_unset` has the variables that need a run-time check, and `ahead` a later label that was used.
    """

    def __init__(self, scope: Scope, backfilled: bool) -> None:
        self.scope = scope
        self.backfilled = backfilled
        self.maybe_unset: dict[str, None] = {}
        self.ahead: str | None = None

    def declares(self, name: str) -> bool:
        return name in self.scope.roles or name in self.scope.known

    def value(self, name: str) -> e.Expr:
        scope = self.scope
        if known := scope.known.get(name):
            return known
        if name == HERE:
            return OFFSET
        if scope.roles.get(name) == "label":
            return self._label(name)
        if not scope.is_main and name not in scope.roles:
            hint = suggestion(name, [HERE, *scope.known, *scope.labels])
            message = f"`{name}` is unknown: a macro sees only its parameters, variables and labels{hint}"
            raise Fault(message, Code.VARIABLE)
        self.maybe_unset[name] = scope.all_maybe_unset[name] = None
        return e.Var(name)

    def between(self, first: str, last: str) -> e.Between:
        if not self.backfilled:
            message = "a checksum is known only at the end, so it must be in `[... : bits]` or `[... : bytes]`"
            raise Fault(message, Code.BAD_ARGUMENT)
        for name in (first, last):
            if self.scope.roles.get(name) != "label":
                message = f"a checksum reads between labels that stand in the text, and `{name}` is not one"
                raise Fault(message + suggestion(name, self.scope.labels), Code.BAD_ARGUMENT)
        between = e.Between(self._label(first), self._label(last))
        if any(self.scope.labels[name].transforms != self.scope.transforms for name in (first, last)):
            raise Fault("a checksum in a transform can read only between labels in it", Code.BAD_ARGUMENT)
        return between

    def _label(self, name: str) -> e.LabelValue:
        label = self.scope.labels.get(name)
        if label is None:
            raise Fault(f"the label `{name}` is inside a group or block that this is not in", Code.VARIABLE)
        if not label.reached:
            if not self.backfilled:
                message = f"the label `{name}` comes later: only a number of fixed length can look ahead"
                raise Fault(message, Code.VARIABLE)
            self.ahead = name
        return e.LabelValue(name, forward=not label.reached)
