"""Pieces for numbers that are not plain binary: ASCII digits, UUIDs, scaled values, word sums and runs of bits."""

from __future__ import annotations

import uuid
from dataclasses import replace
from fractions import Fraction

from fuzz.schemas.layout import Members, Record, Type, array, patchable
from fuzz.schemas.pieces import piece
from fuzz.schemas.scalars import U8, element, sized
from fuzz.schemas.values import Role, Source, Value
from fuzz.schemas.writer import Writer


@piece
def digits(w: Writer) -> Members:
    """A size as text, perhaps in a wider window."""
    (type, form), (n, name), item = (
        w.choice([("octal", "o"), ("decimal", "d"), ("hex", "X")]),
        w.names("n body"),
        element(w),
    )
    padding = w.choice([0, 2])

    def fill(r: Record) -> None:
        value, rest = item.draw(r.source), r.source.gap(padding)
        stored = format(len(value.data), f"09{form}").encode() + rest
        r.put(n, Value(len(value.data), stored, Role.INFERRED, gaps=(rest,)))
        r.put(name, value)

    return Members(f"{n}: {type}(9) @size({9 + padding}); {name}: {item.text} @size({n});", fill)


@piece
def identifier(w: Writer) -> Members:
    type, (name,) = w.choice(["uuid", "guid"]), w.names("id")

    def draw(source: Source) -> Value:
        drawn = uuid.UUID(bytes=source.randbytes(16))
        return Value(str(drawn), drawn.bytes if type == "uuid" else drawn.bytes_le, spellings=(str(drawn).upper(),))

    return Members(f"{name}: {type};", lambda r: r.draw(name, patchable(type, draw)))


@piece
def scaled(w: Writer) -> Members:
    number, (name,) = sized(w, 1, 2, 4, signed=w.random() < 0.5).type, w.names("scaled")
    scale, bias = w.choice(["0.1", "-0.025", "3", "1/3"]), w.choice(["0", "-40", "273.15"])

    def draw(source: Source) -> Value:
        stored = number.draw(source)
        exact = stored.content * Fraction(scale) + Fraction(bias)
        return Value(int(exact) if (scale + bias).replace("-", "").isdigit() else float(exact), stored.data)

    return Members(f"{name}: {number.text} @scale({scale}) @bias({bias});", lambda r: r.draw(name, patchable("", draw)))


@piece
def word_sum(w: Writer) -> Members:
    word, total, (sum_name, name) = sized(w, 2, 3), sized(w, 4), w.names("sum words")
    block = patchable("", lambda source: array(U8.type, source.repeat(U8.type.draw, 6)))

    def fill(r: Record) -> None:
        value = block.draw(r.source)
        words = (int.from_bytes(value.data[at : at + word.size], word.order) for at in range(0, 6, word.size))
        r.put(sum_name, total.of(sum(words), Role.COMPUTED))
        r.put(name, value)

    return Members(f"{sum_name}: {total.text} = @sum(@words({name}, {word.text})); {name}: [u8; 6];", fill)


@piece
def bit_string(w: Writer) -> Members:
    """A count, that many bit fields, and their parity as a CRC."""
    width, signed, msb_first, (name,) = w.randint(1, 13), w.random() < 0.4, w.random() < 0.5, w.names("run")
    least, reflected = -(signed << width - 1), str(not msb_first).lower()
    crc = f'@crc("width=1 poly=1 init=0 refin={reflected} refout={reflected} xorout=0", items)'
    body = f"n: 11; items: [{'ui'[signed]}({width}); n]; parity: u(1) = {crc};"

    def item(source: Source) -> Value:
        return Value(source.randint(least, least + (1 << width) - 1), b"")

    def draw(source: Source) -> Value:
        items = source.repeat(item, source.count(999))
        patterns = [value.content % (1 << width) for value in items]
        parity = sum(map(int.bit_count, patterns)) % 2
        fields = [f"{len(items):011b}", *(f"{pattern:0{width}b}" for pattern in patterns), str(parity)]
        text = "".join(field if msb_first else field[::-1] for field in fields)
        groups = [text[at : at + 8].ljust(8, "0") for at in range(0, len(text), 8)]
        members = {
            "n": Value(len(items), b"", Role.INFERRED),
            "items": Value(items, b""),
            "parity": Value(parity, b"", Role.COMPUTED),
        }
        return Value(members, bytes(int(group if msb_first else group[::-1], 2) for group in groups))

    type = Type(w.declare("bits", f"{' @msb_first' * msb_first} {{ {body} }}"), draw)
    return Members(f"{name}: {type.text};", lambda r: r.put(name, replace(type.draw(r.source), redraw=draw)))
