"""The source of what expressions name: members, variables, labels, counts and offsets."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, assert_never

from binschema.base.node import nodes_of
from binschema.codegen import lookahead, ranges
from binschema.codegen.enclosures import frame_of, with_span, with_value
from binschema.codegen.record_state import certain_names
from binschema.errors import Code, Fault, SchemaError
from binschema.expr import nodes as e
from binschema.expr import operators
from binschema.expr.emit import ATOM
from binschema.model.members import Let
from binschema.model.tallies import Tally, as_tally
from binschema.model.timing import needs_inputs
from binschema.runtime import coercion
from binschema.runtime.casts import Repetition
from binschema.runtime.locations import UNSET, unset
from binschema.runtime.run import joined

if TYPE_CHECKING:
    from binschema.codegen.writer import FunctionWriter


def whole_number(value: Any) -> int:
    """Check at run time that a count or size is an integer, where that could not be checked at load."""
    if not isinstance(value, int):
        raise Fault(f"a count or size must be an integer, not {coercion.shown(value)}", Code.TYPE)
    return value


def source(w: FunctionWriter, leaf: e.Expr) -> str:
    """The source of an expression that depends on where values and bytes are kept. `expr.emit` writes the others."""
    expr = e.core(leaf)
    match expr:
        case e.Ref() | e.Attr() | e.This() | e.Index():
            return _as_number(w, expr, w.final_parts(expr, _tree_value(w, expr)))
        case e.Var(name):
            if name not in w.variables:
                return w.call(unset, ascii(name))
            local = w.variables[name]
            if name in w.assigned:
                return _as_number(w, expr, w.final_parts(expr, local))
            return f"({local} if {local} is not {w.constant(UNSET, 'UNSET')} else {w.call(unset, ascii(name))})"
        case e.ElementIndex():
            is_given = w.index == w.given_index
            from binschema.runtime.endings import no_element

            return f"({w.call(no_element)} if {w.index} is None else {w.index})" if is_given else w.index
        case e.LabelValue(name):
            return f"{w.labels[name]}.value"
        case e.Present(member):
            return _presence(w, member)
        case e.Invoke(name, arguments):
            return f"{w.procedures[name]}({', '.join(map(w.source, arguments))})"
        case e.Repeated(item, count):
            return w.call(Repetition, w.source(item), w.number(count) if count else None)
        case e.Position():
            return w.here or f"({position(w)})"
        case e.Own():
            return w.frame
        case e.Outer(is_root):
            return frame_of(w, expr) if is_root else w.up
        case e.Fetch(record, name, optional):
            return f"cx.lazy.fetch({w.source(record)}, {name!a}{', True' * optional})"
        case e.Cast(value, kind):
            text = w.source(value, ATOM)
            is_number = not kind.enum or w.emitter.kind_of(value).name in ("enum", "integer")
            return text if is_number else f"{_numbers_of(w, w.module.enums[kind.enum].values)}({text})"
        case e.Substream():
            return w.substream(expr)
        case e.Peek() | e.BytesLeft() | e.WindowEnd():
            return lookahead.source(w, expr)
        case e.Remaining():
            return w.remaining()
        case e.CountOf(e.Attr(e.Outer() as owner, name)) if w.waits:
            return f"({frame_of(w, owner)}.counts.get({name!a}) or {frame_of(w, owner)}.count({name!a}))"
        case e.CountOf() if tally := as_tally(expr):
            return _tally(w, tally)
        case e.CountOf(array):
            if isinstance(array, e.Ref) and not is_certain(w, array):
                return f"len({_local(w, array)} or ())"
            return f"len({w.source(array)})"
        case e.OffsetOf(name, outer):
            if outer is None:
                return f"({w.record.spans[name][0]} - {w.record.base})"
            return f"({with_span(w, outer, name)}.span({name!a})[0] - {frame_of(w, outer)}.start)"
        case e.SizeOf(range_):
            return ranges.size_source(w, range_)
        case e.Section() | e.Stored() | e.Extent() | e.Between():
            return w.call(joined, ranges.blobs_source(w, expr))
        case e.Checksum():
            return ranges.checksum_source(w, expr)
        case e.Key(name):
            return f"cx.key({name!a})"
        case e.Signature():
            return ranges.signature_source(w, expr)
        case e.Outer() | e.Nested():
            raise SchemaError("this cannot stand on its own", Code.TYPE, expr.span)
        case e.Const() | e.Env() | e.Unary() | e.Binary() | e.Conditional() | e.Call():
            raise AssertionError("the emitter writes constants, inputs and operations itself")
        case e.Items() | e.Comprehension() | e.Slice():
            raise AssertionError("the emitter writes lists and slices itself")
        case _:
            assert_never(expr)


def position(w: FunctionWriter) -> str:
    """The source of the present `Position`."""
    return f"{w.data}.origin + {w.position()}" if w.writes else f"{w.position()} - cx.origin"


def is_certain(w: FunctionWriter, name: e.Ref | e.Attr) -> bool:
    """Whether the member is there whenever this point is reached."""
    if isinstance(name, e.Ref):
        holder = w.scope.holder(name)
        return holder is None or name.name in holder.bound
    records = [] if isinstance(name.base, e.Outer) else w.scope.records(name.base)
    return bool(records) and all(scope.record and name.name in certain_names(scope.record.members) for scope in records)


def optional_lets(w: FunctionWriter, name: e.Ref | e.Attr) -> list[Let]:
    """The `let`s that a name may be, and that are left out if an input of theirs is not given."""
    if name.name not in w.reach.optional_lets or not w.definition.semantics.looks_ahead:
        return []
    return [it for _, it in w.scope.candidates(name) if isinstance(it, Let) and needs_inputs(it.value)]


def _optional(value: str, lets: list[Let]) -> str:
    defaulted = sorted({it.name for let in lets for it in nodes_of(e.Env, let.value) if it.default})
    return f"cx.optional_let({value}, {lets[0].name!a}, {tuple(defaulted)!a})"


def _local(w: FunctionWriter, ref: e.Ref) -> str:
    if holder := w.scope.holder(ref):
        return w.records[id(holder)].locals[ref.name]
    if ref.name not in w.parameters:
        raise SchemaError(f"there is no field `{ref.name}`", Code.FIELD, ref.span)
    return w.parameters[ref.name]


def _tree_value(w: FunctionWriter, expr: e.Expr) -> str:
    match expr:
        case e.This():
            return w.this
        case e.Ref(name):
            local = _local(w, expr)
            if w.waits and w.scope.holder(expr) is w.scope:
                local = w.final_value(name, local)
            if lets := optional_lets(w, expr):
                return _optional(local, lets)
            if is_certain(w, expr):
                return local
            return f"({local} if {local} is not None else {w.call(operators.absent, ascii(name))})"
        case e.Attr(base, name) if lets := optional_lets(w, expr):
            record = f"{with_value(w, base, name)}.values" if isinstance(base, e.Outer) else w.source(base)
            return _optional(f"{w.final_holder(expr, record)}.get({name!a})", lets)
        case e.Attr(e.Outer() as owner, name):
            values = f"{with_value(w, owner, name)}.values"
            if (holder := w.final_holder(expr, values)) != values:
                return w.call(operators.member, holder, ascii(name))
            return f"{with_value(w, owner, name)}.value({name!a})"
        case e.Attr(base, name):
            if is_certain(w, expr):
                return f"{w.final_holder(expr, w.emitter.subscripted(base))}[{name!a}]"
            if name in w.reach.lazy:
                return source(w, e.Fetch(base, name))
            return w.call(operators.member, w.final_holder(expr, w.source(base)), ascii(name))
        case e.Index(base, index, True):
            return w.call(operators.checked_index, w.source(base), w.number(index))
    assert isinstance(expr, e.Index)
    return f"{w.emitter.subscripted(expr.base)}[{w.number(expr.index)}]"


def _as_number(w: FunctionWriter, expr: e.Expr, text: str) -> str:
    """The source of `text` as a number, if it is an enum: the tree holds its name, but expressions use its number."""
    kinds = [] if w.scope.parameter(expr) else w.scope.kinds(expr)
    pairs = tuple(dict.fromkeys(pair for kind in kinds if kind.enum for pair in w.module.enums[kind.enum].values))
    if not pairs:
        return text
    if len(dict(pairs)) < len(pairs):
        message = "this may be of several enums that give one name different numbers; use it inside its branch"
        raise SchemaError(message, Code.TYPE, expr.span)
    if text.isidentifier() and all(kind.enum for kind in kinds):
        return f"{w.constant(w.program.shared(dict, pairs), 'numbers')}.get({text}, {text})"
    return f"{_numbers_of(w, pairs)}({text})"


def _numbers_of(w: FunctionWriter, pairs: tuple[tuple[str, int], ...]) -> str:
    return w.constant(w.program.shared(_numbering, pairs), "number")


def _numbering(pairs: tuple[tuple[str, int], ...]) -> Callable[[Any], Any]:
    numbers = dict(pairs)
    return lambda value: numbers.get(value, value) if isinstance(value, str) else value


def _tally(w: FunctionWriter, tally: Tally) -> str:
    """The source of a count of matching elements."""
    with w.binding((tally.variable,)) as (element,):
        key, wanted = w.emitter.comparands("==", tally.key, tally.wanted)
    function = w.program.globals.reserve("key")
    w.code.helper(function, ["cx", element], key)
    stop = [w.number(tally.stop)] if tally.stop else []
    owner = with_value(w, tally.owner, tally.array)
    from binschema.runtime import tallies

    return w.call(tallies.count_like, "cx", owner, ascii(tally.array), function, wanted, *stop)


def _presence(w: FunctionWriter, member: e.Expr) -> str:
    names: list[str] = []
    while isinstance(member, e.Attr):
        names.insert(0, ascii(member.name))
        member = member.base
    match member:
        case e.Env(name):
            return f"({name!a} in cx.env)"
        case e.Section(name):
            return f"({name!a} in cx.sections)"
        case e.Key(name):
            return f"({name!a} in cx.keys)"
        case e.Ref():
            holder = _local(w, member)
        case e.Outer():
            holder = f"{frame_of(w, member)}{f'.with_value({names[0]})' * w.waits}.values"
        case _:
            holder = w.source(member, ATOM)
    return w.call(operators.present, holder, *names) if names else f"({holder} is not None)"
