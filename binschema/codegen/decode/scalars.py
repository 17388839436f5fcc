"""Writes the code that decodes numbers, byte strings and text. A run of fixed fields is read with one call."""

from __future__ import annotations

from contextlib import nullcontext
from struct import Struct
from typing import TYPE_CHECKING, assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.struct_formats import byte_order, format_of, prefix
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookahead import follows_window
from binschema.model.members import Assert, Field, Let, Member
from binschema.model.sizing import solvable
from binschema.runtime import scalars
from binschema.runtime.blob import LARGE, Blob, share
from binschema.runtime.texts import extends_ascii

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


class Loaded(NamedTuple):
    """A field that a combined `struct` call has already read into `variable`: as its number, or as its bytes.

    One that is a record has no variable, but its `fields`, by their `id`.
    """

    variable: str
    is_number: bool
    fields: dict[int, Loaded] | None = None


class _Slot(NamedTuple):
    """A number or a byte string at `offset` in a run. It is to be noted in the table `loaded`."""

    field: Field
    offset: int
    loaded: dict[int, Loaded]


def load_run(w: Decoder, members: tuple[Member, ...], index: int) -> None:
    """Read the fixed fields from `index` on, if there is such a run."""
    first = members[index]
    if not isinstance(first, Field):
        return
    run: list[_Slot] = []
    start = stop = constant(first.placement.at) or 0
    follower: Member | None = None
    for follower in (members[later] for later in range(index, len(members))):
        if isinstance(follower, Let):
            continue
        if not isinstance(follower, Field) or (follower.placement.at is None) != (first.placement.at is None):
            break
        offset = stop if follower.placement.at is None else constant(follower.placement.at)
        if (
            follower.placement.align
            or follower.placement.is_elsewhere
            or offset is None
            or not 0 <= stop <= offset <= stop + 4096
        ):
            break
        if not (slots := _slots(w, follower, offset - start, w.loaded)):
            break
        run += slots
        stop, follower = offset + (w.layout.size(follower.type) or 0), None
    if not run:
        return
    cursor = w.cursor
    if first.placement.at is not None:
        w.cursor = w.record.region.base, start
    # The check of a byte string that comes next covers the run too.
    string_follows = isinstance(follower, Field) and isinstance(follower.type, t.Bytes) and follower.type.count
    if not (
        string_follows and first.placement.at is None and isinstance(follower, Field) and follower.placement.at is None
    ):
        w.need(stop - start)
    _unpack(w, run)
    w.cursor = cursor


def _slots(w: Decoder, field: Field, offset: int, loaded: dict[int, Loaded]) -> list[_Slot]:
    """What a field adds to a run: itself, or the fields of a record that is inlined and has only fixed ones."""
    if format_of(field.type, "little"):
        return [_Slot(field, offset, loaded)]
    if not (isinstance(field.type, t.Named) and w.layout.size(field.type) and w.may_inline(field.type.name)):
        return []
    record = w.module.definitions[field.type.name].type
    if not isinstance(record, t.Record) or record.align > 1:
        return []
    found, fields = list[_Slot](), dict[int, Loaded]()
    for member in record.members:
        if isinstance(member, (Let, Assert)):
            continue
        if not (isinstance(member, Field) and _follows_directly(member)):
            return []
        if not (slots := _slots(w, member, offset, fields)):
            return []
        found += slots
        offset += w.layout.size(member.type) or 0
    loaded[id(field)] = Loaded("", False, fields)
    return found


def _follows_directly(field: Field) -> bool:
    return not (field.placement.at or field.placement.align or field.placement.is_elsewhere)


def _unpack(w: Decoder, run: list[_Slot]) -> None:
    order = byte_order(slot.field.type for slot in run)
    layout, end, variables = prefix(order), 0, []
    for field, offset, loaded in run:
        letters = format_of(field.type, order) or ""
        layout += f"{offset - end}x" * (offset > end) + letters
        end = offset + (w.layout.size(field.type) or 0)
        name = None if isinstance(field.type, t.Bits) else field.name
        variables.append(w.record.locals[name] if name and loaded is w.loaded else w.code.fresh(name or "word"))
        loaded[id(field)] = Loaded(variables[-1], not letters.endswith("s"))
    if layout[1:] in ("B", "BB", "BBB") and len(layout) == len(run) + 1:
        for variable, slot in zip(variables, run, strict=True):
            w.code.line(f"{variable} = {w.data}[{w.position(slot.offset)}]")
    else:
        unpack = w.constant(w.program.shared(_unpacker, layout), "unpack")
        w.code.line(f"{', '.join(variables)}{',' * (len(run) == 1)} = {unpack}({w.data}, {w.position()})")


def _unpacker(layout: str) -> object:
    return Struct(layout).unpack_from


