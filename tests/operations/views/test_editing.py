"""A writable view leaves the data as `patch` would, or as it was."""

import hashlib
import hmac
import os
import shutil
import struct
import subprocess
import sys
import tracemalloc
import warnings
import zlib
from pathlib import Path
from random import Random

import pytest

import binschema
from binschema import EncodeError, SchemaError
from binschema.errors import Code
from binschema.operations.views import editing, storage
from fuzz.schemas.views import compare_edit

IMAGE = """
bits flags: u8 { ready: 1; mode: 3 @requires(this != 7); }
struct row { id: u16; flags: flags; sum: u8 = @sum8(@self[..sum]); }
struct main {
    magic: u8 = 0x7F; header_crc: u32 = @crc32(@self[..rows]); low: u8; high: u8 @requires(this >= low);
    name: str(4); count: u8; rows_crc: u32 = @crc32(rows); rows: [row; count];
    size: u8; body: [u8; size]; let twice = high * 2; digest: [u8; 32] = @sha256(body);
}
"""
SCHEMA = binschema.loads(IMAGE)
DATA = SCHEMA.encode({"low": 1, "high": 2, "name": "ab", "rows": [{"id": n} for n in range(3)], "body": b"xyz"})


@pytest.fixture
def file(tmp_path):
    (tmp_path / "image.bin").write_bytes(DATA)
    return tmp_path / "image.bin"


def edited(schema, data, action, **inputs):
    buffer = bytearray(data)
    with schema.view(buffer, write=True, **inputs) as view:
        action(view)
    return bytes(buffer)


def setting(path, value):
    return lambda view: exec(f"view.{path} = value", {"view": view, "value": value})


def test_any_schema_takes_edits_as_it_takes_patches(any_schema, samples):
    if any_schema.module.generates_only:
        return
    sample, random = samples[0], Random(3)
    entries = [it for it in any_schema.trace(sample.data, **sample.inputs).entries if it.form == "value" and it.keys]
    entries = [it for it in entries if "$terminator" not in it.keys]
    for entry in random.sample(entries, min(len(entries), 8)):
        value = entry.value
        value = value ^ 1 if isinstance(value, int) else value[::-1] if isinstance(value, bytes | str) else value
        # To a patch, a section that is named like a field replaces it.
        sections = {name: it for name, it in sample.inputs.get("sections", {}).items() if name not in sample.values}
        with warnings.catch_warnings(action="ignore"):
            compare_edit(any_schema, sample.data, {entry.keys: value}, False, **{**sample.inputs, "sections": sections})


def test_what_derives_from_the_members_is_refreshed(file):
    with SCHEMA.view(file, write=True) as view:
        row = view.rows[1]
        view["high"] = 9
        view.name = "boot"
        row.id += 0x100
        row.id += 0x100
        row.flags.mode = "0b101"
        view.rows[-1] = view.rows[0]
        view.body = b"abc"
        assert (view.twice, row.id, row.flags.mode, file.read_bytes()) == (18, 0x201, 5, DATA)
    rows = b"\0\0\0\0" + b"\1\2\x0a\x0d" + b"\0\0\0\0"
    head = b"\1\x09boot\3" + struct.pack("<I", zlib.crc32(rows))
    head = b"\x7f" + struct.pack("<I", zlib.crc32(b"\x7f\0\0\0\0" + head)) + head
    assert file.read_bytes() == head + rows + b"\3abc" + hashlib.sha256(b"abc").digest()
    assert view.rows_crc == zlib.crc32(rows) and os.listdir(file.parent) == [file.name]


def test_damage_elsewhere_is_neither_read_nor_hidden():
    damaged = DATA.replace(b"xyz", b"xyZ")
    result = edited(SCHEMA, damaged, setting("rows[0].id", 5))
    assert [check.path for check in SCHEMA.verify(result).failed] == ["digest"]


