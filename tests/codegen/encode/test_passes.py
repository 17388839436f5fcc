"""The output is laid out once, unless a value depends on the layout that it decides."""

import hashlib
import zlib

import pytest

import binschema
from binschema.runtime.encode.state import Writing

ROWS = {"rows": [{"data": b"ab"}, {"data": b"c"}]}
DATA = "data: [u8; n] @at(at) @in(@root);"
INSIDE = "data: [u8; span.n] @at(span.at) @in(@root);"
POOLED = "data: [u8; n] @at(at) @in(@root.heap);"
TABLE = "rows: [row; 2];"
TYPES = """
struct span { at: u8; n: u8; }
struct checked { at: u8; n: u8; assert at > 4; }
struct summed { at: u8; n: u8; sum: u8 = @sum8(@self); }
bits packed: u8 { at: 5; n: 3; }
struct head { sum: u8 = @sum8(@parent.body); inverse: u8 = 255 - sum; }
struct plain { sum: u8; inverse: u8; }
struct after { next: u8 = @parent.at + 1; }
bits nibbles: u16be { low: 4; sum: 8 = @sum8(@parent.body); high: 4 = sum >> 4; let next = sum + 1; }
"""


class Probe:
    """A codec that changes nothing, and counts how often it encodes before the output is read back."""

    calls = 0
    is_reading = False

    def encode(self, plain):
        self.calls += not self.is_reading
        return plain

    def decode(self, stored):
        self.is_reading = True
        return stored


def load(row, members, probe):
    text = f'{TYPES} struct row {{ {row} }} struct main {{ probe: u8 @size(1) @codec("probe"); {members} }}'
    return binschema.loads(text, codecs={"probe": probe})["main"]


@pytest.mark.parametrize(
    ("row", "members", "values", "expected"),
    [
        (f"span: span; {INSIDE}", TABLE, ROWS, "00 0502 0701 616263"),
        (f"span: packed; {INSIDE}", TABLE, ROWS, "00 43 25 616263"),
        (f"span: summed; sum: u8 = @sum8(span); {INSIDE}", TABLE, ROWS, "00 09020b16 0b010c18 616263"),
        (f"at: u8; n: u8; stop: u8 = at + n; {DATA}", TABLE, ROWS, "00 070209 09010a 616263"),
        (f"at: u8 @requires(this >= 5); n: u8; {DATA}", TABLE, ROWS, "00 0502 0701 616263"),
        (
            f"at: u8; n: u8; let stop = at + n; next: u8 = stop + 1; assert next > 9; {DATA}",
            TABLE,
            ROWS,
            "00 07020a 09010b 616263",
        ),
        (
            "at: u8; n: u8; let start = at; data: [u8; n] @at(start) @in(@root); copy: u8 = start;",
            TABLE,
            ROWS,
            "00 070207 090109 616263",
        ),
        (f"at: u8; n: u8; {POOLED}", f"size: u8; heap: pool @size(size); {TABLE}", ROWS, "00 03 616263 0002 0201"),
        (
            f"at: u8; n: u8; sum: u8 = @sum8(@self[..sum]); {POOLED}",
            f"size: u8; heap: pool @size(size); {TABLE} sum: u8 = @sum8(@self[..sum]);",
            ROWS,
            "00 03 616263 000202 020103 33",
        ),
        (
            f"name_at: u8; at: u8; n: u8; name: cstr @at(name_at) @in(@root.heap); {DATA}",
            f"size: u8; heap: pool @size(size); on: u8; if on {{ note: cstr; }} {TABLE}",
            {"rows": [{"data": b"ab", "name": "x"}, {"data": b"c", "name": "yz"}]},
            "00 05 7800797a00 00 000e02 021001 616263",
        ),
        (
            "n: u8;",
            "left: u8 = @remaining; body: [u8; 3]; sum: u8 = @sum8(@self[..sum]);",
            {"body": b"abc"},
            "00 05 616263 2b",
        ),
        ("n: u8;", "head: head; body: [u8; 3];", {"body": b"abc"}, "00 26d9 616263"),
        (f"span: checked; {INSIDE}", TABLE, ROWS, "00 0502 0701 616263"),
        (f"at: u8; n: u8; {DATA}", f"first: u8 = rows[0].at; {TABLE}", ROWS, "00 06 0602 0801 616263"),
        (
            f"at: u8; n: u8; {DATA}",
            f"{TABLE} let all = @sum([it.at for it in rows]); sum: u8 = all; assert rows[1].at == 8;",
            ROWS,
            "00 0602 0801 0e 616263",
        ),
        (f"at: u8; n: u8; after: after; {DATA}", TABLE, ROWS, "00 070208 09010a 616263"),
        (
            f"at: u8; n: u8; {DATA}",
            f"{TABLE} same: u8 = rows[0] == rows[1];",
            {"rows": [{"data": b"ab"}] * 2},
            "00 0602 0802 00 61626162",
        ),
        ("n: u8;", "head: head; next: u8 = head.sum + 1; body: [u8; 3];", {"body": b"abc"}, "00 26d9 27 616263"),
        (
            "n: u8;",
            "head: head; other: plain; same: u8 = head == other; body: [u8; 3];",
            {"other": {"sum": 0x26, "inverse": 0xD9}, "body": b"abc"},
            "00 26d9 26d9 01 616263",
        ),
        (
            "n: u8;",
            "words: [nibbles; 2]; next: u8 = words[1].next; body: [u8; 3]; sum: u8 = @sum8(@self[..sum]);",
            {"words": [{"low": 1}, {"low": 2}], "body": b"abc"},
            "00 2261 2262 27 616263 54",
        ),
        (
            "size: octal(3) = @sizeof(@root); name: str(2) = @root.name; both: [u8; 2] @size(3) = [size, 1];",
            "row: row; name: str(2);",
            {"name": "ab"},
            "00 303133 6162 0b0100 6162",
        ),
        (
            "at: u8 = @offsetof(@parent.mark);",
            'row: row; size: uleb128; mark: u8; sum: u8 = @sum8(row); body: [u8] @size(size) @codec("base16");',
            {"body": b"\1"},
            "00 03 02 00 03 3031",
        ),
        (
            "at: u8; on: u8; if on { data: [u8; 2] @at(at) @in(@root); } sum: u8 = @sum8(@self[..sum]);",
            TABLE,
            {"rows": [{"on": 0}, {"on": 1, "data": b"ab"}]},
            "00 000000 070108 6162",
        ),
        (
            "kind: u8; same: u8 = @count([it for it in @parent.rows if it.kind == kind]);",
            "rows: [row; 3];",
            {"rows": [{"kind": 1}, {"kind": 2}, {"kind": 1}]},
            "00 0102 0201 0102",
        ),
    ],
)
def test_values_that_come_late_take_no_second_pass(row, members, values, expected):
    schema = load(row, members, probe := Probe())
    data = schema.encode(values)
    assert (data, probe.calls) == (bytes.fromhex(expected), 1)
    assert schema.generate(values).value == schema.decode(data)


