"""The source of what expressions name: members, variables, measures and ranges."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from binschema.codegen import lookahead
from binschema.codegen.record_state import certain_names
from binschema.errors import Code, Fault, SchemaError
from binschema.expr import nodes as e
from binschema.expr import operators
from binschema.expr.emit import ATOM, OR, SUM
from binschema.model.lookup import is_plain_bytes
from binschema.model.members import Field, Region
from binschema.model.tallies import Tally, as_tally
from binschema.runtime import checksums, coercion, tallies
from binschema.runtime.bit_strings import crc_of_bits
from binschema.runtime.blob import LARGE, Blob
from binschema.runtime.casts import Repetition
from binschema.runtime.endings import no_element
from binschema.runtime.locations import UNSET, unset
from binschema.runtime.run import as_range, joined

if TYPE_CHECKING:
    from binschema.codegen.writer import FunctionWriter


def whole_number(value: Any) -> int:
    """Check at run time that a count or size is an integer, where that could not be checked at load."""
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
        case e.ElementIndex():
            is_given = w.index == w.given_index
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
            return f"({w.data}.origin + {w.position()})" if w.writes else f"({w.position()} - cx.origin)"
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
        case e.Lookahead():
            return lookahead.source(w, expr)
        case e.Remaining():
            return w.remaining()
        case e.CountOf(e.Attr(e.Outer() as owner, name)) if w.waits:
            return f"{frame_of(w, owner)}.count({name!a})"
        case e.CountOf() if tally := as_tally(expr):
            return _tally(w, tally)
        case e.CountOf(array):
            if isinstance(array, e.Ref) and not is_certain(w, array):
                return f"len({_local(w, array)} or ())"
            return f"len({w.source(array)})"
        case e.OffsetOf(name, None):
            return f"({w.record.spans[name][0]} - {w.record.base})"
        case e.OffsetOf(name, e.Outer() as owner):
            return f"({_with_span(w, owner, name)}.span({name!a})[0] - {frame_of(w, owner)}.start)"
        case e.SizeOf(range_):
            return _size(w, range_)
        case e.Range():
            return w.call(joined, _blobs(w, expr))
        case e.Checksum():
            return _checksum(w, expr)
        case e.Key(name):
            return f"cx.key({name!a})"
        case e.Signature():
            return _signature(w, expr)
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
    """The source of the `Enclosure` of the parent or the root."""
    if owner.root:
        return f"{w.frame}.root"
    return w.up if w.frame == w.up and w.scope.record else f"{w.frame}.outer()"


def region_of(w: FunctionWriter, region: Region) -> str:
    """The source of a region, which its owner's `Enclosure` has."""
    owner = w.frame if region.owner == "self" else frame_of(w, e.Outer(region.owner == "root"))
    return f"{owner}.regions[{region.pool!a}]"


def _with_value(w: FunctionWriter, owner: e.Outer, name: str) -> str:
    return frame_of(w, owner) + f".with_value({name!a})" * w.waits


def _with_span(w: FunctionWriter, owner: e.Outer, name: str | None) -> str:
    return frame_of(w, owner) + f".with_span({name!a})" * w.waits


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
            return f"{_with_value(w, owner, name)}.value({name!a})"
        case e.Attr(base, name):
            if is_certain(w, expr):
                return f"{w.emitter.subscripted(base)}[{name!a}]"
            if name in w.reach.lazy:
                return source(w, e.Fetch(base, name))
            return w.call(operators.member, w.source(base), ascii(name))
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
    """The source of a count of matching elements.

    The generator restarts, keeping the array's values, if it needs them.
    """
    with w.binding((tally.variable,)) as (element,):
        key, wanted = w.emitter.comparands("==", tally.key, tally.wanted)
    function = w.program.globals.reserve("key")
    w.code.helper(function, ["cx", element], key)
    stop = [w.number(tally.stop)] if tally.stop else []
    owner = _with_value(w, tally.owner, tally.array)
    text = w.call(tallies.count_like, "cx", owner, ascii(tally.array), function, wanted, *stop)
    return f"({text} if cx.builds_tree else {w.call(tallies.needs_tree)})" if w.writes else text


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


