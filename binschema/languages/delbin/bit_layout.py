"""How a `bits` declaration is laid out: its fields' types, and whether it is one word or a run of bits."""

from __future__ import annotations

from binschema.base.diagnostics import FollowOn
from binschema.base.node import walk
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.delbin import tree
from binschema.languages.delbin.declarations import Symbol, Word
from binschema.languages.delbin.expressions import Scope
from binschema.languages.delbin.lookups import arguments_of, find_type
from binschema.model import types as t

_BIT_TYPES = "a bit field's type is a constant width, `u(width)`, `i(width)`, or an enum with a width: `e(4)`"
_WIDEST = 1024


def bit_type(written: tree.TypeName, scope: Scope) -> tuple[t.Int | t.Flag, int]:
    """The type of a single bit field, and its width."""
    name, span = written.name, written.span
    written_width = arguments_of(written, 1)[0]
    if isinstance(written_width, e.Ref) and not scope.knows(written_width.name):
        raise SchemaError(_BIT_TYPES, Code.TYPE, span)
    width = scope.integer(written_width, "a bit field's width")
    if width < 1:
        raise SchemaError(f"a bit field has at least one bit, not {width}", Code.SIZE, span)
    if width > _WIDEST:
        raise SchemaError(f"a bit field has at most {_WIDEST} bits, not {width}", Code.SIZE, span)
    if name == "" and width == 1:
        return t.Flag(span=span), width
    if name in ("", "u", "i") and not scope.declared.type(name):
        return t.Int(width, name == "i", span=span), width
    symbol = find_type(written, scope, ["u", "i"])
    if symbol.kind != "enum":
        raise SchemaError(_BIT_TYPES, Code.TYPE, span)
    return t.Int(width, symbol.word.signed, enum=symbol.key, span=span), width


def is_msb_first(bits: tree.Bits) -> bool:
    return any(attribute.name == "msb_first" for attribute in bits.attributes)


def is_bit_string(bits: tree.Bits) -> bool:
    """Whether the fields need more than a fixed place each in one integer: an array, a branch or a CRC of bits."""
    if bits.base is None and not any(isinstance(member, tree.Field) for member in bits.members):
        return True
    for node in walk(bits):
        if isinstance(node, tree.ArrayOf) or (isinstance(node, tree.Choice) and bits.base is None):
            return True
        if isinstance(node, tree.Builtin) and node.name in ("crc", "crc32") and tree.Place(None) in walk(node):
            return True
    return False


def word_of(symbol: Symbol) -> Word:
    """The integer that holds `bits` which are no bit string. Without a type, the bit order gives the byte order."""
    bits = symbol.declaration
    if not isinstance(bits, tree.Bits) or bits.base or not symbol.home:
        return symbol.word
    fields = [member for member in bits.members if isinstance(member, tree.Field)]
    used = 0
    for field in fields:
        try:
            used += bit_type(tree.innermost(field.type), Scope(symbol.home))[1]
        except SchemaError, FollowOn:
            used += 1  # The mistake is reported when the declaration is lowered.
    return Word(used + -used % 8, order="big" if is_msb_first(bits) else "little")
