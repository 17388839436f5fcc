"""Imports, what Python supplies, YAML that is hostile, and a real archive."""

import io
import zipfile
from pathlib import Path

import construct
import pytest

import binschema

PART = """
meta: {id: part}
seq: [{id: base, type: u1}, {id: cell, type: cell}]
types:
  cell:
    seq: [{id: step, type: u1, enum: step}]
    instances: {sum: {value: _root.base + step.to_i}}
enums: {step: {1: one}}
"""


def ksy(text, **options):
    return binschema.loads(f"meta: {{id: t}}\n{text}", language="kaitai", **options)


@pytest.mark.parametrize("path", ["common/part", "/part"])
def test_an_imported_type_has_its_own_root(tmp_path, path):
    (tmp_path / "common").mkdir()
    (tmp_path / "common" / "part.ksy").write_text(PART)
    (tmp_path / "main.ksy").write_text(f"""
meta: {{id: main, imports: [{path}]}}
seq: [{{id: base, type: u1}}, {{id: part, type: part}}, {{id: user, type: user(part.cell)}}]
instances: {{theirs: {{value: part.cell._root.base}}}}
types:
  user:
    params: [{{id: cell, type: 'part::cell'}}]
    instances: {{sum: {{value: cell.sum}}}}
""")
    schema = binschema.load(tmp_path / "main.ksy", import_dirs=[tmp_path / "common"])
    part = {"base": 16, "cell": {"step": "one", "sum": 17}}
    assert schema.decode(b"\x64\x10\x01") == {"base": 100, "part": part, "user": {"sum": 17}, "theirs": 16}


def test_a_missing_import_is_named():
    with pytest.raises(binschema.SchemaError, match=r"1:25: .*common/part"):
        binschema.loads("meta: {id: t, imports: [/common/part]}", language="kaitai")


def test_delbin_adds_a_checksum_to_a_kaitai_type(tmp_path):
    (tmp_path / "part.ksy").write_text(PART)
    (tmp_path / "frame.dbn").write_text('import "part.ksy" as k;\nstruct f { body: k.part; sum: u8 = @sum8(body); }')
    schema = binschema.load(tmp_path / "frame.dbn")
    assert schema.encode({"body": {"base": 2, "cell": {"step": "one"}}}) == b"\x02\x01\x03"
    assert schema.decode(b"\x02\x01\x03")["body"]["cell"]["sum"] == 3


def test_a_custom_process_is_a_codec():
    class Shift:
        def decode(self, data, arg0):
            return bytes(byte + arg0 for byte in data)

        def encode(self, data, arg0):
            return bytes(byte - arg0 for byte in data)

    text = "seq: [{id: key, type: u1}, {id: body, size-eos: true, process: my.shift(key)}]"
    schema = ksy(text, codecs={"my.shift": Shift()})
    assert schema.decode(b"\x01ab") == {"key": 1, "body": b"bc"}
    assert schema.encode({"key": 2, "body": b"cd"}) == b"\x02ab"
    with pytest.raises(binschema.DecodeError, match=r"`my\.shift` is custom"):
        ksy(text).decode(b"\x01ab")


def test_an_opaque_type_is_an_external():
    text = "meta: {id: t, ks-opaque-types: true}\nseq: [{id: n, type: var_int}, {id: last, type: u1}]"
    schema = binschema.loads(text, language="kaitai", externals={"var_int": construct.VarInt})
    assert schema.decode(b"\xac\x02\x07") == {"n": 300, "last": 7}
    with pytest.raises(binschema.DecodeError, match="`var_int` is opaque"):
        binschema.loads(text, language="kaitai").decode(b"\xac\x02\x07")


def test_anchors_and_merges():
    schema = ksy("seq: [&a {id: a, type: u1}, {<<: *a, id: b}]")
    assert schema.decode(b"\x01\x02") == {"a": 1, "b": 2}


_DOUBLING = "".join(f"-k{n}: &k{n} [*k{n - 1}, *k{n - 1}]\n" for n in range(1, 28))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("doc: !!python/object/apply:print [x]", "has no meaning"),
        (f"-k0: &k0 [text]\n{_DOUBLING}", "aliases stand for more"),
        ("types: &t {a: {types: *t}}", "no anchor"),
        ("-k: " + "[" * 5000 + "]" * 5000, "nesting"),
        ("instances: {a: {value: '" + "(" * 5000 + "'}}", "schema_depth"),
        ("doc: a\ndoc: b", "given twice"),
        ("doc: \0", "not YAML"),
    ],
    ids=range(7),
)
def test_hostile_yaml(text, words):
    with pytest.raises(binschema.SchemaError, match=words):
        ksy(text)


def test_an_instance_that_leads_back_ends():
    schema = ksy("seq: [{id: n, type: u1}]\ninstances: {again: {pos: 0, type: t}, self: {value: _root}}")
    with pytest.warns(binschema.SchemaWarning, match="leads back"):
        tree = schema.decode(b"\x05")
    assert tree["again"]["again"]["n"] == 5 and "self" not in tree


def test_a_view_reads_only_the_instances_that_are_asked_for():
    schema = ksy("seq: [{id: at, type: u1}]\ninstances: {near: {pos: at, type: u1}, far: {pos: 99, type: u1}}")
    data = bytearray(b"\x01\x07")
    assert schema.view(data).near == 7
    with pytest.raises(binschema.DecodeError, match="far"):
        schema.view(data)["far"]
    with schema.view(data, write=True) as view:
        view.near = 8
    assert data == b"\x01\x08"


def test_an_archive_that_zipfile_made():
    schema = binschema.load(Path(__file__).parents[3] / "benchmarks" / "schemas" / "archive.ksy")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.txt", (2001, 2, 3, 4, 5, 6)), b"first")
        archive.writestr("b.txt", b"second")
    listing = schema.decode(data := file.getvalue())["parts"][3]["body"]
    assert (listing["name"], listing["header"]["body"]["content"]) == ("b.txt", b"second")
    assert schema.roundtrip(data).ok
    changed = schema.patch(data, {"parts[4].body.comment": "longer now", "parts[2].body.details.modified.years": 30})
    with zipfile.ZipFile(io.BytesIO(changed)) as archive:
        assert (archive.comment, archive.getinfo("a.txt").date_time[0]) == (b"longer now", 2010)
        assert archive.read("b.txt") == b"second"