def _ends(w: FunctionWriter, range_: e.Range) -> tuple[str, str] | None:
    """The variables for where a range of the record itself starts and stops, if those are certain to be in order."""
    record = w.record
    if isinstance(range_, e.Stored) and not range_.owner:
        return record.spans[range_.name]
    if not isinstance(range_, e.Extent) or range_.owner or record.coverage.is_placed:
        return None
    names = [bound.name for bound in (range_.start, range_.stop) if isinstance(bound, e.OffsetOf) and not bound.owner]
    if len(names) < bool(range_.start) + bool(range_.stop) or any(len(w.scope.table[name]) > 1 for name in names):
        return None
    start = record.spans[names[0]][0] if range_.start else record.base
    return start, record.spans[names[-1]][0] if range_.stop else record.stop


def _data_of(w: FunctionWriter, range_: e.Range) -> str:
    return w.record.sources.get(range_.name, w.record.data) if isinstance(range_, e.Stored) else w.record.data


def span_of(w: FunctionWriter, range_: e.Range) -> tuple[str, str]:
    """The source of the data that a range lies in, and of its (start, stop)."""
    match range_:
        case e.Stored(name, e.Outer() as owner):
            return f"{frame_of(w, owner)}.data", f"{_with_span(w, owner, name)}.span({name!a})"
        case e.Between(first, last):
            marks = w.labels[first.name], w.labels[last.name]
            return f"{marks[0]}.data", f"{marks[0]}.until({marks[1]})"
    if ends := _ends(w, range_):
        return _data_of(w, range_), "({}, {})".format(*ends)
    assert isinstance(range_, e.Extent)
    if range_.owner:
        frame = frame_of(w, range_.owner)
        data, base = f"{_with_span(w, range_.owner, None)}.data", f"{frame}.start"
        end, known = f"{frame}.end()", f"{frame}.stop"
    else:
        data, base, end, known = (w.record.data, w.record.base, w.record.stop, w.record.stop if w.late else "None")
    start, stop = (bound and f"{base} + {w.number(bound, SUM + 1)}" for bound in (range_.start, range_.stop))
    return data, f"cx.between({start or base}, {stop or end}, {base}, {known})"


def is_value(w: FunctionWriter, range_: e.Range) -> bool:
    """Whether a range is a byte string that a local holds, so that the data need not be read for it."""
    return isinstance(range_, e.Stored) and not range_.owner and is_plain_bytes(w.scope, range_.name)


def _value(w: FunctionWriter, range_: e.Stored) -> str:
    local = w.record.locals[range_.name]
    return local if range_.name in w.scope.bound or range_.name in w.record.certain else f"({local} or b'')"


def _before_codec(w: FunctionWriter, range_: e.Range) -> str | None:
    """The source of a field's bytes before its codec, which is None in a branch where it has none."""
    match range_:
        case e.Stored(name, None, True):
            return w.record.plain[name]
        case e.Stored(name, e.Outer() as owner, True):
            return f"{_with_value(w, owner, name)}.plain.get({name!a})"
    return None


def _section(w: FunctionWriter, section: e.Section) -> str:
    is_field = section.name in w.scope.table and not (w.reader and w.reader.name == section.name)
    return f"cx.section({section.name!a}{', True' * is_field})"


def _size(w: FunctionWriter, range_: e.Range) -> str:
    if isinstance(range_, e.Section):
        return f"len({_section(w, range_)})"
    if plain := _before_codec(w, range_):
        return f"({_size(w, range_.replace(plain=False))} if {plain} is None else len({plain}))"
    if isinstance(range_, e.Stored) and is_value(w, range_) and range_.name not in w.record.ahead:
        return f"len({_value(w, range_)})"
    if ends := _ends(w, range_):
        return "({1} - {0})".format(*ends)
    return f"len(range(*{span_of(w, range_)[1]}))"


def _zeroed(w: FunctionWriter, range_: e.Range) -> list[Field]:
    """The fields that the range reads as zeros, and that may hold something else."""
    if not (w.reader and w.reader.name) or (w.writes and getattr(range_, "owner", None)):
        return []
    zeroed = w.record.coverage.zeroed(w.reader, range_)
    return [field for field in zeroed if field.name in w.record.spans and not w.is_blank(field)]


