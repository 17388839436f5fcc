"""Lengths and offsets when encoding in C: solving a size for the field that the plan infers from it.

While the writer measures, a size that disagrees with its content changes that field. When it stores, a size that
still disagrees is an error. A C struct has no omitted members, so zero stands for omitted.
"""

from __future__ import annotations

from enum import Enum
from typing import TYPE_CHECKING

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import walk
from binschema.codegen.c import expressions, members, numbers, structs
from binschema.codegen.c.expressions import Known
from binschema.codegen.c.function import bare
from binschema.codegen.c.shapes import MOST_BYTES, Fixed, Frame, Integer, Number, Place, Slot, Struct
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.functions import MAX
from binschema.expr.linear import Slope, as_sum
from binschema.model import types as t
from binschema.model.lookup import Scope
from binschema.model.members import Field
from binschema.model.plan.lengths import Length
from binschema.model.plan.reads import Path, locate
from binschema.model.sizing import placers, sizers

if TYPE_CHECKING:
    from binschema.codegen.c.writer import Writer

_MEASURING = Number("(c->mode == @MEASURE)", 0, 1, "bool", "(c->mode != @MEASURE)")
_ZERO = numbers.known(0)


class Fit(Enum):
    """What content may do that is smaller than its size says."""

    EXACT = "Nothing: the size must be its own."
    PADS = "Be padded. The size shrinks to it only if that was zero."
    FOLLOWS = "Be padded if the size has its default. Any other shrinks, as the content would read the padding."


class Term(NamedTuple):
    """A field that a size can be solved for: `slot`, or an element of it, in `frame`. `given` is the caller's value.

    `guard` says whether it can be solved for now, and `owner` is the record whose plan infers it. One that
    `is_pinned` also states an exact size, so padded content does not shrink it.
    """

    slope: Slope
    lvalue: str
    shape: Integer
    given: Number
    default: e.Expr | None
    guard: Number
    owner: Frame
    is_pinned: bool

    @property
    def rank(self) -> tuple[bool, bool, bool]:
        """The lowest is inferred first: a field before a parameter, then one with no default, then one that adds."""
        return not self.given.c_type, self.default is not None, self.slope.rise < 0


def is_inferred(length: Length) -> bool:
    """Whether solving gives the field's value. One whose `= expr` says something more takes that instead."""
    return length.is_offset or not length.computed


def stores() -> Number:
    return numbers.negation(_MEASURING)


def terms_of(f: Writer, expr: e.Expr, is_offset: bool = False) -> list[Term]:
    """The fields that the plan infers from a size or an offset, best first."""
    scope = f.frame.struct.scope
    slopes = placers(scope, expr) if is_offset else sizers(scope, expr, f.field_at)
    return sorted(filter(None, (_term(f, slope, is_offset) for slope in slopes)), key=lambda term: term.rank)


def _term(f: Writer, slope: Slope, is_offset: bool) -> Term | None:
    scope, guard = f.frame.struct.scope, numbers.TRUE
    if (found := locate(scope, slope.name)) is None:
        return None
    start, path = found
    owner = members.owner(f, start) if isinstance(start, e.Outer) else f.frame
    if isinstance(start, Scope) and start is not scope:
        owner = f.frame.parent or owner
    name = str(path[0]) if path else getattr(start, "name", "")
    is_parameter = any(not slot.members for slot in owner.struct.slots.get(name, ()))
    length = f.unit.planner.of(owner.struct.scope).lengths.get(path) if path else None
    if is_parameter:
        if is_offset or (id(owner.struct.record), name) not in f.unit.facts.solved_parameters:
            return None
    elif not (length and length.is_offset == is_offset and is_inferred(length)):
        return None
    if length and owner is f.frame and not any(use.member is f.member for use in length.uses):
        return None
    indices = {node.index for node in walk(slope.name) if isinstance(node, e.Index) and constant(node.index) is None}
    index = expressions.number(f, e.ElementIndex()) if indices == {e.ElementIndex()} else None
    places = [_lvalue(f, frame, path or (name,), index) for frame in (owner, owner.given or owner)]
    if not (places[0] and places[1]):
        return None
    lvalue, shape, slot, present = places[0]
    if owner.struct is not f.frame.struct:
        # An element is measured again while the record around it is being stored.
        owner.struct.has_stored_flag = True
        guard = numbers.boolean(f"!{owner['at_.is_stored_']}")
    fields = [it for it in slot.members if isinstance(it, Field)]
    is_given = fields and (is_offset or not any(it.value for it in fields))
    given = Number(places[1][0], min(shape.low, 0), max(shape.high, 0), shape.c_type) if is_given else _ZERO
    given = given if is_given or is_parameter else Number("0", 0, 0, shape.c_type)
    default = next((it.default for it in fields if it.default), None)
    outline = f.unit.planner.of(owner.struct.scope).outline
    others = [use for use in length.uses if not isinstance(use.sized, (t.Window, t.Text))] if length else []
    is_pinned = (
        owner is f.frame
        and not is_offset
        and any(not outline[use.member].excludes(outline[f.member or use.member]) for use in others)
    )
    return Term(slope, lvalue, shape, given, default, numbers.logical("&&", guard, present), owner, is_pinned)


