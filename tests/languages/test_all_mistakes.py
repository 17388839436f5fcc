"""One load reports every mistake, and nothing that only follows from one. `^^` stands before each mistake."""

import pickle
import random
import re

import pytest

import binschema
from binschema.cli.dispatch import run
from binschema.loader import shipped

DBN = {
    "each stage": "struct s {\n a: ^^u33;\n b ^^u8;\n c: [u8; ^^nope];\n d: u8 = ^^@offsetof(zz);\n}",
    "uses of faulty members": """struct s {
        a: ^^kind; b ^^u8; let c = ^^nope;
        d: [u8; a + b + c]; if a == FIRST { e: u8 = b.x; } f: u8 = @sizeof(a.x); g: u32 = @crc32(@plain(a));
    }""",
    "several in the passes": """struct p { x: u8 = ^^"a" * 2; y: u8; }
        struct s { p: p; a: u8 = ^^p.z; b: [u8; ^^-1]; c: u8 @default(^^300); if ^^p.w { d: u8 = ^^1 / 0; } }""",
    "cycles": """struct ^^a { b: b; } struct b { a: a; n: u8 = ^^@offsetof(zz); }
        struct s { ^^let x = y; let y = x; z: [u8; x]; w: [u8; ^^later]; later: u8; }""",
    "a hidden size": "struct s { a: [u8; @sizeof(b)]; b: ^^u33; }",
    "a hidden parent": "struct c { a: u8 = @root.n; } struct s { n: u8; c ^^c; }",
    "missing semicolons": "struct s {\n a: u8\n ^^b: u8\n ^^c: [u8; a + b + a];\n}",
    "missing bracket": "struct s {\n a: [u8; 4^^;\n b: ^^u7;\n}",
    "missing brace": "struct p {\n a: u8;\n^^struct s {\n p: p;\n b: u8 = ^^p.b;\n}",
    "missing brace of an arm": "struct s {\n k: u8;\n switch k {\n 1 => { a: u8;\n ^^2 => { b: ^^u7; }\n }\n}",
    "a brace too many": "struct s {\n a: u8 = @sizeof(b); }\n ^^b: u8;\n c: u8;\n}\nstruct t { a: ^^u7; }",
    "open string": 'struct s {\n a: str(2) = ^^"ab;\n b: ^^u7;\n}',
    "C's order": "struct s {\n u8 ^^n;\n a: [u8; n];\n}",
    "declarations": """^^strukt p { a: u8; }
        const A = ^^; const B = A + 1; const C = ^^D;
        enum e: ^^f32 { X } enum f: u8 { P = ^^*, Q, ^^R = 256 }
        import ^^"missing.dbn" as m;
        struct s { p: p; a: [u8; B + C + m.N]; e: e = X; f: f = Q; g: m.t; h: ^^nope; }""",
    "repeats": "struct s { a: u8; ^^a: u8; b: u8; ^^b: u8; } struct ^^s {}",
    "bits": "bits b: u8 { a: 6; ^^c: 6; d: 1; e: ^^0; } struct s { b: b; x: u8 = b.e; }",
    "a struct's attribute": "struct s ^^@algin(8) { a: u8 = @sum8(@self[0..8]); b: ^^u7; }",
    "a switch": "struct s { switch ^^k { 1 => { a: ^^u7; } 2 => { a: u8; } } }",
}
EMB = {
    "each stage": "struct Head:\n  0 [+1] ^^Unt a\n  1 [+1 ^^UInt b\n  2 [+^^nope] UInt:8[] c\n  3 [+1] ^^UInt:16 d\n",
    "uses of faulty members": """struct Head:
  0 [+1] ^^Kind a
  1 [^^1] UInt b
  $next [+a + b] UInt:8[] c
  $next [+^^nope] UInt:8[] d
  $next [+1] UInt e (^^e)
  let size = $size_in_bytes
struct Tail:
  0 [+9] Head s
  let x = s.b + s.size
  let y = s.^^zz
""",
    "one missing byte order": "struct Head:\n  ^^0 [+2] UInt a\n  2 [+2] UInt b\n",
    "a faulty byte order": '[$default byte_order: ^^"Big"]\nstruct Head:\n  0 [+2] UInt a\n  2 [+1] ^^Nope b\n',
    "a stray line": '^^// hi\n[$default byte_order: "BigEndian"]\nstruct Head:\n  0 [+2] UInt a\n  2 [+1] ^^Nope b\n',
    "headers": "struct ^^my_t:\n  0 [+1] UInt a\nenum Op^^\n  AA = 1\nstruct Hd:\n  0 [+1] MyT a\n  let b = Op.AA\n",
    "no indentation": "struct Head:\n^^0 [+1] UInt a\n1 [+1] UInt b\nstruct Tail:\n  0 [+1] ^^Nope a\n",
    "enums": "enum Mode:\n  AA = ^^\n  BB = ^^CC\n  DD = AA\n  ^^ee = 4\n",
    "cycles": "struct Head:\n  ^^let a = b\n  let b = a\n  let c = a\n  ^^let d = d\n",
    "imports": '^^import "missing.emb" as m\nstruct Head:\n  0 [+1] m.Tail a\n  1 [+1] ^^n.Tail b\n',
    "a condition": "struct Head:\n  if ^^nope:\n    0 [+1] UInt a\n    1 [+1] ^^Nope b\n    2 [+1] UInt ^^C\n",
}


