"""The drop-in API's state and errors, and Normand text as a schema."""

import gzip
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import binschema
from binschema import normand
from binschema.base.node import walk
from binschema.expr.nodes import Const
from binschema.limits import Limits
from binschema.model.members import Field


def load(text, **options):
    return binschema.loads(text, language="normand", **options)


def refusal(text, *state, **options):
    with pytest.raises(normand.ParseError) as caught:
        normand.parse(text, *state, **options)
    return caught.value


def test_the_state_goes_in_and_comes_out():
    variables = {"n": 2, "unused": "x"}
    text = "[n + base : 16] !le {n = n > 1} !if {0} {never = 1} !end (<inner>) <outer>"
    result = normand.parse(text, variables, {"base": 5}, 16, normand.ByteOrder.BE)
    assert type(result.data) is bytearray
    assert result.data == b"\x00\x07"
    assert repr(result.variables) == "{'n': 1, 'unused': 'x'}"
    assert result.labels == {"base": 5, "outer": 18}
    assert (result.offset, result.byte_order) == (18, normand.ByteOrder.LE)
    assert variables == {"n": 2, "unused": "x"}


@pytest.mark.parametrize(
    ("text", "variables", "labels"),
    [("00 <a>", {}, {"a": 0}), ("00 <a>", {"a": 0}, {}), ("00 {a = 1}", {}, {"a": 0})],
)
def test_a_given_name_cannot_be_declared_again(text, variables, labels):
    [message] = refusal(text, variables, labels).messages
    assert "already given" in message.text
    assert message.text_location == (1, 5)


def test_names_of_python_and_of_the_engine_are_ordinary():
    names = ["offset", "labels", "byte_order", "self", "__class__", "len", "final_offset", "out", "str"]
    text = "".join(f"{{{name} = {index}}}" for index, name in enumerate(names))
    text += f"!macro main({', '.join(names)}) [{' + '.join(names)} + len('a') : 8] !end"
    assert normand.parse(f"{text} m:main({', '.join(names)})").data == bytes([37])


def test_parse_keeps_carriage_returns():
    assert normand.parse('"a\r\nb"\r\n').data == b"a\r\nb"


def test_an_error_prints_and_pickles():
    error = pickle.loads(pickle.dumps(refusal("!m a() [256:8] !end\nm:a()")))
    assert isinstance(error, RuntimeError)
    assert [line.split(" - ")[0] for line in str(error).splitlines()] == ["2:1", "1:9"]


def test_gzip_is_reproducible():
    data = normand.parse('!t gz "abc" * 9 !end').data
    assert data[4:8] == bytes(4)
    assert gzip.decompress(data) == b"abc" * 9


@pytest.mark.parametrize(("text", "data"), [("[-200 : uleb128]", "b87e"), ("[1 # one\n + 2 : 8]", "01")])
def test_normands_surprising_bytes_come_with_a_warning(text, data):
    with pytest.warns(binschema.SchemaWarning):
        assert load(text).encode().hex() == data


def test_a_schema_takes_env_and_args_and_pickles():
    schema = pickle.loads(pickle.dumps(load("[ICITTE + n + base : 16] u8{name.upper()} [n : uleb128] 00")))
    args = {"offset": 1, "byte_order": "be", "labels": {"base": 4}}
    assert schema.encode(env={"n": 2, "name": "a"}, args=args) == b"\x00\x07A\x02\x00"
    with pytest.raises(binschema.EncodeError) as caught:
        schema.encode(args=args)
    assert (caught.value.code, caught.value.column) == ("E02001", 2)


def test_a_fault_that_every_run_reaches_is_found_at_load():
    with pytest.raises(binschema.SchemaError) as caught:
        load("!macro wide() [256 : 8] !end\n(m:wide()) * 2")
    assert (caught.value.column, [span.line for span in caught.value.trail]) == (16, [2])


def test_constants_cost_one_node_however_many():
    text = '00 11 # note\n"text" $5 [7 : 32le] ff * 4\n'
    sizes = [len(list(walk(load(text * lines).root))) for lines in (1, 500)]
    assert sizes[0] == sizes[1]


