import pickle

import pytest

from binschema.base.node import rewrite, walk
from binschema.base.source import Source, Span
from binschema.expr import nodes as e

SPAN = Span(Source("one\ntwo + 1", "text"), 4, 7)
SUM = e.Binary("+", e.Ref("two", span=SPAN), e.Const(1))


def test_nodes_are_frozen():
    with pytest.raises(AttributeError):
        SUM.op = "-"


def test_a_span_does_not_count_for_equality():
    assert {SUM: "found"}[e.Binary("+", e.Ref("two"), e.Const(1))] == "found"
    assert e.Ref("two") != e.Section("two")


def test_a_pickled_node_keeps_its_place():
    span = pickle.loads(pickle.dumps(SUM)).left.span
    assert (str(span), span.text, span.line_text) == ("text:2:1", "two", "two + 1")


def test_rewriting_copies_only_what_changes():
    changed = rewrite(SUM, {e.Const(1): e.Const(2)}.get)
    assert list(walk(changed))[1:] == [e.Ref("two"), e.Const(2)]
    assert changed.left is SUM.left
    assert rewrite(SUM, lambda _: None) is SUM
