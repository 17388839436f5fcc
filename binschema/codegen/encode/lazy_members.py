"""The functions that write lazy members, and the piece that one which lies in a stream becomes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.codegen import lazy_members
from binschema.codegen.encode import lengths, offsets
from binschema.codegen.encode.appends import apart
from binschema.codegen.encode.progress import Progress
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import LazyLocal
from binschema.model import types as t
from binschema.model.members import Field, If
from binschema.runtime.decode.regions import ELSEWHERE
from binschema.runtime.encode import inference, regions
from binschema.runtime.encode.lazy_members import require_given

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def write_function(w: Encoder, function: str, lazy: If, name: str) -> None:
    code, record = w.code, w.definition.type
    assert isinstance(record, t.Record)
    w.scope, w.index, w.given_index, w.window = w.scope.inside(record), "None", "None", "None"
    with code.block(f"def {function}(cx, {code.fresh('enclosure')})"):
        code.line("at, out = enclosure.place, cx.output()")
        values = code.assign("values", "enclosure.given")
        progress = w.progresses[id(w.scope)] = Progress(w.program.planner.of(w.scope), values)
        progress.after, progress.is_lazy = {}, True
        if progress.plan.repeats:
            progress.inference = code.optional("inference", "enclosure.inference")
        if w.mode.holding:
            progress.held = code.optional("held", f"cx.held_in({values})")
        for number, link in enumerate(w.links.values()):
            code.line(f"{link} = enclosure.links[{number}]", link)
        lazy_members.write_body(w, lazy, name, LazyLocal.existing(code, values), "0")


@contextmanager
def in_stream(w: Encoder, field: Field, value: str, key: ExtrasKey) -> Iterator[None]:
    code, placement = w.code, field.placement
    assert placement.stream and placement.at
    stream = code.assign("stream", w.source(placement.stream))
    position = code.assign("position", f"{stream}.position")
    if not field.value and w.layout.size(field.type) != 0:
        code.line(w.call(require_given, value))
    offset = lengths.Size(w, placement.at, is_offset=True)
    if offset.tracked:
        code.line(w.call(inference.rely_on, offset.terms))
    with apart(w, f"{stream}.origin + {offset.stated}") as part, w.setting(window=f"{stream}.window", marks=True):
        code.line(f"{w.data}.floor = 0")
        yield
    arguments = offset.stated, part.source(w), w.site(field, field.name), ELSEWHERE
    piece = code.assign("piece", w.call(regions.Piece, *arguments))
    if offset.tracked:
        code.line(f"{piece}.solve_for({offset.raw}, {offset.terms}, True)")
    offsets.recall(w, field, piece, key)
    code.line(f"cx.lazy.leave(enclosure, {stream}, {piece})")
    code.line(f"{stream}.position = {position}")
