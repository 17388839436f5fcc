"""A call with the wrong Python types is refused in words about the call."""

from pathlib import Path

import pytest

import binschema

TEXT = "struct node { more: u8; if more { next: node; } } struct main { v: u8 = ${V:-1}; pair: [u16; 2]; n: node; }"
SCHEMA = binschema.loads(TEXT)
DATA = bytes(6)


@pytest.mark.parametrize("method", ["decode", "read", "verify", "trace", "roundtrip", "patch", "patched"])
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("env", ["V=2"]),
        ("env", {1: 2}),
        ("sections", b"code"),
        ("args", [1]),
        ("payload", b"code"),
        ("at", "0"),
        ("at", None),
        ("at", 0.0),
    ],
)
def test_an_option_of_the_wrong_type(method, name, value):
    with pytest.raises(binschema.SchemaError, match=f"`{name}` must be"):
        getattr(SCHEMA, method)(DATA, **{name: value})


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: SCHEMA.encode(env=["V=2"]), "`env` must be a dict"),
        (lambda: SCHEMA.encode('{"v": 1}'), "expected a record"),
        (lambda: SCHEMA.encode({"pair": {1, 2}}), "expected an array, not a set"),
        (lambda: SCHEMA.encode(sections={"code": "app.bin"}), "expected bytes or a Path"),
        (lambda: SCHEMA.decode("image.bin"), "expected bytes or a Path"),
        (lambda: SCHEMA.patch(DATA, [("v", 1)]), "`changes` must be a dict"),
        (lambda: SCHEMA.patch(DATA, {("n", "more"): 0}), "`changes` must be paths as text"),
        (lambda: SCHEMA.patch(DATA, {"n" + ".next" * 50_000: {}}), "limit data_depth"),
        (lambda: SCHEMA.iter_decode(DATA, ["pair"]), "`path` must be text"),
        (lambda: binschema.loads(Path("a.dbn")), "`load` reads a file"),
        (lambda: binschema.loads(TEXT, limits={"turns": 1}), "`limits` must be"),
        (lambda: binschema.loads(TEXT, limits=binschema.Limits(turns=None)), "turns must be an integer"),
        (lambda: binschema.loads(TEXT, functions=[len]), "`functions` must be a dict"),
    ],
)
def test_a_wrong_argument(call, words):
    with pytest.raises(binschema.Error, match=words):
        call()


def test_values_that_contain_themselves():
    node = {"more": 1}
    node["next"] = node
    with pytest.raises(binschema.EncodeError, match="limit data_depth"):
        SCHEMA.encode({"n": node})


@pytest.mark.parametrize("at", [-1, 2])
def test_a_start_outside_the_data_never_verifies(at):
    assert binschema.loads("01", "normand").verify(b"\1", at=at).error.code == "E04002"
