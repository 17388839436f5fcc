"""The source of peeks and of the window's end, and the branches that depend on them.

A decoder just looks. A generator takes the branch that its values describe, writes the elements that it is given,
and assumes any other answer (see `runtime.encode.windows`). Its output is then decoded, to be sure of it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

from binschema.base.node import Node, walk
from binschema.codegen.record_state import ExtrasKey, certain_names
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookahead import Branch, branches_of, leading_field, reads_window, without_lets
from binschema.model.lookup import content, is_hidden, members_of, names_of

if TYPE_CHECKING:
    from binschema.codegen.writer import FunctionWriter
    from binschema.runtime import lookahead


def source(w: FunctionWriter, node: e.Lookahead) -> str:
    from binschema.runtime import lookahead

    if not isinstance(node, e.Peek):
        return w.call(lookahead.unknown) if w.predicts else w.look(node)
    type_ = cast(t.Type, node.type)
    data = w.call(lookahead.first_bytes, "ahead", peek_size(w, node)) if w.predicts else w.look(node)
    match type_:
        case t.Int(8, False, bcd=False):
            return f"{data}[0]"
        case t.Int(_, signed, endian, bcd=False):
            return f"int.from_bytes({data}, {w.order(endian)}{', signed=True' * signed})"
        case t.Float(_, endian):
            return f"{w.scalar_name(type_)}.value(int.from_bytes({data}, {w.order(endian)}))"
        case t.Bytes():
            return data
    return w.call(lookahead.peeked, "cx", w.decoder_of(type_), data)


def peek_size(w: FunctionWriter, peek: e.Peek) -> int:
    return w.layout.size(cast(t.Type, peek.type)) or 0


def anchor(w: FunctionWriter, member: m.Member) -> None:
    """Record the member's start for each `Lookahead` in its value and checks, which may be evaluated later."""
    parts = [getattr(member, role, None) for role in ("value", "requires", "message")]
    for part in (*parts, member.test if isinstance(member, m.Assert) else None):
        for node in walk(part) if part else ():
            if isinstance(node, e.Lookahead):
                w.anchors.pop(id(node), None)
                w.anchors[id(node)] = w.anchor(node)


def measures_window(w: FunctionWriter, node: Node) -> bool:
    """Whether a type, or a definition that it uses, may ask where the window ends."""
    return bool(w.reach.measuring) and any(
        isinstance(part, (e.BytesLeft, e.WindowEnd)) or (isinstance(part, t.Named) and part.name in w.reach.measuring)
        for part in walk(node)
    )


class ChoiceByValues:
    """Writes the tests of an `if` chain that peeks: the generator cannot peek, so it chooses by the given values.

    `tests` has the peeking tests by branch number. Where the values would lead the generator to another branch than
    the decoder took, the decoder keeps the number under a `$` key.
    """

    def __init__(self, w: FunctionWriter, choice: m.If) -> None:
        self.w = w
        self.branches = branches_of(choice)
        names = _names((choice,)) if w.usage.looks_ahead and w.scope.record and stored_fields([choice]) else []
        tests = {n: without_lets(w.scope, it.test) for n, it in enumerate(self.branches) if it.test and names}
        self.tests = {number: test for number, test in tests.items() if reads_window(test)}
        if not self.tests:
            return
        self.shapes = {number: self._shape(self.branches[number]) for number in (*self.tests, len(self.branches) - 1)}
        self.key = ExtrasKey(w.record.extras, f"${names[0]}")
        from binschema.runtime import lookahead

        self.chooser = w.constant(lookahead.Branches(self.shapes), "branches")
        if w.writes:
            values = self.key.extras.name
            self.taken = w.code.assign("branch", self._choice(values, f"{values}.get({self.key.source('branch')})"))

    def test(self, number: int, test: e.Expr) -> str:
        return f"{self.taken} == {number}" if self.w.writes and number in self.tests else self.w.number(test)

    def keep(self, number: int) -> None:
        """Write the decoder's code that keeps the branch's number under a `$` key, if its values do not show it."""
        w = self.w
        if not w.writes and self.tests and number in self.shapes and not self._is_evident(number):
            names = certain_names(self.branches[number].members)
            values = f"{{{', '.join(f'{name!a}: {w.record.locals[name]}' for name in names)}}}"
            is_flushed = w.record.order is None and w.record.builds
            choice = self._choice(w.record.tree if is_flushed else values, "None")
            w.code.when(f"{choice} != {number}", f"{self.key.extras.name}[{self.key.source('branch')}] = {number}")

    def _choice(self, values: str, kept: str) -> str:
        w, tests = self.w, ["None"] * len(self.branches)
        with w.setting(predicts=True):
            for number, test in self.tests.items():
                tests[number] = f"lambda ahead: {w.number(test)}"
        return f"{self.chooser}.choose({values}, ({', '.join(tests)}), {kept})"

    def _is_evident(self, number: int) -> bool:
        """Whether the branch's decoded values always show that it was taken."""
        own, certain = self.shapes[number], set(certain_names(self.branches[number].members))
        rivals = [it for it in self.shapes.values() if it is not own and certain <= it.names]
        if not (own.names and rivals):
            return True
        nodes = [node for test in self.tests.values() for node in walk(test) if isinstance(node, e.Lookahead)]
        size = own.lead.scalar.bits // 8 if own.lead and own.lead.scalar else 0
        is_covered = all(isinstance(node, e.Peek) and peek_size(self.w, node) <= size for node in nodes)
        return is_covered and all(it.lead and own.lead and it.lead[:3] == own.lead[:3] for it in rivals)

    def _shape(self, branch: Branch) -> lookahead.BranchKeys:
        scope, inside = self.w.scope, dict[str, frozenset[str]]()
        for member in members_of(branch.members):
            record = scope.resolve(member.type).type if isinstance(member, m.Field) else None
            if member.name and isinstance(record, t.Record):
                inside[member.name] = inside.get(member.name, frozenset()).union(_names(record.members))
        from binschema.runtime import lookahead

        return lookahead.BranchKeys(frozenset(_names(branch.members)), inside, self._lead(branch))

    def _lead(self, branch: Branch) -> lookahead.Lead | None:
        path, field = leading_field(self.w.scope, branch.members) or ((), None)
        if field is None or content(field.type) is not field.type or (field.value and not field.policy.fixed):
            return None
        known = field.value or field.default
        default = known.value if isinstance(known, e.Const) else None
        from binschema.runtime import lookahead

        if isinstance(field.type, t.Int) and isinstance(field.type.endian, str):
            return lookahead.Lead(path, self.w.integer(field.type), field.type.endian, default)
        return lookahead.Lead(path, None, None, default) if isinstance(field.type, t.Bytes) else None


def _names(members: tuple[m.Member, ...]) -> list[str]:
    return [name for member in members_of(members) if not is_hidden(member) for name in names_of(member)]
