"""The constructs that schemas are made of. `PIECES` lists them.

A piece writes some members, and a function that adds their values and bytes to a record. It stores at least one
byte, reads no other piece's members, and nests other pieces through `element` or `Writer.inner`.
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Callable
from dataclasses import replace

from fuzz.schemas.checksums import checksum
from fuzz.schemas.layout import Members, Record, Type, array, patchable, record_of
from fuzz.schemas.lengths import ANY_LENGTHS, LENGTHS
from fuzz.schemas.scalars import U8, ULEB128, element, enum, scalar, sized, text_of
from fuzz.schemas.values import Role, Source, Value
from fuzz.schemas.writer import Writer

PIECES: dict[str, Callable[[Writer], Members]] = {}
CODECS = {
    '"zlib"': zlib.compress,
    '"zlib", level=1': lambda data: zlib.compress(data, 1),
    '"base16"': base64.b16encode,
    '"base64"': base64.b64encode,
    '"slip"': lambda data: b"".join({0xC0: b"\xdb\xdc", 0xDB: b"\xdb\xdd"}.get(b, bytes([b])) for b in data),
    '"hdlc"': lambda data: b"".join(bytes([0x7D, b ^ 0x20] if b in (0x7D, 0x7E) else [b]) for b in data),
}


def piece(write: Callable[[Writer], Members]) -> Callable[[Writer], Members]:
    PIECES[write.__name__] = write
    return write


def _one(w: Writer, type: Type) -> Members:
    (name,) = w.names("f")
    return Members(f"{name}: {type.text};", lambda r: r.draw(name, type))


def _array(w: Writer, length: str = "", least: int = 0, most: int = 999, step: int = 1) -> Type:
    """An array of `element`, or of bytes. Without a `length` it is open."""
    item = element(w) if w.inner or w.random() < 0.5 else U8.type

    def draw(source: Source) -> Value:
        return array(item, source.repeat(item.draw, max(source.count(most) // step * step, least)))

    return patchable(f"[{item.text}; {length}]" if length else f"[{item.text}]", draw)


def _count(value: Value) -> int:
    return len(value.data if isinstance(value.content, str) else value.content)


@piece
def field(w: Writer) -> Members:
    return _one(w, element(w))


@piece
def fixed_array(w: Writer) -> Members:
    count = w.randint(1, 3)
    return _one(w, _array(w, str(count), count, count))


@piece
def counted(w: Writer) -> Members:
    number, (name,) = sized(w, 0, 1, 2, 4), w.names("items")
    length, most = w.choice(LENGTHS)(w, number), min(number.most - 8, 999)
    if w.inner or w.random() < 0.8:
        type = _array(w, length.expression, 0, most, length.step)
    else:
        type = patchable(f"str({length.expression})", lambda s: text_of(s, s.count(most) // length.step * length.step))

    def fill(r: Record) -> None:
        value = type.draw(r.source)
        length.store(r, _count(value))
        r.put(name, value)

    return Members(f"{length.text} {name}: {type.text};", fill)


@piece
def counted_from_outside(w: Writer) -> Members:
    """The length reaches a nested struct as a parameter, or through `@parent`."""
    length, (name,) = w.choice(ANY_LENGTHS)(w, sized(w, 0, 2)), w.names("inner")
    if w.random() < 0.5:
        type = _array(w, "n")
        inner = w.declare("struct", f"(n) {{ items: {type.text}; }}") + f"({length.expression})"
    else:
        type = _array(w, "@parent." + length.expression.replace("- hl", "- @parent.hl"))
        inner = w.declare("struct", f" {{ items: {type.text}; }}")

    def fill(r: Record) -> None:
        items = type.draw(r.source)
        length.store(r, _count(items))
        r.put(name, record_of(r.source, items=items))

    return Members(f"{length.text} {name}: {inner};", fill)


@piece
def measured(w: Writer) -> Members:
    number, (n, name), by_count = sized(w, 0, 3, 4), w.names("n items"), w.random() < 0.5
    type = _array(w, n if by_count else "")

    def fill(r: Record) -> None:
        value = type.draw(r.source)
        r.put(n, number.of(_count(value) if by_count else len(value.data), Role.COMPUTED))
        r.put(name, value)

    function, window = ("@count", "") if by_count else ("@sizeof", f" @size({n})")
    return Members(f"{n}: {number.text} = {function}({name}); {name}: {type.text}{window};", fill)


def _windowed(w: Writer, type: Type, codec: str = "") -> Members:
    length, (name,) = w.choice(ANY_LENGTHS)(w, sized(w, 0, 3, 4)), w.names("window")

    def fill(r: Record) -> None:
        value = type.draw(r.source)
        if codec:
            value = replace(value, data=CODECS[codec](value.data), has_codec=True)
        length.store(r, len(value.data))
        r.put(name, value)

    attribute = f" @codec({codec})" if codec else ""
    return Members(f"{length.text} {name}: {type.text} @size({length.expression}){attribute};", fill)


@piece
def windowed(w: Writer) -> Members:
    return _windowed(w, w.choice([_array, element])(w))


@piece
def encoded(w: Writer) -> Members:
    return _windowed(w, w.choice([_array, element])(w), w.choice(list(CODECS)))


@piece
def keyed(w: Writer) -> Members:
    """Bytes under XOR with an earlier field. They end by their count, with no window."""
    (key, name), length = w.names("key masked"), w.choice(ANY_LENGTHS)(w, sized(w, 0, 2))

    def fill(r: Record) -> None:
        secret = r.put(key, U8.type.draw(r.source).fixed()).content
        value = content(r.source)
        length.store(r, len(value.data))
        r.put(name, replace(value, data=bytes(byte ^ secret for byte in value.data), has_codec=True))

    content = patchable("", lambda source: Value(*[source.randbytes(source.count(200))] * 2)).draw
    return Members(f'{key}: u8; {length.text} {name}: [u8; {length.expression}] @codec("xor", key={key});', fill)


def open_array(w: Writer) -> Members:
    """An array that runs to the end of the window, less any fixed-size member after it."""
    items, tail = _one(w, _array(w)), _one(w, sized(w, 1, 4).type)
    return w.choice([items, Members(f"{items.text} {tail.text}", lambda r: (items.fill(r), tail.fill(r)))])


def slack(w: Writer) -> Members:
    """Unused bytes at the end of the root, which keep the data's size in a patch."""
    (name,) = w.names("unused")

    def fill(r: Record) -> None:
        r.put(name, Value(*[r.source.gap(r.source.choice([0, 3, 400]))] * 2, Role.FACTOR))

    return Members(f"{name}: [u8] @slack;", fill)


