"""Decoding. The fast code runs first; if anything is amiss, the traced code runs to say what and where."""

from __future__ import annotations

import mmap
import os
from collections.abc import Callable, Generator
from typing import Any

from binschema.api.arguments import refusal, require_offset
from binschema.api.engine import Engine, Inputs
from binschema.api.leftovers import carrying
from binschema.errors import Code, DecodeError, Fault, SchemaError, VerifyError, suggestion
from binschema.expr.operators import FAILURES
from binschema.limits import LimitFault, Limits
from binschema.model import types as t
from binschema.model.members import Field
from binschema.paths import parse_path
from binschema.report import Check, Report, Trace
from binschema.runtime import given
from binschema.runtime.blob import Blob, open_file
from binschema.runtime.places import locate
from binschema.runtime.reading import Reading
from binschema.runtime.tracing import Tracing


def as_data(data: Any) -> Any:
    """Any buffer or path, as something that generated code can read."""
    if type(data) is bytes:
        return data
    try:
        if isinstance(data, os.PathLike) and _is_elf(data):
            return open_file(data)
        blob = Blob.of(given.buffer(data))
    except Fault as fault:
        raise DecodeError(f"the data: {fault.message}", fault.code) from None
    whole = isinstance(blob.source, bytes | mmap.mmap) and len(blob) == len(blob.source)
    return blob.source if whole else bytes(blob)


def _is_elf(path: os.PathLike[str]) -> bool:
    """As data, an ELF file is just bytes. Only as a section does it stand for what it loads."""
    from binschema.formats.images import input_format_of

    return input_format_of(path) == "elf"


