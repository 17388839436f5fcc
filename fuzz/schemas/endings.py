"""The pieces whose ends are found in the data: by a terminator, by trimming, or by looking ahead."""

from __future__ import annotations

from dataclasses import replace

from fuzz.schemas.layout import Members, Record, Type, array, patchable, record_of
from fuzz.schemas.pieces import _one, _windowed, piece
from fuzz.schemas.scalars import U8, element, sized
from fuzz.schemas.values import Role, Source, Value
from fuzz.schemas.writer import Writer


def _bytes(text: str, least: int = 0) -> Type:
    """A byte string, none of whose bytes is below `least`."""
    return patchable(text, lambda s: Value(*[bytes(s.randint(least, 255) for _ in range(s.count(99)))] * 2))


def _tagged(w: Writer, tag: int) -> Type:
    """A struct that starts with a constant byte."""
    item = element(w)
    name = w.declare("struct", f" {{ tag: u8 = {tag}; item: {item.text}; }}")
    return Type(name, lambda s: record_of(s, tag=U8.of(tag, Role.DEFAULTED), item=item.draw(s)))


@piece
def sized_by_index(w: Writer) -> Members:
    number, (count, sizes, parts), content = sized(w, 0, 1, 2), w.names("count sizes parts"), _bytes("")
    part = w.declare("struct", "(n) { number: u16 = @index; body: [u8; n]; }")

    def fill(r: Record) -> None:
        bodies = r.source.repeat(content.draw, r.source.count(99))
        indices = [Value(n, n.to_bytes(2, w.module.order), Role.COMPUTED) for n in range(len(bodies))]
        r.put(count, U8.of(len(bodies), Role.INFERRED))
        r.put(sizes, array(number.type, [number.of(len(it.data), Role.FACTOR) for it in bodies]).fixed(Role.INFERRED))
        records = [record_of(r.source, number=n, body=body) for n, body in zip(indices, bodies, strict=True)]
        r.put(parts, array(content, records))

    return Members(
        f"{count}: u8; {sizes}: [{number.text}; {count}]; {parts}: [{part}({sizes}[@index]); {count}];", fill
    )


@piece
def terminated_bytes(w: Writer) -> Members:
    content, end = _bytes("", 16), w.choice([b"\0", b"\r\n"])

    def draw(source: Source) -> Value:
        value = content.draw(source)
        return replace(value, data=value.data + end)

    return _one(w, patchable(f"[u8] @terminator({list(end)})", draw))


@piece
def terminated_array(w: Writer) -> Members:
    item = w.declare("struct", " { a: u8; b: u8; }")

    def one(source: Source) -> Value:
        return record_of(source, a=U8.of(source.randint(1, 255)), b=U8.type.draw(source))

    def draw(source: Source) -> Value:
        value = array(Type(item, one), source.repeat(one, source.count(999)))
        return replace(value, data=value.data + bytes(2))

    return _one(w, patchable(f"[{item}] @terminator({{a: 0}})", draw))


@piece
def trimmed(w: Writer) -> Members:
    least = w.randint(0, 2)

    def draw(source: Source) -> Value:
        whole = source.randbytes(source.randint(0, 6)).ljust(6, b"\0")
        return Value(whole, whole.rstrip(b"\0").ljust(least, b"\0"))

    return _windowed(w, patchable(f"[u8; 6] @trim({least})", draw))


@piece
def while_peeking(w: Writer) -> Members:
    item, (items, end) = _tagged(w, 0xAA), w.names("items end")
    type = patchable("", lambda s: array(item, s.repeat(item.draw, s.count(999))))

    def fill(r: Record) -> None:
        r.draw(items, type)
        r.put(end, U8.of(0x55, Role.DEFAULTED))

    return Members(f"{items}: [{item.text}] @while(@peek(u8) == 0xAA); {end}: u8 = 0x55;", fill)


@piece
def switch_on_peek(w: Writer) -> Members:
    """The branches use one name, so only their tags tell them apart."""
    (name,), first, second = w.names("body"), _tagged(w, 1), _tagged(w, 2)

    def fill(r: Record) -> None:
        value = r.source.choice([first, second]).draw(r.source)
        r.put(name, replace(value, content=value.content | {"tag": value.content["tag"].fixed()}))

    return Members(f"switch @peek(u8) {{ 1 => {{ {name}: {first.text}; }} 2 => {{ {name}: {second.text}; }} }}", fill)


@piece
def up_to_the_end(w: Writer) -> Members:
    body, tail = _bytes(""), sized(w, 1, 4)
    place = w.choice(["", f" @at(@end - {tail.size})"])
    text = f"body: [u8; @remaining - {tail.size}]; tail: {tail.text}{place};"
    return _windowed(w, w.struct(Members(text, lambda r: (r.draw("body", body), r.draw("tail", tail.type)))))
