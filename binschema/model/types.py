"""Types: how a value is stored.

A type reads from a position inside a *window*: the data, or the part of it that an enclosing `Window`
leaves. An *open* type takes the rest of its window, less what `Field.reserve` keeps for later members.
Inside `Bits`, sizes and offsets count bits, and only `Int`, `Flag`, `Float`, `Bytes`, `Array`, `Window`,
`Record`, `Inline` and `Named` may stand.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal, TypeAlias

from binschema.base.node import Node
from binschema.expr.nodes import Expr
from binschema.runtime.external import Handler as Handler

if TYPE_CHECKING:
    from binschema.model.members import Member

Endian: TypeAlias = Literal["little", "big"] | Expr
"""An expression chooses at run time: big where it is true."""


class BaseType(Node):
    """The base class of types. Annotations use `Type`, the union of them all."""

    is_stored = True


class Scalar(BaseType):
    """The base class of single numbers and booleans: they hold no other type, and never run to a window's end."""


class Wrapper(BaseType):
    """The base class of types that only say how their `inner` type is stored. The value is that of `inner`."""


class Int(Scalar):
    """An integer, of whole bytes outside `Bits`. With `enum`, a key of `Module.enums`, it shows as a name."""

    bits: int
    signed: bool = False
    endian: Endian = "little"
    enum: str = ""
    bcd: bool = False


class Flag(Scalar):
    """One bit of `Bits`, as a boolean."""


class Float(Scalar):
    """IEEE 754, of 16, 32 or 64 bits."""

    bits: int
    endian: Endian = "little"


class VarInt(Scalar):
    """LEB128."""

    signed: bool = False


class Bytes(BaseType):
    """A byte string; open if there is no `count`. Arrays of unsigned 8-bit integers must be lowered to this."""

    count: Expr | None = None


class Text(BaseType):
    """Text of `size` bytes, or open. If `padded`, it ends at the first NUL and NULs fill the rest.

    Bytes that are not valid in the `encoding` (a Python codec) are an error if `strict`. Otherwise they show
    as U+FFFD, and the stored form rides beside the text. Padded text that is `snug` is never padded
    where its size can be inferred instead.
    """

    size: Expr | None = None
    encoding: str = "utf-8"
    padded: bool = False
    strict: bool = False
    snug: bool = False


class Array(BaseType):
    """A list. It ends at whichever of these comes first, and is open if it has none:

    - `count` elements;
    - after the element, `This`, for which `until` holds;
    - before an element, when `proceed` does not hold.

    A `lenient` array also ends at the end of the window, and before the first element that cannot be read or
    fails a constraint, whose assignments to variables are undone. Its `count` is then only the most it takes.
    With `stops`, a collection of counts, it gives elements back until it has the largest of them that it reached.
    `requires` is a constraint on each element, `This`.
    """

    element: Type
    count: Expr | None = None
    until: Expr | None = None
    proceed: Expr | None = None
    lenient: bool = False
    stops: Expr | None = None
    requires: Expr | None = None


class Record(BaseType):
    """A dict of its members' values. Its size runs to the end of its furthest member, then to `align`.

    `members` are in the order in which they can be evaluated; `order`, if given, is that of the keys. `fill`
    is the byte for gaps, alignment and omitted byte strings. Expressions inside see the enclosing records.
    """

    members: tuple[Member, ...]
    order: tuple[str, ...] | None = None
    align: int = 1
    fill: int = 0


class Inline(BaseType):
    """Members that belong to the enclosing record, but have a place of their own: inside an unnamed field,
    under any of `Window`, `Coded` and `Bits`. Their `at` counts from the start of the `Inline`."""

    members: tuple[Member, ...]


class Named(BaseType):
    """A use of the definition with the key `name`."""

    name: str
    arguments: tuple[Expr, ...] = ()


class Window(Wrapper):
    """`inner` within `size` bytes. What it leaves is `fill` (by default the record's), or an error if `exact`."""

    size: Expr
    inner: Type
    exact: bool = False
    fill: int | None = None


class Delimited(Wrapper):
    """An open `inner` that runs to the first `delimiter` found at a multiple of `step`, and takes that too.

    `pattern`, a regular expression of the front end's own, says what else counts as a delimiter; it may match
    the end of the window (`\\Z`). One that is not `delimiter` rides in the tree.
    """

    inner: Type
    delimiter: bytes
    pattern: bytes | None = None
    step: int = 1


class Coded(Wrapper):
    """`inner`, stored through a codec of `runtime.codecs`. A stream that marks its own end stops there.

    A `ragged` one, of a codec that spells each byte as eight digits, ends with the byte that `inner` ends in.
    """

    codec: str
    inner: Type
    ragged: bool = False


class Bits(Wrapper):
    """An integer of `size` bytes, whose bits, from the least significant, hold a record.

    `inner` is a `Record`, an `Inline`, or a `Named` whose definition is `in_bits`. Every field in it has an `at`.
    """

    size: int
    inner: Type
    endian: Endian = "little"


class Computed(BaseType):
    """A value that takes no bytes."""

    is_stored = False

    value: Expr


class Select(BaseType):
    """`then` where `test` holds, else `otherwise`. With no `otherwise` that is an error: `message`."""

    test: Expr
    then: Type
    otherwise: Type | None = None
    message: str = "no case matches"


class Over(Wrapper):
    """`inner`, read from the bytes that are the value of `source`. It must take all of them, unless `partial`.

    A partial one drops bytes, so it cannot be encoded unless its source takes none.
    """

    source: Type
    inner: Type
    partial: bool = False


class Mapped(BaseType):
    """The value of `result`, which is read after `source` and sees its value as the `Var` called `name`.

    It encodes where `result` is `Computed` from an invertible use of the variable: `a * x + b`, a member
    `x.name`, a function with an `inverse`, or these in turn. If the source's value is not what the inverse
    gives, it rides in the tree.
    """

    source: Type
    name: str
    result: Type


class External(BaseType):
    """A type that is implemented outside the schema. Using one that has no `handler` is an error."""

    name: str
    handler: Handler | None = None


if TYPE_CHECKING:
    Type: TypeAlias = (
        Int
        | Flag
        | Float
        | VarInt
        | Bytes
        | Text
        | Array
        | Record
        | Inline
        | Named
        | Window
        | Delimited
        | Coded
        | Bits
        | Computed
        | Select
        | Over
        | Mapped
        | External
    )
    """Any type. As a closed union it lets mypy list each `match` that lacks a new one."""
else:
    Type = BaseType
