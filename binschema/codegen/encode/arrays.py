"""Writes the code that encodes arrays. Those of plain numbers, and of records of them, are packed with one call."""

from __future__ import annotations

from contextlib import nullcontext
from operator import itemgetter
from typing import TYPE_CHECKING

from binschema.codegen import record_scope, statements
from binschema.codegen.encode import checks, lengths, specialisation
from binschema.codegen.record_state import ExtrasKey
from binschema.codegen.source import mentions
from binschema.codegen.struct_formats import plain_bit_field, plain_fields, plain_number, struct_of
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookahead import reads_window
from binschema.model.members import Field, Loop
from binschema.model.plan.uses import counted_bound
from binschema.runtime import coercion
from binschema.runtime.encode import content
from binschema.runtime.encode.inference import Fit, fit
from binschema.runtime.locations import IndexVariable, Site

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder

# Making up an omitted element is several times the work of a plain turn.
_COST_OF_A_TURN = 16


def write(w: Encoder, array: t.Array, value: str, key: ExtrasKey) -> None:
    code, field = w.code, w.subject.field
    if array.proceed and reads_window(array.proceed):
        # The given elements are written. Reading the output back shows whether the array ends with them.
        array, w.room = array.replace(proceed=None, until=None), "0"
    elif array.until and reads_window(array.until) and not array.terminator:
        array, w.room = array.replace(until=None), "0"
    omitted = code.optional("omitted", f"{value} is None")
    elements(w, array, value)
    if field and field.name in w.reach.outer and w.record.frame and not array.proceed and _holds(field.type, array):
        code.line(f"{w.record.frame}.counts[{field.name!a}] = len({value})")
    w.sync()
    if bulk := _bulk(w, array, value):
        stored = code.assign("stored", bulk)
        code.when(f"{stored} is not None", f"{w.data} += {stored}")
    with statements.branch(w, "else") if bulk else nullcontext():
        if (keys := _default_keys(w, array)) is None:
            _loop(w, array, value, omitted, key)
            return
        with statements.branch(w, f"if {w.subject.is_default}"):
            _loop(w, array, value, omitted, key, keys)
        with statements.branch(w, "else"):
            _loop(w, array, value, omitted, key)


def _default_keys(w: Encoder, array: t.Array) -> frozenset[str] | None:
    """The keys of each element of the field's default, if that is a comprehension of `{...}`s for this array."""
    field = w.subject.field
    if not (w.subject.is_default and field and isinstance(field.default, e.Comprehension)):
        return None
    is_plain = (
        _holds(field.type, array) and isinstance(array.element, t.Named) and not (array.terminator or array.proceed)
    )
    return specialisation.literal_keys(field.default.item) if is_plain else None


def _holds(type_: t.Type, array: t.Array) -> bool:
    return type_ is array or (isinstance(type_, t.Wrapper) and _holds(type_.inner, array))


def elements(w: Encoder, array: t.Array, value: str) -> None:
    """Leave a sequence of the right length in `value`."""
    code, each, field = w.code, w.layout.size(array.element), w.subject.field
    room = str(int(not array.terminator)) if array.until else f"{w.room} // {each}" if each and w.room != "0" else "0"
    size = lengths.Size(w, array.count) if array.count and not array.lenient else None
    stated, terms = (size.stated, size.terms) if size else ("0" if array.lenient else room, "None")
    if not (field and field.type is array and id(field) in w.progress.fetched):
        listed = w.call(coercion.elements, value, "cx.limits", stated)
        code.when(f"{value}.__class__ is not list and {value} is not None", f"{value} = {listed}")
    with code.block(f"if {value} is None"):
        if size:
            size.raise_to_zero("elements")
        code.line(f"{value} = {w.call(content.omitted_elements, 'cx', stated, terms)}")
    if size and not size.is_agreed:
        with code.block(f"elif len({value}) or {stated} > 0" if array.clamps else "else"):
            size.fit(f"len({value})", "elements")
    elif array.count and array.lenient:
        most = w.size(array.count, "count")
        refusal = w.call(fit, "cx", most, f"len({value})", None, "'elements'", w.constant(Fit.PADS, "PADS"))
        code.when(f"len({value}) > {most}", refusal)


def _bulk(w: Encoder, array: t.Array, items: str) -> str | None:
    """The source of the bytes of all the elements, which is None if any of them needs more than packing."""
    if w.watched or w.mode.sources or (w.marks and w.mode.holding) or array.until or array.proceed or array.requires:
        return None
    if isinstance(array.element, t.BitField) and (number := plain_bit_field(array.element)):
        from binschema.runtime.bit_strings import digits_of_all

        return w.call(digits_of_all, items, number.bits, number.signed, array.element.msb_first)
    if layout := plain_number(array.element):
        return w.call(content.packed_numbers, ascii(layout), items)
    fields = plain_fields(w.module, array.element)
    if len(fields) < 2 or not all(plain_number(field.type) for field in fields):
        return None
    getter = w.constant(itemgetter(*(field.name for field in fields)), "fields")
    return w.call(content.packed_records, w.constant(struct_of(fields).pack, "pack"), getter, len(fields), items)


