"""From an attribute that is stored to the model's members and types."""

from __future__ import annotations

from binschema.base.node import walk
from binschema.errors import Code, SchemaError, counted
from binschema.expr import nodes as e
from binschema.expr.bounds import UNBOUNDED, bounds
from binschema.expr.fold import constant, fold
from binschema.expr.linear import as_sum
from binschema.languages.kaitai import bit_runs, functions
from binschema.languages.kaitai import datatypes as d
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.expressions import Expressions, binary
from binschema.languages.kaitai.values import (
    IS_BIG,
    STREAM,
    UNKNOWN_POSITION,
    Context,
    Value,
    cast,
    position_in,
    property_of,
)
from binschema.model import types as t
from binschema.model.members import Field, If, Let, Member, Notes, Placement

NESTED, IN_BITS = "#nested", "#bits"
"""The ends of the keys of a type's other definitions: inside its own file's root, and among bit fields."""

_NO_RESERVE = Placement(reserve=e.Const(0))
_NO_ELEMENTS = t.Array(t.Int(8), e.Const(0))
_LEFT = e.Binary("-", property_of(e.Ref(STREAM), "size"), position_in(e.Ref(STREAM), e.Position()))


class Surroundings(e.Expr):
    """The last argument of a user type, until it is known which of these the type has a hidden parameter for."""

    stream: e.Expr
    parent: e.Expr


