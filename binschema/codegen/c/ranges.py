"""Ranges of the data in C: their offsets and sizes, and the checksums and signatures that read them."""

from __future__ import annotations

from collections.abc import Iterator

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, map_children, rewrite
from binschema.codegen.c import aggregates, expressions, hooks, members, numbers, strings
from binschema.codegen.c.algorithms import algorithm_of
from binschema.codegen.c.function import Function, bare
from binschema.codegen.c.regions import is_host
from binschema.codegen.c.shapes import MOST_BYTES, Data, Frame, Number, Struct, innermost
from binschema.codegen.c.unit import Hook
from binschema.expr import nodes as e
from binschema.expr.aggregates import BIG_ENDIAN_WORDS
from binschema.model.members import Field
from binschema.model.timing import Coverage


def _require_present(f: Function, frame: Frame, name: str) -> None:
    if not (f.frame is frame and f.current_field == name):
        f.fail_if(numbers.negation(members.has(f, frame, name)).code, "UNDEFINED")


def _field_span(f: Function, frame: Frame, name: str) -> tuple[str, str]:
    _require_present(f, frame, name)
    return members.field_span(f, frame, name)


def offset_of(f: Function, node: e.OffsetOf) -> Number:
    frame = members.owner(f, node.owner)
    if (offset := members.fixed_offset(f, frame.struct, node.name)) is not None:
        _require_present(f, frame, node.name)
        return numbers.known(offset)
    return members.distance(members.record_start(f, frame), _field_span(f, frame, node.name)[0])


def _bound(f: Function, frame: Frame, bound: e.Expr) -> str:
    if isinstance(bound, e.OffsetOf) and members.owner(f, bound.owner) is frame:
        return _field_span(f, frame, bound.name)[0]
    start, offset = members.record_start(f, frame), expressions.number(f, bound)
    offset = numbers.held(f, numbers.within(f, offset, 0, MOST_BYTES, "OUT_OF_RANGE"), "offset")
    if not f.is_laying_out:
        is_unfinished = f.is_reading and not (frame is f.frame and f.knows_end)
        room = members.distance(start, "c->size" if is_unfinished else members.record_end(f, frame))
        f.fail_if(numbers.compare(">", offset, room).code, "OUT_OF_RANGE")
    if not offset.c_type:
        return members.plus(start, offset.low)
    return f"{start} + " * (start != "0") + numbers.cast(offset, "size_t")


def span(f: Function, range_: e.Expr) -> tuple[str, str]:
    """The offsets in the data at which a range starts and ends."""
    if isinstance(range_, e.Stored):
        return _field_span(f, members.owner(f, range_.owner), range_.name)
    assert isinstance(range_, e.Extent)
    frame = members.owner(f, range_.owner)
    start = _bound(f, frame, range_.start) if range_.start else members.record_start(f, frame)
    end = _bound(f, frame, range_.stop) if range_.stop else members.record_end(f, frame)
    if range_.start and range_.stop and not f.is_laying_out:
        f.fail_if(numbers.compare(">", numbers.size(start), numbers.size(end)).code, "OUT_OF_RANGE")
    return start, end


def size_of(f: Function, range_: e.Range) -> Number:
    if isinstance(range_, e.Section):
        return numbers.size(section(f, range_).size)
    start, end = span(f, range_)
    size = members.distance(start, end)
    if f.is_laying_out and start != "0" and size.c_type:
        # While the layout settles, offsets from different passes meet.
        return numbers.size(f"({end} > {start} ? {bare(size.code)} : 0)")
    return numbers.size(f.local("size_t", "size", size.code)) if "(size_t)" in size.code else size


def section(f: Function, node: e.Section) -> Data:
    f.require_supplied(hook := hooks.section(f.unit, node.name))
    macro = hook.macro
    size = f.local("size_t", "size", f"{macro}_SIZE")
    f.fail_if(f"@is_too_large({size})", "TOO_LARGE")
    return Data(f"(const uint8_t *)({macro}_DATA)", size)


