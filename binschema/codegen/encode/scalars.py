"""Writes the code that encodes numbers, byte strings and text.

A value in its plain form costs one test; any other is converted, or refused.
"""

from __future__ import annotations

import sys
from struct import Struct
from typing import TYPE_CHECKING, assert_never

from binschema.codegen.computed import out_of_range
from binschema.codegen.encode import lengths
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.struct_formats import prefix
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookahead import follows_window
from binschema.model.plan.lengths import counts_text
from binschema.model.sizing import is_padding
from binschema.runtime import coercion, scalars
from binschema.runtime.blob import plain
from binschema.runtime.encode import content, jobs
from binschema.runtime.encode.inference import Fit
from binschema.runtime.floats import FORMATS

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder

_LARGEST_FLOATS = {16: 65504.0, 32: 3.4e38, 64: sys.float_info.max}
_fromhex = bytes.fromhex


def coerce_number(
    w: Encoder, type_: t.Int | t.Flag | t.Float | t.Digits, value: str, omitted: str | None = None
) -> None:
    """Leave the plain number in `value`. `omitted` is the source of what an omitted one is, if not simply zero."""
    code, scalar, name = w.code, w.scalar(type_), w.scalar_name(type_)
    if value in w.trusted:
        return
    converted = f"{name}.accept({value})"
    if isinstance(type_, (t.Int, t.Digits)) and w.subject.inferred_from:
        converted = w.call(content.accept_inferred, name, value, w.subject.inferred_from)
    if omitted:
        converted = f"{omitted} if {value} is None else {converted}"
    if isinstance(scalar, scalars.Integer):
        if scalar.numbers:
            code.when(
                f"{value}.__class__ is str", f"{value} = {w.constant(scalar.numbers, 'numbers')}.get({value}, {value})"
            )
        code.when(f"{value}.__class__ is not int or {out_of_range(value, scalar)}", f"{value} = {converted}")
    elif isinstance(type_, t.Flag):
        code.when(f"{value}.__class__ is not bool", f"{value} = {converted}")
    else:
        code.line(f"{value} = {converted}")


def coerce_bytes(w: Encoder, value: str, least: str, is_given: bool = True) -> None:
    """Leave bytes, a large `Blob` or None in `value`. A sparse array has at `least` so many bytes."""
    code, general = w.code, f"cx.octets({value}, {least})"
    with code.block(f"if {value}.__class__ is not bytes and {value} is not None"):
        if not is_given:
            code.line(f"{value} = {general}")
            return
        # Hex is how JSON gives bytes.
        with code.block("try"):
            code.line(f"{value} = {w.constant(_fromhex)}({value}) if {value}.__class__ is str else {general}")
        with code.block("except ValueError"):
            code.line(f"{value} = cx.octets({value})")


def show(w: Encoder, type_: t.Int | t.Flag | t.Float, value: str) -> str:
    """Write the code that replaces an enum's number in `value` with its name.

    The result is a variable for the number.
    """
    if not (w.watched and isinstance(type_, t.Int) and type_.enum):
        return value
    number = w.code.assign("number", value)
    w.code.line(f"{value} = {w.named(number, type_.enum)}")
    return number


def omitted_number(
    w: Encoder, type_: t.Int | t.Flag | t.Float, start: str, size: int, order: str, shift: object
) -> str:
    """The source of the value of an omitted number, which is that of any field that lies over it."""
    return w.call(jobs.assume_omitted, "cx", w.data, start, size, order, shift, w.scalar_name(type_))


def mark_if_omitted(w: Encoder, value: str, size: int) -> None:
    if w.marks and value not in w.trusted:
        with w.code.block(f"if {value} is None"):
            w.mark_omitted(size)


def _float_packer(layout: str) -> object:
    return Struct(layout).pack


def _write_number(w: Encoder, type_: t.Int | t.Float, value: str) -> None:
    code, field, size, order, omitted = w.code, w.subject.field, type_.bits // 8, w.order(type_.endian), None
    if w.marks and value not in w.trusted:
        mark_if_omitted(w, value, size)
        omitted = omitted_number(w, type_, w.position(), size, order, 0) if w.subject.needed else None
    if isinstance(type_, t.Float):
        if w.watched:
            coerce_number(w, type_, value, omitted)
        text = f"{w.scalar_name(type_)}.pack({value}, {order})"
        if isinstance(type_.endian, str):
            pack = w.constant(w.program.shared(_float_packer, prefix(type_.endian) + FORMATS[type_.bits]), "pack")
            most = _LARGEST_FLOATS[type_.bits]
            text = f"{pack}({value}) if {value}.__class__ is float and {-most} <= {value} <= {most} else {text}"
        w.append(code.assign("stored", text), size)
        return
    coerce_number(w, type_, value, omitted)
    number = show(w, type_, value)
    if type_.bcd or not isinstance(type_.endian, str):
        w.append(code.assign("stored", f"{w.scalar_name(type_)}.pack({number}, {order})"), size)
    else:
        entry = w.append(number, size, type_)
        if field and field.type is type_ and value in w.trusted:
            known = constant(field.value)
            if type(known) is int and w.integer(type_).low <= known <= w.integer(type_).high:
                entry.constant = known.to_bytes(size, type_.endian, signed=type_.signed)


