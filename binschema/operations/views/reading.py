"""An open view: the data, its lazy root, and the one way in, at which failures become errors."""

from __future__ import annotations

from _thread import RLock
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from binschema.base.paths import Keys, select
from binschema.codegen.view.forms import forms_of
from binschema.errors import DecodeError
from binschema.expr.operators import FAILURES
from binschema.operations import decoding, verifying
from binschema.operations.engine import Engine, Inputs
from binschema.operations.files import read_file
from binschema.report import Check, Report, Trace
from binschema.runtime.blob import Blob
from binschema.runtime.decode import tracing
from binschema.runtime.decode.state import Reading
from binschema.runtime.decode.tracing import Tracing
from binschema.runtime.locations import Place, Site, keys_of, locate
from binschema.runtime.root_extras import ROOT_VALUE
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.lazy import Lazy, Viewing, settle
from binschema.runtime.view.records import LazyRecord, OpenRecord


class Document:
    """What all the parts of one view share. `edition` goes up whenever the data changes under them.

    One that `is_open` has a decoded tree whose lazy members are still to be evaluated.
    """

    edition = 0
    is_writable = False

    def __init__(self, engine: Engine, data: Any, inputs: Inputs, at: int) -> None:
        self.engine, self.data, self.inputs, self.at = engine, data, inputs, at
        self.cx = Viewing(inputs.env, inputs.sections, engine.limits, read_file, inputs.keys)
        self._lock = RLock()
        self.is_open = bool(engine.reach.live) and engine.is_record and type(self) is Document
        self.root: Any = None
        self.root = self.ask(self.open_root)

    def open_root(self) -> Any:
        engine, data, inputs, cx = self.engine, self.data, self.inputs, self.cx
        arguments = decoding.start_arguments(engine, cx, data, inputs, self.at, {})
        if self.is_open:
            return self._open_live_root(arguments)
        form = forms_of(engine.program).of_definition(engine.root)
        if not form.is_lazy:
            tree = decoding.read(engine, data, inputs, self.at, verify=False, exact=False)[0]
            return tree.get(ROOT_VALUE, tree) if isinstance(tree, dict) else tree
        cx.depth = int(engine.root.name in engine.reach.recursive)
        root = LazyRecord(
            form, cx, data, self.at, len(data), (None, Site("", engine.root.span)), None, inputs.arguments
        )
        if inputs.payload:
            cx.sections = {**inputs.sections, inputs.payload: _Payload(root)}
        return root if form.record else root["read", ""][0]

    def _open_live_root(self, arguments: list[Any]) -> Any:
        """Where there are lazy members, only they are left unread."""
        try:
            return self.engine.verifier(*arguments)[0]
        except (*FAILURES, RecursionError):
            return decoding.read(self.engine, self.data, self.inputs, self.at, verify=False, exact=False)[0]

    def ask[T](self, function: Callable[..., T], *arguments: Any) -> T:
        """Call something that reads lazy values. Each call has the whole of the limits to itself."""
        with self._lock:
            cx = self.cx
            cx.renew()
            try:
                return function(*arguments)
            except (*FAILURES, RecursionError, MemoryError) as failure:
                raise self._error(failure) from None

    def _error(self, failure: Exception) -> DecodeError:
        failed, self.cx.failed = self.cx.failed, None
        place: Place = None
        offset = None
        if failed and failed[0] is failure:
            _, value, part = failed
            if (
                part is None
                and not isinstance(failure, RecursionError)
                and (error := self.trace(value, verify=False).report.error)
            ):
                return error
            place, offset = _locate(value, part)
            offset = offset if value.data is self.data else self._stored_offset(value)
        if isinstance(failure, RecursionError):
            failure = self.cx.limits.exceeded("data_depth", "the nesting")
        return locate(DecodeError, failure, place, offset)

    def _stored_offset(self, value: Lazy) -> int:
        """Where the stored bytes start that a value inside a codec comes from."""
        holder, offset = self.root, self.at
        for key in keys_of(value.place):
            if not isinstance(holder, (LazyRecord, LazyArray)) or holder.data is not self.data:
                break
            offset, holder = holder.start_of(key), holder[key]  # type: ignore[arg-type,assignment]
        return offset

    def _state[R: Reading](self, kind: type[R], value: Lazy) -> R:
        """A state of the decoder's own, standing at a value."""
        cx = kind(self.cx.env, self.cx.sections, self.cx.limits, read_file, self.inputs.keys)
        decoding.start_arguments(self.engine, cx, self.data, self.inputs, self.at, {})
        cx.origin, cx.depth, cx.shares, cx.later = value.origin, value.depth, True, []
        return cx

    def run_checks(self, value: Lazy, label: str = "") -> Any:
        """Decode and verify a value, or one step of it. Any of `FAILURES` says only that something is amiss."""
        cx = self._state(Reading, value)
        tree, _ = value.form["verify", label](value, cx)
        for check in cx.later:
            check()
        return tree

    def stream(self, array: LazyArray) -> Iterator[Any]:
        """An array's elements, without checks. Any of `FAILURES` says only that something is amiss."""
        cx = self._state(Reading, array)
        cx.checking = cx.shares = False
        for element in array.form["stream", ""](array, cx):
            cx.later.clear()
            yield settle(element) if self.cx.has_lent else element

    def trace(
        self, value: Lazy, slot: tuple[str, str] = ("trace", ""), notes: bool = False, verify: bool = True
    ) -> Trace:
        """What one of the value's traced functions finds: by default, the checks inside it."""
        cx, error, tree, stop = self._state(Tracing, value), None, None, value.start
        cx.start(value.start, None)
        cx.open, cx.notes, cx.checking = [tracing.TraceStep(value.place, value.start, None)], notes, verify
        if value.data is not self.data:
            cx.nest(offset := self._stored_offset(value), offset)
        try:
            tree, stop = value.form[slot](value, cx) or (tree, stop)
            for check in cx.later:
                check()
        except (*FAILURES, RecursionError, MemoryError) as failure:
            error = decoding.located(cx, failure)
        checks = sorted(cx.checks, key=lambda check: check.offset)
        if error:
            checks.append(Check(error.path or "", error.offset or 0, "failed", message=error.message, span=error.span))
        return Trace(tree, Report(tuple(checks), stop - value.start, 0, error), tuple(cx.entries))

    def decode(self, value: Any, keys: Keys = ()) -> Any:
        """The value of the view at `keys` as a plain tree."""
        if self.is_open:
            tree = value.tree if isinstance(value, OpenRecord) else value
            is_settled = bool(keys) and self.ask(self.cx.lazy.settle_part, tree)
            if is_settled:
                return settle(tree)
            return select(decoding.read(self.engine, self.data, self.inputs, self.at, False, False)[0], keys)
        if value is self.root and isinstance(value, Lazy):
            return decoding.read(self.engine, self.data, self.inputs, self.at, verify=False, exact=False)[0]
        return self.ask(settle, value)

    def verify(self, value: Any) -> Report:
        """The checks inside a value; or all of them, if it is a part of something that was read whole."""
        if isinstance(value, Lazy) and value is not self.root:
            return self.ask(self.trace, value).report
        return verifying.verify(self.engine, self.data, self.inputs, self.at, False)[1]

    def find(self, keys: Keys) -> Any:
        """The value at a path that is known to exist."""
        value = self.root
        for key in keys:
            value = value[key]
        return value

    def require_writable(self) -> None:
        if not self.is_writable:
            raise TypeError("a view is read-only, save inside `with schema.view(data, write=True) as view:`")

    def set(self, keys: Keys, value: Any) -> None:
        raise NotImplementedError

    def was_replaced(self, keys: Keys, edition: int) -> bool:
        """Whether the value at a path, or one around it, has been set whole since that edition."""
        return False

    def begin(self) -> None:
        """The start of a `with` block."""

    def end(self, commit: bool) -> None:
        """The end of a `with` block."""


class _Payload(Blob):
    """The bytes after the root, whose end is found only if something reads them."""

    def __init__(self, root: LazyRecord) -> None:
        self.source, self.stop, self._root = root.data, len(root.data), root

    @property
    def start(self) -> int:  # type: ignore[override]
        return min(self._root.stop, self.stop)


def _locate(value: Lazy, part: str | int | None) -> tuple[Place, int | None]:
    """The path and the offset of a record's step or an array's element."""
    if isinstance(value, LazyArray) and isinstance(part, int):
        return (value.place, part), value.known_start(part)
    if not (isinstance(value, LazyRecord) and part in value.form.sites):
        return value.place, value.start
    assert isinstance(part, str)
    offset = None
    with suppress(*FAILURES, RecursionError):
        offset = value["start", part]
    return (value.place, value.form.sites[part]), offset
