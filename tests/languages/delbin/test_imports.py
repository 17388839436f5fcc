"""Types, enums and constants of other files and languages, and the caller's own types."""

import construct
import pytest

import binschema

COMMON = """
@endian = big;
const SIZE = 2;
enum kind: u16 { A = 1, B }
bits flags: u16 { on: 1; }
struct head { kind: kind; len: u16; }
struct blob(n) { v: [u8; n]; }
"""

EMBOSS = """
[$default byte_order: "BigEndian"]
enum Colour:
  RED = 1
  BLUE = 2
bits Nibbles:
  0 [+4] UInt low
  4 [+12] UInt high
struct Packet(extra: UInt:8):
  enum Kind:
    PING = 7
  0 [+2] UInt size
  2 [+size + extra] UInt:8[] body
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(source, **others):
        for name, text in others.items():
            (tmp_path / name.replace("_", ".")).write_text(text)
        (tmp_path / "main.dbn").write_text(source)
        return binschema.load(tmp_path / "main.dbn")

    return write_and_load


def test_imported_types_keep_their_byte_order(load):
    schema = load(
        """import "common.dbn" as c;
        struct head { own: u16 = c.SIZE; head: c.head; kind: c.kind = c.kind.B; flags: c.flags;
                      switch head.kind { A => { blob: c.blob(head.len); } } }""",
        common_dbn=COMMON,
    )
    data = schema.encode({"head": {"kind": "A"}, "flags": {"on": True}, "blob": {"v": b"xyz"}})
    assert data == bytes.fromhex("0200 0001 0003 0002 0001") + b"xyz"
    assert schema.decode(data)["kind"] == "B"


def test_one_file_may_be_imported_along_two_paths(load):
    schema = load(
        'import "common.dbn" as c; import "mid.dbn" as m; struct s { a: c.head; b: m.w; c: u8 = m.TWICE; }',
        common_dbn=COMMON,
        mid_dbn='import "common.dbn" as base; const TWICE = base.SIZE * 2; struct w { h: base.head; }',
    )
    assert schema.encode({"b": {"h": {"kind": "B"}}}) == bytes.fromhex("00000000 00020000 04")


def test_emboss(load):
    schema = load(
        """import "p.emb" as p;
        struct s { colour: p.Colour(8) @default(p.Colour.BLUE); kind: p.Packet.Kind(16) = PING;
                   nibbles: p.Nibbles @endian(big); packet: p.Packet(1); sum: u8 = @sum8(packet); }""",
        p_emb=EMBOSS,
    )
    data = schema.encode({"nibbles": {"low": 1, "high": 0x234}, "packet": {"body": b"\5\6"}})
    assert data == bytes.fromhex("02 0700 2341 0001 0506 0c")
    assert schema.decode(data)["colour"] == "BLUE"


def test_bithenge(load):
    schema = load(
        'import "t.bh" as t; struct s { a: t.pascal; end: u8 = @sizeof(a); }',
        t_bh="transform pascal = struct { .len <- uint8; .text <- ascii <- known_length(.len); };\n"
        "transform main = pascal;",
    )
    assert schema.encode({"a": {"text": "hi"}}) == b"\2hi\3"
    assert schema.decode(b"\2hi\3") == {"a": {"len": 2, "text": "hi"}, "end": 3}


@pytest.mark.parametrize(
    ("source", "code", "words"),
    [
        ('import "absent.dbn" as m;', "E05001", "absent.dbn"),
        ('import "main.dbn" as m;', "E04004", "main.dbn"),
        ('import "common.dbn" as c; import "p.emb" as c;', "E02006", "`c`"),
        ('import "common.dbn" as c; struct s { a: c.haed; }', "E02005", "`c.head`"),
        ('import "common.dbn" as c; struct s { a: u8 = c.SIZ; }', "E02002", "`c.SIZE`"),
        ('import "common.dbn" as c; struct s { a: c.head @endian(big); }', "E03005", "its own"),
        ('import "p.emb" as p; struct s { a: p.Colour; }', "E03002", "p.Colour(16)"),
        ('import "p.emb" as p; struct s { a: p.Packet; }', "E02008", "one argument"),
    ],
)
def test_refusals(load, source, code, words):
    with pytest.raises(binschema.SchemaError) as raised:
        load(source, common_dbn=COMMON, p_emb=EMBOSS)
    assert (raised.value.code, raised.value.line) == (code, 1)
    assert words in raised.value.message


def test_an_undeclared_type_may_be_a_construct():
    schema = binschema.loads(
        "struct s { n: VarInt; items: [VarInt; 2]; size: u8 = @sizeof(n); }", externals={"VarInt": construct.VarInt}
    )
    data = schema.encode({"n": 300, "items": [1, 128]})
    assert data == bytes.fromhex("ac02 01 8001 02")
    assert schema.decode(data) == {"n": 300, "items": [1, 128], "size": 2}