def _write_bytes(w: Encoder, type_: t.Bytes, value: str) -> None:
    code, fill, field = w.code, w.fill_of(None), w.subject.field
    size = lengths.Size(w, type_.count) if type_.count else None
    stated, terms = (size.stated, size.omitted_terms) if size else (w.room, "None")
    if value not in w.trusted and not (field and field.type is type_ and id(field) in w.progress.fetched):
        coerce_bytes(w, value, stated, not (field and field.value))
    with code.block(f"if {value} is None"):
        if size:
            size.raise_to_zero("bytes")
        code.line(f"{value} = {w.call(content.blank, 'cx', stated, terms, fill)}")
        w.mark_omitted(f"len({value})")
    if size and not size.is_agreed:
        with code.block("else"), size.misfit(f"len({value})") as terms:
            arguments = value, size.stated, terms, fill, is_padding(w.scope, type_.count), w.subject.held
            code.line(f"{value} = {w.call(content.fit_bytes, 'cx', *arguments, w.subject.rank)}")
    stored = value
    if w.subject.needed and w.watched:
        stored = code.assign("stored", value)
        code.when(f"{value}.__class__ is not bytes", f"{value} = {w.call(plain, value)}")
    is_computed = field is not None and field.name is None
    entry = w.append(stored, size.constant if size else None, computed=is_computed)
    entry.is_short |= bool(size and size.is_agreed and w.progress.agreed[id(field)])


def _write_text(w: Encoder, type_: t.Text, value: str, key: ExtrasKey) -> None:
    code, form, kept = w.code, w.characters(type_), w.stored(key, "text")
    size = lengths.Size(w, type_.size) if type_.size else None
    follows = type_.size and follows_window(w.scope, type_.size)
    is_exact = size is not None and _is_counted(w)
    if is_exact:
        code.when(f"{value} is None", f"{value} = ''")
    stored = code.assign("stored", f"{form}.store({value}, {kept}{f', {size.stated}' if size and not follows else ''})")
    if size:
        with code.block(f"if {value} is None"):
            size.raise_to_zero("bytes of text")
            count = w.call(content.omitted_count, "cx", size.stated, size.omitted_terms, "'bytes of text'")
            code.line(f"{stored} = {w.call(content.padded_text, 'cx', stored, count)}")
            w.mark_omitted(f"len({stored})")
        with code.block("else"):
            if is_exact or not type_.padded or (type_.snug and (size.tracked or size.direct)):
                size.fit(f"len({stored})", "bytes of text")
            else:
                size.fit(f"len({stored})", "bytes of text", padding_rule(w, f"{form}.padding({kept})"), size.is_omitted)
            if type_.padded and not 0 < (size.constant or 0) <= 4096:
                padded = w.call(content.padded_text, "cx", stored, size.stated)
                code.when(f"len({stored}) < {size.stated}", f"{stored} = {padded}")
    if w.watched:
        code.line(f"{value} = {form}.read({stored})[0]")
    w.append(stored, size.constant if size else None)


def _is_counted(w: Encoder) -> bool:
    """Whether a length is inferred from the text that is being written, and leaves it no room for padding."""
    if not ((field := w.subject.field) and w.scope.record):
        return False
    uses = (length for length in w.progress.plan.lengths.values() if any(use.member is field for use in length.uses))
    return any(counts_text(holder, field) for length in uses for holder in length.holders)


def padding_rule(w: Encoder, padding: str) -> Fit | str:
    """The `Fit` for content that may be padded, or its source.

    In a patch, content that had no `padding` shrinks its size field instead.
    """
    if not (w.mode.holding and w.scope.record):
        return Fit.PADS
    from binschema.runtime.encode import preservation

    was_exact = w.call(preservation.was_exact, "cx", w.progress.values, padding)
    return f"({w.constant(Fit.SHRINKS, 'SHRINKS')} if {was_exact} else {w.constant(Fit.PADS, 'PADS')})"


def write(
    w: Encoder, type_: t.Int | t.Float | t.VarInt | t.Bytes | t.Text | t.External, value: str, key: ExtrasKey
) -> None:
    code = w.code
    match type_:
        case t.Int() | t.Float():
            _write_number(w, type_, value)
        case t.VarInt(signed):
            coerce_integer(w, value)
            text = w.call(scalars.write_leb128, value, signed, w.stored(key, "leb128"), "cx.limits")
            w.append(code.assign("stored", text), None)
        case t.Bytes():
            _write_bytes(w, type_, value)
        case t.Text():
            _write_text(w, type_, value, key)
        case t.External():
            text = w.call(content.external, "cx", w.handler(type_), value, w.stored(key, "stored"))
            code.line(f"{value}, {(stored := code.fresh('stored'))} = {text}")
            w.append(stored, None)
        case _:
            assert_never(type_)


def coerce_integer(w: Encoder, value: str) -> None:
    """Leave an integer of any size in `value`."""
    converted = f"{value} = 0 if {value} is None else {w.call(coercion.integer, value)}"
    w.code.when(f"{value}.__class__ is not int", converted)
