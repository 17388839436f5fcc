"""Whether a type's bytes are sure to decode as the values that they were encoded from."""

from __future__ import annotations

from binschema.model import members as m
from binschema.model import types as t
from binschema.model.layout import Layout, stored_fields


def is_self_delimiting(layout: Layout, type_: t.Type, last: bool = True, within: frozenset[str] = frozenset()) -> bool:
    """Whether each part of the type has a stated size, or is the `last` in its window. It errs towards False."""

    def holds(inner: t.Type, is_last: bool = last) -> bool:
        return is_self_delimiting(layout, inner, is_last, within)

    def all_hold(members: tuple[m.Member, ...], final: m.Field | None) -> bool:
        return all(
            all_hold(it.then + it.otherwise, final)
            if isinstance(it, m.If)
            else isinstance(it, (m.Let, m.Assert))
            or (
                isinstance(it, m.Field)
                and not it.placement.at
                and it.merges is None
                and holds(it.type, last and it is final)
            )
            for it in members
        )

    if layout.is_open(type_) and not last:
        return False
    match type_:
        case t.Primitive() | t.Bytes() | t.Bits():
            return True
        case t.Array(element, count, None, None, lenient, None, None) if not (lenient and count):
            return layout.least(element) > 0 and holds(element, False)
        case t.Window(_, inner, True):
            return holds(inner, True)
        case t.Record(members) | t.Inline(members):
            return all_hold(members, next(reversed(stored_fields(members)), None))
        case t.Named(name) if name not in within:
            return is_self_delimiting(layout, layout.module.definitions[name].type, last, within | {name})
    return False
