"""The pass that checks attributes, and records what they say. Those of a back end are passed over."""

from __future__ import annotations

import re
from collections.abc import Mapping

from binschema.base.diagnostics import FollowOn
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr.fold import constant
from binschema.expr.kinds import describe
from binschema.expr.nodes import BOOLEAN, INTEGER, Const, Expr, Kind, Var
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.extents import describe_bits, fixed_bits
from binschema.languages.emboss.resolver import Resolver
from binschema.languages.emboss.symbols import Symbol, TypeSymbol, Unit

# The compiler's and the language reference's name for the same attribute of an `external`.
_REQUIREMENTS = ("static_requirements", "type_requires")
_STATIC = {"$is_statically_sized": Var("sized", BOOLEAN), "$static_size_in_bits": Var("bits", INTEGER)}
_ALLOWED = {
    "module": ("$default byte_order", "$default enum_case", "expected_back_ends"),
    "struct": ("$default byte_order", "$default enum_case", "fixed_size_in_bits", "requires"),
    "bits": ("$default enum_case", "fixed_size_in_bits", "requires"),
    "enum": ("$default enum_case", "maximum_bits", "is_signed"),
    "external": ("addressable_unit_size", "fixed_size_in_bits", "is_integer", *_REQUIREMENTS),
    "field": ("byte_order", "requires", "text_output"),
    "virtual field": ("requires", "text_output"),
    "enum value": ("enum_case",),
}
_CHOICES = {"byte_order": ("BigEndian", "LittleEndian", "Null"), "text_output": ("Emit", "Skip")}
_BACK_ENDS = r"\s*(?:[a-z][a-z0-9_]*\s*(?:,\s*[a-z][a-z0-9_]*\s*)*,?\s*)?"
_Given = Mapping[str, s.Attribute]


def check_attributes(unit: Unit) -> None:
    checker = _Attributes(unit)
    for scope in (unit.scope, *unit.types):
        try:
            if scope is unit.scope:
                checker.of_module()
            else:
                checker.of_type(scope)
        except SchemaError as error:
            unit.report(error, scope)
    for scope in unit.types:
        for member in scope.items:
            if (member.physical or member.syntax.attributes) and not member.faulty:
                try:
                    checker.of_member(member)
                except SchemaError as error:
                    unit.report(error, member)


def _refusal(message: str, place: s.Attribute | s.Item | s.TypeDefinition | Expr) -> SchemaError:
    return SchemaError(message, Code.ATTRIBUTE, place.span)


def _advice(attribute: s.Attribute, allowed: tuple[str, ...]) -> str:
    for name in allowed:
        if name.removeprefix("$default ") == attribute.name:
            return f"; did you mean `{name}`?"
    return suggestion(attribute.name, allowed)


def _text(attribute: s.Attribute) -> str:
    value = attribute.value
    text = value.value if isinstance(value, Const) else None
    choices = _CHOICES.get(attribute.name)
    if choices and text not in choices:
        listed = " or ".join(f'"{choice}"' for choice in choices)
        raise _refusal(f"`{attribute.name}` must be {listed}", value)
    if not isinstance(text, str):
        raise _refusal(f"`{attribute.name}` must be a string", value)
    return text


