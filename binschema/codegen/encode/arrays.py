"""Arrays. Those whose elements need no help are packed in one go, by `shortcut`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from binschema.base.node import walk
from binschema.codegen import statements
from binschema.codegen.encode import checks
from binschema.codegen.encode.sizes import terms
from binschema.codegen.record_state import Key
from binschema.codegen.shortcut import shortcut
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Field, Loop
from binschema.runtime.encode import placement
from binschema.runtime.locations import Site

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder

# Making up an omitted element is several times the work of a plain turn.
_COST_OF_A_TURN = 16


def write(w: Encoder, array: t.Array, given: str, target: str, key: Key) -> None:
    code, each = w.code, w.layout.size(array.element)
    room = "1" if array.until else f"{w.room} // {each}" if each and w.room != "0" else "0"
    count = w.size(array.count, "count") if array.count else None
    arguments = given, count, terms(w, array.count), room, array.lenient
    elements = code.assign("elements", w.call(placement.elements, "cx", w.place, *arguments))
    pack = _shortcut(w, array)
    if pack is None:
        _loop(w, array, given, elements, target, key)
        return
    stored = code.assign("stored", w.call(placement.packed, "cx", w.constant(pack, "pack"), elements))
    with statements.branch(w, f"if {stored} is None"):
        _loop(w, array, given, elements, target, key)
    with statements.branch(w, "else"):
        w.put(stored, None)
        code.line(f"{target} = {elements}")


def _shortcut(w: Encoder, array: t.Array) -> Callable[..., Any] | None:
    """The fast code for the elements, where nothing needs their values as they would be decoded."""
    if w.watched or w.overlaps or w.reach.is_data_driven or array.until or array.proceed or array.requires:
        return None
    # Other elements may have `$` keys in the enclosing record, which the fast code would not see.
    element = w.module.definitions[array.element.name].type if isinstance(array.element, t.Named) else array.element
    if not isinstance(element, t.Record | t.Bits | t.Int | t.Float | t.Bytes):
        return None
    if any(isinstance(node, e.Expr) and not isinstance(node, e.Const) for node in walk(array.element)):
        return None
    return shortcut(w.program, w.definition, t.Array(array.element))


def _loop(w: Encoder, array: t.Array, given: str, elements: str, target: str, key: Key) -> None:
    code, items, place = w.code, w.code.assign("items", "[]"), w.place
    element, item = code.fresh("element"), code.fresh("item")
    if array.proceed:
        header = f"while ({given} is None or len({items}) < len({elements})) and ({w.number(array.proceed)})"
    else:
        header = f"for {element} in {elements}"
    with statements.branch(w, header), w.at(f"({place}, len({items}))"):
        if array.proceed:
            code.line(f"{element} = cx.turn({_COST_OF_A_TURN}) if {given} is None else {elements}[len({items})]")
        watched, w.watched = w.watched, w.watched or array.requires is not None
        w.write(array.element, element, item, key.element(f"len({items})"))
        w.watched = watched
        checks.requirement(w, array, item)
        code.line(f"{items}.append({item})")
        if array.until:
            with w.about(item, array.element):
                ends = w.number(array.until)
            code.line(w.call(placement.check_end, "cx", w.place, ends, f"len({items}) == len({elements})"))
    w.back()
    if array.until:
        code.when(f"not {items}", w.call(placement.check_end, "cx", place, False, True))
    if array.proceed:
        _check_turns(w, array.proceed, given, f"len({elements}) - len({items})")
    code.line(f"{target} = {items}")


def _check_turns(w: Encoder, proceed: e.Expr, given: str, left: str) -> None:
    """A loop must end with its elements. The bound of a counting one can be inferred."""
    with w.code.block(f"if {given} is not None and ({left} or ({w.number(proceed)}))"):
        match proceed:
            case e.Binary("<" | "<=" as op, e.Var() as counter, bound):
                reached = f"{w.source(counter)} + {left} - {int(op == '<=')}"
                w.code.line(f"cx.infer.fit({w.place}, {w.number(bound)}, {reached}, {terms(w, bound)}, 'turns')")
            case _:
                w.code.line(w.call(placement.refuse_turns, "cx", w.place, left))


def write_constant_loop(w: Encoder, loop: Loop) -> bool:
    """Constant bytes that are repeated cost no turns."""
    match loop:
        case Loop((Field(None, t.Bytes(None), e.Const(bytes(data))) as field,), count) if count:
            source_of = field.notes.source_of
            site = Site("", field.span, source_of and (lambda offset: source_of(offset % len(data))))
            with w.at(f"({w.record.at}, {w.constant(site, 'site')})"):
                w.code.line(f"here = ({w.record.at}, {w.site(loop)})")
                times = f"max({w.size(count, 'count')}, 0)"
                w.put(w.code.assign("stored", w.call(placement.tiled, "cx", w.emitter.literal(data), times)), None)
            return True
    return False
