"""The source of byte ranges, and of their sizes, checksums and signatures."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen.enclosures import frame_of, with_span, with_value
from binschema.expr import nodes as e
from binschema.expr.emit import OR, SUM
from binschema.model.members import Field
from binschema.model.timing import is_value
from binschema.runtime import checksums
from binschema.runtime.blob import LARGE, Blob
from binschema.runtime.run import as_range

if TYPE_CHECKING:
    from binschema.codegen.writer import FunctionWriter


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
            return f"{frame_of(w, owner)}.data", f"{with_span(w, owner, name)}.span({name!a})"
        case e.Between(first, last):
            marks = w.labels[first.name], w.labels[last.name]
            return f"{marks[0]}.data", f"{marks[0]}.until({marks[1]})"
    if ends := _ends(w, range_):
        return _data_of(w, range_), "({}, {})".format(*ends)
    assert isinstance(range_, e.Extent)
    if range_.owner:
        frame = frame_of(w, range_.owner)
        data, base = f"{with_span(w, range_.owner, None)}.data", f"{frame}.start"
        end, known = f"{frame}.end()", f"{frame}.stop"
    else:
        data, base, end, known = (w.record.data, w.record.base, w.record.stop, w.record.stop if w.late else "None")

    def position(bound: e.Expr) -> str:
        if isinstance(bound, e.OffsetOf) and bound.owner and bound.owner == range_.owner:
            return f"{with_span(w, bound.owner, bound.name)}.span({bound.name!a})[0]"
        return f"{base} + {w.number(bound, SUM + 1)}"

    start, stop = position(range_.start) if range_.start else base, position(range_.stop) if range_.stop else end
    return data, f"cx.between({start}, {stop}, {base}, {known})"


def _value(w: FunctionWriter, range_: e.Stored) -> str:
    local = w.record.locals[range_.name]
    return local if range_.name in w.scope.bound or range_.name in w.record.certain else f"({local} or b'')"


def _before_codec(w: FunctionWriter, range_: e.Range) -> str | None:
    """The source of a field's bytes before its codec, which is None in a branch where it has none."""
    match range_:
        case e.Stored(name, None, True):
            return w.record.plain[name]
        case e.Stored(name, e.Outer() as owner, True):
            return f"{with_value(w, owner, name)}.plain.get({name!a})"
    return None


def _section(w: FunctionWriter, section: e.Section) -> str:
    is_field = section.name in w.scope.table and not (w.reader and w.reader.name == section.name)
    return f"cx.section({section.name!a}{', True' * is_field})"


def size_source(w: FunctionWriter, range_: e.Range) -> str:
    if isinstance(range_, e.Section):
        return f"len({_section(w, range_)})"
    if plain := _before_codec(w, range_):
        return f"({size_source(w, range_.replace(plain=False))} if {plain} is None else len({plain}))"
    if isinstance(range_, e.Stored) and is_value(w.scope, range_) and range_.name not in w.record.ahead:
        return f"len({_value(w, range_)})"
    if ends := _ends(w, range_):
        return "({1} - {0})".format(*ends)
    return f"len(range(*{span_of(w, range_)[1]}))"


def _zeroed(w: FunctionWriter, range_: e.Range) -> list[Field]:
    """The fields that the range reads as zeros, and that may hold something else."""
    if not (w.reader and w.reader.name) or (w.writes and getattr(range_, "owner", None)):
        return []
    zeroed = w.record.coverage.zeroed(w.reader, range_)
    # The generator has yet to find the place of a member of another region.
    zeroed = [field for field in zeroed if not (w.writes and field.placement.region)]
    return [field for field in zeroed if field.name in w.record.spans and not w.is_blank(field)]


def blobs_source(w: FunctionWriter, range_: e.Range) -> str:
    """The source of a range as a list of `Blob`s."""
    blob = w.constant(Blob)
    if isinstance(range_, e.Section):
        return f"[{_section(w, range_)}]"
    if plain := _before_codec(w, range_):
        return f"({blobs_source(w, range_.replace(plain=False))} if {plain} is None else [{blob}.of({plain})])"
    if isinstance(range_, e.Stored) and is_value(w.scope, range_):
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
    if not isinstance(part, (e.Stored, e.Extent)) or part.owner or _before_codec(w, part):
        return None
    if isinstance(part, e.Stored) and is_value(w.scope, part):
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
        zeros = f"bytes({size})" if field.name in w.record.certain else f"bytes({last} - {first})"
        pieces, start = [f"{data}[{start}:{first}]", zeros], last
    small = f"not {data}.held" if w.writes else f"{stop} - {ends[0]} < {LARGE:#x}"
    return " + ".join([*pieces, f"{data}[{start}:{stop}]"]), small


def _part(w: FunctionWriter, part: e.Expr) -> str:
    """The source of what a checksum or a signature reads, as a list of `Blob`s."""
    if isinstance(part, e.Conditional):
        return f"({_part(w, part.then)} if {w.number(part.test, OR)} else {_part(w, part.otherwise)})"
    return blobs_source(w, part) if isinstance(part, e.Range) else w.call(as_range, w.source(part))


def signature_source(w: FunctionWriter, signature: e.Signature) -> str:
    from binschema.runtime.crypto import signatures

    scheme, ranges = w.source(signature.scheme), " + ".join(_part(w, part) for part in signature.ranges)
    arguments = w.constant(signature, "signature"), f"lambda: {scheme}", f"lambda: {ranges}", w.own_value
    return w.call(signatures.signed if w.writes else signatures.verified, "cx", *arguments)


def checksum_source(w: FunctionWriter, checksum: e.Checksum) -> str:
    """The source of a checksum. Small ranges are copied into one buffer, and large ones read a chunk at a time."""
    algorithm, name = checksums.resolve(checksum.family, checksum.algorithm), checksum.algorithm
    if checksum.bit_order:
        from binschema.runtime.bit_strings import crc_of_bits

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
