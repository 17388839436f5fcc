"""The functions that read lazy members, and the place of one that lies in a stream."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.codegen import lazy_members
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import LazyLocal
from binschema.model import types as t
from binschema.model.members import Field, If

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def write_function(w: Decoder, function: str, lazy: If, name: str) -> None:
    code, record = w.code, w.definition.type
    assert isinstance(record, t.Record)
    w.scope, w.index, w.given_index = w.scope.inside(record), "None", "None"
    with code.block(f"def {function}(cx, {code.fresh('enclosure')}, {code.fresh('outcome')})"):
        code.line("data, p, end = enclosure.data, enclosure.start, enclosure.start")
        lazy_members.write_body(w, lazy, name, LazyLocal(code, "extras", "outcome.extras"), "p")


@contextmanager
def in_stream(w: Decoder, field: Field, key: ExtrasKey) -> Iterator[None]:
    """Wrap the reading of a field in the code that moves to its offset in a stream, and restores the position."""
    code, placement = w.code, field.placement
    assert placement.stream and placement.at
    stream = code.assign("stream", w.source(placement.stream))
    start = code.assign("start", f"cx.lazy.enter({stream}, {w.size(placement.at, 'offset')})")
    position = code.assign("position", f"{stream}.position")
    code.line(f"data, end = {stream}.data, {stream}.end")
    w.cursor = (start, 0)
    yield
    used = [w.reach.usages[node.name] for node in walk(field.type) if isinstance(node, t.Named)]
    has_elements = any(isinstance(node, t.Array) for node in walk(field.type)) or any(
        it.uses or t.Array in it.kinds for it in used
    )
    code.line(f"cx.lazy.leave(outcome, data, {start}, {w.position()}, {has_elements})")
    code.line(f"{stream}.position = {position}")
    w.keep(key, "span", "cx.for_patch", f"({start}, {w.position()})")
