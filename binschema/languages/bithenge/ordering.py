"""Sorts a struct's fields into the order of evaluation.

Bithenge is lazy, so a field that takes no bytes may use a later member. Such a field is moved after that member.
"""

from __future__ import annotations

from collections.abc import Iterator

from binschema.base.node import walk
from binschema.languages.bithenge import syntax as s


def evaluation_order(struct: s.Struct) -> list[int]:
    """The indices of the fields, in order of evaluation. Those in a cycle come last, and lowering refuses them."""
    first_declared: dict[str, int] = {}
    for index, field in enumerate(struct.fields):
        for name in _declared(field):
            first_declared.setdefault(name, index)
    order: dict[int, None] = {}
    waiting: dict[int, set[int]] = {}
    for index, field in enumerate(struct.fields):
        waiting[index] = set()
        if _is_calculated(field.transform):
            names = {node.name for node in walk(field) if isinstance(node, s.ScopeMember)}
            waiting[index] = {first_declared.get(name, index) for name in names} - {index}
        while ready := [other for other, needs in waiting.items() if needs <= order.keys()]:
            for other in ready:
                order[other] = None
                del waiting[other]
    return [*order, *waiting]


def _declared(field: s.StructField) -> Iterator[str]:
    """The member names that a field declares, not counting those from other named transforms."""
    if field.name:
        yield field.name
        return
    pending = [field.transform]
    while pending:
        match pending.pop():
            case s.Struct(fields):
                for inner in fields:
                    yield from _declared(inner)
            case s.Choice(_, cases):
                pending += [case.body for case in cases]
            case s.Chain(stages):
                pending.append(stages[-1])


def _is_calculated(transform: s.Transform) -> bool:
    """Whether the transform is only computed from other members, and reads no input."""
    match transform:
        case s.Chain(stages):
            return _is_calculated(stages[0])
        case s.Choice(_, cases):
            return all(_is_calculated(case.body) for case in cases)
        case s.Struct(fields):
            return all(field.name and _is_calculated(field.transform) for field in fields)
    return isinstance(transform, s.ExpressionTransform) and not transform.reads_input
