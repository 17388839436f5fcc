"""The shared built-ins and methods give what Python gives, within the limits."""

import builtins
import pickle

import pytest

from binschema.errors import Fault
from binschema.expr.builtins.python_functions import BUILTINS, NUMBER_METHODS, STRING_METHODS, method
from binschema.limits import LimitFault, Limits

WIDE = [[[0] * 1000] * 1000] * 1000


def call(function, *arguments, **named):
    return function.run(*[Limits(turns=10_000)] * function.limited, *arguments, **named)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("int", ("ff", 16)),
        ("str", (b"\xe9", "latin-1")),
        ("str", ([1, "a", 2.5],)),
        ("bytes", ("é", "utf-8")),
        ("bytes", ([1, 2],)),
        ("pow", (3, 200, 1009)),
        ("round", (1250, -2)),
        ("round", (2.5,)),
        ("sum", ([[1], [2, 3]], [])),
        ("sum", (range(9, -20, -4), 3)),
        ("min", (range(9, -20, -4),)),
        ("max", ([(1, 2), (1, 3)],)),
        ("format", (255, "#06x")),
        ("ascii", ("é",)),
        ("sorted", ("cab",)),
        ("tuple", ("ab",)),
        ("range", (10, 0, -3)),
    ],
)
def test_builtins_agree_with_python(name, arguments):
    assert repr(call(BUILTINS[name], *arguments)) == repr(getattr(builtins, name)(*arguments))


@pytest.mark.parametrize(
    ("receiver", "name", "arguments"),
    [
        ("a-b-c", "replace", ("-", "++", 1)),
        ("{1:>{0}}|{2[1]!r}{{}}", "format", (4, "x", "ab")),
        ("{:{}}{}", "format", (1, 3, 2)),
        ("{a}", "format_map", ({"a": 1},)),
        (",", "join", ("abc",)),
        ("a\tb", "expandtabs", (4,)),
        (258, "to_bytes", (2, "little")),
        (True, "bit_length", ()),
        (b"\x01\x02", "hex", (":",)),
        ([1, 2, 1], "count", (1,)),
    ],
)
def test_methods_agree_with_python(receiver, name, arguments):
    assert call(method(name), receiver, *arguments) == getattr(receiver, name)(*arguments)


def test_every_public_method_of_str_and_int_is_there():
    assert {name for name in dir(str) if name[0] != "_"} <= STRING_METHODS
    assert {name for name in dir(int) if name[0] != "_" and callable(getattr(1, name))} <= NUMBER_METHODS


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (BUILTINS["pow"], (9, 9**9)),
        (BUILTINS["pow"], (3, 1 << 60_000, (1 << 60_000) + 1)),
        (BUILTINS["round"], (1, -(10**9))),
        (BUILTINS["range"], (1 << 100,)),
        (BUILTINS["list"], (range(10**7),)),
        (BUILTINS["bytes"], (1 << 40,)),
        (BUILTINS["int"], ("f" * 100_000, 16)),
        (BUILTINS["format"], (1, "9999999999d")),
        (BUILTINS["str"], (WIDE,)),
        (BUILTINS["max"], (WIDE, WIDE)),
        (method("zfill"), ("", 1 << 40)),
        (method("to_bytes"), (1, 1 << 40, "big")),
        (method("replace"), ("a" * 100_000, "a", "b" * 100_000)),
        (method("join"), ("a" * 100_000, "b" * 9000)),
        (method("expandtabs"), ("\t" * 1000, 1 << 30)),
        (method("translate"), ("a" * 100_000, {97: "b" * 100_000})),
        (method("split"), ("a " * 20_000,)),
        (method("splitlines"), (b"a\n" * 20_000,)),
        (method("encode"), ("é" * 1000, "punycode")),
        (method("format"), ("{:{}}", 1, 1 << 40)),
    ],
)
def test_large_results_are_refused_before_they_are_built(function, arguments):
    with pytest.raises(LimitFault):
        call(function, *arguments)


@pytest.mark.parametrize("template", ["{0.__class__}", "{.real}", "{0[0].__class__}", "{0:{0.__doc__}}"])
def test_format_fields_cannot_read_attributes(template):
    with pytest.raises(Fault, match="attributes"):
        call(method("format"), template, "a")


@pytest.mark.parametrize(("receiver", "name"), [("a", "__class__"), ([], "append"), (Limits(), "count")])
def test_only_listed_methods_of_plain_values_run(receiver, name):
    with pytest.raises(Fault, match="has no method"):
        call(method(name), receiver)


def test_functions_pickle():
    functions = pickle.loads(pickle.dumps({**BUILTINS, "upper": method("upper")}))
    assert call(functions["upper"], "a") == "A"
    assert call(functions["zip"], "a", [1]) == [("a", 1)]
