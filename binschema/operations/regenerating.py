"""Verifying with a schema that only generates, by comparing the data with its output."""

from __future__ import annotations

from typing import Any

from binschema.errors import Code, DecodeError
from binschema.operations.arguments import require_offset
from binschema.operations.encoding import Generated, generate, write, writing
from binschema.operations.engine import Engine, Inputs
from binschema.operations.files import read_file
from binschema.report import Check, Report
from binschema.runtime.blob import Blob, first_difference
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.state import Writing
from binschema.runtime.locations import Place, Site, innermost_span


class _Tracking(Writing):
    """Finds the field that writes the byte at `offset`, or else the last."""

    tracks_sources = True
    offset = 0
    found: tuple[Place, int] | None = None

    def wrote(self, out: Output, start: int, stop: int) -> None:
        if start < stop and start <= self.offset and not (self.found and start <= self.found[1]):
            self.found = self.here(), start


def compare(engine: Engine, data: Any, inputs: Inputs, at: int) -> Report:
    """Whether the data is what the schema generates, and if not, which part of the schema it first differs from."""
    require_offset(at)
    if not 0 <= at <= len(data):
        outside = DecodeError(f"the start, {at}, is outside the {len(data)} bytes of the data", Code.RANGE)
        return Report((Check("", 0, "failed", message=outside.message),), 0, 0, outside)
    actual = Blob(data, at, len(data))
    expected = Generated(lambda: None, generate(engine, writing(engine, inputs, False), None, inputs)[1])
    offset = first_difference(expected, actual)
    if offset is None:
        return Report((Check("", at, "passed", message=f"all {len(actual)} bytes are as generated"),), len(actual))
    cx, span = _Tracking(inputs.env, inputs.sections, engine.limits, read_file, inputs.keys), None
    cx.offset = min(offset, len(expected) - 1)
    write(engine, cx, None, inputs)
    if cx.found and (place := cx.found[0]):
        site, span = place[1], innermost_span(place)
        if isinstance(site, Site) and site.source_of:
            span = site.source_of(cx.offset - cx.found[1])
    wanted, found = expected.part(offset, offset + 1), bytes(actual[offset : offset + 1])
    if wanted and found:
        message = f"expected {wanted.hex()}, found {found.hex()}"
    else:
        message = f"the data has {len(actual)} bytes, but {len(expected)} are generated"
    return Report((Check("", at + offset, "failed", wanted, found, message, span),), len(actual))
