"""What an expression sees when it is evaluated after its field was laid out: its position, widths, and inputs."""

import hashlib
import zlib

import pytest

import binschema

ABC = {"b": b"abc"}
ROW = "struct row {{ o: u8; d: [u8; 2] @at(o) @in(@root); {} }} struct main {{ r: row; }}".format


def check(text, values, expected):
    schema = binschema.loads(text)
    generated = schema.generate(values)
    data = bytes(generated)
    assert data == schema.encode(values) == schema.patch(data) == bytes.fromhex(expected)
    assert generated.value == schema.decode(data)
    assert schema.trace(data).report.ok
    return generated.value


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        ("struct main { a: u8; rest: u8 = @sizeof(@self) - @position; b: [u8]; }", ABC, "00 04 616263"),
        ("struct main { a: u8; to: u8 = @offsetof(t) - @position; b: cstr; t: u8; }", {"b": "ab"}, "00 04 616200 00"),
        ("struct main { a: u8; to: uleb128 = @sizeof(@self) - @position; b: [u8]; }", ABC, "00 04 616263"),
        (
            "struct head { n: u8 = @sizeof(@root); c: u8 = n - @position; } struct main { h: head; b: [u8]; }",
            ABC,
            "05 04 616263",
        ),
        (ROW("assert o == @position;"), {"r": {"d": b"ab"}}, "01 6162"),
        ("struct main { a: u8; assert t == @position; b: [u8; 3]; t: u8; }", ABC | {"t": 1}, "00 616263 01"),
        (
            "struct main { a: u8; let to = @offsetof(t) - @position; b: cstr; t: u8 = to; }",
            {"b": "ab"},
            "00 616200 03",
        ),
    ],
)
def test_the_position_is_where_the_member_stands(text, values, expected):
    check(text, values, expected)


def test_a_let_that_waits_keeps_its_position():
    assert check(ROW("let to = o - @position; t: u8;"), {"r": {"d": b"ab"}}, "02 00 6162")["r"]["to"] == 1


@pytest.mark.parametrize(
    ("member", "expected"),
    [
        ("c: uleb128 = @offsetof(b);", "01"),
        ("c: uleb128 = @sizeof(@self[..b]);", "01"),
        ("c: uleb128 = @sizeof(@self.c);", "01"),
        ("c: [uleb128; 2] = [@offsetof(b), 300];", "03 ac02"),
        ("n: u8; c: u32le @size(n) @trim(1) = @offsetof(b);", "01 02"),
    ],
)
def test_a_field_of_varying_width_counts_its_own_bytes(member, expected):
    check(f"struct main {{ {member} b: [u8]; }}", ABC, f"{expected} 616263")


@pytest.mark.parametrize(
    ("member", "expected"),
    [
        ("c: uleb128 @at(o) @in(@root) = @sum8(b);", "04 616263 26"),
        ("n: u8; c: [u8; n] @at(o) @in(@root) = @md5(b);", f"05 10 616263 {hashlib.md5(b'abc').hexdigest()}"),
    ],
)
def test_a_placed_field_of_varying_width_may_read_a_later_one(member, expected):
    check(f"struct row {{ o: u8; {member} b: [u8; 3]; }} struct main {{ r: row; }}", {"r": ABC}, expected)


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ("{pool} o: u8; {placed} = @sum8(b); b: [u8; 3];", "01 26 00 616263"),
        ("o: u8; {placed} = @sum8(b); {pool} b: [u8; 3]; sum: u8 = @sum8(heap);", "00 01 26 616263 26"),
        ("{pool} o: u8; {placed} = @offsetof(b); b: [u8; 3];", "01 03 00 616263"),
        ("{pool} o: u8; if o == o {{ {placed} = @sizeof(@self); }} b: [u8; 3];", "01 06 00 616263"),
    ],
)
def test_a_member_of_a_pool_may_read_what_comes_after_the_pool(members, expected):
    members = members.format(pool="n: u8; heap: pool @size(n);", placed="c: u8 @at(o) @in(heap)")
    check(f"struct main {{ {members} }}", ABC, expected)


@pytest.mark.parametrize(
    "text",
    [
        "struct main { size: u8 = @sizeof(@self); require size == 4; b: [u8]; }",
        "struct head { size: u8 = @sizeof(@root); } struct main { h: head; require h.size == 4; b: [u8]; }",
    ],
)
def test_require_sees_the_final_value(text):
    check(text, ABC, "04 616263")
    with pytest.raises(binschema.EncodeError, match="size == 4"):
        binschema.loads(text).encode({"b": b"ab"})


