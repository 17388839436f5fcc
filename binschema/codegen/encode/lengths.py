"""Writes the code that infers sizes and offsets, in the ways that the plan has chosen."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.codegen import computed
from binschema.codegen.enclosures import frame_of
from binschema.codegen.encode import scalars
from binschema.expr import nodes as e
from binschema.expr.emit import OR, SIGN
from binschema.expr.fold import constant
from binschema.expr.linear import Slope
from binschema.model import types as t
from binschema.model.lookup import Scope
from binschema.model.members import Field
from binschema.model.module import Parameter
from binschema.model.plan.lengths import Length, SizedContent, Way, coefficients, measured_content
from binschema.model.plan.reads import Path, locate
from binschema.model.sizing import may_be_negative, placers, sizers, solvable
from binschema.runtime import coercion
from binschema.runtime.blob import LARGE
from binschema.runtime.encode import content, inference
from binschema.runtime.encode.inference import Fit, Unknown

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def unknown(length: Length, assumed: bool = False) -> Unknown:
    return Unknown(length.is_offset, length.has_default, assumed, length.computed)


def _linear(times: int, variable: str, plus: int) -> str:
    product = variable if times == 1 else f"{variable} * {times}"
    return f"{product} {'+-'[plus < 0]} {abs(plus)}" if plus else product


def _inverse(times: int, size: str, plus: int) -> str:
    difference = _linear(1, size, -plus)
    return difference if times == 1 else f"({difference}) // {times}"


class Size:
    """Writes the code that evaluates a size or an offset, and solves it for its fields if the content differs.

    `stated` is the source of its value, and `terms` that of its `inference.Term`s. It is `tracked` if an `Inference`
    follows any of its fields. `direct` has the locals of the fields that are solved on the spot.
    """

    def __init__(self, w: Encoder, expr: e.Expr, is_offset: bool = False) -> None:
        self.w = w
        self.expr = expr
        self.constant = constant(expr)
        self.direct: list[tuple[str, Length]] = []
        self.tracked = False
        field = w.subject.field
        at = field.placement.at if field else None
        slopes = placers(w.scope, expr) if is_offset else sizers(w.scope, expr, at)
        terms = [text for slope in slopes if (text := self._term(slope, is_offset))]
        is_variable = any(isinstance(node, (e.Ref, e.Attr, e.Var, e.Lookahead)) for node in walk(expr))
        self.terms = f"[{', '.join(terms)}]" if is_variable else "None"
        self.form = coefficients(w.scope, expr, self.direct[0][1].path) if len(self.direct) == 1 else None
        self.stated = _linear(self.form[0], self.direct[0][0], self.form[1]) if self.form else w.size(expr)
        self.raw = self.stated
        if self.tracked:
            self.terms = w.code.assign("terms", self.terms)
            self.stated = w.code.fresh("offset" if is_offset else "size")
            self.correct()
        elif self.direct and not self.form:
            self.stated = w.code.assign("size", self.stated)

    def correct(self) -> None:
        """Write the code that re-evaluates a tracked size with what has been learned of its fields."""
        self.w.code.line(f"{self.stated} = {self.w.call(inference.corrected, self.raw, self.terms)}")

    def _term(self, slope: Slope, is_offset: bool) -> str | None:
        w = self.w
        owner, path = locate(w.scope, slope.name) or (None, ())
        length = None
        if isinstance(owner, Scope) and (plan := w.progresses[id(owner)].plan).is_solved_for(path, self.expr):
            length = plan.lengths[path]
        if isinstance(owner, Scope) and not (length and length.way is Way.TRACKED):
            if is_offset:
                return None
            is_direct = length and length.way is Way.DIRECT
            self.direct += [(w.record.locals[str(path[0])], length)] if length and is_direct else []
            kind = w.constant(unknown(length), "unknown") if length and is_direct else None
            values = w.progresses[id(owner)].values
            arguments = _path(w, slope.name), w.source(slope.name), _rate(w, slope), kind
            text = w.call(inference.local_term, "cx", values, *arguments)
            return f"*([{text}] if {w.number(slope.when, OR)} else ())" if slope.when else text
        tracked = tracked_term(w, slope, is_offset)
        self.tracked |= tracked is not None
        return tracked

    @property
    def is_agreed(self) -> bool:
        """Whether the size was inferred ahead from this very content, and so needs no check."""
        field = self.w.subject.field
        is_own = field is not None and getattr(field.type, "count", None) is self.expr
        return is_own and id(field) in self.w.progress.agreed

    @contextmanager
    def misfit(self, actual: str, follows: str = "True", pads: bool = False) -> Iterator[str]:
        """Open a block that runs if the `actual` length is not the stated size, and yield the source of the terms.

        If the test `follows` holds, the size's field is first set from the length, which usually leaves no
        difference.
        """
        w, code = self.w, self.w.code
        if self.form:
            (times, plus), (local, length) = self.form, self.direct[0]
            tests = [follows, *[f"{length.path[0]!a} not in {w.progress.held}"] * w.mode.holding]
            tests = [test for test in tests if test != "True"] + [f"{actual} >= {plus}"] * (pads and plus > 0)
            statement = f"{local} = {_inverse(times, actual, plus)}"
            if "False" not in tests:
                code.when(" and ".join(tests), statement) if tests else code.line(statement)
            if not tests and abs(times) == 1:
                with code.unwritten():
                    yield "None"
                return
        if self.tracked:
            with code.block(f"if {self.terms} or {actual} != {self.stated}"):
                yield self.terms
                self._warn_of_factors(self.terms)
            return
        with code.block(f"if {actual} {'>' if pads and not self.direct else '!='} {self.stated}"):
            terms = code.assign("terms", self.terms) if self.direct else self.terms
            yield terms
            if self.direct and not self.form:
                self._warn_of_factors(terms)
            for local, length in self.direct:
                code.line(f"{local} = {w.call(inference.solution, terms, ascii(length.path), local)}")

    def _warn_of_factors(self, terms: str) -> None:
        w = self.w
        if w.mode.holding and w.subject.rank:
            from binschema.runtime.encode import preservation

            w.code.line(w.call(preservation.warn_of_factors, "cx", terms, w.subject.rank))

    def fit(self, actual: str, unit: str, how: Fit | str = Fit.EXACT, follows: str = "True") -> None:
        """Make the size agree with the `actual` length. `how` may be the source of a choice."""
        w = self.w
        if self.is_agreed:
            return
        with self.misfit(actual, follows, how is not Fit.EXACT and (how is Fit.PADS or bool(self.direct))) as terms:
            how = w.constant(how, how.name) if isinstance(how, Fit) else how
            text = w.call(inference.fit, "cx", self.stated, actual, terms, ascii(unit), how, w.subject.held)
            is_variable = self.tracked or (self.direct and not self.form)
            w.code.line(f"{self.stated} = {text}" if is_variable else text)

    def raise_to_zero(self, unit: str) -> None:
        """For omitted content: write the code that solves a field on the spot, if the size is negative as it is."""
        if self.direct and may_be_negative(self.w.scope, self.expr):
            with self.w.code.block(f"if {self.stated} < 0"):
                self.fit("0", unit, Fit.PADS, "False")

    @property
    def is_omitted(self) -> str:
        """The source of whether the one field that is solved on the spot is omitted, and has no default."""
        if not self.form or self.direct[0][1].has_default:
            return "False"
        return f"{self.w.given(str(self.direct[0][1].path[0]))} is None"

    @property
    def omitted_terms(self) -> str:
        """The source of the terms for omitted content. Untracked ones matter only if the size is negative."""
        return self.terms if self.tracked or self.terms == "None" else f"{self.terms} if {self.stated} < 0 else None"

    @property
    def has_default(self) -> bool:
        return any(length.has_default for _, length in self.direct)


def _rate(w: Encoder, slope: Slope) -> str:
    rise = f"{slope.rise} * {w.number(slope.factor, SIGN)}" if slope.factor else slope.rise
    return f"({rise}, {slope.run}, {slope.factor is not None})"


def _path(w: Encoder, name: e.Expr) -> str:
    steps = ""
    while isinstance(name, (e.Attr, e.Index)):
        steps, name = f"{ascii(name.name) if isinstance(name, e.Attr) else w.number(name.index)}, {steps}", name.base
    return f"({f'{name.name!a}, ' if isinstance(name, e.Ref) else ''}{steps}".rstrip() + ")"


def tracked_term(w: Encoder, slope: Slope, is_offset: bool) -> str | None:
    """The source of `*terms` for one field of a size or an offset, or None if no record tracks that field."""
    owner, path = locate(w.scope, slope.name) or (None, ())
    rest = _rate(w, slope), is_offset
    if isinstance(owner, Parameter) and owner.name in w.links:
        text = f"({w.links[owner.name]} and {w.call(inference.scaled, w.links[owner.name], *rest)})"
    elif isinstance(owner, e.Outer) or (isinstance(owner, Scope) and path in w.progresses[id(owner)].plan.lengths):
        tracker = frame_of(w, owner) if isinstance(owner, e.Outer) else w.progresses[id(owner)].inference
        if not tracker:
            return None
        text = f"{tracker}.terms({', '.join(map(str, (_path(w, slope.name), w.source(slope.name), *rest)))})"
    else:
        return None
    return f"*({text} if {w.number(slope.when, OR)} else ())" if slope.when else f"*{text}"


def links(w: Encoder, use: t.Named) -> dict[str, str]:
    """For each parameter that the definition uses as a size or an offset, the source of its argument's terms."""
    definition, field, found = w.module.definitions[use.name], w.subject.field, {}
    arguments = dict(zip((parameter.name for parameter in definition.parameters), use.arguments, strict=False))
    for name, is_offset in w.program.planner.uses.solved_parameters(definition).items():
        argument, at = arguments.get(name, e.Const(0)), field.placement.at if field else None
        slopes = placers(w.scope, argument) if is_offset else sizers(w.scope, argument, at)
        terms = [text for slope in slopes if (text := tracked_term(w, slope, is_offset))]
        found[name] = f"[{', '.join(terms)}]" if terms else "()"
    return found