def read(engine: Engine, data: Any, inputs: Inputs, at: int, verify: bool, exact: bool) -> tuple[Any, int]:
    """The tree, and the number of bytes that it was read from."""
    try:
        cx = Reading(inputs.env, inputs.sections, engine.limits)
        if inputs.payload:
            cx.sections = with_payload(engine, data, inputs, at).sections
        if not verify:
            cx.checking = False
        extras: dict[str, Any] = {}
        tree, stop = engine.fast_decoder(*_start(engine, cx, data, inputs, at, extras))
        return _finish(engine, cx, data, inputs, at, exact, tree, stop, extras)
    except LimitFault as fault:
        # A run that has used up its time is not repeated in full: a fraction of it finds the place.
        limits = engine.limits
        brief = limits._replace(turns=limits.turns // 50, regex_milliseconds=limits.regex_milliseconds // 20 + 1)
        error = trace(
            engine, data, inputs, at, exact, verify=verify, notes=False, shares=True, limits=brief
        ).report.error
        span, path, offset = (error.span, error.path, error.offset) if error else (None, None, None)
        raise DecodeError(fault.message, fault.code, span, path=path, offset=offset) from None
    except MemoryError as failure:
        raise locate(DecodeError, failure.with_traceback(None), None) from None
    except (*FAILURES, RecursionError):
        pass
    result = trace(engine, data, inputs, at, exact, verify=verify, notes=False, shares=False)
    raise_failure(result)
    return result.value, result.report.size


def raise_failure(result: Trace) -> None:
    if result.report.error:
        raise result.report.error
    if failed := result.report.failed:
        first, more = failed[0], f" (and {len(failed) - 1} more failed)" * (len(failed) > 1)
        error = VerifyError(first.message + more, Code.CHECK, first.span, path=first.path, offset=first.offset)
        error.value, error.report = result.value, result.report
        raise error


def with_payload(engine: Engine, data: Any, inputs: Inputs, at: int) -> Inputs:
    """The inputs, with what follows the root in the data as the payload section."""
    size = engine.program.layout.size(engine.root.type)
    if size is None or engine.survey.absolute:
        result = trace(engine, data, inputs._replace(payload=None), at, False, verify=False, notes=False, shares=True)
        size = len(data) if result.report.error else result.report.size
    payload = Blob(data, min(at + size, len(data)), len(data))
    return inputs._replace(sections={**inputs.sections, inputs.payload or "": payload})


def _start(engine: Engine, cx: Reading, data: Any, inputs: Inputs, at: int, extras: dict[str, Any]) -> list[Any]:
    """The root function's arguments."""
    arguments = [cx, data, at, len(data)]
    if at:
        if not 0 <= at <= len(data):
            raise Fault(f"the start, {at}, is outside the {len(data)} bytes of the data", Code.RANGE)
        cx.origin = at
    if engine.survey.absolute:
        cx.islands = []
    if engine.outward:
        cx.later = []
        arguments.append(None)
    if not engine.is_record:
        arguments += [extras, "$"]
    return [*arguments, *inputs.arguments] if inputs.arguments else arguments


def _finish(
    engine: Engine, cx: Reading, data: Any, inputs: Inputs, at: int, exact: bool, tree: Any, stop: int, extras: Any
) -> tuple[Any, int]:
    if engine.outward:
        for check in cx.later:
            check()
    if engine.survey.absolute and cx.islands:
        spans = [(at, stop), *cx.islands]
        stop = max(last for _, last in spans)
        cx.keep_gaps(extras, "$:between", data, at, stop, spans, 0)
    if (exact or engine.module.whole_input) and not inputs.payload and stop < len(data):
        raise cx.left_over(stop, len(data))
    if not engine.is_record and type(tree) is Blob and not cx.shares:
        tree = bytes(tree)
    return carrying(tree, extras) if extras else tree, stop - at


def _tracing(engine: Engine, data: Any, inputs: Inputs, at: int, verify: bool) -> Tracing:
    require_offset(at)
    sections = with_payload(engine, data, inputs, at).sections if inputs.payload else inputs.sections
    cx = Tracing(inputs.env, sections, engine.limits)
    cx.checking = verify
    cx.start(at, engine.root.span)
    return cx


def _located(cx: Tracing, failure: Exception) -> DecodeError:
    deep = isinstance(failure, RecursionError)
    return cx.error(cx.limits.exceeded("data_depth", "the nesting") if deep else failure)


def trace(
    engine: Engine,
    data: Any,
    inputs: Inputs,
    at: int,
    exact: bool,
    *,
    verify: bool,
    notes: bool,
    shares: bool,
    limits: Limits | None = None,
) -> Trace:
    """With `notes` every value gets an entry; with `shares` the tree's large byte strings are not copied."""
    cx = _tracing(engine, data, inputs, at, verify)
    cx.notes, cx.shares, cx.limits = notes, shares, limits or engine.limits
    extras: dict[str, Any] = {}
    tree, error = None, None
    try:
        value, stop = engine.decoder(traced=True)(*_start(engine, cx, data, inputs, at, extras))
        tree, size = _finish(engine, cx, data, inputs, at, exact, value, stop, extras)
    except (*FAILURES, RecursionError, MemoryError) as failure:
        error = _located(cx, failure.with_traceback(None))
        size = max((error.offset or 0) - at, 0)
        cx.cut_short(at + size)
    checks = sorted(cx.checks, key=lambda check: check.offset)
    if error:
        checks.append(Check(error.path or "", at + size, "failed", message=error.message, span=error.span))
    trailing = 0 if inputs.payload or error else len(data) - at - size
    return Trace(tree, Report(tuple(checks), size, trailing, error), tuple(cx.entries))


def stream(
    engine: Engine, data: Any, inputs: Inputs, path: str, at: int, verify: bool, exact: bool
) -> Generator[Any, None, int]:
    keys = _array_path(engine, path)

    def run(cx: Reading, function: Callable[..., Any]) -> Generator[Any, None, int]:
        cx.shares = True
        extras: dict[str, Any] = {}
        _, stop = yield from function(*_start(engine, cx, data, inputs, at, extras))
        return _finish(engine, cx, data, inputs, at, exact, None, stop, {})[1]

    def elements() -> Generator[Any, None, int]:
        cx = Reading(
            inputs.env,
            with_payload(engine, data, inputs, at).sections if inputs.payload else inputs.sections,
            engine.limits,
        )
        cx.checking = verify
        try:
            return (yield from run(cx, engine.decoder(stream=keys)))
        except (*FAILURES, RecursionError):
            pass
        tracing = _tracing(engine, data, inputs, at, verify)
        tracing.halts = True
        try:
            for _ in run(tracing, engine.decoder(traced=True, stream=keys)):
                pass
        except (*FAILURES, RecursionError) as failure:
            error = _located(tracing, failure)
            if error.code == Code.CHECK:
                check = Check(error.path or "", error.offset or 0, "failed", message=error.message, span=error.span)
                raise_failure(Trace(None, Report((check,)), ()))
            raise error from None
        raise AssertionError("the traced decoder accepted what the fast one refused")

    return elements()


def _array_path(engine: Engine, path: str) -> tuple[str, ...]:
    if not isinstance(path, str):
        raise refusal("path", "text, such as `log.records`", path)
    try:
        keys = parse_path(path)
    except Fault as fault:
        raise SchemaError(fault.message, fault.code) from None
    scope, type_ = engine.program.names.of(engine.root).resolve(engine.root.type)
    for key in keys:
        if not isinstance(type_, t.Record) or isinstance(key, int):
            raise SchemaError(f"cannot stream `{path}`: only records may lead to the array", Code.TYPE)
        scope = scope.inside(type_)
        if key not in scope.table:
            raise SchemaError(f"there is no field `{key}`{suggestion(key, scope.table)}", Code.FIELD)
        members = scope.table[key]
        if len(members) > 1 or not isinstance(members[0], Field) or members[0].name is None:
            raise SchemaError(f"cannot stream `{path}`: `{key}` is not one stored field", Code.TYPE)
        scope, type_ = scope.resolve(members[0].type)
    if not isinstance(type_, t.Array) or type_.stops:
        raise SchemaError(f"cannot stream `{path}`: it is not an array of records or numbers", Code.TYPE)
    return tuple(map(str, keys))