class _Attributes:
    def __init__(self, unit: Unit) -> None:
        self.unit = unit
        self.back_ends: list[str] | None = None
        self.excuses_byte_order = any(map(unit.is_doubtful, ("byte_order", "default", "LittleEndian", "BigEndian")))
        """A default that is missing or has a mistake gets one message, and not one for each field that needs it."""

    def of_module(self) -> None:
        unit = self.unit
        for attribute in unit.file.attributes:
            if attribute.name == "expected_back_ends" and not attribute.back_end:
                with unit.request.diagnostics:
                    if not re.fullmatch(_BACK_ENDS, _text(attribute)):
                        raise _refusal('`expected_back_ends` must list names, as in "cpp, proto"', attribute.value)
                    self.back_ends = _text(attribute).replace(",", " ").split()
        unit.scope.byte_order = self._given(unit.file.attributes, "module").get("$default byte_order")

    def _given(self, attributes: tuple[s.Attribute, ...], place: str) -> _Given:
        given: dict[str, s.Attribute] = {}
        diagnostics = self.unit.request.diagnostics
        failures = diagnostics.failures
        for attribute in attributes:
            with diagnostics:
                self._add(attribute, given, place)
        if diagnostics.failures > failures:
            self.excuses_byte_order |= place in ("module", "struct", "bits")
            raise FollowOn
        return given

    def _add(self, attribute: s.Attribute, given: dict[str, s.Attribute], place: str) -> None:
        if attribute.back_end:
            if self.back_ends is not None and attribute.back_end not in self.back_ends:
                raise _refusal(f"`{attribute.back_end}` is not among `expected_back_ends`", attribute)
            return
        name = "$default " * attribute.default + attribute.name
        if name in given:
            raise _refusal(f"`{name}` is given twice", attribute)
        if name not in _ALLOWED[place]:
            message = f"this {place} takes no attribute `{name}`{_advice(attribute, _ALLOWED[place])}"
            raise _refusal(message, attribute)
        if attribute.name in (*_CHOICES, "enum_case"):
            _text(attribute)
        given[name] = attribute

    def _constant(self, scope: TypeSymbol, given: _Given, name: str, kind: Kind) -> int | None:
        if name not in given:
            return None
        written = given[name].value
        value = constant(Resolver(self.unit, scope).resolve(written, kind, f"`{name}`"))
        if value is None:
            raise _refusal(f"`{name}` must be a constant", written)
        return value

    def of_type(self, scope: TypeSymbol) -> None:
        given = self._given(scope.syntax.attributes, scope.form)
        assert scope.parent
        scope.byte_order = given.get("$default byte_order", scope.parent.byte_order)
        stated = self._constant(scope, given, "fixed_size_in_bits", INTEGER)
        if scope.form == "enum":
            self._of_enum(scope, given)
        elif scope.form == "external":
            if scope.faulty:
                return
            scope.fixed_bits = stated
            self._of_external(scope, given)
        else:
            scope.fixed_bits = None if scope.faulty else fixed_bits(scope)
            if stated not in (None, scope.fixed_bits) and not scope.faulty:
                actual = "no fixed size" if scope.fixed_bits is None else describe_bits(scope.fixed_bits)
                raise _refusal(f"`{scope.name}` has {actual}", given["fixed_size_in_bits"].value)
            if "requires" in given:
                scope.requires = Resolver(self.unit, scope).resolve(given["requires"].value, BOOLEAN, "`requires`")

    def _of_enum(self, scope: TypeSymbol, given: _Given) -> None:
        signed = self._constant(scope, given, "is_signed", BOOLEAN)
        if signed is None:
            signed = any((constant(each.value) or 0) < 0 for each in scope.items)
        scope.signed = bool(signed)
        bits = self._constant(scope, given, "maximum_bits", INTEGER)
        if bits is not None:
            if not 1 <= bits <= 64:
                raise _refusal("`maximum_bits` must be from 1 to 64", given["maximum_bits"].value)
            scope.maximum_bits = bits

    def _of_external(self, scope: TypeSymbol, given: _Given) -> None:
        if self._constant(scope, given, "is_integer", BOOLEAN):
            scope.kind = INTEGER
        unit = self._constant(scope, given, "addressable_unit_size", INTEGER)
        if unit not in (1, 8):
            place = given.get("addressable_unit_size", scope.syntax)
            raise _refusal("an `external` needs an `addressable_unit_size` of 1 or 8", place)
        scope.unit = unit
        for name in _REQUIREMENTS:
            if name in given:
                scope.requires = Resolver(self.unit, scope).resolve(given[name].value, BOOLEAN, f"`{name}`", _STATIC)

    def of_member(self, member: Symbol) -> None:
        given: _Given = {}
        if attributes := member.syntax.attributes:
            virtual = "enum value" if member.owner.form == "enum" else "virtual field"
            given = self._given(attributes, "field" if member.physical else virtual)
        if member.physical and not (member.type.faulty and member.type.form == "external"):
            self._set_byte_order(member, given.get("byte_order"))
        if "text_output" in given:
            member.brief = _text(given["text_output"]) == "Emit"
        if "requires" in given:
            written = given["requires"].value
            if member.kind.name not in ("integer", "boolean", "enum"):
                message = f"`requires` suits an integer, boolean or enum field, not {describe(member.kind)}"
                raise _refusal(message, written)
            member.requires = Resolver(self.unit, member.owner, member).resolve(written, BOOLEAN, "`requires`")

    def _set_byte_order(self, field: Symbol, attribute: s.Attribute | None) -> None:
        """Give a field its byte order. It needs one where a `struct` holds a type that is measured in bits."""
        if field.type.unit == field.owner.unit:
            if attribute:
                raise _refusal("`byte_order` has no effect on this field", attribute.value)
            return
        attribute = attribute or field.owner.byte_order
        order = _text(attribute) if attribute else "Null"
        if order == "BigEndian":
            field.endian = "big"
        elif order == "Null" and field.owner.form == "struct":
            if constant(field.size) == 1 or (field.use.bits or field.type.fixed_bits) == 8:
                return
            name = f"`{field.name}`" if field.name else "this `bits`"
            if attribute:
                raise _refusal(f'the byte order "Null" suits single bytes, and {name} is not one', attribute.value)
            message = f'{name} needs a byte order: add [$default byte_order: "LittleEndian"], or "BigEndian"'
            is_excused, self.excuses_byte_order = self.excuses_byte_order, True
            raise FollowOn(_refusal(message, field.syntax)) if is_excused else _refusal(message, field.syntax)