@pytest.mark.parametrize(
    ("path", "value", "code", "blamed"),
    [
        ("rows[1].id", 1 << 16, Code.OUT_OF_RANGE, "rows[1].id"),
        ("rows[1].flags.mode", 7, Code.CHECK, "rows[1].flags.mode"),
        ("rows[1].sum", 0, Code.COMPUTED, "rows[1].sum"),
        ("rows[1].idd", 0, Code.FIELD, "rows[1].idd"),
        ("body", b"four", Code.LENGTH, "body"),
        ("body", b"", Code.LENGTH, "body"),
        ("rows", [], Code.LENGTH, "rows"),
        ("count", 2, Code.SIZE, "rows"),
        ("low", 3, Code.CHECK, "high"),
        ("twice", 5, Code.OUT_OF_RANGE, "twice"),
    ],
)
def test_nothing_is_written_if_a_value_is_refused(file, path, value, code, blamed):
    with pytest.raises(EncodeError) as caught, SCHEMA.view(file, write=True) as view:
        view.name = "new"
        setting(path, value)(view)
    assert (caught.value.code, caught.value.path) == (code, blamed)
    assert file.read_bytes() == DATA and view.name == "ab"


def test_nothing_is_written_if_the_block_raises():
    buffer = bytearray(DATA)
    with pytest.raises(KeyboardInterrupt), SCHEMA.view(buffer, write=True) as view:
        view.name = "new"
        raise KeyboardInterrupt
    assert buffer == DATA
    buffer.append(0)  # The view has let go of it.


def test_constraints_between_members_wait_for_the_end():
    def swap(view):
        view.low = 50
        view.high = 60

    assert edited(SCHEMA, DATA, swap) == SCHEMA.patch(DATA, {"low": 50, "high": 60})


@pytest.mark.parametrize(
    "statement",
    [
        "rows[0], rows[1] = rows[1], rows[0]",
        "old = rows[1].flags; rows[1] = {'flags': {'mode': 2}}; rows[0] = {'flags': old}",
        "old = tuple(rows); view.rows = old[::-1]; view.rows = old",
    ],
)
def test_a_part_that_was_overwritten_is_not_taken_for_its_old_value(statement):
    with pytest.raises(EncodeError, match="has been set since"):
        edited(SCHEMA, DATA, lambda view: exec(statement, {"view": view, "rows": view.rows}))


def test_parts_can_be_copied_and_swapped():
    with SCHEMA.view(buffer := bytearray(DATA), write=True) as view:
        rows, last = view.rows, view.rows[2]
        rows[0], rows[1] = rows[1].decode(), rows[0].decode()
        last.id = 9
        rows[1] = last
        rows[2] = rows[0]
    assert [row["id"] for row in SCHEMA.decode(buffer)["rows"]] == [1, 9, 1]


@pytest.mark.parametrize("statement", ["del view['low']", "del view.rows[0]", "view.rows[:1] = [{}]"])
def test_what_a_view_cannot_do_is_said(statement):
    with pytest.raises(TypeError, match="a view"):
        edited(SCHEMA, DATA, lambda view: exec(statement, {"view": view}))


def test_a_file_is_locked_only_inside_the_block(file):
    early = SCHEMA.view(file, write=True)
    with SCHEMA.view(file, write=True) as view:
        view.name = "new"
        with pytest.raises(EncodeError, match="another view"):
            early.__enter__()
    os.utime(file, (1, 1))  # The clock may be too coarse to show the write.
    with pytest.raises(EncodeError, match="changed while"), early:
        early.low = 0
    assert file.read_bytes() == SCHEMA.patch(DATA, {"name": "new"})


def test_members_are_set_only_inside_one_block():
    view = SCHEMA.view(bytearray(DATA), write=True)
    with pytest.raises(TypeError, match="inside `with"):
        view.low = 0
    with view:
        pass
    for action in (setting("low", 0), lambda view: view.__enter__()):
        with pytest.raises(TypeError):
            action(view)