@pytest.mark.parametrize("variable", ["${X}", "${X:-1}"])
@pytest.mark.parametrize(
    ("text", "path"),
    [
        ("struct t {{ c: u8 = @parent.l == 3 ? 7 : 8; }} struct main {{ let l = {}; t: t; v: u8; }}", "t"),
        ("struct t {{ let l = {}; }} struct main {{ t: t; c: u8 = t.l + 4; v: u8; }}", ""),
    ],
)
def test_another_structs_let_may_lack_its_variable(text, path, variable):
    schema = binschema.loads(text.format(variable))
    assert schema.encode({path: {"c": 7}} if path else {"c": 7}) == schema.encode(env={"X": 3}) == b"\7\0"
    assert [check.status for check in schema.verify(b"\7\0").checks] == ["skipped"]
    assert schema.verify(b"\7\0", env={"X": 3}).passed == 1
    with pytest.warns(binschema.SchemaWarning, match="not recomputed"):
        assert schema.patch(b"\7\0", {"v": 1}) == b"\7\1"


def test_a_function_is_called_once_though_the_rest_of_its_expression_waits():
    calls = []
    schema = binschema.loads(
        "struct row { c: u32be = @mark(b) ^ @sizeof(@parent); b: [u8; 1]; } struct main { rows: [row; 2]; }",
        functions={"mark": lambda data: calls.append(data) or zlib.crc32(data) + len(calls)},
    )
    generated = schema.generate({"rows": [{"b": b"a"}] * 2})
    wanted = [zlib.crc32(b"a") + count ^ 10 for count in (1, 2)]
    assert bytes(generated) == b"".join(number.to_bytes(4) + b"a" for number in wanted)
    assert ([row["c"] for row in generated.value["rows"]], calls) == (wanted, [b"a", b"a"])


def test_a_patch_moves_a_member_whose_offset_is_under_a_codec():
    schema = binschema.loads(
        "struct row { o: u8; n: u8; p: [u8; n] @at(o) @in(@root); }"
        'struct main { n: u8; b: [u8; n]; r: row @size(2) @codec("xor", key=1); }'
    )
    assert schema.patch(schema.encode({"b": b"a", "r": {"p": b"xy"}}), ABC) == b"\3abc\7\3xy"


def test_a_patch_may_change_to_a_branch_with_another_constant():
    schema = binschema.loads("struct main { k: u8; if k { x: u8 = 2; } else { x: u8 = 1; } }")
    assert schema.patch(b"\0\1", {"k": 1}) == b"\1\2"
    with pytest.raises(binschema.EncodeError, match="constant"):
        schema.encode({"k": 1, "x": 1})


def test_a_pool_is_found_after_a_struct_that_its_own_rows_enlarge():
    text = """
        struct named { o: u8; name: [u8; 2] @at(o) @in(@root.heap); }
        struct row { o: u8; data: [u8; 2] @at(o) @in(@parent); }
        struct table { row: row; }
        struct main { n: u8; named: named; table: table; heap: pool @size(n); }"""
    tree = check(text, {"named": {"name": b"cd"}, "table": {"row": {"data": b"AB"}}}, "02 00 01 4142 6364")
    assert tree["named"]["name"] == binschema.loads(text).view(b"\2\0\1ABcd")["named"]["name"] == b"cd"


@pytest.mark.parametrize(
    ("text", "values", "expected"),
    [
        (
            "struct row { v: u8; o: u8; c: u8 @at(o) @in(@root) = @sum8(@self[..o]); } struct main { r: row; }",
            {"r": {"v": 7}},
            "07 02 07",
        ),
        ("struct main { n: u8; o: u8; c: u8 @at(o) @in(heap) = @sum8(@self.n); heap: pool @size(n); }", {}, "01 00 01"),
        (
            "struct row { o: u8; s: u8 @at(o) @in(@root); }"
            "struct main { n: u8; o: u8; c: u8 @at(o) @in(heap) = o + 9; r: row; heap: pool @size(n); }",
            {"r": {"s": 5}},
            "01 00 04 09 05",
        ),
        ("struct main { v: u8; c: uleb128 @at(2) = @sum8(@self.v); }", {"v": 3}, "03 00 03"),
        ("struct main { o: u8; v: u8 @at(o); c: uleb128 = @sum8(@self.o); }", {"o": 2, "v": 3}, "02 02 03"),
        (
            "struct main { n: u8; o: u8; v: u16le @at(o) @in(heap); let l = @sizeof(@self.v); heap: pool @size(n); }",
            {"v": 3},
            "02 00 0300",
        ),
    ],
)
def test_a_placed_field_may_be_computed_from_its_own_struct(text, values, expected):
    check(text, values, expected)


def test_a_patch_moves_a_member_of_a_pool_whose_offset_another_holds():
    schema = binschema.loads(
        "struct main { n: u8; o: u8; b: cstr @at(o) @in(heap); p: u8; c: u8 @at(p) @in(heap) = o;"
        " heap: pool @size(n); }"
    )
    tree = schema.decode(schema.patch(schema.encode({"b": "z"}), {"b": "zzzz"}))
    assert (tree["b"], tree["o"], tree["c"]) == ("zzzz", 3, 3)


