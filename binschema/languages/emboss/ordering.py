"""The order in which a record's members can be evaluated: as declared, but each after all that it reads."""

from __future__ import annotations

from binschema.base.node import walk
from binschema.expr.nodes import Const, Ref
from binschema.languages.emboss.symbols import Symbol, TypeSymbol


def in_dependency_order(record: TypeSymbol) -> list[Symbol]:
    """The members, hidden ones too. Cycles have been refused by now."""
    members = [each for item in record.items for each in (item, item.end_symbol) if each]
    needs = [_read_by(member, record) for member in members]
    if not any(needs):
        return members
    from heapq import heappop, heappush

    users: dict[Symbol, list[int]] = {}
    for index, needed in enumerate(needs):
        for each in needed:
            users.setdefault(each, []).append(index)
    ready, order = [index for index, needed in enumerate(needs) if not needed], []
    while ready:
        member = members[heappop(ready)]
        order.append(member)
        for index in users.get(member, ()):
            needs[index].remove(member)
            if not needs[index]:
                heappush(ready, index)
    assert len(order) == len(members)
    return order


def _read_by(member: Symbol, record: TypeSymbol) -> set[Symbol]:
    expressions = (member.start, member.size, *member.arguments) if member.physical else (member.value,)
    read = set()
    for expr in (member.condition, *expressions):
        if expr is None or type(expr) is Const:
            continue
        for node in walk(expr):
            if type(node) is Ref:
                each = record.members.get(node.name) or record.ends[node.name]
                if not each.parameter:
                    read.add(each.holder if each.holder and each.owner is not record else each)
    return read
