"""What holds of a `Schema` in any language."""

import array
import linecache
import pickle
import re
import struct
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import binschema
from binschema.errors import Code
from binschema.loader import shipped
from binschema.runtime.blob import watch

LOG = """
struct entry { size: u8; value: [u8; size]; sum: u8 = @sum8(value); }
struct log { count: u8 = @count(items); items: [entry]; }
struct main { version: u8; log: log; }
"""
DATA = bytes.fromhex("01 02 02010203 0000")
TREE = {
    "version": 1,
    "log": {
        "count": 2,
        "items": [{"size": 2, "value": b"\1\2", "sum": 3}, {"size": 0, "value": b"", "sum": 0}],
    },
}


@pytest.mark.parametrize("name", sorted(shipped()))
def test_every_shipped_schema_pickles(name):
    schema = binschema.load(name)
    assert pickle.loads(pickle.dumps(schema)).to_python() == schema.to_python()


def test_a_schema_pickles_after_use_with_its_root():
    entry = binschema.loads(LOG)["entry"]
    assert entry.decode(b"\1\5\5") == pickle.loads(pickle.dumps(entry)).decode(b"\1\5\5")


def test_a_schema_is_immutable():
    with pytest.raises(AttributeError):
        binschema.loads(LOG).name = "other"


def test_threads_share_a_schema_from_its_first_use():
    for _ in range(5):
        schema = binschema.loads(LOG)
        with ThreadPoolExecutor(8) as pool:
            results = [pool.submit(lambda s=schema: (s.encode(s.decode(DATA)), s.verify(DATA).ok)) for _ in range(16)]
        assert {result.result() for result in results} == {(DATA, True)}


def test_data_is_any_buffer_or_a_path(tmp_path):
    (path := tmp_path / "log.bin").write_bytes(DATA)
    for data in (bytearray(DATA), memoryview(b"!" + DATA)[1:], array.array("H", DATA), path):
        assert binschema.loads(LOG).decode(data) == TREE


def test_text_is_not_data():
    with pytest.raises(binschema.DecodeError, match="expected bytes or a Path"):
        binschema.loads(LOG).decode("log.bin")


def test_an_unclear_root_lists_the_candidates():
    schema = binschema.loads("struct a { x: u8; } struct b { y: c; } struct c { z: u8; }")
    with pytest.raises(binschema.SchemaError, match=r": a, b \[E02007"):
        schema.decode(b"\0")
    assert schema["c"].decode(b"\7") == {"z": 7}


def test_offsets_count_from_the_start_of_the_data():
    schema = binschema.loads(LOG)
    assert schema.read(b"xyz" + DATA, at=3) == (TREE, len(DATA))
    assert [(c.path, c.offset) for c in schema.verify(b"xyz" + DATA[:-1] + b"\1", at=3).failed] == [
        ("log.items[1].sum", 10)
    ]


def test_streaming_gives_the_elements_before_a_fault():
    stream = binschema.loads(LOG).iter_decode(DATA[:-1] + b"\1", "log.items")
    assert next(stream) == TREE["log"]["items"][0]
    with pytest.raises(binschema.VerifyError) as raised:
        next(stream)
    assert (raised.value.path, raised.value.offset) == ("log.items[1].sum", 7)


def test_streaming_checks_a_count_at_the_end():
    with pytest.raises(binschema.VerifyError, match=r"log\.count.*expected 2, found 3"):
        list(binschema.loads(LOG).iter_decode(b"\1\3" + DATA[2:], "log.items"))


@pytest.mark.parametrize(("path", "code"), [("version", "E03001"), ("log.item", "E02002"), ("log.items[0]", "E03001")])
def test_streaming_needs_an_array(path, code):
    with pytest.raises(binschema.SchemaError) as raised:
        binschema.loads(LOG).iter_decode(DATA, path)
    assert raised.value.code == code


def test_each_checksum_reads_a_section_once(tmp_path):
    """The omitted LEB128 length makes the layout run more than once."""
    (path := tmp_path / "body.bin").write_bytes(bytes(3 << 20))
    text = """struct s {
        n: uleb128 = @sizeof(@self); crc: u32 = @crc32(body); body: [u8]; hash: [u8; 32] = @sha256(@self[..hash]);
    }"""
    read = []
    with watch(read.append):
        generated = binschema.loads(text).generate(sections={"body": path})
    assert sum(read) == 2 * (3 << 20)
    assert generated.value["n"] == len(generated) == (3 << 20) + 40


def test_a_digest_whose_length_is_inferred_reads_the_image_once():
    read = []
    with watch(read.append):
        binschema.load("mcuboot").generate(sections={"body": bytes(1 << 20)})
    assert sum(read) == 1 << 20


def test_generated_code_is_in_the_line_cache():
    function = binschema.loads(LOG)._engine.fast_decoder
    assert linecache.getline(function.__code__.co_filename, 1).startswith("def _decode_main(")


def test_errors_pickle():
    with pytest.raises(binschema.VerifyError) as raised:
        binschema.loads(LOG).decode(DATA[:-1] + b"\1")
    copy = pickle.loads(pickle.dumps(raised.value))
    assert (str(copy), copy.line, copy.value) == (str(raised.value), 2, raised.value.value)