def test_what_cannot_be_written_in_place_is_refused(tmp_path):
    with pytest.raises(SchemaError, match="writable buffer"):
        SCHEMA.view(DATA, write=True)
    (tmp_path / "app.hex").write_text(":00000001FF\n")
    for name, code in (("app.hex", Code.FILE_FORMAT), ("none.bin", Code.NO_FILE), (".", Code.WRITE)):
        with pytest.raises(EncodeError) as caught:
            SCHEMA.view(tmp_path / name, write=True)
        assert caught.value.code == code


@pytest.mark.parametrize(
    ("text", "values", "path", "value"),
    [
        ("kind: u8; if kind == 1 { a: u8; } else { b: u8; } c: u8 = @sum8(@self);", {"kind": 2, "b": 4}, "kind", 3),
        ("w: u16 @at(0); b: u8 @at(1); c: u8 @at(2) = w & 0xF0 | b;", {"w": 0x0101, "b": 1}, "b", 3),
        ('n: u8; d: pair @size(n) @codec("xor", key=@hex("55")); c: u8 = d.a + 1;', {"d": {}}, "d.a", 3),
        ("p: pair; let sum = p.a + p.b; q: echo;", {"p": {}}, "p.b", 3),
        ("p: pair; let sum = p.a + p.b; q: [echo; 3]; c: u8 = @sum8(q);", {"p": {}, "q": [{}] * 3}, "p.b", 3),
        ("p: [pair; 2]; c: u8 = @sum([it.b for it in p]);", {"p": [{}, {}]}, "p[1].b", 3),
        ("v: u8; let twice = v * 2; c: u8 = twice + 1;", {"v": 1}, "twice", 8),
        ("v: u16 @scale(0.5); t: octal(4); c: u8 = @sum8(@self[..c]);", {"v": 1, "t": 1}, "v", 7.5),
        ("v: u8; c: octal(4) = @sum8(@self.v); all: u8 = @xor8(@self[..all]);", {"v": 1}, "v", 9),
        ("v: u8; c: u8 = @sum8(@self.v) @unless(0);", {"v": 0, "c": 0}, "v", 9),
    ],
)
def test_dependents_are_found_wherever_they_are(text, values, path, value):
    others = "struct pair { a: u8; b: u8; }" + "struct echo { e: u8 = @parent.sum; }" * ("echo" in text)
    schema = binschema.loads(f"{others} struct main {{ {text} }}")
    data = schema.encode(values)
    assert edited(schema, data, setting(path, value)) == schema.patch(data, {path: value}) != data


def test_the_result_must_still_decode():
    schema = binschema.loads("struct main { a: u8; let q = 12 / a; }")
    with pytest.raises(EncodeError, match="q: division by zero"):
        edited(schema, b"\3", setting("a", 0))


def test_a_constraint_on_a_checksum_is_checked():
    schema = binschema.loads("struct main { a: [u16; 2]; let sum = @sum8(a); assert sum == 3; }")
    with pytest.raises(EncodeError, match="sum"):
        edited(schema, b"\1\0\2\0", setting("a[0]", 2))


def test_a_signature_is_made_again_or_the_change_is_refused():
    schema = binschema.loads(
        'struct main { note: u8; n: u8; tag: [u8; 32] = @signature("hmac-sha256", "k", @self.n); }'
    )
    keys = {"k": bytes(range(32))}
    data = schema.encode({}, keys=keys)
    assert edited(schema, data, setting("note", 1)) == b"\1" + data[1:]
    with pytest.raises(EncodeError, match="left stale"):
        edited(schema, data, setting("n", 1))
    assert edited(schema, data, setting("n", 1), keys=keys) == b"\0\1" + hmac.digest(keys["k"], b"\1", "sha256")


def test_a_value_from_a_variable_can_be_set_unless_that_is_given():
    schema = binschema.loads("struct main { build: u8 = ${BUILD}; sum: u8 = @sum8(@self.build); }")
    assert edited(schema, b"\3\3", setting("build", 4)) == b"\4\4"
    with pytest.raises(EncodeError):
        edited(schema, b"\3\3", setting("build", 4), env={"BUILD": 3})


