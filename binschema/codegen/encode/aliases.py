"""Writes the code for a value that is given for a `let`: it is passed on to a field, or else checked."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.base.paths import Keys
from binschema.codegen import computed
from binschema.expr import nodes as e
from binschema.expr.linear import as_sum
from binschema.model import types as t
from binschema.model.lookup import Scope, members_of
from binschema.model.members import Field, Let
from binschema.model.plan.reads import locate
from binschema.runtime.encode import derivation

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder
    from binschema.runtime.encode import aliases


def target_of(scope: Scope, let: Let) -> aliases.Alias | None:
    """The field that a value given for `let` is passed on to, if the `let` is `a * field + b`. Otherwise None."""
    total = as_sum(let.value)
    if let.hidden or len(total.terms) != 1 or len(scope.table[let.name]) > 1 or id(let) in scope.lazy_members:
        return None
    ((name, times),) = total.terms.items()
    owner, path = locate(scope, name) or (None, ())
    found = scope.find(name)
    if not (found and owner is scope and None not in path):
        return None
    for member in found.members:
        is_virtual = isinstance(member, Let) or scope.names.layout.is_virtual(member.type)
        if (member.value or is_virtual) and not (isinstance(member, Let) and target_of(found.scope, member)):
            return None
    is_plain = (times, total.offset) == (1, 0)
    if not is_plain and scope.kind(name) not in (e.INTEGER, e.ANY):
        return None
    from binschema.runtime.encode import aliases

    return aliases.Alias(let.name, tuple(step for step in path if step is not None), times, total.offset)


def write_through(w: Encoder, scope: Scope, values: str) -> None:
    """Write the code that passes values given for `let`s on to their fields.

    The last `let` comes first, so that a value passes down a chain of them.
    """
    assert scope.record
    lets = [member for member in members_of(scope.record.members) if isinstance(member, Let)]
    found = [(let, target_of(scope, let)) for let in reversed(lets)]
    given = w.progresses[id(scope)].given = w.code.optional("given", values)
    for index, (let, alias) in enumerate(found):
        if alias:
            from binschema.runtime.encode import aliases

            if any(other and other.target == alias.target for _, other in found[:index]):
                with w.at(w.site_of(let, let.name)):
                    spec = w.constant(alias, f"alias_{let.name}")
                    w.code.line(w.call(aliases.refuse_conflict, "cx", given, values, spec))
            test = f"{values}.get({let.name!a}) is not None"
            if len(alias.target) == 1 and not w.mode.holding and scope.kind_of_member(let) not in (e.RECORD, e.ANY):
                test += f" and {values}.get({alias.target[0]!a}) is None"
            with w.at(w.site_of(let, let.name)):
                text = w.call(aliases.write_through, "cx", values, w.constant(alias, f"alias_{let.name}"))
                with w.code.block(f"if {test}"):
                    w.code.line(f"{values} = {text}")
                    if w.mode.holding:
                        w.code.line(f"{(held := w.progresses[id(scope)].held)} = cx.held_in({values})", held)


def check_given_let(w: Encoder, let: Let, local: str) -> None:
    """Write the check of a value given for a `let` that has no single field to pass it on to."""
    if let.hidden or target_of(w.scope, let):
        return
    code, values, text = w.code, w.progress.values, computed.text_of(let.value)
    given = f"{values}.get({let.name!a})"
    refuse_set(w, let.name, text)
    if isinstance(let.value, e.Const):
        signed = isinstance(let.value.value, int) and let.value.value < 0
        enum = w.scalar_name(t.Int(64, signed, enum=let.value.enum)) if let.value.enum else None
        code.when(f"{given} is not None", w.call(derivation.check_constant, local, given, enum))
    elif inputs := tuple(dict.fromkeys(_inputs(w, let.value, set()))):
        kind = w.scope.kind_of_member(let)
        virtual = derivation.Virtual(
            let.name, text, inputs, w.integer(t.Int(64, enum=kind.enum)) if kind.enum else None
        )
        differs = f"{given} is not None and ({given}.__class__ is not int or {given} != {local})"
        arguments = w.progress.given, local, w.constant(virtual, let.name)
        code.when(differs, w.call(derivation.check_given_let, "cx", *arguments))


def refuse_set(w: Encoder, name: str, text: str) -> None:
    if w.mode.holding:
        refusal = w.call(derivation.refuse_set, w.progress.values, ascii(name), w.emitter.literal(text))
        w.code.when(f"{w.progress.values}.__class__ is not dict", refusal)


def _inputs(w: Encoder, expr: e.Expr, seen: set[int]) -> Iterator[Keys]:
    """The record's values that the expression rests on, and that nothing computes or infers."""
    lengths = w.progress.plan.lengths
    for read in w.program.planner.uses.reader.reads(w.scope, expr):
        members = w.scope.table.get(str(read.path[0]), []) if read.path and read.owner is w.scope else []
        is_offset = any(node == e.OffsetOf(str(read.path[0])) for node in walk(expr)) if members else False
        for member in members:
            if not isinstance(member, Field) or id(member) in seen or is_offset:
                continue
            if member.value:
                yield from _inputs(w, member.value, seen | {id(member)})
            elif read.path in lengths:
                yield from ((name,) for use in lengths[read.path].uses if (name := getattr(use.member, "name", None)))
            else:
                yield tuple(step for step in read.path[: (*read.path, None).index(None)] if step is not None)
