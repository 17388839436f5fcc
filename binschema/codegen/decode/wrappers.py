"""Types that bound another, or store it differently: windows, delimiters and codecs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.codegen.state import Key
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.sizing import solvable
from binschema.runtime import codecs
from binschema.runtime.reading import Digits

if TYPE_CHECKING:
    from binschema.codegen.decode.function import Decoder


def read(d: Decoder, type_: t.Window | t.Delimited | t.Coded, target: str, key: Key) -> None:
    code, inner_key = d.code, key.inside(type_, d.module)
    match type_:
        case t.Window(size, inner, exact, fill):
            stop, fill = d.claim(size), d.fill_of(fill)
            with d.within(stop):
                d.read(inner, target, inner_key)
            if d.cursor == (stop, 0):
                pass
            elif exact:
                d.must_end(stop)
            elif d.layout.is_open(inner) and solvable(d.scope, size):
                # Without its rest, the generator would shrink this window to its content.
                d.keep(key, "rest", f"{d.position()} < {stop}", f"{d.data}[{d.position()}:{stop}]")
            else:
                d.keep_fill(key, "rest", stop, fill)
            d.cursor = (stop, 0)
        case t.Delimited(inner):
            delimiter, stop, after = d.delimiter(type_), code.fresh("stop"), code.fresh("after")
            if type_.pattern and type_.delimiter and d.layout.size(inner) != 0:
                d.need(1)  # the end of the window may close content, but cannot stand for it too
            code.line(f"{stop}, {after} = {delimiter}.read({d.data}, {d.position()}, {d.end})")
            with d.within(stop):
                d.read(inner, target, inner_key)
            if d.cursor != (stop, 0):
                d.must_end(stop)
            if type_.pattern is not None:
                found = f"{d.data}[{stop}:{after}]"
                d.keep(key, "end", f"{found} != {delimiter}.usual", found)
            d.cursor = (after, 0)
        case t.Coded(name, inner, False):
            codec, start = d.constant(codecs.resolve(name), name), d.hold("start")
            plain, after = code.fresh("plain"), code.fresh("after")
            extras = f"{key.extras.name}, {key.source('stored')}" if d.lossless else "None, ''"
            code.line(f"{plain}, {after} = cx.expand({codec}, {d.data}, {start}, {d.end}, {extras})")
            if d.plain:
                code.line(f"{d.plain} = {plain}")
            end = code.assign("limit", f"len({plain})")
            with elsewhere(d, plain, "0", end, f"{start}, {after}"):
                d.read(inner, target, inner_key)
                d.must_end(end)
            d.cursor = (after, 0)
        case t.Coded(name, inner):
            start = d.hold("start")
            digits = code.assign("digits", d.call(Digits, d.constant(codecs.resolve(name), name), d.data, start, d.end))
            with elsewhere(d, digits, "0", code.assign("limit", f"len({digits})"), f"{start}, {start} + 1"):
                d.read(inner, target, inner_key)
                used = d.hold("used")
            spare = f"{digits}[{used}:{used} + -{used} % 8]"
            d.keep(key, "spare", f"b'1' in {spare}", spare)
            d.cursor = (code.assign("after", f"{start} + ({used} + 7) // 8"), 0)


@contextmanager
def elsewhere(d: Decoder, data: str, start: str, end: str, stored: str) -> Iterator[None]:
    """Read from other bytes for a while. `stored` gives `Tracing.nest` the span that they come from."""
    code, moves = d.code, e.Position in d.survey.kinds or d.survey.absolute
    if d.traced:
        code.line(f"cx.nest({stored})")
    if moves:
        origin = code.assign("origin", "cx.origin")
        code.line(f"cx.origin = {start}")
    code.line(f"p = {start}")
    d.cursor = ("p", 0)
    with d.within(end, data):
        yield
    if moves:
        code.line(f"cx.origin = {origin}")
    if d.traced:
        code.line("cx.leave(None, 0)")
