"""The generator's fast code gives what the general code gives, or steps aside."""

import random

import pytest

import binschema
from binschema.operations.engine import NO_INPUTS

SCHEMA = binschema.loads("""
enum kind: u8 { A, B }
bits flags: u16 { on: 1; level: i(4); kind: kind(2); }
struct point { x: i16; y: i16; }
struct entry { tag: kind; size: u8; value: [u8; size - 1]; check: u8 = @xor8(@self[..check]); }
struct main {
    magic:   [u8; 2] = @bytes("OK");
    flags:   flags;
    wide:    u24be @requires(this != 3);
    scale:   f32;
    count:   u8 = @count(points);
    points:  [point; count];
    name:    str(4);
    note:    cstr;
    serial:  uleb128;
    let double = serial * 2;
    if flags.on { words: [u16; 2]; }
    sum:     u8 = @sum8(@self[wide..sum], name);
    entries: [entry];
}
""")
VALUES = {
    "flags": {"on": True, "level": -3, "kind": "B"},
    "wide": 70000,
    "scale": 0.5,
    "points": [{"x": 1, "y": -1}, {"x": 2, "y": -2}],
    "name": "ab",
    "note": "é",
    "serial": 300,
    "words": [1, 2],
    "entries": [{"tag": "A", "value": b"xy"}, {"tag": 9, "size": 1, "value": ""}],
}
ODD = [
    None,
    True,
    -1,
    3,
    256,
    1 << 70,
    1.0,
    float("nan"),
    "1",
    "B",
    "a\0b",
    "toolong",
    b"",
    b"xyz",
    [],
    [1],
    {},
    {"x": 1},
]


def general(values, keep):
    """A section that nothing reads is enough to keep the fast code out."""
    return SCHEMA.encode(values, sections={"unused": b""}, keep=keep)


def mutated(tree, rng):
    if not isinstance(tree, dict | list) or not tree or rng.random() < 0.15:
        return rng.choice(ODD)
    copy = tree.copy()
    key = rng.choice([*copy, "unknown", "$spare"]) if isinstance(copy, dict) else rng.randrange(len(copy))
    if isinstance(copy, dict) and key not in copy:
        copy[key] = rng.choice(ODD)
    elif rng.random() < 0.2:
        del copy[key]
    else:
        copy[key] = mutated(copy[key], rng)
    return copy


def test_complete_values_take_the_fast_code():
    wanted = "4f4b 3b00 011170 0000003f 02 0100ffff0200feff 61620000 c3a900 ac02 01000200"
    wanted += "64 0003787902 090108"
    assert SCHEMA._engine.pack(VALUES, NO_INPUTS) == general(VALUES, False) == bytes.fromhex(wanted)
    assert SCHEMA._engine.pack(SCHEMA.decode(bytes.fromhex(wanted)), NO_INPUTS) == bytes.fromhex(wanted)


@pytest.mark.parametrize("keep", [False, True])
def test_whatever_the_fast_code_takes_the_general_code_encodes_alike(keep):
    rng, taken = random.Random(1), 0
    for _ in range(3000):
        values = mutated(rng.choice([VALUES, SCHEMA.decode(SCHEMA.encode(VALUES))]), rng)
        if (packed := SCHEMA._engine.pack(values, NO_INPUTS)) is not None:
            taken += 1
            assert packed == general(values, keep), values
    assert taken > 100


def test_a_condition_sees_bytes_that_were_given_as_hex():
    schema = binschema.loads('struct h { tag: [u8; 2]; } struct s { h: h; if h.tag == "AB" { more: u8; } }')
    assert schema.encode({"h": {"tag": "4142"}}) == b"AB\0"


def test_one_length_for_two_strings_is_checked_against_both():
    script = """
    transform pair(n) = struct { .a <- known_length(n); .b <- known_length(n); };
    transform main = struct { .size <- uint8; <- pair(.size); };
    """
    with pytest.raises(binschema.EncodeError, match="2 bytes do not fit in 1"):
        binschema.loads(script, "bithenge").encode({"a": b"x", "b": b"yz"})
