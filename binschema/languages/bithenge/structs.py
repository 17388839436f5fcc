"""Lowers a struct to a record.

An unnamed field merges its members into the struct. Where those come from structs, they are spliced into the same
record, so that they can size later members and be inferred from them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from binschema.base.source import Span
from binschema.errors import Code
from binschema.expr import nodes as e
from binschema.languages.bithenge import combinators, primitives
from binschema.languages.bithenge import syntax as s
from binschema.languages.bithenge.bitfields import ZERO_BIT
from binschema.languages.bithenge.ordering import evaluation_order
from binschema.languages.bithenge.scope import MemberCandidate, ReadContext, Scope, ScopedTransform, steps_of
from binschema.languages.bithenge.shapes import (
    NEVER,
    NODE,
    MemberShape,
    Shape,
    ShapedExpr,
    ShapedType,
    TypeMismatch,
    join,
    mismatch,
)
from binschema.model import types as t
from binschema.model.members import Assert, Field, If, Let, Member, Notes, Placement

if TYPE_CHECKING:
    from binschema.languages.bithenge.transforms import TransformLowering


class _StructMembers:
    """The members that one `struct`, or one block of it, has declared so far. `keys` maps names to keys in the tree."""

    def __init__(self, owner: StructLowering) -> None:
        self.owner = owner
        self.keys: dict[str, str] = {}

    def find(self, name: str, depth: int, span: Span | None) -> MemberCandidate | None:
        if name not in self.keys:
            return None
        entry = self.owner.entries[self.keys[name]]
        member = e.Ref(self.keys[name], depth - self.owner.place.depth, span=span)
        return MemberCandidate(
            ShapedExpr(member, entry.shape), None if entry.always_present else e.Present(member, span=span)
        )

    def names(self) -> Iterator[str]:
        return iter(self.keys)


class StructLowering:
    """Builds one record. `continued` is one of its fields, and extra stages to apply to that field."""

    def __init__(
        self,
        transforms: TransformLowering,
        place: ReadContext,
        continued: tuple[s.StructField, Sequence[ScopedTransform]] | None = None,
    ) -> None:
        self.transforms = transforms
        self.place = place._replace(depth=place.depth + 1)
        self.continued = continued
        # The keys on the way to the field at hand: each branch of a choice starts from the same ones.
        self.entries: dict[str, MemberShape] = {}
        self.element: Shape | None = None
        self.reordered = False

    def record(self, struct: s.Struct, scope: Scope) -> ShapedType:
        members = self._struct(struct, scope, self.place, {})
        record = t.Record(members, tuple(self.entries) if self.reordered else None, span=struct.span)
        return ShapedType(record, Shape("node", self.entries, self.element))

    def _struct(self, struct: s.Struct, scope: Scope, place: ReadContext, keys: dict[str, str]) -> tuple[Member, ...]:
        """The members for `struct`. This and the methods below add the names that they declare to `keys`."""
        frame = _StructMembers(self)
        scope = scope.inside(frame)
        members: list[Member] = []
        order = evaluation_order(struct)
        added: dict[int, list[str]] = {}
        endless: Member | None = None
        for index in order:
            field, known = struct.fields[index], len(self.entries)
            steps = steps_of(field.transform, scope)
            if self.continued and self.continued[0] is field:
                steps += self.continued[1]
            here = place._replace(whole=place.whole and index == len(order) - 1)
            if field.name:
                new = self._named(field, field.name, self.transforms.read(steps, here, field.span), here, frame.keys)
            else:
                new = self._merged(steps, here, frame.keys, field.span)
            added[index] = list(self.entries)[known:]
            for member in new:
                if isinstance(member, Field) and not combinators.takes_nothing(member.type):
                    if endless:
                        message = "this has no length of its own, so nothing can follow it"
                        raise TypeMismatch(f"{message}: put `<- known_length(n)` after it", Code.SIZE, endless.span)
                    endless = member if combinators.takes_everything(member.type) else None
            members += new
        if order != sorted(order):
            self.reordered = True
            for index in sorted(order):
                self.entries |= {key: self.entries.pop(key) for key in added[index]}
        _adopt(keys, frame.keys)
        return tuple(members)

    def _named(
        self, field: s.StructField, name: str, value: ShapedType, place: ReadContext, keys: dict[str, str]
    ) -> list[Member]:
        key, occurrence = name, 1
        while key in self.entries and self.entries[key].always_present:
            occurrence += 1
            key = f"{name}#{occurrence}"
        members = self._declare(key, MemberShape(value.shape), field.span)
        keys.setdefault(name, key)
        if expr := combinators.as_expression(value.type):
            return [*members, Let(key, expr, notes=Notes(field.doc), span=field.span)]
        return [*members, _field(key, value.type, place, field.span).replace(doc=field.doc)]

    def _declare(self, key: str, entry: MemberShape, span: Span | None) -> list[Member]:
        """Declare a key. If another branch declared it too, return a run-time check that only one is present."""
        earlier = self.entries.get(key)
        self.entries[key] = entry._replace(shape=join(earlier.shape, entry.shape)) if earlier else entry
        if not earlier:
            return []
        absent = e.Unary("not", e.Present(e.Ref(key, span=span), span=span), span=span)
        return [Assert(absent, e.Const(f"this struct already has a member `{key}`", span=span), True, span=span)]

    def _merged(
        self, steps: list[ScopedTransform], place: ReadContext, keys: dict[str, str], span: Span | None
    ) -> list[Member]:
        steps = self.transforms.expanded(steps, inline=True)
        match steps:
            case [ScopedTransform(s.Struct() as struct, scope)]:
                return list(self._struct(struct, scope, place, keys))
            case [ScopedTransform(s.Choice() as choice, scope)]:
                return self._choice(choice, scope, place, keys)
            case [ScopedTransform(s.Builtin(name) as builtin, scope), _, *_] if name in (
                "known_length",
                *primitives.BIT_ORDERS,
            ):
                content, wrap = self.transforms.container(builtin, scope, place)
                inner = t.Inline(tuple(self._merged(steps[1:], content, keys, span)), span=span)
                return [_field(None, wrap(inner), place, span)]
        return self._merged_value(self.transforms.read(steps, place, span), place, keys, span)

    def _merged_value(
        self, value: ShapedType, place: ReadContext, keys: dict[str, str], span: Span | None
    ) -> list[Member]:
        shape = value.shape
        if shape.name not in ("node", "never"):
            raise mismatch("what a field without a name merges", NODE, shape, span)
        members: list[Member] = []
        for key, entry in shape.members.items():
            if key in self.entries and self.entries[key].always_present:
                raise TypeMismatch(f"this merges a second member `{key}`: give it a name", Code.REPEATED_NAME, span)
            members += self._declare(key, entry, span)
            keys.setdefault(key, key)
        if shape.element and self.element:
            raise TypeMismatch("a struct can merge only one repetition: give this one a name", Code.REPEATED_NAME, span)
        self.element = self.element or shape.element
        return [*members, _field(None, value.type, place, span).replace(merges=tuple(shape.members))]

    def _choice(self, choice: s.Choice, scope: Scope, place: ReadContext, keys: dict[str, str]) -> list[Member]:
        span, entries, element = choice.span, self.entries, self.element
        outcome, declared = NEVER, dict(keys)

        def branch(steps: list[ScopedTransform]) -> tuple[Member, ...]:
            nonlocal outcome
            self.entries, own = dict(entries), dict(keys)
            try:
                members = self._merged(steps, place, own, span)
                outcome = join(outcome, Shape("node", self.entries, self.element))
            finally:
                self.entries, self.element = entries, element
            _adopt(declared, own)
            return tuple(members)

        chosen = _refusal(s.no_case(choice), span)
        for test, result in reversed(self.transforms.cases(choice, scope, place.depth, branch)):
            members = _refusal(result.message, result.span) if isinstance(result, TypeMismatch) else result
            chosen = (If(test, members, chosen, span=span),) if test else members
        self.entries, self.element = {**entries, **outcome.members}, outcome.element or element
        _adopt(keys, declared)
        return list(chosen)


def _adopt(keys: dict[str, str], more: dict[str, str]) -> None:
    """Add `more` to `keys`. A repeated name keeps referring to its first member."""
    for name, key in more.items():
        keys.setdefault(name, key)


def _refusal(message: str, span: Span | None) -> tuple[Member, ...]:
    return (Assert(e.Const(False, span=span), e.Const(message, span=span), fatal=True, span=span),)


def _field(key: str | None, type_: t.Type, place: ReadContext, span: Span | None) -> Field:
    # A repetition goes on for as long as it can, and leaves nothing for the fields after it.
    reserve = None if isinstance(type_, (t.Int, t.Window, t.Bits)) else e.Const(0, span=span)
    return Field(key, type_, placement=Placement(fill=ZERO_BIT if place.bits else None, reserve=reserve), span=span)