def _loop(
    w: Encoder, array: t.Array, items: str, omitted: str, key: ExtrasKey, keys: frozenset[str] | None = None
) -> None:
    code, subject = w.code, w.subject
    trees = code.assign("trees", "[]") if w.watched or array.proceed else None
    target, items = items, code.assign("given", items) if trees and array.is_visible else items
    if trees:
        record_scope.show_growing(w, array, target, trees)
    index, item = code.fresh("index"), code.fresh("item")
    w.literals[item] = keys
    ends = code.assign("ends", "False") if array.until and array.proceed else ""
    stored = _with_terminator(w, array.terminator, items, key) if array.terminator else items
    header = f"for {index}, {item} in enumerate({stored})"
    if array.proceed:
        with w.setting(index=f"len({trees})"):
            header = f"while ({omitted} or len({trees}) < len({items})) and ({w.number(array.proceed)})"
    is_tested = array.requires is not None or array.until is not None
    rank = subject.rank and w.call(content.rank_of_element, "cx", items, index, subject.rank)
    held = f"({subject.held} or {index} in cx.held_in({items}))" if w.mode.holding else subject.held
    subject = subject._replace(needed=subject.needed or is_tested, rank=rank, held=held, inferred_from=None)
    context = {"watched": w.watched or is_tested, "subject": subject, "index": index}
    may_vanish = not (array.count or array.until or array.proceed or w.layout.least(array.element))
    start = code.assign("start", "None") if may_vanish else ""
    with statements.branch(w, header), w.at(IndexVariable(index)), w.setting(**context):
        first = len(code.lines)
        if start:
            code.line(f"{start} = {w.position()}")
        if array.proceed:
            code.line(f"{index} = len({trees})")
            code.line(f"{item} = cx.turn({_COST_OF_A_TURN}) if {omitted} else {items}[{index}]")
        w.write(array.element, item, key.element(index))
        checks.element_requirement(w, array, item)
        if trees:
            code.line(f"{trees}.append({item})")
        if array.until:
            with w.about(item, array.element):
                ends = ends or code.fresh("ends")
                code.line(f"{ends} = bool({w.number(array.until)})")
            refusal = w.call(content.refuse_terminator if array.terminator else content.refuse_end, "cx", ends)
            if array.proceed:
                _unless_kept(w, f"{ends} and {index} < len({items}) - 1", refusal)
                w.sync()
                code.when(f"{ends} and {omitted}", "break")
            else:
                _unless_kept(w, f"{ends} != ({index} == len({stored}) - 1)", refusal)
    if not any(mentions(line.text, index) for line in code.lines[first:]):
        # Only an error needs the index, and the iterator can tell it.
        code.reword(first - 1, f"for {item} in ({index} := iter({stored})):")
    if start:
        _unless_kept(w, f"{start} == {w.position()}", w.call(content.refuse_empty_last, "cx", f"len({items}) - 1"))
    if array.until and not (array.terminator or array.proceed):
        _unless_kept(w, f"not len({items})", w.call(content.refuse_end, "cx", False))
    if array.proceed:
        with w.setting(index=f"len({trees})"):
            _check_turns(w, array, omitted, f"len({items}) - len({trees})", ends)
    if trees:
        code.line(f"{target} = {trees}{'[:-1]' * bool(array.terminator)}")


def _with_terminator(w: Encoder, terminator: e.Expr, items: str, key: ExtrasKey) -> str:
    """Write the code that adds the terminator to the elements, and return the variable for that list."""
    kept = w.stored(key, "terminator")
    return w.code.assign("stored", f"[*{items}, {kept} or {w.source(terminator)}]")


def _unless_kept(w: Encoder, test: str, refusal: str) -> None:
    w.code.when(f"{test} and not (cx.keep and {w.subject.held})" if w.mode.holding else test, refusal)


def _check_turns(w: Encoder, array: t.Array, omitted: str, left: str, ends: str) -> None:
    """Write the check that a `while` array's condition fails just when its elements run out.

    The last element may end it instead, which the variable `ends` says. The bound of a counting loop is inferred.
    """
    assert array.proceed
    with w.code.block(f"if not {omitted}{f' and not {ends}' * bool(ends)} and ({left} or ({w.number(array.proceed)}))"):
        if (bound := counted_bound(array)) and isinstance(test := array.proceed, e.Binary):
            reached = w.code.assign("reached", f"{w.source(test.left)} + {left} - {int(test.op == '<=')}")
            lengths.Size(w, bound).fit(reached, "turns")
        else:
            _unless_kept(w, "True", w.call(content.refuse_turns, "cx", left))


def write_constant_loop(w: Encoder, loop: Loop) -> bool:
    """Write a loop over constant bytes as one repetition. False, and nothing is written, for any other loop."""
    match loop:
        case Loop((Field(None, t.Bytes(None), e.Const(bytes(data))) as field,), count) if count:
            with w.at(w.site_of(loop)):
                times = f"max({w.size(count, 'count')}, 0)"
                stored = w.code.assign("stored", w.call(content.tiled, "cx", w.emitter.literal(data), times))
            source_of = field.notes.source_of
            with w.at(Site("", field.span, source_of and (lambda offset: source_of(offset % len(data))))), w.ranked():
                w.append(stored, None, computed=True)
                w.sync()
            return True
    return False
