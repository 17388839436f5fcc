"""Where C keeps the members of a record: their values, whether they are present, and their offsets."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from binschema.codegen.c import numbers
from binschema.codegen.c.function import Function
from binschema.codegen.c.regions import is_host
from binschema.codegen.c.shapes import (
    Fixed,
    Frame,
    Number,
    Place,
    Sequence,
    Slot,
    Struct,
    Value,
    address,
    member,
    value_of,
)
from binschema.codegen.c.text import Namespace
from binschema.expr import nodes as e
from binschema.model.members import Field


def frame_of(place: Place) -> Frame:
    assert isinstance(place.shape, Struct)
    return Frame(place.shape, place.lvalue, place.owner)


def owner(f: Function, outer: e.Outer | None) -> Frame:
    """The record that `@parent` or `@root` means; with neither, the current one."""
    if outer is None:
        return f.frame
    if found := f.root if outer.root else f.frame.parent:
        return found
    raise f.refusal("`@parent` in the root", outer)


def holder(f: Function, name: e.Ref) -> Frame:
    """The record that declares a name: the current one or, if that has no definition of its own, its parent."""
    frame = f.frame
    if name.name in frame.struct.slots or name.name in frame.struct.scope.table or not frame.parent:
        return frame
    return frame.parent


def slots_of(f: Function, frame: Frame, name: str) -> list[Slot]:
    """The slots that may hold a member here."""
    if name in frame.bound:
        return [frame.bound[name]]
    if name not in frame.struct.slots:
        raise f.refusal(f"reading `{name}` here, before it is known")
    return frame.struct.slots[name]


def is_present(f: Function, frame: Frame, slot: Slot) -> Number:
    if not slot.flag or any(slot is bound for bound in frame.bound.values()):
        return numbers.TRUE
    note_use(f, frame, slot.flag)
    return numbers.boolean(frame[slot.flag])


def has(f: Function, frame: Frame, name: str) -> Number:
    return numbers.logical("||", *(is_present(f, frame, slot) for slot in slots_of(f, frame, name)))


def note_use(f: Function, frame: Frame, name: str) -> None:
    """What the layout reads must be computed by the writer, and not backfilled."""
    facts, key = f.unit.facts, (id(frame.struct.record), name)
    if f.is_laying_out and key not in facts.laid_out:
        facts.laid_out.add(key)
        facts.changed = True


@contextmanager
def inside(f: Function, frame: Frame) -> Iterator[None]:
    """Let names be those of another record."""
    outer, f.frame, f.index = (f.frame, f.index), frame, None
    with f.guarded(False):
        yield
    f.frame, f.index = outer


# Offsets


def span_name(f: Function, struct: Struct, label: str) -> str:
    """The member of `at_` that keeps a span. Asking for one makes the next round store it."""
    if label not in (wanted := f.unit.facts.spans.setdefault(id(struct.record), {})):
        wanted[label] = None
        f.unit.facts.changed = True
    if label not in struct.spans:
        struct.spans[label] = Namespace(struct.spans.values()).claim(label or "self")
    return f"at_.{struct.spans[label]}"


def kept_span(f: Function, label: str) -> str | None:
    """Where the current record keeps a span, if anything asks for it."""
    struct = f.frame.struct
    is_wanted = label in f.unit.facts.spans.get(id(struct.record), ())
    return f.frame[span_name(f, struct, label)] if is_wanted else None


def record_start(f: Function, frame: Frame) -> str:
    return "0" if frame.struct is f.unit.root else f"{frame[span_name(f, frame.struct, '')]}.start"


def record_end(f: Function, frame: Frame) -> str:
    if (
        not (frame.struct.in_bits or is_host(f, frame.struct))
        and (size := f.layout.size(frame.struct.record)) is not None
    ):
        return plus(record_start(f, frame), size)
    if f.is_reading and not (frame is f.frame and f.knows_end):
        raise f.refusal("a layout or virtual member that needs the size of a struct that is still being read")
    return f"{frame[span_name(f, frame.struct, '')]}.end"


def plus(offset: str, number: int) -> str:
    return str(int(offset) + number) if offset.isdigit() else f"{offset} + {number}" if number else offset


def fixed_offset(f: Function, struct: Struct, name: str) -> int | None:
    return 0 if struct.in_bits else f.layout.offsets(struct.record).get(name)


def field_span(f: Function, frame: Frame, name: str, may_be_absent: bool = False) -> tuple[str, str]:
    """The offsets in the data at which a field starts and ends. Those of one that is absent are both 0."""
    struct = frame.struct
    sizes = {f.layout.size(it.type) if isinstance(it, Field) else None for it in struct.scope.table[name]}
    offset, size = fixed_offset(f, struct, name), sizes.pop() if len(sizes) == 1 else None
    if may_be_absent and has(f, frame, name) != numbers.TRUE:
        offset = None
    if offset is not None and (size is not None or struct.in_bits):
        start = record_start(f, frame)
        return plus(start, offset), plus(start, offset + (0 if struct.in_bits else size or 0))
    span = frame[span_name(f, struct, name)]
    return f"{span}.start" if offset is None else plus(record_start(f, frame), offset), f"{span}.end"


def distance(start: str, end: str) -> Number:
    """The bytes from one offset to another, which is not before it."""
    if start.isdigit() and end.isdigit():
        return numbers.known(int(end) - int(start))
    if start == "0":
        return numbers.size(end)
    return numbers.size(f"({end} - {f'({start})' if ' ' in start else start})")


# Arrays


def count_of(place: Place) -> Number:
    if isinstance(place.shape, Fixed):
        return numbers.known(place.shape.length)
    return numbers.size(member(place.lvalue, "count"))


def next_call(f: Function, place: Place, rest: str, item: str) -> str:
    """The call that takes the next element of the array `rest` into `item`."""
    assert isinstance(place.shape, Sequence)
    # Stored elements must be read as they were decoded, whatever has been inferred since.
    found = f.arguments(place.owner)
    found |= {"self": found["in"], "parent": found.get("parent_in", ""), "root": found["root_in"]}
    return place.shape.next.call(found | {"array": address(rest), "item": address(item)})


@contextmanager
def each_element(f: Function, place: Place, with_terminator: bool = False) -> Iterator[tuple[str, Value]]:
    """A loop over an array, with the lvalue and the value of its element."""
    shape = place.shape
    assert not isinstance(shape, Struct)
    if isinstance(shape, Fixed):
        index = f.fresh("i")
        with f.block(f"for (size_t {index} = 0; {index} < {shape.length}; {index}++)"):
            item = f"{place.lvalue}[{index}]"
            yield item, value_of(item, shape.element, place.owner)
        return
    rest, item = f.local(shape.c_type, "rest", place.lvalue, const=False), f.fresh("element")
    if with_terminator and shape.has_terminator:
        f.line(f"{rest}.count++; /* The terminator is stored after them. */")
    with f.block(f"while ({rest}.count > 0)"):
        f.line(f"{shape.element.c_type} {item};")
        f.fail_if(f"!{next_call(f, place, rest, item)}", "BAD_LENGTH")
        yield item, value_of(item, shape.element, place.owner)


def element_at(f: Function, place: Place, index: Number) -> Value:
    """The element at an index that lies in the array."""
    shape = place.shape
    assert not isinstance(shape, Struct)
    if isinstance(shape, Fixed):
        return value_of(f"{place.lvalue}[{index.code}]", shape.element, place.owner)
    rest, item = f.local(shape.c_type, "rest", place.lvalue, const=False), f.fresh("element")
    f.line(f"{shape.element.c_type} {item};")
    steps = numbers.cast(index, "size_t")
    if shape.element_size is None and steps != "0":
        turn = f.fresh("i")
        with f.block(f"for (size_t {turn} = 0; {turn} < {steps}; {turn}++)"):
            f.fail_if(f"!{next_call(f, place, rest, item)}", "BAD_LENGTH")
    elif steps != "0":
        f.line(f"if ({rest}.items != NULL) {rest}.items += {steps};")
        f.line(f"{rest}.cursor_.position += {steps} * {shape.element_size}u;")
        f.line(f"{rest}.cursor_.index += {steps};")
    f.fail_if(f"!{next_call(f, place, rest, item)}", "BAD_LENGTH")
    return value_of(item, shape.element, place.owner)
