"""Members with offsets of their own: inferring those, and patching around them."""

import pytest

import binschema

TWO_NAMES = "struct s { o1: u8; o2: u8; a: cstr @at(o1); b: cstr @at(o2); }"


def test_an_inferred_offset_is_aligned_like_its_member():
    assert binschema.loads("struct s { o: u8; a: u8 @at(o) @align(4); }").encode({"a": 1}) == b"\4\0\0\0\1"


def test_a_table_of_offsets_and_lengths_is_inferred():
    schema = binschema.loads("""
        struct entry { o: u8; n: u8; }
        struct s { t: [entry; 2]; a: [u8; t[0].n] @at(t[0].o); b: [u8; t[1].n] @at(t[1].o); }""")
    assert schema.encode({"a": b"ab", "b": b"c"}) == b"\4\2\6\1abc"


@pytest.mark.parametrize(
    ("text", "before", "changes", "after"),
    [
        (TWO_NAMES, b"\2\4a\0b\0", {"a": "long"}, b"\6\4\0\0b\0long\0"),
        (TWO_NAMES, b"\2\4a\0b\0", {"b": "long"}, b"\2\4a\0long\0"),
        (TWO_NAMES, b"\2\2a\0", {"a": "x"}, b"\4\2a\0x\0"),
        ("struct s { o: u8; n: u8; d: [u8; n]; e: u8 @at(o); }", b"\3\1a\7", {"d": b"abc"}, b"\5\3abc\7"),
    ],
)
def test_a_patch_moves_what_would_come_to_overlap(text, before, changes, after):
    assert binschema.loads(text).patch(before, changes) == after


def test_a_patch_over_a_checksum_is_refused():
    schema = binschema.loads("struct s { c: u8 = @sum8(d); d: [u8; 2]; alias: u8 @at(0); }")
    with pytest.raises(binschema.EncodeError, match="would not") as caught:
        schema.patch(b"\2\1\1", {"alias": 9})
    assert caught.value.path == "c"
    assert schema.patch(b"\2\1\1", {"alias": 9}, keep=True) == b"\x09\1\1"


def test_a_checksum_of_a_missing_section_cannot_be_set():
    with pytest.raises(binschema.EncodeError, match=r"@sum8\(image\)"):
        binschema.loads("struct s { c: u8 = @sum8(image); }").patch(b"\0", {"c": 1})


INFO = "struct info { v: u8; w: u8; } struct row { p: u8; i: info @at(p) @in(@root); }"
SEGMENT = """struct segment { o: u8; d: [u8; 4] @at(o) @in(@root); }
    struct section { o: u8; d: [u8; 2] @at(o) @in(@root); } struct main { g: segment; s: section; }"""


@pytest.mark.parametrize(
    ("members", "before", "changes", "after"),
    [
        ("p: u8; body: [u8]; i: info @at(p); c: u8 = @sum8(body);", "02 aa0102bb 68", {"i.v": 9}, "02 aa0902bb 70"),
        ("p: u8; n: u8; body: [u8; n]; i: info @at(p);", "03 04 aa0102bb", {"i.v": 9}, "03 04 aa0902bb"),
        ("p: u8; all: [u8] @at(0); i: info @at(p);", "02 aa0102bb", {"i.v": 9}, "02 aa0902bb"),
        ("p: u8; body: [u8]; i: info @at(p);", "02 aa0102bb", {"body": b"abcde"}, "02 6162636465"),
        ("r: row; body: [u8]; c: u8 = @sum8(body);", "02 aa0102bb 68", {"r.i.v": 9}, "02 aa0902bb 70"),
        ("r: row; body: [u8; 4];", "02 aa0102bb", {"body": b"abcd"}, "02 61626364"),
        ("p: u8; body: [u16; 2]; i: info @at(p);", "02 aa0102bb", {"i.v": 9}, "02 aa0902bb"),
        ("p: u8; body: [u8; 5]; s: cstr @at(p);", "02 aa414200bb", {"s": "x"}, "02 aa780000bb"),
    ],
)
def test_a_member_inside_a_payload_is_patched_where_it_is(members, before, changes, after):
    schema = binschema.loads(f"{INFO} struct main {{ {members} }}")
    assert schema.patch(bytes.fromhex(before), changes) == bytes.fromhex(after)


def test_a_payload_and_a_view_into_it_cannot_be_set_to_different_bytes():
    schema = binschema.loads(f"{INFO} struct main {{ r: row; body: [u8; 4]; }}")
    with pytest.raises(binschema.EncodeError, match="overlaps `body`"):
        schema.patch(b"\2wxyz", {"r.i.v": 9, "body": b"abcd"})


