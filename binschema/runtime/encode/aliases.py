"""Writing a value that is given for a virtual member through to the field that it stands for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.errors import Code
from binschema.runtime import coercion
from binschema.runtime.encode.edits import EditedRecord, Edits, copy_of, part_of, with_numbers
from binschema.runtime.mapping import undo_product

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing


class Alias(NamedTuple):
    """The member `name` is `times * target + plus`."""

    name: str
    target: Keys
    times: int
    plus: int

    def undo(self, value: Any) -> Any:
        if (self.times, self.plus) == (1, 0):
            return value
        return undo_product(coercion.integer(value) - self.plus, self.times)


def _target(values: Any, alias: Alias) -> Any:
    for key in alias.target:
        values = part_of(values, key)
    return values


def refuse_conflict(cx: Writing, given: Any, values: dict[Any, Any], alias: Alias) -> None:
    """Refuse the alias's value if its target was not `given`, and has in `values` another number from another alias."""
    own, other = given.get(alias.name), _target(values, alias)
    if own is None or other is None or _target(given, alias) is not None or not cx.is_fresh(given):
        return
    _refuse_other_number(cx, alias, own, other)


def _refuse_other_number(cx: Writing, alias: Alias, own: Any, other: Any) -> None:
    numbers = [coercion.as_integer(it) if isinstance(it, str) else it for it in (alias.undo(own), other)]
    if all(isinstance(it, (int, float)) for it in numbers) and not coercion.same(numbers[0], numbers[1]):
        name, shown = format_path(alias.target), [coercion.shown(it) for it in numbers]
        cx.refuse(f"this makes `{name}` {shown[0]}, but another given value makes it {shown[1]}", Code.COMPUTED)


def write_through(cx: Writing, values: dict[Any, Any], alias: Alias) -> Any:
    """`values`, with the alias's value given for its target if that is omitted, or if a patch has set the alias."""
    target = _target(values, alias)
    if cx.is_fresh(values):
        if target is not None and not isinstance(target, Mapping):
            return values
        return with_numbers(values, {alias.target: _completed(target, alias.undo(values[alias.name]))}, cx.numbers_of)
    if not (isinstance(values, EditedRecord) and alias.name in values.touched):
        return values
    changed = holder = copy_of(values)
    for key in alias.target[:-1]:
        holder.note(key, held=False)
        holder[key] = holder = copy_of(part_of(holder, key))
    if alias.target[-1] in holder.touched:
        _refuse_other_number(cx, alias, values[alias.name], target)
    holder.note(alias.target[-1], held=alias.name in values.held)
    holder[alias.target[-1]] = _with_edits(target, alias.undo(values[alias.name]))
    return changed


def _completed(own: Any, other: Any) -> Any:
    """A record's own values, with what they omit taken from its alias."""
    if not (isinstance(own, Mapping) and isinstance(other, Mapping)):
        return other if own is None else own
    completed = copy_of(own) if isinstance(own, Edits) else dict(own)
    completed.update({key: _completed(own.get(key), item) for key, item in other.items()})
    return completed


def _with_edits(own: Any, other: Any) -> Any:
    """A record or an array, with what was set in its alias set in it too."""
    if not (isinstance(own, Edits) and isinstance(other, (dict, list)) and isinstance(other, Edits)) or other.supplied:
        return other
    edited = copy_of(own)
    for key in other if isinstance(other, dict) else range(min(len(other), len(edited))):
        if key in other.touched:
            edited.note(key, held=key in other.held)
            edited[key] = _with_edits(part_of(own, key), other[key])
    return edited
