"""Packing records: getting each member's value, and making sure that every key is accounted for."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.base.node import walk
from binschema.codegen import computed, record_scope, statements
from binschema.codegen.record_state import RecordState
from binschema.codegen.shortcut import types
from binschema.codegen.source import Lazy
from binschema.expr import nodes as e
from binschema.expr.emit import NOT
from binschema.expr.fold import constant
from binschema.expr.linear import as_sum
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import is_inline, subject_of
from binschema.model.members import Field, Let, Member

if TYPE_CHECKING:
    from binschema.codegen.shortcut.function import Packer


class Given:
    """The dict in the variable `name`. `read` of its keys are always read, and `also` more in branches.

    `optional` has the keys that need only agree with a local if they are there. `lengths` has, by the `id` of a
    length field, what it counts and the number to take off; `agreed`, the fields whose size is right by that;
    and `fetched`, those whose value has been got. `last` is the field that may be open.
    """

    def __init__(self, w: Packer, name: str, last: Field | None) -> None:
        self.name = name
        self.last = last
        self.branches = w.branches
        self.read = 0
        self.also = Lazy(w.code, "keys", "0")
        self.optional: dict[str, str] = {}
        self.lengths: dict[int, tuple[Field, int]] = {}
        self.agreed: set[int] = set()
        self.fetched: set[int] = set()


def write(w: Packer, record: t.Record, value: str, last: bool) -> None:
    code, outer, reader = w.code, w.scope, w.reader
    w.scope = outer.inside(record)
    state = RecordState(code, w.scope, w.layout, "out", Lazy.existing(code, value), value, w.position())
    w.records[id(w.scope)] = state
    # With an order of its own, a record's members are not put in a tree as they come.
    state.order = ()
    for name in sorted(state.locals.keys() - state.certain):
        code.line(f"{state.locals[name]} = None")
    if e.Checksum in w.usage.kinds and not w.word:
        measured = sorted(w.usage.measured & state.locals.keys())
        state.spans = {name: (code.fresh(f"{name}_start"), code.fresh(f"{name}_stop")) for name in measured}
        if not state.certain.issuperset(measured):
            raise types.Unsupported
    w.given.append(given := Given(w, value, next(reversed(stored_fields(record.members)), None) if last else None))
    statements.members(w, record.members)
    w.given.pop()
    count = f"{given.read}{f' + {given.also.made}' if given.also.made else ''}"
    if not given.read:
        w.refuse(f"{value}.__class__ is not dict")
    with code.block(f"if len({value}) != {count}"):
        agreeing = [f"({key!a} in {value} and {value}[{key!a}] == {local})" for key, local in given.optional.items()]
        w.refuse(f"len({value}) != {' + '.join([count, *agreeing])}")
    w.scope, w.reader = outer, reader


def find_length(w: Packer, members: tuple[Member, ...], index: int) -> None:
    """See whether the member is the length of one that follows it in the same branch."""
    length = members[index]
    if not (isinstance(length, Field) and length.name and isinstance(length.type, t.Int | t.VarInt)):
        return
    if getattr(length.type, "enum", "") or length.default or not (length.value or w.is_read(length.name)):
        return
    for field in members[index + 1 :]:
        if not isinstance(field, Field) or not field.name or field.value:
            continue
        match field.type:
            case t.Window(stated, t.Array(element, None) as content):
                each = w.layout.size(element) or 0
            case t.Window(stated, t.Bytes(None) as content) | (t.Bytes(stated) | t.Array(_, stated) as content):
                each = 1
            case _:
                continue
        total = as_sum(stated or e.Const(0))
        stored = e.SizeOf(e.Stored(field.name)) if content is field.type and isinstance(content, t.Bytes) else None
        if length.value and length.value in (e.CountOf(e.Ref(field.name)), stored):
            w.given[-1].lengths[id(length)] = field, 0
            return
        if stated and each and not (length.value or total.offset % each) and total.terms == {e.Ref(length.name): each}:
            w.given[-1].lengths[id(length)] = field, total.offset // each
            w.given[-1].agreed |= {id(field)} if content is field.type else set()
            return


def _fetch(w: Packer, field: Field) -> str:
    """The local that holds what is given for a named field."""
    given, local = w.given[-1], w.record.locals[field.name or ""]
    if id(field) not in given.fetched:
        given.fetched.add(id(field))
        w.assigned.discard(local)
        w.code.line(f"{local} = {given.name}[{field.name!a}]")
        if w.branches == given.branches:
            given.read += 1
        else:
            w.code.line(f"{given.also.name} += 1")
    return local


def _computed(w: Packer, field: Field) -> str:
    """The source of the value of a field that has an expression, where that cannot be cut or have to wait."""
    match field.value, field.type:
        case e.Const(int(number)), t.Int() as stored if field.policy.fixed:
            return w.emitter.literal(w.integer(stored).named(number))
        case e.Const(bytes(data)), t.Bytes() if field.policy.fixed:
            return w.emitter.literal(data)
        case e.Checksum(family, _, ranges) as checksum, t.Int(enum="") | t.Bytes() if not w.word:
            own = all(isinstance(part, e.Extent | e.Stored) for part in ranges)
            plain = any(isinstance(node, e.Outer) or getattr(node, "plain", False) for node in walk(checksum))
            fits = (family == "hash") == isinstance(field.type, t.Bytes)
            if own and fits and not (plain or computed.waits(w, field)):
                w.sync()
                return w.leaf(checksum)
    raise types.Unsupported


def write_field(w: Packer, field: Field) -> None:
    code, given, word, name = w.code, w.given[-1], w.word, field.name
    placed = field.placement.at is not None and (not word or constant(field.placement.at) is None)
    if placed or field.placement.align or field.policy.unless or (name is None and not is_inline(field)):
        raise types.Unsupported
    local, w.reader = "None" if name is None else w.record.locals[name], field
    if span := w.record.spans.get(name or ""):
        code.line(f"{span[0]} = {w.position()}")
    if id(field) in given.lengths:
        content, plus = given.lengths[id(field)]
        items = _fetch(w, content)
        if w.scope.kind_of_type(content.type) == e.BYTES:
            types.as_bytes(w, items, w.is_read(content.name) or content.requires is not None)
        code.line(f"{local} = len({items}){f' - {plus}' if plus else ''}")
        given.optional[name or ""] = local
    elif field.value is not None:
        code.line(f"{local} = {_computed(w, field)}")
        given.optional[name or ""] = local
    elif name is not None:
        _fetch(w, field)
    offset = constant(field.placement.at) or 0
    if word:
        word.shift += offset
    types.write(w, field.type, local, last=field is given.last)
    if word:
        word.shift -= offset
    if span:
        code.line(f"{span[1]} = {w.position()}")
    w.reader = None
    if name is not None:
        _bind(w, field)


def write_let(w: Packer, let: Let) -> None:
    local = w.record.locals[let.name]
    w.code.line(f"{local} = {record_scope.let_value(w, let)}")
    if not let.hidden:
        w.given[-1].optional[let.name] = local
    _bind(w, let)


def _bind(w: Packer, member: Field | Let) -> None:
    name = member.name or ""
    w.record.ahead.discard(name)
    w.scope.bound[name] = member
    if member.requires:
        with w.about(w.record.locals[name], subject_of(member)):
            w.refuse(f"not {w.number(member.requires, NOT)}")
