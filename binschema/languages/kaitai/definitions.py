"""From the types of a schema to definitions. Each gets only the hidden parameters that it, or a type inside it, uses:
its stream, a calculated byte order that it inherits, and a parent that its user names.
"""

from __future__ import annotations

from binschema.base.node import Node, children, map_children
from binschema.expr import nodes as e
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.expressions import Expressions
from binschema.languages.kaitai.fields import IN_BITS, NESTED, Surroundings
from binschema.languages.kaitai.records import RecordLowering
from binschema.languages.kaitai.symbols import Symbols
from binschema.languages.kaitai.values import IS_BIG, PARENT, ROOT, STREAM
from binschema.model import types as t
from binschema.model.members import Assert, Let, Member
from binschema.model.module import Definition, Parameter, Semantics

SEMANTICS = Semantics(prechecked=True, static_checks=False, looks_ahead=False, coerces=False, data_driven=True)

_GIVEN_STREAM = "$given_io"


class _Draft:
    """A definition whose uses of user types still have their `Surroundings`. `needs` has the hidden names it reads."""

    def __init__(self, spec: s.TypeSpec, members: tuple[Member, ...], fetched: set[str]) -> None:
        self.spec = spec
        self.record = t.Record(members, span=spec.span)
        self.fetched = fetched
        self.needs: set[str] = set()
        self.uses: list[t.Named] = []
        self.note(self.record)

    def note(self, part: Node) -> None:
        pending = [part]
        while pending:
            node = pending.pop()
            if type(node) is e.Ref and node.name in (STREAM, PARENT, IS_BIG):
                self.needs.add(node.name)
            elif type(node) is t.Named:
                self.uses.append(node)
            if type(node) is not Surroundings:
                pending += children(node)


class Definitions:
    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols
        self.expressions = Expressions(symbols)
        self.members = self.expressions.members
        self.drafts: dict[str, _Draft] = {}

    def lower(self) -> dict[str, Definition]:
        specs = {spec.key: spec for spec in self.symbols.specs}
        keys = list(specs)
        for key in keys:
            if key not in self.drafts:
                spec = specs[key.removesuffix(IN_BITS).removesuffix(NESTED)]
                members = RecordLowering(self.expressions, spec, key.endswith(IN_BITS)).members()
                self.drafts[key] = _Draft(spec, members, self.members.fetched[spec])
                keys += [use.name for use in self.drafts[key].uses]
        self._spread_needs()
        return {key: self._definition(key, draft) for key, draft in self.drafts.items()}

    def _spread_needs(self) -> None:
        """What a type must be passed, its users need in turn."""
        users: dict[str, list[tuple[_Draft, t.Named]]] = {key: [] for key in self.drafts}
        for draft in self.drafts.values():
            draft.needs |= draft.fetched & {STREAM, PARENT}
            for use in draft.uses:
                users[use.name].append((draft, use))
        pending = list(self.drafts.items())
        for key, _ in pending:
            for user, use in users[key]:
                before = len(user.needs)
                for argument in self._hidden_arguments(user, use):
                    user.note(argument)
                if len(user.needs) > before:
                    pending += [(its, draft) for its, draft in self.drafts.items() if draft is user]

    def _hidden(self, draft: _Draft) -> list[str]:
        """The names that a definition has hidden parameters for."""
        is_passed = {
            STREAM: True,
            IS_BIG: not draft.spec.order_switch,
            PARENT: self.members.is_given_parent(draft.spec),
        }
        return [name for name in is_passed if is_passed[name] and name in draft.needs]

    def _hidden_arguments(self, user: _Draft, use: t.Named) -> list[e.Expr]:
        around = use.arguments[-1]
        assert isinstance(around, Surroundings)
        order = e.Ref(IS_BIG) if user.spec.meta.order == "calculated" else e.Const(None)
        values = {STREAM: around.stream, IS_BIG: order, PARENT: around.parent}
        return [values[name] for name in self._hidden(self.drafts[use.name])]

    def _definition(self, key: str, draft: _Draft) -> Definition:
        def with_arguments(node: Node) -> Node:
            if isinstance(node, t.Named):
                return node.replace(arguments=(*node.arguments[:-1], *self._hidden_arguments(draft, node)))
            return node if isinstance(node, e.Expr) else map_children(node, with_arguments)

        spec, hidden, parameters = draft.spec, self._hidden(draft), []
        for attribute in spec.with_role("parameter"):
            with self.symbols.request.diagnostics:
                kind = self.members.type_of(spec, attribute).kind
                parameters.append(Parameter(attribute.name, kind, span=attribute.span))
        parameters += [Parameter(_GIVEN_STREAM if it == STREAM else it, default=e.Const(None)) for it in hidden]
        record = map_children(draft.record, with_arguments) if draft.uses else draft.record
        record = record.replace(members=(*_preamble(draft, hidden), *record.members))
        is_root = spec.outer is None and NESTED not in key
        return Definition(
            key, record, tuple(parameters), doc=spec.doc, semantics=SEMANTICS, is_root=is_root,
            is_fetched=bool(draft.fetched), span=spec.span,
        )  # fmt: skip


def _preamble(draft: _Draft, hidden: list[str]) -> list[Member]:
    """The members that make up for what a definition's user did not pass, as another language's does not."""
    members: list[Member] = []
    if STREAM in hidden:
        given = e.Ref(_GIVEN_STREAM)
        members.append(Let(STREAM, e.Conditional(e.Present(given), given, e.Substream(is_whole=True)), hidden=True))
    if PARENT in draft.needs and PARENT not in hidden:
        members.append(Let(PARENT, e.Outer(), hidden=True))
    if ROOT in draft.fetched:
        members.append(Let(ROOT, e.Outer(True), hidden=True))
    if IS_BIG in hidden:
        message = e.Const(f"`{draft.spec.name}` inherits a calculated byte order, but its user has none")
        members.append(Assert(e.Present(e.Ref(IS_BIG)), message, fatal=True, span=draft.spec.span))
    return members
