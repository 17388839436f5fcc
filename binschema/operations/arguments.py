"""Checks the Python types of the API's arguments, so that a wrong one is refused by name."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from binschema.errors import Code, SchemaError
from binschema.limits import Limits
from binschema.runtime.coercion import narrowed


def refusal(name: str, wanted: str, value: object) -> SchemaError:
    return SchemaError(f"`{name}` must be {wanted}, not of type `{type(value).__name__}`", Code.BAD_ARGUMENT)


def named(name: str, value: Any, keys: str = "names") -> Mapping[str, Any]:
    """Check that an argument is a mapping with text keys. None is an empty one."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise refusal(name, f"a dict whose keys are {keys}", value)
    for key in value:
        if not isinstance(key, str):
            raise SchemaError(f"the keys of `{name}` must be {keys} as text, not {key!r:.40}", Code.BAD_ARGUMENT)
    return value


def require_offset(at: object) -> None:
    if not hasattr(at, "__index__"):
        raise refusal("at", "an integer", at)


def checked_limits(limits: object) -> Limits:
    if limits is None:
        return Limits()
    if not isinstance(limits, Limits):
        raise refusal("limits", "a `binschema.Limits`", limits)
    limits = Limits(*map(narrowed, limits))
    for name, value in limits._asdict().items():
        if not isinstance(value, int) or value < 0:
            raise SchemaError(f"the limit {name} must be an integer from 0 up, not {value!r:.40}", Code.BAD_ARGUMENT)
    return limits
