"""What the generator tells `runtime.inference` of a size: the fields that it can be solved for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.codegen.references import frame_of
from binschema.expr import nodes as e
from binschema.expr.emit import OR, SIGN
from binschema.expr.linear import Slope, as_sum
from binschema.model import types as t
from binschema.model.lookup import members_of
from binschema.model.members import Field
from binschema.model.sizing import is_free, sizers, solvable
from binschema.runtime.encode import placement
from binschema.runtime.encode.inference import Term, scaled

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def terms(w: Encoder, size: e.Expr | None) -> str:
    """The source of the size's terms, or None if no member has a say in it."""
    if size is None or not any(isinstance(node, e.Ref | e.Attr | e.Var) for node in walk(size)):
        return "None"
    return f"[{', '.join(term(w, slope) for slope in sizers(w.scope, size, w.field_at))}]"


def term(w: Encoder, slope: Slope) -> str:
    if slope.when:
        return f"*([{term(w, slope._replace(when=None))}] if {w.number(slope.when, OR)} else ())"
    rise = f"{slope.rise} * {w.number(slope.factor, SIGN)}" if slope.factor else slope.rise
    if parameter := w.scope.parameter(slope.name):
        known = f"links.get({parameter.name!a}, ())" if not w.word else "()"
        return f"*{w.call(scaled, known, rise, slope.run)}"
    return w.call(Term, _place(w, slope.name), w.source(slope.name), rise, slope.run)


def _place(w: Encoder, name: e.Expr) -> str:
    match name:
        case e.Attr(base, member):
            return f"({_place(w, base)}, {member!a})"
        case e.Index(base, index):
            return f"({_place(w, base)}, {w.number(index)})"
        case e.Outer():
            return f"{frame_of(w, name)}.at"
    assert isinstance(name, e.Ref)
    return f"({w.records[id(w.scope.holder(name))].at}, {name.name!a})"


def links(w: Encoder, use: t.Named) -> str:
    """The source of the terms behind each argument, so that what a parameter sizes can reach them."""
    pairs = zip(w.module.definitions[use.name].parameters, use.arguments, strict=False)
    behind = {parameter.name: terms(w, argument) for parameter, argument in pairs}
    return f"{{{', '.join(f'{name!a}: {text}' for name, text in behind.items() if text not in ('None', '[]'))}}}"


def foresee(w: Encoder, given: str) -> None:
    """Guess the record's omitted lengths from the values given for what they count."""
    fields = [member for member in members_of(w.record.record.members) if isinstance(member, Field) and member.name]
    strings = {field.name: field.type for field in fields if isinstance(field.type, t.Bytes | t.Array)}
    for field in fields:
        length, content, times, plus = None, None, 1, 0
        match field:
            case Field(name, t.Bytes(size) | t.Array(_, size, lenient=False)) if size and not field.value:
                total = as_sum(size)
                if len(total.terms) == 1 and isinstance(ref := next(iter(total.terms)), e.Ref) and not ref.skip:
                    owners = w.scope.table.get(ref.name, [])
                    if len(owners) == 1 and is_free(w.scope, owners[0]) and not getattr(owners[0], "default", None):
                        length, content, times, plus = ref.name, name, total.terms[ref], total.offset
            case Field(name, value=e.CountOf(e.Ref(other, 0))) if other in strings and w.is_read(name):
                length, content = name, other
            case Field(name, value=e.SizeOf(e.Stored(other, None))) if w.is_read(name):
                length, content = (name, other) if isinstance(strings.get(other), t.Bytes) else (None, None)
        if length and content:
            arguments = (
                f"({w.record.at}, {content!a})",
                f"{given}.get({content!a})",
                isinstance(strings[content], t.Bytes),
                times,
                plus,
            )
            w.code.when(
                f"{given}.get({length!a}) is None",
                w.call(placement.foresee, "cx", f"({w.record.at}, {length!a})", *arguments),
            )


def require_payload(w: Encoder, field: Field, given: str) -> None:
    """Refuse to leave out a byte string of the root whose length only its content can tell."""
    type_, size = field.type, None
    while isinstance(type_, t.Window | t.Coded):
        size, type_ = type_.size if isinstance(type_, t.Window) else size, type_.inner
    if not isinstance(type_, t.Bytes):
        return
    size = type_.count or size
    tests = [f"{w.record.at} is None", f"{given} is None"]
    refs = [node.name for node in walk(size) if isinstance(node, e.Ref)] if size else []
    sizers = [member for name in refs for member in w.scope.table.get(name, []) if member.value]
    own = (e.Stored(field.name or ""), e.Stored(field.name or "", of_self=True), e.CountOf(e.Ref(field.name or "")))
    if measuring := [member for member in sizers if member.value and any(node in own for node in walk(member.value))]:
        tests.append(f"{w.record.extras.name}.get({measuring[0].name!a}) is None")
    elif size and not solvable(w.scope, size):
        return
    w.code.when(
        " and ".join(tests), w.call(placement.require_payload, "cx", w.place, "None" if measuring else terms(w, size))
    )