# Lengths that are evaluated ahead of their content


def is_zero_if_omitted(w: Encoder, field: Field) -> bool:
    """Whether the field is a number or a flag whose being omitted means nothing more than zero."""
    if (
        not isinstance(field.type, (t.Int, t.Flag))
        or field.value
        or field.default
        or (field.placement.at and not w.word)
    ):
        return False
    return not (w.marks or w.region or (w.word and w.word.may_overlap) or w.progress.inference or w.usage.has_regions)


def evaluate_ahead(w: Encoder, field: Field, value: str, given: str) -> str | None:
    """Write the code that sets a length field's variable, `value`, from its content's length, or else to `given`.

    The result is the source of that content's name. It is None, and nothing is written, if there is no such content.
    """
    plan, code, values = w.progress.plan, w.code, w.progress.values
    length = next((it for it in plan.held_by(field) if len(it.path) == 1 and field.name), None)
    is_final = length is not None and length.way is Way.AHEAD
    contents = length.contents if length else tuple(filter(None, [measured_content(w.scope, field)]))
    if not is_final and (
        field.default or not contents or not (id(field) in plan.assumed or (length and length.way is Way.TRACKED))
    ):
        return None
    fetched = [(it, _fetch(w, it, field, (field.name,), is_final)) for it in contents]
    stays = f"{values}.get({field.name!a}) is not None"
    stays = stays if not is_final else f"{field.name!a} in {w.progress.held} and {stays}" if w.mode.holding else ""
    is_agreed = is_final and len(contents) == 1 and not w.mode.holding and len(w.scope.table[field.name or ""]) == 1
    # A length is an `int` already, so only a value that is given in its place needs converting.
    is_plain = is_agreed and is_zero_if_omitted(w, field)
    number = field.type if is_plain and isinstance(field.type, t.Int) and not field.type.enum else None
    for index, (it, variable) in enumerate(fetched):
        with code.block(f"{'elif' if index else 'if'} {variable} is not None{f' and not ({stays})' * bool(stays)}"):
            code.line(f"{value} = {_evaluated(w, it, variable, field.name or '', is_final)}")
            if number:
                scalar = w.integer(number)
                is_natural = it.times > 0 >= it.plus
                misfits = f"{value} > {scalar.high:#x}" if is_natural else computed.out_of_range(value, scalar)
                code.when(misfits, w.call(content.accept_inferred, w.scalar_name(number), value, ascii(it.field.name)))
    with code.block("else"):
        code.line(f"{value} = {given}")
        if number:
            scalars.coerce_number(w, number, value)
            w.trusted.add(value)
    if is_agreed:
        it = contents[0]
        w.progress.agreed[id(it.field)] = number is not None and (abs(it.times) << number.bits) + it.plus <= LARGE
    return "".join(f"{it.field.name!a} if {variable} is not None else " for it, variable in fetched) + "None"


