"""What C cannot do is refused at export, with the schema's line. So is whatever the model gains later."""

from __future__ import annotations

import pytest

import binschema
from binschema.base.node import rewrite
from binschema.codegen.c import supported
from binschema.codegen.c.header import codec_unit
from binschema.export.c_codec import to_c_codec
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Placement


@pytest.mark.parametrize(
    ("member", "words"),
    [
        ('body: [u8] @codec("zlib");', "other codecs"),
        ("if n { next: main; }", "a recursive type"),
        ("x: u8 = @count(@chunks(@self.n, 2));", "the function `chunks`"),
        ("x: [u8; 1] = @own(@self.n)[0..1];", "only part of a value"),
        ("x: f32 = n * 0.5;", "a computed float"),
        ("x: [u8; @sum8(@self.n)];", "in the layout"),
        ("x: u8 = @sum8(@self[..x]); if x { y: u8; }", "in the layout"),
        ("assert n < 0x10000000000000000;", "this constant"),
        ('x: str(4) @encoding("utf-16le"); y: str(2); assert x == y;', "converting this text"),
    ],
)
def test_the_line_is_named(member, words):
    schema = binschema.loads(f"extern own;\nstruct main {{\n    n: u8;\n    {member}\n}}")
    with pytest.raises(binschema.SchemaError, match=words) as refusal:
        to_c_codec(schema)
    assert (refusal.value.code, refusal.value.line) == ("E04010", 4)


class NewType(t.Primitive):
    """Stands for a node that the model gains."""


class NewExpression(e.Expr):
    """The same, for an expression."""


@pytest.mark.parametrize(("old", "new"), [(t.Int(16), NewType()), (e.Const(5), NewExpression())])
def test_a_new_node_is_refused(old, new):
    schema = binschema.loads("struct main {\n a: u8;\n b: u16 @requires(this > 5);\n}")
    root = rewrite(schema.root, lambda node: new if node == old else None)
    with pytest.raises(binschema.SchemaError, match=type(new).__name__) as refusal:
        codec_unit(schema.module.replace(definitions={"main": root}), root, schema.limits)
    assert refusal.value.line == 3


@pytest.mark.parametrize(("kind", "attribute"), [(t.Int, "signed"), (Placement, "align")])
def test_a_new_attribute_is_refused_where_it_is_used(monkeypatch, kind, attribute):
    monkeypatch.setitem(supported.KNOWN, kind, supported.KNOWN[kind].replace(attribute, ""))
    assert to_c_codec(binschema.loads("struct main { a: u8; }"))
    with pytest.raises(binschema.SchemaError, match=f"{kind.__name__}.{attribute}") as refusal:
        to_c_codec(binschema.loads("struct main {\n a: u8;\n b: i8 @align(4);\n}"))
    assert refusal.value.line == 3


def test_what_the_root_does_not_use_is_no_obstacle():
    schema = binschema.loads('struct main { a: u8; } struct other { z: [u8] @codec("zlib"); }')
    assert "main_verify" in to_c_codec(schema)


@pytest.mark.parametrize("prefix", ["", "9lives", "a-b", "size", "é", "x; int y"])
def test_a_prefix_must_suit_c(prefix):
    with pytest.raises(binschema.SchemaError, match="choose a prefix"):
        to_c_codec(binschema.loads("struct main { a: u8; }"), prefix)


@pytest.mark.parametrize("name", ["android-boot", "android-sparse", "cpio", "gpt", "pcap", "trx"])
def test_other_shipped_schemas_stay_within_what_c_supports(name):
    assert "f_verify" in to_c_codec(binschema.load(name), "f")
