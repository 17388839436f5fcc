"""A patch keeps the bytes that no field owns: after the root, before a member that goes, and in a window's rest."""

import io

import pytest

import binschema

ROWS = "struct row { at: u8; n: u8; data: [u8; n] @at(at) @in(@root); } struct main { count: u8; rows: [row; count]; }"
TABLE = b"\2\5\2\x0d\2abSERIALcd"
TIFF = """
struct entry {
    tag: u16; type: u16; count: u32;
    let size = count * (type == 3 ? 2 : type == 4 ? 4 : 1);
    if size <= 4 { value: [u8; size] @size(4); } else { at: u32; value: [u8; size] @at(at) @in(@root); }
}
struct directory { count: u16; entries: [entry; count]; next: u32; }
struct main { magic: [u8; 4] = @bytes("II*\\0"); first: u32; directory: directory @at(first); }
"""


def patched_with_warning(schema, data, changes, match, **options):
    with pytest.warns(binschema.SchemaWarning, match=match) as caught:
        result = schema.patch(data, changes, **options)
    assert caught[0].message.code == "W04009"
    return result


@pytest.mark.parametrize("text", ["short", "a description that is much longer"])
def test_pixels_that_the_schema_leaves_out_stay_where_their_offset_says(text):
    image = pytest.importorskip("PIL.Image", reason="Pillow is not installed")
    pixels, file, schema = bytes(range(100, 116)), io.BytesIO(), binschema.loads(TIFF)
    image.frombytes("L", (4, 4), pixels).save(file, "TIFF", description="hello world")
    index = [it["tag"] for it in schema.decode(file.getvalue())["directory"]["entries"]].index(270)
    changes = {f"directory.entries[{index}].value": text.encode() + b"\0"}
    read = image.open(io.BytesIO(patched_with_warning(schema, file.getvalue(), changes, "stay in place")))
    assert (read.tobytes(), read.tag_v2[270]) == (pixels, text)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("tail", "options"), [(b"\xff" * 4, {}), (b"TAIL", {"payload": "rest"})])
def test_erased_flash_and_a_payload_follow_the_root(tail, options):
    assert binschema.loads(ROWS).patch(TABLE + tail, {"rows[1].data": b"cde"}, **options).endswith(b"SERIALcde" + tail)


@pytest.mark.filterwarnings("error")
def test_a_patch_of_the_same_size_says_nothing_of_the_bytes_after_the_root():
    assert binschema.loads(ROWS).patch(TABLE + b"TAIL", {"rows[1].data": b"xy"}) == TABLE[:-2] + b"xyTAIL"


def test_the_gap_before_the_last_member_stays_when_that_goes():
    schema = binschema.loads(ROWS)
    changes = {"rows": schema.decode(TABLE)["rows"][:1]}
    assert schema.patch(TABLE, changes) == b"\1\5\2\0\0abSERIAL"
    assert patched_with_warning(schema, TABLE + b"TAIL", changes, "stay in place") == b"\1\5\2\0\0abSERIAL\0\0TAIL"
    with pytest.raises(binschema.EncodeError, match="6 bytes at offset 7"):
        schema.patch(TABLE + b"TAIL", changes, payload="rest")


def test_a_nested_record_cannot_end_before_its_gap():
    schema = binschema.loads("struct r { on: u8; at: u8; if on { d: u8 @at(at); } } struct main { r: r; last: u8; }")
    with pytest.raises(binschema.EncodeError, match="2 bytes at its offset 2") as caught:
        schema.patch(b"\1\4SNdl", {"r.on": 0})
    assert caught.value.path == "r"


@pytest.mark.parametrize(
    ("rest", "expected"),
    [
        (b"SERIAL", b"\x0b\4abcdSERIALt"),
        (b"\0\0\0\0SN", b"\x08\4abcd\0SNt"),
        (b"\xff" * 6, b"\x08\4abcd\xff\xff\xfft"),
    ],
)
def test_a_window_grows_to_keep_what_is_not_blank_in_its_rest(rest, expected):
    schema = binschema.loads("struct c { n: u8; d: [u8; n]; } struct main { size: u8; c: c @size(size); t: u8; }")
    assert schema.patch(b"\x08\1a" + rest + b"t", {"c.d": b"abcd"}) == expected


def test_a_window_that_cannot_grow_warns_of_what_is_overwritten():
    schema = binschema.loads("struct c { n: u8; d: [u8; n]; } struct main { c: c @size(8); }")
    assert patched_with_warning(schema, b"\1aSERIAL", {"c.d": b"abcd"}, "over 3 bytes") == b"\4abcdIAL"
