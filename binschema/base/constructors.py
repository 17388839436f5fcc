"""Constructors that take a class's fields by name, made without compiling one for each class.

Compiling is most of what `dataclasses` and `typing.NamedTuple` take to define a class, and a command defines well over
a hundred. Here one function is compiled for each number of fields, and its copies are given the names.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from types import FunctionType
from typing import Any

Template = Callable[[list[str]], str]
"""Gives the source of a constructor whose fields have the given names. It may also use them as string literals."""


@cache
def _compiled(template: Template, count: int) -> Any:
    scope: dict[str, Any] = {}
    exec(template([f"_{index}" for index in range(count)]), {}, scope)
    return scope.popitem()[1]


def constructor(template: Template, owner: str, names: tuple[str, ...], defaults: Mapping[str, Any]) -> FunctionType:
    """The template's function for the class called `owner`. The last of its `names` may have `defaults`."""
    original = _compiled(template, len(names))
    code, renamed = original.__code__, {f"_{index}": name for index, name in enumerate(names)}
    code = code.replace(
        co_qualname=f"{owner}.{code.co_name}",
        co_varnames=tuple(map(renamed.get, code.co_varnames, code.co_varnames, strict=True)),
        co_consts=tuple(map(renamed.get, code.co_consts, code.co_consts, strict=True)),
    )
    optional = tuple([defaults[name] for name in names[len(names) - len(defaults) :]])
    function = FunctionType(code, original.__globals__, None, optional)
    function.__kwdefaults__ = original.__kwdefaults__
    return function
