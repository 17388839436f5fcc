"""One part of the data, by its path: its value, its elements, its trace, and the checks on all the rest."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from binschema.base.paths import Keys, format_path, missing_key, parse_path, select
from binschema.errors import Code, Fault, SchemaError
from binschema.expr.operators import FAILURES
from binschema.model import types as t
from binschema.model.lookup import Typed
from binschema.operations.arguments import refusal
from binschema.operations.views.reading import Document
from binschema.report import Trace
from binschema.runtime.blob import Blob
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.records import LazyRecord

if TYPE_CHECKING:
    from binschema.codegen.program import Program
    from binschema.codegen.view.columns import Table


class Selection:
    """The value at a path, whose `keys` count from the front. A path that leads nowhere raises a `Fault`."""

    def __init__(self, document: Document, keys: Keys) -> None:
        self.document = document
        self.keys: Keys = ()
        # What is left unread in an open tree is in no particular place, so all of it is needed.
        value = document.decode(document.root) if document.is_open else document.root
        # The smallest thing around it that can be traced on its own.
        self._traceable = value, ""
        for depth, key in enumerate(keys, 1):
            if isinstance(value, LazyRecord) and (step := document.ask(value.giver, str(key))):
                self._traceable = value, step.label
            key, value = self._step(value, key, keys[:depth])
            self.keys = (*self.keys, key)
            if isinstance(value, (LazyRecord, LazyArray)) and isinstance(key, int):
                self._traceable = value, ""
        self.value = value

    def _step(self, value: Any, key: str | int, path: Keys) -> tuple[str | int, Any]:
        ask = self.document.ask
        if isinstance(value, LazyRecord):
            if not ask(value.shows, key):
                raise missing_key(dict.fromkeys(ask(value.names)), path)
        elif isinstance(value, (LazyArray, Blob, list)) and isinstance(key, int):
            key += ask(len, value) if key < 0 else 0
            if not (ask(value.start_of, key) is not None if isinstance(value, LazyArray) else 0 <= key < len(value)):
                message = f"there is no `{format_path(path)}`: the array has {ask(len, value)} elements"
                raise Fault(message, Code.FIELD)
        else:
            try:
                select(value, (key,))
            except Fault:
                raise missing_key(value, path) from None
        return key, ask(value.__getitem__, key)

    @property
    def is_array(self) -> bool:
        return isinstance(self.value, (LazyArray, list))

    def decode(self) -> Any:
        return self.value if self.document.is_open else self.document.decode(self.value)

    def trace(self, verify: bool) -> Trace | None:
        """The entries and checks in and around the value, under a tree that has nothing else. None if not lazy."""
        holder, label = self._traceable
        if not isinstance(holder, (LazyRecord, LazyArray)):
            return None
        trace, tree = self.document.ask(self.document.trace, holder, ("trace", label), True, verify), self.decode()
        for key in reversed(self.keys):
            tree = {key: tree}
        return trace._replace(value=tree)

    def elements(self) -> Iterator[Any]:
        """An array's elements as plain values, in bounded memory and without checks."""
        array = self.value
        if not isinstance(array, LazyArray):
            yield from self.decode()
            return
        try:
            yield from self.document.stream(array)
        except (*FAILURES, RecursionError) as failure:
            raise self.document.trace(array, verify=False).report.error or failure from None


def array_at(document: Document, path: str) -> Selection:
    """The array at a path that the caller gave."""
    if not isinstance(path, str):
        raise refusal("path", "text, such as `log.records`", path)
    try:
        selection = Selection(document, parse_path(path))
    except Fault as fault:
        raise SchemaError(fault.message, fault.code) from None
    if not selection.is_array:
        raise SchemaError(f"{f'`{path}`' if path else 'the root'} is not an array of records or numbers", Code.TYPE)
    return selection


def table_at(program: Program, keys: Keys) -> Table:
    """The columns of the array at a path. Where the schema does not say what that holds, there is just one."""
    return program.shared(_table_at, program, tuple(0 if isinstance(key, int) else key for key in keys))


def _table_at(program: Program, keys: Keys) -> Table:
    from binschema.codegen.view.columns import Table, types_at

    scope = program.names.of(program.root)
    arrays = [it for it in types_at(scope, program.root.type, keys) if isinstance(it.type, t.Array)]
    name = next((key for key in reversed(keys) if isinstance(key, str)), "value")
    return Table(arrays or [Typed(scope, t.Array(t.External(name)))], name)
