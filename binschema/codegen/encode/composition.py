"""Types whose value is computed, chosen, or read out of another type's value: here they run backwards."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen import inverses, statements
from binschema.codegen.code import Lazy
from binschema.codegen.decode.function import Decoder, Mode
from binschema.codegen.encode.wrappers import elsewhere
from binschema.codegen.state import Key
from binschema.model import types as t
from binschema.model.reversal import inverse_steps, picked
from binschema.runtime import deriving, mapping

if TYPE_CHECKING:
    from binschema.codegen.encode.function import Encoder


def write(g: Encoder, type_: t.Type, given: str, target: str, key: Key) -> None:
    match type_:
        case t.Computed(value):
            g.code.line(f"{target} = {g.source(value)}")
        case t.Select():
            room = g.room
            statements.select(g, type_, lambda arm: g.write(arm, given, target, key, room))
        case t.Over(source) if g.layout.is_virtual(source):
            _read_out(g, type_, target)
        case t.Over(source, inner):
            content = elsewhere(g, inner, given, target, key)
            _write_source(g, source, content, g.code.fresh("source"), key)
        case t.Mapped():
            _write_mapped(g, type_, given, target, key)


def _write_source(g: Encoder, source: t.Type, given: str, target: str, key: Key) -> None:
    watched, g.watched = g.watched, True
    with g.at(f"({g.place}, '')"):
        g.write(source, given, target, key.below("source"))
    g.watched = watched
    g.back()


def _read_out(g: Encoder, over: t.Over, target: str) -> None:
    """A value that is read out of other values is derived, by the decoder's own code."""
    code, function = g.code, g.code.fresh("read_out")
    d = Decoder(g.program, code, g.definition, Mode())
    d.scope, d.records, d.parameters, d.variables, d.assigned = (
        g.scope,
        g.records,
        g.parameters,
        g.variables,
        g.assigned,
    )
    d.procedures = g.procedures
    with code.block(f"def {function}(cx, data=b'', p=0, end=0)"):
        d.read(over, value := code.fresh("value"), Key(Lazy(code, "extras", "{}"), "$"))
        code.line(f"return {value}")
    code.line(f"{target} = {function}(cx.reader())")


def _write_mapped(g: Encoder, mapped: t.Mapped, given: str, target: str, key: Key) -> None:
    code, source = g.code, g.code.fresh(mapped.name)
    if g.layout.is_virtual(mapped.source):
        _write_source(g, mapped.source, code.assign("omitted", "None"), source, key)
        with g.binding((mapped.name,), [source]):
            g.write(mapped.result, given, target, key)
        return
    if field := picked(mapped):
        g.picked[id(field)] = ""
    steps = inverse_steps(mapped)
    assert steps is not None and isinstance(mapped.result, t.Computed)
    with g.binding((mapped.name,), [source]):
        forward, stored = g.source(mapped.result.value), g.stored(key, "source")
        text = f"None if {given} is None else {inverses.backward(g, mapped.name, steps, given)}"
        lossy = inverses.has_function(steps) or inverses.varying_factors(g, mapped.name, steps)
    if lossy:
        plain = inverses.converted(g, "stored", g.scope.kind_of_type(mapped.source))
        functions = f"lambda stored: (lambda {source}: {forward})({plain})", f"lambda: {text}"
        text = g.call(mapping.unmap, given, stored, *functions)
    elif inverses.is_projection(steps):
        text = g.call(mapping.with_extras, text, stored)
    _write_source(g, mapped.source, code.assign("unmapped", text), source, key)
    code.line(f"{target} = {forward}")
    if inverses.has_function(steps):
        code.line(g.call(deriving.confirm, "cx", g.place, target, given))