def insert_ahead(w: Encoder, field: Field, value: str) -> None:
    """Write the code that adds inferred lengths to the given value of a nested record, in the variable `value`."""
    for length in w.progress.plan.held_by(field):
        path, is_final = length.path[field.name is not None :], length.way is Way.AHEAD
        if not path or (length.has_default and not is_final):
            continue
        fetched = [(it, _fetch(w, it, field, length.path, is_final)) for it in length.contents]
        for number, (it, variable) in enumerate(fetched):
            with w.code.block(f"{'elif' if number else 'if'} {variable} is not None"):
                number_ = _evaluated(w, it, variable, ".".join(map(str, length.path)), is_final)
                w.code.line(f"{value} = {w.call(content.with_length, 'cx', value, ascii(path), number_, is_final)}")


def _evaluated(w: Encoder, it: SizedContent, variable: str, name: str, is_final: bool) -> str:
    """The source of the length's value. One that is final must give the content's size exactly."""
    actual = f"len({variable})"
    if not is_final:
        return f"max({_inverse(it.times, actual, it.plus)}, 0)"
    if abs(it.times) != 1:
        unit = "bytes" if isinstance(it.field.type, t.Bytes) else "elements"
        with _beside(w, it.field):
            refusal = w.call(inference.refuse_length, "cx", ascii(name), actual, ascii(unit))
            w.code.when(f"({_linear(1, actual, -it.plus)}) % {it.times}", refusal)
    return _inverse(it.times, actual, it.plus)


