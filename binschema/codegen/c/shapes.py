"""The C types that hold decoded values, and the values that expressions have."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from binschema.base.named_tuple import NamedTuple
from binschema.codegen.c.text import Namespace
from binschema.model import types as t
from binschema.model.lookup import Scope
from binschema.model.members import Field, Let

if TYPE_CHECKING:
    from binschema.codegen.c.function import Signature

INTEGER_TYPES = {
    f"{'' if signed else 'u'}int{bits}_t": (-(1 << bits - 1), (1 << bits - 1) - 1) if signed else (0, (1 << bits) - 1)
    for bits in (8, 16, 32, 64)
    for signed in (False, True)
}
MOST_BYTES = (1 << 32) - 1


def integer_type(low: int, high: int, least_bits: int = 8) -> str | None:
    """The smallest C type that holds a range, if there is one."""
    fitting = (name for name, (a, b) in INTEGER_TYPES.items() if a <= low and high <= b and (b - a + 1) >> least_bits)
    return next(fitting, None)


class Integer(NamedTuple):
    """An integer or `bool` that lies from `low` to `high`."""

    c_type: str
    low: int
    high: int


class Floating(NamedTuple):
    c_type: str


class String(NamedTuple):
    """A pointer and a size. Text has an `encoding`."""

    encoding: str = ""
    c_type: str = "@bytes"


class Fixed(NamedTuple):
    """A C array."""

    element: Shape
    length: int

    @property
    def c_type(self) -> str:
        return self.element.c_type


@dataclass(eq=False)
class Sequence:
    """An array that is too long or too variable to hold: a count, and an iterator over the elements."""

    name: str
    c_type: str
    element: Shape
    element_size: int | None
    has_terminator: bool
    read: Signature = field(init=False)
    next: Signature = field(init=False)


@dataclass(eq=False)
class Slot:
    """A member of a C struct. Members of the schema share one if they have the same name and shape.

    `flag` names the `bool` that says whether a conditional one is present. An `alias` of a struct or an array takes
    no room: its expression stands in for it.
    """

    name: str
    shape: Shape
    members: list[Field | Let]
    flag: str = ""
    alias: Let | None = None


@dataclass(eq=False)
class Struct:
    """The C struct of a record. One that reads its `parent` is made again for each struct that holds it.

    `slots` has those of each name and parameter, and `slot_of` that of each member by `id`. `spans` names the
    members of the private struct `at_`, which keeps the offsets that checks need; the key "" is the whole record's.
    One that `repeats` is measured until it settles, and with `has_stored_flag` an inner struct infers a member of it.
    """

    name: str
    c_type: str
    label: str
    doc: str
    record: t.Record
    scope: Scope
    parent: Struct | None
    in_bits: bool
    names: Namespace
    parameters: list[Slot] = field(default_factory=list)
    slots: dict[str, list[Slot]] = field(default_factory=dict)
    slot_of: dict[int, Slot] = field(default_factory=dict)
    spans: dict[str, str] = field(default_factory=dict)
    member_names: dict[str, str] = field(default_factory=dict)
    size_member: str = ""
    has_stored_flag: bool = False
    repeats: bool = False
    functions: dict[str, Signature | None] = field(default_factory=dict)

    @property
    def reader(self) -> Signature:
        function = self.functions["read"]
        assert function
        return function

    @property
    def all_slots(self) -> list[Slot]:
        return [slot for slots in self.slots.values() for slot in slots]


type Shape = Integer | Floating | String | Fixed | Sequence | Struct
BOOL = Integer("bool", 0, 1)


def declaration(shape: Shape, name: str) -> str:
    while isinstance(shape, Fixed):
        name, shape = f"{name}[{shape.length}]", shape.element
    return f"{shape.c_type} {name}"


def innermost(shape: Shape) -> Shape:
    """What an array of arrays is made of."""
    return innermost(shape.element) if isinstance(shape, (Fixed, Sequence)) else shape


def address(lvalue: str) -> str:
    return lvalue[1:] if lvalue.startswith("*") else f"&{lvalue}"


def member(lvalue: str, name: str) -> str:
    return f"{lvalue[1:]}->{name}" if lvalue.startswith("*") else f"{lvalue}.{name}"


@dataclass
class Frame:
    """A struct as the current function reaches it. `bound` has the slots that are certainly present here.

    When encoding, `given` is the caller's own copy, which nothing has been inferred into.
    """

    struct: Struct
    lvalue: str
    parent: Frame | None = None
    given: Frame | None = None
    bound: dict[str, Slot] = field(default_factory=dict)

    def __getitem__(self, name: str) -> str:
        return member(self.lvalue, name)


class Number(NamedTuple):
    """A C expression of the type `c_type`, which lies from `low` to `high`. It needs no brackets.

    A constant has no type. A comparison knows its `opposite`.
    """

    code: str
    low: int
    high: int
    c_type: str
    opposite: str = ""


class Real(NamedTuple):
    code: str


class Data(NamedTuple):
    """Bytes as C expressions for their address and size. `known` has them if they are constant.

    With `is_local` they last no longer than the function.
    """

    data: str
    size: str
    encoding: str = ""
    known: bytes | None = None
    is_local: bool = False


class Place(NamedTuple):
    """A struct or an array, which `owner` holds."""

    lvalue: str
    shape: Fixed | Sequence | Struct
    owner: Frame


type Value = Number | Real | Data | Place


def value_of(lvalue: str, shape: Shape, owner: Frame) -> Value:
    operand = f"({lvalue})" if lvalue.startswith("*") else lvalue
    if isinstance(shape, Integer):
        return Number(operand, shape.low, shape.high, shape.c_type)
    if isinstance(shape, Floating):
        return Real(operand if shape.c_type == "double" else f"(double){operand}")
    if isinstance(shape, String):
        return Data(member(lvalue, "data"), member(lvalue, "size"), shape.encoding)
    return Place(lvalue, shape, owner)
