"""The source of what expressions name: members, variables, measures and ranges."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from binschema.codegen.state import certain_names
from binschema.errors import Code, Fault, SchemaError
from binschema.expr import nodes as e
from binschema.expr import operators
from binschema.expr.emit import ATOM, SUM
from binschema.runtime import checksums, given
from binschema.runtime.blob import Blob
from binschema.runtime.fitting import Repetition
from binschema.runtime.places import UNSET, unset
from binschema.runtime.run import as_range, joined

if TYPE_CHECKING:
    from binschema.codegen.function import Function


def whole_number(value: Any) -> int:
    """A count or size whose kind could not be checked at load."""
    if not isinstance(value, int):
        raise Fault(f"a count or size must be an integer, not {given.shown(value)}", Code.TYPE)
    return value


def source(f: Function, expr: e.Expr) -> str:
    match expr:
        case e.Ref() | e.Attr() | e.This() | e.Index():
            return _as_number(f, expr, _tree_value(f, expr))
        case e.Var(name):
            if name not in f.variables:
                return f.call(unset, ascii(name))
            local = f.variables[name]
            if name in f.assigned:
                return _as_number(f, expr, local)
            return f"({local} if {local} is not {f.constant(UNSET, 'UNSET')} else {f.call(unset, ascii(name))})"
        case e.LabelValue(name):
            return f"{f.labels[name]}.value"
        case e.Present(member):
            return _presence(f, member)
        case e.Invoke(name, arguments):
            return f"{f.procedures[name]}({', '.join(map(f.source, arguments))})"
        case e.Repeated(item, count):
            return f.call(Repetition, f.source(item), f.number(count) if count else None)
        case e.Position():
            return "p" if f.writes else f"({f.position()} - cx.origin)"
        case e.Remaining():
            return f.remaining()
        case e.CountOf(array):
            if isinstance(array, e.Ref) and not is_certain(f, array):
                return f"len({_local(f, array)} or ())"
            return f"len({f.source(array)})"
        case e.OffsetOf(name, None):
            return f"({f.record.spans[name][0]} - {f.record.base})"
        case e.OffsetOf(name, e.Outer() as owner):
            return f"({frame_of(f, owner)}.span({name!a})[0] - {frame_of(f, owner)}.start)"
        case e.SizeOf(range_):
            return _size(f, range_)
        case e.Range():
            return f.call(joined, _blobs(f, expr))
        case e.Checksum(family, algorithm, ranges):
            method = f.constant(checksums.resolve(family, algorithm), algorithm)
            parts = [_blobs(f, r) if isinstance(r, e.Range) else f.call(as_range, f.source(r)) for r in ranges]
            text = f"cx.checksum({method}, {', '.join(parts)})"
            only_sections = all(isinstance(part, e.Section) for part in ranges)
            return f"cx.once({f.constant(expr, 'checksum')}, lambda: {text})" if only_sections else text
    raise SchemaError("this cannot stand on its own", Code.TYPE, expr.span)


def is_certain(f: Function, name: e.Ref | e.Attr) -> bool:
    """Whether the member is there whenever this point is reached."""
    if isinstance(name, e.Ref):
        holder = f.scope.holder(name)
        return holder is None or name.name in holder.bound
    records = [] if isinstance(name.base, e.Outer) else f.scope.records(name.base)
    return bool(records) and all(scope.record and name.name in certain_names(scope.record.members) for scope in records)


def _local(f: Function, ref: e.Ref) -> str:
    if holder := f.scope.holder(ref):
        return f.records[id(holder)].locals[ref.name]
    if ref.name not in f.parameters:
        raise SchemaError(f"there is no field `{ref.name}`", Code.FIELD, ref.span)
    return f.parameters[ref.name]


def frame_of(f: Function, owner: e.Outer) -> str:
    return f"{f.frame}.root" if owner.root else f"{f.frame}.outer()"


def _tree_value(f: Function, expr: e.Expr) -> str:
    match expr:
        case e.This():
            return f.this
        case e.Ref(name):
            local = _local(f, expr)
            if is_certain(f, expr):
                return local
            return f"({local} if {local} is not None else {f.call(operators.absent, ascii(name))})"
        case e.Attr(e.Outer() as owner, name):
            return f"{frame_of(f, owner)}.value({name!a})"
        case e.Attr(base, name):
            if is_certain(f, expr):
                return f"{f.emitter.subscripted(base)}[{name!a}]"
            return f.call(operators.member, f.source(base), ascii(name))
        case e.Index(base, index, True):
            return f.call(operators.checked_index, f.source(base), f.number(index))
    assert isinstance(expr, e.Index)
    return f"{f.emitter.subscripted(expr.base)}[{f.number(expr.index)}]"


def _as_number(f: Function, expr: e.Expr, text: str) -> str:
    """The tree holds an enum's name, where an expression wants its number."""
    kinds = [] if f.scope.parameter(expr) else f.scope.kinds(expr)
    pairs = tuple(dict.fromkeys(pair for kind in kinds if kind.enum for pair in f.module.enums[kind.enum].values))
    if not pairs:
        return text
    if len(dict(pairs)) < len(pairs):
        message = "this may be of several enums that give one name different numbers; use it inside its branch"
        raise SchemaError(message, Code.TYPE, expr.span)
    if text.isidentifier() and all(kind.enum for kind in kinds):
        return f"{f.constant(f.program.shared(dict, pairs), 'numbers')}.get({text}, {text})"
    return f"{f.constant(f.program.shared(_numbering, pairs), 'number')}({text})"


