"""Lowers a field's type, with the attributes that shape it.

The byte order of a number is the first of: its suffix or the field's `@endian`; the struct's; that of the
file which declares its enum or `bits`; this file's. A struct that some field gives an `@endian` takes its
order as a last, hidden parameter.
"""

from __future__ import annotations

import codecs
from collections.abc import Mapping

from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.delbin import endings, tree
from binschema.languages.delbin.attributes import misuse
from binschema.languages.delbin.bit_layout import is_bit_string, word_of
from binschema.languages.delbin.declarations import FLOATS, INTEGERS, OTHER_TYPES, RADIXES, Symbol, Word, split_order
from binschema.languages.delbin.expressions import Scope
from binschema.languages.delbin.lookups import arguments_of, find_type
from binschema.languages.delbin.scales import with_scale
from binschema.model import types as t

ORDER_PARAMETER = "$big_endian"
_MOST_DIGITS = 100


def byte_order(expr: e.Expr, scope: Scope) -> t.Endian:
    """Lower the argument of `@endian`."""
    match expr:
        case e.Ref("big"):
            return "big"
        case e.Ref("little"):
            return "little"
        case e.Conditional(test, then, otherwise):
            first, second = _is_big(byte_order(then, scope)), _is_big(byte_order(otherwise, scope))
            return e.Conditional(scope.value(test), first, second, span=expr.span)
    raise misuse("`@endian` takes `big`, `little`, or `condition ? big : little`", expr)


def _is_big(order: t.Endian) -> e.Expr:
    return e.Const(order == "big") if isinstance(order, str) else order


def fill_byte(expr: e.Expr, scope: Scope) -> int:
    """Evaluate the argument of `@fill`."""
    byte = scope.integer(expr, "`@fill`")
    if not 0 <= byte <= 0xFF:
        raise misuse(f"`@fill` takes a byte, from 0 to 255, not {byte}", expr)
    return byte


