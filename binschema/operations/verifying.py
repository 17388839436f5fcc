"""Verifying. The fast decoder counts the checks, and the traced one lists them only if one fails or they are read."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from mmap import mmap
from typing import Any

from binschema.expr.operators import FAILURES
from binschema.operations import decoding
from binschema.operations.engine import Engine, Inputs
from binschema.operations.files import read_file
from binschema.report import Check, Report
from binschema.runtime.blob import Blob, MappedFile
from binschema.runtime.decode.state import Reading
from binschema.runtime.decode.tracing import TooManySteps
from binschema.runtime.locations import as_fault

# A file of few parts is traced at once: that costs no more, and its report outlasts changes to the file.
_FEW_STEPS = 1000


class _PassedReport(Report):
    """A report in which no check failed. Its `checks` are listed when they are first read."""

    _list: Callable[[], tuple[Check, ...]]
    _passed: int
    _has_skipped: bool

    @cached_property
    def checks(self) -> tuple[Check, ...]:
        return self._list()

    @property
    def failed(self) -> tuple[Check, ...]:
        return ()

    @property
    def skipped(self) -> tuple[Check, ...]:
        return super().skipped if self._has_skipped else ()

    @property
    def passed(self) -> int:
        return self._passed

    def _plain(self) -> Report:
        return Report(self.checks, self.size, self.trailing)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._plain())

    def __getitem__(self, index: Any) -> Any:
        return self._plain()[index]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple) and tuple(self) == tuple(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self._plain())

    def __repr__(self) -> str:
        return repr(self._plain())

    def __reduce__(self) -> tuple[Any, ...]:
        return Report, tuple(self)

    def _replace(self, **changes: Any) -> Report:  # type: ignore[override]
        return self._plain()._replace(**changes)


def verify(engine: Engine, data: Any, inputs: Inputs, at: int, exact: bool) -> tuple[Any, Report]:
    """The tree, whose large byte strings are not copied, and the report. The tree is None after an error."""
    sources = [data, *(it.source for it in inputs.sections.values() if isinstance(it, Blob))]
    maps = [source for source in sources if isinstance(source, mmap)]
    cx = Reading(inputs.env, inputs.sections, engine.limits, read_file, inputs.keys)

    def trace(steps: int | None = None) -> tuple[Any, Report]:
        options = {"verify": True, "notes": False, "shares": True}
        return decoding.trace(engine, data, inputs, at, exact, **options, calls=cx.calls, steps=steps)[:2]  # type: ignore[arg-type]

    if maps:
        # The caller may close a map of their own, so nothing can be put off for that.
        try:
            return trace(_FEW_STEPS if all(isinstance(it, MappedFile) for it in maps) else None)
        except TooManySteps as stopped:
            cx.replay(stopped.calls)
    cx.shares = True
    try:
        tree, size = decoding.run(engine, engine.verifier, cx, data, inputs, at, exact)
    except (*FAILURES, RecursionError, MemoryError) as failure:
        as_fault(failure)
        return trace()
    inputs = inputs._replace(env=dict(inputs.env))
    report = _PassedReport((), size, 0 if inputs.payload else len(data) - at - size)
    report._list, report._passed, report._has_skipped = lambda: trace()[1].checks, cx.passed, cx.has_skipped
    return tree, report
