"""Numbers, byte strings and text. A run of fixed fields is read with one call."""

from __future__ import annotations

from struct import Struct
from typing import TYPE_CHECKING, NamedTuple

from binschema.codegen.packing import byte_order, format_of, prefix
from binschema.codegen.state import Key
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.members import Field, Let, Member
from binschema.runtime import scalars
from binschema.runtime.blob import Blob, share

if TYPE_CHECKING:
    from binschema.codegen.decode.function import Decoder


class Loaded(NamedTuple):
    """A field that a run has read into `variable`: as its number, or else as its bytes."""

    variable: str
    is_number: bool


def load_run(d: Decoder, members: tuple[Member, ...], index: int) -> None:
    """Read the fixed fields from `index` on, if there is such a run."""
    first = members[index]
    if not isinstance(first, Field):
        return
    run: list[tuple[Field, int]] = []
    start = stop = constant(first.at) or 0
    follower: Member | None = None
    for follower in (members[later] for later in range(index, len(members))):
        if isinstance(follower, Let):
            continue
        if not isinstance(follower, Field) or (follower.at is None) != (first.at is None):
            break
        offset = stop if follower.at is None else constant(follower.at)
        if follower.align or follower.absolute or offset is None or not 0 <= stop <= offset <= stop + 4096:
            break
        if not format_of(follower.type, "little"):
            break
        run.append((follower, offset))
        stop, follower = offset + (d.layout.size(follower.type) or 0), None
    if not run:
        return
    cursor = d.cursor
    if first.at is not None:
        d.cursor = d.record.region.base, start
    # The check of a byte string that comes next covers the run too.
    string_follows = isinstance(follower, Field) and isinstance(follower.type, t.Bytes) and follower.type.count
    if not (string_follows and first.at is None and isinstance(follower, Field) and follower.at is None):
        d.need(stop - start)
    _unpack(d, [(field, offset - start) for field, offset in run])
    d.cursor = cursor


def _unpack(d: Decoder, run: list[tuple[Field, int]]) -> None:
    order = byte_order(field.type for field, _ in run)
    layout, end, variables = prefix(order), 0, []
    for field, offset in run:
        letters = format_of(field.type, order) or ""
        layout += f"{offset - end}x" * (offset > end) + letters
        end = offset + (d.layout.size(field.type) or 0)
        named = field.name is not None and not isinstance(field.type, t.Bits)
        variables.append(d.record.locals[field.name or ""] if named else d.code.fresh("word"))
        d.loaded[id(field)] = Loaded(variables[-1], not letters.endswith("s"))
    if layout[1:] in ("B", "BB", "BBB") and len(layout) == len(run) + 1:
        for variable, (_, offset) in zip(variables, run, strict=True):
            d.code.line(f"{variable} = {d.data}[{d.position(offset)}]")
    else:
        unpack = d.constant(d.program.shared(_unpacker, layout), "unpack")
        d.code.line(f"{', '.join(variables)}{',' * (len(run) == 1)} = {unpack}({d.data}, {d.position()})")


def _unpacker(layout: str) -> object:
    return Struct(layout).unpack_from


def read_integer(d: Decoder, size: int, endian: t.Endian, signed: bool, target: str) -> None:
    """An integer of `size` bytes, which the position does not move past."""
    loaded, d.ready = d.ready, None
    if loaded is None:
        d.need(size)
    if loaded and loaded.is_number:
        text = loaded.variable
    else:
        stored = loaded.variable if loaded else f"{d.data}[{d.position()}:{d.position(size)}]"
        text = f"int.from_bytes({stored}, {d.order(endian)}{', signed=True' * signed})"
    if text != target:
        d.code.line(f"{target} = {text}")


def interpret(d: Decoder, type_: t.Int, target: str) -> None:
    """From the number that is stored to the value that is shown."""
    if type_.bcd:
        d.code.line(f"{target} = {d.scalar_name(type_)}.value({target})")
    if type_.enum:
        d.code.line(f"{target} = {d.named(target, type_.enum)}")


def read(d: Decoder, type_: t.Type, target: str, key: Key) -> None:
    code = d.code
    match type_:
        case t.Int(bits, signed, endian):
            read_integer(d, bits // 8, endian, signed, target)
            interpret(d, type_, target)
            d.advance(bits // 8)
        case t.Float(bits, endian):
            exact = f"{target} = {d.scalar_name(type_)}.value({target})"
            if d.ready and d.ready.is_number:
                read_integer(d, bits // 8, endian, False, target)
                with code.block(f"if {target} != {target}"):
                    read_integer(d, bits // 8, endian, False, target)
                    code.line(exact)
            else:
                read_integer(d, bits // 8, endian, False, target)
                code.line(exact)
            d.advance(bits // 8)
        case t.VarInt(signed):
            start = d.hold("start")
            code.line(f"{target}, p = {d.call(scalars.read_leb128, d.data, start, d.end, signed, 'cx.limits')}")
            d.cursor = ("p", 0)
            longer = f"p - {start} > 1 and p - {start} > {d.call(scalars.leb128_size, target, signed)}"
            d.keep(key, "leb128", longer, f"{d.data}[{start}:p]")
        case t.Bytes(count) if d.ready:
            if d.ready.variable != target:
                code.line(f"{target} = {d.ready.variable}")
            d.ready = None
            d.advance(constant(count) or 0)
        case t.Bytes(count):
            stop = d.claim(count) if count else d.end
            code.line(f"{target} = {_bytes(d, stop)}")
            d.cursor = (stop, 0)
        case t.Text(size):
            stop = d.claim(size) if size else d.end
            stored, usual = code.assign("stored", f"{d.data}[{d.position()}:{stop}]"), code.fresh("usual")
            code.line(f"{target}, {usual} = {d.characters(type_)}.read({stored})")
            d.keep(key, "text", f"not {usual}", stored)
            d.cursor = (stop, 0)
        case t.External():
            handler, start = d.handler(type_), d.hold("start")
            code.line(f"{target}, p = {handler}.read({d.data}, {start}, {d.end})")
            d.cursor = ("p", 0)
            stored = f"{d.data}[{start}:p]"
            d.keep(key, "stored", f"{handler}.write({target}) != {stored}", stored)


def _bytes(d: Decoder, stop: str) -> str:
    if d.shares:
        # A `Blob` knows where it lies, so that what is read from it has its true offset.
        return d.call(Blob if d.traced else share, d.data, d.position(), stop)
    if (d.traced or d.streams) and not d.copies:
        return f"cx.take({d.data}, {d.position()}, {stop})"
    return f"{d.data}[{d.position()}:{stop}]"
