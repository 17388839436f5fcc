"""Lowers checked symbols to the model. It raises no errors."""

from __future__ import annotations

from itertools import groupby

from binschema.expr.bounds import Bounds
from binschema.expr.fold import constant
from binschema.expr.nodes import Const, Expr
from binschema.languages.emboss.ordering import in_dependency_order
from binschema.languages.emboss.symbols import PRELUDE, Symbol, TypeSymbol, Unit
from binschema.model import types as t
from binschema.model.members import Assert, Field, If, Let, Member, Notes, Placement
from binschema.model.module import PRECHECKED, Definition, Enum, Module, Parameter


def lower_unit(unit: Unit) -> Module:
    definitions: dict[str, Definition] = {}
    enums: dict[str, Enum] = {}
    for imported in unit.imports.values():
        definitions |= imported.module.definitions
        enums |= imported.module.enums
    lowering = _Lowering(unit)
    for scope in unit.types:
        if scope.form == "enum":
            values = tuple([(each.name, constant(each.value) or 0) for each in scope.items])
            notes = tuple([each.syntax.doc for each in scope.items])
            enums[scope.key] = Enum(scope.key, values, scope.syntax.doc, notes, span=scope.syntax.span)
        elif scope.is_record and scope.name:
            definitions[scope.key] = lowering.definition(scope)
    imports = tuple((alias, imported.prefix) for alias, imported in unit.imports.items())
    return Module(definitions, enums, imports, semantics=PRECHECKED, doc=unit.file.doc)


def _parameter(symbol: Symbol) -> Parameter:
    enum = symbol.type
    low, high = Bounds.of_bits(enum.maximum_bits, enum.signed) if enum.form == "enum" else symbol.bounds
    if isinstance(low, int) and isinstance(high, int):
        return Parameter(symbol.name, symbol.kind, low, high, span=symbol.syntax.span)
    return Parameter(symbol.name, symbol.kind, span=symbol.syntax.span)


def _must_fill(field: Symbol) -> bool:
    """Whether the type must use all of its field. A record or an unsized `external` may leave the end unused."""
    return not field.type.is_record and (field.use.bits or field.type.fixed_bits) is not None


class _Lowering:
    def __init__(self, unit: Unit) -> None:
        self.externals = unit.request.externals

    def definition(self, scope: TypeSymbol) -> Definition:
        span = scope.syntax.span
        members = self._members(scope)
        if scope.requires:
            members += (Assert(scope.requires, span=scope.requires.span),)
        keys = tuple([name for name, each in scope.members.items() if not each.parameter])
        parameters = tuple([_parameter(each) for each in scope.parameters])
        record = t.Record(members, keys, span=span)
        return Definition(scope.key, record, parameters, scope.form == "bits", scope.syntax.doc, span=span)

    def _members(self, scope: TypeSymbol) -> tuple[Member, ...]:
        members: list[Member] = []
        for _, group in groupby(in_dependency_order(scope), lambda each: id(each.condition)):
            symbols = list(group)
            run, test = tuple([self._member(each) for each in symbols]), symbols[0].condition
            members += run if test is None else [If(test, run, span=test.span)]
        return tuple(members)

    def _member(self, symbol: Symbol) -> Member:
        item = symbol.syntax
        if symbol.value:
            hidden = item.name is None
            return Let(
                symbol.name, symbol.value, symbol.requires, hidden, not hidden, Notes(item.doc, symbol.brief),
                span=item.span,
            )  # fmt: skip
        return Field(
            symbol.name or None,
            self._array(symbol) if symbol.dimensions else self._single(symbol),
            requires=symbol.requires,
            placement=Placement(symbol.start),
            notes=Notes(item.doc, symbol.brief and (symbol.holder is None or symbol.holder.brief)),
            span=item.span,
        )

    def _single(self, field: Symbol) -> t.Type:
        size = constant(field.size)
        if size is not None and size >= 0:
            return self._in_room(field, size)
        symbol, span = field.type, field.use.span
        if symbol.unit == field.owner.unit or field.bits is None:
            return t.Window(field.size, self._bare(field, None), exact=_must_fill(field), span=span)
        inner = self._in_room(field, -(-field.bits // 8))
        return t.Window(field.size, inner, exact=bool(symbol.name), span=span)

    def _in_room(self, field: Symbol, size: int) -> t.Type:
        """Lower the field's type, or its element type, to take exactly `size` bytes (bits, inside `bits`)."""
        symbol, span = field.type, field.use.span
        bare = self._bare(field, size * field.owner.unit)
        if symbol.form == "bits" and field.owner.form == "struct":
            return t.Bits(size, bare, field.endian, span=span)
        if isinstance(bare, t.External) or (symbol.is_record and constant(symbol.size) != size):
            return t.Window(Const(size, span=span), bare, exact=_must_fill(field), span=span)
        return bare

    def _bare(self, field: Symbol, bits: int | None) -> t.Type:
        """Lower the field's type alone, with no window or array. `bits` is None only for a record or `external`."""
        symbol, span = field.type, field.use.span
        if symbol.is_record:
            if not symbol.name:
                return t.Inline(self._members(symbol), span=span)
            return t.Named(symbol.key, field.arguments, span=span)
        if symbol.form == "external" and not symbol.is_builtin:
            return t.External(symbol.name, self.externals.get(symbol.name), span=span)
        assert bits
        if symbol is PRELUDE["Flag"]:
            return t.Flag(span=span)
        if symbol is PRELUDE["Float"]:
            return t.Float(bits, field.endian, span=span)
        return t.Int(bits, symbol.signed, field.endian, symbol.key, symbol is PRELUDE["Bcd"], span=span)

    def _array(self, field: Symbol) -> t.Type:
        """Lower an array field. The field's size decides the outermost length, as it does in Emboss's views."""
        assert field.bits is not None
        span, stride = field.use.span, field.bits // field.owner.unit
        # None stands for an unsigned byte, of which an array is a byte string.
        element = None if field.type is PRELUDE["UInt"] and field.bits == 8 else self._in_room(field, stride)

        def array(count: Expr | None) -> t.Type:
            return t.Array(element, count, span=span) if element else t.Bytes(count, span=span)

        for dimension in field.dimensions[:-1]:
            element, stride = array(dimension), stride * (constant(dimension) or 0)
        size = constant(field.size)
        if stride == 0:
            return t.Window(field.size, array(field.dimensions[-1] or Const(0, span=span)), span=span)
        if size is None or size < 0:
            return t.Window(field.size, array(None), exact=True, span=span) if element else array(field.size)
        whole = array(Const(size // stride, span=span))
        return t.Window(field.size, whole, exact=True, span=span) if size % stride else whole