@piece
def open_in_window(w: Writer) -> Members:
    return _windowed(w, w.struct(open_array(w)))


@piece
def until(w: Writer) -> Members:
    item = element(w)
    link = w.declare("struct", f" {{ more: u8; item: {item.text}; }}")

    def draw(source: Source) -> Value:
        items = source.repeat(item.draw, max(source.count(999), 1))
        links = [record_of(source, more=U8.of(min(len(items) - n, 9)), item=v) for n, v in enumerate(items, 1)]
        return array(Type(link, draw), links)

    return _one(w, patchable(f"[{link}] @until(this.more == 0)", draw))


@piece
def placed(w: Writer) -> Members:
    w.module.has_placed_members = True
    number, (at, n, name), multiple = sized(w, 3, 4), w.names("at n placed"), w.choice([1, 1, 4])
    type = _array(w, n, least=1)

    def fill(r: Record) -> None:
        value = type.draw(r.source)
        r.reserve(at, number.size, lambda: number.of(r.offsets[name], Role.OFFSET))
        r.put(n, number.of(_count(value), Role.INFERRED))
        r.place(name, value, multiple)

    alignment = f" @align({multiple})" if multiple > 1 else ""
    return Members(f"{at}: {number.text}; {n}: {number.text}; {name}: {type.text} @at({at}){alignment};", fill)


