"""Pieces whose fields wait for bytes that come later, outside their own struct or behind a length of varying width."""

from __future__ import annotations

import hashlib
from dataclasses import replace

from fuzz.schemas.checksums import checksum
from fuzz.schemas.layout import Members, Record, Type, record_of
from fuzz.schemas.pieces import _one, _windowed, counted, piece
from fuzz.schemas.scalars import U8, ULEB128, element, sized
from fuzz.schemas.values import Role, Value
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