class FieldLowering:
    """One attribute. It is `in_bits` if it is read from a `BitString`."""

    def __init__(self, expressions: Expressions, attribute: s.Attribute, at: Context, in_bits: bool = False) -> None:
        self.expressions = expressions
        self.symbols = expressions.symbols
        self.attribute = attribute
        self.in_bits = in_bits
        self.outside = at
        self.type = self.symbols.element_type(attribute, at.spec)
        ahead = at.ahead - {attribute.name}
        self.at = at._replace(has_index=True, ahead=ahead) if attribute.repeat else at
        this = cast(e.This(), self.type) if self.type.enum else e.This()
        self.after = self.at._replace(this=Value(this, self.type, False, True, not attribute.switch), ahead=ahead)
        self.placement = _NO_RESERVE
        self.stream: e.Expr = e.Ref(STREAM)

    def _lowered(self, node: e.Expr, wanted: d.DataType, role: str, at: Context | None = None) -> e.Expr:
        return self.expressions.folded(node, at or self.at, wanted, role)

    def condition(self) -> e.Expr | None:
        test = self.attribute.condition
        return test and self._lowered(test, d.BOOLEAN, "an `if`", self.outside)

    def place(self) -> None:
        """Give an instance its stream and its offset."""
        attribute, members = self.attribute, self.expressions.members
        if attribute.io:
            self.stream = self._lowered(attribute.io, d.STREAM, "an `io`", self.outside)
        offset: e.Expr = e.Const(0)
        if attribute.pos:
            offset = self._lowered(attribute.pos, d.INTEGER, "a `pos`", self.outside)
        elif members.is_read_in_turn(self.at.spec, attribute):
            offset = property_of(self.stream, "position")
        self.placement = self.placement.replace(at=offset, absolute=True, stream=self.stream)
        position: e.Expr = e.Position()
        if attribute.io:
            own = e.Ref(STREAM)
            elsewhere = e.Binary("+", property_of(own, "origin"), property_of(own, "position"))
            position = e.Conditional(e.Binary("==", self.stream, own), position, elsewhere)
        if self.in_bits:
            position = UNKNOWN_POSITION
        self.at, self.after = (
            it._replace(position=position, is_at_window=attribute.io is None) for it in (self.at, self.after)
        )

    def members(self) -> tuple[Member, ...]:
        """The attribute without its `if`. A switch is a chain of conditions, unless it repeats."""
        attribute = self.attribute
        if attribute.switch is None:
            return (self.field(self._stored(attribute.cases[0].type)),)
        on, ahead = self.expressions.value(attribute.switch, self.at, optional=True), list[Member]()
        if attribute.role == "seq" and not attribute.repeat and not isinstance(on.expr, (e.Ref, e.Const)):
            value = cast(on.expr, d.INTEGER) if on.type.enum else on.expr
            ahead = [Let(f"${attribute.name}:on", fold(value), hidden=True, span=attribute.switch.span)]
            on = on._replace(expr=e.Ref(f"${attribute.name}:on"))
        cases = [(case.key and self._equals(on, case.key), self._stored(case.type)) for case in attribute.cases]
        if bit_runs.is_chosen_once(attribute):
            cases += [(None, _NO_ELEMENTS)] if cases[-1][0] else []
        elif attribute.repeat:
            choice: t.Type = t.Computed(e.Const(None))
            for test, type_ in reversed(cases):
                choice = t.Select(test, type_, choice, span=test.span) if test else type_
            return (self.field(choice),)
        chain: tuple[Member, ...] = ()
        for test, type_ in reversed(cases):
            chain = (If(test, (self.field(type_),), chain, span=test.span) if test else self.field(type_),)
        return (*ahead, *chain)

    def _equals(self, on: Value, key: e.Expr) -> e.Expr:
        return fold(binary("==", on, self.expressions.value(key, self.at), key).expr)

    def field(self, element: t.Type) -> Field:
        attribute, span = self.attribute, self.attribute.span
        requires, type_ = self._requirement(), element
        if attribute.repeat and element is not _NO_ELEMENTS:
            requires, type_ = None, self._array(element, requires)
            if isinstance(element, t.BitString) and bit_runs.is_chosen_once(attribute):
                type_ = element.replace(inner=type_.replace(element=element.inner))
        if attribute.role == "instance" and self.in_bits:
            type_ = t.BitString(type_, bit_runs.order_of(self.symbols, [attribute], self.at.spec) == "big", span=span)
        field = Field(
            attribute.name, type_, None, None, requires, self.placement, notes=Notes(attribute.doc), span=span
        )
        match requires:
            case e.Binary("==", e.This() | e.Cast(e.This()), e.Const() as value) if _can_hold(type_, value.value):
                return field.replace(value=value, requires=None, fixed=True)
            case e.Binary("==", e.This(), e.Const(str()) as value):
                return field.replace(default=value)
        return field

    def _array(self, element: t.Type, requires: e.Expr | None) -> t.Array:
        attribute = self.attribute
        array = t.Array(element, requires=requires, is_visible=True, span=attribute.span)
        if attribute.repeat_test is None:
            return array
        if attribute.repeat == "until":
            return array.replace(until=self._lowered(attribute.repeat_test, d.BOOLEAN, "`repeat-until`", self.after))
        count = self._lowered(attribute.repeat_test, d.INTEGER, "`repeat-expr`", self.at._replace(has_index=False))
        own = self.at.spec.attributes.get(count.name) if isinstance(count, e.Ref) else None
        is_unsigned = own and own.cases and all(getattr(case.type, "form", "s") in "ub" for case in own.cases)
        if isinstance(count, e.Const) and bounds(count, lambda _: UNBOUNDED).low < 0:
            count = count.replace(value=0)
        return array.replace(count=count, clamps=not is_unsigned and bounds(count, lambda _: UNBOUNDED).low < 0)

    def _requirement(self) -> e.Expr | None:
        at, whole = self.after, None
        assert at.this
        for valid in self.attribute.valid:
            if valid.rule == "expr":
                test = self._lowered(valid.operands[0], d.BOOLEAN, "a `valid` expression", at)
            elif valid.rule == "in-enum":
                numbers = [number for _, number in self.symbols.enums[self.type.enum].values]
                test = e.Binary("in", at.this.expr, e.Items(tuple(map(e.Const, numbers)), "tuple"))
            else:
                op: e.BinaryOp = ">=" if valid.rule == "min" else "<=" if valid.rule == "max" else "=="
                tests = [binary(op, at.this, self.expressions.value(it, at), it) for it in valid.operands]
                options = tuple(fold(it.expr.right) for it in tests if isinstance(it.expr, e.Binary))
                is_one = len(options) == 1
                test = e.Binary(op if is_one else "in", at.this.expr, options[0] if is_one else e.Items(options))
            test = test.replace(span=valid.span)
            whole = e.Binary("and", whole, test, span=self.attribute.valid[0].span) if whole else test
        return whole

    # Types

    def _stored(self, written: s.Number | s.Raw | s.UserType) -> t.Type:
        attribute = self.attribute
        if isinstance(written, s.Number):
            return self._number(written)
        if isinstance(written, s.UserType) and not attribute.is_bounded:
            return self._user_type(written, self.stream, self.at)
        size = attribute.size and self._lowered(attribute.size, d.INTEGER, "a `size`")
        terminator = b"" if attribute.terminator is None else bytes([attribute.terminator])
        inner: t.Type = t.Bytes(span=attribute.span)
        if isinstance(written, s.UserType):
            inner = self._bounded_type(written, size)
            if terminator or attribute.process or attribute.pad_right is not None or size is None:
                inner = _to_the_end(inner)
        elif written.encoding:
            if not (encoding := functions.encoding_of(written.encoding)):
                return _refused(functions.unknown_encoding(written.encoding), attribute)
            nul = bytes(len("aa".encode(encoding)) - len("a".encode(encoding)))
            terminator = terminator or nul * written.terminated
            inner = t.Text(None, encoding, strict=True, span=attribute.span)
            if size and terminator == nul and not (attribute.include or attribute.pad_right):
                return inner.replace(size=size, padded=True)
        if attribute.process:
            inner = self._processed(attribute.process, inner, size)
        return self._bounded(inner, size, terminator)

    def _bounded(self, inner: t.Type, size: e.Expr | None, terminator: bytes) -> t.Type:
        attribute, span = self.attribute, self.attribute.span
        is_sized, step = bool(size or attribute.size_eos), len(terminator) or 1
        padding, reserve = attribute.pad_right if is_sized else None, size and _left_after(size)
        if terminator or padding is not None:
            stripped = None if terminator and terminator[-1] == padding else padding
            consumed, required = is_sized or attribute.consume, attribute.eos_error and not is_sized
            ending = t.Ending(attribute.include, consumed, required, stripped, fills=bool(size) and not reserve)
            inner = t.Delimited(inner, terminator, None, step, None if ending == t.Ending() else ending, span=span)
        if size is None:
            return _to_the_end(inner) if is_sized and isinstance(inner, (t.Delimited, t.Coded)) else inner
        if reserve:
            if isinstance(inner, (t.Bytes, t.Text)) and not (
                attribute.repeat or attribute.switch or attribute.role != "seq"
            ):
                self.placement = self.placement.replace(reserve=reserve)
                return inner
            size = e.Binary("-", e.BytesLeft(), reserve, span=size.span)
        if not isinstance(inner, (t.Bytes, t.Text)):
            return t.Window(size, inner, fill=padding or 0, span=span)
        return inner.replace(count=size) if isinstance(inner, t.Bytes) else inner.replace(size=size)

    def _number(self, number: s.Number) -> t.Type:
        span = self.attribute.span
        if number.form == "b":
            field = t.BitField(self.bit_field(number.bits), number.order == "big", span=span)
            return field if self.in_bits else t.BitString(field, field.msb_first, span=span)
        order = number.order or e.Ref(IS_BIG)
        if number.form == "f":
            return t.Float(number.bits, order, span=span)
        return t.Int(number.bits, number.form == "s", order, self.type.enum, span=span)

    def bit_field(self, width: int) -> t.Int | t.Flag:
        return t.Flag() if width == 1 and not self.type.enum else t.Int(width, enum=self.type.enum)

    def _after_its_bytes(self, size: e.Expr | None, is_in_place: bool) -> Context:
        """The context of arguments, which Kaitai Struct evaluates when the attribute's bytes have been taken.

        We evaluate them at the start of those bytes, and know where that is if no codec or terminator is
        in between: then the expression `is_in_place`.
        """
        position = UNKNOWN_POSITION
        if self.attribute.size_eos and self.attribute.io is None:
            position = e.Binary("+", property_of(self.stream, "origin"), property_of(self.stream, "size"))
        elif size and is_in_place and self.at.position == e.Position() and e.BytesLeft() not in walk(size):
            position = e.Binary("+", e.Position(), size)
        return self.at._replace(position=position, is_at_window=False)

    def _bounded_type(self, use: s.UserType, size: e.Expr | None) -> t.Type:
        is_plain = self.attribute.terminator is None and self.attribute.pad_right is None
        at = self._after_its_bytes(size, is_plain and not self.attribute.process)
        return self._user_type(use, self.expressions.members.caught_up(e.Substream(), at), at)

    def _user_type(self, use: s.UserType, stream: e.Expr, at: Context) -> t.Type:
        home, request = self.at.spec, self.symbols.request
        if not (spec := self.symbols.used_type(use, home)):
            if handler := request.externals.get(str(use.path)):
                return t.External(str(use.path), handler, span=use.span)
            return _refused(f"the type `{use.path}` is opaque; give it with load(..., externals=...)", self.attribute)
        parameters = spec.with_role("parameter")
        if len(parameters) != len(use.arguments):
            message = f"`{spec.name}` takes {counted(len(parameters), 'argument')}, not {len(use.arguments)}"
            raise SchemaError(message, Code.ARGUMENT, use.span)
        arguments = [
            self.expressions.folded(given, at, self.symbols.element_type(it, spec), f"`{it.name}`", optional=True)
            for it, given in zip(parameters, use.arguments, strict=True)
        ]
        parent: e.Expr = e.Own()
        if (written := self.attribute.parent) is not None:
            parent = e.Const(None) if written == e.Const(False) else self._lowered(written, d.STRUCT, "a `parent`", at)
        key = spec.key + NESTED * (spec is home.top) + IN_BITS * self.in_bits
        return t.Named(key, (*arguments, Surroundings(stream, parent)), span=use.span)

    def _processed(self, process: s.Process, inner: t.Type, size: e.Expr | None) -> t.Type:
        at = self._after_its_bytes(size, self.attribute.terminator is None and self.attribute.pad_right is None)
        values = [self.expressions.value(argument, at) for argument in process.arguments]
        options, name, span = tuple(fold(value.expr) for value in values), process.name, process.span
        if name == "zlib" and not values:
            return t.Coded("zlib", inner, span=span)
        if name in ("xor", "rol", "ror") and values:
            forms = ("integer", "bytes") if name == "xor" else ("integer",)
            if len(values) > 1 or values[0].type.form not in forms:
                raise SchemaError(f"`{name}` takes one argument: an {' or '.join(forms)}", Code.TYPE, span)
            if name == "xor":
                return t.Coded("xor", inner, False, ("key",), options, span=span)
            left = fold(e.Binary("%", e.Unary("-" if name == "ror" else "+", options[0]), e.Const(8)))
            return t.Coded("rotate", inner, False, ("left",), (left,), span=span)
        if (custom := self.symbols.request.codecs.get(name)) is None:
            return _refused(f"the process `{name}` is custom; give it with load(..., codecs=...)", self.attribute)
        names = tuple(f"arg{index}" for index in range(len(values)))
        return t.Coded(name, inner, False, names, options, custom, span=span)


def _to_the_end(inner: t.Type) -> t.Type:
    return t.Window(e.BytesLeft(), inner, span=inner.span)


def _left_after(size: e.Expr) -> e.Expr | None:
    """The `n` of a size that is `_io.size - _io.pos - n`. Such a field can be written without knowing the size."""
    rest = as_sum(e.Binary("-", _LEFT, size))
    if any(node in (e.Position(), e.Ref(STREAM)) for term in rest.terms for node in walk(term)):
        return None
    left: e.Expr = e.Const(rest.offset)
    for term, times in rest.terms.items():
        left = e.Binary("+", left, e.Binary("*", term, e.Const(times)))
    return left


def _refused(message: str, attribute: s.Attribute) -> t.Type:
    """A type that fails where it is read or written, so that the rest of the schema can be used."""
    return t.Select(e.Const(False), t.Bytes(), None, message, span=attribute.span)


def _can_hold(type_: t.Type, value: object) -> bool:
    if isinstance(type_, t.Int) and type(value) is int:
        return 0 <= value + (type_.signed << type_.bits - 1 if type_.signed else 0) < 1 << type_.bits
    return isinstance(type_, t.Bytes) and isinstance(value, bytes) and constant(type_.count) == len(value)