def test_a_checksum_under_a_codec_reads_a_later_member_from_its_pool():
    schema = binschema.loads(
        "struct row { c: u8 = @sum8(@self.i); o: u8; i: u8 @at(o) @in(@root.heap); }"
        'struct main { z: u8; heap: pool @size(z); n: u8; r: row @size(n) @codec("xor", key=0); }'
    )
    assert schema.verify(bytes.fromhex("01 07 02 07 00")).ok
    assert not schema.verify(bytes.fromhex("01 07 02 00 00")).ok


@pytest.mark.parametrize(
    ("members", "expected"),
    [
        ("n: u8; heap: pool @size(n); o: u8; r: row @at(o) @in(heap);", "01 01 00"),
        ("o: u8; r: row @at(o) @in(heap); heap: pool @size(3); last: u8;", "00 030000 00"),
        ("o: u8; r: row @at(o) @in(heap); p: u8; s: row @at(p) @in(heap); heap: pool;", "00 01 0201"),
        ("inner: outward @size(3); last: u8;", "040000 00 01"),
        ("inner: host @size(5); last: u8;", "01 04 000000 00"),
    ],
)
def test_a_member_of_a_region_sees_that_regions_end(members, expected):
    schema = binschema.loads(f"""
        struct row {{ left: u8 = @remaining; }}
        struct outward {{ o: u8; r: row @at(o) @in(@parent); }}
        struct host {{ inner: outward; }}
        struct main {{ {members} }}""")["main"]
    assert schema.encode() == bytes.fromhex(expected)
    assert schema.verify(bytes.fromhex(expected)).ok


SHARED = """
bits nibbles: u8 {{ low: 4; high: 4 = @sum8(@root.tail); }}
struct left {{ n: u8 = @remaining; }}
struct item {{ v: u8; {} }}
struct row {{ o: u8; item: item @at(o) @in(@root.heap); }}
struct main {{ size: u8; rows: [row; 2]; heap: pool @size(size) @shared; tail: [u8; 1]; none: [nibbles; 0]; }}
"""


@pytest.mark.parametrize(
    ("late", "stored"), [("c: u8 = @sum8(@root.tail);", 7), ("c: u8 = @remaining;", 1), ("c: nibbles;", 0x70)]
)
def test_members_that_share_their_bytes_may_have_a_late_value(late, stored):
    schema, data = binschema.loads(SHARED.format(late))["main"], bytes([2, 0, 0, 1, stored, 7])
    assert schema.encode(schema.decode(data)) == data


def test_bit_fields_beside_a_late_one_must_agree_where_members_share_them():
    rows = [{"o": 0, "item": {"c": {"low": low}}} for low in (1, 2)]
    with pytest.raises(binschema.EncodeError, match="overlaps"):
        binschema.loads(SHARED.format("c: nibbles;"))["main"].encode({"rows": rows, "tail": b"\7"})


def test_a_shared_pool_merges_members_whose_late_values_are_known_by_then():
    schema = binschema.loads(SHARED.format("c: left @size(2);"))["main"]
    assert schema.encode({"rows": [{"item": {"v": 9}}] * 2, "tail": b"\7"}) == bytes([3, 0, 0, 9, 2, 0, 7])


def test_an_open_array_cannot_end_with_an_element_that_takes_no_bytes():
    schema = binschema.loads("struct row(n) { if @index < n { k: u8; } } struct main { n: u8; rows: [row(n)]; }")
    assert schema.encode({"n": 2, "rows": [{"k": 5}, {"k": 6}]}) == bytes([2, 5, 6])
    with pytest.raises(binschema.EncodeError, match="takes no bytes") as refusal:
        schema.encode({"n": 1, "rows": [{"k": 5}, {}]})
    assert refusal.value.path == "rows[1]"


def test_a_let_among_bit_fields_may_lack_its_variable():
    schema = binschema.loads("bits b: u8 { a: 4; let l = ${X}; c: 4 = l; } struct main { b: b; }")
    assert schema.encode({"b": {"c": 2}}) == schema.encode(env={"X": 2}) == b"\x20"
    assert [check.status for check in schema.verify(b"\x20").checks] == ["skipped"]


def test_a_view_checks_a_constraint_on_the_index_and_the_parent():
    schema = binschema.loads(
        "struct row { v: u8 @requires(this + @index + @parent.n > 0); } struct main { n: u8; rows: [row; n]; }"
    )
    with schema.view(data := bytearray(b"\1\2"), write=True) as view:
        view["rows"][0]["v"] = 3
    assert data == b"\1\3"
