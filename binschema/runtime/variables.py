"""The caller's variables, as expressions read them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from binschema.base.audience import spelled
from binschema.errors import Code, Fault, FinalFault, suggestion
from binschema.runtime import coercion


class Missing(FinalFault):
    """A variable, section or key was not given."""


class Numeral(int):
    """A variable that was given as the text of a number. As text it is still what was typed."""

    text: str

    def __str__(self) -> str:
        return self.text


def missing(env: Mapping[str, Any], name: str) -> Missing:
    """The fault for a variable that is not in `env`."""
    how = spelled(python=f'env={{"{name}": ...}}', command=f"--env {name}=VALUE")
    hint = suggestion(name, env) or f"; give it with {how}"
    return Missing(f"the variable `{name}` is not given{hint}", Code.VARIABLE)


def typed(value: Any) -> Any:
    """A variable's value, with the text of an integer turned into a `Numeral`."""
    if isinstance(value, str) and (number := coercion.parse_integer(value)) is not None:
        numeral = Numeral(number)
        numeral.text = value
        return numeral
    return value


def as_number(name: str, value: Any) -> Any:
    """The value of the variable so named, as a number."""
    value = typed(value)
    try:
        if not isinstance(value, (int, float)):
            value = coercion.boolean(value) if str(value).isalpha() else coercion.floating(value)
    except Fault:
        message = f"the variable `{name}` must be a number, not {coercion.shown(value)}"
        raise FinalFault(message, Code.TYPE) from None
    return int(value) if type(value) is Numeral else coercion.narrowed(value)
