"""Columns hold what `decode` gives, and are refused where it refuses."""

import struct
import subprocess
import sys
from random import Random

import pytest

import binschema
from binschema import DecodeError, SchemaError, VerifyError
from binschema.operations.views.reading import Document
from fuzz.schemas.columns import compare_columns

LOG = """
@endian = big;
enum mode: u8 { OFF = 0, ON = 1 }
bits flags: u16 { ready: 1; level: 5; _: 10; }
struct point { x: i16; y: f32; }
struct row {
    id: u32 @requires(this < 1000); flags: flags; at: point; mode: mode; volts: u16 @scale(0.001) @bias(-1.5);
    name: str(4); tag: [u8; 2]; pair: [i8; 2]; let next = id + 1;
}
struct main { magic: u8 = 0x4C; count: u16; rows: [row; count]; }
"""
ROWS = [
    {"id": 7, "flags": {"ready": 1, "level": 9}, "at": {"x": -2, "y": 0.5}, "mode": "ON", "volts": 1.8, "name": "ab"},
    {"id": 999, "volts": -1.5, "name": "abcd", "tag": b"\1\0", "pair": [-1, 2]},
]


def table(members, *declarations):
    return binschema.loads(f"{' '.join(declarations)} struct row {{ {members} }} struct main {{ rows: [row]; }}")


@pytest.fixture
def undecoded(monkeypatch):
    """Fails the test if the elements of an array are decoded one by one."""
    run_checks = Document.run_checks
    monkeypatch.setattr(Document, "run_checks", lambda self, value, label="": run_checks(self, value, label or 1 / 0))
    monkeypatch.delattr(Document, "decode")
    monkeypatch.delattr(Document, "verify")


def test_each_leaf_is_a_native_array(undecoded):
    schema = binschema.loads(LOG)
    data = bytearray(schema.encode({"rows": ROWS}))
    columns = schema.columns(data, "rows")
    data[:] = bytes(len(data))
    assert [(name, column.dtype.str[1:], column.tolist()) for name, column in columns.items()] == [
        ("id", "u4", [7, 999]),
        ("flags.ready", "b1", [True, False]),
        ("flags.level", "u1", [9, 0]),
        ("at.x", "i2", [-2, 0]),
        ("at.y", "f4", [0.5, 0]),
        ("mode", "u1", [1, 0]),
        ("volts", "f8", [1.8, -1.5]),
        ("name", "U4", ["ab", "abcd"]),
        ("tag", "O", [b"\0\0", b"\1\0"]),
        ("pair[0]", "i1", [0, -1]),
        ("pair[1]", "i1", [0, 2]),
        ("next", "i8", [8, 1000]),
    ]
    assert all(column.dtype.isnative and column.flags.c_contiguous for column in columns.values())


def test_no_rows_give_the_same_types():
    schema = binschema.loads(LOG)
    full, empty = (schema.columns(schema.encode({"rows": rows}), "rows") for rows in (ROWS, []))
    assert [(name, it.dtype, 0) for name, it in full.items()] == [
        (name, it.dtype, len(it)) for name, it in empty.items()
    ]


def test_pandas_takes_the_result():
    schema = binschema.loads(LOG)
    frame = pytest.importorskip("pandas").DataFrame(schema.columns(schema.encode({"rows": ROWS}), "rows"))
    assert frame[frame["flags.ready"]]["name"].tolist() == ["ab"] and "abcd" in frame.to_string()


def test_the_columns_of_any_schema_are_its_leaves(any_schema, samples):
    for sample in () if any_schema.module.generates_only else samples:
        compare_columns(any_schema, sample.data, **sample.inputs)


FIXED = [
    "a: u24; b: i24; c: u40; d: i48; e: u56; f: u64; g: i64; h: u128;",
    "a: f16; b: f32; c: f64; d: u16le; e: i32be;",
    "a: u8 @scale(0.1); b: i16 @scale(-0.25); c: u32 @scale(3) @bias(-7); d: i24 @scale(0.001) @bias(0.0005);",
    "a: u64 @scale(0.1); b: i64 @scale(4); c: f32 @scale(0.1);",
    "a: narrow; b: [wide; 2]; c: u8 @align(4); d: u8 @at(1);",
    'a: str(3); b: str(4) @encoding("utf-16le"); c: uuid; d: [[u16; 2]; 2]; e: [u16; 300];',
    "a: u64; b: i8; let c = a + 1; let d = b * b - 3; let e = b / 4; let f = b % 5; let g = b < 0; let h = a >> 3;",
    "a: u8; if a & 1 { b: u16; } else { c: i8; d: u8; }",
    "a: long; b: packed;",
]
BITS = (
    "bits narrow: u24 { a: 3; b: i(7); c: 1; d: 13; }",
    "bits packed { b: [u(3); 5]; c: [i(12); 2]; }",
    "bits wide: u64 { a: 1; b: 62; c: 1; }",
    "bits long { a: 5; b: i(61); c: 9; d: 7 @scale(0.5); }",
)


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("members", FIXED)
def test_any_bytes_give_the_values_of_the_decoder(members, order):
    schema, random = table(members, f"@endian = {order};", *BITS), Random(1)
    size = len(schema.encode({"rows": [{}]}))
    for alphabet in (range(256), b"\0\0\x7f\x80\xff", b"\0ab"):
        assert compare_columns(schema, bytes(random.choices(alphabet, k=size * 20)))