def _blobs(w: FunctionWriter, range_: e.Range) -> str:
    """The source of a range as a list of `Blob`s."""
    blob = w.constant(Blob)
    if isinstance(range_, e.Section):
        return f"[{_section(w, range_)}]"
    if plain := _before_codec(w, range_):
        return f"({_blobs(w, range_.replace(plain=False))} if {plain} is None else [{blob}.of({plain})])"
    if isinstance(range_, e.Stored) and is_value(w, range_):
        return f"[{blob}.of({_value(w, range_)})]"
    if isinstance(range_, e.Stored) and not range_.owner and (apart := w.written_apart(range_.name)):
        return apart
    data, span = span_of(w, range_)
    zeros = "".join("({}, {}), ".format(*w.record.spans[field.name or ""]) for field in _zeroed(w, range_))
    # A record inside a codec or a bit string lies in other data than the records around it.
    if_same = f" if {data} is {w.record.data} else ()" if zeros and data != w.record.data else ""
    return f"cx.stored({data}, {span}{f', ({zeros.strip()}){if_same}' if zeros else ''})"


def _buffer(w: FunctionWriter, part: e.Expr) -> tuple[str, str | None] | None:
    """The source of a checksum's input as one buffer, and of the test that the copy is cheap.

    None if it cannot be one.
    """
    if isinstance(part, e.Const) and isinstance(part.value, bytes):
        return w.emitter.literal(part.value), None
    if not isinstance(part, e.Stored | e.Extent) or part.owner or _before_codec(w, part):
        return None
    if isinstance(part, e.Stored) and is_value(w, part):
        return _value(w, part), f"{_value(w, part)}.__class__ is bytes"
    ends, zeroed, data = _ends(w, part), _zeroed(w, part), _data_of(w, part)
    if not ends or (w.writes and (w.record.coverage.is_placed or w.definition.name in w.reach.deferring)):
        return None
    (start, stop), pieces = ends, []
    for field in zeroed:
        size = w.layout.size(field.type)
        if size is None or len(zeroed) > 1 or not w.record.coverage.covers(part, field):
            return None
        first, last = w.record.spans[field.name or ""]
        pieces, start = [f"{data}[{start}:{first}]", f"bytes({size})"], last
    small = f"not {data}.held" if w.writes else f"{stop} - {ends[0]} < {LARGE:#x}"
    return " + ".join([*pieces, f"{data}[{start}:{stop}]"]), small


def _part(w: FunctionWriter, part: e.Expr) -> str:
    """The source of what a checksum or a signature reads, as a list of `Blob`s."""
    if isinstance(part, e.Conditional):
        return f"({_part(w, part.then)} if {w.number(part.test, OR)} else {_part(w, part.otherwise)})"
    return _blobs(w, part) if isinstance(part, e.Range) else w.call(as_range, w.source(part))


def _signature(w: FunctionWriter, signature: e.Signature) -> str:
    from binschema.runtime.crypto import signatures

    scheme, ranges = w.source(signature.scheme), " + ".join(_part(w, part) for part in signature.ranges)
    arguments = w.constant(signature, "signature"), f"lambda: {scheme}", f"lambda: {ranges}", w.own_value
    return w.call(signatures.signed if w.writes else signatures.verified, "cx", *arguments)


def _checksum(w: FunctionWriter, checksum: e.Checksum) -> str:
    """The source of a checksum. Small ranges are copied into one buffer, and large ones read a chunk at a time."""
    algorithm, name = checksums.resolve(checksum.family, checksum.algorithm), checksum.algorithm
    if checksum.bit_order:
        arguments = w.constant(algorithm, f"{name}_algorithm"), checksum.bit_order == "msb_first"
        return w.call(crc_of_bits, *arguments, *map(w.source, checksum.ranges))
    parts = [_part(w, part) for part in checksum.ranges]
    text = f"cx.checksum({w.constant(algorithm, f'{name}_algorithm')}, {', '.join(parts)})"
    if all(isinstance(part, e.Section) for part in checksum.ranges):
        return f"cx.once({w.constant(checksum, 'checksum')}, lambda: {text})"
    buffers = [] if w.traced else list(filter(None, (_buffer(w, part) for part in checksum.ranges)))
    if len(buffers) < len(parts):
        return text
    direct = f"{w.constant(algorithm.of_bytes, name)}({' + '.join(buffer for buffer, _ in buffers)})"
    tests = " and ".join(dict.fromkeys(test for _, test in buffers if test))
    return f"({direct} if {tests} else {text})" if tests else direct