def test_a_section_stays_inside_its_segment():
    schema = binschema.loads(SEGMENT)
    assert schema.patch(b"\2\3abcd", {"s.d": b"XY"}) == b"\2\3aXYd"
    assert schema.patch(b"\2\3abcd", {"g.d": b"wxyz"}) == b"\2\3wxyz"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("struct s { p: u8; body: [u8]; name: cstr @at(p); c: u8; }", {"body": b"zz", "name": "a", "c": 7}),
        ("struct s { a: u8; b: u8; x: [u8] @at(a); y: [u8; 2] @at(b); }", {"x": b"abc", "y": b"de"}),
        ("struct r { o: u8; d: u8 @at(o) @in(@root); } struct s { rows: [r]; }", {"rows": [{"d": 0}]}),
        ("struct s @align(4) { body: [u8]; c: u8 = @sum8(body); }", {"body": b"zz"}),
        ("struct s { body: [u8]; c: u8; m: u8 @at(8) = 5; }", {"body": b"zz", "c": 7}),
        ("struct i { body: [u8]; c: u8; } struct s { i: i @size(6); }", {"i": {"body": b"zz", "c": 7}}),
    ],
)
def test_bytes_that_an_open_member_would_misread_are_refused(text, values):
    with pytest.raises(binschema.EncodeError, match="decode"):
        binschema.loads(text).encode(values)


def test_an_open_array_may_gain_padding_or_catch_the_rest():
    assert binschema.loads("struct s @align(4) { a: [u8]; }").encode({"a": b"ab"}) == b"ab\0\0"
    assert binschema.loads("struct s { p: u8; r: [u8]; n: cstr @at(p); }").encode({"r": b"", "n": "a"}) == b"\1a\0"


def test_a_checksum_of_an_omitted_view_reads_the_fields_under_it():
    schema = binschema.loads("struct s { a: u8; b: u8; raw: [u8; 2] @at(0); c: u8 = @sum8(raw); }")
    assert schema.encode({"a": 1, "b": 2}) == b"\1\2\3"


def test_a_clash_names_the_member_below_however_many_lie_between():
    schema = binschema.loads(
        "struct row { at: u16; tag: u8 @at(at) @in(@parent); }"
        "struct main { rows: [row; 1500]; big: [u8; 1500] @at(3000); }"
    )
    rows = [{"at": 3001 + n, "tag": 0} for n in range(1498)] + [{"at": 4499, "tag": 1}, {"at": 4500, "tag": 0}]
    with pytest.raises(binschema.EncodeError, match="big"):
        schema.encode({"rows": rows, "big": bytes(1500)})


def test_a_chain_of_offsets_follows_a_member_that_grows():
    schema = binschema.loads(
        "struct part(start, stop) { data: [u8; stop - start] @at(start) @in(@root); }"
        "struct main { n: u16; starts: [u16; n + 1]; parts: [part(starts[@index], starts[@index + 1]); n]; }"
    )
    starts = [4 + 2 * 500 + 2 * index for index in range(501)]
    data = schema.encode({"starts": starts, "parts": [{"data": b"ab"}] * 500})
    patched = schema.patch(data, {"parts[0].data": b"xyz"})
    assert patched.endswith(b"xyz" + b"ab" * 499)
    assert schema.decode(patched)["starts"] == [starts[0], *(start + 1 for start in starts[1:])]


@pytest.mark.parametrize("entry", ["u8", "u16"])
@pytest.mark.parametrize("bodies", [[b"ab", b"c", b"def"], [b"c"], []])
def test_a_table_of_sizes_follows_the_rows_that_a_patch_sets(entry, bodies):
    schema = binschema.loads(
        "struct part(size) { data: [u8; size]; }"
        f"struct main {{ count: u8; sizes: [{entry}; count]; parts: [part(sizes[@index]); count]; }}"
    )
    data, changes = schema.encode({"parts": [{"data": b"ab"}] * 2}), {"parts": [{"data": it} for it in bodies]}
    sizes = b"".join(len(it).to_bytes(int(entry[1:]) // 8, "little") for it in bodies)
    assert schema.patch(data, changes) == bytes([len(bodies)]) + sizes + b"".join(bodies)


def test_a_member_of_a_trimmed_row_is_read_from_its_region():
    schema = binschema.loads(
        "struct row { at: u32; data: u8 @at(at) @in(@root); } struct main { size: u8; row: row @size(size) @trim(1); }"
    )
    assert schema.encode({"row": {"data": 7}}) == schema.patch(b"\1\2\7") == b"\1\2\7"
    assert schema.decode(b"\1\2\7")["row"]["data"] == schema.view(b"\1\2\7")["row"]["data"] == 7


def test_a_member_moves_when_a_pool_pushes_its_offset_into_it():
    schema = binschema.loads(
        "struct row { at: u8; n: u8; data: [u8; n] @at(at) @in(@root.heap); }"
        "struct main { size: u8; heap: pool @size(size); at: u8; rows: [row; 2] @at(at); }"
    )
    assert schema.patch(b"\3abc\5\0\2\2\1", {"rows[1].data": b"cd"}) == b"\4abcd\6\0\2\2\2"
