"""Encoding: running the generator, and making sure of its bytes."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from binschema.base.audience import spelled
from binschema.base.collector import collector_paused
from binschema.base.paths import select
from binschema.errors import Code, EncodeError, Fault, SchemaWarning
from binschema.operations.engine import NO_INPUTS, Engine, Inputs
from binschema.operations.files import read_file
from binschema.operations.readback import compares_open_members, read_back
from binschema.runtime import coercion
from binschema.runtime.blob import Chunk
from binschema.runtime.encode.edits import EVERYTHING
from binschema.runtime.encode.output import Output, Stream
from binschema.runtime.encode.state import Writing
from binschema.runtime.locations import keys_of
from binschema.runtime.root_extras import ROOT_VALUE, RootList
from binschema.runtime.run import settled


class Generated:
    """Encoded bytes, whose large parts are still where they came from.

    Iterate for them a chunk at a time, as in `file.writelines(schema.generate(values))`; a chunk is valid until
    the next is asked for. `value` is the tree, with all that was derived.
    """

    def __init__(self, value: Callable[[], Any], output: Output) -> None:
        self._value = value
        self._output = output

    @property
    def value(self) -> Any:
        return self._value()

    def __len__(self) -> int:
        return self._output.size()

    def __iter__(self) -> Iterator[Chunk]:
        return Stream(self._output).pieces(0, len(self))

    def part(self, start: int, stop: int) -> bytes:
        return self._output.read(min(start, len(self)), min(stop, len(self)))

    def __bytes__(self) -> bytes:
        return joined(self._output)


def joined(out: Output) -> bytes:
    try:
        return out.read(0, out.size()) if out.held else bytes(out)
    except MemoryError:
        message = f"the {out.size()} bytes do not fit in memory; stream them with generate()"
        raise EncodeError(message, Code.LIMIT) from None


def writing(engine: Engine, inputs: Inputs, keep: bool) -> Writing:
    env, sections, _, payload, keys = inputs
    cx = Writing(env, sections, engine.limits, read_file, keys)
    if payload:
        cx.following = sections.get(payload, b"")
    if keep:
        cx.keep, cx.held_keys = True, EVERYTHING
    return cx


def write(engine: Engine, cx: Writing, values: Any, inputs: Inputs, tree: bool = False) -> tuple[Any, Output]:
    """Run the generator. The result is the tree, if that is wanted or needed, and the bytes."""
    if tree := tree or engine.may_misread:
        cx.builds_tree = True
    if inputs.sections and values and engine.default_sections:
        _drop_unused_sections(engine, cx, values, inputs)
    function = engine.encoder(cx.keep or cx.patching, tree, cx.tracks_sources, cx)
    if not (inputs is NO_INPUTS and engine.takes_only_values):
        function = _whole(engine, cx, function, values, inputs)
    if engine.pauses_collector:
        with collector_paused():
            value, out = cx.run(function, values)
    else:
        value, out = cx.run(function, values)
    if len(out) + out.held > engine.limits.output_size:
        raise cx.error(engine.limits.exceeded("output_size", f"an output of {out.size()} bytes"))
    if cx.fill_is_read and not tree and compares_open_members(engine, cx, out):
        cx.restart()
        return write(engine, cx, values, inputs, tree=True)
    if tree and cx.has_work:
        for place, filled in cx.filled:
            *path, name = keys_of(place)
            with suppress(Fault):  # An array's terminator is not in the tree.
                select(value, tuple(path))[name] = settled(filled)
    return value, out


def _whole(
    engine: Engine, cx: Writing, function: Callable[..., Any], values: Any, inputs: Inputs
) -> Callable[..., Any]:
    """The function that writes the whole output: the root's, with the values and inputs in the form that it takes."""
    if engine.module.generates_only and values:
        how = spelled(python="env=", command="--var")
        raise EncodeError(f"this schema takes no values; give its variables with {how}", Code.FIELD)
    if inputs.sections and not cx.patching:
        values = _with_sections(engine, values, inputs)
    arguments = (values, *engine.surroundings)
    if not engine.is_record:
        values = coercion.dumped(values)
        values = values.as_record() if isinstance(values, RootList) else values
        extras = values if isinstance(values, Mapping) else {}
        arguments = (extras.get(ROOT_VALUE, values), *engine.surroundings, extras, "$")
    if inputs.arguments:
        arguments += (*inputs.arguments, *[()] * engine.link_count)
    if engine.reach.absolute or engine.has_lazy_members:
        cx.locating |= engine.reach.absolute
        function = _with_absolutes(engine, function, values)
    return lambda cx, out, _: function(cx, out, *arguments)


def generate(engine: Engine, cx: Writing, values: Any, inputs: Inputs, tree: bool = False) -> tuple[Any, Output]:
    """Run the generator, make sure of its bytes, add the payload and give the warnings."""
    value, out = write(engine, cx, values, inputs, tree)
    if (cx.has_overlaps or cx.fill_is_read or engine.may_misread) and not cx.keep:
        read_back(engine, cx, value, out, inputs)
    if inputs.payload:
        try:
            out.add(cx.section(inputs.payload))
        except Fault as fault:
            raise cx.error(fault) from None
    if cx.has_work:
        give_warnings(cx)
    return value, out


def give_warnings(cx: Writing) -> None:
    for warning in {str(warning): warning for warning in cx.warnings}.values():
        warnings.warn(warning, stacklevel=4)


def stream(engine: Engine, values: Any, inputs: Inputs, keep: bool) -> Generated:
    """Encode to a `Generated`.

    Its tree is made only if asked for, by a second run that replays the caller's functions.
    """
    cx = writing(engine, inputs, keep)
    if engine.module.generates_only:
        value, out = generate(engine, cx, values, inputs, tree=True)
        return Generated(lambda: value, out)

    def tree() -> Any:
        again = writing(engine, inputs, keep)
        again.replay(cx.calls)
        return write(engine, again, values, inputs, tree=True)[0]

    return Generated(cache(tree), generate(engine, cx, values, inputs)[1])


def _with_sections(engine: Engine, values: Any, inputs: Inputs) -> Any:
    filling = {name: section for name, section in inputs.sections.items() if name in engine.byte_fields}
    try:
        return {**coercion.record({} if values is None else values), **filling} if filling else values
    except Fault as fault:
        raise EncodeError(fault.message, fault.code) from None


def _drop_unused_sections(engine: Engine, cx: Writing, values: Any, inputs: Inputs) -> None:
    """Warn of each section that would only be the default of a field that has a value, and go on without it."""
    values = coercion.dumped(values)
    for name, field in engine.default_sections.items() if isinstance(values, Mapping) else ():
        if name in inputs.sections and name != inputs.payload and values.get(field) is not None:
            cx.sections = {other: section for other, section in cx.sections.items() if other != name}
            message = f"the section `{name}` is not used: it is only the default of `{field}`, which has a value"
            cx.warnings.append(SchemaWarning(message, Code.UNUSED_SECTION))


def _with_absolutes(engine: Engine, function: Callable[..., Any], values: Any) -> Callable[..., Any]:
    """Wrap the root's function so that it then lays out the members at absolute offsets."""

    def whole(cx: Writing, out: Output, *arguments: Any) -> Any:
        if engine.has_lazy_members:
            cx.lazy.deep = engine.reach.deep
            return cx.lazy.write(lambda: function(cx, out, *arguments), out, values)
        value = function(cx, out, *arguments)
        gaps = values.get("$:between") if isinstance(values, Mapping) else None
        from binschema.runtime.encode import regions

        regions.close(cx, out, 0, cx.absolutes, 0, gaps, ((), ()), False)
        return value

    return whole
