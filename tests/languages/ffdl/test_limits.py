"""A description that asks for too much ends in an error that names the limit."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import binschema

SMALL = binschema.Limits(turns=20_000, string_size=100_000, regex_milliseconds=50)
DOUBLED = "a = [1]; b = [1]; for (i in range(90)) { a = [a, a]; b = [b, b]; }"


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("while (1) { }", "turns"),
        ("while (1) { [0]<byte> }", "turns"),
        ("[*]{ while (1) { } [1]<byte> }", "turns"),
        ("[2 ** 64]{ x = 1; }", "turns"),
        ("x = 9 ** 9 ** 9;", "integer_bits"),
        ("[9 ** 9 ** 9]<byte>", "integer_bits"),
        ("x = 2; while (1) { x *= x; }", "integer_bits"),
        ("fun f(n) { return f(n + 1); } f(0);", "data_depth"),
        ("fun f(n) { return n ? f(n - 1) + f(n - 1) : 0; } f(90);", "turns"),
        ("x = [0]; while (1) { x.append(x); }", "turns"),
        ("x = [0]; while (1) { x.extend(x); }", "turns"),
        ("x = [0]; while (1) { x += x; }", "turns"),
        ("x = []; while (1) { x.insert(0, 1); }", "turns"),
        ('x = "a"; while (1) { x += x; }', "string_size"),
        ("x = [0] * 2 ** 40;", "string_size"),
        ("x = []; while (1) { x.append([0] * 9999); }", "turns"),
        ("x = []; while (1) { x = x + [1]; }", "turns"),
        ("x = [a for a in range(9999) for b in range(9999)];", "turns"),
        (DOUBLED + "x = str(a);", "turns"),
        (DOUBLED + "assert a == b;", "turns"),
        ('[1]<string>(regex_pattern="(a|aa)+b?(?<!a)")', "regex_milliseconds"),
        ('[*]<string>(regex_pattern="(a|aa)+b?(?<!a)")', "regex_milliseconds"),
        ('[1]<string>(regex_pattern="((a{999}){999}){999}")', "turns"),
        ("x = " + "(" * 50_000, "schema_depth"),
        ("x = " + "[" * 50_000, "schema_depth"),
        ("x = " + "- " * 50_000, "schema_depth"),
        ("[" * 50_000, "schema_depth"),
        ("[1]{" * 50_000, "schema_depth"),
        ("if (1) " * 50_000, "schema_depth"),
        ("[1]<int; =" + "{" * 50_000, "schema_depth"),
        ("[1]<int>(x=" + "(" * 50_000, "schema_depth"),
    ],
    ids=lambda text: text[-40:],
)
def test_refusal_names_the_limit(text, limit):
    with pytest.raises(binschema.Error, match=f"limit {limit}"):
        binschema.loads(text, "ffdl", limits=SMALL).decode(b"a" * 60)


@pytest.mark.parametrize("element", ["<byte>", "<int>", "<bit>", "<string>", "{ [1]<int> }"])
def test_huge_count_with_little_data(element):
    with pytest.raises(binschema.DecodeError):
        binschema.loads(f"[1]<uint64; :n> [n]{element}", "ffdl", limits=SMALL).decode(b"\xff" * 8)


def test_a_terabyte_of_padding():
    with pytest.raises(binschema.Error, match="limit"):
        binschema.loads("[2 ** 40]<byte; [:]=0>", "ffdl").encode()


PIECES = """
[1] [2] [*] [?] [n] [(1,3)] [{1,2}] [+:n] [] [1]<byte;:n> [2]<bit> [n]<bit> [+]<string> [1]<string> [*]<char>
<byte> <bit> <string> <short;:n> <char;=[1,2]> <uint8;=(1,)-> <[int,bit]> { } ( ) [# ] ' " ; n=1 n++
(end="\\n") (encode=ascii) (byte_length=n) (elements_separator=",") (offset=1) (sorted) (id=a)
if(n) else while(n--) for(i~in[1]) goto(n) break continue fun~f() return f() fileself.tell() assert~n
"""


@settings(max_examples=300)
@given(st.lists(st.sampled_from(PIECES.split()), max_size=10), st.binary(max_size=12))
def test_any_text_loads_or_is_refused_and_what_decodes_round_trips(pieces, data):
    try:
        schema = binschema.loads("\n".join(pieces).replace("~", " "), "ffdl", limits=SMALL)
        tree, size = schema.read(data)
    except binschema.SchemaError, binschema.DecodeError:
        return
    assert schema.encode(tree, keep=True)[:size] == data[:size]
