"""Facts about a schema that the sampler needs. They are computed once for all samples."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable

from binschema.base.node import Node, walk
from binschema.export.listing import rows_of
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.lookup import content, members_of, names_of
from binschema.model.members import Assert, If, Member
from binschema.model.module import Module


class SchemaFacts:
    """Computes and caches facts about a module's records and choices."""

    def __init__(self, module: Module) -> None:
        self.module = module
        self.layout = Layout(module)
        self._names: dict[int, frozenset[str]] = {}
        self._fixed: dict[int, int] = {}
        self._later_cases: dict[int, int] = {}

    def names(self, record: t.Record) -> frozenset[str]:
        if id(record) not in self._names:
            self._names[id(record)] = frozenset(n for m in members_of(record.members) for n in names_of(m))
            self._count_later_cases(walk(record))
        return self._names[id(record)]

    def fixed_end(self, record: t.Record) -> int:
        """The offset at which the record's fields of constant position end."""
        if id(record) not in self._fixed:
            rows = [row for row in rows_of(self.layout, record) if not row.word]
            self._fixed[id(record)] = max(
                (r.offset + r.size for r in rows if r.offset is not None and r.size), default=0
            )
        return self._fixed[id(record)]

    def is_record(self, type_: t.Type) -> bool:
        type_ = content(type_)
        return isinstance(self.module.definitions[type_.name].type if isinstance(type_, t.Named) else type_, t.Record)

    def chance(self, choice: If | t.Select, *, keep_small: bool) -> float:
        """The probability of taking the first branch, chosen so that all the cases of a switch are equally likely.

        With `keep_small`, a branch that nests no other definition is preferred.
        """
        then, otherwise = (b if isinstance(b, tuple) else (b,) if b else () for b in (choice.then, choice.otherwise))
        if _refuses(then):
            return 0
        if _refuses(otherwise) or choice.otherwise is None:
            return 1
        if keep_small and _nests(then) != _nests(otherwise):
            return float(_nests(otherwise))
        if id(choice) not in self._later_cases:
            self._count_later_cases(walk(choice))
        return 1 / (2 + self._later_cases[id(choice)])

    def _count_later_cases(self, nodes: Iterable[Node]) -> None:
        """For each choice, count the later ones that compare the same expression with a constant."""
        later: Counter[e.Expr | None] = Counter()
        for choice in reversed([node for node in nodes if isinstance(node, (If, t.Select))]):
            test = choice.test
            while isinstance(test, e.Binary) and test.op.startswith("or"):
                test = test.left
            subject = test.left if isinstance(test, e.Binary) and test.op == "==" else None
            self._later_cases.setdefault(id(choice), later[subject] if subject else 0)
            later[subject] += 1


def _refuses(branch: tuple[Member | t.Type, ...]) -> bool:
    """Whether the branch always fails."""
    return any(
        node.test == e.Const(False)
        for node in branch
        if isinstance(node, Assert) or (isinstance(node, t.Select) and node.otherwise is None)
    )


def _nests(branch: tuple[Member | t.Type, ...]) -> bool:
    """Whether the branch uses another definition."""
    return any(isinstance(node, t.Named) for part in branch for node in walk(part))
