"""Writes the code that decodes wrapper types: windows, delimiters, codecs and trimming."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, assert_never

from binschema.codegen.decode.lookahead import forget_end
from binschema.codegen.lookahead import measures_window
from binschema.codegen.record_state import ExtrasKey
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookahead import follows_window
from binschema.model.sizing import solvable
from binschema.runtime import endings
from binschema.runtime.bit_strings import BitReader

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def read(w: Decoder, type_: t.Window | t.Delimited | t.Coded | t.Trimmed, target: str, key: ExtrasKey) -> None:
    code, inner_key = w.code, key.inside(type_, w.module)
    match type_:
        case t.Window(size, inner, exact, fill):
            stop, fill = w.claim(size), w.fill_of(fill)
            with w.within(stop):
                w.read(inner, target, inner_key)
            measures = measures_window(w, inner)
            if measures:
                forget_end(w, type_, target)
            if w.cursor == (stop, 0):
                pass
            elif exact:
                w.must_end(stop)
            elif ((measures or w.layout.is_open(inner)) and solvable(w.scope, size)) or follows_window(w.scope, size):
                # Without its rest, the generator would shrink this window to its content.
                w.keep(key, "rest", f"{w.position()} < {stop}", f"{w.data}[{w.position()}:{stop}]")
            else:
                w.keep_fill(key, "rest", stop, fill)
            w.cursor = (stop, 0)
        case t.Delimited(inner):
            delimiter, stop, after = w.delimiter(type_), code.fresh("stop"), code.fresh("after")
            if type_.pattern and type_.delimiter and w.layout.size(inner) != 0:
                w.need(1)  # the end of the window may close content, but cannot stand for it too
            code.line(f"{stop}, {after} = {delimiter}.read({w.data}, {w.position()}, {w.end})")
            with w.within(stop):
                w.read(inner, target, inner_key)
            if w.cursor != (stop, 0):
                w.must_end(stop)
            if type_.ending and not type_.ending.required:
                w.keep(key, "end", f"{delimiter}.is_missing({stop}, {after}, {w.end})", "b''")
            elif type_.pattern is not None:
                found = f"{w.data}[{stop}:{after}]"
                w.keep(key, "end", f"{found} != {delimiter}.usual", found)
            w.cursor = (after, 0)
        case t.Coded(_, inner, False):
            codec, start = w.codec(type_), w.hold("start")
            plain, after = code.fresh("plain"), code.fresh("after")
            extras = f"{key.extras.name}, {key.source('stored')}" if w.lossless else "None, ''"
            code.line(f"{plain}, {after} = cx.expand({codec}, {w.data}, {start}, {w.end}, {extras})")
            if w.plain:
                code.line(f"{w.plain} = {plain}")
            end = code.assign("limit", f"len({plain})")
            with elsewhere(w, plain, "0", end, f"{start}, {after}"):
                w.read(inner, target, inner_key)
                w.must_end(end)
            w.cursor = (after, 0)
        case t.Coded(_, inner):
            start = w.hold("start")
            digits = code.assign("digits", w.call(BitReader, w.data, start, w.end, type_.codec == "bits_be"))
            with elsewhere(w, digits, "0", code.assign("limit", f"len({digits})"), f"{start}, {start} + 1"):
                w.read(inner, target, inner_key)
                used = w.hold("used")
            spare = f"{digits}[{used}:{used} + -{used} % 8]"
            w.keep(key, "spare", f"b'1' in {spare}", spare)
            w.cursor = (code.assign("after", f"{start} + ({used} + 7) // 8"), 0)
        case t.Trimmed():
            _read_trimmed(w, type_, target, key)
        case _:
            assert_never(type_)


def _read_trimmed(w: Decoder, trimmed: t.Trimmed, target: str, key: ExtrasKey) -> None:
    code, start, size = w.code, w.hold("start"), w.layout.size(trimmed.inner)
    after = code.assign("after", w.end if size is None else f"min({start} + {size}, {w.end})")
    zeros = endings.MOST_TRIMMED if size is None else f"{start} + {size} - {after}"
    plain = code.assign("plain", f"{w.data}[{start}:{after}] + bytes({zeros})")
    with elsewhere(w, plain, "0", code.assign("limit", f"len({plain})"), f"{start}, {after}"):
        w.read(trimmed.inner, target, key.inside(trimmed, w.module))
        used = w.hold("used")
    stored = code.assign("stored", f"min({after} - {start}, {used})")
    usual = w.call(endings.trimmed, f"{plain}[:{used}]", trimmed.least, size or endings.MOST_TRIMMED, None)
    # What follows in the window stays where it is only if nothing is trimmed.
    w.keep(key, "length", f"{stored} != len({usual}) or {start} + {stored} < {w.end}", stored)
    w.cursor = (code.assign("after", f"{start} + {stored}"), 0)


@contextmanager
def elsewhere(w: Decoder, data: str, start: str, end: str, stored: str) -> Iterator[None]:
    """Within the block, read from another buffer, such as decompressed data.

    `stored` is the source of the arguments of `Tracing.nest`: the span of the file that the buffer comes from.
    """
    code, moves = w.code, e.Position in w.reach.kinds or w.reach.absolute
    if w.traced:
        code.line(f"cx.nest({stored})")
    if moves:
        origin = code.assign("origin", "cx.origin")
        code.line(f"cx.origin = {start}")
    code.line(f"p = {start}")
    w.cursor = ("p", 0)
    with w.within(end, data):
        yield
    if moves:
        code.line(f"cx.origin = {origin}")
    if w.traced:
        code.line("cx.leave(None, 0)")
