import pytest

import binschema
from binschema.base.source import Source
from binschema.formats.values import emboss_text

SCHEMA = """
[$default byte_order: "BigEndian"]
enum Mode:
  ON = 1
  INF = 2
struct Item:
  0 [+1] UInt shown
  1 [+1] UInt secret
    [text_output: "Skip"]
struct Flat:
  0 [+1] Mode mode
    [text_output: "Emit"]
  1 [+1] bits:
    0 [+1] Flag on
    1 [+1] Flag hidden [text_output: "Skip"]
  2 [+2] Int:8[] pair
  4 [+2] UInt:8[] bytes
struct Nested:
  0 [+1] UInt secret
  1 [+4] Item[2] items
  1 [+2] Item skipped [text_output: "Skip"]
  let more = secret + 1
  let twice = secret * 2
  let unseen = 1
    [text_output: "Skip"]
struct Real:
  0 [+4] Float value
struct Long:
  0 [+1] UInt size
  1 [+size] UInt:8[] data
"""


@pytest.fixture(scope="module")
def module():
    return binschema.loads(SCHEMA, "emboss")


def written(schema, data):
    return emboss_text.write(schema.decode(bytes.fromhex(data)), schema)


def read(text, schema=None):
    return emboss_text.read(Source(text), schema)


def encoded(schema, text):
    return schema.encode(read(text, schema)).hex()


def test_a_short_record_is_one_line(module):
    text = written(module["Flat"], "01 03 ff02 0304")
    assert text == "{ mode: ON, on: true, pair: { -1, 2 }, bytes: { 3, 4 } }\n"


def test_skipping_reaches_elements_and_read_only_fields_are_comments(module):
    assert written(module["Nested"], "05 0102 0304").splitlines() == [
        "{",
        "  secret: 5",
        "  items: { { shown: 1 }, { shown: 3 } }",
        "  more: 6",
        "  # twice: 10",
        "}",
    ]


def test_a_selected_part_keeps_its_own_attributes(module):
    schema = module["Nested"]
    item = schema.decode(bytes.fromhex("05 0102 0304"))["items"][1]
    assert emboss_text.write(item, schema, ("items", 1)) == "{ shown: 3 }\n"


def test_long_arrays_wrap(module):
    data = bytes([40, *range(40)])
    text = written(module["Long"], data.hex())
    assert text.splitlines()[2:4] == ["  data: {", "    " + " ".join(f"{n}," for n in range(16))]
    assert module["Long"].encode(read(text)) == data


@pytest.mark.parametrize(
    ("data", "text"),
    [
        ("3fc00000", "1.5"),
        ("80000000", "-0.0"),
        ("7f800000", "Inf"),
        ("ff800000", "-Inf"),
        ("7fc00000", "NaN"),
        ("7fc00001", "NaN(0x400001)"),
        ("ff800001", "-NaN(0x1)"),
    ],
)
def test_floats(module, data, text):
    assert written(module["Real"], data) == f"{{ value: {text} }}\n"
    assert encoded(module["Real"], f"{{ value: {text} }}") == data


def test_other_spellings_of_floats(module):
    spellings = {"NaN(0x40_0000)": "7fc00000", "-nan": "ffc00000", "+Infinity": "7f800000", "2": "40000000"}
    assert {text: encoded(module["Real"], f"{{ value: {text} }}") for text in spellings} == spellings
    with pytest.raises(binschema.EncodeError, match="from 1 to 0x7fffff"):
        encoded(module["Real"], "{ value: NaN(0x800000) }")


def test_an_enum_name_that_looks_like_a_float(module):
    assert module["Flat"].encode(read("{ mode: INF }"))[0] == 2


def test_another_language_with_text():
    schema = binschema.loads("struct h { n: u8; }")
    tree = {"name": 'a "b"\x1b', "word": "true", "odd key": [], "list": {3: 1}}
    text = emboss_text.write(tree, schema)
    assert "\x1b" not in text
    assert read(text) == tree | {"odd key": {}}