@pytest.mark.parametrize(
    ("members", "good", "bad"),
    [
        ("a: u8 @requires(this < 200 && this != 7);", b"\xc7", b"\7"),
        ("a: u8; b: u8; assert a + b < 300;", b"\xc8\x63", b"\xc8\x64"),
        ("a: u8; b: i8; assert a - b > 0;", b"\0\xff", b"\1\2"),
        ('a: u8 = 0xAA; b: [u8; 2] = @bytes("x\\0");', b"\xaax\0", b"\xaax\1"),
        ("a: u8; b: u8 = a * 2 + 1;", b"\2\5", b"\x82\4"),
        ("a: f32 @requires(this <= 0.1);", struct.pack("<f", 0.09), struct.pack("<f", 0.1)),
        ("a: u64 @requires(this != 0xFFFFFFFFFFFFFFFF);", b"\xfe" + b"\xff" * 7, b"\xff" * 8),
        ("a: u8 @scale(0.1) @requires(this <= 0.3);", b"\3", b"\4"),
    ],
)
def test_conditions_are_tested_on_whole_columns(members, good, bad, request):
    schema = table(members)
    with pytest.raises(VerifyError) as caught:
        schema.columns(good * 5 + bad + good, "rows")
    assert caught.value.path.startswith("rows[5]") and len(caught.value.value["a"]) == 7
    request.getfixturevalue("undecoded")
    assert len(schema.columns(good * 3, "rows")["a"]) == len(schema.columns(bad * 3, "rows", verify=False)["a"]) == 3


@pytest.mark.parametrize(
    ("members", "good", "bad"),
    [
        ("a: u8; c: u8 = @sum8(@self[..c]);", b"\3\3", b"\3\4"),
        ("a: u64; assert a * a > 0;", bytes(4) + b"\1\0\0\0", bytes(8)),
        ("a: u8; if a > 1 { assert a > 5; }", b"\1", b"\2"),
        ("a: decimal(2);", b"42", b"4x"),
        ("a: u8; d: [u8; a] @requires(@count(this) < 2);", b"\1x", b"\2xx"),
    ],
)
def test_other_checks_are_left_to_the_decoder(members, good, bad):
    assert len(table(members).columns(good * 2, "rows")["a"]) == 2
    with pytest.raises(DecodeError, match=r"rows\[1\]"):
        table(members).columns(good + bad, "rows")


def test_the_rest_of_the_data_is_checked_too():
    schema = binschema.loads(LOG)
    data = schema.encode({"rows": ROWS})
    with pytest.raises(VerifyError, match="magic"):
        schema.columns(b"?" + data[1:], "rows")
    assert schema.columns(b"?" + data[1:], "rows", verify=False)["id"].tolist() == [7, 999]
    for verify in (True, False):
        with pytest.raises(DecodeError, match=r"rows\[1\]"):
            schema.columns(data[:-1], "rows", verify=verify)


def test_varying_records():
    schema = table("kind: u8; n: uleb128; words: [u16; n]; if kind { text: cstr; big: u64; }")
    rows = [{"kind": 0, "words": [1, 2]}, {"kind": 1, "words": [], "text": "a", "big": 2**64 - 1}]
    columns = schema.columns(schema.encode({"rows": rows}), "rows")
    assert {name: column.tolist() for name, column in columns.items()} == {
        "kind": [0, 1], "n": [2, 0], "words": [[1, 2], []], "text": [None, "a"], "big": [None, 2**64 - 1],
    }  # fmt: skip


def test_arrays_anywhere(load):
    schema = binschema.loads('struct part { n: u8; v: [i16] @size(n) @codec("zlib"); } struct main { parts: [part]; }')
    data = schema.encode({"parts": [{"v": [1]}, {"v": [-2, 3]}]})
    assert schema.columns(data, "parts[-1].v")["v"].tolist() == [-2, 3]
    data = load("bundle").encode({"entries": [{"name": "a", "data": b"1"}, {"name": "b", "data": b"22"}]})
    assert load("bundle").columns(data, "entries")["data"].tolist() == [b"1", b"22"]


@pytest.mark.parametrize(("path", "words"), [("row", "did you mean `rows`"), ("count", "not an array"), ("", "root")])
def test_a_path_must_name_an_array(path, words):
    with pytest.raises(SchemaError, match=words):
        binschema.loads(LOG).columns(b"L\0\0", path)


def test_without_numpy_the_error_says_what_to_install():
    script = "import sys, binschema; sys.modules['numpy'] = None; binschema.load('png').columns(b'', 'chunks')"
    assert "binschema[numpy]" in subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr


def test_more_rows_than_one_block_holds():
    schema = table("word: narrow; n: u8 @scale(0.5);", *BITS)
    data = Random(1).randbytes(4 * 300_000)
    columns = schema.columns(data, "rows")
    assert columns["word.a"].tolist() == [byte & 7 for byte in data[::4]]
    assert columns["n"].tolist() == [byte / 2 for byte in data[3::4]]


def test_a_name_that_is_an_enum_in_one_branch_and_a_struct_in_another():
    schema = binschema.loads("""
        enum state: u8 { OFF, ON }
        struct pair { a: u8; b: u8; }
        struct row { tag: u8; if tag == 0 { item: state; } else { item: pair; } }
        struct main { rows: [row]; }""")
    found = schema.columns(b"\0\1\1\7\x08", "rows")
    assert found["item"][0] == 1 and list(found["item.a"]) == [None, 7]
