"""Decoding, verifying, encoding again and comparing."""

from __future__ import annotations

from typing import Any

from binschema.errors import DecodeError, EncodeError
from binschema.operations import decoding, encoding, verifying
from binschema.operations.engine import Engine, Inputs
from binschema.operations.regenerating import compare
from binschema.report import RoundTrip, Trace
from binschema.runtime.blob import Blob, first_difference

_SHOWN = 32


def roundtrip(engine: Engine, data: Any, inputs: Inputs, at: int, exact: bool) -> RoundTrip:
    """Decode, encode and compare. Derived fields are recomputed, and not kept, so that this tests the generator too."""
    if engine.module.generates_only:
        result = Trace(None, compare(engine, data, inputs, at), ())
    else:
        result = Trace(*verifying.verify(engine, data, inputs, at, exact), ())
    report = result.report
    try:
        decoding.raise_failure(result)
        if engine.module.generates_only:
            return RoundTrip(True, report=report)
        alone = decoding.with_payload(engine, data, inputs, at)._replace(payload=None)
        cx = encoding.writing(engine, alone, keep=False)
        cx.lacks_inputs, cx.following = True, Blob(data, at + report.size, len(data))
        again = encoding.Generated(lambda: None, encoding.generate(engine, cx, result.value, alone)[1])
    except (DecodeError, EncodeError) as error:
        return RoundTrip(False, error.offset, error.path, error=error, report=report)
    difference = first_difference(again, Blob(data, at, at + report.size))
    if difference is None:
        return RoundTrip(True, report=report)
    offset = at + difference
    owner = decoding.trace(engine, data, inputs, at, False, verify=False, notes=True, shares=True).owner(offset)
    start, stop = (owner.offset, owner.offset + owner.size) if owner else (offset, offset + _SHOWN)
    start = max(start, min(offset - _SHOWN // 4, stop - _SHOWN))
    stop = min(stop, start + _SHOWN)
    expected = data[start : min(stop, at + report.size)]
    return RoundTrip(False, offset, owner and owner.path, expected, again.part(start - at, stop - at), report=report)
