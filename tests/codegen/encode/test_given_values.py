"""A given value is coerced before any expression sees it, and is used or refused."""

from collections import Counter, defaultdict

import numpy
import pytest

import binschema
from binschema.codegen.encode.encoder import Encoder
from binschema.runtime.encode import derivation
from binschema.runtime.scalars import Integer

DISK = "struct disk { gib: u8; let size = gib * 0x40000000; }"


def test_a_numpy_number_fills_a_bit_field():
    schema = binschema.loads("bits b: u8 { low: 7; high: 1; } struct s { b: b; }")
    assert schema.encode({"b": {"low": numpy.uint8(2), "high": numpy.True_}}) == b"\x82"


@pytest.mark.parametrize("mapping", [lambda items: defaultdict(int, items), Counter])
def test_a_mapping_that_invents_values_keeps_defaults_and_refuses_unknown_keys(mapping):
    schema = binschema.loads("struct s { a: u8; b: u8 @default(7); }")
    assert schema.encode(mapping({"a": 1})) == b"\1\7"
    with pytest.raises(binschema.EncodeError, match="c: there is no such field"):
        schema.encode(mapping({"a": 1, "c": 2}))


def test_conditions_see_coerced_values():
    schema = binschema.loads("struct s { tag: u8; if tag == 16 { extra: u8 = 9; } assert tag != 1; }")
    assert schema.encode({"tag": "0x10"}) == b"\x10\x09"
    with pytest.raises(binschema.EncodeError, match="tag != 1"):
        schema.encode({"tag": "1"})


def test_a_value_that_one_branch_computes_is_checked_where_another_is_given_it():
    schema = binschema.loads("struct s { own: u8; if own == 0 { n: u8 = own + 1; } else { n: u8; } }")
    assert schema.encode({"own": 1, "n": "0x10"}) == b"\1\x10"
    with pytest.raises(binschema.EncodeError, match="256"):
        schema.encode({"own": 1, "n": 256})


def test_a_let_is_written_through_or_refused():
    schema = binschema.loads(DISK)
    assert schema.encode({"size": 3 << 30}) == b"\3"
    assert schema.encode({"gib": "16", "size": 1}) == b"\x10"
    with pytest.raises(binschema.EncodeError, match="size"):
        schema.encode({"size": 5})
    with pytest.raises(binschema.EncodeError, match="area"):
        binschema.loads("struct s { w: u8; h: u8; let area = w * h; }").encode({"area": 6})


@pytest.mark.parametrize("bug", [NameError, AttributeError, TypeError])
def test_a_bug_is_not_reported_as_a_fault_in_the_data(bug, monkeypatch):
    def broken(*_):
        raise bug("a bug")

    monkeypatch.setattr(Integer, "accept", broken)
    with pytest.raises(bug, match="a bug"):
        binschema.loads("struct s { a: u8; }").encode({"a": "1"})


def test_a_bug_in_writing_code_is_not_reported_as_a_fault_in_the_data(monkeypatch):
    schema = binschema.loads("struct row { n: u8 = @parent.n; } struct s { n: u8; rows: [row; n]; }")
    schema.encode()
    monkeypatch.setattr(Encoder, "write", lambda *_: {}["a bug"])
    with pytest.raises(RuntimeError, match="has a bug"):
        schema.encode({"rows": [{}]})


def test_two_lets_that_write_one_field_must_agree():
    schema = binschema.loads("struct s { v: u8; let a = v + 1; let b = v + 2; }")
    assert schema.encode({"a": "3", "b": 4}) == schema.encode({"v": 2, "a": 7, "b": 0}) == b"\2"
    with pytest.raises(binschema.EncodeError, match="another given value") as caught:
        schema.encode({"a": 3, "b": 9})
    assert caught.value.path == "a"


def test_a_length_that_cannot_be_inferred_says_so():
    schema = binschema.loads("struct s { n: u8; d: [u8; n * n]; }")
    assert schema.encode({"n": 2, "d": b"abcd"}) == b"\2abcd"
    with pytest.raises(binschema.EncodeError, match="cannot be inferred, so it must be given"):
        schema.encode({"d": b"abcd"})


@pytest.mark.parametrize(("path", "kept"), [("copy.a", "0102 05 0102"), ("all[1]", "0102 02 0105")])
def test_a_patch_inside_a_computed_struct_or_array_is_refused_unless_it_keeps(path, kept):
    schema = binschema.loads("""
    struct row { a: u8; }
    struct main { rows: [row; 2]; copy: row = rows[1]; all: [i8; 2] = [row.a for row in rows]; }""")
    data = bytes.fromhex("0102 02 0102")
    with pytest.raises(binschema.EncodeError, match="cannot be set without"):
        schema.patch(data, {path: 5})
    assert schema.patch(data, {path: 5}, keep=True) == bytes.fromhex(kept)
    assert schema.patch(data, {"rows[1].a": 5}) == bytes.fromhex("0105 05 0105")


def test_a_constant_array_is_not_said_to_differ_from_itself():
    with pytest.raises(binschema.EncodeError, match="a constant, and the given value differs"):
        binschema.loads("struct main { pair: [u16; 2] = [1, 2]; }").encode({"pair": [1, 3]})


def test_an_element_that_a_patch_sets_is_not_taken_for_padding():
    schema = binschema.loads("struct s { n: u8; rows: [[u8; n & 3]; 2]; }")
    with pytest.raises(binschema.EncodeError) as caught:
        schema.patch(b"\1ab", {"rows[1]": b""})
    assert caught.value.path == "rows[1]"


def test_a_wrong_call_in_the_runtime_is_not_reported_as_a_fault_in_the_data(monkeypatch):
    monkeypatch.setattr(derivation, "stands", lambda: False)
    with pytest.raises(TypeError, match="argument"):
        binschema.loads("struct s { a: u8 = ${A}; }").encode({"a": 1}, env={"A": 1})


def test_a_let_is_not_stale_beside_an_input_that_only_another_let_gave():
    schema = binschema.loads("struct s { n: u8; let size = n * 4; let low = n & 3; }")
    assert schema.encode({"size": 8, "low": 2}) == b"\2"
    with pytest.raises(binschema.EncodeError, match="which is 2 and not 1"):
        schema.encode({"size": 8, "low": 1})


@pytest.mark.parametrize("length", ["@align_up(n, 4)", "(n + 3) & ~3", "n & 15"])
def test_a_payload_of_zeros_is_not_taken_for_padding(length):
    with pytest.raises(binschema.EncodeError, match="8 bytes do not fit in 0"):
        binschema.loads(f"struct s {{ n: u8; data: [u8; {length}]; }}").encode({"data": bytes(8)})


@pytest.mark.parametrize(("length", "count"), [("@align_up(n, 4) - n", 3), ("-n % 8", 7), ("n % 2", 1), ("n % 4", 1)])
def test_stale_padding_takes_the_length_that_is_needed(length, count):
    schema = binschema.loads(f"struct s {{ n: u8; pad: [u8; {length}]; }}")
    assert schema.encode({"n": 1, "pad": bytes(2)}) == b"\1" + bytes(count)


@pytest.mark.parametrize("offset", ["at * unit", "at & 0x7F"])
def test_an_offset_that_cannot_be_inferred_is_asked_for(offset):
    schema = binschema.loads(f"struct s {{ unit: u8; at: u8; data: [u8; 2] @at({offset}); }}")
    with pytest.raises(binschema.EncodeError, match="`at` is not given and cannot be inferred"):
        schema.encode({"unit": 4, "data": b"ab"})