def _is_clear_of(f: Function, range_: e.Stored | e.Extent, owner: e.Outer) -> bool:
    """Whether a range of an outer record leaves out each of its fields that holds the current one."""
    outer = members.owner(f, owner).struct
    if any(is_host(f, struct) for struct in f.unit.structs.values()):
        return False
    local = rewrite(range_, lambda node: _without_owner(node, owner))
    coverage = Coverage(outer.record, f.layout)
    holders = [slot for slot in outer.all_slots if isinstance(innermost(slot.shape), Struct)]
    holders = [slot for slot in holders if owner.root or innermost(slot.shape) is f.frame.struct]
    fields = [it for slot in holders for it in slot.members if isinstance(it, Field)]
    return bool(fields) and outer is not f.frame.struct and all(coverage.covers(local, it) is False for it in fields)


def _without_owner(node: Node, owner: e.Outer) -> Node | None:
    """A measure or range of `owner` as that record would write it. Its own ones become those of no record."""
    if not isinstance(node, (e.Stored, e.Extent, e.OffsetOf)):
        return None
    inner = map_children(node.replace(owner=None), lambda part: rewrite(part, lambda it: _without_owner(it, owner)))
    return inner if node.owner == owner else node.replace(owner=owner)


def _holes(f: Function, range_: e.Expr) -> list[tuple[str, str]]:
    """The spans of the fields that the field being computed reads as zeros in a range."""
    struct, reader = f.frame.struct, f.computing
    if not (reader and reader.name and isinstance(range_, e.Range)) or struct.in_bits:
        return []
    if isinstance(range_, (e.Stored, e.Extent)) and range_.owner and _is_clear_of(f, range_, range_.owner):
        return []
    names = dict.fromkeys(field.name for field in Coverage(struct.record, f.layout).zeroed(reader, range_))
    return [members.field_span(f, f.frame, name, may_be_absent=name != reader.name) for name in names if name]


def _require_bytes(f: Function, range_: e.Expr) -> None:
    if f.is_laying_out:
        raise f.refusal(
            "a checksum or stored bytes in a bit field, in a field of varying size, or in the layout", range_
        )


def data_of(f: Function, range_: e.Stored | e.Extent) -> Data:
    """A range as a byte string."""
    _require_bytes(f, range_)
    (start, end), holes, reader = span(f, range_), _holes(f, range_), f.computing
    if holes and reader and Coverage(f.frame.struct.record, f.layout).covers(range_, reader):
        raise f.refusal("a range that holds its own field, except as a whole argument of a checksum", range_)
    for first, last in holes:
        pairs = ((numbers.size(a), numbers.size(b)) for a, b in ((first, end), (start, last)))
        f.fail_if(numbers.logical("&&", *(numbers.compare("<", *pair) for pair in pairs)).code, "OUT_OF_RANGE")
    return Data(_address(start), members.distance(start, end).code)


def _address(offset: str) -> str:
    return "c->data" if offset == "0" else f"c->data + {offset}"


