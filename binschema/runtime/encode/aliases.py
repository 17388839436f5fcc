"""Writing through virtual members."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from binschema.base.paths import Keys, assign, select
from binschema.errors import Code, Fault
from binschema.limits import Limits
from binschema.runtime import coercion
from binschema.runtime.encode.state import Writing
from binschema.runtime.locations import Place, keys_of
from binschema.runtime.mapping import undo_product
from binschema.runtime.scalars import Integer


class Alias(NamedTuple):
    """The member `name` is `times * target + plus`."""

    name: str
    target: tuple[str, ...]
    times: int
    plus: int
    enum: Integer | None

    def undo(self, value: Any) -> Any:
        if (self.times, self.plus) == (1, 0):
            return value
        return undo_product(coercion.integer(value) - self.plus, self.times)


def write_through(run: Writing, at: Place, values: Mapping[Any, Any], alias: Alias) -> Mapping[Any, Any]:
    """`values` with what is given for the alias given for its target too."""
    if run.forced is not None:
        return _set_through(run, keys_of(at), values, alias)
    target: Any = values
    for key in alias.target:
        target = target.get(key) if isinstance(target, Mapping) else None
    if abs(alias.times) != 1 and target is not None:
        return values
    value, enum = alias.undo(values[alias.name]), alias.enum

    def agree(old: Any, new: Any, path: tuple[str, ...]) -> Any:
        if old is None or new is None:
            return new if old is None else old
        if isinstance(old, Mapping) and isinstance(new, Mapping):
            return {**old, **{key: agree(old.get(key), item, (*path, str(key))) for key, item in new.items()}}
        if not (enum.number(old) == enum.number(new) if enum else _alike(old, new)):
            message = (
                f"this makes `{'.'.join(path)}` {coercion.shown(new)}, but that is given as {coercion.shown(old)}; "
                "give only one of them"
            )
            raise Fault(message, Code.OVERLAP)
        return old

    for key in reversed(alias.target):
        value = {key: value}
    merged: Mapping[Any, Any] = agree(values, value, ())
    return merged


def _set_through(run: Writing, record: Keys, values: Mapping[Any, Any], alias: Alias) -> Mapping[Any, Any]:
    """In a patch an alias is stale, but for the parts of it that were set."""
    assert run.forced is not None
    own = (*record, alias.name)
    for path in [path for path in run.forced if path[: len(own)] == own]:
        part = path[len(own) :]
        values = assign(values, (*alias.target, *part), alias.undo(select(values[alias.name], part)))
        run.forced |= {(*record, *alias.target, *part)}
    return values


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, str) and isinstance(other, str) and (number := coercion.parse_integer(one)) is not None:
        return number == coercion.parse_integer(other)
    if isinstance(one, str) != isinstance(other, str) and isinstance(
        other if isinstance(one, str) else one, list | dict
    ):
        with suppress(Fault):
            return bool(coercion.octets(one, Limits()) == coercion.octets(other, Limits()))
    return coercion.same(one, other) or coercion.same(other, one)
