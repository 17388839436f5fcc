"""Messages speak to their reader: of arguments in Python and flags in a command, and never in Python's own words."""

import ast
import re
from pathlib import Path

import pytest

import binschema
from binschema.base.audience import command_line

PACKAGE = Path(binschema.__file__).parent
COMMAND_OUTPUT = ("cli/", "formats/display/")
# Ranges of addresses and word sizes can be given only to the commands.
FLAGS_ONLY = ("formats/images/",)


def message(text, action=lambda schema: schema.encode({}), language="delbin"):
    with pytest.raises(binschema.Error) as caught:
        action(binschema.loads(text, language))
    return caught.value.message


@pytest.mark.parametrize(
    ("text", "python", "command"),
    [
        ("struct s { a: u8 = ${X}; }", 'env={"X": ...}', "--env X=VALUE"),
        ("struct s { a: u32 = @crc32(app); }", 'sections={"app": ...}', "--section app=FILE"),
        ("struct s(n) { a: [u8; n]; }", 'args={"n": ...}', "--arg n=VALUE"),
        ("struct a {} struct b {}", "schema[NAME]", "--type"),
        ('import "none.dbn" as m;', "import_dirs=", "--import-dir"),
        ("const A = " + "(" * 99, "Limits(schema_depth=N)", "--limit schema_depth=N"),
    ],
)
def test_advice_suits_the_caller(text, python, command):
    with command_line():
        assert command in message(text) and python not in message(text)
    assert python in message(text) and "--" not in message(text)


def test_only_commands_name_flags():
    """Elsewhere a flag may stand only in a docstring, or as the `command=` of `spelled`."""
    named = []
    for file in PACKAGE.rglob("*.py"):
        if file.relative_to(PACKAGE).as_posix().startswith(COMMAND_OUTPUT + FLAGS_ONLY):
            continue
        nodes = [ast.parse(file.read_text("utf-8"))]
        for node in nodes:
            is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
            if not (is_docstring or (isinstance(node, ast.keyword) and node.arg == "command")):
                nodes += ast.iter_child_nodes(node)
            if isinstance(node, ast.Constant) and re.search(r"[a-z,;] --[a-z]{2,}\b(?![\w-]*:)", str(node.value)):
                named.append(f"{file.relative_to(PACKAGE)}:{node.lineno}")
    assert named == []


@pytest.mark.parametrize(
    ("member", "data", "expected"),
    [
        ("a: [u16; 2] = [1, 2];", b"\1\0\3\0", "expected 2, found 3 at [1]"),
        ("a: [[u16; 1]; 2] = [[1], [2]];", b"\1\0\3\0", "expected 2, found 3 at [1][0]"),
        ("a: [u8; 400] = [1; _];", b"\1" * 398 + b"ab", "expected 0101, found 6162 at [398..]"),
        (f'a: str(70) = "{"x" * 70}";', b"x" * 69 + b"y", "expected 'x', found 'y' at [69..]"),
        ("a: [u16; 1]; b: [u16; 1]; assert a == b;", b"\1\0\2\0", "expected 2, found 1 at [0]"),
    ],
)
def test_a_mismatch_shows_where_the_values_differ(member, data, expected):
    assert message(f"struct s {{ {member} }}", lambda schema: schema.decode(data)).endswith(expected)


@pytest.mark.parametrize(
    ("member", "expected"),
    [
        ("a: [u8] = @bytes([k]);", "expected an integer, not bytes"),
        ("a: [u8] = [c for c in @chunks(k, 1)];", "expected an integer, not the bytes 61"),
        ("a: u8 = ${X} << 1;", "`<<` cannot take a float and an integer"),
        ("a: [u8; 4] = [1; ${X}];", "expected an integer, not a float"),
        ("a: u8 = k[${X}];", "must be an integer, not a float"),
    ],
)
def test_a_wrong_type_is_said_in_our_words(member, expected):
    text = f"struct s {{ k: [u8; 2]; {member} }}"
    assert expected in message(text, lambda schema: schema.encode({"k": b"ab"}, env={"X": 1.5}))


@pytest.mark.parametrize("name", ["nope", "bits", "lossy"])
def test_internal_codecs_are_not_offered(name):
    offered = message(f'struct s {{ a: [u8] @codec("{name}"); }}').partition(";")[2]
    assert offered and "bits_" not in offered and "lossy" not in offered


@pytest.mark.parametrize("text", ["", "\n", "# nothing yet\n", "/* nothing */"])
def test_an_empty_description_is_refused(text):
    assert "empty" in message(text, language="ffdl")
