"""Pieces whose fields wait for bytes that come later, outside their own struct or behind a length of varying width."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import replace

from fuzz.schemas.checksums import checksum
from fuzz.schemas.layout import Members, Record, Type, record_of
from fuzz.schemas.pieces import _one, _windowed, counted, piece
from fuzz.schemas.scalars import U8, ULEB128, Integer, element, sized
from fuzz.schemas.values import Role, Source, Value
from fuzz.schemas.writer import Writer


def stamp(data: bytes) -> bytes:
    """A caller's function whose result varies in length, as an ECDSA signature does."""
    digest = hashlib.sha256(data).digest()
    return digest[: 4 + digest[0] % 3]


@piece
def stamped(w: Writer) -> Members:
    body = element(w)
    if "extern stamp;" not in w.module.declarations:
        w.module.declarations.append("extern stamp;")

    def fill(r: Record) -> None:
        result = stamp(r.draw("body", body).data)
        r.put("n", U8.of(len(result), Role.INFERRED))
        r.put("mark", Value(result, result, Role.COMPUTED))

    type = w.struct(Members(f"body: {body.text}; n: u8; mark: [u8; n] = @stamp(@self[..n]);", fill))
    return _one(w, Type(type.text, lambda source: replace(type.draw(source), has_codec=True)))


@piece
def stored_distance(w: Writer) -> Members:
    """The bytes that are left in the window, with a value and a checksum that depend on them."""
    number, body, check = sized(w, 3, 4), element(w), checksum(w, "sum", "@self[..sum]")

    def fill(r: Record) -> None:
        value = body.draw(r.source)
        left = number.size + 1 + check.size + len(value.data)
        r.put("left", number.of(left, Role.COMPUTED))
        r.put("low", U8.of(left % 256, Role.COMPUTED))
        r.put("sum", check.of(r.data))
        r.put("body", value)

    text = f"left: {number.text} = @remaining; low: u8 = left % 256; {check.text} body: {body.text};"
    return _windowed(w, w.struct(Members(text, fill)))


@piece
def inverted_checksum(w: Writer) -> Members:
    """A header with the sum of a later member of its parent, and that sum's complement."""
    (name, body), type = w.names("head body"), w.struct(w.inner() if w.inner else counted(w))
    head = w.declare("struct", f" {{ sum: u8 = @sum8(@parent.{body}); inverse: u8 = 255 - sum; }}")

    def fill(r: Record) -> None:
        value = type.draw(r.source)
        total = sum(value.data) % 256
        r.put(name, record_of(r.source, sum=U8.of(total, Role.COMPUTED), inverse=U8.of(255 - total, Role.COMPUTED)))
        r.put(body, value)

    return Members(f"{name}: {head}; {body}: {type.text};", fill)


@piece
def slot_behind_a_length(w: Writer) -> Members:
    """A LEB128 size that is inserted before a checksum, which may be absent and waits for a later member."""
    body, check = w.struct(w.inner() if w.inner else counted(w)), checksum(w, "sum", "@self.last")

    def fill(r: Record) -> None:
        value, last, on = body.draw(r.source), U8.type.draw(r.source), r.source.randint(0, 1)
        r.put("size", ULEB128.of(len(value.data), Role.INFERRED))
        r.put("on", U8.of(on))
        if on:
            r.put("sum", check.of(last.data))
        r.put("body", value)
        r.put("last", last)

    text = f"size: uleb128; on: u8; if on {{ {check.text} }} body: {body.text} @size(size); last: u8;"
    return _one(w, w.struct(Members(text, fill)))


@piece
def offset_behind_a_length(w: Writer) -> Members:
    """A header with the offset of a later member of its parent, which a LEB128 size is inserted before."""
    body, head = element(w), w.declare("struct", " { at: u8 = @offsetof(@parent.mark); }")

    def fill(r: Record) -> None:
        value = body.draw(r.source)
        size = ULEB128.of(len(value.data), Role.INFERRED)
        r.put("head", record_of(r.source, at=U8.of(1 + len(size.data), Role.COMPUTED)))
        r.put("size", size)
        r.draw("mark", U8.type)
        r.put("body", value)

    text = f"head: {head}; size: uleb128; mark: u8; body: {body.text} @size(size);"
    return _one(w, w.struct(Members(text, fill)))


def _holder_of_a_sum(w: Writer) -> tuple[str, Callable[[Source, int], Value]]:
    """A type whose member `sum` has the sum of its parent's `body`, and its value for that sum."""
    value, form = "sum: {} = @sum8(@parent.body);".format, w.choice(["u8", "bits", "hex(2)"])
    if form != "bits":
        stored = (lambda total: bytes([total])) if form == "u8" else (lambda total: b"%02X" % total)
        name = w.declare("struct", f" {{ {value(form)} }}")
        return name, lambda source, total: record_of(source, sum=Value(total, stored(total), Role.COMPUTED))

    def of(source: Source, total: int) -> Value:
        low = source.randint(0, 15)
        fields = {"low": Value(low, b""), "sum": Value(total, b"", Role.COMPUTED)}
        fields["high"] = Value(total >> 4, b"", Role.COMPUTED)
        return Value(fields, (low | total << 4 | total >> 4 << 12).to_bytes(2))

    return w.declare("bits", f": u16be {{ low: 4; {value(8)} high: 4 = sum >> 4; }}"), of


@piece
def late_value_read_from_outside(w: Writer) -> Members:
    """Headers with the sum of a later member, which their parent and its other members read."""
    (head, of), body, count = _holder_of_a_sum(w), element(w), w.randint(1, 3)
    sibling = w.declare("struct", " { same: u8 = @parent.heads[0].sum; }")
    readers = [
        ("next: u16be = heads[0].sum + 1;", lambda _, total: Integer("", 2, "big").of(total + 1, Role.COMPUTED)),
        ("all: u8 = @sum([it.sum for it in heads]) % 256;", lambda _, total: U8.of(total * count % 256, Role.COMPUTED)),
        ("let copy = heads[0].sum; assert copy == @sum8(@self.body);", lambda _, n: Value(n, b"", Role.COMPUTED)),
        (f"inner: {sibling};", lambda source, total: record_of(source, same=U8.of(total, Role.COMPUTED))),
    ]
    readers = w.sample(readers, w.randint(1, 3))

    def fill(r: Record) -> None:
        value = body.draw(r.source)
        heads = [of(r.source, sum(value.data) % 256) for _ in range(count)]
        r.put("heads", Value(heads, b"".join(it.data for it in heads)))
        for text, read in readers:
            r.put(text.removeprefix("let ").split()[0].rstrip(":"), read(r.source, sum(value.data) % 256))
        r.put("body", value)

    text = f"heads: [{head}; {count}]; {' '.join(text for text, _ in readers)} body: {body.text};"
    return _one(w, w.struct(Members(text, fill)))


@piece
def late_value_copied_whole(w: Writer) -> Members:
    """A header with the sum of a later member, and a copy of the whole header."""
    head = w.declare("struct", " { sum: u8 = @sum8(@parent.body); }")
    plain, body = w.declare("struct", " { sum: u8; }"), element(w)

    def fill(r: Record) -> None:
        value = body.draw(r.source)
        r.put("head", own := record_of(r.source, sum=U8.of(sum(value.data) % 256, Role.COMPUTED)))
        r.put("copy", own.fixed(Role.COMPUTED))
        r.put("body", value)

    return _one(w, w.struct(Members(f"head: {head}; copy: {plain} = head; body: {body.text};", fill)))