def read_integer(w: Decoder, size: int, endian: t.Endian, signed: bool, target: str) -> None:
    """Write the code that reads an integer of `size` bytes into `target`, without moving the position."""
    loaded, w.ready = w.ready, None
    if loaded is None:
        w.need(size)
    if loaded and loaded.is_number:
        text = loaded.variable
    else:
        stored = loaded.variable if loaded else f"{w.data}[{w.position()}:{w.position(size)}]"
        text = f"int.from_bytes({stored}, {w.order(endian)}{', signed=True' * signed})"
    if text != target:
        w.code.line(f"{target} = {text}")


def interpret(w: Decoder, type_: t.Int, target: str) -> None:
    """Write the code that turns the stored number in `target` into its value: BCD is decoded, an enum named."""
    if type_.bcd:
        w.code.line(f"{target} = {w.scalar_name(type_)}.value({target})")
    if type_.enum:
        w.code.line(f"{target} = {w.named(target, type_.enum)}")


def read(
    w: Decoder, type_: t.Int | t.Float | t.VarInt | t.Bytes | t.Text | t.External, target: str, key: ExtrasKey
) -> None:
    code = w.code
    match type_:
        case t.Int(bits, signed, endian):
            read_integer(w, bits // 8, endian, signed, target)
            interpret(w, type_, target)
            w.advance(bits // 8)
        case t.Float(bits, endian):
            exact = f"{target} = {w.scalar_name(type_)}.value({target})"
            if w.ready and w.ready.is_number:
                read_integer(w, bits // 8, endian, False, target)
                with code.block(f"if {target} != {target}"):
                    read_integer(w, bits // 8, endian, False, target)
                    code.line(exact)
            else:
                read_integer(w, bits // 8, endian, False, target)
                code.line(exact)
            w.advance(bits // 8)
        case t.VarInt(signed):
            start = w.hold("start")
            code.line(f"{target}, p = {w.call(scalars.read_leb128, w.data, start, w.end, signed, 'cx.limits')}")
            w.cursor = ("p", 0)
            longer = f"p - {start} > 1 and p - {start} > {w.call(scalars.leb128_size, target, signed)}"
            w.keep(key, "leb128", longer, f"{w.data}[{start}:p]")
        case t.Bytes(count) if w.ready:
            if w.ready.variable != target:
                code.line(f"{target} = {w.ready.variable}")
            w.ready = None
            w.advance(constant(count) or 0)
        case t.Bytes(count):
            if count and w.cursor[1] and constant(count) is None:
                w.cursor = w.hold("start"), 0
            stop = w.claim(count) if count else w.end
            code.line(f"{target} = {_bytes(w, stop)}")
            w.cursor = (stop, 0)
        case t.Text(size):
            stop = w.claim(size) if size else w.end
            _read_text(w, type_, code.assign("stored", f"{w.data}[{w.position()}:{stop}]"), target, key)
            w.cursor = (stop, 0)
        case t.External():
            handler, start = w.handler(type_), w.hold("start")
            code.line(f"{target}, p = {handler}.read({w.data}, {start}, {w.end})")
            w.cursor = ("p", 0)
            stored = f"{w.data}[{start}:p]"
            w.keep(key, "stored", f"{handler}.write({target}) != {stored}", stored)
        case _:
            assert_never(type_)


def _read_text(w: Decoder, text: t.Text, stored: str, target: str, key: ExtrasKey) -> None:
    code, characters, usual = w.code, w.characters(text), w.code.fresh("usual")
    is_plain = not text.padded and extends_ascii(text.encoding)
    if is_plain:
        code.when(f"{stored}.isascii()", f"{target} = {stored}.decode()")
    with code.block("else") if is_plain else nullcontext():
        code.line(f"{target}, {usual} = {characters}.read({stored})")
        test, has_padding = f"not {usual}", f"len({characters}.store({target})) < len({stored})"
        if text.padded and text.size and follows_window(w.scope, text.size):
            test += f" or {has_padding}"  # Nothing else says how much there was.
        elif text.padded and text.size and solvable(w.scope, text.size):
            test += f" or (cx.for_patch and {has_padding})"  # A patch must know whether the size can follow the text.
        w.keep(key, "text", test, stored)


def _bytes(w: Decoder, stop: str) -> str:
    if w.shares:
        # A `Blob` knows where it lies, so that what is read from it has its true offset.
        return w.call(Blob if w.traced else share, w.data, w.position(), stop)
    copy = f"{w.data}[{w.position()}:{stop}]"
    if (w.traced or w.streams or w.counts) and not w.copies:
        return f"{copy} if {stop} - {w.cursor[0]} < {LARGE:#x} else cx.take({w.data}, {w.position()}, {stop})"
    return copy
