"""Lowers `bits` declarations: to one word in which each field has a fixed place, or else to a bit string."""

from __future__ import annotations

from itertools import count

from binschema.base.diagnostics import FollowOn
from binschema.base.node import Node, children, rewrite
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.languages.delbin import tree
from binschema.languages.delbin.attributes import read_attributes
from binschema.languages.delbin.bit_layout import bit_type, is_bit_string, is_msb_first, word_of
from binschema.languages.delbin.declarations import Declarations, Symbol
from binschema.languages.delbin.expressions import Scope
from binschema.languages.delbin.records import Body, plain_field, scope_of
from binschema.languages.delbin.scales import with_scale
from binschema.languages.delbin.types import ORDER_PARAMETER
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import Definition, Parameter

# Each spare field is renamed to this and a number, so that the names of a declaration's members differ.
_SPARE = "$spare"


def lower_bits(bits: tree.Bits, declared: Declarations) -> Definition:
    symbol = declared.type(bits.name)
    if symbol is None:
        raise FollowOn
    numbers = count()

    def numbered(node: Node) -> Node | None:
        is_spare = type(node) is tree.Field and node.name == "_"
        return node.replace(name=f"{_SPARE}{next(numbers)}") if is_spare else None

    members = tuple(rewrite(member, numbered) for member in bits.members)
    body = _BitsBody(bits, symbol, scope_of(declared, (), members))
    lowered = body.block(members, set())
    record = t.Record(tuple(it for it in lowered if it is not _NOTHING), span=bits.span)
    record = rewrite(record, body.crc_of_bits)
    body.refuse_bytes(record)
    order = body.word.order or declared.endian or "little"
    size = body.word.bits and body.word.bits // 8
    if not body.is_string:
        return Definition(symbol.key, record, in_bits=True, word=(size or 0, order), doc=bits.doc, span=bits.span)
    run = t.BitString(record, body.msb_first, span=bits.span)
    if size is None:
        return Definition(symbol.key, run, doc=bits.doc, span=bits.span)
    is_big = Parameter(ORDER_PARAMETER, e.BOOLEAN, default=e.Const(order == "big"))
    run = run.replace(size=size, endian=e.Ref(ORDER_PARAMETER, span=bits.span))
    return Definition(symbol.key, run, (is_big,), doc=bits.doc, span=bits.span)


_NOTHING = m.Field(None, t.Inline(()))
"""What the spare bits of a word are lowered to: they need no member."""


class _BitsBody(Body):
    """Lowers the members of one `bits`. `used` is the least number of bits that those so far take."""

    def __init__(self, bits: tree.Bits, symbol: Symbol, scope: Scope) -> None:
        super().__init__(scope, None)
        self.bits = bits
        self.msb_first = is_msb_first(bits)
        self.is_string = is_bit_string(bits)
        self.word = symbol.word if self.is_string else word_of(symbol)
        self.used = 0

    def _choice(self, choice: tree.Choice, earlier: set[str]) -> tuple[m.Member, ...]:
        if self.bits.base:
            raise SchemaError(
                "`bits` cannot hold `if` or `switch` if they have an integer type", Code.BAD_SYNTAX, choice.span
            )
        return super()._choice(choice, earlier)

    def field(self, written: tree.Field) -> m.Field:
        number, width = bit_type(tree.innermost(written.type), Scope(self.scope.declared))
        is_spare, size = written.name.startswith(_SPARE), self.word.bits or 0
        width *= self._least_count(written.type)
        self.used += width
        if size and self.used - width <= size < self.used:
            message = (
                f"`{'_' if is_spare else written.name}` ends at bit {self.used}, but `{self.bits.name}` has {size} bits"
            )
            raise SchemaError(message, Code.SIZE, written.span)
        if is_spare and (written.attributes or written.value):
            raise SchemaError("spare bits have no value; give the field a name", Code.ATTRIBUTE, written.span)
        if is_spare and not self.is_string:
            return _NOTHING
        if is_spare:
            spare = t.BitField(t.Int(self._element_width(written)), self.msb_first, True, span=written.span)
            return m.Field(None, spare, span=written.span)
        attributes = read_attributes(written.attributes, "a bit field")
        scaled = with_scale(number, attributes, self.scope)
        assert isinstance(scaled, (t.Int, t.Flag, t.Scaled))
        if self.is_string:
            return plain_field(written, self._in_string(written.type, scaled), attributes, self.scope)
        shift = max(size - self.used, 0) if self.msb_first else self.used - width
        return plain_field(written, scaled, attributes, self.scope).replace(at=e.Const(shift))

    def _element_width(self, spare: tree.Field) -> int:
        if isinstance(spare.type, tree.ArrayOf):
            raise SchemaError("spare bits have a width, not an array; give the field a name", Code.TYPE, spare.span)
        return bit_type(spare.type, Scope(self.scope.declared))[1]

    def _least_count(self, written: tree.TypeName | tree.ArrayOf) -> int:
        if isinstance(written, tree.TypeName):
            return 1
        if written.count is None:
            message = "an array of bit fields needs a count, or the spare bits after it would be read as elements"
            raise SchemaError(message, Code.SIZE, written.span)
        return max(constant(self.scope.folded(written.count)) or 0, 0) * self._least_count(written.element)

    def _in_string(self, written: tree.TypeName | tree.ArrayOf, number: t.Int | t.Flag | t.Scaled) -> t.Type:
        if isinstance(written, tree.TypeName):
            return t.BitField(number, self.msb_first, span=written.span)
        return t.Array(self._in_string(written.element, number), self.scope.optional(written.count), span=written.span)

    def crc_of_bits(self, node: Node) -> Node | None:
        """Mark a CRC whose ranges are all in this declaration."""
        if self.is_string and isinstance(node, e.Checksum) and node.family == "crc" and all(map(_is_own, node.ranges)):
            return node.replace(bit_order="msb_first" if self.msb_first else "lsb_first")
        return None

    def refuse_bytes(self, node: Node) -> None:
        """Report each use of the declaration's own bytes or offsets, other than by a CRC of bits."""
        if _is_own(node) or (self.is_string and isinstance(node, (e.Position, e.Lookahead, e.Nested))):
            message = "a bit field has no bytes of its own to measure or read; `@parent` has the struct's"
            self.diagnostics.report(SchemaError(message, Code.RANGE, node.span))
        elif not (isinstance(node, e.Checksum) and node.bit_order):
            for child in children(node):
                self.refuse_bytes(child)


def _is_own(node: Node) -> bool:
    return isinstance(node, (e.Stored, e.Extent, e.OffsetOf)) and node.owner is None
