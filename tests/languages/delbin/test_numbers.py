"""Scaled numbers and bit strings against exact arithmetic, and what people see of them."""

import json
from fractions import Fraction
from random import Random

import pytest

import binschema
from binschema.export.descriptions import type_name
from binschema.formats.display.readable import show
from binschema.testing.sampling import random_roundtrips


@pytest.mark.parametrize(
    ("scale", "bias"), [("0.1", "0"), ("-0.025", "273.15"), ("1/3", "-40"), ("0.000001", "1000000000")]
)
@pytest.mark.parametrize("bits", [16, 64])
def test_scaled_values_are_rounded_once_and_survive_json(scale, bias, bits):
    schema = binschema.loads(f"struct s {{ values: [u{bits}] @scale({scale}) @bias({bias}); }}")
    random = Random(1)
    stored = [0, 1, 2**bits - 1, *(random.getrandbits(bits) for _ in range(300))]
    data = b"".join(number.to_bytes(bits // 8, "little") for number in stored)
    tree = schema.decode(data)
    assert tree["values"] == [float(number * Fraction(scale) + Fraction(bias)) for number in stored]
    assert schema.encode(json.loads(binschema.to_json(tree))) == data


@pytest.mark.parametrize("order", ["big", "little"])
@pytest.mark.parametrize("count", [0, 63, 64, 65, 300])
def test_long_arrays_of_bit_fields(order, count):
    schema = binschema.loads(f"bits run {'@msb_first' * (order == 'big')} {{ n: 9; values: [i(11); n]; }}")
    random = Random(count)
    values = [random.randint(-1024, 1023) for _ in range(count)]
    size, number, used = (9 + 11 * count + 7) // 8, 0, 0
    for value, width in [(count, 9), *((value % 2048, 11) for value in values)]:
        number |= value << (8 * size - used - width if order == "big" else used)
        used += width
    data = number.to_bytes(size, order)
    assert schema.encode({"values": values}) == data
    assert schema.decode(data) == schema.trace(data).value == {"n": count, "values": values}


def test_entries_of_a_bit_string_have_their_bytes_and_units():
    schema = binschema.loads("""
        bits run @msb_first { n: 4; volts: [u(6); n] @scale(0.5) @unit("V"); }
        struct s { lead: u8; run: run; }""")
    entries = [entry for entry in schema.trace(bytes.fromhex("00 20c1")).entries if entry.form == "value"][1:]
    assert [(it.path, it.offset, it.size, it.bits, show(it.value, it)) for it in entries] == [
        ("run.n", 1, 1, (4, 4), "2 (0x2)"),
        ("run.volts[0]", 1, 2, (6, 6), "1.5 V"),
        ("run.volts[1]", 2, 1, (0, 6), "0.5 V"),
    ]
    assert type_name(entries[1].type, schema.module) == "u6 * 0.5 in V"


def test_the_sampler_draws_valid_numbers():
    schema = binschema.loads("""
        bits run: u32 { n: 3; _: 2; values: [i(5); n]; crc: 5 = @crc("CRC-5/USB", values); }
        bits open @msb_first { more: 1; if more { level: 9 @scale(0.1); } }
        struct s { size: octal(2) @size(3); id: guid; t: i16 @scale(0.01) @requires(this > 0); run: run; open: open;
                   words: u8 @scale(2); data: [u8; size]; rest: [u8; words]; }""")
    assert [sample.message for sample in random_roundtrips(schema, 20, seed=1) if not sample.ok] == []


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("struct s { a: hex(0); }", "1 to 100 digits"),
        ("struct s { a: decimal(1) = 10; }", "does not fit in 1 decimal digit"),
        ('struct s { a: uuid = "12"; }', "expected a UUID"),
        ("struct s { a: u8 @scale(0); }", "cannot be 0"),
        ("struct s { a: u8; b: u8 @scale(a); }", "constant number"),
        ('struct s { a: str(2) @unit("V"); }', "applies to numbers"),
        ("struct s { a: [u8; 4]; b: u8 = @sum(@words(a, f32)); }", "needs an integer type"),
        ("bits b { a: [3]; }", "needs a count"),
        ("bits b: u8 { a: [3; 3]; }", "ends at bit 9"),
        ("bits b @endian(big) { a: 3; }", "no byte order"),
        ("bits b { a: 3; x: 8 = @xor8(@self[..x]); }", "no bytes of its own"),
        ('bits b { a: 3; x: 32 = @crc("stm32", @self[..x]); }', "reads whole bytes"),
    ],
)
def test_mistakes(source, words):
    with pytest.raises(binschema.SchemaError, match=words):
        binschema.loads(source)


def test_a_crc_against_the_order_of_the_fields_warns():
    with pytest.warns(binschema.SchemaWarning, match="last field first"):
        binschema.loads('bits b @msb_first { a: 16; crc: 16 = @crc("modbus", @self[..crc]); }')


@pytest.mark.parametrize("half", ["x / 2", "@parent.v / 2"])
def test_a_division_is_floored_only_where_no_float_arrives(half):
    schema = binschema.loads(f"""
        struct half(x) {{ let h = {half}; }}
        struct real {{ v: f32; half: half(v); }}
        struct whole {{ v: u8; half: half(v); }}
        struct main {{ real: real; whole: whole; }}""")
    values = {"real": {"v": 3}, "whole": {"v": 3}}
    for tree in schema.decode(schema.encode(values)), schema.generate(values).value:
        assert (tree["real"]["half"]["h"], tree["whole"]["half"]["h"]) == (1.5, 1)


@pytest.mark.parametrize("other", ["a", "z"])
def test_each_parent_counts_for_the_kind_of_its_field(other):
    schema = binschema.loads(f"""
        struct half {{ let h = @parent.v / 2; let nested = @parent.box.w / 2; }}
        struct real {{ w: u8 @scale(0.5); }}
        struct whole {{ w: u8; }}
        struct {other} {{ v: u8; box: whole; half: half; }}
        struct main {{ v: u8 @scale(0.5); box: real; half: half; other: {other}; }}""")
    tree = schema.decode(bytes([6, 6, 3, 3]))
    assert (tree["half"], tree["other"]["half"]) == ({"h": 1.5, "nested": 1.5}, {"h": 1, "nested": 1})


def test_a_digit_after_the_last_is_an_error():
    schema = binschema.loads("struct s { size: octal(11) @size(12); }")
    assert schema.decode(b"00000000012 ")["size"] == 10
    with pytest.raises(binschema.DecodeError, match="goes on after the 11 octal digits") as caught:
        schema.decode(b"000000000012")
    assert caught.value.path == "size"


def test_a_named_scale_is_as_exact_as_a_written_one():
    schema = binschema.loads("const THIRD = 1.0 / 3; const STEP = THIRD; struct s { a: u8 @scale(STEP); }")
    assert schema.decode(b"\3") == {"a": 1.0}


@pytest.mark.parametrize("attribute", ["@scale(STEP)", "@scale(1 + STEP)", "@bias(-TWICE)"])
def test_a_constant_that_lost_its_fraction_is_no_scale(attribute):
    with pytest.raises(binschema.SchemaError, match="`STEP` is 2, because a division of integers rounds down"):
        binschema.loads(f"const STEP = 5 / 2; const TWICE = 2 * STEP; struct s {{ a: u8 {attribute}; }}")