class FieldType:
    """The lowering of one field's type. `inherited` is the struct's byte order, if it has one."""

    def __init__(self, scope: Scope, attributes: Mapping[str, e.Expr], inherited: t.Endian | None) -> None:
        self.scope = scope
        self.attributes = attributes
        self.inherited = inherited
        self.order = byte_order(attributes["endian"], scope) if "endian" in attributes else None

    def lower(self, written: tree.TypeName | tree.ArrayOf) -> t.Type:
        scope, attributes = self.scope, self.attributes
        plain = self._type(written)
        type_ = endings.trimmed(endings.ended_array(plain, written, attributes, scope), attributes, scope)
        if isinstance(codec := attributes.get("codec"), tree.Builtin):
            type_ = self._coded(type_, codec)
        type_ = endings.delimited(type_, plain, attributes, scope)
        if size := attributes.get("size"):
            fill = fill_byte(attributes["fill"], scope) if "fill" in attributes else None
            fill = 0 if isinstance(type_, t.Trimmed) else fill  # it is read as more of the content
            type_ = t.Window(scope.value(size), type_, fill=fill, span=size.span)
        return type_

    def _coded(self, inner: t.Type, codec: tree.Builtin) -> t.Coded:
        name = self.scope.text(codec.arguments[0], "a codec's name", Code.ATTRIBUTE)
        given = {each.name: self.scope.value(each.value) for each in codec.arguments if isinstance(each, tree.Option)}
        custom = self.scope.declared.request.codecs.get(name)
        if name.startswith("aes-") and not custom:
            match given.get("key"):
                case e.Const(str(key)) as written:
                    given["key"] = e.Key(key, span=written.span)
        return t.Coded(name, inner, names=tuple(given), options=tuple(given.values()), custom=custom, span=codec.span)

    def _type(self, written: tree.TypeName | tree.ArrayOf) -> t.Type:
        span = written.span
        if isinstance(written, tree.ArrayOf):
            element, count = self._type(written.element), self.scope.optional(written.count)
            return t.Bytes(count, span=span) if _is_octet(element) else t.Array(element, count, span=span)
        return with_scale(self._named(written), self.attributes, self.scope)

    def _named(self, written: tree.TypeName) -> t.Type:
        name, declared, span = written.name, self.scope.declared, written.span
        symbol = declared.type(name)
        if name in ("str", "cstr") and not symbol:
            return self._text(written)
        if "encoding" in self.attributes:
            raise misuse("`@encoding` applies to `str` and `cstr`", self.attributes["encoding"])
        if symbol is None and name in RADIXES and name not in declared.request.externals:
            return self._digits(written)
        if symbol is None and (simple := self._simple(written)):
            arguments_of(written, 0)
            return simple
        symbol = symbol or find_type(written, self.scope, [*INTEGERS, *FLOATS, *OTHER_TYPES])
        if symbol.kind == "enum":
            return self._enum(written, symbol)
        arguments = tuple(map(self.scope.value, arguments_of(written, symbol.parameters)))
        if symbol.kind == "struct":
            return t.Named(symbol.key, arguments + self._order_argument(written, symbol), span=span)
        return self._bits(t.Named(symbol.key, arguments, span=span), symbol)

    def _simple(self, written: tree.TypeName) -> t.Type | None:
        name, span = written.name, written.span
        stem, suffix = split_order(name)
        externals = self.scope.declared.request.externals
        if stem in INTEGERS and not (INTEGERS[stem][0] == 128 and name in externals):
            bits, signed = INTEGERS[stem]
            return t.Int(bits, signed, self._order(Word(bits, signed, suffix)), span=span)
        if stem in FLOATS:
            return t.Float(FLOATS[stem], self._order(Word(FLOATS[stem], order=suffix)), span=span)
        if name in ("uleb128", "sleb128", "uuid", "guid") or name in externals:
            self._refuse_order(f"`{name}` has no byte order to choose")
            if name in externals:
                return t.External(name, externals[name], span=span)
            if name in ("uuid", "guid"):
                return t.Uuid(name == "guid", span=span)
            return t.VarInt(name[0] == "s", span=span)
        return None

    def _digits(self, written: tree.TypeName) -> t.Type:
        self._refuse_order("digits have no byte order to choose")
        count = self.scope.integer(arguments_of(written, 1)[0], "the number of digits")
        if not 1 <= count <= _MOST_DIGITS:
            raise SchemaError(
                f"`{written.name}` takes 1 to {_MOST_DIGITS} digits, not {count}", Code.SIZE, written.span
            )
        return t.Digits(count, RADIXES[written.name], span=written.span)

    def _text(self, written: tree.TypeName) -> t.Type:
        self._refuse_order('text has no byte order to choose; name one in `@encoding("utf-16be")`')
        encoding, span = self._encoding(), written.span
        if written.name == "cstr":
            arguments_of(written, 0)
            nul = "\0".encode(encoding)
            return t.Delimited(t.Text(None, encoding, span=span), nul, step=len(nul), span=span)
        if not written.arguments:
            fills_a_window = "size" in self.attributes and not {"codec", "terminator"} & self.attributes.keys()
            return t.Text(None, encoding, padded=fills_a_window, span=span)
        return t.Text(self.scope.value(arguments_of(written, 1)[0]), encoding, padded=True, span=span)

    def _encoding(self) -> str:
        written = self.attributes.get("encoding")
        if written is None:
            return "utf-8"
        name = self.scope.text(written, "an encoding's name", Code.ATTRIBUTE)
        try:
            nul = "\0".encode(name)
        except LookupError, ValueError:
            raise misuse(f"there is no text encoding called `{name}`", written) from None
        if any(nul):
            message = f"`{name}` adds a mark or escapes to the text; name a plain encoding, such as `utf-16le`"
            raise misuse(message, written)
        return codecs.lookup(name).name

    def _enum(self, written: tree.TypeName, symbol: Symbol) -> t.Type:
        bits = symbol.word.bits
        if written.arguments:
            bits = self.scope.integer(arguments_of(written, 1)[0], "an enum's width")
        if bits is None or f"u{bits}" not in INTEGERS:
            message = f"`{written.name}` needs a width in bits that is whole bytes, as in `{written.name}(16)`"
            raise SchemaError(message, Code.SIZE, written.span)
        order = self._order(symbol.word._replace(bits=bits), symbol)
        return t.Int(bits, symbol.word.signed, order, symbol.key, span=written.span)

    def _bits(self, inner: t.Named, symbol: Symbol) -> t.Type:
        declaration = symbol.declaration
        if isinstance(declaration, tree.Bits):
            if declaration.base is None:
                self._refuse_order("`bits` without an integer type have no byte order")
            if is_bit_string(declaration):
                order = (_is_big(self._order(symbol.word, symbol)),) if declaration.base else ()
                return inner.replace(arguments=order)
        word = word_of(symbol)
        if word.bits is None:
            raise SchemaError("these `bits` have no fixed size", Code.SIZE, inner.span)
        return t.Bits((word.bits + 7) // 8, inner, self._order(word, symbol), span=inner.span)

    def _order(self, word: Word, symbol: Symbol | None = None) -> t.Endian:
        if word.order and self.order not in (None, word.order):
            self._refuse_order(f"this type is always {word.order}-endian")
        home = symbol.home.endian if symbol and symbol.home else None
        order = word.order or self.order or self.inherited or home or self.scope.declared.endian or "little"
        # One byte has no order, so the mark that chooses a struct's order can itself be a field of it.
        return "little" if word.bits == 8 and not isinstance(order, str) else order

    def _order_argument(self, written: tree.TypeName, symbol: Symbol) -> tuple[e.Expr, ...]:
        home = symbol.home
        if not (home and symbol.declaration and symbol.declaration.name in home.reordered):
            self._refuse_order(f"`{written.name}` sets its own byte order")
            return ()
        if home is not self.scope.declared:
            self._refuse_order(f"`{written.name}` sets its own byte order")
        elif self.order or self.inherited == e.Ref(ORDER_PARAMETER):
            return (_is_big(self.order or e.Ref(ORDER_PARAMETER, span=written.span)),)
        return (e.Const(home.endian == "big"),)

    def _refuse_order(self, why: str) -> None:
        if self.order:
            raise misuse(f"`@endian` does not apply: {why}", self.attributes["endian"])


def _is_octet(type_: t.Type) -> bool:
    return isinstance(type_, t.Int) and (type_.bits, type_.signed, type_.enum, type_.unit) == (8, False, "", "")
