"""Packing each type that the fast code knows. `value` names the variable that holds what is given."""

from __future__ import annotations

from itertools import starmap
from operator import itemgetter
from struct import pack
from typing import TYPE_CHECKING

from binschema.codegen import statements
from binschema.codegen.packing import format_of, plain_fields, plain_number, struct_of
from binschema.codegen.shortcut import records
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


def write(k: Packer, type_: t.Type, value: str, last: bool) -> None:
    """`last` says that nothing follows in the window, so that an open type cannot be misread."""
    code = k.code
    if (k.layout.is_open(type_) and not last) or isinstance(getattr(type_, "endian", None), e.Expr):
        raise Unsupported
    match type_:
        case t.Int(bcd=False) | t.Flag() if k.word:
            _write_bits(k, k.word, type_, value)
        case t.Int(bcd=False):
            k.run.append((type_, _as_number(k, type_, value)))
        case t.Record(align=1):
            records.write(k, type_, value, last)
        case t.Inline(members):
            statements.members(k, members)
        case t.Named(name) if name not in k.survey.recursive and k.budget > 0:
            k.budget -= k.survey.usages[name].size
            with k.inlined(type_) as body:
                write(k, body, value, last)
        case _ if k.word:
            raise Unsupported
        case t.Bits(size, inner, endian):
            word = k.word = Word(code.assign("word", "0"))
            write(k, inner, value, last)
            k.word = None
            k.run.append((t.Int(size * 8, endian=endian), word.name))
        case t.Float() if not _is_watched(k):
            k.refuse(f"{value} != {value}")
            k.run.append((type_, value))
        case t.VarInt(signed):
            k.refuse(f"{value}.__class__ is not int")
            k.append(k.call(write_leb128, value, signed, None, "cx.limits"))
        case t.Bytes(count):
            as_bytes(k, value, _is_watched(k))
            _measure(k, type_, f"len({value})", count)
            if format_of(type_, "little"):
                k.run.append((type_, value))
            else:
                k.append(value)
        case t.Text(size, encoding, padded=True, snug=False) if size:
            k.refuse(f"'\\0' in {value}")
            stored, room = code.assign("stored", f"str.encode({value}, {encoding!a})"), k.size(size)
            k.refuse(f"not len({stored}) <= {room} <= {_LONGEST_TEXT}")
            k.append(f"{stored}.ljust({room}, b'\\0')")
        case t.Delimited(t.Text(None, encoding), b"\0", None, 1):
            stored = code.assign("stored", f"str.encode({value}, {encoding!a})")
            k.refuse(f"0 in {stored}")
            k.append(f"{stored} + b'\\0'")
        case t.Array(element, count, None, None, lenient, None, None) if not (lenient and count):
            k.refuse(f"{value}.__class__ is not list")
            _measure(k, type_, f"len({value})", count)
            _write_elements(k, element, value)
        case t.Window(size, inner):
            start = code.assign("start", k.position())
            write(k, inner, value, last=True)
            _measure(k, type_, f"{k.position()} - {start}", size)
        case _:
            raise Unsupported


def _is_watched(k: Packer) -> bool:
    """Whether an expression may read the value where it was given, and so needs it as it would be decoded."""
    return k.reader is not None and (k.is_read(k.reader.name) or k.reader.requires is not None)


def _as_number(k: Packer, type_: t.Int, value: str) -> str:
    return f"{k.constant(k.integer(type_).numbers, 'numbers')}.get({value}, {value})" if type_.enum else value


def as_bytes(k: Packer, value: str, watched: bool) -> None:
    """Make sure of bytes, once. Hex text, as JSON has it, will do unless the value is `watched`."""
    if value not in k.assigned:
        otherwise = "raise ValueError" if watched else f"{value} = bytes.fromhex({value})"
        k.code.when(f"{value}.__class__ is not bytes", otherwise)
        k.assigned.add(value)


def _measure(k: Packer, sized: t.Type, actual: str, stated: e.Expr | None) -> None:
    agreed = k.reader and k.reader.type is sized and id(k.reader) in k.given[-1].agreed
    if stated is not None and not agreed:
        k.refuse(f"{actual} != {k.number(stated, BIT_OR)}")


def _write_bits(k: Packer, word: Word, type_: t.Int | t.Flag, value: str) -> None:
    mask = (1 << k.scalar(type_).bits) - 1
    if word.used & mask << word.shift:
        raise Unsupported
    word.used |= mask << word.shift
    low, high = 0, 1
    if isinstance(type_, t.Int):
        value = k.code.assign("number", _as_number(k, type_, value)) if type_.enum else value
        low, high = k.integer(type_).low, k.integer(type_).high
    k.refuse(f"not {low} <= {value} <= {high}")
    k.code.line(f"{word.name} |= {f'({value} & {mask})' if low else value} << {word.shift}")


def _write_elements(k: Packer, element: t.Type, items: str) -> None:
    if not k.layout.least(element):
        raise Unsupported
    fields = plain_fields(k.module, element)
    if layout := plain_number(element):
        k.append(f"{k.constant(pack)}(f'{layout[0]}{{len({items})}}{layout[1]}', *{items})")
    elif len(fields) > 1 and all(plain_number(field.type) for field in fields):
        # Each has at least these keys, or getting them fails, so the sum tells that none has more.
        k.refuse(f"sum(map(len, {items})) != {len(fields)} * len({items})")
        rows = f"map({k.constant(itemgetter(*(field.name for field in fields)), 'fields')}, {items})"
        k.append(f"b''.join({k.call(starmap, k.constant(struct_of(fields).pack, 'pack'), rows)})")
    else:
        k.sync()
        with statements.branch(k, f"for {(item := k.code.fresh('item'))} in {items}"):
            write(k, element, item, last=False)