def _pieces(f: Function, part: e.Expr) -> Iterator[Data]:
    """The byte strings that a checksum's argument stands for. Each is yielded inside the loops that reach it."""
    if isinstance(part, e.Call) and part.function.name == "join" and part.function.pure:
        with strings.each_item(f, part.arguments[0]) as item:
            yield strings.as_bytes(f, item, part)
    elif isinstance(part, e.Call) and part.function == BIG_ENDIAN_WORDS:
        yield from aggregates.big_endian_words(f, part)
    elif isinstance(part, e.Conditional):
        choice = numbers.held(f, expressions.test(f, part.test), "choice")
        for test, arm in ((choice, part.then), (numbers.negation(choice), part.otherwise)):
            with f.block(f"if ({bare(test.code)})"):
                yield from _pieces(f, arm)
    elif isinstance(part, (e.Stored, e.Extent)):
        _require_bytes(f, part)
        (start, end), holes = span(f, part), _holes(f, part)
        if not holes:
            yield Data(_address(start), members.distance(start, end).code)
            return
        table, at, piece = f.fresh("holes"), f.fresh("at"), f.fresh("piece")
        f.line(f"const @span {table}[] = {{{', '.join(f'{{{a}, {b}}}' for a, b in holes)}}};")
        with f.block(
            f"for (size_t {at} = {start}; {bare(numbers.compare('<', numbers.size(at), numbers.size(end)).code)};)"
        ):
            f.line(f"const @bytes {piece} = @piece(c->data, {at}, {end}, {table}, {len(holes)});")
            yield Data(f"{piece}.data", f"{piece}.size")
            f.line(f"{at} += {piece}.size;")
    else:
        yield strings.utf8(f, part)


def digested(f: Function, hook: Hook, parts: tuple[e.Expr, ...], step: int = 1, scheme: str = "") -> str:
    """Feed the parts to a hook, and give the address of its state. They must come to a multiple of `step` bytes."""
    f.require_supplied(hook)
    state = f.fresh("state")
    f.line(f"{hook.macro}_STATE {state};")
    total = f.local("size_t", "total", "0", const=False) if step > 1 else None
    f.line(f"{hook.macro}_INIT(&{state}{f', {scheme}' * bool(scheme)});")
    for part in parts:
        for piece in _pieces(f, part):
            f.line(f"{hook.macro}_UPDATE(&{state}, {piece.data}, {bare(piece.size)});")
            if total:
                f.line(f"{total} += {bare(piece.size)};")
    if total:
        f.fail_if(f"{total} % {step} != 0", "OUT_OF_RANGE")
    return f"&{state}"


def checksum(f: Function, node: e.Checksum) -> Number | Data:
    hook, bits, step = algorithm_of(f, node)
    state = digested(f, hook, node.ranges, step)
    if node.family == "hash":
        if f.results_outlast:
            digest = f.hoisted("uint8_t", f"digest_kept_{len(f.preamble) + 1}", bits // 8)
        else:
            f.line(f"uint8_t {(digest := f.fresh('digest'))}[{bits // 8}];")
        f.line(f"{hook.macro}_FINAL({state}, {digest});")
        return Data(digest, str(bits // 8), is_local=True)
    c_type = "uint64_t" if bits > 32 else "uint32_t"
    # The mask keeps the bounds true whatever a user's macro gives.
    mask = f" & 0x{(1 << bits) - 1:X}u" * (bits not in (32, 64))
    return Number(f.local(c_type, "sum", f"({c_type}){hook.macro}_FINAL({state}){mask}"), 0, (1 << bits) - 1, c_type)


class UserFunction(NamedTuple):
    """A function or a signature that the user supplies, with the ranges that it reads."""

    hook: Hook
    parts: tuple[e.Expr, ...]
    scheme: e.Expr | None = None

    def fed(self, f: Function) -> str:
        """Give it its input. The result is the address of its state."""
        if self.scheme is None:
            return digested(f, self.hook, self.parts)
        name = strings.utf8(f, self.scheme)
        return digested(f, self.hook, self.parts, scheme=f.local("@bytes", "scheme", f"{{{name.data}, {name.size}}}"))


def user_function(f: Function, value: Node | None) -> UserFunction | None:
    match value:
        case e.Call(e.Function("ready_made", pure=True), (e.Section(name), *parts)):
            return UserFunction(hooks.function(f.unit, name), tuple(parts))
        case e.Call(e.Function(name, pure=False), arguments):
            return UserFunction(hooks.function(f.unit, name), arguments)
        case e.Signature(scheme, e.Key(key), ranges, function, stand_in):
            name = own.name if (own := function or stand_in) else f"{key}_signature"
            return UserFunction(hooks.function(f.unit, name, key), ranges, scheme)
    return None
