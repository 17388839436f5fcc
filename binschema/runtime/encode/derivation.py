"""Decides what becomes of a value that is given for a computed member: it is used, replaced as stale, or refused."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from binschema.base.audience import spelled
from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.errors import Code, Fault
from binschema.runtime import coercion
from binschema.runtime.encode.edits import Edits, part_of
from binschema.runtime.mismatch import violation
from binschema.runtime.scalars import Integer, Scalar
from binschema.runtime.variables import Missing

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing

Compute = Callable[[], Any]


class Rule(NamedTuple):
    """What the run time knows of a field's `= expr`.

    `text` is its source. It `follows` other fields if it reads them, and `measures` if it is a size or a checksum.

    `unless` is the value that means "not computed".
    """

    text: str
    follows: bool
    measures: bool
    unless: Any = None


def _refuse_set(rule: Rule) -> Fault:
    how = spelled(python="keep=True", command="--keep")
    return Fault(f"this is computed as `{rule.text}`, so it cannot be set without {how}", Code.COMPUTED)


def is_set_inside(values: Any, name: str) -> bool:
    """Whether a patch has set a part of the record or array that this member had in the data."""
    return isinstance(values, Edits) and isinstance(value := part_of(values, name), Edits) and not value.supplied


def stands(cx: Writing, value: Any, held: bool, rule: Rule) -> bool:
    """Whether a value that is given for a computed field is written as it is."""
    if (held and cx.keep) or (rule.unless is not None and coercion.same(rule.unless, value)):
        return True
    if held:
        raise _refuse_set(rule)
    return False


def derive(cx: Writing, value: Any, held: bool, rule: Rule, compute: Compute, default: Compute | None = None) -> Any:
    """The value of a field whose expression needs a variable or a section, which may not have been given.

    Without it the field takes its given value, else the variable's default, else its own.
    """
    held = held and value is not None
    if value is not None and stands(cx, value, held and cx.keep, rule):
        return value
    cx.uses_defaults, calls = False, len(cx.calls)
    try:
        computed = compute()
    except Missing as missing:
        cx.uses_defaults = True
        if value is None:
            cx.replay([cx.calls.pop(calls) for _ in cx.calls[calls:]])
            return _by_default(compute, default)
        if held and rule.measures:
            raise _refuse_set(rule) from None
        if cx.has_changes and rule.follows and not held:
            cx.warn(f"this is not recomputed: {missing.message}", Code.NOT_RECOMPUTED)
        return value
    finally:
        cx.uses_defaults = True
    if held:
        raise _refuse_set(rule)
    return computed


def _by_default(compute: Compute, default: Compute | None) -> Any:
    try:
        return compute()
    except Missing:
        if default is None:
            raise
        return default()


def check_constant(constant: Any, value: Any, scalar: Scalar | None) -> None:
    """Refuse a given value that differs from the field's constant."""
    if value is not None and not coercion.same(constant, scalar.named(scalar.accept(value)) if scalar else value):
        wanted, given = coercion.shown(constant), coercion.shown(value)
        if wanted == given:
            raise Fault("this is a constant, and the given value differs from it", Code.COMPUTED)
        raise Fault(f"this is the constant {wanted}, not {given}", Code.COMPUTED)


def is_set(values: Any, name: str) -> bool:
    """Whether a patch sets this member, or a part of it, in a record that was read from the data."""
    return isinstance(values, Edits) and name in values.touched and not values.supplied


def refuse_set(values: Any, name: str, text: str) -> None:
    """Refuse a patch that sets a `let` which has no field to pass the value on to."""
    if is_set(values, name):
        raise Fault(f"this is computed as `{text}` and is not stored, so it cannot be set", Code.COMPUTED)


class Virtual(NamedTuple):
    """A virtual member that is not written through: its `name`, its `text`, and the stored values that it reads."""

    name: str
    text: str
    inputs: tuple[Keys, ...]
    enum: Integer | None


def check_given_let(cx: Writing, values: Mapping[Any, Any], computed: Any, virtual: Virtual) -> None:
    """Check a value that is given for a `let`.

    If all the fields that it reads are given too, it is ignored as stale. Otherwise it must equal the `computed` one.
    """
    given = values.get(virtual.name)
    if given is None or computed is None or not cx.is_fresh(values):
        return
    omitted = [path for path in virtual.inputs if _is_omitted(values, path)]
    if omitted and not coercion.same(
        computed, virtual.enum.named(virtual.enum.number(given)) if virtual.enum else given
    ):
        names = " and ".join(f"`{format_path(path)}`" for path in omitted[:4])
        message = (
            f"this is computed as `{virtual.text}`, which is {coercion.shown(computed)} and not "
            f"{coercion.shown(given)}; give {names} instead"
        )
        cx.refuse(message, Code.COMPUTED)


def _is_omitted(values: Any, path: Keys) -> bool:
    for key in path:
        values = part_of(values, key)
    return values is None


def require(cx: Writing, holds: Compute, text: str, message: Any, actual: Any = None) -> None:
    """Check a constraint that may need a variable or a section, or that has waited."""
    try:
        if cx.checking and not holds():
            cx.refuse(violation(text, message, actual), Code.CHECK)
    except Missing as missing:
        if not cx.lacks_inputs:
            cx.refuse(missing.message, missing.code)


def confirm(cx: Writing, value: Any, wanted: Any) -> None:
    """Refuse a value that would not read back as itself after going through a function's inverse."""
    if not isinstance(value, (dict, list)) and not coercion.same(value, wanted):
        message = f"{coercion.shown(wanted)} cannot be stored: it would read as {coercion.shown(value)}"
        cx.refuse(message, Code.OUT_OF_RANGE)
