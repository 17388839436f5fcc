"""Writes the code that encodes types whose value is computed, chosen, or read out of another type's value."""

from __future__ import annotations

from typing import TYPE_CHECKING, assert_never

from binschema.codegen import inverses, statements
from binschema.codegen.encode.wrappers import elsewhere
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import LazyLocal
from binschema.model import types as t
from binschema.model.reversal import inverse_steps, picked
from binschema.runtime import mapping
from binschema.runtime.encode import derivation

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def write(w: Encoder, type_: t.Computed | t.Select | t.Over | t.Mapped, value: str, key: ExtrasKey) -> None:
    match type_:
        case t.Computed(expr):
            w.code.line(f"{value} = {w.source(expr)}")
        case t.Select():
            room = w.room
            statements.select(w, type_, lambda arm: w.write(arm, value, key, room))
        case t.Over(source, inner):
            if w.layout.is_virtual(source):
                _read_out(w, type_, value)
            else:
                _write_source(w, source, elsewhere(w, inner, value, key), key)
        case t.Mapped():
            _write_mapped(w, type_, value, key)
        case _:
            assert_never(type_)


def _write_source(w: Encoder, source: t.Type, value: str, key: ExtrasKey) -> None:
    with w.setting(watched=True, subject=w.subject._replace(needed=True, inferred_from=None)):
        w.write(source, value, key.below("source"))


def _read_out(w: Encoder, over: t.Over, value: str) -> None:
    """Write the code for a type that is decoded from other values and stores nothing, using the decoder's writer."""
    from binschema.codegen.decode.decoder import DecodeMode, Decoder

    code, function = w.code, w.code.fresh("read_out")
    decoder = Decoder(w.program, code, w.definition, DecodeMode())
    for name in ("scope", "records", "parameters", "variables", "assigned", "procedures"):
        setattr(decoder, name, getattr(w, name))
    with code.block(f"def {function}(cx, data=b'', p=0, end=0)"):
        decoder.read(over, result := code.fresh("value"), ExtrasKey(LazyLocal(code, "extras", "{}"), "$"))
        code.line(f"return {result}")
    code.line(f"{value} = {function}(cx.reader())")


def _write_mapped(w: Encoder, mapped: t.Mapped, value: str, key: ExtrasKey) -> None:
    code, source = w.code, w.code.fresh(mapped.name)
    if w.layout.is_virtual(mapped.source):
        code.line(f"{source} = None")
        _write_source(w, mapped.source, source, key)
        with w.binding((mapped.name,), [source]):
            w.write(mapped.result, value, key)
        return
    if field := picked(mapped):
        w.picked[id(field)] = ""
    steps = inverse_steps(mapped)
    assert steps is not None and isinstance(mapped.result, t.Computed)
    given = code.assign("wanted", value)
    with w.binding((mapped.name,), [source]):
        forward, stored = w.source(mapped.result.value), w.stored(key, "source")
        text = f"None if {given} is None else {inverses.backward(w, mapped.name, steps, given)}"
        lossy = inverses.has_function(steps) or inverses.varying_factors(w, mapped.name, steps)
    if lossy:
        plain = inverses.converted(w, "stored", w.scope.kind_of_type(mapped.source))
        functions = f"lambda stored: (lambda {source}: {forward})({plain})", f"lambda: {text}"
        text = w.call(mapping.unmap, given, stored, *functions)
    elif inverses.is_projection(steps):
        text = w.call(mapping.with_extras, text, stored)
    code.line(f"{source} = {text}")
    _write_source(w, mapped.source, source, key)
    code.line(f"{value} = {forward}")
    if inverses.has_function(steps):
        code.line(w.call(derivation.confirm, "cx", value, given))
    elif w.mode.holding and w.subject.held != "False":
        # The source does not show that a patch has set these bytes, so it may have resized them as fill.
        code.when(f"{w.subject.held} and {value}.__class__ is bytes", w.call(derivation.confirm, "cx", value, given))
