"""Types that bound another, or store it differently: windows, delimiters and codecs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen.encode.sizes import terms
from binschema.codegen.record_state import Key
from binschema.model import types as t
from binschema.runtime import codecs
from binschema.runtime.encode import placement

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def write(w: Encoder, type_: t.Window | t.Delimited | t.Coded, given: str, target: str, key: Key) -> None:
    code, inner_key, plain_local = w.code, key.inside(type_, w.module), w.plain
    firm = None if given == "None" else given
    match type_:
        case t.Window(size, inner, exact, fill):
            stated, start, fill = w.size(size), code.assign("start", "p"), w.fill_of(fill)
            sizing = code.assign("terms", terms(w, size))
            w.write(inner, given, target, inner_key, room=stated)
            w.back()
            # What is open would take the fill for its own when it is read, so its window follows it if it can.
            slack, rest = str(not exact), w.stored(key, "rest")
            if not exact and firm and w.layout.is_open(inner) and not (isinstance(inner, t.Text) and inner.padded):
                slack = f"{given} is None or {rest} is not None or not cx.infer.can_follow({sizing})"
            code.line(f"cx.infer.fit({w.place}, {stated}, p - {start}, {sizing}, 'bytes', {slack})")
            # An exact window that is too long is laid out again or refused, so there is no use in filling it.
            if not exact and w.layout.is_open(inner, streams=False) and not isinstance(inner, t.Bytes | t.Text):
                code.when(f"p - {start} < {stated}", "cx.fill_is_read = True")
            if not exact:
                w.pad(f"{start} + {stated}", fill, rest)
        case t.Delimited(inner):
            content = elsewhere(w, inner, given, target, inner_key)
            arguments = w.place, w.data, "p", content, w.delimiter(type_), w.stored(key, "end")
            w.put(code.assign("stored", w.call(placement.delimited, "cx", *arguments)), firm)
        case t.Coded(name, inner, ragged):
            plain = elsewhere(w, inner, given, target, inner_key)
            if plain_local:
                code.line(f"{plain_local} = {plain}")
            if ragged:
                code.line(f"{plain} = {w.call(placement.whole_bytes, 'cx', plain, w.stored(key, 'spare'))}")
            codec = w.constant(codecs.resolve(name), name)
            w.put(code.assign("stored", w.call(placement.coded, "cx", codec, plain, w.stored(key, "stored"))), None)


def elsewhere(w: Encoder, inner: t.Type, given: str, target: str, key: Key) -> str:
    """Write to an output of its own. The result is the variable that holds the bytes."""
    code, out = w.code, w.data
    before, w.data = code.assign("before", "p"), code.assign("scratch", "cx.output()")
    code.line("p = 0")
    w.write(inner, given, target, key)
    w.back()
    content = code.assign("content", f"cx.sealed({w.data})")
    code.line(f"p = {before}")
    w.data = out
    return content
