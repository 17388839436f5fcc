"""The source of what expressions name: members, variables, measures and ranges."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from binschema.codegen.record_state import certain_names
from binschema.errors import Code, Fault, SchemaError
from binschema.expr import nodes as e
from binschema.expr import operators
from binschema.expr.emit import ATOM, SUM
from binschema.runtime import checksums, coercion
from binschema.runtime.blob import Blob
from binschema.runtime.casts import Repetition
from binschema.runtime.locations import UNSET, unset
from binschema.runtime.run import as_range, joined

if TYPE_CHECKING:
    from binschema.codegen.writer import FunctionWriter


def whole_number(value: Any) -> int:
    """A count or size whose kind could not be checked at load."""
    if not isinstance(value, int):
        raise Fault(f"a count or size must be an integer, not {coercion.shown(value)}", Code.TYPE)
    return value


def source(w: FunctionWriter, expr: e.Expr) -> str:
    match expr:
        case e.Ref() | e.Attr() | e.This() | e.Index():
            return _as_number(w, expr, _tree_value(w, expr))
        case e.Var(name):
            if name not in w.variables:
                return w.call(unset, ascii(name))
            local = w.variables[name]
            if name in w.assigned:
                return _as_number(w, expr, local)
            return f"({local} if {local} is not {w.constant(UNSET, 'UNSET')} else {w.call(unset, ascii(name))})"
        case e.LabelValue(name):
            return f"{w.labels[name]}.value"
        case e.Present(member):
            return _presence(w, member)
        case e.Invoke(name, arguments):
            return f"{w.procedures[name]}({', '.join(map(w.source, arguments))})"
        case e.Repeated(item, count):
            return w.call(Repetition, w.source(item), w.number(count) if count else None)
        case e.Position():
            return "p" if w.writes else f"({w.position()} - cx.origin)"
        case e.Remaining():
            return w.remaining()
        case e.CountOf(array):
            if isinstance(array, e.Ref) and not is_certain(w, array):
                return f"len({_local(w, array)} or ())"
            return f"len({w.source(array)})"
        case e.OffsetOf(name, None):
            return f"({w.record.spans[name][0]} - {w.record.base})"
        case e.OffsetOf(name, e.Outer() as owner):
            return f"({frame_of(w, owner)}.span({name!a})[0] - {frame_of(w, owner)}.start)"
        case e.SizeOf(range_):
            return _size(w, range_)
        case e.Range():
            return w.call(joined, _blobs(w, expr))
        case e.Checksum(family, algorithm, ranges):
            method = w.constant(checksums.resolve(family, algorithm), algorithm)
            parts = [_blobs(w, r) if isinstance(r, e.Range) else w.call(as_range, w.source(r)) for r in ranges]
            text = f"cx.checksum({method}, {', '.join(parts)})"
            only_sections = all(isinstance(part, e.Section) for part in ranges)
            return f"cx.once({w.constant(expr, 'checksum')}, lambda: {text})" if only_sections else text
    raise SchemaError("this cannot stand on its own", Code.TYPE, expr.span)


def is_certain(w: FunctionWriter, name: e.Ref | e.Attr) -> bool:
    """Whether the member is there whenever this point is reached."""
    if isinstance(name, e.Ref):
        holder = w.scope.holder(name)
        return holder is None or name.name in holder.bound
    records = [] if isinstance(name.base, e.Outer) else w.scope.records(name.base)
    return bool(records) and all(scope.record and name.name in certain_names(scope.record.members) for scope in records)


def _local(w: FunctionWriter, ref: e.Ref) -> str:
    if holder := w.scope.holder(ref):
        return w.records[id(holder)].locals[ref.name]
    if ref.name not in w.parameters:
        raise SchemaError(f"there is no field `{ref.name}`", Code.FIELD, ref.span)
    return w.parameters[ref.name]


def frame_of(w: FunctionWriter, owner: e.Outer) -> str:
    return f"{w.frame}.root" if owner.root else f"{w.frame}.outer()"


def _tree_value(w: FunctionWriter, expr: e.Expr) -> str:
    match expr:
        case e.This():
            return w.this
        case e.Ref(name):
            local = _local(w, expr)
            if is_certain(w, expr):
                return local
            return f"({local} if {local} is not None else {w.call(operators.absent, ascii(name))})"
        case e.Attr(e.Outer() as owner, name):
            return f"{frame_of(w, owner)}.value({name!a})"
        case e.Attr(base, name):
            if is_certain(w, expr):
                return f"{w.emitter.subscripted(base)}[{name!a}]"
            return w.call(operators.member, w.source(base), ascii(name))
        case e.Index(base, index, True):
            return w.call(operators.checked_index, w.source(base), w.number(index))
    assert isinstance(expr, e.Index)
    return f"{w.emitter.subscripted(expr.base)}[{w.number(expr.index)}]"


def _as_number(w: FunctionWriter, expr: e.Expr, text: str) -> str:
    """The tree holds an enum's name, where an expression wants its number."""
    kinds = [] if w.scope.parameter(expr) else w.scope.kinds(expr)
    pairs = tuple(dict.fromkeys(pair for kind in kinds if kind.enum for pair in w.module.enums[kind.enum].values))
    if not pairs:
        return text
    if len(dict(pairs)) < len(pairs):
        message = "this may be of several enums that give one name different numbers; use it inside its branch"
        raise SchemaError(message, Code.TYPE, expr.span)
    if text.isidentifier() and all(kind.enum for kind in kinds):
        return f"{w.constant(w.program.shared(dict, pairs), 'numbers')}.get({text}, {text})"
    return f"{w.constant(w.program.shared(_numbering, pairs), 'number')}({text})"