def mistakes(load, *arguments):
    with pytest.raises(binschema.SchemaError) as caught:
        load(*arguments)
    return [caught.value, *caught.value.errors]


@pytest.mark.parametrize(
    ("language", "marked"),
    [pytest.param("delbin", text, id=f"dbn {name}") for name, text in DBN.items()]
    + [pytest.param("emboss", text, id=f"emb {name}") for name, text in EMB.items()],
)
def test_each_mistake_and_no_other(language, marked):
    text = shown = marked.replace("^^", "")
    found = mistakes(binschema.loads, text, language)
    for error in reversed(found):
        shown = f"{shown[: error.span.start]}^^{shown[error.span.start :]}"
    assert shown == marked, [str(error) for error in found]


def test_mistakes_of_imported_files(tmp_path):
    (tmp_path / "a.dbn").write_text("struct a { x: u7; y: u8; }")
    (tmp_path / "b.emb").write_text("struct Bb:\n  0 [+1] Nope x\n")
    (tmp_path / "s.dbn").write_text(
        'import "a.dbn" as a; import "b.emb" as b; import "b.emb" as c;\n'
        "struct s { a: a.a; b: b.Bb; c: c.Bb; n: u8 = a.x; m: u8 = nope; }"
    )
    found = mistakes(binschema.load, tmp_path / "s.dbn")
    assert [error.span.text for error in found] == ["u7", "Nope", "nope"]


def test_the_number_of_messages_is_bounded():
    found = mistakes(binschema.loads, "struct s {" + "".join(f"a{n}: u7;" for n in range(500)) + "}")
    assert [error.code for error in found] == ["E02005"] * 100 + ["E04009"]


def test_the_rest_survive_pickling():
    first = mistakes(binschema.loads, "struct s { a: u7; b: u9; }")[0]
    assert [error.column for error in pickle.loads(pickle.dumps(first)).errors] == [22]


@pytest.mark.parametrize("command", [["check"], ["export", "--to", "c"], ["decode", "-", "--schema"]])
def test_commands_print_them_all(command, tmp_path, capsys):
    path = tmp_path / "s.dbn"
    path.write_text(DBN["each stage"].replace("^^", ""))
    assert run([*command, str(path)]) == 2
    assert re.findall(r"s\.dbn:(\d+):\d+: error", capsys.readouterr().err) == ["2", "3", "4", "5"]


@pytest.mark.filterwarnings("ignore::binschema.SchemaWarning")
def test_damaged_schemas_get_only_schema_errors():
    chance, refused = random.Random(1), 0
    files = [file for file in shipped().values() if file.suffix in (".dbn", ".emb") and file.stat().st_size < 3000]
    for file in files * 8:
        tokens = re.findall(r"\w+|\s+|.", re.sub(r"//.*", "", file.read_text("utf-8")))
        for _ in range(4):
            tokens[chance.randrange(len(tokens))] = chance.choice(tokens)
        try:
            binschema.loads("".join(tokens), "delbin" if file.suffix == ".dbn" else "emboss")
        except binschema.SchemaError as first:
            refused += 1
            assert len(first.errors) < 20
    assert refused > len(files) * 6
