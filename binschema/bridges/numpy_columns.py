"""An array of records as one NumPy array for each leaf.

Where the elements have a fixed size, a leaf that is a number, a flag, bytes or text comes straight from the data, and
conditions are tested on whole columns. The decoder gives whatever is left, and is the judge of any element that fails.
"""

from __future__ import annotations

from operator import itemgetter
from typing import Any

import numpy as np

from binschema.base.paths import Keys
from binschema.bridges.numpy_expressions import NotVectorized, Vectorizer
from binschema.bridges.numpy_leaves import Array, LeafReader, dtype_of
from binschema.codegen.view.columns import Column, Table
from binschema.errors import VerifyError
from binschema.expr import nodes as e
from binschema.expr.operators import FAILURES
from binschema.operations import decoding
from binschema.operations.views.reading import Document
from binschema.operations.views.screening import Screen, always_decodes
from binschema.operations.views.selecting import Selection, table_at
from binschema.report import Trace
from binschema.runtime.locations import as_fault
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.lazy import settle


def columns(selection: Selection, verify: bool) -> dict[str, Array]:
    document, program = selection.document, selection.document.engine.program
    array = selection.value if isinstance(selection.value, LazyArray) else None
    table = table_at(program, selection.keys)
    found: dict[Keys, Array] = {}
    is_sound = False
    if array is not None and array.form.stride and (count := document.ask(len, array)) and hasattr(array.data, "find"):
        found = LeafReader(program, array.data, array.start, count, array.form.stride).read(table)
        holds = _evaluate(table, found, verify)
        is_sound = holds and always_decodes(program, array.form.array.element, ignoring_checks=True)
    rows = None
    if verify:
        if array is not None and not is_sound:
            rows = document.ask(_verified_rows, document, array)
        if not (is_sound or rows is not None) or Screen(document, array).size() is None:
            _verify_all(selection)
    if rows is None and (len(found) < len(table.columns) or not is_sound):
        rows = selection.decode()
    for keys, column in table.columns.items():
        if keys not in found:
            numbers = dict(program.module.enums[column.kind.enum].values) if column.kind.enum else {}
            found[keys] = _gathered(column, rows or [], numbers)
    return {table.name(column): found[keys] for keys, column in table.columns.items()}


def _evaluate(table: Table, found: dict[Keys, Array], verify: bool) -> bool:
    """Add the virtual members to the columns that were `found`, and say whether every condition is known to hold."""
    vectorizer = Vectorizer(table, found)
    for keys, column in table.columns.items():
        if column.formula and not column.optional:
            try:
                found[keys] = vectorizer.column(column)
            except NotVectorized:
                continue
    try:
        return not verify or all(map(vectorizer.holds, table.conditions))
    except NotVectorized:
        return False


def _verified_rows(document: Document, array: LazyArray) -> Any:
    """The decoded elements, or None unless they pass their checks."""
    try:
        rows = document.run_checks(array)
    except (*FAILURES, RecursionError) as failure:
        as_fault(failure)
        return None
    return settle(rows) if document.cx.has_lent else rows


def _verify_all(selection: Selection) -> None:
    """Raise what `decode` would."""
    report = selection.document.verify(selection.document.root)
    try:
        decoding.raise_failure(Trace(None, report, ()))
    except VerifyError as error:
        error.value = columns(selection, verify=False)
        raise


def _gathered(column: Column, rows: list[Any], numbers: dict[str, int]) -> Array:
    if column.optional or len(column.keys) != 1:
        values = list(map(column.pick, rows))
    else:
        values = list(map(itemgetter(column.keys[0]), rows))
    if numbers:
        values = [numbers.get(value, value) if value.__class__ is str else value for value in values]
    if (dtype := dtype_of(column)) != np.dtype(object):
        try:
            return np.array(values, dtype)
        except OverflowError:
            pass
    return np.fromiter(values if column.kind == e.TEXT else map(settle, values), object, len(values))
