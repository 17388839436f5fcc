"""Which attributes may stand where, and with how many arguments."""

from __future__ import annotations

from binschema.errors import Code, SchemaError, suggestion
from binschema.expr.nodes import Const, Expr
from binschema.languages.delbin import tree

_FLAGS = ("packed", "msb_first", "last", "anchored")
_ALLOWED = {
    "a struct": ("packed", "align", "fill", "endian"),
    "`bits`": ("msb_first", "endian"),
    "a bit field": ("default", "requires"),
    "a field": (
        "default",
        "requires",
        "size",
        "at",
        "align",
        "until",
        "codec",
        "endian",
        "encoding",
        "fill",
        "last",
        "unless",
        "anchored",
    ),
}


def read_attributes(attributes: tuple[tree.Attribute, ...], owner: str) -> dict[str, Expr]:
    """Check a list of attributes, and return each one's argument by name; a flag's is `true`.

    `owner` says what they are attached to, and is a key of `_ALLOWED`.
    """
    found: dict[str, Expr] = {}
    allowed = _ALLOWED[owner]
    for attribute in attributes:
        name, is_flag = attribute.name, attribute.name in _FLAGS
        if name not in allowed:
            hint = suggestion(name, allowed) or "; it can have " + ", ".join(f"`@{a}`" for a in allowed)
            raise misuse(f"`@{name}` is not an attribute of {owner}{hint}", attribute)
        if len(attribute.arguments) != (0 if is_flag else 1):
            raise misuse(f"`@{name}` takes {'no arguments' if is_flag else 'one argument'}", attribute)
        if name in found and not is_flag:
            raise misuse(f"`@{name}` is given twice", attribute)
        found[name] = Const(True, span=attribute.span) if is_flag else attribute.arguments[0]
    return found


def misuse(message: str, where: tree.Attribute | Expr) -> SchemaError:
    return SchemaError(message, Code.ATTRIBUTE, where.span)