def test_loading_leaves_the_recursion_limit_alone():
    before = sys.getrecursionlimit()
    binschema.loads(LOG).decode(DATA)
    assert sys.getrecursionlimit() == before


def test_importing_the_package_imports_nothing_of_it():
    code = "import sys, binschema; print([name for name in sys.modules if name.startswith('binschema.')])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


def test_a_legacy_code_page_does_no_harm_in_a_comment():
    assert binschema.loads('// caf\xe9\nstruct s { a: [u8] = @bytes("e"); }'.encode("cp1252")).encode() == b"e"
    with pytest.raises(binschema.SchemaError, match="legacy code page") as raised:
        binschema.loads('// caf\xe9\nstruct s { a: [u8] = @bytes("\xe9"); }'.encode("cp1252"))
    assert raised.value.line == 2


def test_the_references_list_every_code_and_limit():
    docs = Path(__file__).parents[2] / "docs"
    codes = {code for name, code in vars(Code).items() if name.isupper()}
    assert set(re.findall(r"^\| ([EW]\d{5}) ", (docs / "errors.md").read_text("utf-8"), re.M)) == codes
    limits = re.findall(r"^\| `(\w+)` \| \d", (docs / "limits.md").read_text("utf-8"), re.M)
    assert tuple(limits) == binschema.Limits._fields


def test_overlapping_fields_cannot_give_bytes_that_fail_their_own_checks():
    schema = binschema.loads('struct s { name: str(2) @requires(this != "AB"); raw: u16 @at(0); }')
    assert schema.encode({"raw": 0x4343}) == b"CC"
    with pytest.raises(binschema.EncodeError, match="would not decode again") as raised:
        schema.encode({"raw": 0x4241})
    assert raised.value.path == "name"


FRAMED = """
[$default byte_order: "LittleEndian"]
struct Framed:
  let version = 4
  0   [+1]  UInt      start (s)
  1   [+1]  UInt      length (n)
  s   [+n]  UInt:8[]  message
  s+n [+1]  UInt      check
"""


def test_members_that_share_an_omitted_offset_move_together():
    schema = binschema.loads(FRAMED, "emboss")
    assert schema.encode({"message": "aabb", "check": 1}).hex() == "0202aabb01"
    assert schema.encode({"message": "aabb"}).hex() == "0202aabb00"
    assert schema.encode({"check": 1}).hex() == "020001"


def test_a_constant_virtual_member_cannot_be_given_another_value():
    schema = binschema.loads(FRAMED, "emboss")
    assert schema.encode({"version": "4", "check": 1}) == schema.encode({"check": 1})
    for call in (lambda: schema.encode({"version": 5}), lambda: schema.patch(b"\2\0\1", {"version": 5})):
        with pytest.raises(binschema.EncodeError) as raised:
            call()
        assert (raised.value.path, raised.value.code) == ("version", "E04007")


def test_fill_after_an_open_array_must_read_as_elements():
    schema = binschema.loads("struct s { size: u8 @default(3); words: [u16] @size(size); }")
    with pytest.raises(binschema.EncodeError, match="would not decode again"):
        schema.encode({"words": [1]})


def test_a_wrong_magic_number_is_said_before_the_fault_that_it_leads_to():
    schema = binschema.loads("struct s { magic: u8 = 7; size: u8; body: [u8; size]; }")
    with pytest.raises(binschema.DecodeError, match=r"magic at .*expected 7, found 8.*`body` cannot be read"):
        schema.decode(b"\x08\xff")


def test_a_large_section_is_not_copied_to_be_read_back():
    schema = binschema.loads("transform main = struct { .n <- uint32le; .body <- known_length(.n); };", "bithenge")
    body = bytes(32 << 20)
    tracemalloc.start()
    try:
        assert len(schema.generate(sections={"body": body})) == len(body) + 4
        assert tracemalloc.get_traced_memory()[1] < len(body) // 4
    finally:
        tracemalloc.stop()


def test_a_nameless_constant_must_be_right_even_without_verifying():
    schema = binschema.loads('[2]{ [1]<uint8; :c> }(id="g"; block_end_with="##")', "ffdl")
    assert schema.decode(b"\1\2##", verify=False) == {"g": [{"c": 1}, {"c": 2}]}
    with pytest.raises(binschema.DecodeError, match=r"offset 2 .*expected 2323, found 2121"):
        schema.decode(b"\1\2!!", verify=False)


def test_computed_floats_in_arrays_verify_as_they_were_rounded():
    schema = binschema.loads("struct s { a: [f16; 3] = [1.1, 2]; b: [[f32; 1]; 2] = [[0.1], [0.2]]; }")
    assert schema.encode() == struct.pack("<3e2f", 1.1, 2, 0, 0.1, 0.2)
    assert [check.status for check in schema.verify(schema.encode()).checks] == ["passed", "passed"]


def test_a_struct_that_is_only_peeked_at_is_not_the_root():
    schema = binschema.loads("struct head { kind: u8; } struct frame { if @peek(head).kind == 1 { short: u16be; } }")
    assert schema.decode(b"\1\2") == {"short": 0x102}
