"""Random valid values: that they are valid, varied and repeatable, and that they find faults."""

import construct
import pytest

import binschema
from binschema.testing.sampling import random_roundtrips


def trees(schema, count=40, **run):
    samples = list(random_roundtrips(schema, count, 0, **run))
    assert [sample.message for sample in samples] == [""] * count
    return [schema.decode(sample.data, **sample.inputs) for sample in samples]


def test_every_schema_has_samples(samples):
    assert [(sample.ok, sample.message) for sample in samples] == [(True, "")] * 2


def test_the_seed_decides(load):
    first, again, other = ([s.data for s in random_roundtrips(load("kinds"), 3, seed)] for seed in (1, 1, 2))
    assert first == again and len({*first, *other}) == 6


def test_ends_names_and_unnamed_values_come_up():
    found = trees(binschema.loads("enum e: u8 { A = 7, B } struct s { x: i64; e: e; }"), 100)
    assert {-(1 << 63), (1 << 63) - 1} <= {tree["x"] for tree in found}
    assert {"A", "B"} < {tree["e"] for tree in found}


def test_every_branch_comes_up():
    cases = " ".join(f"{number * 1000} => {{ f{number}: u8; }}" for number in range(6))
    found = trees(binschema.loads(f"struct s {{ tag: u32; switch tag {{ {cases} _ => {{ rest: u8; }} }} }}"), 60)
    assert {key for tree in found for key in tree} == {"tag", "rest", *(f"f{n}" for n in range(6))}


def test_lengths_vary_and_are_sometimes_left_to_be_inferred():
    samples = list(random_roundtrips(binschema.loads("struct s { n: u32; d: [u16; 2 * n + 1]; }"), 40))
    assert len({len(sample.data) for sample in samples}) > 2
    assert {"n" in sample.values for sample in samples} == {True, False}


@pytest.mark.parametrize(
    "members",
    [
        "a: u64 @requires(this == 0x123456789A);",
        "a: u32 @requires(this % 4096 == 0 && this > 0);",
        "a: u32 @requires(this & 0xFF00 == 0x1200);",
        "a: u32; b: u32; assert a + b == 100000 && a > b;",
        "a: u32; b: u32; c: u32; assert a < b && b < c && c < a + 5;",
        "a: u32; b: u32; assert b == a ^ 0xFFFFFFFF;",
        'a: str(8) @requires(this == "yes" || this == "no");',
        "a: [u8; 6] @requires(this[0] == 0x7F && this[5] == 1);",
        "a: f32 @requires(this > 1 && this < 2);",
        "n: u8; a: [u16; n] @requires(@count(this) >= 20);",
        "n: u32; d: [u8; n - 1000];",
        "w: u16; h: u16; d: [u8; w * h];",
        "n: u8 = @count(d); d: [u32; n];",
        "a: u8 = ${A} + 1; b: [u8; 2] = @hex(${B}); c: u32 = @crc32(c);",
    ],
)
def test_constraints_are_met(members):
    assert trees(binschema.loads(f"struct s {{ {members} }}"), 5)


@pytest.mark.parametrize(
    ("language", "text"),
    [
        ("ffdl", "[3]<int8; [:]=(1, 10); :few> [2]<int16; =[5, (0, 3)]; :pair>"),
        ("ffdl", '[8]<char; [:]=(48, 57); :digits>(encode="ascii")'),
        ("ffdl", "def filetype plaintext; [1]<uint8; :n> [n]<float; :values>"),
        (
            "emboss",
            "struct Text:\n  0 [+1] UInt n\n  1 [+n] UInt:8[] chars\n"
            "struct Peek:\n  0 [+1] UInt n\n  0 [+n+1] Text text\n  text.$size_in_bytes [+1] UInt after\n",
        ),
        (
            "bithenge",
            "transform main = struct { .a <- uint8; .rest <- repeat { uint16le }; } <- known_length(9);",
        ),
    ],
)
def test_other_languages_constraints_are_met(language, text):
    assert trees(binschema.loads(text, language), 5)


def test_the_callers_inputs_are_used_and_the_rest_are_made():
    schema = binschema.loads("struct s(n, m) { v: u8 = ${V}; size: u8; data: [u8; size]; x: [u8; n + m]; }")
    found = trees(schema, 10, env={"V": "0x10"}, sections={"data": b"abc"}, args={"n": 100})
    assert {(tree["v"], tree["data"]) for tree in found} == {(16, b"abc")}
    assert min(len(tree["x"]) for tree in found) >= 100


@pytest.mark.parametrize(
    "members",
    ["a: u8; assert a > 255;", "a: u8 @requires(this > 5 && this < 3);", "a: u8; assert @crc32(@self) == 1;"],
)
def test_no_valid_value_is_a_failure(members):
    (sample,) = random_roundtrips(binschema.loads(f"struct s {{ {members} }}"), 5)
    assert not sample.ok and "no valid value could be made" in sample.message and "<text>:1:" in sample.message


def test_a_value_that_does_not_survive_is_a_failure():
    lossy = construct.ExprAdapter(construct.Byte, lambda stored, _: stored + 1, lambda value, _: value % 256)
    schema = binschema.loads("struct s { a: Lossy; }", externals={"Lossy": lossy})
    sample = next(random_roundtrips(schema, 1))
    assert not sample.ok and "`a`" in sample.message and sample.data.hex() in sample.message


def test_a_schema_that_cannot_encode_says_so():
    with pytest.raises(binschema.SchemaError, match="backwards"):
        random_roundtrips(binschema.loads("transform main = (in % 3) <- uint8;", "bithenge"), 1)
