"""Names, strings and documentation mean nothing to Python, C, Markdown, XML, Normand or a terminal."""

import ast
import json
import re
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

import binschema
from binschema.cli.dispatch import run
from binschema.export.c_header import to_c
from binschema.export.markdown import to_markdown
from binschema.formats.values import normand_text

NAMES = ["class", "self", "__class__", "cx", "p", "data", "out", "given", "len", "tree", "None", "model_dump", "NULL"]
# NAME is the length of `body`.
SIZED = {
    "delbin": "struct s { NAME: u8; body: [u8; NAME]; }",
    "emboss": "struct Top:\n  0 [+1] UInt NAME\n  1 [+NAME] UInt:8[] body\n",
    "bithenge": "transform main = struct { .NAME <- uint8; .body <- known_length(.NAME); };",
    "ffdl": "[1]<uint8; :NAME> [NAME]<byte; :body>",
}
# What a language's own rules for names exclude.
REFUSED = {"emboss": ["class", "self", "__class__", "None", "NULL"], "bithenge": ["__class__"], "ffdl": ["None"]}

TEXT = "*/ ''' \"\"\" {1/0} %n ]]> --> <b>x</b> [a](b) | `c` # !end ??/ \x1b[2J \x9b \x07 \u202e \\"
ESCAPED = TEXT.replace("\\", "\\\\").replace('"', '\\"')
WORDY = {
    "dbn": f"""/// {TEXT}
        struct s {{
            /// {TEXT}
            a: [u8; {len(TEXT.encode())}] = @bytes("{ESCAPED}");
            b: str(4);
            assert b == "", "{ESCAPED}";
        }}""",
    "emb": f"struct Top:\n  -- {TEXT}\n  0 [+1] UInt a\n    -- {TEXT}\n    [requires: this == 0]\n",
    "bh": f"# {TEXT}\ntransform main = struct {{\n  # {TEXT}\n  .a <- ascii <- known_length(4);\n}};",
    "ffdl": f'[4]<char; :a>(id="{ESCAPED}"; description="{ESCAPED}"; encode="utf-8") assert a == "", "{ESCAPED}";',
}
CONTROLS = "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202e]"


def compiles(header):
    if not shutil.which("gcc"):
        pytest.skip("gcc is not installed")
    command = ["gcc", "-std=c11", "-Wall", "-Werror", "-fsyntax-only", "-x", "c", "-"]
    done = subprocess.run(command, input=header, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("language", SIZED)
def test_a_field_may_have_any_name(language):
    for name in (name for name in NAMES if name not in REFUSED.get(language, ())):
        schema = binschema.loads(SIZED[language].replace("NAME", name), language)
        tree = {name: 2, "body": b"hi"}
        assert schema.decode(b"\2hi") == schema.trace(b"\2hi").value == tree
        assert schema.encode(tree) == schema.encode({"body": "6869"}) == b"\2hi"
        assert schema.patch(b"\1a", {"body": b"hi"}) == b"\2hi"


def test_a_variable_may_have_any_name():
    for name in set(NAMES) - {"None"}:
        assert binschema.loads(f"{name} = 1; {name}++; [{name}]<byte>", "ffdl").encode() == bytes(2)
        if name != "class":
            assert binschema.loads(f"[{name} : 8] 00 <{name}>", "normand").encode() == b"\2\0"


def test_any_names_suit_pydantic_construct_and_c():
    schema = binschema.loads(f"struct int {{ {' '.join(f'{name}: u8;' for name in NAMES)} }}")
    data = bytes(range(len(NAMES)))
    tree = schema.decode(data)
    assert schema.encode(schema.to_pydantic().model_validate(tree)) == data
    assert schema.to_construct().build(schema.to_construct().parse(data)) == data
    compiles(to_c(schema))


@pytest.fixture(params=WORDY)
def wordy(request, tmp_path, monkeypatch):
    """The file of a schema that has `TEXT` wherever it can. `bad.bin` holds control characters."""
    monkeypatch.chdir(tmp_path)
    file = Path(f"wordy.{request.param}")
    file.write_text(WORDY[request.param], "utf-8")
    Path("bad.bin").write_bytes(binschema.load(file).encode()[:-4] + b"\x1b[H\x07")
    return file


def test_generated_python(wordy):
    source = binschema.load(wordy).to_python()
    assert not [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Div)]
    assert not re.search(CONTROLS, source)


def test_generated_c(wordy):
    header = to_c(binschema.load(wordy))
    assert not re.search(CONTROLS, header)
    compiles(header)


def test_generated_markdown(wordy):
    html = MarkdownIt("commonmark").enable("table").render(to_markdown(binschema.load(wordy)))
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    assert not re.search(f'<b>|<a href="b"|{CONTROLS}', html)


def test_generated_normand(wordy):
    data = Path("bad.bin").read_bytes()
    text = normand_text.write(data, binschema.load(wordy).trace(data))
    assert not re.search(CONTROLS, text)
    assert binschema.loads(text, "normand").encode() == data


def test_junit(wordy):
    Path("bad.bin").rename(name := "]]><b a='\x1b.bin")
    status = run(["roundtrip", name, "--schema", str(wordy), "--junit", "report.xml"])
    tags = [element.tag for element in ElementTree.parse("report.xml").iter()]
    assert tags == ["testsuites", "testsuite", "testcase"] + ["failure"] * status


def test_no_command_prints_a_control_character(wordy, capfd):
    read = ["bad.bin", "--schema", str(wordy)]
    Path("values.json").write_text(json.dumps({TEXT: TEXT}, ensure_ascii=False).replace("\\u001b", "\x1b"), "utf-8")
    for words in [
        *(["decode", *read, "--format", form] for form in ("tree", "json", "yaml", "emboss", "bithenge")),
        ["verify", *read, "--verbose"],
        ["inspect", *read],
        ["roundtrip", *read],
        ["patch", *read, "--set", f"a={TEXT}", "-o", "new.bin"],
        ["encode", str(wordy), "--values", "values.json"],
        ["export", str(wordy), "--to", "json-schema"],
    ]:
        run(words)
        printed = "".join(capfd.readouterr())
        assert printed and not re.search(CONTROLS, printed), words
