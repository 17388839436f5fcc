"""Looks up a written type's declaration and arguments, with the errors for both."""

from __future__ import annotations

from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.languages.delbin import tree
from binschema.languages.delbin.declarations import Symbol
from binschema.languages.delbin.expressions import Scope


def find_type(written: tree.TypeName, scope: Scope, built_in: list[str]) -> Symbol:
    """Look up a declared type, or raise an error. `built_in` holds more names to suggest in it."""
    if symbol := scope.declared.type(written.name):
        return symbol
    hint = suggestion(written.name, [*scope.declared.type_names(), *built_in])
    raise SchemaError(f"there is no type called `{written.name}`{hint}", Code.TYPE_NAME, written.span)


def arguments_of(written: tree.TypeName, count: int) -> tuple[e.Expr, ...]:
    if len(written.arguments) != count:
        wanted = {0: "no arguments", 1: "one argument"}.get(count, f"{count} arguments")
        message = f"`{written.name}` takes {wanted}, not {len(written.arguments)}"
        raise SchemaError(message, Code.ARGUMENT, written.span)
    return written.arguments
