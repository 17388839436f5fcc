"""From a user type to the members of its record: its `seq`, then its instances."""

from __future__ import annotations

from binschema.base.node import walk
from binschema.expr import nodes as e
from binschema.expr.fold import fold
from binschema.languages.kaitai import bit_runs
from binschema.languages.kaitai import datatypes as d
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.expressions import Expressions, binary
from binschema.languages.kaitai.fields import FieldLowering
from binschema.languages.kaitai.values import IS_BIG, UNKNOWN_POSITION, Context, failure
from binschema.model import types as t
from binschema.model.members import Field, If, Let, Member, Notes, Placement


class RecordLowering:
    """One type. It is `in_bits` if it starts or ends among the bit fields of the type that uses it."""

    def __init__(self, expressions: Expressions, spec: s.TypeSpec, in_bits: bool) -> None:
        self.expressions = expressions
        self.symbols = expressions.symbols
        self.diagnostics = self.symbols.request.diagnostics
        self.spec = spec
        self.in_bits = in_bits
        names = frozenset(attribute.name for attribute in spec.with_role("seq"))
        self.at = Context.of(spec)._replace(ahead=names, position=e.Position())
        if in_bits:
            self.at = self.at._replace(position=UNKNOWN_POSITION)

    def members(self) -> tuple[Member, ...]:
        members: list[Member] = []
        if self.spec.order_switch:
            with self.diagnostics:
                members.append(self._byte_order(self.spec.order_switch))
        for part in self.spec.with_role("seq") if self.in_bits else bit_runs.runs(self.symbols, self.spec):
            with self.diagnostics:
                members += self._run(part) if isinstance(part, bit_runs.Run) else self._stored(part, self.in_bits)
        if (moved := self.expressions.members.caught_up(_NOTHING, self.at)) is not _NOTHING:
            members.append(Let("$end", moved, hidden=True))
        for attribute in self.spec.with_role("instance"):
            with self.diagnostics:
                members.append(self._computed(attribute) if attribute.value else self._placed(attribute))
        return tuple(members)

    def _byte_order(self, switch: s.OrderSwitch) -> Let:
        on = self.expressions.value(switch.on, self.at)
        is_big = failure("no case of the `endian` switch matches", switch.on.span)
        for key, order in reversed(switch.cases):
            choice = e.Const(order == "big")
            test = key and binary("==", on, self.expressions.value(key, self.at), key).expr
            is_big = e.Conditional(test, choice, is_big) if test else choice
        return Let(IS_BIG, e.Cast(fold(is_big), e.BOOLEAN), hidden=True, span=switch.on.span)

    def _next(self, attribute: s.Attribute, in_bits: bool) -> FieldLowering:
        at, self.at = self.at, self.at._replace(ahead=self.at.ahead - {attribute.name})
        return FieldLowering(self.expressions, attribute, at, in_bits)

    def _stored(self, attribute: s.Attribute, in_bits: bool) -> tuple[Member, ...]:
        lowering = self._next(attribute, in_bits)
        return _conditional(lowering.condition(), lowering.members())

    def _run(self, run: bit_runs.Run) -> tuple[Member, ...]:
        order, first = bit_runs.order_of(self.symbols, run.attributes, self.spec), run.attributes[0]
        if run.is_plain:
            return self._word(run.attributes, order)
        start, outer = Let(f"${first.name}:start", e.Position(), hidden=True), self.at.position
        used = e.Binary("//", e.Binary("+", e.Position(), e.Const(7)), e.Const(8))
        self.at = self.at._replace(position=e.Binary("+", e.Ref(start.name), used))
        inline = t.Inline(tuple(member for it in run.attributes for member in self._stored(it, True)), span=first.span)
        self.at = self.at._replace(position=outer)
        field = Field(
            None,
            t.BitString(inline, order == "big", span=first.span),
            placement=Placement(reserve=e.Const(0)),
            span=first.span,
        )
        return (start, field) if e.Ref(start.name) in walk(inline) else (field,)

    def _word(self, attributes: list[s.Attribute], order: s.Order) -> tuple[Member, ...]:
        widths = [case.type.bits for it in attributes for case in it.cases if isinstance(case.type, s.Number)]
        size, used, fields, span = (sum(widths) + 7) // 8, 0, [], attributes[0].span
        for attribute, width in zip(attributes, widths, strict=True):
            lowering = self._next(attribute, False)
            field = lowering.field(lowering.bit_field(width))
            shift = used if order == "little" else 8 * size - used - width
            fields.append(field.replace(placement=Placement(at=e.Const(shift))))
            used += width
        word = Field(None, t.Bits(size, t.Inline(tuple(fields), span=span), order, span=span), span=span)
        return _conditional(lowering.condition(), (word,))

    def _computed(self, attribute: s.Attribute) -> Member:
        members, limits = self.expressions.members, self.symbols.request.limits
        is_eager = members.timing(self.spec, attribute) == "eager"
        test, value = members.definition(attribute, Context.of(self.spec))
        is_hidden = value.type == d.STREAM or value.type.element == d.STREAM
        expr, notes = fold(value.expr, limits), Notes(attribute.doc)
        let = Let(attribute.name, expr, hidden=is_hidden, notes=notes, span=attribute.span)
        condition = fold(test.expr, limits) if test else None
        if is_eager:
            return _conditional(condition, (let,))[0]
        return If(condition or e.Const(True), (let,), is_lazy=True, span=attribute.span)

    def _placed(self, attribute: s.Attribute) -> Member:
        is_bits = bit_runs.is_all_bits(self.symbols, attribute, self.spec)
        in_bits = bool(attribute.repeat) and is_bits and not bit_runs.has_own_bytes(self.symbols, attribute, self.spec)
        lowering = FieldLowering(self.expressions, attribute, Context.of(self.spec), in_bits)
        lowering.place()
        return If(lowering.condition() or e.Const(True), lowering.members(), is_lazy=True, span=attribute.span)


_NOTHING = e.Const(False)


def _conditional(test: e.Expr | None, members: tuple[Member, ...]) -> tuple[Member, ...]:
    return members if test is None else (If(test, members, span=test.span),)
