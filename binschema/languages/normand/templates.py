"""Expressions that are converted once, whatever their names stand for, so that they can be folded for any state."""

from __future__ import annotations

import ast
from functools import lru_cache
from typing import NoReturn

from binschema.errors import Fault, FinalFault
from binschema.expr import nodes as e
from binschema.languages.normand import syntax as s
from binschema.languages.normand.expressions import ExpressionConverter
from binschema.limits import Limits

_variable = lru_cache(1024)(e.Var)


class Template:
    """An expression in which each of the `names` is a `Var`. It is its own `NameResolver`.

    It takes each of `types` for Python's type, as in `str.upper(x)`, and so does not hold where that is a variable.
    """

    __slots__ = ("expr", "names", "types")

    def __init__(self, node: ast.expr, limits: Limits) -> None:
        self.names: dict[str, None] = {}
        self.types: tuple[str, ...] = ()
        self.expr = ExpressionConverter(self, limits, None).convert(node)

    def value(self, name: str) -> e.Expr:
        self.names[name] = None
        return _variable(name)

    def declares(self, name: str) -> bool:
        self.types += (name,)
        return False

    def between(self, first: str, last: str) -> NoReturn:
        raise FinalFault("a checksum is not constant")


class Templates(dict[ast.expr, Template]):
    """The templates of one document's expressions. Reading that of one which is not allowed raises its `Fault`.

    The document `is_foldable` unless it has a checksum, or an expression beyond the limits. Both are looked at when it
    is loaded, even where no run goes.
    """

    def __init__(self, document: s.Document, limits: Limits) -> None:
        self.document = document
        self.limits = limits
        self._roles: dict[str, dict[str, str]] = {}
        self.is_foldable = True
        for node in document.expressions:
            try:
                self[node] = Template(node, limits)
            except FinalFault:
                self.is_foldable = False
                break
            except Fault:
                continue

    def __missing__(self, node: ast.expr) -> Template:
        template = self[node] = Template(node, self.limits)
        return template

    def roles(self, macro: s.Macro) -> dict[str, str]:
        """Whether each name that a macro declares is a "label" or a "variable"."""
        if macro.name not in self._roles:
            self._roles[macro.name] = {declaration.name: declaration.role for declaration in macro.declarations}
        return self._roles[macro.name]
