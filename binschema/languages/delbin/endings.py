"""Lowers the attributes that say where a field ends: `@until`, `@while`, `@terminator` and `@trim`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.functions import bytes_of, parse_hex
from binschema.languages.delbin import tree
from binschema.languages.delbin.attributes import misuse
from binschema.languages.delbin.expressions import Scope, Written
from binschema.languages.delbin.scales import scaled_type
from binschema.model import types as t

Attributes = Mapping[str, e.Expr]


def _octets(value: Any) -> list[int]:
    return list(parse_hex(value) if isinstance(value, str) else value)


_AS_BYTES = e.Function("bytes", bytes_of, e.BYTES, inverse=_octets)


def ended_array(type_: t.Type, written: Written, attributes: Attributes, scope: Scope) -> t.Type:
    """The type, with the conditions or the element that end it if it is an array."""
    until, proceed = attributes.get("until"), attributes.get("while")
    last = None if _is_delimited(type_, attributes) else attributes.get("terminator")
    if not (first := until or proceed or last):
        return type_
    if not isinstance(written, tree.ArrayOf) or written.count:
        if not (until or proceed):
            raise misuse("`@terminator` ends a `[T]` or a `str` that has no length, or a field with a codec", first)
        raise misuse(f"`@{'until' if until else 'while'}` ends an array that has no count, such as `[u8]`", first)
    if last and (until or proceed):
        raise misuse("an array that has a `@terminator` cannot have `@until` or `@while` too", last)
    array = type_ if isinstance(type_, t.Array) else t.Array(t.Int(8), span=written.span)
    about = scope._replace(this=scaled_type(written.element, attributes, scope.declared))
    if last:
        value, test = _terminator(e.Ref("this", span=last.span), last, about)
        return array.replace(until=test, terminator=value)
    array = array.replace(until=about.optional(until), proceed=scope.optional(proceed))
    if isinstance(type_, t.Array):
        return array
    as_bytes = e.Call(_AS_BYTES, (e.Var("octets"),), span=written.span)
    return t.Mapped(array, "octets", t.Computed(as_bytes), span=written.span)


def _terminator(subject: e.Expr, written: e.Expr, scope: Scope) -> tuple[e.Expr, e.Expr]:
    """The value of a terminator or of a part of one, and the test for it. A struct is known by the members named."""
    span = written.span
    if isinstance(written, e.Items) and written.form == "dict":
        items: list[e.Expr] = []
        test: e.Expr | None = None
        for name, part in zip(written.items[::2], written.items[1::2], strict=True):
            assert isinstance(name, e.Const)
            value, holds = _terminator(e.Attr(subject, str(name.value), span=name.span), part, scope)
            items += [name, value]
            test = e.Binary("and", test, holds, span=span) if test else holds
        if test is None:
            raise misuse("a terminator needs at least one member to be known by", written)
        return written.replace(items=tuple(items)), test
    value, type_ = scope.beside(subject).value(written), scope.type_of(subject)
    if isinstance(type_, tree.ArrayOf) and type_.element == tree.TypeName("u8"):
        value = e.Const(_delimiter(written, scope), span=span)
    return value, e.Binary("==", scope.value(subject), value, span=span)


def _is_delimited(type_: t.Type, attributes: Attributes) -> bool:
    """Whether a `@terminator` means stored bytes, and not an element."""
    return "codec" in attributes or type_ == t.Bytes() or (isinstance(type_, t.Text) and type_.size is None)


def delimited(stored: t.Type, plain: t.Type, attributes: Attributes, scope: Scope) -> t.Type:
    """The type as it is `stored`, followed by its terminator. `plain` is that type before its codec."""
    written = attributes.get("terminator")
    if written is None or not _is_delimited(plain, attributes):
        return stored
    if not (isinstance(stored, t.Text) and stored.encoding != "utf-8"):
        return t.Delimited(stored, _delimiter(written, scope), span=written.span)
    step = len("\0".encode(stored.encoding))
    try:
        match scope.folded(written):
            case e.Const(str(text)) if text:
                delimiter = text.encode(stored.encoding)
            case e.Const(int(code)) if step > 1:
                delimiter = chr(code).encode(stored.encoding)
            case _:
                delimiter = _delimiter(written, scope)
    except ValueError, OverflowError:
        raise misuse(f"this terminator cannot be written in {stored.encoding}", written) from None
    return t.Delimited(stored, delimiter, step=step, span=written.span)


def _delimiter(written: e.Expr, scope: Scope) -> bytes:
    match scope.folded(written):
        case e.Const(str(text) | bytes(text)) if text:
            return bytes_of(text)
        case e.Items(items, "list") if items:
            numbers = [constant(item) for item in items]
        case e.Repeated(item, count) if 0 < (times := constant(count) or 0) <= 256:
            numbers = [constant(item)] * times
        case other:
            numbers = [constant(other)]
    octets = [number for number in numbers if number is not None and 0 <= number <= 0xFF]
    if len(octets) < len(numbers):
        raise misuse('this terminator must be a constant byte or bytes, such as `0`, `"\\r\\n"` or `[13, 10]`', written)
    return bytes(octets)


def trimmed(type_: t.Type, attributes: Attributes, scope: Scope) -> t.Type:
    """The type, without its trailing zeros if it has `@trim`."""
    written = attributes.get("trim")
    if written is None:
        return type_
    if (least := scope.integer(written, "`@trim`")) < 0:
        raise misuse(f"`@trim` takes the least number of bytes to store, which cannot be {least}", written)
    return t.Trimmed(type_, least, span=written.span)
