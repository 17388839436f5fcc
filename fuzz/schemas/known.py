"""The pieces for which the generator leaves code out: branches that are decided beforehand, and literal defaults."""

from __future__ import annotations

from dataclasses import replace

from fuzz.schemas.layout import Members, Record, Type, array, record_of
from fuzz.schemas.pieces import _one, piece
from fuzz.schemas.scalars import U8, scalar, sized
from fuzz.schemas.values import Role, Source, Value
from fuzz.schemas.writer import Writer

#: Conditions, and whether each holds. No run is given a variable, a section or a key.
TESTS = {
    "@present(${MODE})": False,
    '!@has_section("extra")': True,
    '@has_key("signing")': False,
    "@present(${MODE}) && ${MODE} > 1": False,
    '!@has_key("signing") || ${MODE} > 1': True,
}


def _arm(w: Writer) -> Members:
    return w.inner() if w.inner and w.random() < 0.7 else _one(w, scalar(w))


@piece
def chosen_by_inputs(w: Writer) -> Members:
    """A chain in which tests of the inputs mix with one of a field."""
    (tag,) = w.names("tag")
    tests = [*w.choices(list(TESTS), k=w.randint(1, 2)), *[f"{tag} > 99"] * w.randint(0, 1)]
    w.shuffle(tests)
    arms = [_arm(w) for _ in range(len(tests) + w.randint(0, 1))]

    def fill(r: Record) -> None:
        is_high = r.put(tag, U8.type.draw(r.source).fixed()).content > 99
        taken = [*(TESTS.get(test, is_high) for test in tests), True].index(True)
        for arm in arms[taken : taken + 1]:
            arm.fill(r)

    headers = [*(f"if {test} " for test in tests), ""]
    chain = " else ".join(f"{header}{{ {arm.text} }}" for header, arm in zip(headers, arms, strict=False))
    return Members(f"{tag}: u8; {chain}", fill)


@piece
def chosen_by_argument(w: Writer) -> Members:
    """One struct is used with a true argument and with a false one, between a size and a checksum of its own."""
    arms, names = {True: _arm(w), False: _arm(w)}, w.names("on off")
    body = f"size: u32 = @sizeof(@self); if wide {{ {arms[True].text} }} else {{ {arms[False].text} }} end: u8;"
    struct = w.declare("struct", f"(wide) {{ {body} }}")

    def draw(source: Source, flag: bool) -> Value:
        r = Record(source)
        r.reserve("size", 4, lambda: Value(len(r.data), len(r.data).to_bytes(4, w.module.order), Role.COMPUTED))
        arms[flag].fill(r)
        r.draw("end", U8.type)
        return r.finish()

    def fill(r: Record) -> None:
        for name, flag in zip(names, arms, strict=True):
            r.put(name, draw(r.source, flag))

    return Members(f"{names[0]}: {struct}(true); {names[1]}: {struct}(false);", fill)


@piece
def literal_default(w: Writer) -> Members:
    """A struct, or an array of them, whose default gives only some members."""
    number, usual, count = sized(w, 0, 1, 2), w.randint(1, 99), w.randint(0, 3)
    flags = w.declare("bits", ": u8 { low: 1; high: 1; rest: 6; }")
    index = "@index" if count else "0"
    row = w.declare(
        "struct",
        f" {{ given: {number.text}; zero: u8; flags: {flags} @default({{high: ${{LEVEL:-1}} > 0}});"
        f" usual: u8 @default({usual} + ${{LEVEL:-0}}); index: u8 = {index}; n: u8; body: [u8; n]; }}",
    )

    def record(source: Source, given: int, index: int) -> Value:
        bits = {"low": Value(False, b""), "high": Value(True, b""), "rest": Value(0, b"")}
        return record_of(
            source,
            given=number.of(given),
            zero=U8.of(0),
            flags=Value(bits, b"\2", Role.DEFAULTED),
            usual=U8.of(usual, Role.DEFAULTED),
            index=U8.of(index, Role.COMPUTED if count else Role.DEFAULTED),
            n=U8.of(2, Role.INFERRED),
            body=Value(b"hi", b"hi"),
        )

    def draw(source: Source) -> Value:
        rows = [record(source, usual + index, index) for index in range(count or 1)]
        return replace(array(Type(row, draw), rows) if count else rows[0], role=Role.DEFAULTED)

    numbers = ", ".join(str(usual + index) for index in range(count))
    many = f'[{row}; {count}] @default([{{given: it, body: @bytes("hi")}} for it in [{numbers}]])'
    return _one(w, Type(many if count else f'{row} @default({{given: {usual}, body: @bytes("hi")}})', draw))


@piece
def usual_length(w: Writer) -> Members:
    """A window whose size has a default, which its content fills or outgrows."""
    number, (n, name) = sized(w, 1, 2, 4), w.names("n window")

    def fill(r: Record) -> None:
        body = r.source.randbytes(r.source.choice([4, 4, 5, 99]))
        r.put(n, number.of(len(body), Role.INFERRED))
        r.put(name, Value(body, body))

    return Members(f"{n}: {number.text} @default(4); {name}: [u8] @size({n});", fill)


@piece
def checked_ahead(w: Writer) -> Members:
    """Constraints that look at the bytes to come."""
    size, mark, body = w.names("size mark body")

    def fill(r: Record) -> None:
        data = b"<>" + r.source.randbytes(r.source.count(99))
        r.put(size, U8.of(len(data), Role.INFERRED))
        r.put(mark, U8.of(0x7E, Role.DEFAULTED))
        r.put(body, Value(data, data))

    ahead = f"assert @peek(u8) == 0x7E && @peek([u8; 3])[1] == 60; {mark}: u8 = 0x7E;"
    return Members(f'{size}: u8; {ahead} {body}: [u8; {size}] @requires(@contains(this, "<>"));', fill)
