"""Decoded data as Normand text, one commented field a line, which generates the same bytes again.

Every item is made from the stored bytes; the trace only suggests how to show them. What no number or string
would give back exactly is written as hex. Only what the original Normand reads is used.
"""

from __future__ import annotations

import codecs
import math
import re
import struct
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, takewhile
from typing import Literal

from binschema.base.paths import format_path
from binschema.base.safe_text import printable
from binschema.model import types as t
from binschema.report import Entry, Trace

type _Order = Literal["little", "big"]
type _Line = tuple[str, str]
"""Items, and the comment after them."""

_PREFIXES = {
    "utf-8": "",
    "utf-16-le": "u16le",
    "utf-16-be": "u16be",
    "utf-32-le": "u32le",
    "utf-32-be": "u32be",
    "iso8859-1": "s:latin1",
}
_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r", "\t": "\\t"})
_COMMENT_COLUMN = 32
_ROW = 16
_TEXT_ROW = 64


def write(data: bytes, trace: Trace) -> str:
    """The text for all of `data`, whatever part of it the trace accounts for."""
    return "".join(
        f"{items:<{_COMMENT_COLUMN - 2}}  # {_comment(comment)}\n" if comment else f"{items}\n"
        for items, comment in _lines(data, trace)
    )


def _comment(text: str) -> str:
    # A second `#` would end the comment, and what follows would be read as items.
    return printable(text).replace("#", "\\x23")


def _lines(data: bytes, trace: Trace) -> Iterator[_Line]:
    declared = Counter(order for entry in trace.entries if entry.size > 1 and (order := _order_of(entry)))
    usual: _Order = max(declared, key=declared.__getitem__, default="little")
    leaves = sorted(
        (entry for entry in trace.entries if entry.form == "value" and entry.offset + entry.size <= len(data)),
        key=lambda entry: (entry.offset, entry.size > 0),
    )
    position = 0
    for (offset, size, in_bits, nested), run in groupby(leaves, _place):
        entries = list(run)
        if offset > position:
            yield from _labelled(_hex(bytes(data[position:offset])), "(no field)")
            position = offset
        stored = bytes(data[offset : offset + size])
        if offset < position or not size:
            yield from (("", _described(entry) + " (overlaps)" * bool(size)) for entry in entries)
            continue
        position += size
        if nested:
            yield from _labelled(_hex(stored), f"{_shared_path(entries)} (as stored)".lstrip())
        elif in_bits:
            yield from _bit_fields(entries, stored, usual)
        else:
            yield from _field(entries[0], stored, _order_of(entries[0]) or usual)
            yield from (("", f"{_described(entry)} (overlaps)") for entry in entries[1:])
    rest = "(not decoded)" if trace.report.error else "(no field)"
    yield from _labelled(_hex(bytes(data[position:])), rest)


def _place(entry: Entry) -> tuple[int, int, bool, bool]:
    return entry.offset, entry.size, entry.bits is not None, entry.nested


def _shared_path(entries: Sequence[Entry]) -> str:
    levels = zip(*(entry.keys for entry in entries), strict=False)
    return format_path(keys[0] for keys in takewhile(lambda keys: len(set(keys)) == 1, levels))


def _stored_type(entry: Entry) -> t.Type | None:
    kind: t.Type | None = entry.type
    while isinstance(kind, (t.Window, t.Delimited)):
        kind = kind.inner
    return kind


def _order_of(entry: Entry) -> _Order | None:
    kind = _stored_type(entry)
    if entry.bits is None and isinstance(kind, (t.Int, t.Float, t.Bits)) and isinstance(kind.endian, str):
        return kind.endian
    return None


def _described(entry: Entry) -> str:
    """The path, with the value where it is short enough to show."""
    value = entry.value
    short = isinstance(value, float) or (isinstance(value, int) and value.bit_length() <= 128)
    return f"{entry.path or 'value'} = {value}" if short or entry.number is not None else entry.path or "value"


def _labelled(rows: list[str], comment: str) -> Iterator[_Line]:
    return ((row, "" if index else comment) for index, row in enumerate(rows))


def _field(entry: Entry, stored: bytes, order: _Order) -> Iterator[_Line]:
    value = entry.value if entry.number is None else entry.number
    if isinstance(value, (int, float)):
        item = _number(value, stored, _stored_type(entry), order)
        plain = item and entry.number is None and not item.startswith("[0x")
        return _labelled([item] if item else _hex(stored), entry.path or "value" if plain else _described(entry))
    return _labelled(_text(entry, stored) or _hex(stored), _described(entry))


# Numbers


def _literal(number: int) -> str:
    return f"{number:d}" if number < 0x10000 else f"{number:#x}"


def _length(size: int, order: _Order) -> str:
    return "8" if size == 1 else f"{size * 8}{order[0]}e"


def _orders(likely: _Order) -> tuple[_Order, _Order]:
    return likely, "big" if likely == "little" else "little"