@contextmanager
def _beside(w: Encoder, field: Field) -> Iterator[None]:
    """Report failures at another field of the record."""
    outer, w.code.place = w.code.place, (*w.code.place[:-1], w.site_of(field, field.name))
    yield
    w.code.place = outer


def _fetch(w: Encoder, it: SizedContent, holder: Field, path: Path, keeps: bool) -> str:
    """Write the code that gets a length's content early, as bytes, a list or None, and return its variable.

    With `keeps`, the content's own field reuses that variable later.
    """
    field, progress, code = it.field, w.progress, w.code
    outline = progress.plan.outline
    with _beside(w, field):
        value = code.assign(f"given_{field.name}", f"{progress.values}.get({field.name!a})")
        if field.default and outline[field].is_there_with(outline[holder]):
            code.when(f"{value} is None", f"{value} = {computed.fitted(w, field, field.default)}")
        default = (constant(holder.default) or 0) if len(path) == 1 else 0
        least = w.call(content.least_length, progress.values, ascii(path), default, it.times, it.plus)
        if isinstance(field.type, t.Bytes):
            scalars.coerce_bytes(w, value, least)
        else:
            listed = w.call(coercion.elements, value, "cx.limits", least)
            code.when(f"{value}.__class__ is not list and {value} is not None", f"{value} = {listed}")
    # One that holds lengths itself is given those in a looser form, and must be converted again.
    if keeps and outline[holder].is_there_with(outline[field]) and not progress.plan.held_by(field):
        progress.fetched[id(field)] = value
    return value


def require_payload(w: Encoder, field: Field, value: str) -> None:
    """Write the code that refuses an omitted byte string of the root, if nothing else tells its length."""
    type_, size = field.type, None
    while isinstance(type_, (t.Window, t.Coded)):
        size, type_ = type_.size if isinstance(type_, t.Window) else size, type_.inner
    if not isinstance(type_, t.Bytes) or w.definition is not w.program.root:
        return
    size, told = type_.count or size, []
    for slope in solvable(w.scope, size) if size else ():
        owner, path = locate(w.scope, slope.name) or (None, ())
        length = w.progress.plan.lengths.get(path) if owner is w.scope else None
        if length and not (length.has_default or any(holder.default for holder in length.holders)):
            others = [
                (name,) for use in length.uses if (name := getattr(use.member, "name", None)) and name != field.name
            ]
            told.append((path, *others))
    if told or size is None:
        is_root = " and cx.depth == 1" * (w.definition.name in w.reach.recursive)
        refusal = w.call(content.require_payload, "cx", w.progress.values, ascii(tuple(told)))
        w.code.when(f"{value} is None{is_root}", refusal)
