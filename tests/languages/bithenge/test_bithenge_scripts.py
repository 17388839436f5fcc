"""Scripts as a whole: roots, arguments, imports, limits, memory and the command line."""

import pickle
import subprocess
import sys
import tracemalloc

import pytest

import binschema
from binschema.formats.values import bithenge_text

LIBRARY = """
# A run of bytes.
transform run(n) = struct { .data <- known_length(n + 1); };
transform name = (in.text) <- struct { .len <- uint8; .text <- ascii <- known_length(.len); };
transform point = struct {
    # Across.
    .x <- (2 * in) <- uint8;
    .y <- uint16be;  # Down.
};
"""


def load(script, **options):
    return binschema.loads(script, "bithenge", **options)


def test_any_transform_is_a_root():
    schema = load(f"{LIBRARY}transform main = uint8;")
    assert schema["point"].decode(b"\1\0\2") == {"x": 2, "y": 2}
    assert schema["name"].encode("abc") == b"\3abc"
    assert schema["run"].decode(b"ab", args={"n": "0x1"}) == {"data": b"ab"}


def test_comments_are_documentation():
    module = load(f"# The summary.\n{LIBRARY}transform main = uint8;").module
    assert (module.doc, module.definitions["run"].doc) == ("The summary.", "A run of bytes.")
    assert [member.doc for member in module.definitions["point"].type.members] == ["Across.", "Down."]


def test_a_schema_pickles():
    schema = load("transform main = repeat { uint_be(4) } <- bits_be;")
    assert pickle.loads(pickle.dumps(schema)).encode([1, 2]) == b"\x12"


def test_dbn_imports_transforms(tmp_path):
    (tmp_path / "parts.bh").write_text(LIBRARY)
    (tmp_path / "image.dbn").write_text(
        'import "parts.bh" as p;\n'
        "struct main { size: u8 = @sizeof(label); label: p.name; at: p.point; n: u8; body: p.run(n); }"
    )
    schema = binschema.load(tmp_path / "image.dbn")
    data = schema.encode({"label": "hi", "at": {"x": 4, "y": 5}, "body": {"data": b"xyz"}})
    assert data == b"\3\2hi\2\0\5\2xyz"
    assert schema.decode(data)["label"] == "hi"


def test_a_token_has_at_most_256_characters():
    assert load(f"transform main = struct {{ .{'a' * 256} <- uint8; }};").decode(b"\1") == {"a" * 256: 1}
    with pytest.raises(binschema.SchemaError, match="256 characters"):
        load(f"transform main = ({'1' * 257});")


def test_a_switch_may_have_many_cases():
    types = "".join(f"{n}: repeat({n % 3}) {{ uint8 }};" for n in range(256))
    members = "".join(f"{n}: {{ .m{n} <- uint8; }};" for n in range(256))
    values = "".join(f"{n}: ({n * n});" for n in range(256))
    fields = f".a <- switch (.n) {{ {types} }}; switch (.n) {{ {members} }} .b <- switch (.n) {{ {values} }};"
    schema = load(f"transform main = struct {{ .n <- uint8; {fields} }};")
    tree = schema.decode(b"\xfe\1\2\3")
    assert tree == {"n": 254, "a": [1, 2], "m254": 3, "b": 254 * 254}
    assert schema.encode(tree) == b"\xfe\1\2\3"


def tower(first, step, height=60):
    lines = [first, *(step.replace("N", str(n + 1)).replace("M", str(n)) for n in range(height))]
    return "".join(f"transform {line};" for line in lines)


