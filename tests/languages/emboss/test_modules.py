"""Whole modules: imports, documentation, roots, externals, size, and text as people save it."""

import pickle
import re
import subprocess
import sys

import construct
import pytest
from hypothesis import given
from hypothesis import strategies as st

import binschema
from binschema.model.lookup import members_of

COMMON = """\
[$default byte_order: "BigEndian"]
enum Op:
  READ = 1
struct Header:
  let magic = 0x55
  0 [+1] Op op
  1 [+2] UInt length
"""
MAIN = """\
import "wire/common.emb" as wire
[$default byte_order: "LittleEndian"]
struct Header:
  0 [+2] UInt id
struct Frame:
  0 [+wire.Header.$size_in_bytes] wire.Header header
  $next [+2] Header own
  if header.op == wire.Op.READ:
    $next [+header.length] UInt:8[] body
  let magic = wire.Header.magic
"""
FRAME = {"header": {"magic": 85, "op": "READ", "length": 1}, "own": {"id": 2}, "body": b"\xaa", "magic": 85}


@pytest.fixture
def project(tmp_path):
    (tmp_path / "include/wire").mkdir(parents=True)
    (tmp_path / "include/wire/common.emb").write_text(COMMON)
    (tmp_path / "src").mkdir()
    (tmp_path / "src/main.emb").write_text(MAIN)
    return tmp_path


def run(*words, folder):
    command = [sys.executable, "-m", "binschema", *words]
    return subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout


def test_imported_types_keep_their_own_names_and_byte_order(project):
    schema = binschema.load(project / "src/main.emb", import_dirs=[project / "include"])
    assert schema.decode(bytes.fromhex("010001 0200 aa")) == FRAME
    assert pickle.loads(pickle.dumps(schema)).encode(FRAME).hex() == "0100010200aa"


def test_import_dir_and_text_format_on_the_command_line(project):
    (project / "values.txt").write_text("{ header: { op: READ }  # inferred length\n  body: { 0xaa } }")
    shared = ["--import-dir", "include"]
    run("encode", "src/main.emb", "--values", "values.txt", "-o", "out.bin", *shared, folder=project)
    assert (project / "out.bin").read_bytes().hex() == "0100010000aa"
    text = run("decode", "out.bin", "--schema", "src/main.emb", "--format", "emboss", *shared, folder=project)
    assert b"  own: { id: 0 }\n  body: { 170 }\n" in text


def test_the_working_folder_is_the_default_import_folder(project, monkeypatch):
    monkeypatch.chdir(project / "include")
    assert binschema.load("../src/main.emb").encode(FRAME).hex() == "0100010200aa"
    with pytest.raises(binschema.SchemaError, match="cannot find"):
        binschema.load("../src/main.emb", import_dirs=["../src"])
    (project / "src/stray.emb").write_text('import "../include/wire/common.emb" as common\n')
    with pytest.raises(binschema.SchemaError, match="outside"):
        binschema.load("../src/stray.emb")


def test_one_module_imported_along_two_ways_has_one_set_of_types(project):
    (project / "include/top.emb").write_text(
        'import "wire/common.emb" as common\nimport "main.emb" as main\n'
        "struct Top:\n  0 [+5] main.Frame frame\n  let reads = frame.header.op == common.Op.READ\n"
    )
    schema = binschema.load(project / "include/top.emb", import_dirs=[project / "src"])
    assert schema.decode(bytes.fromhex("0100000000"))["reads"] is True


@pytest.mark.parametrize(
    ("source", "line", "message"),
    [
        ('import "wire/none.emb" as a\n', 1, "cannot find"),
        ('import "wire/common.emb" as a\nimport "wire/common.emb" as a\n', 2, "already declared"),
        ('import "wire/common.emb" as a\nstruct Top:\n  0 [+3] Header h\n', 3, "no type `Header`"),
        ('import "wire/common.emb" as a\nstruct Top:\n  0 [+1] a.UInt h\n', 3, "`a` has no type"),
        ('import "wire/common.emb" as a\nstruct Top:\n  0 [+1] UInt a\n  let b = a\n', 4, "ambiguous"),
        ('import "wire/common.emb" as a\nstruct Top:\n  0 [+2] UInt word\n', 3, "needs a byte order"),
        ('import "other.dbn" as a\n', 1, "only Emboss modules"),
        ('import "loop.emb" as a\n', 1, "cycle"),
    ],
)
def test_bad_imports(project, source, line, message):
    (project / "include/other.dbn").write_text("struct h { n: u8; }")
    (project / "include/loop.emb").write_text('import "loop.emb" as again\n')
    with pytest.raises(binschema.SchemaError, match=message) as caught:
        binschema.loads(source, "emboss", import_dirs=[project / "include"])
    assert caught.value.line == line