@pytest.mark.parametrize(
    ("text", "tree"),
    [
        ("{}", {}),
        (
            "# top\n{ a: 1 # one\n b: { c: true, d: false, }, e: NAME }#",
            {"a": 1, "b": {"c": True, "d": False}, "e": "NAME"},
        ),
        (
            "{a:012 b:1_000 c:0x1234_cdef d:0b1010_0101 e:-0b111}",
            {"a": 12, "b": 1000, "c": 0x1234CDEF, "d": 0xA5, "e": -7},
        ),
        ("{ a: 1.5 b: -2e3 c: .5 }", {"a": 1.5, "b": -2000.0, "c": 0.5}),
        ("{ a: { 1, 2, [7]: 9, } }", {"a": {0: 1, 1: 2, 7: 9}}),
        ("{ a: { [2]: 2, 3, [0]: 0, 010 } }", {"a": [0, 10, 2, 3]}),
        ("{ a: { [0x0]: { b: 1 } [1]: { b: 2 } } }", {"a": [{"b": 1}, {"b": 2}]}),
        ("{ a: { { 1 }, { ON, OFF } } }", {"a": [[1], ["ON", "OFF"]]}),
        ("{ inf: 1, nan: 2 }", {"inf": 1, "nan": 2}),
    ],
)
def test_reading(text, tree):
    assert repr(read(text)) == repr(tree)


def test_sparse_and_empty_arrays_encode(module):
    assert encoded(module["Long"], "{ data: { 1, 2, [4]: 9, } }") == "050102000009"
    assert encoded(module["Long"], "{ size: 3, data: { [1]: 9 } }") == "03000900"
    assert encoded(module["Long"], "{ size: 3, data: { 9 } }") == "0109"
    assert encoded(module["Long"], "{ data: { } }") == "00"
    assert encoded(module["Flat"], "{ pair: { [1]: -1 } bytes: { 7 } }") == "000000ff0700"


@pytest.mark.parametrize(
    ("text", "place", "message"),
    [
        ("a: 1", (1, 1), "expected `{`"),
        ("{ a: 1", (1, 7), "the text ends"),
        ("{ a: 1 } }", (1, 10), "nothing after"),
        ("{ a: 1\n  a: 2 }", (2, 3), "`a` is repeated"),
        ("{ a: { 1, [0]: 2 } }", (1, 11), "element 0 is given twice"),
        ("{ a: { [-1]: 2 } }", (1, 8), "an index must be"),
        ("{ a: 0xg }", (1, 6), "not a number"),
        ("{ a: 1.2.3 }", (1, 6), "not a number"),
        ("{ a: 1e999 }", (1, 6), "too large"),
        ("{ a: NaN(0x1) }", (1, 6), "only a float field"),
        ("{ a: , }", (1, 6), "expected a value"),
        ("{ a: 1, b 2 }", (1, 11), "expected `:`"),
        ('{ a: "\\q" }', (1, 6), "escapes"),
    ],
)
def test_bad_text(text, place, message):
    with pytest.raises(binschema.EncodeError, match=message) as caught:
        read(text)
    assert (caught.value.line, caught.value.column) == place


def test_deep_nesting_is_refused():
    with pytest.raises(binschema.EncodeError, match="nested too deeply"):
        read("{" * 50_000)


def test_minus_zero_keeps_its_sign_in_a_float():
    schema = binschema.loads("struct s { a: f32be; b: [f32be; 2]; c: i8; d: [i8; 2]; }")
    tree = emboss_text.read(Source("{ a: -0, b: { -0, 0, }, c: -0, d: { -0, -1, } }"), schema)
    assert schema.encode(tree).hex() == "80000000" + "8000000000000000" + "00" + "00ff"


def test_extra_keys_are_comments_that_are_read_back():
    schema = binschema.loads("struct p { a: u8; b: u8 @at(99); } struct s { items: [p; 2]; }")
    data = bytes(range(200))
    text = emboss_text.write(schema.decode(data), schema)
    without_comments = "\n".join(line.partition("#")[0] for line in text.splitlines())
    assert "$" in text and "$" not in without_comments and '"' not in without_comments
    assert emboss_text.read(Source(without_comments), schema) == {"items": [{"a": 0, "b": 99}, {"a": 100, "b": 199}]}
    assert schema.encode(emboss_text.read(Source(text), schema)) == data
