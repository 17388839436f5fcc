"""Writes the code that decodes types whose value is computed, chosen, or read out of another type's value."""

from __future__ import annotations

from typing import TYPE_CHECKING, assert_never

from binschema.codegen import inverses, statements
from binschema.codegen.decode.wrappers import elsewhere
from binschema.codegen.record_state import ExtrasKey
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.reversal import dropped_members, inverse_steps, picked
from binschema.runtime import mapping

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def read(w: Decoder, type_: t.Computed | t.Select | t.Over | t.Mapped, target: str, key: ExtrasKey) -> None:
    match type_:
        case t.Computed(value):
            w.code.line(f"{target} = {w.located(value if value.span else type_, w.source(value))}")
        case t.Select():
            statements.select(w, type_, lambda arm: w.read(arm, target, key))
        case t.Over():
            _read_over(w, type_, target, key)
        case t.Mapped():
            _read_mapped(w, type_, target, key)
        case _:
            assert_never(type_)


def _read_source(w: Decoder, whole: t.Over | t.Mapped, target: str, key: ExtrasKey, shares: bool) -> None:
    source, notes = whole.source, ""
    outer = w.stream, w.shares, w.copies
    w.stream, w.shares, w.copies = None, shares, True
    # The entries of what the value is made from would have paths that the tree does not.
    silent = w.traced and not isinstance(source, (t.Int, t.Bytes, t.Computed))
    if silent:
        notes = w.code.assign("notes", "cx.notes")
        w.code.line("cx.notes = False")
    if isinstance(whole, t.Mapped) and (field := picked(whole)):
        w.picked[id(field)] = notes
    w.read(source, target, key.below("source"))
    if silent:
        w.code.line(f"cx.notes = {notes}")
    w.stream, w.shares, w.copies = outer


def _read_over(w: Decoder, over: t.Over, target: str, key: ExtrasKey) -> None:
    code, before, lossless = w.code, w.hold("start"), w.lossless
    content = code.fresh("content")
    _read_source(w, over, content, key, shares=True)
    after = w.hold("after")
    data, start, end = code.fresh("buffer"), code.fresh("first"), code.fresh("limit")
    code.line(f"{data}, {start}, {end} = cx.opened({content})")
    w.lossless = lossless and not (over.partial or w.layout.is_virtual(over.source))
    same = f"{data} is {w.data}"
    with elsewhere(w, data, start, end, f"{start} if {same} else {before}, {after}, {same}"):
        w.read(over.inner, target, key)
        if not over.partial:
            w.must_end(end)
    w.cursor, w.lossless = (after, 0), lossless


def _read_mapped(w: Decoder, mapped: t.Mapped, target: str, key: ExtrasKey) -> None:
    steps = inverse_steps(mapped) if w.lossless and not w.layout.is_virtual(mapped.source) else None
    source = w.code.fresh(mapped.name)
    _read_source(w, mapped, source, key, shares=steps is None)
    with w.binding((mapped.name,), [source]):
        w.read(mapped.result, target, key)
        if steps and inverses.has_function(steps):
            backward = f"lambda: {inverses.backward(w, mapped.name, steps, target)}"
            w.code.line(w.call(mapping.keep_source, key.extras.name, key.source("source"), source, backward))
        elif steps and (factors := inverses.varying_factors(w, mapped.name, steps)):
            # A product with zero says nothing of the source.
            w.keep(key, "source", f"not ({factors})", source)
        elif steps and inverses.is_projection(steps):
            assert isinstance(steps[-1], e.Attr)
            names = ascii(dropped_members(w.scope, mapped, steps[-1].name))
            w.code.line(w.call(mapping.keep_extras, key.extras.name, key.source("source"), source, names))
