"""Types whose value is computed, chosen, or read out of another type's value: here they run backwards."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen import inverses, statements
from binschema.codegen.decode.decoder import Decoder, Mode
from binschema.codegen.encode.wrappers import elsewhere
from binschema.codegen.record_state import Key
from binschema.codegen.source import Lazy
from binschema.model import types as t
from binschema.model.reversal import inverse_steps, picked
from binschema.runtime import mapping
from binschema.runtime.encode import derivation

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def write(w: Encoder, type_: t.Type, given: str, target: str, key: Key) -> None:
    match type_:
        case t.Computed(value):
            w.code.line(f"{target} = {w.source(value)}")
        case t.Select():
            room = w.room
            statements.select(w, type_, lambda arm: w.write(arm, given, target, key, room))
        case t.Over(source) if w.layout.is_virtual(source):
            _read_out(w, type_, target)
        case t.Over(source, inner):
            content = elsewhere(w, inner, given, target, key)
            _write_source(w, source, content, w.code.fresh("source"), key)
        case t.Mapped():
            _write_mapped(w, type_, given, target, key)


def _write_source(w: Encoder, source: t.Type, given: str, target: str, key: Key) -> None:
    watched, w.watched = w.watched, True
    with w.at(f"({w.place}, '')"):
        w.write(source, given, target, key.below("source"))
    w.watched = watched
    w.back()


def _read_out(w: Encoder, over: t.Over, target: str) -> None:
    """A value that is read out of other values is derived, by the decoder's own code."""
    code, function = w.code, w.code.fresh("read_out")
    d = Decoder(w.program, code, w.definition, Mode())
    d.scope, d.records, d.parameters, d.variables, d.assigned = (
        w.scope,
        w.records,
        w.parameters,
        w.variables,
        w.assigned,
    )
    d.procedures = w.procedures
    with code.block(f"def {function}(cx, data=b'', p=0, end=0)"):
        d.read(over, value := code.fresh("value"), Key(Lazy(code, "extras", "{}"), "$"))
        code.line(f"return {value}")
    code.line(f"{target} = {function}(cx.reader())")


def _write_mapped(w: Encoder, mapped: t.Mapped, given: str, target: str, key: Key) -> None:
    code, source = w.code, w.code.fresh(mapped.name)
    if w.layout.is_virtual(mapped.source):
        _write_source(w, mapped.source, code.assign("omitted", "None"), source, key)
        with w.binding((mapped.name,), [source]):
            w.write(mapped.result, given, target, key)
        return
    if field := picked(mapped):
        w.picked[id(field)] = ""
    steps = inverse_steps(mapped)
    assert steps is not None and isinstance(mapped.result, t.Computed)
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
    _write_source(w, mapped.source, code.assign("unmapped", text), source, key)
    code.line(f"{target} = {forward}")
    if inverses.has_function(steps):
        code.line(w.call(derivation.confirm, "cx", w.place, target, given))