@pytest.mark.parametrize(
    ("row", "path"),
    [
        (f"at: u8 @requires(this < 6); n: u8; {DATA}", "rows[1].at"),
        (f"at: u8; n: u8; let stop = at + n; assert stop < 8; {DATA}", "rows[1]"),
        ("span: packed; data: [u8; span.n] @at(span.at) @in(@root) @align(16);", "rows[1].span"),
        ("span: checked; data: [u8; span.n] @at(span.at + 1) @in(@root);", "rows[0].span"),
    ],
)
def test_a_late_value_is_checked(row, path):
    with pytest.raises(binschema.EncodeError) as refusal:
        load(row, TABLE, Probe()).encode(ROWS)
    assert refusal.value.path == path


def test_a_condition_after_the_records_end_sees_the_final_offset():
    row = f'at: u8; n: u8; {DATA} let size = @sizeof(@self); require at + size < 8, "too far";'
    with pytest.raises(binschema.EncodeError, match=r"rows\[1\].*too far"):
        load(row, TABLE, Probe()).encode(ROWS)


def test_a_terminator_may_have_late_values():
    schema = load(f"at: u8; n: u8; stop: u8 = at + n; {DATA}", "rows: [row] @terminator({n: 0});", Probe())
    generated = schema.generate(ROWS)
    assert generated.value["rows"] == schema.decode(bytes(generated))["rows"]
    assert [row["stop"] for row in generated.value["rows"]] == [12, 13]


def test_an_offset_from_the_start_of_the_data_takes_no_second_pass(monkeypatch):
    monkeypatch.delattr(Writing, "restart")
    text = '[2]{ [1]<uint8; :at> [1]<uint8; :n> goto (at) { [n]<byte; :data> } }(id="rows")'
    assert binschema.loads(text, language="ffdl").encode(ROWS) == b"\4\2\6\1abc"


def test_an_offset_from_the_start_of_the_data_may_have_a_range():
    text = "[1]<uint8; =(1,100); :at> goto (at) { [2]<byte; :data> }"
    assert binschema.loads(text, language="ffdl").encode({"data": b"ab"}) == b"\1ab"


@pytest.mark.parametrize(
    ("row", "members", "expected"),
    [
        (
            f"at: u8; n: u8; {DATA}",
            f"{TABLE} if rows[0].at > 5 {{ mark: u8 = 9; }} on: u8;",
            "00 0702 0901 09 00 616263",
        ),
        (
            "at: u8; n: u8; data: [u8; n] @at(at + @parent.base) @in(@root);",
            f"base: u8 = @sizeof(rows) + 2; {TABLE}",
            "00 06 0002 0201 616263",
        ),
        (
            f"at: u8; n: u8; {POOLED}",
            f"size: u8; heap: pool @size(size); mark: u8; where: u8 = @offsetof(@root.mark); {TABLE}",
            "00 03 616263 00 05 0002 0201",
        ),
    ],
)
def test_values_that_cannot_wait_settle(row, members, expected):
    assert load(row, members, Probe()).encode(ROWS) == bytes.fromhex(expected)


