"""Encoding, and verifying a schema that only generates."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from binschema.errors import Code, DecodeError, EncodeError, Fault
from binschema.expr.operators import FAILURES
from binschema.operations.arguments import require_offset
from binschema.operations.engine import Engine, Inputs
from binschema.operations.files import read_file
from binschema.operations.readback import read_back
from binschema.report import Check, Report
from binschema.runtime import coercion
from binschema.runtime.blob import Blob, Chunk, first_difference
from binschema.runtime.encode import placement
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.overlay import Overlay
from binschema.runtime.encode.state import Writing
from binschema.runtime.locations import Site, innermost_span
from binschema.runtime.root_extras import ROOT_VALUE, RootList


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
        return len(self._output)

    def __iter__(self) -> Iterator[Chunk]:
        return self._output.pieces(0, len(self))

    def part(self, start: int, stop: int) -> bytes:
        return self._output[start : min(stop, len(self))]

    def __bytes__(self) -> bytes:
        if len(self._output.buffer) == len(self):
            return bytes(self._output.buffer)
        try:
            return b"".join(self)
        except MemoryError:
            raise EncodeError(
                f"the {len(self)} bytes do not fit in memory; stream them with generate()", Code.LIMIT
            ) from None


def writing(engine: Engine, inputs: Inputs, keep: bool) -> Writing:
    if engine.obstacle:
        raise engine.obstacle.with_traceback(None)
    cx = Writing(inputs.env, inputs.sections, engine.limits, keep)
    cx.overlaps, cx.read_file = engine.reach.placed, read_file
    return cx


def stream(engine: Engine, values: Any, inputs: Inputs, keep: bool) -> Generated:
    """By the fast code if it takes the values. That builds no tree, so the general code does if one is asked for."""

    def general() -> Generated:
        return generate(engine, writing(engine, inputs, keep), values, inputs)

    packed = engine.pack(values, inputs)
    if packed is None:
        return general()
    out = Output(engine.limits)
    out.write(packed)
    return Generated(lambda: general().value, out)


def generate(engine: Engine, cx: Writing, values: Any, inputs: Inputs, final: bool = True) -> Generated:
    """By the general code. What is not `final` is a step towards the bytes, and need not be right yet."""
    try:
        if engine.module.generates_only and values:
            raise Fault("this schema takes no values; give its variables with env= or --var", Code.FIELD)
        values = _with_sections(engine, values, inputs)
        value, out = cx.run(lambda out: _lay_out(engine, cx, out, values, inputs))
        if final and not cx.keep:
            read_back(engine, cx, value, out, inputs)
        if inputs.payload:
            out.put(len(out), cx.section(inputs.payload))
    except FAILURES as failure:
        raise cx.error(failure, None) from None
    except MemoryError as failure:
        raise cx.error(failure.with_traceback(None), None) from None
    except RecursionError:
        raise cx.error(engine.limits.exceeded("data_depth", "the nesting"), None) from None
    for warning in {str(warning): warning for warning in cx.warnings}.values():
        warnings.warn(warning, stacklevel=4)
    return Generated(lambda: cx.with_backfill(value), out)


def _with_sections(engine: Engine, values: Any, inputs: Inputs) -> Any:
    if hasattr(values, "model_dump"):
        values = values.model_dump(by_alias=True, exclude_unset=True)
    filling = {name: section for name, section in inputs.sections.items() if name in engine.byte_fields}
    return {**coercion.record({} if values is None else values), **filling} if filling else values


def _lay_out(engine: Engine, cx: Writing, out: Output, values: Any, inputs: Inputs) -> Any:
    values = values.as_record() if isinstance(values, RootList) else values
    extras = values if isinstance(values, Mapping) else {}
    arguments: list[Any] = [None] * engine.outward
    if not engine.is_record:
        values, arguments = extras.get(ROOT_VALUE, values), [*arguments, extras, "$"]
    if inputs.arguments:
        arguments += [{}, *inputs.arguments]
    value, stop = engine.encoder(cx.overlaps)(cx, out, 0, None, values, *arguments)
    if engine.reach.absolute:
        placement.close_record(cx, out, 0, stop, cx.islands, cx.floating, 0, extras.get("$:between"))
    return value


def compare(engine: Engine, data: Any, inputs: Inputs, at: int) -> Report:
    """Whether the data is what the schema generates, and if not, which part of the schema it first differs from."""
    require_offset(at)
    if not 0 <= at <= len(data):
        outside = DecodeError(f"the start, {at}, is outside the {len(data)} bytes of the data", Code.RANGE)
        return Report((Check("", 0, "failed", message=outside.message),), 0, 0, outside)
    actual = Blob(data, at, len(data))
    expected = generate(engine, writing(engine, inputs, False), None, inputs)
    offset = first_difference(expected, actual)
    if offset is None:
        return Report((Check("", at, "passed", message=f"all {len(actual)} bytes are as generated"),), len(actual))
    cx = writing(engine, inputs, False)
    cx.overlaps = True
    out = generate(engine, cx, None, inputs)._output
    assert isinstance(out, Overlay)
    span = None
    if (claim := out.claim_at(min(offset, len(out) - 1))) and claim.place:
        site, span = claim.place[1], innermost_span(claim.place)
        if isinstance(site, Site) and site.source_of:
            span = site.source_of(min(offset, len(out) - 1) - claim.start)
    wanted, found = out[offset : min(offset + 1, len(out))], bytes(actual[offset : offset + 1])
    if wanted and found:
        message = f"expected {wanted.hex()}, found {found.hex()}"
    else:
        message = f"the data has {len(actual)} bytes, but {len(out)} are generated"
    return Report((Check("", at + offset, "failed", wanted, found, message, span),), len(actual))
