"""Writes the `init` functions, which zero a struct and give it the defaults that are constant."""

from __future__ import annotations

from binschema.base.node import Node, rewrite, walk
from binschema.codegen.c import expressions, numbers, strings, structs
from binschema.codegen.c.function import Function
from binschema.codegen.c.shapes import Floating, Integer, Number, Real, Shape, String, Struct, member
from binschema.codegen.c.unit import Unit
from binschema.errors import SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import fold
from binschema.model.members import Field


def write_initialiser(unit: Unit, struct: Struct) -> None:
    """Write a struct's function, if it is the root or has a default. Those of the structs in it must exist."""
    f, unset = Function(unit, struct), []
    for slot in struct.all_slots:
        if isinstance(slot.shape, Struct) and not slot.alias and (inner := slot.shape.functions.get("init")):
            f.line(f"{inner.name}(&{f.frame[slot.name]});")
        defaults = {it.default if isinstance(it, Field) else None for it in slot.members}
        if any(defaults) and not (
            len(defaults) == 1 and set_constant(f, f.frame[slot.name], slot.shape, defaults.pop())
        ):
            unset.append(f"`{slot.name}`")
    if f.lines or unset or struct is unit.root:
        f.lines.insert(0, "memset(self, 0, sizeof *self);")
        doc = "Zero a struct that is to be encoded, and give its members their defaults."
        doc += f"\nSet {', '.join(unset)} yourself: the default is no constant." * bool(unset)
        name = f"{unit.prefix}_init" if struct is unit.root else unit.claim(struct.name, "init")
        struct.functions["init"] = f.finish(name, {"self": f"{struct.c_type} *self"}, "void", doc)


def _without_variables(node: Node) -> Node | None:
    return rewrite(node.default, _without_variables) if isinstance(node, e.Env) and node.default else None


def set_constant(f: Function, target: str, shape: Shape, default: e.Expr | None) -> bool:
    """Set a member to a constant, in which each variable is at its default. False if it is no constant."""
    assert default
    default = fold(rewrite(default, _without_variables))
    if isinstance(default, e.Items) and default.form == "dict" and isinstance(shape, Struct):
        pairs = zip(default.items[::2], default.items[1::2], strict=True)
        named = [(shape.slots.get(str(getattr(key, "value", "")), []), value) for key, value in pairs]
        done = [len(to) == 1 and set_constant(f, member(target, to[0].name), to[0].shape, value) for to, value in named]
        return all(done)
    if not all(isinstance(node, e.Const) for node in walk(default)):
        return default == e.Items(())
    try:
        value = expressions.value(f, default)
        if isinstance(shape, String):
            value = strings.recoded(f, strings.as_bytes(f, value), shape.encoding)
    except SchemaError:
        return False
    if isinstance(shape, Floating) and isinstance(value, Number | Real):
        f.line(f"{target} = ({shape.c_type}){value.code};")
    elif isinstance(shape, Integer) and isinstance(value, Number) and shape.low <= value.low <= shape.high:
        f.line(f"{target} = {numbers.cast(value, shape.c_type)};")
    elif isinstance(shape, String):
        structs.assign(f, target, shape, value)
    else:
        return False
    return True
