"""Writes the code that decodes arrays. Those of numbers, and of records of fixed fields, are read with one call."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from struct import unpack_from
from typing import TYPE_CHECKING

from binschema.codegen import record_scope, statements
from binschema.codegen.decode import checks, lookahead
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.struct_formats import plain_bit_field, plain_fields, plain_number, struct_of
from binschema.errors import FinalFault
from binschema.expr import nodes as e
from binschema.expr.operators import FAILURES
from binschema.model import types as t
from binschema.model.lookahead import reads_window
from binschema.model.members import Assign, Field
from binschema.model.sizing import may_be_negative
from binschema.model.timing import needs_inputs
from binschema.runtime.decode.state import ElementCounter, short
from binschema.runtime.endings import has_extra_data
from binschema.runtime.run import settled

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder

# With no count to end it, an array whose elements take no bytes is most likely endless.
_COST_OF_STANDING_STILL = 16


def read(w: Decoder, array: t.Array, target: str, key: ExtrasKey) -> None:
    w.sync()
    count = w.size(array.count, "count") if array.count else None
    if array.clamps:
        count = w.code.assign("count", f"max({count}, 0)")
    elif array.count and may_be_negative(w.scope, array.count):
        w.code.when(f"{count} < 0", f"raise {w.call(short, count, 0)}")
    shares, w.shares = w.shares, False
    bulk = (
        None
        if array.until or array.proceed or array.stops or array.requires or w.stream is not None
        else _bulk(w, array.element)
    )
    if bulk is None:
        _loop(w, array, count, target, key)
    else:
        # Element by element, the traced code finds the one that is cut short.
        size = w.layout.size(array.element)
        fitting = f"({w.end} - p) // {size}"
        taken = w.code.assign("count", f"min({count}, {fitting})" if count and array.lenient else count or fitting)
        stop = w.code.assign("stop", f"p + {taken} * {size}")
        misfit = "False" if array.lenient else f"{stop} > {w.end}" if count else f"{stop} != {w.end}"
        if w.traced:
            with statements.branch(w, f"if cx.notes or {misfit}"):
                _loop(w, array, count, target, key)
        else:
            w.code.when(misfit, f"raise {w.short(f'{stop} - p')}")
        with statements.branch(w, "else") if w.traced else nullcontext():
            w.code.line(f"{target} = {bulk(taken, stop)}")
            w.cursor = (stop, 0)
    w.shares = shares


def _bulk(w: Decoder, element: t.Type) -> Callable[[str, str], str] | None:
    """A function that gives the source for reading all the elements at once, or None if they need a loop.

    It takes the variables that hold the count and the end offset.
    """
    if number := plain_bit_field(element):
        return lambda count, _: f"{w.data}.numbers(p, {count}, {number.bits}, {number.signed})"
    if layout := plain_number(element):
        unpack = w.constant(unpack_from)
        return lambda count, _: f"list({unpack}(f'{layout[0]}{{{count}}}{layout[1]}', {w.data}, p))"
    if not (fields := plain_fields(w.module, element)):
        return None
    names, entries = [w.code.fresh(field.name or "") for field in fields], []
    for field, name in zip(fields, names, strict=True):
        enum = field.type.enum if isinstance(field.type, t.Int) else ""
        entries.append(f"{field.name!a}: {w.named(name, enum) if enum else name}")
    loop = f"for {', '.join(names)}, in {w.constant(struct_of(fields).iter_unpack, 'records')}"
    return lambda _, stop: f"[{{{', '.join(entries)}}} {loop}(memoryview({w.data})[p:{stop}])]"


def _loop(w: Decoder, array: t.Array, count: str | None, target: str, key: ExtrasKey) -> None:
    code, stream, resumes = w.code, w.stream, w.resumes_arrays()
    streams, w.stream, w.streams = w.streams, None, False
    keeps = stream is None or bool(w.reach.tallied)  # Elements that count their like need each other.
    if resumes:
        outer, items = code.fresh("outer"), code.fresh("items")
        code.line(f"{outer}, {items}, p = cx.enter_array(p)")
    else:
        items = code.assign("items", "[]" if keeps else f"{w.constant(ElementCounter)}(p)")
    if stream is None:
        record_scope.show_growing(w, array, target, items)
    may_be_empty = not w.layout.least(array.element)
    if count and may_be_empty and not (array.lenient or array.until or array.proceed):
        code.line(f"cx.limits.require('turns', {count} - ({w.end} - p), 'the number of elements that take no bytes')")
    tests = [f"len({items}) < {count}"] if count else []
    if array.lenient or not (count or array.until or array.proceed):
        tests.append(f"p < {w.end}")
    peeks = array.proceed and reads_window(array.proceed)
    if array.proceed and not peeks:
        with w.setting(index=f"len({items})"):
            tests.append(f"({w.number(array.proceed)})")
    only_counts = count and len(tests) == 1 and not peeks and not resumes
    header = f"for {code.fresh('turn')} in range({count})" if only_counts else f"while {' and '.join(tests) or True}"
    attempt = _Attempt(w, array, items) if array.lenient else None
    with statements.branch(w, header), w.setting(index=code.optional("index", f"len({items})")):
        if resumes:
            code.line("cx.enter_element(p)")
        if array.proceed and peeks:
            lookahead.stop_unless(w, array.proceed)
        item, start = code.fresh("item"), code.assign("start", "p") if may_be_empty or attempt else ""
        mark = attempt.element(start, item, key) if attempt else _element(w, array, items, item, key)
        if may_be_empty:
            code.when(f"p == {start}", "cx.turn()" if count else f"cx.turn({_COST_OF_STANDING_STILL})")
        if array.terminator:
            _stop_at_terminator(w, array, item, key, mark)
        value = w.call(settled, item) if record_scope.is_unsettled(w, array.element) else item
        if keeps:
            code.line(f"{items}.append({value})")
        else:
            code.line(f"{items}.count += 1")
            code.when(f"p > {items}.next", f"{items}.passed({w.data}, p)")
        if stream is not None:
            code.line(f"yield {value}")
        if array.until and not array.terminator:
            with w.about(item, array.element):
                code.when(w.number(array.until), "break")
    if attempt:
        attempt.finish()
    if resumes:
        code.line(f"cx.progress = {outer}")
    code.line(f"{target} = {items}")
    w.stream, w.streams = stream, streams


def _stop_at_terminator(w: Decoder, array: t.Array, item: str, key: ExtrasKey, mark: str) -> None:
    """Write the test that ends the loop at a terminator record.

    The schema names only some of the terminator's members. If the others are not blank, it is kept under a `$` key.
    """
    assert array.until and array.terminator
    with w.about(item, array.element), w.code.block(f"if {w.number(array.until)}"):
        for scope in w.scope.records(e.This())[:1]:
            members = [(name, it) for name, its in scope.table.items() for it in its]
            derived = frozenset(name for name, it in members if it.value and not needs_inputs(it.value))
            defaulted = frozenset(name for name, it in members if isinstance(it, Field) and it.default)
            names = w.constant(derived, "derived"), w.constant(defaulted, "defaulted")
            w.keep(key, "terminator", w.call(has_extra_data, item, w.source(array.terminator), *names), item)
        if w.traced:
            w.code.line(f"cx.mark_terminator({mark})")
        w.code.line("break")


def _element(w: Decoder, array: t.Array, items: str, item: str, key: ExtrasKey) -> str:
    """Write the code that reads one element. The result is the source of its trace step, for its checks."""
    w.enter(f"len({items})", array.element)
    w.read(array.element, item, key.element(f"len({items})"))
    mark = w.leave(item, w.scope.kind_of_type(array.element))
    w.sync()
    checks.requirement(w, array, item, mark)
    return mark


class _Attempt:
    """Writes the parts of a lenient array's loop that try an element, and undo it if it fails."""

    def __init__(self, w: Decoder, array: t.Array, items: str) -> None:
        self.w, self.array, self.items = w, array, items
        assigned = (node.name for node in statements.statements_in([array.element]) if isinstance(node, Assign))
        self.variables = "".join(f"{w.variables[name]}, " for name in dict.fromkeys(assigned) if name)
        self.before = w.code.assign("before", "cx.attempt()")
        # What the state holds changes from one element to the next only where books are kept.
        self.each = w.traced or w.counts or w.reach.absolute or e.Outer in w.reach.kinds
        self.state = w.code.assign("state", "cx.state()")
        if array.stops:
            self.stops = w.code.assign("stops", w.source(array.stops))
            self.stop = w.code.assign("last_stop", "None")

    def element(self, start: str, item: str, key: ExtrasKey) -> str:
        w, code = self.w, self.w.code
        if self.each:
            code.line(f"{self.state} = cx.state()")
        saved = code.assign("saved", f"({self.variables})") if self.variables else "()"
        if self.array.stops:
            code.when(
                f"len({self.items}) in {self.stops}", f"{self.stop} = len({self.items}), p, {self.state}, {saved}"
            )
        with code.block("try"):
            mark = _element(w, self.array, self.items, item, key)
        with code.block(f"except {w.constant(FinalFault)}"):
            code.line("raise")
        with code.block(f"except {w.constant(FAILURES, 'FAILURES')} as failure"):
            code.line(f"cx.abandon({self.state}, failure)")
            code.line(f"p, ({self.variables}) = {start}, {saved}" if self.variables else f"p = {start}")
            code.line("break")
        return mark

    def finish(self) -> None:
        code = self.w.code
        code.line(f"cx.attempted({self.before})")
        if self.array.stops:
            with code.block(f"if {self.stop} and len({self.items}) not in {self.stops}"):
                kept = code.fresh("kept")
                code.line(f"{kept}, p, {self.state}, ({self.variables}) = {self.stop}")
                code.line(f"cx.abandon({self.state}, None)")
                code.line(f"del {self.items}[{kept}:]")