def test_documentation_is_kept():
    schema = binschema.loads(
        "# A comment.\n-- The module.\n--\n-- More # of it.\n"
        "enum Mode:\n  -- The enum.\n  ON = 1  -- A value.\n"
        "struct Top:\n  -- The struct.\n  0 [+1] Mode mode  -- First line.\n    -- Second line.\n"
        "  let one = 1\n    -- Virtual.\n",
        "emboss",
    )
    assert schema.module.doc == "The module.\n\nMore # of it."
    assert (schema.module.enums["Mode"].doc, schema.root.doc) == ("The enum.", "The struct.")
    assert [each.doc for each in members_of(schema.root.type.members)] == [
        "First line.\nSecond line.",
        "Virtual.",
    ]


def test_arguments_of_the_root():
    schema = binschema.loads(
        "enum Side:\n  LEFT = 7\nstruct Top(n: Int:4, side: Side):\n  let sum = n + 1\n  let seen = side\n",
        "emboss",
    )
    assert schema.decode(b"", args={"n": -8, "side": "LEFT"}) == {"sum": -7, "seen": "LEFT"}
    for args in ({"n": 8, "side": 0}, {"n": 0, "side": "UP"}, {"n": 0}):
        with pytest.raises(binschema.Error):
            schema.decode(b"", args=args)


def test_bits_as_the_root():
    schema = binschema.loads("bits Top:\n  0 [+4] UInt low\n  8 [+2] UInt high\n", "emboss")
    assert schema.decode(b"\x05\x02") == {"low": 5, "high": 2}
    assert schema.encode({"low": 5, "high": 2}) == b"\x05\x02"


EXTERNAL = """\
external Label:
  [addressable_unit_size: 8]
  [type_requires: $is_statically_sized && $static_size_in_bits <= 32]
struct Top:
  0 [+1] UInt tag
  1 [+3] Label label
"""


def test_an_external_type_needs_an_implementation():
    schema = binschema.loads(EXTERNAL, "emboss", externals={"Label": construct.PaddedString(3, "ascii")})
    assert schema.decode(b"\x01ab\0") == {"tag": 1, "label": "ab"}
    assert schema.encode({"label": "xyz"}) == b"\0xyz"
    bare = binschema.loads(EXTERNAL, "emboss")
    with pytest.raises(binschema.Error, match="Label"):
        bare.decode(b"\x01ab\0")


def test_an_external_without_a_size_may_leave_room():
    text = "external Number:\n  [addressable_unit_size: 8]\nstruct Top:\n  0 [+3] Number number\n"
    schema = binschema.loads(text, "emboss", externals={"Number": construct.VarInt})
    assert schema.encode({"number": 129}) == b"\x81\x01\0"
    assert schema.decode(b"\x81\x01\0") == {"number": 129}
    assert schema.roundtrip(b"\x01\x02\x03").ok
    sized = binschema.loads(
        text.replace("Number number", "Number:24 number"), "emboss", externals={"Number": construct.VarInt}
    )
    with pytest.raises(binschema.DecodeError, match="left over"):
        sized.decode(b"\x81\x01\0")


