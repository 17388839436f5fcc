"""Packing each type that the fast code knows. `value` names the variable that holds what is given."""

from __future__ import annotations

from itertools import starmap
from operator import itemgetter
from struct import pack
from typing import TYPE_CHECKING

from binschema.codegen import statements
from binschema.codegen.shortcut import records
from binschema.codegen.struct_formats import format_of, plain_fields, plain_number, struct_of
from binschema.expr import nodes as e
from binschema.expr.emit import BIT_OR
from binschema.model import types as t
from binschema.runtime.scalars import write_leb128

if TYPE_CHECKING:
    from binschema.codegen.shortcut.function import Packer

_LONGEST_TEXT = 4096


class Unsupported(Exception):
    """The type needs the general code, whatever its values."""


class Word:
    """The variable that gathers bit fields, the current field's `shift` in it, and the bits `used` so far."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.shift = self.used = 0


def write(w: Packer, type_: t.Type, value: str, last: bool) -> None:
    """`last` says that nothing follows in the window, so that an open type cannot be misread."""
    code = w.code
    if (w.layout.is_open(type_) and not last) or isinstance(getattr(type_, "endian", None), e.Expr):
        raise Unsupported
    match type_:
        case t.Int(bcd=False) | t.Flag() if w.word:
            _write_bits(w, w.word, type_, value)
        case t.Int(bcd=False):
            w.run.append((type_, _as_number(w, type_, value)))
        case t.Record(align=1):
            records.write(w, type_, value, last)
        case t.Inline(members):
            statements.members(w, members)
        case t.Named(name) if name not in w.reach.recursive and w.budget > 0:
            w.budget -= w.reach.usages[name].size
            with w.inlined(type_) as body:
                write(w, body, value, last)
        case _ if w.word:
            raise Unsupported
        case t.Bits(size, inner, endian):
            word = w.word = Word(code.assign("word", "0"))
            write(w, inner, value, last)
            w.word = None
            w.run.append((t.Int(size * 8, endian=endian), word.name))
        case t.Float() if not _is_watched(w):
            w.refuse(f"{value} != {value}")
            w.run.append((type_, value))
        case t.VarInt(signed):
            w.refuse(f"{value}.__class__ is not int")
            w.append(w.call(write_leb128, value, signed, None, "cx.limits"))
        case t.Bytes(count):
            as_bytes(w, value, _is_watched(w))
            _measure(w, type_, f"len({value})", count)
            if format_of(type_, "little"):
                w.run.append((type_, value))
            else:
                w.append(value)
        case t.Text(size, encoding, padded=True, snug=False) if size:
            w.refuse(f"'\\0' in {value}")
            stored, room = code.assign("stored", f"str.encode({value}, {encoding!a})"), w.size(size)
            w.refuse(f"not len({stored}) <= {room} <= {_LONGEST_TEXT}")
            w.append(f"{stored}.ljust({room}, b'\\0')")
        case t.Delimited(t.Text(None, encoding), b"\0", None, 1):
            stored = code.assign("stored", f"str.encode({value}, {encoding!a})")
            w.refuse(f"0 in {stored}")
            w.append(f"{stored} + b'\\0'")
        case t.Array(element, count, None, None, lenient, None, None) if not (lenient and count):
            w.refuse(f"{value}.__class__ is not list")
            _measure(w, type_, f"len({value})", count)
            _write_elements(w, element, value)
        case t.Window(size, inner):
            start = code.assign("start", w.position())
            write(w, inner, value, last=True)
            _measure(w, type_, f"{w.position()} - {start}", size)
        case _:
            raise Unsupported


def _is_watched(w: Packer) -> bool:
    """Whether an expression may read the value where it was given, and so needs it as it would be decoded."""
    return w.reader is not None and (w.is_read(w.reader.name) or w.reader.requires is not None)


def _as_number(w: Packer, type_: t.Int, value: str) -> str:
    return f"{w.constant(w.integer(type_).numbers, 'numbers')}.get({value}, {value})" if type_.enum else value


def as_bytes(w: Packer, value: str, watched: bool) -> None:
    """Make sure of bytes, once. Hex text, as JSON has it, will do unless the value is `watched`."""
    if value not in w.assigned:
        otherwise = "raise ValueError" if watched else f"{value} = bytes.fromhex({value})"
        w.code.when(f"{value}.__class__ is not bytes", otherwise)
        w.assigned.add(value)


def _measure(w: Packer, sized: t.Type, actual: str, stated: e.Expr | None) -> None:
    agreed = w.reader and w.reader.type is sized and id(w.reader) in w.given[-1].agreed
    if stated is not None and not agreed:
        w.refuse(f"{actual} != {w.number(stated, BIT_OR)}")


def _write_bits(w: Packer, word: Word, type_: t.Int | t.Flag, value: str) -> None:
    mask = (1 << w.scalar(type_).bits) - 1
    if word.used & mask << word.shift:
        raise Unsupported
    word.used |= mask << word.shift
    low, high = 0, 1
    if isinstance(type_, t.Int):
        value = w.code.assign("number", _as_number(w, type_, value)) if type_.enum else value
        low, high = w.integer(type_).low, w.integer(type_).high
    w.refuse(f"not {low} <= {value} <= {high}")
    w.code.line(f"{word.name} |= {f'({value} & {mask})' if low else value} << {word.shift}")


def _write_elements(w: Packer, element: t.Type, items: str) -> None:
    if not w.layout.least(element):
        raise Unsupported
    fields = plain_fields(w.module, element)
    if layout := plain_number(element):
        w.append(f"{w.constant(pack)}(f'{layout[0]}{{len({items})}}{layout[1]}', *{items})")
    elif len(fields) > 1 and all(plain_number(field.type) for field in fields):
        # Each has at least these keys, or getting them fails, so the sum tells that none has more.
        w.refuse(f"sum(map(len, {items})) != {len(fields)} * len({items})")
        rows = f"map({w.constant(itemgetter(*(field.name for field in fields)), 'fields')}, {items})"
        w.append(f"b''.join({w.call(starmap, w.constant(struct_of(fields).pack, 'pack'), rows)})")
    else:
        w.sync()
        with statements.branch(w, f"for {(item := w.code.fresh('item'))} in {items}"):
            write(w, element, item, last=False)
