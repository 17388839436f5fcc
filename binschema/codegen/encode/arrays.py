"""Arrays. Those whose elements need no help are packed in one go, by `shortcut`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from binschema.codegen import statements
from binschema.codegen.encode import checks
from binschema.codegen.encode.sizes import terms
from binschema.codegen.shortcut import shortcut
from binschema.codegen.state import Key
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Field, Loop
from binschema.node import walk
from binschema.runtime import placing
from binschema.runtime.places import Site

if TYPE_CHECKING:
    from binschema.codegen.encode.function import Encoder

# Making up an omitted element is several times the work of a plain turn.
_COST_OF_A_TURN = 16


def write(g: Encoder, array: t.Array, given: str, target: str, key: Key) -> None:
    code, each = g.code, g.layout.size(array.element)
    room = "1" if array.until else f"{g.room} // {each}" if each and g.room != "0" else "0"
    count = g.size(array.count, "count") if array.count else None
    arguments = given, count, terms(g, array.count), room, array.lenient
    elements = code.assign("elements", g.call(placing.elements, "cx", g.place, *arguments))
    pack = _shortcut(g, array)
    if pack is None:
        _loop(g, array, given, elements, target, key)
        return
    stored = code.assign("stored", g.call(placing.packed, "cx", g.constant(pack, "pack"), elements))
    with statements.branch(g, f"if {stored} is None"):
        _loop(g, array, given, elements, target, key)
    with statements.branch(g, "else"):
        g.put(stored, None)
        code.line(f"{target} = {elements}")


def _shortcut(g: Encoder, array: t.Array) -> Callable[..., Any] | None:
    """The fast code for the elements, where nothing needs their values as they would be decoded."""
    if g.watched or g.overlaps or g.survey.is_dynamic or array.until or array.proceed or array.requires:
        return None
    # Other elements may have `$` keys in the enclosing record, which the fast code would not see.
    element = g.module.definitions[array.element.name].type if isinstance(array.element, t.Named) else array.element
    if not isinstance(element, t.Record | t.Bits | t.Int | t.Float | t.Bytes):
        return None
    if any(isinstance(node, e.Expr) and not isinstance(node, e.Const) for node in walk(array.element)):
        return None
    return shortcut(g.program, g.definition, t.Array(array.element))


def _loop(g: Encoder, array: t.Array, given: str, elements: str, target: str, key: Key) -> None:
    code, items, place = g.code, g.code.assign("items", "[]"), g.place
    element, item = code.fresh("element"), code.fresh("item")
    if array.proceed:
        header = f"while ({given} is None or len({items}) < len({elements})) and ({g.number(array.proceed)})"
    else:
        header = f"for {element} in {elements}"
    with statements.branch(g, header), g.at(f"({place}, len({items}))"):
        if array.proceed:
            code.line(f"{element} = cx.turn({_COST_OF_A_TURN}) if {given} is None else {elements}[len({items})]")
        watched, g.watched = g.watched, g.watched or array.requires is not None
        g.write(array.element, element, item, key.element(f"len({items})"))
        g.watched = watched
        checks.requirement(g, array, item)
        code.line(f"{items}.append({item})")
        if array.until:
            with g.about(item, array.element):
                ends = g.number(array.until)
            code.line(g.call(placing.check_end, "cx", g.place, ends, f"len({items}) == len({elements})"))
    g.back()
    if array.until:
        code.when(f"not {items}", g.call(placing.check_end, "cx", place, False, True))
    if array.proceed:
        _check_turns(g, array.proceed, given, f"len({elements}) - len({items})")
    code.line(f"{target} = {items}")


def _check_turns(g: Encoder, proceed: e.Expr, given: str, left: str) -> None:
    """A loop must end with its elements. The bound of a counting one can be inferred."""
    with g.code.block(f"if {given} is not None and ({left} or ({g.number(proceed)}))"):
        match proceed:
            case e.Binary("<" | "<=" as op, e.Var() as counter, bound):
                reached = f"{g.source(counter)} + {left} - {int(op == '<=')}"
                g.code.line(f"cx.infer.fit({g.place}, {g.number(bound)}, {reached}, {terms(g, bound)}, 'turns')")
            case _:
                g.code.line(g.call(placing.refuse_turns, "cx", g.place, left))


def write_constant_loop(g: Encoder, loop: Loop) -> bool:
    """Constant bytes that are repeated cost no turns."""
    match loop:
        case Loop((Field(None, t.Bytes(None), e.Const(bytes(data))) as field,), count) if count:
            source_of = field.source_of
            site = Site("", field.span, source_of and (lambda offset: source_of(offset % len(data))))
            with g.at(f"({g.record.at}, {g.constant(site, 'site')})"):
                g.code.line(f"here = ({g.record.at}, {g.site(loop)})")
                times = f"max({g.size(count, 'count')}, 0)"
                g.put(g.code.assign("stored", g.call(placing.tiled, "cx", g.emitter.literal(data), times)), None)
            return True
    return False