def _numbering(pairs: tuple[tuple[str, int], ...]) -> Callable[[Any], Any]:
    numbers = dict(pairs)
    return lambda value: numbers.get(value, value) if isinstance(value, str) else value


def _presence(f: Function, member: e.Expr) -> str:
    names: list[str] = []
    while isinstance(member, e.Attr):
        names.insert(0, ascii(member.name))
        member = member.base
    match member:
        case e.Env(name):
            return f"({name!a} in cx.env)"
        case e.Ref():
            holder = _local(f, member)
        case e.Outer():
            holder = f"{frame_of(f, member)}.values"
        case _:
            holder = f.source(member, ATOM)
    return f.call(operators.present, holder, *names) if names else f"({holder} is not None)"


def _span(f: Function, range_: e.Range) -> tuple[str, str]:
    """The source of the data that a range lies in, and of its (start, stop)."""
    match range_:
        case e.Stored(name, None):
            return f.record.data, "({}, {})".format(*f.record.spans[name])
        case e.Stored(name, e.Outer() as owner):
            return f"{frame_of(f, owner)}.data", f"{frame_of(f, owner)}.span({name!a})"
        case e.Between(first, last):
            marks = f.labels[first.name], f.labels[last.name]
            return f"{marks[0]}.data", f"{marks[0]}.until({marks[1]})"
    assert isinstance(range_, e.Extent)
    if range_.owner:
        frame = frame_of(f, range_.owner)
        data, base, end, known = f"{frame}.data", f"{frame}.start", f"{frame}.end()", f"{frame}.stop"
    else:
        data, base, end, known = (f.record.data, f.record.base, f.record.stop, f.record.stop if f.late else "None")
    start, stop = (bound and f"{base} + {f.number(bound, SUM + 1)}" for bound in (range_.start, range_.stop))
    return data, f"cx.between({start or base}, {stop or end}, {base}, {known})"


def _whole(f: Function, range_: e.Range) -> str | None:
    """The source of a range that is a byte string of its own."""
    match range_:
        case e.Section(name):
            is_field = name in f.scope.table and not (f.reader and f.reader.name == name)
            return f"cx.section({name!a}{', True' * is_field})"
        case e.Stored(name, None, True):
            return f"({f.record.plain[name]} or b'')"
        case e.Stored(name, e.Outer() as owner, True):
            return f"{frame_of(f, owner)}.plain.get({name!a}, b'')"
    return None


def _size(f: Function, range_: e.Range) -> str:
    if whole := _whole(f, range_):
        return f"len({whole})"
    if isinstance(range_, e.Stored) and not range_.owner:
        return "({1} - {0})".format(*f.record.spans[range_.name])
    return f"len(range(*{_span(f, range_)[1]}))"


def _blobs(f: Function, range_: e.Range) -> str:
    if whole := _whole(f, range_):
        return f"[{f.constant(Blob)}.of({whole})]"
    data, span = _span(f, range_)
    zeroed = f.record.coverage.zeroed(f.reader, range_) if f.reader and f.reader.name else []
    zeros = "".join(
        "({}, {}), ".format(*f.record.spans[field.name]) for field in zeroed if field.name in f.record.spans
    )
    return f"cx.stored({data}, {span}{f', ({zeros.strip()})' if zeros else ''})"
