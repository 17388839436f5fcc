"""The pass that handles expressions which read later members.

A field's value and a constraint may look ahead, as they can wait. What decides the layout cannot, unless
the answer is the same for all data. A virtual member that looks ahead moves to the end of its record, and
its expression takes its place in those that use it.
"""

from __future__ import annotations

from binschema.base.node import Node, nodes_of, rewrite, walk
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import fold
from binschema.model import types as t
from binschema.model.lookup import members_of, names_of
from binschema.model.members import Assert, Field, If, Let, Member
from binschema.model.module import Definition
from binschema.model.passes.context import Context, map_records
from binschema.model.timing import looks_ahead, needs_inputs, reads_output

_LARGEST_EXPANSION = 10_000
_MEASURES = e.SizeOf | e.OffsetOf | e.CountOf


def settle_lookahead(definition: Definition, context: Context) -> Definition:
    if not definition.semantics.looks_ahead or definition.in_bits:
        return definition
    return map_records(definition, lambda record: _refuse(_measure(_move_lets(record), context)))


def _move_lets(record: t.Record) -> t.Record:
    everything = members_of(record.members)
    names = [name for member in everything for name in names_of(member)]
    late: dict[str, Let] = {}
    for index, member in enumerate(everything):
        if isinstance(member, Let):
            ahead = {*late, *(later.name or "" for later in everything[index + 1 :])} - {member.name}
            # One that needs a variable is expanded too, so that a check which uses it can be skipped.
            if looks_ahead(member.value, ahead) or reads_output(member.value) or needs_inputs(member.value):
                if culprit := next((node for node in walk(member.value) if isinstance(node, e.Lookahead)), None):
                    message = f"`{member.name}` is computed at the end of its struct; give this a `let` of its own"
                    raise SchemaError(message, Code.CYCLE, culprit.span)
                if names.count(member.name) == 1:
                    late[member.name] = member
                elif looks_ahead(member.value, ahead):
                    message = f"`{member.name}` looks ahead, so no other branch may use its name"
                    raise SchemaError(message, Code.REPEATED_NAME, member.span)
    if not late:
        return record
    if placed := [let for let in late.values() if nodes_of(e.Position, let.value)]:
        return _move_lets(record.replace(members=_with_positions(record.members, placed)))
    expanded: dict[str, e.Expr] = {}

    def expand(node: Node) -> Node | None:
        if not (isinstance(node, e.Ref) and node.name in late):
            return None
        if node.name not in expanded:
            expanded[node.name] = rewrite(late[node.name].value, expand)
            if len(walk(expanded[node.name])) > _LARGEST_EXPANSION:
                raise SchemaError(f"`{node.name}` is too large an expression", Code.LIMIT, node.span)
        return expanded[node.name]

    def only(members: tuple[Member, ...], moved: bool) -> tuple[Member, ...]:
        kept: list[Member] = []
        for member in members:
            if isinstance(member, If):
                member = member.replace(then=only(member.then, moved), otherwise=only(member.otherwise, moved))
                kept += [member] if member.then or member.otherwise else []
            elif (isinstance(member, Let) and member.name in late) == moved:
                kept.append(member)
        return tuple(kept)

    members = rewrite(record, expand).members
    shown = [name for name in names if not name.startswith("$")]
    return record.replace(members=only(members, False) + only(members, True), order=tuple(dict.fromkeys(shown)))


def _with_positions(members: tuple[Member, ...], lets: list[Let]) -> tuple[Member, ...]:
    """The members, with the `Position` in each of these `lets` noted where it stands, as it is about to be moved."""
    result: list[Member] = []
    for member in members:
        if isinstance(member, If):
            then, otherwise = _with_positions(member.then, lets), _with_positions(member.otherwise, lets)
            member = member.replace(then=then, otherwise=otherwise)
        elif isinstance(member, Let) and any(member is let for let in lets):
            name = f"${member.name}:position"
            noted: dict[Node, Node] = {e.Position(): e.Ref(name, span=member.span)}
            result.append(Let(name, e.Position(), hidden=True, span=member.span))
            member = member.replace(value=rewrite(member.value, noted.get))
        result.append(member)
    return tuple(result)


def _deciding(member: Member) -> tuple[str, ...]:
    """The attributes of a member that decide the layout, and so must be evaluated where it stands."""
    match member:
        case Field():
            return ("type", "at", "align", "default")
        case If() | Assert(fatal=True):
            return ("test",)
    return ()


def _measure(record: t.Record, context: Context) -> t.Record:
    """Replace constant sizes and offsets with numbers. Each round may fix the size that the next one needs."""

    def known(node: Node) -> Node | None:
        if isinstance(node, _MEASURES):
            value = context.layout.measure(record, node)
            return None if value is None else e.Const(value, span=node.span)
        return node if isinstance(node, t.Record) else None

    def settle(member: Member) -> Member:
        changes = {}
        for role in _deciding(member):
            part = getattr(member, role)
            if part is not None and nodes_of(_MEASURES, part) and (new := rewrite(part, known)) is not part:
                changes[role] = fold(new, context.limits, context.warnings)
        if isinstance(member, If):
            for role in ("then", "otherwise"):
                if (branch := settle_all(getattr(member, role))) is not None:
                    changes[role] = branch
        return member.replace(**changes) if changes else member

    def settle_all(members: tuple[Member, ...]) -> tuple[Member, ...] | None:
        settled = tuple(map(settle, members))
        return settled if any(a is not b for a, b in zip(settled, members, strict=True)) else None

    while (members := settle_all(record.members)) is not None:
        record = record.replace(members=members)
    return record


def _refuse(record: t.Record) -> t.Record:
    ahead = {name for member in members_of(record.members) for name in names_of(member)}

    def visit(members: tuple[Member, ...]) -> None:
        for member in members:
            for role in _deciding(member):
                part = getattr(member, role)
                own = member.name if isinstance(member, Field) and role in ("type", "default") else None
                if part is not None and (culprit := looks_ahead(part, ahead, own)):
                    text = culprit.span.text if culprit.span else "this"
                    message = f"the layout here depends on `{text}`, which depends on the layout up to it"
                    if role == "default":
                        message = f"a default can use only what comes before its field, and `{text}` does not"
                    raise SchemaError(message, Code.CYCLE, culprit.span or member.span)
            if isinstance(member, If):
                visit(member.then + member.otherwise)
            elif isinstance(member, (Field, Let)):
                ahead.difference_update(name for inner in members_of([member]) for name in names_of(inner))

    visit(record.members)
    return record
