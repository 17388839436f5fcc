"""Types that bound another, or store it differently: windows, delimiters and codecs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen.encode.sizes import terms
from binschema.codegen.state import Key
from binschema.model import types as t
from binschema.runtime import codecs, placing

if TYPE_CHECKING:
    from binschema.codegen.encode.function import Encoder


def write(g: Encoder, type_: t.Window | t.Delimited | t.Coded, given: str, target: str, key: Key) -> None:
    code, inner_key, plain_local = g.code, key.inside(type_, g.module), g.plain
    firm = None if given == "None" else given
    match type_:
        case t.Window(size, inner, exact, fill):
            stated, start, fill = g.size(size), code.assign("start", "p"), g.fill_of(fill)
            sizing = code.assign("terms", terms(g, size))
            g.write(inner, given, target, inner_key, room=stated)
            g.back()
            # What is open would take the fill for its own when it is read, so its window follows it if it can.
            slack, rest = str(not exact), g.stored(key, "rest")
            if not exact and firm and g.layout.is_open(inner) and not (isinstance(inner, t.Text) and inner.padded):
                slack = f"{given} is None or {rest} is not None or not cx.infer.can_follow({sizing})"
            code.line(f"cx.infer.fit({g.place}, {stated}, p - {start}, {sizing}, 'bytes', {slack})")
            # An exact window that is too long is laid out again or refused, so there is no use in filling it.
            if not exact and g.layout.is_open(inner, streams=False) and not isinstance(inner, t.Bytes | t.Text):
                code.when(f"p - {start} < {stated}", "cx.fill_is_read = True")
            if not exact:
                g.pad(f"{start} + {stated}", fill, rest)
        case t.Delimited(inner):
            content = elsewhere(g, inner, given, target, inner_key)
            arguments = g.place, g.data, "p", content, g.delimiter(type_), g.stored(key, "end")
            g.put(code.assign("stored", g.call(placing.delimited, "cx", *arguments)), firm)
        case t.Coded(name, inner, ragged):
            plain = elsewhere(g, inner, given, target, inner_key)
            if plain_local:
                code.line(f"{plain_local} = {plain}")
            if ragged:
                code.line(f"{plain} = {g.call(placing.whole_bytes, 'cx', plain, g.stored(key, 'spare'))}")
            codec = g.constant(codecs.resolve(name), name)
            g.put(code.assign("stored", g.call(placing.coded, "cx", codec, plain, g.stored(key, "stored"))), None)


def elsewhere(g: Encoder, inner: t.Type, given: str, target: str, key: Key) -> str:
    """Write to an output of its own. The result is the variable that holds the bytes."""
    code, out = g.code, g.data
    before, g.data = code.assign("before", "p"), code.assign("scratch", "cx.output()")
    code.line("p = 0")
    g.write(inner, given, target, key)
    g.back()
    content = code.assign("content", f"cx.sealed({g.data})")
    code.line(f"p = {before}")
    g.data = out
    return content