def test_the_shipped_packet():
    schema = binschema.load("packet")
    values = {
        "version": 1,
        "has_timestamp": True,
        "kind": "READING",
        "node": 7,
        "payload": b"hi",
        "timestamp": 9,
    }
    data = schema.encode(values)
    assert data.hex() == "31" "0007" "02" "6869" "00000009"  # fmt: skip
    assert schema.decode(data) == values | {"length": 2}


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("  ", "\t"),
        lambda text: text.replace("\n", "\r\n"),
        lambda text: text.replace("\n", "  # note\n   \n # stray\n"),
        lambda text: text.replace("[+", "[ + ").replace(" = ", " = +"),
        lambda text: text.rstrip() + "  # no newline",
        lambda text: "\ufeff" + text.rstrip(),
    ],
)
def test_layout_of_the_text_makes_no_difference(change):
    source = COMMON + "  3 [+length] UInt:8[length] data\n  $next [+0x2] Int:8[] pair\n"
    plain, changed = (binschema.loads(text, "emboss").module for text in (source, change(source)))
    assert (dict(changed.definitions), changed.enums) == (dict(plain.definitions), plain.enums)


def test_250_structs_that_each_need_the_next():
    structs = [
        f"struct Level{n}:\n  0 [+1] UInt tag\n  $next [+Level{n + 1}.$size_in_bytes] UInt:8[] rest\n"
        for n in range(250)
    ]
    schema = binschema.loads("".join(structs) + "struct Level250:\n  0 [+1] UInt tag\n", "emboss")
    assert len(schema.types) == 251
    assert schema["Level0"].decode(bytes(251), exact=True) == {"tag": 0, "rest": bytes(250)}


def test_long_chains_of_members():
    lets = "".join(f"  let v{n} = v{n + 1} + 1\n" for n in range(300))
    strings = "".join(f"  $next [+1] UInt n{n}\n  $next [+n{n}] UInt:8[] s{n}\n" for n in range(150))
    schema = binschema.loads(f"struct Top:\n{lets}  0 [+1] UInt v300\n{strings}", "emboss")
    data = schema.encode({f"s{n}": b"x" for n in range(150)})
    assert data == b"\0" + b"\x01x" * 150
    assert schema.decode(data)["v0"] == 300


@pytest.mark.parametrize(
    "body",
    [
        "  let v = " + "(" * 50_000 + "1" + ")" * 50_000,
        "  let v = 1" + " + 1" * 5_000,
        "  let v = " + "true == (" * 40 + "true" + ") == true" * 40,
        "  0 [+1] UInt:8" + "[1]" * 500 + " deep",
        "  0 [+1] UInt x\n  if x > 0:\n    x [+1] UInt y\n"
        + "".join(f"    $next*$next [+1] UInt f{n}\n" for n in range(60)),
        "".join(f"{' ' * n}0 [+1] struct s{n}:\n" for n in range(1, 200)),
    ],
    ids=["brackets", "sum", "doubling chain", "dimensions", "doubling offset", "blocks"],
)
def test_oversized_modules_name_the_limit(body):
    with pytest.raises(binschema.SchemaError, match="schema_depth"):
        binschema.loads(f"struct Top:\n{body}\n", "emboss")


def test_bounds_that_square_at_each_step_end():
    squares = "".join(f"  let v{n + 1} = v{n} * v{n}\n" for n in range(60))
    assert binschema.loads(f"struct Top:\n  0 [+1] UInt v0\n{squares}", "emboss").decode(b"\1")["v60"] == 1


VOCABULARY = """
    struct bits enum external if let true Header Op UInt Flag Float length op READ this requires
    $next $size_in_bytes $max $present $upper_bound $default 0 1 8 -1 0x1_0000_0000_0000_0000 "Null"
    [ ] ( ) : . , + * == && ? = --
"""
WORDS = [*VOCABULARY.split(), "", " ", "\n", "\n  ", "\n    "]


@given(st.lists(st.tuples(st.integers(0, 999), st.sampled_from(WORDS)), min_size=1, max_size=3))
def test_a_damaged_module_loads_or_is_refused_at_a_line(edits):
    source = COMMON + '  if op == Op.READ:\n    $next [+length] UInt:8[] data [text_output: "Skip"]\n'
    pieces = re.findall(r"[\w$]+|\n *|.", source)
    for index, word in edits:
        pieces[index % len(pieces)] = word
    try:
        schema = binschema.loads("".join(pieces), "emboss")
    except binschema.SchemaError as error:
        assert error.line and error.code
    else:
        for name in schema.types:
            assert not schema[name].verify(bytes(8)).ok or schema[name].roundtrip(bytes(8)).ok
