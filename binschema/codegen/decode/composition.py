"""Types whose value is computed, chosen, or read out of another type's value."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen import inverses, statements
from binschema.codegen.decode.wrappers import elsewhere
from binschema.codegen.state import Key
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.reversal import doubtful, inverse_steps, picked
from binschema.runtime import mapping

if TYPE_CHECKING:
    from binschema.codegen.decode.function import Decoder


def read(d: Decoder, type_: t.Type, target: str, key: Key) -> None:
    match type_:
        case t.Computed(value):
            d.code.line(f"{target} = {d.located(value if value.span else type_, d.source(value))}")
        case t.Select():
            statements.select(d, type_, lambda arm: d.read(arm, target, key))
        case t.Over():
            _read_over(d, type_, target, key)
        case t.Mapped():
            _read_mapped(d, type_, target, key)


def _read_source(d: Decoder, whole: t.Over | t.Mapped, target: str, key: Key, shares: bool) -> None:
    source, notes = whole.source, ""
    outer = d.stream, d.shares, d.copies
    d.stream, d.shares, d.copies = None, shares, True
    # The entries of what the value is made from would have paths that the tree does not.
    silent = d.traced and not isinstance(source, t.Int | t.Bytes | t.Computed)
    if silent:
        notes = d.code.assign("notes", "cx.notes")
        d.code.line("cx.notes = False")
    if isinstance(whole, t.Mapped) and (field := picked(whole)):
        d.picked[id(field)] = notes
    d.read(source, target, key.below("source"))
    if silent:
        d.code.line(f"cx.notes = {notes}")
    d.stream, d.shares, d.copies = outer


def _read_over(d: Decoder, over: t.Over, target: str, key: Key) -> None:
    code, before, lossless = d.code, d.hold("start"), d.lossless
    content = code.fresh("content")
    _read_source(d, over, content, key, shares=True)
    after = d.hold("after")
    data, start, end = code.fresh("buffer"), code.fresh("first"), code.fresh("limit")
    code.line(f"{data}, {start}, {end} = cx.opened({content})")
    d.lossless = lossless and not (over.partial or d.layout.is_virtual(over.source))
    same = f"{data} is {d.data}"
    with elsewhere(d, data, start, end, f"{start} if {same} else {before}, {after}, {same}"):
        d.read(over.inner, target, key)
        if not over.partial:
            d.must_end(end)
    d.cursor, d.lossless = (after, 0), lossless


def _read_mapped(d: Decoder, mapped: t.Mapped, target: str, key: Key) -> None:
    steps = inverse_steps(mapped) if d.lossless and not d.layout.is_virtual(mapped.source) else None
    source = d.code.fresh(mapped.name)
    _read_source(d, mapped, source, key, shares=steps is None)
    with d.binding((mapped.name,), [source]):
        d.read(mapped.result, target, key)
        if steps and inverses.has_function(steps):
            backward = f"lambda: {inverses.backward(d, mapped.name, steps, target)}"
            d.code.line(d.call(mapping.keep_source, key.extras.name, key.source("source"), source, backward))
        elif steps and (factors := inverses.varying_factors(d, mapped.name, steps)):
            # A product with zero says nothing of the source.
            d.keep(key, "source", f"not ({factors})", source)
        elif steps and inverses.is_projection(steps):
            assert isinstance(steps[-1], e.Attr)
            names = ascii(doubtful(d.scope, mapped, steps[-1].name))
            d.code.line(d.call(mapping.keep_extras, key.extras.name, key.source("source"), source, names))
