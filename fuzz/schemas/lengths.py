"""The ways in which earlier fields give a length. `LENGTHS` lists them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from fuzz.schemas.layout import Record, record_of
from fuzz.schemas.scalars import U8, Integer
from fuzz.schemas.values import Role, Value
from fuzz.schemas.writer import Writer


class Length(NamedTuple):
    """The members that give a length, its expression, and the function that stores a length in those members.

    The length must be a multiple of `step`.
    """

    text: str
    expression: str
    store: Callable[[Record, int], object]
    step: int = 1


def plain(w: Writer, number: Integer) -> Length:
    (n,) = w.names("n")
    return Length(f"{n}: {number.text};", n, lambda r, length: r.put(n, number.of(length, Role.INFERRED)))


def scaled(w: Writer, number: Integer) -> Length:
    base, step = plain(w, number), w.choice([2, 4])
    return Length(base.text, f"{base.expression} * {step}", lambda r, length: base.store(r, length // step), step)


def biased(w: Writer, number: Integer) -> Length:
    base, bias = plain(w, number), w.randint(1, 8)
    return Length(base.text, f"{base.expression} - {bias}", lambda r, length: base.store(r, length + bias))


def difference(w: Writer, number: Integer) -> Length:
    head, total = w.names("hl total")
    roles = w.choice([(Role.FACTOR, Role.INFERRED)] * 3 + [(Role.INFERRED, Role.FACTOR)])

    def store(r: Record, length: int) -> None:
        extra = r.put(head, U8.of(r.source.randint(0, 8), roles[0])).content
        r.put(total, number.of(length + extra, roles[1]))

    return Length(f"{head}: u8; {total}: {number.text};", f"{total} - {head}", store)


def product(w: Writer, number: Integer) -> Length:
    width, height = w.names("w h")
    has_default = w.random() < 0.3

    def store(r: Record, length: int) -> None:
        factor = U8.of(2, Role.DEFAULTED) if has_default else U8.of(r.source.choice([1, 2, 4]), Role.FACTOR)
        r.put(width, factor)
        r.put(height, number.of(length // factor.content, Role.INFERRED))

    return Length(
        f"{width}: u8{' @default(2)' * has_default}; {height}: {number.text};", f"{width} * {height}", store, 4
    )


def through_let(w: Writer, number: Integer) -> Length:
    base, (name,) = w.choice([plain, scaled, biased])(w, number), w.names("length")

    def store(r: Record, length: int) -> None:
        base.store(r, length)
        r.put(name, Value(length, b"", Role.COMPUTED))

    return Length(f"{base.text} let {name} = {base.expression};", name, store, base.step)


def in_header(w: Writer, number: Integer) -> Length:
    (head,) = w.names("head")
    header = w.declare("struct", f" {{ tag: u8; n: {number.text}; }}")

    def store(r: Record, length: int) -> None:
        r.put(head, record_of(r.source, tag=U8.type.draw(r.source), n=number.of(length, Role.INFERRED)))

    return Length(f"{head}: {header};", f"{head}.n", store)


def in_bits(w: Writer, _: Integer) -> Length:
    (word,) = w.names("word")
    header = w.declare("bits", ": u32be { low: 3; n: 29; }")

    def store(r: Record, length: int) -> None:
        low = Value(r.source.randrange(8), b"")
        content = {"low": low, "n": replace(low, content=length, role=Role.INFERRED)}
        r.put(word, Value(content, (length << 3 | low.content).to_bytes(4)))

    return Length(f"{word}: {header};", f"{word}.n", store)


#: Those that can give any length, and so can size content that is drawn first.
ANY_LENGTHS = [plain, biased, difference, in_header, in_bits]
LENGTHS = [*ANY_LENGTHS, scaled, product, through_let]
