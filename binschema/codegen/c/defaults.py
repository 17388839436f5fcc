"""Writes the `init` functions, which zero a struct and give it the defaults that are constant."""

from __future__ import annotations

from fractions import Fraction

from binschema.base.node import Node, rewrite, walk
from binschema.codegen.c import expressions, numbers, strings, structs
from binschema.codegen.c.function import Function
from binschema.codegen.c.shapes import Fixed, Floating, Integer, Number, Real, Shape, String, Struct, address, member
from binschema.codegen.c.unit import Unit
from binschema.errors import SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import fold
from binschema.model import types as t
from binschema.model.lookup import content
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
        elif not any(defaults):
            fields = (it for it in slot.members if isinstance(it, Field) and not _is_offset(unit, it))
            if len(biases := {_bias(it.type) for it in fields}) > 1:
                unset.append(f"`{slot.name}`")
            elif biases:
                _set_bias(f, f.frame[slot.name], slot.shape, biases.pop())
    if f.lines or unset or struct is unit.root:
        f.lines.insert(0, "memset(self, 0, sizeof *self);")
        doc = "Zero a struct that is to be encoded, and give its members their defaults."
        doc += f"\nSet {', '.join(unset)} yourself: the default is no constant." * bool(unset)
        name = f"{unit.prefix}_init" if struct is unit.root else unit.claim(struct.name, "init")
        struct.functions["init"] = f.finish(name, {"self": f"{struct.c_type} *self"}, "void", doc)


def initialise(f: Function, target: str, shape: Shape, type_: t.Type) -> None:
    """Give an element of an array the value that it has when it is omitted."""
    if isinstance(shape, Struct) and (initialiser := shape.functions.get("init")):
        f.line(f"{initialiser.name}({address(target)});")
    else:
        f.line(f"memset({address(target)}, 0, sizeof {target});")
        _set_bias(f, target, shape, _bias(type_))


def start_offset(f: Function, field: Field, shape: Shape, target: str) -> None:
    """Until it is inferred, give an omitted offset a value that can be stored, which with a bias 0 may not be."""
    if isinstance(shape, Integer) and (bias := _bias(field.type)) and _is_offset(f.unit, field):
        with f.block(f"if (c->is_first && {target} == 0)"):
            _set_bias(f, target, shape, bias)


def _is_offset(unit: Unit, field: Field) -> bool:
    """Whether the field is an offset, which is inferred if it is left 0."""
    plans = (unit.planner.of(struct.scope) for struct in unit.structs.values())
    offsets = (length for plan in plans for length in plan.lengths.values() if length.is_offset)
    return any(holder is field for offset in offsets for holder in offset.holders)


def _bias(type_: t.Type) -> Fraction:
    """The value of a number, or of an array's numbers, that is stored as 0."""
    stored = content(type_)
    if isinstance(stored, t.Array):
        return _bias(stored.element)
    return stored.bias if isinstance(stored, t.Scaled) else Fraction()


def _set_bias(f: Function, target: str, shape: Shape, bias: Fraction) -> None:
    if bias and isinstance(shape, Fixed):
        index = f.fresh("i")
        with f.block(f"for (size_t {index} = 0; {index} < {shape.length}; {index}++)"):
            _set_bias(f, f"{target}[{index}]", shape.element, bias)
    elif bias and isinstance(shape, (Integer, Floating)):
        set_constant(f, target, shape, e.Const(int(bias) if isinstance(shape, Integer) else float(bias)))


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
    if isinstance(shape, Floating) and isinstance(value, (Number, Real)):
        f.line(f"{target} = ({shape.c_type}){value.code};")
    elif isinstance(shape, Integer) and isinstance(value, Number) and shape.low <= value.low <= shape.high:
        f.line(f"{target} = {numbers.cast(value, shape.c_type)};")
    elif isinstance(shape, String):
        structs.assign(f, target, shape, value)
    else:
        return False
    return True
