"""Arrays. Those of numbers, and of records of fixed fields, are read with one call."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from struct import unpack_from
from typing import TYPE_CHECKING

from binschema.codegen import statements, trees
from binschema.codegen.decode import checks
from binschema.codegen.packing import plain_fields, plain_number, struct_of
from binschema.codegen.state import Key
from binschema.errors import FinalFault
from binschema.expr import nodes as e
from binschema.expr.operators import FAILURES
from binschema.model import types as t
from binschema.model.members import Assign
from binschema.runtime.reading import Tally, short
from binschema.runtime.run import settled

if TYPE_CHECKING:
    from binschema.codegen.decode.function import Decoder

# With no count to end it, an array whose elements take no bytes is most likely endless.
_COST_OF_STANDING_STILL = 16


def read(d: Decoder, array: t.Array, target: str, key: Key) -> None:
    d.sync()
    count = d.size(array.count, "count") if array.count else None
    if array.count and d.may_be_negative(array.count):
        d.code.when(f"{count} < 0", f"raise {d.call(short, count, 0)}")
    shares, d.shares = d.shares, False
    bulk = (
        None
        if array.until or array.proceed or array.stops or array.requires or d.stream is not None
        else _bulk(d, array.element)
    )
    if bulk is None:
        _loop(d, array, count, target, key)
    else:
        # Element by element, the traced code finds the one that is cut short.
        size = d.layout.size(array.element)
        fitting = f"({d.end} - p) // {size}"
        taken = d.code.assign("count", f"min({count}, {fitting})" if count and array.lenient else count or fitting)
        stop = d.code.assign("stop", f"p + {taken} * {size}")
        misfit = "False" if array.lenient else f"{stop} > {d.end}" if count else f"{stop} != {d.end}"
        if d.traced:
            with statements.branch(d, f"if cx.notes or {misfit}"):
                _loop(d, array, count, target, key)
        else:
            d.code.when(misfit, f"raise {d.short(f'{stop} - p')}")
        with statements.branch(d, "else") if d.traced else nullcontext():
            d.code.line(f"{target} = {bulk(taken, stop)}")
            d.cursor = (stop, 0)
    d.shares = shares


def _bulk(d: Decoder, element: t.Type) -> Callable[[str, str], str] | None:
    """What writes the source of the whole list, given the variables for its count and its end."""
    if layout := plain_number(element):
        unpack = d.constant(unpack_from)
        return lambda count, _: f"list({unpack}(f'{layout[0]}{{{count}}}{layout[1]}', {d.data}, p))"
    if not (fields := plain_fields(d.module, element)):
        return None
    names, entries = [d.code.fresh(field.name or "") for field in fields], []
    for field, name in zip(fields, names, strict=True):
        enum = field.type.enum if isinstance(field.type, t.Int) else ""
        entries.append(f"{field.name!a}: {d.named(name, enum) if enum else name}")
    loop = f"for {', '.join(names)}, in {d.constant(struct_of(fields).iter_unpack, 'records')}"
    return lambda _, stop: f"[{{{', '.join(entries)}}} {loop}(memoryview({d.data})[p:{stop}])]"


def _loop(d: Decoder, array: t.Array, count: str | None, target: str, key: Key) -> None:
    code, stream = d.code, d.stream
    streams, d.stream, d.streams = d.streams, None, False
    items = code.assign("items", f"{d.constant(Tally)}(p)" if stream is not None else "[]")
    may_be_empty = not d.layout.least(array.element)
    if count and may_be_empty and not (array.lenient or array.until or array.proceed):
        code.line(f"cx.limits.require('turns', {count} - ({d.end} - p), 'the number of elements that take no bytes')")
    tests = [f"len({items}) < {count}"] if count else []
    if array.lenient or not (count or array.until or array.proceed):
        tests.append(f"p < {d.end}")
    if array.proceed:
        tests.append(f"({d.number(array.proceed)})")
    only_counts = count and len(tests) == 1
    header = f"for {code.fresh('turn')} in range({count})" if only_counts else f"while {' and '.join(tests) or True}"
    attempt = _Attempt(d, array, items) if array.lenient else None
    with statements.branch(d, header):
        item, start = code.fresh("item"), code.assign("start", "p") if may_be_empty or attempt else ""
        if attempt:
            attempt.element(start, item, key)
        else:
            _element(d, array, items, item, key)
        if may_be_empty:
            code.when(f"p == {start}", "cx.turn()" if count else f"cx.turn({_COST_OF_STANDING_STILL})")
        value = d.call(settled, item) if trees.is_unsettled(d, array.element) else item
        if stream is None:
            code.line(f"{items}.append({value})")
        else:
            code.line(f"{items}.count += 1")
            code.when(f"p > {items}.next", f"{items}.passed({d.data}, p)")
            code.line(f"yield {value}")
        if array.until:
            with d.about(item, array.element):
                code.when(d.number(array.until), "break")
    if attempt:
        attempt.finish()
    code.line(f"{target} = {items}")
    d.stream, d.streams = stream, streams


def _element(d: Decoder, array: t.Array, items: str, item: str, key: Key) -> None:
    d.enter(f"len({items})", array.element)
    d.read(array.element, item, key.element(f"len({items})"))
    mark = d.leave(item, d.scope.kind_of_type(array.element))
    d.sync()
    checks.requirement(d, array, item, mark)


class _Attempt:
    """The parts of a lenient array's loop: trying an element, and undoing it."""

    def __init__(self, d: Decoder, array: t.Array, items: str) -> None:
        self.d, self.array, self.items = d, array, items
        assigned = (node.name for node in statements.statements_in([array.element]) if isinstance(node, Assign))
        self.variables = "".join(f"{d.variables[name]}, " for name in dict.fromkeys(assigned) if name)
        self.before = d.code.assign("before", "cx.attempt()")
        # What the state holds changes from one element to the next only where books are kept.
        self.each = d.traced or d.survey.absolute or e.Outer in d.survey.kinds
        self.state = d.code.assign("state", "cx.state()")
        if array.stops:
            self.stops = d.code.assign("stops", d.source(array.stops))
            self.stop = d.code.assign("last_stop", "None")

    def element(self, start: str, item: str, key: Key) -> None:
        d, code = self.d, self.d.code
        if self.each:
            code.line(f"{self.state} = cx.state()")
        saved = code.assign("saved", f"({self.variables})") if self.variables else "()"
        if self.array.stops:
            code.when(
                f"len({self.items}) in {self.stops}", f"{self.stop} = len({self.items}), p, {self.state}, {saved}"
            )
        with code.block("try"):
            _element(d, self.array, self.items, item, key)
        with code.block(f"except {d.constant(FinalFault)}"):
            code.line("raise")
        with code.block(f"except {d.constant(FAILURES, 'FAILURES')} as failure"):
            code.line(f"cx.abandon({self.state}, failure)")
            code.line(f"p, ({self.variables}) = {start}, {saved}" if self.variables else f"p = {start}")
            code.line("break")

    def finish(self) -> None:
        code = self.d.code
        code.line(f"cx.attempted({self.before})")
        if self.array.stops:
            with code.block(f"if {self.stop} and len({self.items}) not in {self.stops}"):
                kept = code.fresh("kept")
                code.line(f"{kept}, p, {self.state}, ({self.variables}) = {self.stop}")
                code.line(f"cx.abandon({self.state}, None)")
                code.line(f"del {self.items}[{kept}:]")
