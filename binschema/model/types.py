"""Types: how a value is stored.

A type reads from a position inside a *window*: the data, or the part of it that an enclosing `Window`
leaves. An *open* type takes the rest of its window, less what `Field.reserve` keeps for later members.
Inside `Bits`, sizes and offsets count bits, and only `Int`, `Flag`, `Float`, `Scaled`, `Bytes`, `Array`,
`Window`, `Record`, `Inline` and `Named` may stand.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

from binschema.base.node import Node
from binschema.expr.nodes import Const, Expr
from binschema.runtime.external import Handler as Handler

if TYPE_CHECKING:
    from fractions import Fraction

    from binschema.model.members import Member

type Endian = Literal["little", "big"] | Expr
"""An expression chooses at run time: big where it is true."""


class BaseType(Node):
    """The base class of types. Annotations use `Type`, the union of them all."""

    is_stored = True


class Primitive(BaseType):
    """The base class of single values such as numbers, which never run to a window's end.

    A number's `unit`, such as "V", is only shown.
    """


class Wrapper(BaseType):
    """The base class of types that only say how their `inner` type is stored. The value is that of `inner`."""


class Int(Primitive):
    """An integer. Outside `Bits` it takes whole bytes. With `enum`, a key of `Module.enums`, it shows as a name."""

    bits: int
    signed: bool = False
    endian: Endian = "little"
    enum: str = ""
    bcd: bool = False
    unit: str = ""


class Flag(Primitive):
    """One bit of `Bits`, as a boolean."""


class Float(Primitive):
    """An IEEE 754 number of 16, 32 or 64 bits."""

    bits: int
    endian: Endian = "little"
    unit: str = ""


class VarInt(Primitive):
    """A variable-length integer in LEB128."""

    signed: bool = False
    unit: str = ""


class Digits(Primitive):
    """An unsigned integer as `count` ASCII digits in a `radix` of 8, 10 or 16, zero-padded and in upper case.

    Lower case, and spaces or NULs around the digits, are read too, and the tree keeps them under a `$` key. After the
    digits come `padding` bytes of `fill` (by default the record's): a pass makes those of a constant `Window`.
    """

    count: int
    radix: int
    padding: int = 0
    fill: int | None = None
    unit: str = ""


class Uuid(Primitive):
    """16 bytes as dashed lower-case text. If `mixed_endian`, the first three groups are stored little-endian."""

    mixed_endian: bool = False


class Scaled(Primitive):
    """The number `stored * scale + bias`: an integer if it `is_whole`, and otherwise the nearest float.

    Encoding takes the nearest stored number. Where a float cannot tell which that was, the tree keeps it under a
    `$` key. An omitted value is stored as zero.
    """

    stored: Int | Float | VarInt | Digits
    scale: Fraction
    bias: Fraction
    unit: str = ""

    @property
    def is_whole(self) -> bool:
        return self.scale.denominator == self.bias.denominator == 1 and not isinstance(self.stored, Float)


class Bytes(BaseType):
    """A byte string; open if there is no `count`. Arrays of unsigned 8-bit integers must be lowered to this."""

    count: Expr | None = None


class Text(BaseType):
    """Text of `size` bytes in `encoding`, a Python codec. It is open if there is no `size`.

    - `padded`: the text ends at the first NUL, and NULs fill the rest.
    - `strict`: invalid bytes are an error. Otherwise they show as U+FFFD, and the tree keeps the stored bytes under
      a `$` key.
    - `snug`: when encoding padded text, infer the size from the text where possible instead of padding.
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

    With a `terminator`, the element for which `until` holds is stored but left out of the list, and this is its value.
    If it `clamps`, a negative count is none. If it `is_visible`, its field has the elements so far while it is read.
    """

    element: Type
    count: Expr | None = None
    until: Expr | None = None
    proceed: Expr | None = None
    lenient: bool = False
    stops: Expr | None = None
    requires: Expr | None = None
    terminator: Expr | None = None
    clamps: bool = False
    is_visible: bool = False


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
    """A group of members that share a wrapper but whose keys belong to the enclosing record.

    It is the type of an unnamed field, under any of `Window`, `Coded` and `Bits`. The members' offsets count from
    the start of the `Inline`.
    """

    members: tuple[Member, ...]


class Named(BaseType):
    """A reference to the definition with the key `name`."""

    name: str
    arguments: tuple[Expr, ...] = ()


class Window(Wrapper):
    """Confines `inner` to `size` bytes.

    Unused bytes at the end are an error if `exact`, and otherwise padding of `fill` (by default the record's).
    """

    size: Expr
    inner: Type
    exact: bool = False
    fill: int | None = None


class Ending(Node):
    """How a delimiter ends its content, where that is not by being stored once after it.

    It may be `included` in the content, and is left for what follows unless it is `consumed`. Unless it is `required`,
    the window's end will do instead; that is usual if the content `fills` its window. First, bytes of `padding` are
    dropped from the window's end.
    """

    included: bool = False
    consumed: bool = True
    required: bool = True
    padding: int | None = None
    fills: bool = False


class Delimited(Wrapper):
    """An open `inner` that is ended by `delimiter`, such as a NUL-terminated string.

    The delimiter is looked for at multiples of `step`, and is consumed. `pattern` is a regular expression, written
    by the front end, for other accepted delimiters; it may match the end of the window (`\\Z`). If the data has one
    of those, the tree keeps it under a `$` key.
    """

    inner: Type
    delimiter: bytes
    pattern: bytes | None = None
    step: int = 1
    ending: Ending | None = None


class Coded(Wrapper):
    """Stores `inner` through a codec of `runtime.codecs`, such as zlib. A stream that marks its own end stops there.

    `ragged` is for the codecs that expand each byte to eight binary digits: `inner` may then end in the middle of a
    byte, and the field ends with that byte. `options` are the values of the codec's options called `names`, and are
    evaluated where the field starts. `custom` is the caller's own implementation, if it is not one of the package's.
    """

    codec: str
    inner: Type
    ragged: bool = False
    names: tuple[str, ...] = ()
    options: tuple[Expr, ...] = ()
    custom: object = None

    def known_options(self) -> dict[str, object]:
        """The options that are constant."""
        pairs = zip(self.names, self.options, strict=True)
        return {name: option.value for name, option in pairs if isinstance(option, Const)}


class Trimmed(Wrapper):
    """Stores `inner` without its trailing zero bytes, but in at least `least`. It is open, and `inner` must not be."""

    inner: Type
    least: int = 0


class Bits(Wrapper):
    """Bit fields: a record packed into an integer of `size` bytes, from its least significant bit.

    `inner` is a `Record`, an `Inline`, or a `Named` whose definition is `in_bits`. Every field in it has an `at`.
    """

    size: int
    inner: Type
    endian: Endian = "little"


class BitString(Wrapper):
    """Bit fields one after another, however many there are. The bits that are left over ride under a `$` key.

    Inside it, positions, sizes and ranges count bits. `inner` is a `Record`, an `Inline` or an `Array`, with any
    conditions, arrays and inferred counts, and all that it stores is `BitField`s. It takes as many bytes as they need,
    each filled from its least significant bit, or from its most if `msb_first`. With a `size`, it is instead one
    integer of that many bytes in the order `endian`.
    """

    inner: Type
    msb_first: bool = False
    size: int | None = None
    endian: Endian = "little"


class BitField(Wrapper):
    """A number in a `BitString`, whose `msb_first` it repeats.

    One that `is_spare` is the type of an unnamed field. Its value rides under a `$` key, unless it is zero.
    """

    inner: Int | Flag | Scaled
    msb_first: bool = False
    is_spare: bool = False


class Computed(BaseType):
    """A value that is given by an expression, and takes no bytes."""

    is_stored = False

    value: Expr


class Select(BaseType):
    """A choice of type: `then` if `test` holds, else `otherwise`. With no `otherwise`, it fails with `message`."""

    test: Expr
    then: Type
    otherwise: Type | None = None
    message: str = "no case matches"


class Over(Wrapper):
    """Reads `source`, then decodes `inner` from the bytes that are its value.

    `inner` must consume all those bytes unless `partial` is set. A partial one loses bytes, so it can be encoded
    only if its source takes none.
    """

    source: Type
    inner: Type
    partial: bool = False


class Mapped(BaseType):
    """Reads `source`, binds its value to the variable `name`, and then gives the value of `result`.

    It can be encoded where `result` is `Computed` from an invertible use of the variable: `a * x + b`, a member
    `x.name`, a function with an `inverse`, or a chain of these. If the inverse does not give the stored value back,
    the tree keeps that value under a `$` key.
    """

    source: Type
    name: str
    result: Type


class External(BaseType):
    """A type that is implemented outside the schema. Using one that has no `handler` is an error."""

    name: str
    handler: Handler | None = None


if TYPE_CHECKING:
    Type = (
        Int
        | Flag
        | Float
        | VarInt
        | Digits
        | Uuid
        | Scaled
        | Bytes
        | Text
        | Array
        | Record
        | Inline
        | Named
        | Window
        | Delimited
        | Coded
        | Trimmed
        | Bits
        | BitString
        | BitField
        | Computed
        | Select
        | Over
        | Mapped
        | External
    )
    """Any type. As a closed union it lets mypy list each `match` that lacks a new one."""
else:
    Type = BaseType