def _number(value: int | float, stored: bytes, kind: t.Type | None, likely: _Order) -> str | None:
    """The item that gives `stored` from `value`, if there is one."""
    size = len(stored)
    if isinstance(kind, t.VarInt) and isinstance(value, int):
        width = (~value if value < 0 else value).bit_length() + kind.signed
        shortest = size == max(1, -(-width // 7)) and width <= 128
        return f"[{_literal(value)} : {'s' if kind.signed else 'u'}leb128]" if shortest else None
    for order in _orders(likely):
        if isinstance(value, int):
            if size <= 8 and int.from_bytes(stored, order, signed=value < 0) == value:
                return f"[{_literal(value)} : {_length(size, order)}]"
        elif size in (4, 8) and not math.isnan(value):
            layout = ("<" if order == "little" else ">") + ("f" if size == 4 else "d")
            if repr(struct.unpack(layout, stored)[0]) == repr(value):
                return f"[{_float(value, layout, stored)} : {_length(size, order)}]"
    return None


def _float(value: float, layout: str, stored: bytes) -> str:
    """The shortest literal that is stored as these bytes."""
    if math.isinf(value):
        return f"float('{value}')"
    for digits in range(1, 17):
        rounded = float(f"{value:.{digits}g}")
        try:
            if struct.pack(layout, rounded) == stored:
                return repr(rounded)
        except OverflowError:  # rounded up past the largest float of 32 bits
            continue
    return repr(value)


def _bit_fields(entries: Sequence[Entry], stored: bytes, likely: _Order) -> Iterator[_Line]:
    """A variable gathers the word, so that each field has its own line."""
    if len(stored) > 8:
        yield from (("", _described(entry)) for entry in entries)
        yield from _labelled(_hex(stored), _shared_path(entries))
        return
    fields = [(entry, entry.bits[0], (1 << entry.bits[1]) - 1) for entry in entries if entry.bits]

    def agreement(order: _Order) -> int:
        word = int.from_bytes(stored, order)
        numbers = ((each.value if each.number is None else each.number, *bits) for each, *bits in fields)
        return sum(isinstance(n, int) and n & mask == word >> shift & mask for n, shift, mask in numbers)

    order = max(_orders(likely), key=agreement)
    word = unused = int.from_bytes(stored, order)
    earlier = ""
    for entry, shift, mask in fields:
        number = word >> shift & mask
        plain = type(entry.value) is int and entry.value == number
        term = _literal(number) + f" << {shift}" * (shift > 0)
        yield f"{{bits = {earlier}{term}}}", entry.path if plain else _described(entry)
        unused &= ~(mask << shift)
        earlier = "bits | "
    if unused:
        yield f"{{bits = bits | {unused:#x}}}", "(no field)"
    yield f"[bits : {_length(len(stored), order)}]", _shared_path(entries) or "(the fields above)"


# Strings and bytes


def _hex(stored: bytes) -> list[str]:
    """Rows of hex, with long runs of one byte as repetitions."""
    rows, position = [], 0
    for run in re.finditer(rb"(?s)(.)\1{%d,}+|\Z" % (_ROW - 1), stored):
        plain = stored[position : run.start()]
        rows += [plain[start : start + _ROW].hex(" ") for start in range(0, len(plain), _ROW)]
        if run[1]:
            rows.append(f"{run[1].hex()} * {run.end() - run.start()}")
        position = run.end()
    return rows


def _text(entry: Entry, stored: bytes) -> list[str]:
    """Rows that show the start of `stored` as strings, or none if it is not text."""
    text = entry.value
    if isinstance(text, str) and text:
        kind = _stored_type(entry)
        declared = codecs.lookup(kind.encoding).name if isinstance(kind, t.Text) else ""
        for encoding in sorted(_PREFIXES, key=lambda name: name != declared):
            try:
                start = text.encode(encoding)
            except UnicodeEncodeError:
                continue
            if stored.startswith(start):
                return _strings(text, encoding, stored[len(start) :])
    words = stored.rstrip(b"\0")
    if len(words) > 1 and re.fullmatch(rb"[ -~\t\n\r]+", words) and re.search(rb"\w\w", words):
        return _strings(words.decode(), "utf-8", stored[len(words) :])
    return []


def _strings(text: str, encoding: str, rest: bytes) -> list[str]:
    rows = []
    for row in re.findall(rf"[^\n]{{1,{_TEXT_ROW}}}\n?|\n", text):
        items = []
        for shown, characters in groupby(row, lambda c: c.isprintable() or c in "\n\r\t"):
            piece = "".join(characters)
            quoted = f'{_PREFIXES[encoding]}"{piece.translate(_ESCAPES)}"'
            items += [quoted] if shown else _hex(piece.encode(encoding))
        rows.append(" ".join(items))
    padding = [f"00 * {len(rest)}"] if len(rest) > 2 and not any(rest) else _hex(rest)
    if len(padding) == 1:
        rows[-1] += f" {padding.pop()}"
    return rows + padding
