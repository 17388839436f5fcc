"""Lowers a block that has an element type, such as `[4]<uint16>`, to a field."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import walk
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.builtins.methods import method
from binschema.expr.fold import constant, fold
from binschema.expr.linear import Slope, slopes
from binschema.expr.nodes import Expr
from binschema.languages.ffdl import conversions, functions, plaintext
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import call
from binschema.languages.ffdl.constraints import ConstraintBuilder, all_of
from binschema.languages.ffdl.counts import Count, lower_count
from binschema.languages.ffdl.expressions import ExpressionLowering
from binschema.model import types as t
from binschema.model.members import Field, Placement


class Neighbours(NamedTuple):
    """The nearest statements that have blocks, on either side within the same braces."""

    previous: s.Statement | None = None
    following: s.Statement | None = None


class TypedBlockLowering:
    """Builds the field for one typed block. After `field`, the caller must emit any end mark in `pending_end`."""

    def __init__(self, expressions: ExpressionLowering, block: s.Block, key: str, neighbours: Neighbours) -> None:
        assert block.type
        self.scope = expressions.scope
        self.block, self.labels, self.span, self.key = block, block.labels, block.span, key
        self.neighbours = neighbours
        self.type = s.TYPES[block.type]
        self.is_token = plaintext.is_token(block, self.scope.style)
        octets = block.type in ("byte", "char", "uint8") and not self.is_token
        self.is_text = octets and self.labels.encoding is not None
        self.encoding = self.labels.encoding or self.scope.style.encoding
        self.count: Count = lower_count(expressions, block, None if self.is_token else self.type.bits // 8)
        self.bytewise = self.is_text or (octets and not self.count.scalar)
        self.assertions = ConstraintBuilder(expressions, block, bytewise=self.bytewise)
        self.pending_end = self._marker(self.labels.end)
        self._separator = self._marker(self.labels.separator)
        self._is_single = self.count.scalar and not self.is_text
        self._unchecked = list(block.assertions)
        self._this = e.This(span=self.span)
        if self.type.form == "bit" and (block.unit != "elements" or self.pending_end or self._separator):
            raise SchemaError("bits take a plain count, and no end or separator", Code.ATTRIBUTE, self.span)

    @property
    def is_integer(self) -> bool:
        return self._is_single and self.type.form in ("integer", "bit")

    def elements(self, value: Expr) -> Expr:
        """The block's `value` as the sequence that selectors index."""
        return e.Items((value,), span=self.span) if self._is_single else value

    def field(self) -> Field:
        value, default = self._only_value()
        if value:
            self._unchecked.clear()
        own = self._element_test() if self._is_single else None
        type_ = self._tokens() if self.is_token else self._string() if self.bytewise else self._numbers()
        elements = self._stored_text() if self.is_text else self.elements(self._this)
        tests = [own, self.count.test(elements)]
        tests += [self.assertions.on_block(assertion, elements) for assertion in self._unchecked]
        tests += [self.assertions.regex(self._this) if self.bytewise else None, self.assertions.order(elements)]
        at = None if self.scope.bit_offset is None else e.Const(self.scope.bit_offset, span=self.span)
        return Field(self.key, type_, value, default, all_of(tests, self.span), Placement(at), span=self.span)

    def _marker(self, text: str | None) -> bytes | None:
        return plaintext.marker(text, self.encoding, self.span)

    def _only_value(self) -> tuple[Expr | None, Expr | None]:
        """If the assertions allow only one value, return it as either the computed value or the default of a pair."""
        count = self.count.exact
        if count is None or not (only := self.assertions.only_value(None if self._is_single else count)):
            return None, None
        if self.is_text:
            if isinstance(only, e.Repeated) and (code := constant(only.item)):
                only = fold(e.Binary("*", e.Const(bytes([code])), count, span=only.span))
            if not isinstance(only, e.Const) or not isinstance(only.value, bytes):
                return None, None
            return None, only.replace(value=only.value.decode(self.encoding, "replace").partition("\0")[0])
        if self.block.type == "char" and self.count.scalar:
            if (code := constant(only)) is None or code > 255:
                return None, None
            only = e.Const(functions.SIGNED.run(code), span=only.span)
        # A computed block could not give its length to the field that counts it.
        gives_count = slopes(count, lambda name: [Slope(name)] if isinstance(name, (e.Ref, e.Attr)) else [])
        if self.is_token or self.type.form != "integer" or gives_count:
            return None, only
        return only, None

    def _element_test(self) -> Expr | None:
        """The test for each element. The assertions that it covers are removed from those still to be checked."""
        each = [assertion for assertion in self._unchecked if self.assertions.is_elementwise(assertion)]
        if not self.count.is_open and not self.count.scalar:
            # A variable that is compared with a counted block may hold all of its elements.
            each = [assertion for assertion in each if not _reads_variables(assertion)]
        self._unchecked = [assertion for assertion in self._unchecked if not any(assertion is other for other in each)]
        must_show = self.type.form == "string" and self._is_word() and not self.scope.style.split_on_separator
        tests = [
            call(functions.IS_WORD, self._this) if must_show else None,
            self.assertions.on_element(each, self._this),
        ]
        return all_of(tests, self.span)

    def _repeated(self, element: t.Type) -> t.Type:
        if self.count.scalar:
            return element
        # Each element's test is a check of its own in a report, so a counted block is tested whole.
        each = self._element_test() if self.count.is_open or self.type.form == "string" else None
        return self.count.array(element, each)

    def _numbers(self) -> t.Type:
        form, bits, signed = self.type
        span = self.span
        if form == "bit":
            if self.scope.bit_offset is not None:
                return self._repeated(t.Int(1, span=span))
            return self._repeated(conversions.mapped(t.Bytes(e.Const(1), span=span), conversions.BIT))
        endian = self.scope.endian() if bits > 8 else "little"
        element = t.Float(bits, endian, span=span) if form == "float" else t.Int(bits, signed, endian, span=span)
        return self._framed(self._repeated(element), bits // 8)

    def _string(self) -> t.Type:
        """The type for a block of bytes or text."""
        count, span = self.count, self.span
        unit = len("\0\0".encode(self.encoding)) - len("\0".encode(self.encoding)) if self.is_text else 1
        whole: t.Type = t.Bytes(count.exact, span=span)
        if self.is_text:
            snug = count.exact is None or constant(count.exact) is None
            whole = t.Text(count.exact, self.encoding, padded=True, snug=snug, span=span)
        if count.is_open and self.labels.ends_with_nul:
            end, self.pending_end = self.pending_end or b"", None
            return plaintext.ended(whole, bytes(unit) + end, unit)
        if count.is_open and not self.pending_end:
            each = self._element_test()
            if each or count.most:
                whole = t.Over(
                    conversions.mapped(count.array(t.Int(8, span=span), each), conversions.PACKED), whole, span=span
                )
        return self._framed(whole, 1)

    def _framed(self, inner: t.Type, size: int) -> t.Type:
        """Add the block's separators to elements of `size` bytes, and its end mark if the count is open."""
        count, span, separator = self.count, self.span, self._separator
        end = self.pending_end if count.is_open else None
        if end:
            self.pending_end = None
        if not separator or count.scalar:
            return plaintext.ended(inner, end, size) if end else inner
        total = count.size
        if count.exact and constant(count.exact) != 0:
            each = e.Binary("*", count.exact, e.Const(size + len(separator)), span=span)
            total = e.Binary("-", each, e.Const(len(separator)), span=span)
            total = e.Conditional(count.exact, total, e.Const(0), span=span)
        stored = t.Bytes(total or count.exact, span=span)
        source = plaintext.ended(stored, end) if end else stored
        return t.Over(conversions.mapped(source, conversions.UNSPACED, size, separator), inner, span=span)

    def _is_word(self) -> bool:
        return plaintext.is_word(self.block, self.scope.style)

    def _tokens(self) -> t.Type:
        style, count, separator = self.scope.style, self.count, self._separator
        end, self.pending_end = self.pending_end, None
        if self.labels.ends_with_nul:
            end = b"\0" + (end or b"")
        self._marker(" ")  # refuses an encoding in which white space cannot be found
        text = t.Text(None, self.encoding, span=self.span)

        def repeated(token: t.Type) -> t.Type:
            return self._repeated(plaintext.written(token, self.type))

        if end and (not separator or count.scalar or separator == end):
            return repeated(plaintext.ended(text, end))
        if separator and plaintext.is_line_end(self.labels.separator):
            lines = repeated(plaintext.ended(text, separator))
            return plaintext.ended(lines, end) if end else lines
        if separator and not count.scalar and not self._is_word():
            split = style._replace(between_words=separator, split_on_separator=True)
            return plaintext.row(repeated(plaintext.word(text, split)), separator, end)
        if not style.split_on_separator and not plaintext.is_word(self.neighbours.previous, style):
            self.scope.emit(plaintext.leading_space(self.span))
        style = style._replace(between_words=separator) if separator else style
        following = self.neighbours.following
        if not count.scalar:
            return repeated(plaintext.word(text, style))
        return repeated(plaintext.word(text, style, following, last=following is None))

    def _stored_text(self) -> Expr:
        """The bytes of a text block, on which assertions are tested. The decoded text stops at the first NUL."""
        if self.count.exact and not self._separator:
            return e.Stored(self.key, span=self.span)
        return call(method("encode"), self._this, e.Const(self.encoding), e.Const("replace"))


def _reads_variables(assertion: s.BlockAssertion) -> bool:
    return any(isinstance(node, (s.Name, s.Apply)) for node in walk(assertion.pattern))
