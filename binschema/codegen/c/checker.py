"""Writes the functions that verify a struct which has been read: computed fields, constraints and assertions."""

from __future__ import annotations

from collections.abc import Callable

from binschema.codegen.c import checks, computed, expressions, members
from binschema.codegen.c.function import Function, Signature
from binschema.codegen.c.shapes import Place, Struct, Value, innermost, value_of
from binschema.codegen.c.unit import Unit
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Assert, Field, If, Let, Member

_LONGEST_QUOTE = 104


def checker_of(unit: Unit, struct: Struct) -> Signature | None:
    """The function that checks a struct, or None if the reader has left nothing to check."""
    if "check" not in struct.functions:
        f = _Checker(unit, struct)
        f.members(struct.record.members)
        struct.functions["check"] = f.finish_if_any("check", {"c": "const @reader *c", **f.context()})
    return struct.functions["check"]


class TreeWalker(Function):
    """The writer of a function that goes through a struct which has been read, and through those inside it."""

    def members(self, listed: tuple[Member, ...]) -> None:
        for member in listed:
            with self.about(member):
                if isinstance(member, If):
                    self._branches(member)
                elif isinstance(member, Field) and isinstance(inner := content(member.type), t.Inline):
                    self.members(inner.members)
                else:
                    slot = self.frame.struct.slot_of.get(id(member))
                    if slot and isinstance(member, Field):
                        self.frame.bound[member.name or ""] = slot
                    self.member(member)

    def _branches(self, choice: If) -> None:
        arms = []
        for arm in (choice.then, choice.otherwise):
            assumed = self.assumed
            if arm is choice.then:
                self.assumed = assumed | computed.tested_macros(self, choice.test)
            with self.branch() as lines:
                self.members(arm)
            self.assumed = assumed
            arms.append(lines)
        if any(arms):
            self.offset = members.record_start(self, self.frame)
            span = self.mark(choice)
            with self.ahead_of(arms):
                self.choose(f"({span}.end != 0)" if span else expressions.test(self, choice.test).code, *arms)

    def mark(self, member: Member) -> str | None:
        label = checks.mark_of(self, member)
        return label and self.frame[members.span_name(self, self.frame.struct, label)]

    def member(self, member: Member) -> None:
        raise NotImplementedError

    def descend(self, value: Value, visit: Callable[[Struct], Signature | None]) -> None:
        """Call a function for each struct that the value is or holds."""
        if not isinstance(value, Place):
            return
        if isinstance(value.shape, Struct):
            if function := visit(value.shape):
                self.line(f"@TRY({function.call(self.arguments(members.frame_of(value)))});")
            return
        if isinstance(inner := innermost(value.shape), Struct) and visit(inner):
            with members.each_element(self, value, with_terminator=True) as (_, element):
                self.descend(element, visit)

    def finish_if_any(self, verb: str, parameters: dict[str, str]) -> Signature | None:
        if not self.lines:
            return None
        self.line("return @OK;")
        return self.finish(self.unit.claim(verb, self.frame.struct.name), parameters)


class _Checker(TreeWalker):
    def member(self, member: Member) -> None:
        if isinstance(member, Assert) and member.fatal:
            return
        for expr in filter(None, (getattr(member, role, None) for role in ("test", "value", "requires"))):
            if checks.rereads(self, member, expr) and not (isinstance(member, Let) and expr is member.value):
                raise self.refusal("a check on a name that is declared both before it and after it", expr)
        if span := self.mark(member):
            self.position = f"{span}.start"
        if isinstance(member, Assert):
            self.offset = members.record_start(self, self.frame)
            self.comment(
                f"assert {' '.join(member.test.span.text.split())}"[:_LONGEST_QUOTE] if member.test.span else ""
            )
            checks.require(self, member.test)
        elif isinstance(member, Let) and member.requires:
            self.offset = members.record_start(self, self.frame)
            with checks.if_supplied(self, member.value):
                checks.require(self, member.requires, expressions.value(self, e.Ref(member.name)))
        elif isinstance(member, Field) and member.name:
            self._field(member, member.name)

    def _field(self, field: Field, name: str) -> None:
        slot = self.frame.bound[name]
        value = value_of(self.frame[slot.name], slot.shape, self.frame)
        late = [expr for expr in (field.value, field.requires) if expr and not checks.is_early(self, field, expr)]
        self.offset = "0"
        self.descend(value, lambda struct: checker_of(self.unit, struct))
        if late:
            self.offset, end = members.field_span(self, self.frame, name)
            self.position = self.offset
            checks.field_checks(self, field, value, early=False, end=end)
