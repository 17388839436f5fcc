"""Decoding. The fast code runs first; if anything is amiss, the traced code runs to say what and where."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from binschema.base.collector import collector_paused
from binschema.errors import Code, DecodeError, Fault, VerifyError
from binschema.expr.operators import FAILURES
from binschema.limits import LimitFault, Limits
from binschema.operations.arguments import require_offset
from binschema.operations.engine import Engine, Inputs
from binschema.operations.files import read_file
from binschema.report import Check, Report, Trace
from binschema.runtime.blob import Blob
from binschema.runtime.decode.state import Reading
from binschema.runtime.decode.tracing import Tracing
from binschema.runtime.locations import as_fault, locate
from binschema.runtime.root_extras import carrying
from binschema.runtime.run import LoggedCall


def read(
    engine: Engine,
    data: Any,
    inputs: Inputs,
    at: int,
    verify: bool,
    exact: bool,
    for_patch: bool = False,
    warns: bool = False,
) -> tuple[Any, int]:
    """The tree, and the number of bytes that it was read from. If it `warns`, that is of members that are left out."""
    cx = Reading(inputs.env, inputs.sections, engine.limits, read_file, inputs.keys)
    try:
        if for_patch:
            cx.for_patch = True
        if not verify:
            cx.checking = False
        decoded = run(engine, engine.fast_decoder, cx, data, inputs, at, exact)
        if warns and engine.has_lazy_members and cx.lazy.left_out:
            _warn_of_left_out(engine, cx, data, inputs, at)
        return decoded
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
    except (*FAILURES, RecursionError) as failure:
        as_fault(failure)
    result = trace(engine, data, inputs, at, exact, verify=verify, notes=False, shares=False, calls=cx.calls)
    if result.report.error:
        from binschema.operations.magic import blamed_on_magic

        raise blamed_on_magic(engine, data, inputs, at, result.report.error)
    raise_failure(result)
    return result.value, result.report.size


def _warn_of_left_out(engine: Engine, cx: Reading, data: Any, inputs: Inputs, at: int) -> None:
    """The fast code does not always know why a member fails, and then the traced code is asked."""
    if cx.lazy.is_vague:
        cx = start_tracing(engine, data, inputs, at, verify=False)
        cx.shares = True
        run(engine, engine.decoder(traced=True), cx, data, inputs, at, False)
    for warning in cx.lazy.warnings():
        warnings.warn(warning, stacklevel=4)


def run(
    engine: Engine, function: Callable[..., Any], cx: Reading, data: Any, inputs: Inputs, at: int, exact: bool
) -> tuple[Any, int]:
    """Run a fast decoder. If it raises any of `FAILURES`, `trace` must find out what is wrong and where."""
    if inputs.payload:
        cx.sections = with_payload(engine, data, inputs, at).sections
    extras: dict[str, Any] = {}
    if engine.reach.live:
        with collector_paused():
            tree, stop = function(*start_arguments(engine, cx, data, inputs, at, extras))
            return finish(engine, cx, data, inputs, at, exact, tree, stop, extras)
    tree, stop = function(*start_arguments(engine, cx, data, inputs, at, extras))
    return finish(engine, cx, data, inputs, at, exact, tree, stop, extras)


def raise_failure(result: Trace) -> None:
    if result.report.error:
        raise result.report.error
    if failed := result.report.failed:
        first, more = failed[0], f" (and {len(failed) - 1} more failed)" * (len(failed) > 1)
        error = VerifyError(first.message + more, Code.CHECK, first.span, path=first.path, offset=first.offset)
        error.value, error.report = result.value, result.report
        raise error


def with_payload(engine: Engine, data: Any, inputs: Inputs, at: int) -> Inputs:
    """The inputs, with what follows the root in the data as the payload section, if they name one."""
    if not inputs.payload:
        return inputs
    size = engine.program.layout.size(engine.root.type)
    if size is None or engine.reach.absolute or engine.reach.has_regions:
        result = trace(engine, data, inputs._replace(payload=None), at, False, verify=False, notes=False, shares=True)
        size = len(data) if result.report.error else result.report.size
    payload = Blob(data, min(at + size, len(data)), len(data))
    return inputs._replace(sections={**inputs.sections, inputs.payload: payload})


def start_arguments(
    engine: Engine, cx: Reading, data: Any, inputs: Inputs, at: int, extras: dict[str, Any]
) -> list[Any]:
    """The root function's arguments."""
    arguments = [cx, data, at, len(data)]
    if at:
        require_offset(at)
        if not 0 <= at <= len(data):
            raise Fault(f"the start, {at}, is outside the {len(data)} bytes of the data", Code.RANGE)
        cx.origin = at
    if engine.reach.absolute:
        cx.absolutes = []
    if engine.has_lazy_members:
        cx.lazy.deep = engine.reach.deep
    if engine.outward:
        cx.later = []
        arguments.append(None)
    if not engine.is_record:
        arguments += [extras, "$"]
    return [*arguments, *inputs.arguments] if inputs.arguments else arguments