@pytest.mark.parametrize("stale", [None, {}, {"sum": 0x26}, {"sum": 1, "inverse": 2}])
def test_a_copy_of_a_whole_struct_has_its_late_values(stale):
    schema = load("n: u8;", "head: head; copy: plain = head; body: [u8; 3];", Probe())
    assert schema.encode({"copy": stale, "body": b"abc"}) == bytes.fromhex("00 26d9 26d9 616263")


def test_a_callers_function_is_given_a_late_value_once():
    calls = []
    schema = binschema.loads(
        "struct main { size: u32be = @sizeof(@root); mark: u8 = @mark(size); }",
        functions={"mark": lambda size: calls.append(size) or size + 1},
    )
    assert (schema.encode(), calls) == (b"\0\0\0\5\6", [5])


def test_offsets_settle_after_a_function_whose_result_has_a_length():
    schema = binschema.loads(
        "struct item { here: u8 = @position; n: u8; mark: [u8; n] = @mark(); }"
        "struct row { at: u8; item: item @at(at) @in(@parent); }"
        "struct table { rows: [row; 2]; }"
        "struct main { table: table; at: u8; last: u8 @at(at) = @position; }",
        functions={"mark": lambda: b"ab"},
    )
    assert schema.encode() == bytes.fromhex("02 06 02026162 06026162 0b 0b")


def test_a_slot_after_a_large_pool_is_filled_in_its_place():
    schema = binschema.loads(
        "struct row { at: u8; n: u32be; data: [u8; n] @at(at) @in(@root.heap); total: u32be = @sizeof(@root); }"
        "struct main { size: u32be; heap: pool @size(size); crc: u32be = @crc32(heap); row: row; }"
    )
    data = b"a" * 0x10000
    expected = b"\0\1\0\0" + data + zlib.crc32(data).to_bytes(4) + bytes.fromhex("00 00010000 00010011")
    assert schema.encode({"row": {"data": data}}) == expected


def test_an_offset_under_a_codec_is_a_cycle_that_settles():
    row = f"at: u8; n: u8; sum: u8 = @sum8(@self[..sum]); {DATA}"
    schema = load(row, 'size: u8; row: row @size(size) @codec("base16");', Probe())
    assert schema.encode({"row": {"data": b"ab"}}) == b"\0\6" + b"08020A" + b"ab"


def test_a_field_under_a_codec_may_read_what_comes_after_it():
    row = "total: u8 = @sizeof(@root); body: u8 = @sum8(@root.body); sum: u8 = @sum8(@self[..sum]);"
    schema = load(row, 'size: u8; row: row @size(size) @codec("base16"); body: [u8; 2];', Probe())
    assert schema.encode({"body": b"\1\2"}) == b"\0\6" + b"0A030D" + b"\1\2"


@pytest.mark.parametrize("on", [0, 1])
def test_a_length_is_inserted_before_a_slot_that_may_be_absent(on):
    schema = binschema.loads(
        "struct main { n: uleb128; on: u8; if on { sum: u8 = @sum8(@self.last); }"
        ' body: [u8] @size(n) @codec("zlib"); last: u8; }'
    )
    stored = zlib.compress(b"abc")
    assert schema.encode({"on": on, "body": b"abc", "last": 4}) == bytes([len(stored), on, *[4] * on, *stored, 4])


def test_a_length_is_inserted_before_checksums_that_have_waited_for_their_region():
    schema = binschema.loads(
        "struct row { at: u8; n: u8; sum: u8 = @sum8(@self[..sum]); data: [u8; n] @at(at) @in(@parent); }"
        "struct table { rows: [row; 2]; }"
        "struct main { size: uleb128; table: table @size(size); }"
    )
    assert schema.encode({"table": ROWS}) == bytes.fromhex("09 060208 080109 616263")


def test_a_choice_of_digests_of_one_size_takes_no_second_pass(monkeypatch):
    monkeypatch.delattr(Writing, "restart")
    schema = binschema.loads("""
        struct head { c: u8; n: u8; sum: [u8; n] = c == 1 ? @sha256(@parent.a) : @sha256(@parent.b); }
        struct main { head: head; a: [u8; 1]; b: [u8; 1]; }""")
    data = schema.encode({"head": {"c": 2}, "a": b"a", "b": b"b"})
    assert data == b"\2\x20" + hashlib.sha256(b"b").digest() + b"ab"