def test_every_row_can_be_set():
    def renumber(view):
        for row in view.rows:
            row.id = 500 - row.id

    data = SCHEMA.encode({"rows": [{"id": n} for n in range(200)], "body": b""})
    assert edited(SCHEMA, data, renumber) == SCHEMA.encode({"rows": [{"id": 500 - n} for n in range(200)], "body": b""})


def test_an_element_cannot_become_the_terminator():
    for text in ("a: [u16] @terminator(0);", "a: [u16] @until(this == 0);"):
        with pytest.raises(EncodeError):
            edited(binschema.loads(f"struct main {{ {text} }}"), b"\1\0\2\0\0\0", setting("a[0]", 0))


def test_members_that_share_bytes_do_not_change_together(load):
    schema = load("bundle")
    data = schema.encode({"entries": [{"name": "a", "data": b"same"}, {"name": "b", "data": b"same"}]})
    assert edited(schema, data, setting("entries[1].data", b"diff")) == schema.patch(data, {"entries[1].data": b"diff"})
    tree = schema.decode(data)
    shared = schema.patch(data, {"entries[1].offset": tree["entries"][0]["offset"]})
    with pytest.raises(EncodeError, match="keeps every size"):
        edited(schema, shared, setting("entries[0].data", b"diff"))


def test_a_checksum_that_cannot_be_computed_is_not_left_stale():
    schema = binschema.loads("struct main { a: u8; b: u8; v: u8 = ${V}; c: u32 = @crc32(@self.b, image); }")
    data = schema.encode({}, env={"V": 3}, sections={"image": b"fw"})
    assert edited(schema, data, setting("a", 1)) == b"\1" + data[1:]
    with pytest.raises(EncodeError, match=r"left stale.*section `image`"):
        edited(schema, data, setting("b", 1))
    crc = struct.pack("<I", zlib.crc32(b"\1fw"))
    assert edited(schema, data, setting("b", 1), sections={"image": b"fw"}) == b"\0\1\3" + crc
    assert edited(schema, b"." + data + b"fw", setting("b", 1), payload="image", at=1) == b".\0\1\3" + crc + b"fw"


@pytest.mark.skipif(not shutil.which("sgdisk", path=os.defpath + ":/usr/sbin:/sbin"), reason="sgdisk is not installed")
def test_a_partition_of_a_huge_disk_is_renamed_in_place(tmp_path, load):
    def sgdisk(*arguments):
        program = shutil.which("sgdisk", path=os.defpath + ":/usr/sbin:/sbin")
        return subprocess.run([program, *arguments, disk], capture_output=True, text=True, check=True).stdout

    disk = tmp_path / "disk.img"
    disk.touch()
    os.truncate(disk, 64 << 30)
    sgdisk("-n", "1:0:+1G", "-c", "1:old")
    before = disk.stat()
    tracemalloc.start()
    with load("gpt").view(disk, write=True) as view:
        view.partitions[0].name = "boot"
        view.header.disk_guid.data1 = 0xABCD1234
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert "No problems found" in sgdisk("-v") and "boot" in (table := sgdisk("-p")) and "ABCD1234-" in table
    assert peak < 1 << 24 and (disk.stat().st_ino, disk.stat().st_blocks) == (before.st_ino, before.st_blocks)
    with pytest.raises(EncodeError, match="fill_size"), load("gpt").view(disk, write=True) as view:
        view.header.entry_count = 64


def test_a_large_range_is_summed_with_the_change_in_it(tmp_path):
    schema = binschema.loads("struct main { crc: u32 = @crc32(@self); words: [u32]; }")
    path = tmp_path / "large.bin"
    path.write_bytes(bytes(12 << 20))
    with schema.view(path, write=True) as view:
        view.words[5] = view.words[2 << 20] = 7
    data = path.read_bytes()
    assert data[24] == data[(8 << 20) + 4] == 7 and data[:4] == struct.pack("<I", zlib.crc32(bytes(4) + data[4:]))


