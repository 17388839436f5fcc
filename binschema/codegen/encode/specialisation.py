"""Uses what is known before a function runs to leave code out of it. The bytes and the errors are the same.

A branch, or an arm of a default, is not written if the caller's choice of inputs, or a constant argument, rules it
out. A record whose value is a `{...}` in a default is not searched for the keys that the literal lacks.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children, nodes_of
from binschema.codegen.program import Program
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.dependencies import used_by
from binschema.model.lookup import Scope, members_of
from binschema.model.members import Field, If, Labels, Member, Procedure
from binschema.model.tallies import as_tally

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


class Facts(NamedTuple):
    """What is known of every call of one encoding function.

    - `inputs`: of the variables, sections and keys whose presence is tested, those that are given. None if not known.
    - `flags`: the parameters that are always true or always false, with their values.
    - `keys`: all the keys of the values, which are then a plain dict. None if not known.
    """

    inputs: frozenset[tuple[type, str]] | None = None
    flags: tuple[tuple[str, bool], ...] = ()
    keys: frozenset[str] | None = None


def facts_for(w: Encoder, use: t.Named, value: str | None) -> Facts:
    """What is known inside a definition that is used here, on the variable `value`."""
    pairs = zip(w.module.definitions[use.name].parameters, use.arguments, strict=False)
    flags = tuple(
        (it.name, given.value) for it, given in pairs if isinstance(given, e.Const) and type(given.value) is bool
    )
    return Facts(w.facts.inputs, flags, w.literals.get(value or ""))


def truth(facts: Facts, test: e.Expr, scope: Scope | None = None) -> bool | None:
    """The result of a condition, if it is known and evaluating it could not fail."""
    match test:
        case e.Present(e.Env(name) | e.Section(name) | e.Key(name) as member) if facts.inputs is not None:
            return (type(member), name) in facts.inputs
        case e.Ref(name) if scope and scope.parameter(test):
            return dict(facts.flags).get(name)
        case e.Unary("not", operand):
            return None if (known := truth(facts, operand, scope)) is None else not known
        case e.Binary("and" | "or" as op, left, right) if (known := truth(facts, left, scope)) is not None:
            return known if known == (op == "or") else truth(facts, right, scope)
    return None


def chosen(w: Encoder, value: e.Expr) -> e.Expr:
    """`value`, or the arm of it that is known to be taken."""
    while isinstance(value, e.Conditional) and (known := truth(w.facts, value.test, w.scope)) is not None:
        value = value.then if known else value.otherwise
    return value


def may_tally(program: Program, inputs: frozenset[tuple[type, str]] | None) -> bool:
    """Whether a run with these inputs may count matching elements, and so must keep the values of their array."""
    stack: list[Node] = [it.type for it in (program.root, *used_by(program.module, program.root.type))]
    while stack:
        if as_tally(node := stack.pop()):
            return True
        if isinstance(node, If) and (known := truth(Facts(inputs), node.test)) is not None:
            stack += node.then if known else node.otherwise
        else:
            stack += children(node)
    return False


def can_decide(w: Encoder, choice: If) -> bool:
    """Whether the arms of `choice` may be left out, or written without a block: no other code depends on theirs."""
    if not w.scope.record or w.usage.has_regions or w.usage.looks_ahead or w.usage.is_live:
        return False
    if any(not isinstance(it, Field) or it.placement.at for it in nodes_of((Labels, Procedure, Field), choice)):
        return False
    # A queued write names its field's variable, which another member of that name would change.
    outline, inside = w.progress.plan.outline, members_of([choice])
    own = set(map(id, inside))
    namesakes = (other for member in inside for other in w.scope.table.get(member.name or "", ()))
    return all(id(other) in own or outline[other].excludes(outline[choice]) for other in namesakes)


def skip(w: Encoder, members: tuple[Member, ...]) -> None:
    """Pass over members that are not there, leaving the record's state as writing them in a branch would."""
    progress = w.progress
    for member in members_of(members):
        progress.branches[id(member)] = 0
        if isinstance(member, Field):
            w.record.key(member)
    progress.skipped.update(id(node) for member in members for node in nodes_of(Member, member))


def literal_keys(value: e.Expr | None) -> frozenset[str] | None:
    """The keys of a `{...}`, or None for any other expression."""
    if not (isinstance(value, e.Items) and value.form == "dict"):
        return None
    keys = [key.value for key in value.items[::2] if isinstance(key, e.Const) and isinstance(key.value, str)]
    return frozenset(keys) if 2 * len(keys) == len(value.items) else None
