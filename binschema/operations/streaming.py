"""Decoding one array an element at a time, in bounded memory."""

from __future__ import annotations

from collections.abc import Callable, Generator
from itertools import islice
from typing import Any

from binschema.base.paths import parse_path
from binschema.errors import Code, Fault, SchemaError, suggestion
from binschema.expr.operators import FAILURES
from binschema.model import types as t
from binschema.model.members import Field
from binschema.operations import decoding
from binschema.operations.arguments import refusal
from binschema.operations.engine import Engine, Inputs
from binschema.operations.files import read_file
from binschema.report import Check, Report, Trace
from binschema.runtime.decode.state import Reading


def stream(
    engine: Engine, data: Any, inputs: Inputs, path: str, at: int, verify: bool, exact: bool
) -> Generator[Any, None, int]:
    keys = _array_path(engine, path)

    def run(cx: Reading, function: Callable[..., Any]) -> Generator[Any, None, int]:
        cx.shares = True
        extras: dict[str, Any] = {}
        _, stop = yield from function(*decoding.start_arguments(engine, cx, data, inputs, at, extras))
        return decoding.finish(engine, cx, data, inputs, at, exact, None, stop, {})[1]

    def elements() -> Generator[Any, None, int]:
        cx = Reading(
            inputs.env, decoding.with_payload(engine, data, inputs, at).sections, engine.limits, read_file, inputs.keys
        )
        cx.checking = verify
        stream, given = run(cx, engine.decoder(stream=keys)), 0
        try:
            if not _may_be_read(engine, keys):
                return (yield from stream)
            while True:
                yield next(stream)
                given += 1
        except StopIteration as end:
            return int(end.value)
        except (*FAILURES, RecursionError):
            pass
        if _may_be_read(engine, keys):
            # What failed may be an expression that needs the elements, which were not kept.
            return (yield from from_whole_tree(given))
        tracing = decoding.start_tracing(engine, data, inputs, at, verify)
        tracing.halts = True
        try:
            for _ in run(tracing, engine.decoder(traced=True, stream=keys)):
                pass
        except (*FAILURES, RecursionError) as failure:
            error = decoding.located(tracing, failure)
            if error.code == Code.CHECK:
                check = Check(error.path or "", error.offset or 0, "failed", message=error.message, span=error.span)
                decoding.raise_failure(Trace(None, Report((check,)), ()))
            raise error from None
        raise AssertionError("the traced decoder accepted what the fast one refused")

    def from_whole_tree(first: int = 0) -> Generator[Any, None, int]:
        """A lazy member may need any other part of the tree."""
        tree, size = decoding.read(engine, data, inputs, at, verify, exact, warns=True)
        for key in keys:
            tree = tree.get(key, {})
        yield from islice(tree, first, None)
        return size

    return from_whole_tree() if engine.reach.live else elements()


def _may_be_read(engine: Engine, keys: tuple[str, ...]) -> bool:
    """Whether some expression may use the elements of the array at this path."""
    reach = engine.reach
    return bool(keys) and (keys[-1] in reach.attrs or any(keys[-1] in usage.refs for usage in reach.usages.values()))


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
