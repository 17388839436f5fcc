"""A view gives what `decode` gives, and reads no more than it is asked for."""

import json
import mmap
import pickle
import re
import struct
import tracemalloc
import zlib
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from random import Random

import pytest

import binschema
from binschema import DecodeError, Limits
from binschema.errors import Code
from fuzz.schemas.columns import compare_columns
from fuzz.schemas.views import compare, compare_edit, members

LANGUAGES = Path(__file__).parents[2] / "languages"
ROWS = "struct row { id: u32; x: u16; y: i16; } struct main { count: u32; rows: [row; count]; tail: u8; }"
CHUNKS = """
struct chunk { size: u8; data: [u8; size]; crc: u32 = @crc32(data); }
struct main { magic: u8 = 7; chunks: [chunk]; }
"""
BUNDLE = """
struct entry {
    name: str(8); offset: u32; size: u32; crc: u32 = @crc32(data);
    data: [u8; size] @at(offset) @in(@root) @align(16);
}
struct bundle { count: u32; entries: [entry; count]; }
"""


def rows(count):
    return struct.pack("<I", count) + b"".join(struct.pack("<IHh", n, n % 7, -n % 9) for n in range(count)) + b"\x09"


def peak_of(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_view_of_any_schema_equals_its_tree(any_schema, samples):
    if any_schema.module.generates_only:
        with pytest.raises(binschema.SchemaError, match="only generates"):
            any_schema.view(samples[0].data)
        return
    for sample in samples:
        compare(any_schema, sample.data, Random(1), **sample.inputs)


def golden_cases(language):
    """The schemas of a language's golden files, each with the data that they decode."""
    if language == "emboss":
        for text in (path.read_text("utf-8") for path in sorted(LANGUAGES.glob("emboss/examples/*"))):
            yield text.split("---\n")[0], "Top", re.findall(r"(?m)^([0-9a-f ]+) <?->", text)
    elif language == "bithenge":
        for text in (path.read_text("utf-8") for path in sorted(LANGUAGES.glob("bithenge/cases/*"))):
            yield text.split("\n--- ")[0], None, re.findall(r"(?m)^--- decode *(.*)", text)
    else:
        for text in (path.read_text("utf-8") for path in sorted(LANGUAGES.glob("ffdl/cases/*"))):
            yield text.split("\n---\n")[0], None, re.findall(r"(?m)^(?:decode|read) ([0-9a-f ]+) =>", text)


@pytest.mark.parametrize("language", ["emboss", "bithenge", "ffdl"])
def test_each_golden_case_is_viewed_and_edited_as_it_is_decoded_and_patched(language):
    compared = 0
    for text, root, samples in golden_cases(language):
        for data in map(bytes.fromhex, samples[:3]):
            try:
                schema = binschema.loads(text, language)
                schema = schema[root] if root else schema
                schema.decode(data, verify=False)
            except binschema.Error:
                continue
            compare(schema, data, Random(compared))
            compare_columns(schema, data)
            entries = [it for it in schema.trace(data).entries if it.form == "value" and type(it.value) is int]
            if entries and entries[-1].keys and not schema.irreversible() and schema.verify(data).ok:
                compare_edit(schema, data, {entries[-1].keys: entries[-1].value ^ 1}, keeps_size=True)
            compared += 1
    assert compared > 20


def test_damaged_data_gives_only_decode_errors(any_schema, samples):
    random, sample = Random(2), samples[0]
    for _ in range(0 if any_schema.module.generates_only else 6):
        data = bytearray(sample.data[: random.choice([len(sample.data), random.randrange(len(sample.data))])])
        data[:1] = bytes([random.randrange(256)])
        data[random.randrange(min(len(data), 64))] ^= 0xFF
        try:
            any_schema.decode(data, verify=False, **sample.inputs)
        except DecodeError:
            with suppress(DecodeError):
                members(any_schema.view(data, **sample.inputs), random)
        else:
            compare(any_schema, bytes(data), random, **sample.inputs)


def test_it_is_a_mapping_of_sequences_with_attributes():
    schema, data = binschema.loads(ROWS), rows(5)
    view = schema.view(data)
    assert isinstance(view, Mapping) and isinstance(view.rows, Sequence)
    assert list(view) == ["count", "rows", "tail"] and len(view) == 3 and "rows" in view and "row" not in view
    assert view["rows"][-1]["id"] == view.rows[4].id == 4
    assert [row.id for row in view.rows[1::2]] == [1, 3] and next(reversed(view.rows)).id == 4
    assert view == schema.decode(data) == view.decode() and view.rows != view.rows[1:]
    assert json.loads(binschema.to_json(view)) == view and schema.encode(view) == data
    assert view.get("other") is None and "tail" in dir(view)
    with pytest.raises(AttributeError, match=r"no `rows\[0\].idd`; did you mean `id`"):
        _ = view.rows[0].idd
    for index in (5, -6):
        with pytest.raises(IndexError):
            view.rows[index]
    with pytest.raises(TypeError, match="read-only"):
        view.tail = 1
    with pytest.raises(TypeError, match="decode"):
        pickle.dumps(view)


def test_a_member_named_like_a_method_is_reached_with_brackets():
    view = binschema.loads("struct main { items: [u16; 1]; decode: u8; }").view(b"\1\0\2")
    assert view["items"] == [1] and dict(view.items())["decode"] == 2


def test_the_inputs_of_a_call_apply():
    schema = binschema.loads("struct main(n) { a: [u16; n]; let b = ${B} + 1; crc: u32 = @crc32(body); }")
    data = b"..\1\0" + struct.pack("<I", zlib.crc32(b"xyz")) + b"xyz"
    view = schema.view(data, at=2, args={"n": 1}, env={"B": 4}, payload="body")
    assert (view.a, view.b, view.verify().passed) == ([1], 5, 1)
    assert "b" not in schema.view(data, at=2, args={"n": 1})


def test_fixed_elements_are_found_without_reading_those_before():
    data = struct.pack("<I", 2**32 - 1) + rows(3)[4:]
    view = binschema.loads(ROWS).view(data)
    assert view.rows[2].id == 2
    for ask in (lambda: len(view.rows), lambda: view.rows[2**31].id, lambda: view.tail, lambda: list(view.rows)):
        with pytest.raises(DecodeError) as caught:
            ask()
        assert caught.value.code == Code.TRUNCATED


def test_varying_elements_are_passed_over_once():
    class Counting:
        calls = 0

        def decode(self, data):
            self.calls += 1
            return bytes(data)

        encode = decode

    codec = Counting()
    text = 'struct item { n: u8; d: [u8] @size(n) @codec("own"); } struct main { items: [item]; }'
    items = binschema.loads(text, codecs={"own": codec}).view(b"\2ab\1c" * 50)["items"]
    assert (len(items), codec.calls) == (100, 0)
    assert (items[-1].d, items[-1].d, items[2].d, codec.calls) == (b"c", b"c", b"ab", 2)


def test_damage_in_one_part_leaves_the_others():
    schema = binschema.loads(
        'struct part { size: u8; text: [u8] @size(size) @codec("zlib"); note: u8; } struct main { parts: [part; 3]; }'
    )
    data = bytearray(schema.encode({"parts": [{"text": b"a", "note": n} for n in range(3)]}))
    data[len(data) // 3 + 1] ^= 0xFF
    view = schema.view(data)
    assert [part.note for part in view.parts] == [0, 1, 2] and view.parts[2].text == b"a"
    for ask in (lambda: view.parts[1].text, view.parts.decode, view.decode):
        with pytest.raises(DecodeError) as caught:
            ask()
        assert (caught.value.path, caught.value.offset) == ("parts[1].text", len(data) // 3 + 1)


def test_a_cut_file_gives_what_comes_before_the_cut():
    schema = binschema.loads(CHUNKS)
    chunks = schema.view(schema.encode({"chunks": [{"data": b"ab"}] * 3})[:-5]).chunks
    assert chunks[1].data == b"ab" and chunks[2].size == 2
    with pytest.raises(DecodeError, match=r"chunks\[2\].data at offset 16"):
        len(chunks)


def test_checks_are_made_only_when_asked():
    schema = binschema.loads(CHUNKS)
    data = schema.encode({"chunks": [{"data": b"ab"}, {"data": b"cd"}]}).replace(b"cd", b"cX")
    view = schema.view(data)
    assert view.chunks[1].data == b"cX" and view.chunks[1].crc == zlib.crc32(b"cd")
    assert view.chunks[0].verify().ok
    for part in (view, view.chunks, view.chunks[1]):
        assert [(check.path, check.offset) for check in part.verify().failed] == [("chunks[1].crc", 11)]


def test_a_union_with_no_such_case_is_an_error():
    cases = "switch (.kind) { 1: { .a <- uint8; }; 2: { .b <- uint8; }; }"
    schema = binschema.loads(f"transform main = struct {{ .kind <- uint8; {cases} .last <- uint8; }};", "bithenge")
    view = schema.view(b"\3\0\0")
    assert view.kind == 3
    for ask in (lambda: view.last, lambda: list(view)):
        with pytest.raises(DecodeError):
            ask()


@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview, lambda data: memoryview(bytearray(b"." + data))[1:]])
def test_large_byte_strings_are_not_copied(kind):
    schema = binschema.loads("struct main { name: cstr; tag: [u8; 2]; body: [u8]; let size = @count(body); }")
    data = kind(b"ab\0xy" + bytes(range(256)) * 8192)
    assert schema.view(b"\0...").size == 1
    assert peak_of(lambda: [schema.view(data)[name] for name in ("body", "size")]) < 1 << 18
    view = schema.view(data)
    assert (view.name, view.tag, type(view.tag)) == ("ab", b"xy", bytes)
    assert view.body.readonly and bytes(view.body) == view.decode()["body"] == bytes(data[5:])


def test_a_partition_of_a_huge_sparse_disk(tmp_path, load):
    schema, sectors = load("gpt"), 1 << 27
    small = schema.encode({"partitions": [{"name": "boot"}]}, env={"SECTORS": 128})
    with open(tmp_path / "disk.img", "wb") as disk:
        disk.write(small[: 34 * 512])
        disk.truncate(sectors * 512)
    assert peak_of(lambda: schema.view(tmp_path / "disk.img").partitions[0].name) < 1 << 22
    assert schema.view(tmp_path / "disk.img").partitions[0].name == "boot"


def test_one_member_of_a_table_is_read_without_the_others():
    schema = binschema.loads(BUNDLE)
    data = bytearray(schema.encode({"entries": [{"name": f"f{n}", "data": b"x" * n} for n in range(4)]}))
    for index in (0, 1, 3):
        struct.pack_into("<I", data, 4 + 20 * index + 8, 1 << 30)
    entries = schema.view(data).entries
    assert entries[2].data == b"xx" and entries[2].verify().ok and entries[3].name == "f3"
    with pytest.raises(DecodeError, match=r"entries\[3\].data"):
        _ = entries[3].data


def test_a_pool_is_found_without_reading_its_members():
    schema = binschema.loads("""
        struct property { name_at: u8; name: cstr @at(name_at) @in(@root.strings); }
        struct main { count: u8; size: u8; properties: [property; count]; strings: pool @size(size) @shared; }
    """)
    view = schema.view(b"\3\5\xff\0\3ab\0c\0")
    assert list(view) == ["count", "size", "properties"] and [it.name for it in view.properties[1:]] == ["ab", "c"]


def test_offsets_that_form_a_loop_can_be_followed():
    schema = binschema.loads("struct main { id: u8; to: u8; if to != 9 { next: main @at(to) @in(@root); } }")
    view = schema.view(b"\1\2\2\0")
    assert [view.id, view.next.id, view.next.next.id, view.next.next.next.id] == [1, 2, 1, 2]
    with pytest.raises(DecodeError, match="loop"):
        view.next.decode()


def test_the_limits_hold():
    nested = binschema.loads("struct main { more: u8; if more { next: main; } last: u8; }", limits=Limits(data_depth=9))
    assert nested.view(b"\1" * 8 + b"\0" + b"\5" * 9).last == 5
    endless = binschema.loads("struct nothing { } struct main { n: u64; parts: [nothing; n]; }")
    for ask in (lambda: nested.view(b"\1" * 9 + bytes(20)).last, lambda: len(endless.view(b"\xff" * 8).parts)):
        with pytest.raises(DecodeError) as caught:
            ask()
        assert caught.value.code == Code.LIMIT


def test_deep_data_and_long_records_do_not_exhaust_the_stack():
    nested = binschema.loads("struct main { more: u8; if more { next: main; } last: u8; }")
    assert nested.view(b"\1" * 900 + b"\0" + bytes(900) + b"\5").last == 5
    long = binschema.loads(f"struct main {{ {' '.join(f'f{n}: cstr;' for n in range(400))} }}")
    assert long.view(b"\0" * 399 + b"end\0").f399 == "end"


def test_threads_can_share_a_view():
    schema = binschema.loads(CHUNKS)
    chunks = schema.view(schema.encode({"chunks": [{"data": bytes(n % 9)} for n in range(3000)]})).chunks
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda n: chunks[n].size, range(3000))) == [n % 9 for n in range(3000)]


def test_a_map_of_the_caller_can_be_closed():
    with mmap.mmap(-1, 100) as mapped:
        assert binschema.loads(ROWS).view(mapped).count == 0


@pytest.mark.parametrize("first", ["f: [u8] @terminator([13, 10]);", "n: u8; f: [u8; n];"])
@pytest.mark.parametrize("test", ["@peek(u8) == 1", "@remaining > 1", "@position > 2"])
def test_no_position_is_sought_in_a_branch_that_is_not_taken(first, test):
    schema = binschema.loads(
        f"struct main {{ t: u8; if t {{ {first} if {test} {{ body: u8; }} }} else {{ g: u24; }} }}"
    )
    assert dict(schema.view(bytes.fromhex("00fffffe"))) == {"t": 0, "g": 0xFEFFFF}