@pytest.mark.parametrize(
    ("script", "limit"),
    [
        ("transform main = " + "(" * 50_000, "schema_depth"),
        ("transform main = " + "repeat {" * 50_000, "schema_depth"),
        ("transform main = struct {" + "if (true) {" * 50_000, "schema_depth"),
        ("transform main = (1" + " + 1" * 5_000 + ");", "schema_depth"),
        ("transform main = " + "(in + 1) <- " * 2_000 + "uint8;", "schema_depth"),
        (tower("t0(x) = (x)", "tN(x) = tM(x + x)") + "transform main = t60(1);", "turns"),
        (tower("t0 = (in)", "tN = tM <- tM") + "transform main = t60;", "turns"),
    ],
    ids=range(7),
)
def test_a_script_past_a_limit_is_refused(script, limit):
    with pytest.raises(binschema.SchemaError, match=limit):
        load(script, limits=binschema.Limits(turns=200_000))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("struct { .n <- uint64le; .items <- repeat(.n) { uint8 }; }", "E03006"),
        ("struct { .n <- uint64le; .items <- repeat(.n) { struct {} }; }", "turns"),
        ("struct { .n <- uint_le(64); .v <- uint_le(.n); } <- bits_le", "E03006|integer_bits"),
        ("do { struct {} } while (true)", "turns"),
        ("square(3)", "integer_bits"),
        ("double(in)", "string_size"),
    ],
)
def test_data_past_a_limit_is_refused(body, cause):
    growth = "transform square(n) = square(n * n); transform double(b) = double(b ++ b);"
    schema = load(f"{growth} transform main = {body};", limits=binschema.Limits(turns=9999, string_size=9999))
    with pytest.raises(binschema.DecodeError, match=cause):
        schema.decode(b"\xff" * 8)


@pytest.mark.parametrize(
    "body",
    [
        "partial(SIZE - 1) { uint8 }",
        "uint8 <- (in[SIZE - 1:]) <- (in[0,SIZE]) <- known_length(SIZE)",
        "partial { at(in[8:], SIZE - 9) }",
        "partial(SIZE - 9) { uint8 } <- (in.data) <- struct { .n <- uint64le; .data <- known_length(.n); }",
        "(in[SIZE - 1]) <- if (in[0] == 0) { (in[0:SIZE]) } else { (in) }",
    ],
)
def test_slices_and_compositions_do_not_copy(tmp_path, body):
    size = 1 << 25
    with open(tmp_path / "disk", "wb") as disk:
        disk.write((size - 8).to_bytes(8, "little"))
        disk.seek(size - 1)
        disk.write(b"\7")
    at = "transform at(disk, offset) = (in.v) <- struct { .v <- partial(offset) { uint8 } <- (disk); };"
    schema = load(f"{at} transform main = {body.replace('SIZE', str(size))};")
    tracemalloc.start()
    try:
        assert schema.decode(tmp_path / "disk") == 7
        assert tracemalloc.get_traced_memory()[1] < size // 4
    finally:
        tracemalloc.stop()


def test_other_languages_trees_print_safely():
    tree = {"text": "\x9b2J é", "$rest": b"\1", "huge": 10**5000, "ratio": 0.5}
    expected = f'{{\n    "text": "\\u009b2J é",\n    "huge": 1{"0" * 5000},\n    "ratio": 0.5\n}}\n'
    assert bithenge_text.write(tree) == expected


def test_the_command_line(tmp_path):
    def run(*arguments):
        command = [sys.executable, "-m", "binschema", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    (tmp_path / "odd.bh").write_text("transform odd = (in % 2 == 1);\ntransform main = odd <- uint8;\n")
    (tmp_path / "two").write_bytes(b"\2")
    assert run("decode", "hex:03", "--schema", "odd.bh", "--format", "bithenge").stdout == "True\n"
    assert run("decode", "file:two", "--schema", "odd.bh", "--format", "bithenge").stdout == "False\n"
    for result in run("check", "odd.bh"), run("encode", "odd.bh"):
        assert "odd.bh:1:" in result.stderr
        assert "`odd`" in result.stderr


def test_only_a_repeated_name_loses_its_number():
    text = bithenge_text.write({"a": 1, "a#2": 2, "# of rows": 3, "track#1": 4})
    assert text == '{\n    "a": 1,\n    "a": 2,\n    "# of rows": 3,\n    "track#1": 4\n}\n'
