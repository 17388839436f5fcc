"""Packing records: getting each member's value, and making sure that every key is accounted for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen import statements, trees, values
from binschema.codegen.code import Lazy
from binschema.codegen.shortcut import types
from binschema.codegen.state import RecordState
from binschema.expr import nodes as e
from binschema.expr.emit import NOT
from binschema.expr.fold import constant
from binschema.expr.linear import as_sum
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import is_inline, subject_of
from binschema.model.members import Field, Let, Member
from binschema.node import walk

if TYPE_CHECKING:
    from binschema.codegen.shortcut.function import Packer


class Given:
    """The dict in the variable `name`. `read` of its keys are always read, and `also` more in branches.

    `optional` has the keys that need only agree with a local if they are there. `lengths` has, by the `id` of a
    length field, what it counts and the number to take off; `agreed`, the fields whose size is right by that;
    and `fetched`, those whose value has been got. `last` is the field that may be open.
    """

    def __init__(self, k: Packer, name: str, last: Field | None) -> None:
        self.name = name
        self.last = last
        self.branches = k.branches
        self.read = 0
        self.also = Lazy(k.code, "keys", "0")
        self.optional: dict[str, str] = {}
        self.lengths: dict[int, tuple[Field, int]] = {}
        self.agreed: set[int] = set()
        self.fetched: set[int] = set()


def write(k: Packer, record: t.Record, value: str, last: bool) -> None:
    code, outer, reader = k.code, k.scope, k.reader
    k.scope = outer.inside(record)
    state = RecordState(code, k.scope, k.layout, "out", Lazy.existing(code, value), value, k.position())
    k.records[id(k.scope)] = state
    # With an order of its own, a record's members are not put in a tree as they come.
    state.order = ()
    for name in sorted(state.locals.keys() - state.certain):
        code.line(f"{state.locals[name]} = None")
    if e.Checksum in k.usage.kinds and not k.word:
        measured = sorted(k.usage.measured & state.locals.keys())
        state.spans = {name: (code.fresh(f"{name}_start"), code.fresh(f"{name}_stop")) for name in measured}
        if not state.certain.issuperset(measured):
            raise types.Unsupported
    k.given.append(given := Given(k, value, next(reversed(stored_fields(record.members)), None) if last else None))
    statements.members(k, record.members)
    k.given.pop()
    count = f"{given.read}{f' + {given.also.made}' if given.also.made else ''}"
    if not given.read:
        k.refuse(f"{value}.__class__ is not dict")
    with code.block(f"if len({value}) != {count}"):
        agreeing = [f"({key!a} in {value} and {value}[{key!a}] == {local})" for key, local in given.optional.items()]
        k.refuse(f"len({value}) != {' + '.join([count, *agreeing])}")
    k.scope, k.reader = outer, reader


def find_length(k: Packer, members: tuple[Member, ...], index: int) -> None:
    """See whether the member is the length of one that follows it in the same branch."""
    length = members[index]
    if not (isinstance(length, Field) and length.name and isinstance(length.type, t.Int | t.VarInt)):
        return
    if getattr(length.type, "enum", "") or length.default or not (length.value or k.is_read(length.name)):
        return
    for field in members[index + 1 :]:
        if not isinstance(field, Field) or not field.name or field.value:
            continue
        match field.type:
            case t.Window(stated, t.Array(element, None) as content):
                each = k.layout.size(element) or 0
            case t.Window(stated, t.Bytes(None) as content) | (t.Bytes(stated) | t.Array(_, stated) as content):
                each = 1
            case _:
                continue
        total = as_sum(stated or e.Const(0))
        stored = e.SizeOf(e.Stored(field.name)) if content is field.type and isinstance(content, t.Bytes) else None
        if length.value and length.value in (e.CountOf(e.Ref(field.name)), stored):
            k.given[-1].lengths[id(length)] = field, 0
            return
        if stated and each and not (length.value or total.offset % each) and total.terms == {e.Ref(length.name): each}:
            k.given[-1].lengths[id(length)] = field, total.offset // each
            k.given[-1].agreed |= {id(field)} if content is field.type else set()
            return


def _fetch(k: Packer, field: Field) -> str:
    """The local that holds what is given for a named field."""
    given, local = k.given[-1], k.record.locals[field.name or ""]
    if id(field) not in given.fetched:
        given.fetched.add(id(field))
        k.assigned.discard(local)
        k.code.line(f"{local} = {given.name}[{field.name!a}]")
        if k.branches == given.branches:
            given.read += 1
        else:
            k.code.line(f"{given.also.name} += 1")
    return local


def _computed(k: Packer, field: Field) -> str:
    """The source of the value of a field that has an expression, where that cannot be cut or have to wait."""
    match field.value, field.type:
        case e.Const(int(number)), t.Int() as stored if field.fixed:
            return k.emitter.literal(k.integer(stored).named(number))
        case e.Const(bytes(data)), t.Bytes() if field.fixed:
            return k.emitter.literal(data)
        case e.Checksum(family, _, ranges) as checksum, t.Int(enum="") | t.Bytes() if not k.word:
            own = all(isinstance(part, e.Extent | e.Stored) for part in ranges)
            plain = any(isinstance(node, e.Outer) or getattr(node, "plain", False) for node in walk(checksum))
            fits = (family == "hash") == isinstance(field.type, t.Bytes)
            if own and fits and not (plain or values.waits(k, field)):
                k.sync()
                return k.leaf(checksum)
    raise types.Unsupported


def write_field(k: Packer, field: Field) -> None:
    code, given, word, name = k.code, k.given[-1], k.word, field.name
    placed = field.at is not None and (not word or constant(field.at) is None)
    if placed or field.align or field.unless or (name is None and not is_inline(field)):
        raise types.Unsupported
    local, k.reader = "None" if name is None else k.record.locals[name], field
    if span := k.record.spans.get(name or ""):
        code.line(f"{span[0]} = {k.position()}")
    if id(field) in given.lengths:
        content, plus = given.lengths[id(field)]
        items = _fetch(k, content)
        if k.scope.kind_of_type(content.type) == e.BYTES:
            types.as_bytes(k, items, k.is_read(content.name) or content.requires is not None)
        code.line(f"{local} = len({items}){f' - {plus}' if plus else ''}")
        given.optional[name or ""] = local
    elif field.value is not None:
        code.line(f"{local} = {_computed(k, field)}")
        given.optional[name or ""] = local
    elif name is not None:
        _fetch(k, field)
    offset = constant(field.at) or 0
    if word:
        word.shift += offset
    types.write(k, field.type, local, last=field is given.last)
    if word:
        word.shift -= offset
    if span:
        code.line(f"{span[1]} = {k.position()}")
    k.reader = None
    if name is not None:
        _bind(k, field)


def write_let(k: Packer, let: Let) -> None:
    local = k.record.locals[let.name]
    k.code.line(f"{local} = {trees.let_value(k, let)}")
    if not let.hidden:
        k.given[-1].optional[let.name] = local
    _bind(k, let)


def _bind(k: Packer, member: Field | Let) -> None:
    name = member.name or ""
    k.record.ahead.discard(name)
    k.scope.bound[name] = member
    if member.requires:
        with k.about(k.record.locals[name], subject_of(member)):
            k.refuse(f"not {k.number(member.requires, NOT)}")
