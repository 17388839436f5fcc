"""Reports a wrong magic number in place of a later decoding error, as the data is then likely in another format."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from binschema.base.node import walk
from binschema.errors import Code, DecodeError
from binschema.expr import nodes as e
from binschema.expr.operators import FAILURES
from binschema.model.dependencies import reachable
from binschema.model.members import Field
from binschema.operations import decoding, evidence
from binschema.operations.engine import Engine, Inputs
from binschema.operations.files import read_file
from binschema.runtime.decode.tracing import TraceStep, Tracing
from binschema.runtime.locations import as_fault, innermost_span

_LEAST_BITS = 8


class _MagicChecking(Tracing):
    """Checks only the fields at these `spans` of the schema, so no checksum is computed and no function called."""

    shares = True
    spans: set[Any]

    def _check(self, mark: TraceStep, actual: Any, test: Callable[[], tuple[Any, str]]) -> None:
        if self.attempts or innermost_span(mark.place) in self.spans:
            super()._check(mark, actual, test)


def _is_magic(field: Field) -> bool:
    """Whether the field must have one constant value, or one of a few."""
    if field.value is None:
        return field.requires is not None and evidence.of_test(field.requires) >= _LEAST_BITS
    return isinstance(field.value, e.Const)


def blamed_on_magic(engine: Engine, data: Any, inputs: Inputs, at: int, error: DecodeError) -> DecodeError:
    """The error for the first wrong constant that is read before `error` arises, or else `error` itself."""
    nodes = (node for each in reachable(engine.module, [engine.definition.name]) for node in walk(each))
    cx = _MagicChecking(inputs.env, inputs.sections, engine.limits, read_file, inputs.keys)
    cx.spans = {node.span for node in nodes if isinstance(node, Field) and node.span and _is_magic(node)}
    cx.start(at, engine.root.span)
    if cx.spans and error.code != Code.LIMIT:
        try:
            engine.decoder(traced=True)(*decoding.start_arguments(engine, cx, data, inputs, at, {}))
        except (*FAILURES, RecursionError, MemoryError) as failure:
            as_fault(failure)
    wrong = next((check for check in cx.checks if check.status == "failed"), None)
    if wrong is None or wrong.path == error.path:
        return error
    fault = error.message.partition(" (before that, ")[0]
    message = f"{wrong.message} (after that, {f'`{error.path}`' if error.path else 'the rest'} cannot be read: {fault})"
    return DecodeError(message, Code.CHECK, wrong.span, path=wrong.path, offset=wrong.offset)