def test_data_that_changed_meanwhile_is_not_overwritten(file):
    buffer = bytearray(DATA)
    with pytest.raises(EncodeError, match="changed while"), SCHEMA.view(buffer, write=True) as view:
        view.low, buffer[-1] = 0, buffer[-1] ^ 1
    with pytest.raises(EncodeError, match="changed while"), SCHEMA.view(file, write=True) as view:
        view.low = 0
        with pytest.raises(EncodeError, match="another view"):
            SCHEMA.view(file, write=True)
        file.write_bytes(DATA + b"more")
    assert buffer[:-1] == DATA[:-1] and file.read_bytes() == DATA + b"more"


def test_a_failed_write_is_undone(file, monkeypatch):
    store, calls = storage.FileStorage._store, []

    def fail_at_first(self, parts):
        calls.append(store(self, parts))
        if len(calls) == 1:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(storage.FileStorage, "_store", fail_at_first)
    with (
        pytest.raises(EncodeError, match="No space left on device; it is as it was"),
        SCHEMA.view(file, write=True) as v,
    ):
        v.body = b"abc"
    assert file.read_bytes() == DATA and os.listdir(file.parent) == [file.name]


CRASH = """
import os, pathlib, sys, binschema
from binschema.operations.views.storage import FileStorage
store = FileStorage._store
FileStorage._store = lambda self, parts: (store(self, [(parts[0][0], parts[0][1][:2])]), os._exit(9))
with binschema.loads(sys.argv[1]).view(pathlib.Path(sys.argv[2]), write=True) as view:
    view.body = b"abc"
"""


def test_a_write_that_a_crash_cut_short_is_undone_by_the_next(file):
    assert subprocess.run([sys.executable, "-c", CRASH, IMAGE, file]).returncode == 9
    half, journal = file.read_bytes(), Path(f"{file}{storage.JOURNAL_SUFFIX}")
    assert b"abz" in half
    file.write_bytes(half.replace(b"abz", b"???"))
    with pytest.raises(EncodeError, match="cut short"):
        SCHEMA.view(file, write=True)
    file.write_bytes(half)
    with SCHEMA.view(file, write=True):
        assert file.read_bytes() == DATA and not journal.exists()


@pytest.mark.parametrize("content", ["[u8; size]", "[u8; 2]", "[u8] @size(size)", "str(size)", "cstr", "u16", "pair"])
@pytest.mark.parametrize("sharer", [None, 3, 20])
def test_a_long_table_sees_the_members_that_share_bytes(content, sharer, monkeypatch):
    schema = binschema.loads(f"""
    struct pair {{ a: u8; b: u8; }}
    struct row {{
        at: u8; other: u8; size: u8; sum: u8 = @sum8(@self.data); also: u8 = @sum8(@self.twin);
        data: {content} @at(200 + at) @in(@root); twin: u8 @at(200 + other) @in(@root);
    }}
    struct main {{ rows: [row; 40]; }}""")
    others = [60 if index == sharer else 120 for index in range(40)]
    data = b"".join(bytes([3 * index, other, 2, 97, 97]) for index, other in enumerate(others)) + b"a\0\0" * 41
    value = {"str(size)": "b", "cstr": "b", "u16": 98, "pair": {"a": 98}}.get(content, b"b\0")
    if sharer is None:
        monkeypatch.setattr(editing.Draft, "_patch_whole", None)
    assert compare_edit(schema, data, {("rows", 20, "data"): value}, keeps_size=sharer is None) or sharer


def test_a_checksum_can_be_set_to_not_computed():
    schema = binschema.loads("struct main { sum: u8 @unless(0) = @sum8(body); body: [u8; 1]; }")
    assert edited(schema, b"\1\1", setting("sum", 0)) == b"\0\1"
    with pytest.raises(EncodeError, match="computed"):
        edited(schema, b"\1\1", setting("sum", 5))
