"""Members that have an expression: what becomes of a value that is given for one (rules 2 and 4)."""

from __future__ import annotations

from typing import Any, NamedTuple

from binschema.errors import Code, Fault
from binschema.runtime import coercion
from binschema.runtime.encode.state import Compute, Writing
from binschema.runtime.locations import Place, keys_of
from binschema.runtime.run import Missing
from binschema.runtime.scalars import Scalar


class Rule(NamedTuple):
    """A field's `= expr`: its `text`, whether it is `fixed`, and whether it `follows` other fields.

    One that `measures` is a size or checksum. `unless` is the value that means "not computed".
    """

    text: str
    fixed: bool
    follows: bool
    measures: bool
    scalar: Scalar | None
    unless: Any = None


def _computed(rule: Rule) -> Fault:
    return Fault(f"this is computed as `{rule.text}`, so it cannot be set without --keep", Code.COMPUTED)


def derive(run: Writing, place: Place, value: Any, compute: Compute, rule: Rule, default: Compute | None = None) -> Any:
    """The value of a field that has an expression (rules 2 and 4)."""
    if value is not None and (run.is_kept(place) or (rule.unless is not None and coercion.same(rule.unless, value))):
        return value
    run.current, run.uses_defaults = place, False
    try:
        computed = compute()
    except Missing as missing:
        run.uses_defaults = True
        if value is None:
            return _by_default(compute, default)
        if run.is_set(place) and rule.measures:
            raise _computed(rule) from None
        if run.forced and rule.follows and not run.is_set(place):
            run.warn(f"this is not recomputed: {missing.message}", Code.NOT_RECOMPUTED)
        return value
    finally:
        run.uses_defaults = True
    if run.forced is not None:
        run.derived.add(place)
    if run.is_set(place):
        raise _computed(rule)
    if rule.fixed:
        hold_to(run, place, computed, value, rule.scalar)
    return computed


def _by_default(compute: Compute, default: Compute | None) -> Any:
    try:
        return compute()
    except Missing:
        if default is None:
            raise
        return default()


def hold_to(run: Writing, place: Place, constant: Any, value: Any, scalar: Scalar | None) -> None:
    """A constant that is given a different value is an error."""
    if value is not None and not coercion.same(constant, scalar.named(scalar.accept(value)) if scalar else value):
        message = f"this is the constant {coercion.shown(constant)}, not {coercion.shown(value)}"
        raise run.error(Fault(message, Code.COMPUTED), place)


def refuse_set(run: Writing, place: Place, text: str) -> None:
    """A patch cannot set a virtual member that is not written through."""
    keys = keys_of(place)
    if any(path[: len(keys)] == keys for path in run.forced or ()):
        raise Fault(f"this is computed as `{text}` and is not stored, so it cannot be set", Code.COMPUTED)


def confirm(run: Writing, place: Place, value: Any, wanted: Any) -> None:
    """What an inverse gave must lead back to the value."""
    if not isinstance(value, dict | list) and not coercion.same(value, wanted):
        run.refuse(
            place,
            f"{coercion.shown(wanted)} cannot be stored: it would read as {coercion.shown(value)}",
            Code.OUT_OF_RANGE,
        )