@pytest.mark.parametrize(
    ("offset", "line"), [(0, 1), (1, 3), (3, 4), (5, 5), (7, 6), (8, 7), (9, 8), (1006, 9), (1009, 11)]
)
def test_verify_names_the_line_of_the_first_difference(offset, line):
    schema = load('00\n# ab\n01 02\n03 * 2\n"a\nb"[ICITTE:8]*0\n[end % 9 : 8]\n(05\n06) * 500\n<end>\n07')
    data = bytearray(schema.encode())
    assert schema.verify(data).ok
    data[offset] ^= 1
    [check] = schema.verify(data).failed
    assert (check.offset, check.span.line) == (offset, line)


DOUBLING = "!m m0() !end " + "".join(f"!m m{n + 1}() m:m{n}() m:m{n}() !end " for n in range(60)) + "m:m60()"


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("[9 ** 9 ** 9 : 8]", "integer_bits"),
        ("{n = 3} !r 99 {n = n * n} !end", "integer_bits"),
        ("{s = 'ab'} !r 99 {s = s + s} !end", "string_size"),
        ("u8{'a'.ljust(10 ** 12)}", "string_size"),
        ("u8{f'{1:999999999999}'}", "string_size"),
        ("[sum(range(10 ** 12)) : 8]", "string_size"),
        ("[len([0 for a in range(9999) for b in range(9999)]) : 8]", "turns"),
        ("+0x10000000000", "_size"),
        ("@8000000000000 00 @8000000000000", "_size"),
        ("(00 01) * 0x10000000000", "_size"),
        ("({n = 1}) * 0x10000000000", "turns"),
        ("(" * 50_000, "schema_depth"),
        ("u8{" + "(" * 50_000 + "}", "schema_depth"),
        ("u8{" + "-" * 50_000 + "1}", "schema_depth"),
        ("u8{" + "1+" * 50_000 + "1}", "schema_depth"),
        (DOUBLING, "turns"),
    ],
    ids=lambda value: value[:24],
)
def test_limits(text, limit):
    assert limit in refusal(text, limits=Limits(turns=50_000, string_size=1 << 20)).messages[0].text


@pytest.mark.parametrize(
    "expression",
    [
        "__import__('os')",
        "open('file')",
        "eval('1')",
        "''.__class__",
        "''.__class__()",
        "(lambda: 1)()",
        "(n := 1)",
        "max(*[1, 2])",
        "len({1, 2})",
        "[1 for n[0] in [1]]",
        "(yield)",
        "1j",
    ],
)
def test_other_python_is_refused_with_what_is_allowed(expression):
    with pytest.raises(binschema.SchemaError, match="allowed") as caught:
        load(f"00\n u8{{{expression}}}")
    assert (caught.value.line, caught.value.column) == (2, 2)


PIECES = [*'()[]{}<>@+*~%$#":,= \n18x', "00", "ICITTE", "u8", "s:", "m:a", "b64", "'a'", "sum8(x,x)"]
PIECES += ["!m", "!if", "!r", "!t", "!end", "!le"]


@settings(max_examples=200)
@given(st.lists(st.sampled_from(PIECES) | st.characters(), max_size=12).map("".join))
def test_any_text_gives_bytes_or_a_located_error(text):
    try:
        assert isinstance(normand.parse(text).data, bytearray)
    except normand.ParseError as error:
        assert error.__cause__.span


def test_numbers_and_constant_variables_merge_into_one_field():
    schema = load("!be " + "{bits = 1 << 7} {bits = bits | 5} [bits : 8] [258 : 16] [0x3 : 16le] " * 100)
    assert schema.encode() == b"\x85\x01\x02\x03\x00" * 100
    assert sum(isinstance(node, Field) for node in walk(schema.root)) == 1


def test_no_item_measures_the_items_after_it():
    """That would make loading quadratic."""
    schema = load("!m a() 00 !end " + "aa m:a() u8{ICITTE} !t b16 00 !end [ICITTE : 8] " * 3)
    reserves = {node.reserve for node in walk(schema.root) if isinstance(node, Field)}
    assert reserves == {None, Const(0)}