@piece
def offset_table(w: Writer) -> Members:
    w.module.has_placed_members = True
    number, (table, *names) = sized(w, 3, 4), w.names("offs a b c")[: w.randint(2, 4)]
    types = [element(w), *(scalar(w) for _ in names[1:])]

    def fill(r: Record) -> None:
        def offsets() -> Value:
            return array(number.type, [number.of(r.offsets[name]) for name in names]).fixed(Role.OFFSET)

        r.reserve(table, number.size * len(names), offsets)
        for name, type in zip(names, types, strict=True):
            r.place(name, type.draw(r.source))

    members = " ".join(f"{name}: {types[n].text} @at({table}[{n}]);" for n, name in enumerate(names))
    return Members(f"{table}: [{number.text}; {len(names)}]; {members}", fill)


@piece
def gap(w: Writer) -> Members:
    size, type = w.randint(1, 9), element(w)

    def fill(r: Record) -> None:
        r.draw("first", U8.type)
        r.skip(size)
        r.draw("far", type)

    return _one(w, w.struct(Members(f"first: u8; far: {type.text} @at({size + 1});", fill)))


@piece
def aligned(w: Writer) -> Members:
    multiple, byte, type, (name,) = w.choice([2, 4, 16]), w.choice([0, 0xFF]), sized(w, 1, 4).type, w.names("aligned")
    text = f"{name}: {type.text} @align({multiple}) @fill({byte});"
    return Members(text, lambda r: (r.align(multiple, byte), r.draw(name, type)))


@piece
def slot(w: Writer) -> Members:
    """A window of a fixed size, which its content does not fill."""
    type = scalar(w)

    def draw(source: Source) -> Value:
        value = type.draw(source)
        rest = source.gap(24 - len(value.data))
        return replace(value, data=value.data + rest, gaps=(*value.gaps, rest))

    return _one(w, Type(f"{type.text} @size(24)", draw))


@piece
def condition(w: Writer) -> Members:
    (tag,) = w.names("tag")
    type, test, holds = w.choice(
        [
            (U8.type, "{} > 2", lambda value: value > 2),
            (U8.type, "{} & 1 == 0", lambda value: value % 2 == 0),
            (Type("[u8; 1]", lambda s: Value(*[s.choice([b"J", b"K"])] * 2)), '{} == "J"', lambda value: value == b"J"),
        ]
    )
    then = w.inner() if w.inner else _one(w, scalar(w))
    otherwise = w.choice([_one(w, scalar(w)), Members("", lambda _: None)])

    def fill(r: Record) -> None:
        (then if holds(r.put(tag, type.draw(r.source).fixed()).content) else otherwise).fill(r)

    return Members(f"{tag}: {type.text}; if {test.format(tag)} {{ {then.text} }} else {{ {otherwise.text} }}", fill)


@piece
def switch(w: Writer) -> Members:
    """The cases give one name different types."""
    (tag, name), kind = w.names("kind body"), enum(w)
    cases = {"ON": element(w), "FAR": scalar(w), "_": scalar(w)}

    def fill(r: Record) -> None:
        r.draw(name, cases.get(r.put(tag, kind.draw(r.source).fixed()).content, cases["_"]))

    body = " ".join(f"{label} => {{ {name}: {type.text}; }}" for label, type in cases.items())
    return Members(f"{tag}: {kind.text}; switch {tag} {{ {body} }}", fill)


@piece
def length_of_a_case(w: Writer) -> Members:
    """Each case has a length of one name, which is a constant in one and inferred in the other."""
    (tag, n, name), number = w.names("tag n body"), sized(w, 0, 2, 4)
    fixed, varying = _array(w, n, 2, 2), _array(w, n)

    def fill(r: Record) -> None:
        is_fixed = r.put(tag, U8.type.draw(r.source).fixed()).content > 127
        value = fixed.draw(r.source) if is_fixed else varying.draw(r.source)
        r.put(n, U8.of(2, Role.DEFAULTED) if is_fixed else number.of(_count(value), Role.INFERRED))
        r.put(name, value)

    cases = f"{n}: u8 = 2; {name}: {fixed.text};", f"{n}: {number.text}; {name}: {varying.text};"
    return Members(f"{tag}: u8; if {tag} > 127 {{ {cases[0]} }} else {{ {cases[1]} }}", fill)


@piece
def default(w: Writer) -> Members:
    number, usual = sized(w, 0, 1, 2), w.randint(1, 200)

    def draw(source: Source) -> Value:
        value = number.type.draw(source)
        return source.choice([value, replace(number.of(usual, Role.DEFAULTED), redraw=value.redraw)])

    return _one(w, Type(f"{number.text} @default({usual})", draw))