def _numbering(pairs: tuple[tuple[str, int], ...]) -> Callable[[Any], Any]:
    numbers = dict(pairs)
    return lambda value: numbers.get(value, value) if isinstance(value, str) else value


def _presence(w: FunctionWriter, member: e.Expr) -> str:
    names: list[str] = []
    while isinstance(member, e.Attr):
        names.insert(0, ascii(member.name))
        member = member.base
    match member:
        case e.Env(name):
            return f"({name!a} in cx.env)"
        case e.Ref():
            holder = _local(w, member)
        case e.Outer():
            holder = f"{frame_of(w, member)}.values"
        case _:
            holder = w.source(member, ATOM)
    return w.call(operators.present, holder, *names) if names else f"({holder} is not None)"


def _span(w: FunctionWriter, range_: e.Range) -> tuple[str, str]:
    """The source of the data that a range lies in, and of its (start, stop)."""
    match range_:
        case e.Stored(name, None):
            return w.record.data, "({}, {})".format(*w.record.spans[name])
        case e.Stored(name, e.Outer() as owner):
            return f"{frame_of(w, owner)}.data", f"{frame_of(w, owner)}.span({name!a})"
        case e.Between(first, last):
            marks = w.labels[first.name], w.labels[last.name]
            return f"{marks[0]}.data", f"{marks[0]}.until({marks[1]})"
    assert isinstance(range_, e.Extent)
    if range_.owner:
        frame = frame_of(w, range_.owner)
        data, base, end, known = f"{frame}.data", f"{frame}.start", f"{frame}.end()", f"{frame}.stop"
    else:
        data, base, end, known = (w.record.data, w.record.base, w.record.stop, w.record.stop if w.late else "None")
    start, stop = (bound and f"{base} + {w.number(bound, SUM + 1)}" for bound in (range_.start, range_.stop))
    return data, f"cx.between({start or base}, {stop or end}, {base}, {known})"


def _whole(w: FunctionWriter, range_: e.Range) -> str | None:
    """The source of a range that is a byte string of its own."""
    match range_:
        case e.Section(name):
            is_field = name in w.scope.table and not (w.reader and w.reader.name == name)
            return f"cx.section({name!a}{', True' * is_field})"
        case e.Stored(name, None, True):
            return f"({w.record.plain[name]} or b'')"
        case e.Stored(name, e.Outer() as owner, True):
            return f"{frame_of(w, owner)}.plain.get({name!a}, b'')"
    return None


def _size(w: FunctionWriter, range_: e.Range) -> str:
    if whole := _whole(w, range_):
        return f"len({whole})"
    if isinstance(range_, e.Stored) and not range_.owner:
        return "({1} - {0})".format(*w.record.spans[range_.name])
    return f"len(range(*{_span(w, range_)[1]}))"


def _blobs(w: FunctionWriter, range_: e.Range) -> str:
    if whole := _whole(w, range_):
        return f"[{w.constant(Blob)}.of({whole})]"
    data, span = _span(w, range_)
    zeroed = w.record.coverage.zeroed(w.reader, range_) if w.reader and w.reader.name else []
    zeros = "".join(
        "({}, {}), ".format(*w.record.spans[field.name]) for field in zeroed if field.name in w.record.spans
    )
    return f"cx.stored({data}, {span}{f', ({zeros.strip()})' if zeros else ''})"
