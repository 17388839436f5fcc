"""Virtual members that can be given in place of the fields that they stand for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.expr import nodes as e
from binschema.expr.linear import as_sum
from binschema.model import types as t
from binschema.model.lookup import members_of
from binschema.model.members import Let
from binschema.runtime.encode import aliases

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def target_of(w: Encoder, let: Let) -> aliases.Alias | None:
    """What a value given for `let` is written to, if it is written at all."""
    total = as_sum(let.value)
    if let.hidden or not let.writable or len(total.terms) != 1:
        return None
    ((name, times),) = total.terms.items()
    found = w.scope.find(name)
    path: tuple[str, ...] = ()
    while isinstance(name, e.Attr):
        path = (name.name, *path)
        name = name.base
    if not (found and isinstance(name, e.Ref) and w.scope.holder(name) is w.scope):
        return None
    if any(
        isinstance(member, Let) and (member.hidden or isinstance(member.value, e.Const)) for member in found.members
    ):
        return None
    kind = w.scope.kind_of_member(let)
    enum = w.integer(t.Int(64, enum=kind.enum)) if kind.enum else None
    return aliases.Alias(let.name, (name.name, *path), times, total.offset, enum)


def write_through(w: Encoder, values: str) -> None:
    """The last comes first, so that a value passes down a chain of them."""
    for let in reversed([member for member in members_of(w.record.record.members) if isinstance(member, Let)]):
        if alias := target_of(w, let):
            with w.code.block(f"if {values}.get({let.name!a}) is not None"):
                w.code.line(f"here = ({w.record.at}, {w.site(let, let.name)})")
                text = w.call(aliases.write_through, "cx", w.record.at, values, w.constant(alias, f"alias_{let.name}"))
                w.code.line(f"{values} = {text}")
