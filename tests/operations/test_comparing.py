"""`Schema.diff`, and the lining up of arrays and byte strings behind it."""

import pickle
import struct
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import binschema
from binschema.base.byte_edits import edits
from binschema.operations.alignment import line_up

LOG = binschema.loads("""
struct head { count: u8; }
struct item { place: u16 = @position; tag: u8; size: u8; value: [u8; size]; }
struct main { version: u8 = ${V:-1}; head: head; items: [item; head.count]; crc: u32 = @crc32(@self[..crc]); }
""")


def log(*items, **env):
    return LOG.encode({"items": [{"tag": tag, "value": value} for tag, value in items]}, env=env)


def causes(changes):
    return [change.path for change in changes if not change.derived]


def test_a_change_is_still_a_tuple_of_four():
    size, value, crc = LOG.diff(log((1, b"a")), log((1, b"bc")))
    assert value == ("items[0].value", 6, b"a", b"bc") == binschema.Change(*value)
    assert value._fields == ("path", "offset", "old", "new")
    assert (size.derived, value.derived, crc.derived) == (True, False, True)
    assert (crc.old_offset, crc.offset) == (7, 8)
    assert pickle.loads(pickle.dumps(crc)).derived


def test_a_value_from_a_variable_is_not_derived():
    assert causes(LOG.diff(log(V=1), log(V=2))) == ["version"]


def test_only_the_use_of_a_struct_that_sizes_something_is_derived():
    schema = binschema.loads("struct n { v: u8; } struct main { a: n; b: n; data: [u8; b.v]; }")
    assert causes(schema.diff(b"\0\0", b"\1\1x")) == ["a.v", "data"]


def test_an_inserted_element_is_one_change_though_it_moves_the_others():
    old, new = log((1, b"a"), (2, b"b"), (3, b"c")), log((1, b"a"), (9, b"new"), (2, b"b"), (3, b"c"))
    changes = LOG.diff(old, new)
    assert causes(changes) == causes(LOG.diff(new, old)) == ["items[1]"]
    assert [(c.old_path, c.path) for c in changes if c.path.endswith("place")] == [
        ("items[1].place", "items[2].place"),
        ("items[2].place", "items[3].place"),
    ]


def test_an_edited_element_beside_an_inserted_one_is_paired_with_its_like():
    assert causes(LOG.diff(log((2, b"b")), log((9, b"new"), (2, b"B")))) == ["items[0]", "items[1].value"]


def test_patched_lists_fields_by_position():
    schema = binschema.loads("struct s { a: [u16; 4]; }")
    _, changes = schema.patched(schema.encode({"a": [1, 2, 3, 4]}), {"a": [0, 1, 2, 3]})
    assert [change.path for change in changes] == ["a[0]", "a[1]", "a[2]", "a[3]"]


@pytest.mark.parametrize(
    ("text", "old", "new", "expected"),
    [
        ("a: u8;", b"\1x", b"\1y", ("(trailing)", 1, b"x", b"y")),
        ("a: u8; b: u8 @at(3);", b"\1\0\0\2", b"\1\0!\2", ("$:gaps", 1, b"\0\0", b"\0!")),
        ("a: u8; t: str(3);", b"\1a\0\0", b"\1a\0!", ("$t:text", 1, None, b"a\0!")),
        ("f: f32;", struct.pack("<f", 0.0), struct.pack("<f", -0.0), ("f", 0, 0.0, -0.0)),
    ],
)
def test_no_differing_byte_goes_unreported(text, old, new, expected):
    assert binschema.loads(f"struct s {{ {text} }}").diff(old, new) == [expected]


def test_bytes_before_the_start_and_the_payload_are_compared():
    changes = binschema.loads("struct s { a: u8; }").diff(b"x\1p", b"y\1q", at=1, payload="body")
    assert [change.path for change in changes] == ["(before)", "(payload body)"]


@pytest.mark.parametrize(
    ("name", "sample"),
    [("gif", "picture.gif"), ("wav", "sound.wav"), ("mcuboot", "plain.mcuboot"), ("packet", "reading.packet")],
)
def test_a_flipped_bit_is_traced_to_a_field_that_holds_it(load, name, sample):
    schema, data = load(name), (Path(__file__).parents[1] / "samples" / sample).read_bytes()
    assert schema.diff(data, data) == []
    for offset in range(0, len(data), 5):
        other = data[:offset] + bytes([data[offset] ^ 1]) + data[offset + 1 :]
        if not schema.verify(other).error:
            assert any(change.offset <= offset and change.path != "(bytes)" for change in schema.diff(data, other))


def test_the_error_says_which_data_does_not_decode():
    with pytest.raises(binschema.DecodeError, match="in the new data"):
        LOG.diff(log(), b"\1")


SHORT = st.lists(st.integers(0, 3), max_size=12)


@given(SHORT, SHORT)
def test_lining_up_keeps_every_element_in_order_and_is_never_worse_than_position(old, new):
    pairs = line_up(old, new, lambda i, j: 0)
    assert [i for i, _ in pairs if i is not None] == list(range(len(old)))
    assert [j for _, j in pairs if j is not None] == list(range(len(new)))
    differing = sum(i is None or j is None or old[i] != new[j] for i, j in pairs)
    assert differing <= sum(map(int.__ne__, old, new, strict=False)) + abs(len(old) - len(new))


def test_long_arrays_line_up_and_unrelated_ones_keep_their_positions():
    old = [index % 200 for index in range(50_000)]
    assert [pair for pair in line_up(old, [*old[:77], -1, *old[77:]], lambda i, j: 0) if None in pair] == [(None, 77)]
    assert line_up(range(3000), range(3000, 6000), lambda i, j: 0) == [(i, i) for i in range(3000)]


@given(SHORT.map(bytes), SHORT.map(bytes))
def test_the_edits_turn_the_old_bytes_into_the_new(old, new):
    result = bytearray(old)
    for was, now in reversed(edits(old, new)):
        result[was.start : was.stop] = new[now.start : now.stop]
    assert result == new


def test_an_insertion_is_found_between_other_edits():
    old = bytes(range(200))
    new = b"!" + old[1:100] + b"new" + old[100:190] + b"!" + old[191:]
    assert edits(old, new) == (
        (range(1), range(1)),
        (range(100, 100), range(100, 103)),
        (range(190, 191), range(193, 194)),
    )
