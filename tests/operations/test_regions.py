"""Members that lie in an outer struct or in a pool."""

import zlib

import pytest

import binschema
from binschema import DecodeError, EncodeError, Limits, SchemaError

TABLE = "struct row { at: u8; n: u8; data: [u8; n] @at(at) @in(@root); } struct main { count: u8; rows: [row; count]; }"
NAMES = """
struct row { at: u8; name: cstr @at(at) @in(@root.names); }
struct main { count: u8; size: u8; rows: [row; count]; names: pool @size(size) @shared; end: u8 = 0xEE; }"""


def rows(key, *values):
    return {"rows": [{key: value} for value in values]}


def test_given_offsets_stay_and_the_others_follow_them():
    values = {"rows": [{"data": b"a"}, {"at": 6, "data": b"b"}]}
    assert binschema.loads(TABLE).encode(values) == b"\2\7\1\6\1\0ba"


def test_an_offset_that_does_not_fit_names_its_field():
    with pytest.raises(EncodeError, match="inferred from `data`") as caught:
        binschema.loads(TABLE).encode(rows("data", bytes(255), b"x"))
    assert caught.value.path == "rows[1].at"


def test_members_that_are_given_one_place_must_agree():
    values = {"rows": [{"at": 5, "data": b"ab"}, {"at": 6, "data": b"b"}]}
    assert binschema.loads(TABLE).encode(values) == b"\2\5\2\6\1ab"
    values["rows"][1]["data"] = b"x"
    with pytest.raises(EncodeError) as caught:
        binschema.loads(TABLE).encode(values)
    assert caught.value.code == binschema.errors.Code.OVERLAP


@pytest.mark.parametrize(
    ("changes", "after"),
    [
        ({"rows[0].data": b"xy"}, b"\2\5\2\x08\1xy?c"),
        ({"rows[0].data": b"x"}, b"\2\5\1\x08\1x\0?c"),
        ({"rows[0].data": b"xyz"}, b"\2\x09\3\x08\1\0\0?cxyz"),
        ({"rows[1].data": b"xyz"}, b"\2\5\2\x08\3ab?xyz"),
    ],
)
def test_a_patch_moves_only_the_member_that_outgrows_its_place(changes, after):
    assert binschema.loads(TABLE).patch(b"\2\5\2\x08\1ab?c", changes) == after


def test_a_table_that_grows_pushes_out_the_members_in_its_way():
    schema = binschema.loads(TABLE)
    before = schema.encode(rows("data", b"ab", b"cd"))
    after = schema.patch(before, rows("data", b"ab", b"cd", b"ef"))
    assert [row["data"] for row in schema.decode(after)["rows"]] == [b"ab", b"cd", b"ef"]


def test_a_string_and_its_suffix_round_trip_and_are_patched_apart():
    schema, data = binschema.loads(NAMES), b"\2\4\0\1abc\0\xee"
    assert [row["name"] for row in schema.decode(data)["rows"]] == ["abc", "bc"]
    assert schema.roundtrip(data).ok
    assert schema.patch(data, {"rows[1].name": "xy"}) == b"\2\7\0\4abc\0xy\0\xee"
    assert [row["name"] for row in schema.decode(schema.patch(data, {"rows[0].name": "axc"}))["rows"]] == ["axc", "bc"]


def test_a_member_cannot_reach_past_its_pool():
    with pytest.raises(DecodeError) as caught:
        binschema.loads(NAMES).decode(b"\1\2\0ab\0")
    assert caught.value.path == "rows[0].name"


def test_a_checksum_sees_the_final_offsets_and_pool():
    schema = binschema.loads("""
        struct row { at: u8; name: cstr @at(at) @in(@root.names); }
        struct main { all: u32be = @crc32(@self[own..]); own: u32be = @crc32(names); size: u8; rows: [row; 2];
                      names: pool @size(size); }""")
    rest = zlib.crc32(b"a\0b\0").to_bytes(4) + b"\4\0\2a\0b\0"
    assert schema.encode(rows("name", "a", "b")) == zlib.crc32(rest).to_bytes(4) + rest


def test_offsets_in_a_compressed_table_are_final():
    schema = binschema.loads("""
        struct row { at: u8; data: u8 @at(at) @in(@root); }
        struct main { size: u8; rows: [row; 2] @size(size) @codec("base16"); }""")
    assert schema.encode(rows("data", 7, 8)) == b"\x040506\7\x08"


def test_a_linked_list_is_laid_out_in_order_and_a_loop_is_refused():
    schema = binschema.loads("""
        struct node { value: u8; more: u8; if more != 0 { at: u8; next: node @at(at) @in(@root); } }
        struct main { first: node; }""")
    chain = {"value": 1, "more": 1, "next": {"value": 2, "more": 1, "next": {"value": 3}}}
    assert schema.encode({"first": chain}) == b"\1\1\3\2\1\6\3\0"
    with pytest.raises(DecodeError, match="loop"):
        schema.decode(b"\1\1\3\2\1\3")


def test_an_offset_outside_the_data_names_its_member():
    with pytest.raises(DecodeError, match="offset, 9, is outside") as caught:
        binschema.loads(TABLE).decode(b"\1\x09\1x")
    assert caught.value.path == "rows[0].data"


def test_many_rows_that_point_at_one_blob_meet_a_limit():
    text = TABLE.replace("u8; n: u8", "u16le; n: u16le")
    data = (b"\xff" + b"\0\4\0\x80" * 255).ljust(0x8400, b"\0")
    with pytest.raises(DecodeError, match="share their bytes"):
        binschema.loads(text, limits=Limits(decompressed_size=1 << 20)).decode(data)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("struct s { a: u8 @in(@root); }", "needs an `@at`"),
        ("struct s { a: u8 @at(0) @in(3); }", "takes `@root`"),
        ("struct s { b: u8; a: u8 @at(0) @in(b); }", "pool"),
        ("struct r { a: u8 @at(0) @in(@root.none); } struct s { r: r; }", "none"),
        ("struct s { n: u8; if n > 0 { p: pool @size(n); } }", "branch"),
        ("struct s { p: pool @size(1) = 0; }", "`=`"),
    ],
)
def test_mistakes_are_reported_when_the_schema_loads(text, words):
    with pytest.raises(SchemaError, match=words):
        binschema.loads(text)


def test_a_schemas_own_pool_type_wins():
    assert binschema.loads("struct pool { a: u8; } struct s { p: pool; }").decode(b"\1") == {"p": {"a": 1}}
