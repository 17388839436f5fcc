import json

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

import binschema
from binschema.base.source import Source
from binschema.errors import EncodeError
from binschema.formats.values import env_file, value_files, yaml_values
from binschema.formats.values.json_values import to_json
from binschema.runtime.floats import from_pattern

SCHEMA = binschema.loads("struct s { a: u8; }")


def read(text, notation):
    if notation == "env":
        return env_file.read(Source(text))
    return value_files.read(Source(text), notation, SCHEMA)


def trees(leaves):
    return st.recursive(
        leaves,
        lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
        max_leaves=8,
    )


TREES = trees(st.integers() | st.booleans() | st.text(max_size=5) | st.floats(allow_nan=False, allow_infinity=False))


@given(TREES)
def test_json_is_what_the_standard_library_reads_and_is_safe_on_a_terminal(tree):
    text = to_json(tree)
    assert json.loads(text) == json.loads(to_json(tree, indent=None)) == read(text, "json") == tree
    assert text.replace("\n", "").isprintable()
    if json.dumps(tree, ensure_ascii=False).isprintable():
        assert text == json.dumps(tree, indent=2, ensure_ascii=False)


def test_what_json_has_no_spelling_for_is_text():
    odd_nan = from_pattern(0x7FF8_0000_0000_0123, 64)
    tree = {"b": b"\x00\xab", 3: [float("inf"), -float("inf"), float("nan"), odd_nan], "wide": 1 << 20000}
    assert json.loads(to_json(tree)) == {
        "b": "00ab",
        "3": ["inf", "-inf", "nan", "nan:0x7ff8000000000123"],
        "wide": hex(1 << 20000),
    }


@given(TREES)
def test_yaml_is_written_so_that_a_guessing_reader_agrees(tree):
    assert yaml.safe_load(yaml_values.write(tree)) == tree


@given(trees(st.text(max_size=5) | st.sampled_from(["~", "<<", "null", "ON"])))
def test_text_survives_yaml(tree):
    assert read(yaml_values.write(tree), "yaml") == tree


def test_yaml_quotes_hex_that_looks_like_a_number():
    assert (
        yaml_values.write({"a": b"\x1e\x10", "b": b"\x00\x89", "c": "ON", "d": "LINUX"})
        == 'a: "1e10"\nb: "0089"\nc: \'ON\'\nd: LINUX\n'
    )


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        (
            "[ON, no, 0010, 1e3, 12:34, 2024-01-02, null, '~']",
            ["ON", "no", "0010", "1e3", "12:34", "2024-01-02", "null", "~"],
        ),
        ("a: ~\nb:\nc: !!int 0x10\nd: !!binary aGk=", {"a": None, "b": "", "c": 16, "d": b"hi"}),
        ("- &x {a: 1, b: 2}\n- {b: 3, <<: *x}", [{"a": "1", "b": "2"}, {"a": "1", "b": "3"}]),
        ("a:\n\tb:\n\t\t- c: 1\n\t\t  d: 2", {"a": {"b": [{"c": "1", "d": "2"}]}}),
        ("a:\n\t- c: 1\n\t\td: 2", {"a": [{"c": "1", "d": "2"}]}),
        ("a: |\n  x\n  \ty\n", {"a": "x\n\ty\n"}),
        ("# nothing but a comment", None),
    ],
)
def test_yaml_guesses_nothing(text, tree):
    assert read(text, "yaml") == tree


def test_env_files():
    text = '# a\n\nexport A=0x10\n B = a b # c\nC=\'$x # y\'\nD="a\\tb\\"" # z\nE=\nF=a#b\nG= # d'
    assert read(text, "env") == {"A": "0x10", "B": "a b", "C": "$x # y", "D": 'a\tb"', "E": "", "F": "a#b", "G": ""}


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("notation", "text", "line", "cause"),
    [
        ("json", '{"a": {"b": "{"},\n "b": 1,\n "\\u0061": 2}', 3, "`a` is repeated"),
        ("json", '{\n"a": 1\n"b": 2}', 3, "expecting ','"),
        ("json", '{"a":\n1e999}', 2, "too large"),
        ("json", "[1,\n" + "9" * 5000 + "]", 2, "too long"),
        ("json", "[" * 500_000, 1, "nested too deeply"),
        ("json", " \n", 1, "empty"),
        ("yaml", "é: 1\nb:\n  c: 1\n  c: 2", 4, "`c` is repeated"),
        ("yaml", "a:\n\tc: 1\n\tc: 2", 3, "`c` is repeated"),
        ("yaml", "a: 1\n---\na: 2", 3, "one document"),
        ("yaml", "a: [1\nb: 2", 2, "not valid YAML"),
        ("yaml", "a: 1\nb: \x07", 2, "not valid YAML"),
        ("yaml", "a: &x [*x]", 1, "anchor"),
        ("yaml", "a: !!python/name:os.sep ''", 1, "cannot be read"),
        ("yaml", "a: !!int x", 1, "cannot be read"),
        ("yaml", "a:\n  b:\n\tc: 1", 3, "width of a tab"),
        ("yaml", "[" * 50_000, 1, "depth"),
        ("yaml", BOMB, 19, "turns"),
        ("toml", "a = 1\nb = 2\na = 3\n", 3, "repeated"),
        ("toml", "a = 1\nb = 0010\n", 2, "not valid TOML"),
        ("toml", "a = " + "[" * 50_000, 1, "nested too deeply"),
        ("env", "A=1\n\nA=2", 3, "`A` is repeated"),
        ("env", "A=1\nB", 2, "NAME=VALUE"),
        ("env", 'A="open', 1, "quotes"),
        ("env", "A=${B}", 1, "nothing is expanded"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_the_line_and_the_cause(notation, text, line, cause):
    with pytest.raises(EncodeError) as refusal:
        read(text, notation)
    assert cause in refusal.value.message
    assert refusal.value.line == line


def test_an_error_in_yaml_with_tabs_has_its_column_in_the_users_text():
    with pytest.raises(EncodeError, match=r":3:5: .*anchor `x`") as refusal:
        read("a:\n\tb: 1\n\tc: *x\n", "yaml")
    assert refusal.value.span.text == "*"


@given(st.sampled_from(["json", "yaml", "toml", "env"]), st.text("ab1 \t\n:=-,.[]{}\"'\\#&*!?|<~%é\0", max_size=20))
def test_any_text_gives_a_tree_or_an_error_with_a_place(notation, text):
    try:
        read(text, notation)
    except EncodeError as refusal:
        assert 0 <= refusal.span.start <= len(text)


@pytest.mark.parametrize(
    ("text", "language", "notation"),
    [
        ('{ "a": 1 }', "emboss", "json"),
        ("[1, 2]", "delbin", "json"),
        ("# c\n{ a: 1 }", "emboss", "emboss"),
        ("{ a: 1 }", "delbin", "yaml"),
        ('"a": 1', "delbin", "yaml"),
        ("# c\na.b = 1", "delbin", "toml"),
        ("[[items]]\na = 1", "delbin", "toml"),
        ("a: b = c", "delbin", "yaml"),
    ],
)
def test_the_notation_of_a_file_with_no_telling_name(text, language, notation):
    assert value_files.notation_of(Source(text, "<stdin>"), language) == notation
