"""A length that rounds, multiplies or shares its fields is solved exactly, or refused."""

import warnings

import pytest

import binschema
from fuzz.arithmetic import failures

BITMAP = "struct main { n: u8; items: [u8; n]; used: [u8; (n + 7) / 8]; }"


def load(members):
    return binschema.loads(f"struct pair(n, m) {{ data: [u8; n + m]; }} struct main {{ {members} }}")["main"]


def test_random_arithmetic_is_never_wrong():
    assert [failure for seed in range(40) for failure in failures(seed)] == []


def test_a_rounded_length_follows_the_field_that_another_has_changed():
    schema, values = binschema.loads(BITMAP), {"n": 8, "items": bytes(9)}
    assert schema.encode(values | {"used": b"ab"}) == b"\x09" + bytes(9) + b"ab"
    with pytest.raises(binschema.EncodeError, match="1 of the 2 bytes"):
        schema.encode(values | {"used": b"a"})
    with pytest.raises(binschema.EncodeError, match="1 of the 2 bytes"):
        schema.patch(b"\x08" + bytes(8) + b"a", {"items": bytes(9)})


@pytest.mark.parametrize(
    ("members", "values", "head"),
    [
        ("n: u8; x: [u8; (n + 3) / 4 * 4];", {"x": bytes(8)}, [8]),
        ("w: u8; bits: u8; x: [u8; w * bits / 8];", {"bits": 8, "x": bytes(3)}, [3, 8]),
        ("a: u8; b: u8; c: u8; x: [u8; a * b]; y: [u8; b * c];", {"a": 3, "x": bytes(12), "y": bytes(8)}, [3, 4, 2]),
        ("n: u8; x: pair(n, n);", {"x": {"data": bytes(6)}}, [3]),
        ("t: u8; n: u8; x: [u8; n + (t > 0 ? n : 1)];", {"t": 1, "x": bytes(6)}, [1, 3]),
    ],
)
def test_a_solution_gives_the_length(members, values, head):
    data = load(members).encode(values)
    assert list(data[: len(head)]) == head
    assert load(members).verify(data, exact=True).ok


@pytest.mark.parametrize(
    ("members", "values"),
    [
        ("n: u8; x: [u8; (n + 3) / 4 * 4];", {"x": bytes(7)}),
        ("n: u8; x: [u8; n / 2 * 2];", {"x": bytes(3)}),
        ("a: u8; b: u8; c: u8; x: [u8; a * b]; y: [u8; (a + b) * c];", {"a": 3, "x": bytes(12), "y": bytes(36)}),
        ("n: u8; m: u8; x: [u8; n * (n * m)];", {"n": 1, "m": 1, "x": bytes(4)}),
        ("n: i8; x: [u8; (n >> 1) + 4];", {"x": bytes(1)}),
    ],
)
def test_a_length_that_no_solution_gives_is_refused(members, values):
    with pytest.raises(binschema.EncodeError):
        load(members).encode(values)


def test_a_window_that_rounds_is_padded_to_its_true_size():
    schema = load("n: u8; x: cstr @size((n + 3) / 4 * 4); end: u8;")
    assert schema.encode({"x": "abcde", "end": 9}) == b"\x06abcde\0\0\0\x09"


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ("n: u8; x: pair(n * 3, -7);", [3, 0, 0]),
        ("n: u8; x: str(n - 4);", [4]),
        ("n: u8; m: u8 @default(5); x: [u16; n - m];", [5, 5]),
    ],
)
def test_omitted_content_takes_the_least_length_that_its_size_can_have(members, expected):
    assert load(members).encode() == bytes(expected)


def test_a_patch_warns_when_it_changes_a_factor_instead_of_the_content():
    schema = load("w: u8; h: u8; pixels: [u8; w * h];")
    with pytest.warns(binschema.SchemaWarning, match="`h` changes to 6"):
        assert schema.patch(b"\2\3abcdef", {"w": 1}) == b"\1\6abcdef"
    with warnings.catch_warnings(action="error"):
        assert schema.patch(b"\2\3abcdef", {"w": 1, "pixels": b"xy"}) == b"\1\2xy"


def test_blank_content_that_a_patch_sets_does_not_follow_a_length():
    with pytest.raises(binschema.EncodeError, match="0 of the 2 bytes"):
        load("n: u8; x: pair(n, 0);").patch(b"\1a", {"n": 2, "x": {"data": b""}})
