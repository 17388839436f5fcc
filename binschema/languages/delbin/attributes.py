"""Which attributes may stand where, and with how many arguments."""

from __future__ import annotations

from binschema.errors import Code, SchemaError, suggestion
from binschema.expr.nodes import Const, Expr
from binschema.languages.delbin import tree

_FLAGS = ("packed", "msb_first", "last", "anchored", "slack", "shared")
_ALLOWED = {
    "a struct": ("packed", "align", "fill", "endian", "signed_by"),
    "`bits`": ("msb_first", "endian"),
    "a bit field": ("default", "requires", "scale", "bias", "unit"),
    "a pool": ("size", "at", "align", "fill", "shared"),
    "a field": (
        "default",
        "requires",
        "size",
        "at",
        "in",
        "align",
        "until",
        "while",
        "terminator",
        "trim",
        "codec",
        "endian",
        "encoding",
        "fill",
        "last",
        "unless",
        "anchored",
        "slack",
        "frozen",
        "scale",
        "bias",
        "unit",
    ),
}


def read_attributes(attributes: tuple[tree.Attribute, ...], owner: str) -> dict[str, Expr]:
    """Check a list of attributes, and return each one's argument by name; a flag's is `true`.

    That of `@codec` or `@frozen` is a `Builtin`, which holds all its arguments.

    `owner` says what they are attached to, and is a key of `_ALLOWED`.
    """
    found: dict[str, Expr] = {}
    allowed = _ALLOWED[owner]
    for attribute in attributes:
        name, is_flag = attribute.name, attribute.name in _FLAGS
        if name not in allowed:
            hint = suggestion(name, allowed) or "; it can have " + ", ".join(f"`@{a}`" for a in allowed)
            raise misuse(f"`@{name}` is not an attribute of {owner}{hint}", attribute)
        options = _options(attribute)
        count = 0 if is_flag else 2 if name == "frozen" else 1
        if len(attribute.arguments) - len(options) != count:
            wanted = ("no arguments", "one argument", "a condition and a message")[count]
            raise misuse(f"`@{name}` takes {wanted}", attribute)
        if name in found and not is_flag:
            raise misuse(f"`@{name}` is given twice", attribute)
        found[name] = Const(True, span=attribute.span) if is_flag else attribute.arguments[0]
        if name in ("codec", "frozen"):
            found[name] = tree.Builtin(name, attribute.arguments, span=found[name].span)
    return found


def _options(attribute: tree.Attribute) -> list[tree.Option]:
    """The arguments that have names. They follow the first, and only a codec has any."""
    options = [argument for argument in attribute.arguments if isinstance(argument, tree.Option)]
    for index, option in enumerate(options):
        if attribute.name != "codec":
            raise misuse(f"`@{attribute.name}` takes no options; to compare, write `==`", option)
        if option is attribute.arguments[0]:
            raise misuse('`@codec` takes a name, and then its options: `@codec("zlib", level=9)`', option)
        if any(earlier.name == option.name for earlier in options[:index]):
            raise misuse(f"the option `{option.name}` is given twice", option)
    return options


def misuse(message: str, where: tree.Attribute | Expr) -> SchemaError:
    return SchemaError(message, Code.ATTRIBUTE, where.span)
