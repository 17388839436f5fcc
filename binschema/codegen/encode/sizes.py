"""What the generator tells `runtime.inference` of a size: the fields that it can be solved for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen.leaves import frame_of
from binschema.expr import nodes as e
from binschema.expr.emit import OR, SIGN
from binschema.expr.linear import Slope, as_sum
from binschema.model import types as t
from binschema.model.lookup import members_of
from binschema.model.members import Field
from binschema.model.sizing import is_free, sizers, solvable
from binschema.node import walk
from binschema.runtime import placing
from binschema.runtime.inference import Term, scaled

if TYPE_CHECKING:
    from binschema.codegen.encode.function import Encoder


def terms(g: Encoder, size: e.Expr | None) -> str:
    """The source of the size's terms, or None if no member has a say in it."""
    if size is None or not any(isinstance(node, e.Ref | e.Attr | e.Var) for node in walk(size)):
        return "None"
    return f"[{', '.join(term(g, slope) for slope in sizers(g.scope, size, g.field_at))}]"


def term(g: Encoder, slope: Slope) -> str:
    if slope.when:
        return f"*([{term(g, slope._replace(when=None))}] if {g.number(slope.when, OR)} else ())"
    rise = f"{slope.rise} * {g.number(slope.factor, SIGN)}" if slope.factor else slope.rise
    if parameter := g.scope.parameter(slope.name):
        known = f"links.get({parameter.name!a}, ())" if not g.word else "()"
        return f"*{g.call(scaled, known, rise, slope.run)}"
    return g.call(Term, _place(g, slope.name), g.source(slope.name), rise, slope.run)


def _place(g: Encoder, name: e.Expr) -> str:
    match name:
        case e.Attr(base, member):
            return f"({_place(g, base)}, {member!a})"
        case e.Index(base, index):
            return f"({_place(g, base)}, {g.number(index)})"
        case e.Outer():
            return f"{frame_of(g, name)}.at"
    assert isinstance(name, e.Ref)
    return f"({g.records[id(g.scope.holder(name))].at}, {name.name!a})"


def links(g: Encoder, use: t.Named) -> str:
    """The source of the terms behind each argument, so that what a parameter sizes can reach them."""
    pairs = zip(g.module.definitions[use.name].parameters, use.arguments, strict=False)
    behind = {parameter.name: terms(g, argument) for parameter, argument in pairs}
    return f"{{{', '.join(f'{name!a}: {text}' for name, text in behind.items() if text not in ('None', '[]'))}}}"


def foresee(g: Encoder, given: str) -> None:
    """Guess the record's omitted lengths from the values given for what they count."""
    fields = [member for member in members_of(g.record.record.members) if isinstance(member, Field) and member.name]
    strings = {field.name: field.type for field in fields if isinstance(field.type, t.Bytes | t.Array)}
    for field in fields:
        length, content, times, plus = None, None, 1, 0
        match field:
            case Field(name, t.Bytes(size) | t.Array(_, size, lenient=False)) if size and not field.value:
                total = as_sum(size)
                if len(total.terms) == 1 and isinstance(ref := next(iter(total.terms)), e.Ref) and not ref.skip:
                    owners = g.scope.table.get(ref.name, [])
                    if len(owners) == 1 and is_free(g.scope, owners[0]) and not getattr(owners[0], "default", None):
                        length, content, times, plus = ref.name, name, total.terms[ref], total.offset
            case Field(name, value=e.CountOf(e.Ref(other, 0))) if other in strings and g.is_read(name):
                length, content = name, other
            case Field(name, value=e.SizeOf(e.Stored(other, None))) if g.is_read(name):
                length, content = (name, other) if isinstance(strings.get(other), t.Bytes) else (None, None)
        if length and content:
            arguments = (
                f"({g.record.at}, {content!a})",
                f"{given}.get({content!a})",
                isinstance(strings[content], t.Bytes),
                times,
                plus,
            )
            g.code.when(
                f"{given}.get({length!a}) is None",
                g.call(placing.foresee, "cx", f"({g.record.at}, {length!a})", *arguments),
            )


def require_payload(g: Encoder, field: Field, given: str) -> None:
    """Refuse to leave out a byte string of the root whose length only its content can tell."""
    type_, size = field.type, None
    while isinstance(type_, t.Window | t.Coded):
        size, type_ = type_.size if isinstance(type_, t.Window) else size, type_.inner
    if not isinstance(type_, t.Bytes):
        return
    size = type_.count or size
    tests = [f"{g.record.at} is None", f"{given} is None"]
    refs = [node.name for node in walk(size) if isinstance(node, e.Ref)] if size else []
    sizers = [member for name in refs for member in g.scope.table.get(name, []) if member.value]
    own = (e.Stored(field.name or ""), e.Stored(field.name or "", of_self=True), e.CountOf(e.Ref(field.name or "")))
    if measuring := [member for member in sizers if member.value and any(node in own for node in walk(member.value))]:
        tests.append(f"{g.record.extras.name}.get({measuring[0].name!a}) is None")
    elif size and not solvable(g.scope, size):
        return
    g.code.when(
        " and ".join(tests), g.call(placing.require_payload, "cx", g.place, "None" if measuring else terms(g, size))
    )