@piece
def constant(w: Writer) -> Members:
    number, magic = sized(w, 2, 4), Value(b"MAGC", b"MAGC", Role.DEFAULTED)
    numeric = Type(f"{number.text} = 0x1234", lambda _: number.of(0x1234, Role.DEFAULTED))
    return _one(w, w.choice([numeric, Type('[u8; 4] = @bytes("MAGC")', lambda _: magic)]))


@piece
def let(w: Writer) -> Members:
    """Either the field or the `let` is given, and the other follows from it."""
    (raw, name), factor, through = w.names("raw scaled"), w.choice([1, 3, 4096]), w.random() < 0.3

    def fill(r: Record) -> None:
        value = U8.type.draw(r.source)
        r.put(raw, value.fixed(Role.INFERRED) if through else value)
        r.put(name, Value(value.content * factor + 2000, b"", Role.GIVEN if through else Role.COMPUTED))

    return Members(f"{raw}: u8; let {name} = {raw} * {factor} + 2000;", fill)


@piece
def assertion(w: Writer) -> Members:
    """Two equal values, which may be spelled differently."""
    (a, b), type = w.names("a b"), w.choice([U8.type, Type("[u8; 2]", lambda s: Value(*[s.randbytes(2)] * 2))])
    test = f"@contains({a}, {b})" if type.text != "u8" and w.random() < 0.5 else f"{a} == {b}"
    text = f"{a}: {type.text}; {b}: {type.text}; {w.choice(('assert', 'require'))} {test};"
    return Members(text, lambda r: r.put(b, r.put(a, type.draw(r.source).fixed())))


@piece
def own_layout(w: Writer) -> Members:
    number, (name,), is_size = sized(w, 3, 4), w.names("layout"), w.random() < 0.6

    def fill(r: Record) -> None:
        r.reserve(name, number.size, lambda: number.of(len(r.data) if is_size else r.offsets[name], Role.COMPUTED))

    return Members(f"{name}: {number.text} = {'@sizeof(@self)' if is_size else f'@offsetof({name})'};", fill)


@piece
def cycle(w: Writer) -> Members:
    """A LEB128 size that counts its own bytes."""
    type = element(w)

    def fill(r: Record) -> None:
        body = type.draw(r.source)
        width = next(width for width in range(1, 9) if len(ULEB128.of(len(body.data) + width).data) == width)
        r.put("size", ULEB128.of(len(body.data) + width, Role.COMPUTED))
        r.put("body", body)

    return _one(w, w.struct(Members(f"size: uleb128 = @sizeof(@self); body: {type.text};", fill)))


@piece
def checksum_of_member(w: Writer) -> Members:
    """It comes before or after what it covers, beside it or in a nested struct that reads `@parent`."""
    (name, body), is_nested, step = w.names("sum body"), w.random() < 0.4, w.choice([1, -1])
    type = w.struct(w.inner() if w.inner else counted(w))
    check = checksum(w, "sum", f"@parent.{body}") if is_nested else checksum(w, name, body)
    text = f"{name}: {w.declare('struct', f' {{ {check.text} }}')};" if is_nested else check.text

    def fill(r: Record) -> None:
        value = type.draw(r.source)
        result = check.of(value.data)
        result = record_of(r.source, sum=result) if is_nested else result
        for member in [(name, result), (body, value)][::step]:
            r.put(*member)

    return Members(" ".join([text, f"{body}: {type.text};"][::step]), fill)


@piece
def checksum_of_self(w: Writer) -> Members:
    """It covers what is before it, what is from it on, or all of the struct."""
    (name,) = w.names("sum")
    before, after = w.choice([(True, False), (True, False), (False, True), (True, True)])
    check = checksum(w, name, "@self" if before and after else f"@self[..{name}]" if before else f"@self[{name}..]")

    def fill(r: Record) -> None:
        span = slice(None if before else len(r.data), None if after else len(r.data))
        r.reserve(name, check.size, lambda: check.of(r.data[span]), is_checksum=True)

    return Members(check.text, fill)