def finish(
    engine: Engine, cx: Reading, data: Any, inputs: Inputs, at: int, exact: bool, tree: Any, stop: int, extras: Any
) -> tuple[Any, int]:
    absolutes = cx.lazy.settle(tree, data) if engine.has_lazy_members else []
    if engine.outward:
        for check in cx.later:
            check()
    is_whole = engine.has_lazy_members and cx.lazy.has_measured(data)
    if is_whole or (cx.for_patch and any(span[1] > stop for span in absolutes)):
        # The size of the data matters, or a patch must not move its last bytes, so all of it is taken. The size is
        # negative where the members decide it.
        extras["$:size"] = len(data) - at if stop < len(data) else at - len(data)
        absolutes.append((len(data), len(data), -3))
    if absolutes := [*absolutes, *cx.absolutes] if engine.reach.absolute else absolutes:
        spans = [(at, stop, -1), *absolutes]
        stop = max(map(itemgetter(1), spans))
        cx.keep_gaps(extras, "$:between", data, at, stop, spans, 0)
    if (exact or engine.module.whole_input) and not inputs.payload and stop < len(data):
        raise cx.left_over(stop, len(data))
    if not engine.is_record and type(tree) is Blob and not cx.shares:
        tree = bytes(tree)
    return carrying(tree, extras) if extras else tree, stop - at


def start_tracing(engine: Engine, data: Any, inputs: Inputs, at: int, verify: bool) -> Tracing:
    require_offset(at)
    cx = Tracing(inputs.env, with_payload(engine, data, inputs, at).sections, engine.limits, read_file, inputs.keys)
    cx.checking = verify
    cx.start(at, engine.root.span)
    return cx


def located(cx: Tracing, failure: Exception) -> DecodeError:
    deep = isinstance(failure, RecursionError)
    as_fault(failure)
    failure = failure.with_traceback(None)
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
    calls: Sequence[LoggedCall] = (),
    steps: int | None = None,
) -> Trace:
    """Run the traced decoder, which records each check and the place of a failure.

    With `notes` every value gets an entry; with `shares` the tree's large byte strings are not copied. `calls` are
    those that a fast run has made of the caller's functions, and that need not be made again. After so many `steps`
    it gives up, with `TooManySteps`.
    """
    cx = start_tracing(engine, data, inputs, at, verify)
    cx.replay(calls)
    cx.steps_left = -1 if steps is None else steps
    cx.notes, cx.shares, cx.limits = notes, shares, limits or engine.limits
    extras: dict[str, Any] = {}
    tree, error = None, None
    try:
        value, stop = engine.decoder(traced=True)(*start_arguments(engine, cx, data, inputs, at, extras))
        tree, size = finish(engine, cx, data, inputs, at, exact, value, stop, extras)
    except (*FAILURES, RecursionError, MemoryError) as failure:
        error = located(cx, failure)
        size = max((error.offset or 0) - at, 0)
        cx.cut_short(at + size)
    checks = sorted(cx.checks, key=lambda check: check.offset)
    if error and (earlier := next((check for check in checks if check.status == "failed"), None)):
        # A wrong magic number, say, explains more than the fault that it leads to.
        error.message += f" (before that, `{earlier.path}` failed its check: {earlier.message})" * bool(earlier.path)
    if error:
        checks.append(Check(error.path or "", at + size, "failed", message=error.message, span=error.span))
    trailing = 0 if inputs.payload or error else len(data) - at - size
    return Trace(tree, Report(tuple(checks), size, trailing, error), tuple(cx.entries))