def _lvalue(f: Writer, frame: Frame, path: Path, index: Number | None) -> tuple[str, Integer, Slot, Number] | None:
    """Where an integer is kept, if a struct holds it in one place: its lvalue, shape and slot, and if it is present.

    `index` stands for each step of the path that varies.
    """
    place: Place | None = None
    present = numbers.TRUE
    for step in path:
        if isinstance(step, str) and (place is None or isinstance(place.shape, Struct)):
            frame = members.frame_of(place) if place else frame
            slots = members.slots_of(f, frame, step)
            if len(slots) != 1 or (slot := slots[0]).alias:
                return None
            lvalue, shape = frame[slot.name], slot.shape
            present = numbers.logical("&&", present, members.is_present(f, frame, slot))
        elif (
            place and isinstance(place.shape, Fixed) and (at := numbers.known(step) if isinstance(step, int) else index)
        ):
            lvalue, shape = f"{place.lvalue}[{at.code}]", place.shape.element
            present = numbers.logical("&&", present, numbers.compare("<", at, numbers.known(place.shape.length)))
        else:
            return None
        if isinstance(shape, Integer):
            return (lvalue, shape, slot, present) if shape.c_type != "bool" else None
        if not isinstance(shape, (Fixed, Struct)):
            return None
        place = Place(lvalue, shape, frame)
    return None


def is_omitted(term: Term) -> Number:
    return numbers.compare("==", term.given, _ZERO)


def solve(f: Writer, expr: e.Expr, terms: list[Term], actual: Number, how: Fit, when: Number = numbers.TRUE) -> None:
    """While measuring, change the first term that can bring `expr` to `actual`."""
    chain: list[str] = []
    arms = []
    for term in terms:
        term.owner.struct.repeats = True
        is_tied = sum(other.rank == term.rank and other.slope.name != term.slope.name for other in terms) > 0
        parts = [part for part in (term.slope.when, term.slope.factor) if part]
        condition: e.Expr = Known(numbers.logical("&&", term.guard, is_omitted(term) if is_tied else numbers.TRUE))
        for part in parts:
            condition = e.Binary("and", condition, part)
        with f.capture() as before:
            test = expressions.test(f, condition)
        with f.branch() as lines:
            _change(f, expr, term, actual, how)
        arms.append((before, test, lines))
    for before, test, lines in reversed(arms):
        with f.capture() as joined:
            f.lines += before
            if test == numbers.TRUE:
                f.lines += lines
            else:
                f.choose(test.code, lines, chain)
        chain = joined
    f.choose(numbers.logical("&&", _MEASURING, when).code, chain, [])


def _change(f: Writer, expr: e.Expr, term: Term, actual: Number, how: Fit) -> None:
    slope, shape = term.slope, term.shape
    rise = e.Binary("*", e.Const(slope.rise), slope.factor) if slope.factor else e.Const(slope.rise)
    total = as_sum(expr)
    if list(total.terms) == [slope.name]:
        base: e.Expr = e.Const(0)
        missing: e.Expr = e.Binary("-", Known(actual), e.Const(total.offset))
        if total.offset < 0:
            missing = e.Binary("+", Known(actual), e.Const(-total.offset))
    else:
        base, missing = Known(Number(term.lvalue, *shape[1:], shape.c_type)), e.Binary("-", Known(actual), expr)
    missing = e.Binary("*", missing, e.Const(slope.run))
    may_round_up = how is not Fit.EXACT and slope.rise > 0
    if may_round_up:
        missing = e.Binary("+", missing, e.Binary("-", rise, e.Const(1)))
    solved = expressions.number(f, e.Binary("+", base, e.Binary("//", missing, rise)))
    if may_round_up and solved.low < 0:
        solved = expressions.number(f, e.Call(MAX, (Known(solved), e.Const(0))))
    shrinks = numbers.TRUE if how is Fit.EXACT else is_omitted(term)
    if how is Fit.FOLLOWS:
        usual = constant(term.default)
        shrinks = numbers.TRUE if usual is None else numbers.compare("!=", term.given, numbers.known(usual))
    if (how is Fit.PADS and not term.given.c_type) or (how is not Fit.EXACT and term.is_pinned):
        shrinks = numbers.FALSE
    test = shrinks if shrinks == numbers.TRUE else expressions.test(f, e.Binary("<", expr, Known(actual)))
    with f.capture() as lines:
        structs.assign(f, term.lvalue, shape, solved, "OUT_OF_RANGE")
    if shrinks == numbers.TRUE:
        f.lines += lines
    else:
        f.choose(numbers.logical("||", shrinks, test).code, lines, [])


def stated_length(f: Writer, count: e.Expr) -> str:
    """The length that omitted content takes."""
    length = numbers.held(f, expressions.number(f, e.Call(MAX, (count, e.Const(0)))), "length")
    return bare(numbers.cast(numbers.within(f, length, 0, MOST_BYTES, "TOO_LARGE"), "size_t"))


def fit(f: Writer, expr: e.Expr, actual: Number, how: Fit, fill: int | str = 0) -> None:
    """Make a size agree with the `actual` length of its content. Unless it must be exact, add the padding."""
    solve(f, expr, terms_of(f, expr), actual, how)
    stated = expressions.number(f, expr)
    if how is Fit.EXACT:
        f.fail_if(numbers.logical("&&", stores(), numbers.compare("!=", stated, actual)).code, "BAD_LENGTH")
        return
    stated = numbers.held(f, stated, "length")
    f.fail_if(numbers.logical("&&", stores(), numbers.compare("<", stated, actual)).code, "BAD_LENGTH")
    rest = f"{numbers.cast(stated, 'uint64_t')} - {actual.code}"
    f.when(numbers.compare(">", stated, actual).code, f'@put_fill(c, {fill}, {bare(rest)}, "{f.label}");')
