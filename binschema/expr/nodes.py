"""Expression nodes. Every language's expressions become these.

At run time an expression sees an enum as its number, a byte array as bytes, an array as a list and a
record as a dict. Positions and sizes are in bytes.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal, cast, get_args

from binschema.base.node import Node


class Kind(Node):
    """The static type of an expression. For an enum, `enum` is its key."""

    name: Literal["integer", "boolean", "float", "bytes", "text", "enum", "list", "record", "range", "any"]
    enum: str = ""


INTEGER = Kind("integer")
BOOLEAN = Kind("boolean")
FLOAT = Kind("float")
BYTES = Kind("bytes")
TEXT = Kind("text")
LIST = Kind("list")
RECORD = Kind("record")
RANGE = Kind("range")
ANY = Kind("any")


class Expr(Node):
    """Any expression, including the syntax nodes that a parser adds and its front end lowers. See `core`."""


class Const(Expr):
    """A literal. If `enum` is the key of an enum, the number is a value of that enum."""

    value: int | float | str | bytes | None
    enum: str = ""


# Names


class Ref(Expr):
    """A reference to a member of the innermost enclosing record that has that name, or else to a parameter.

    `skip` passes over that many enclosing records first. Reading an absent member is an error.
    """

    name: str
    skip: int = 0


class Outer(Expr):
    """The record that contains this definition, or the root record.

    It is the base of an `Attr`, the `owner` of an offset or range, or a value that only `Fetch` can look into.
    """

    root: bool = False


class Own(Expr):
    """The definition's own record, which may not be complete, as a value that only `Fetch` can look into."""


class This(Expr):
    """The value being tested: the member's in a `requires`, and the latest element's in an `until`."""


class ElementIndex(Expr):
    """The index of the nearest enclosing element of an array, which may be in a definition that uses this one.

    In an array's `until`, `proceed` and `requires` it is that of the element in question; in its `count`, an outer one.
    """


class Var(Expr):
    """A variable of the definition: set by `Assign`, `Mapped`, a comprehension or a procedure's caller.

    A front end that can prove its `kind` gets faster code.
    """

    name: str
    kind: Kind = ANY


class Env(Expr):
    """A variable that the caller gives, such as `${VERSION}`. `default` applies only when encoding."""

    name: str
    default: Expr | None = None


class Key(Expr):
    """A key that the caller gives. Only a `Signature`, a codec and the functions made for keys can read it."""

    name: str


class LabelValue(Expr):
    """The value of a `Label`. A field whose value needs a `forward` one is backfilled."""

    name: str
    forward: bool = False


# Access


class Attr(Expr):
    """`base.name`: a member of a record."""

    base: Expr
    name: str


class Fetch(Expr):
    """A member of a record whose type only the data tells, or a property of a `Substream`.

    It may be a lazy member or, if the definition `is_fetched`, a parameter or a hidden member. One that is not
    there is an error, or None if it is `optional`.
    """

    record: Expr
    name: str
    optional: bool = False


class Cast(Expr):
    """`value`, which its front end knows to be of `kind`. An enum's name, as a tree has it, becomes its number."""

    value: Expr
    kind: Kind


class Index(Expr):
    """`base[index]`, as in Python. With `checked`, a negative index is an error."""

    base: Expr
    index: Expr
    checked: bool = False


class Slice(Expr):
    """`base[start:stop:step]`, as in Python. With `checked`, bounds outside `base` are an error."""

    base: Expr
    start: Expr | None = None
    stop: Expr | None = None
    step: Expr | None = None
    checked: bool = False


class Present(Expr):
    """Whether a member or a caller's variable is present.

    `member` is an `Env`, a `Section`, a `Key`, or a `Ref` under any number of `Attr`. The result is false if a
    record on the way is absent.
    """

    member: Expr


# Operators

UnaryOp = Literal["-", "+", "~", "not", "~64"]
BinaryOp = Literal[
    "+", "-", "*", "/", "//", "%", "**", "<<", ">>", "&", "|", "^", "<<64", ">>64",
    "==", "!=", "<", "<=", ">", ">=", "in", "not in", "and", "or", "and?", "or?",
]  # fmt: skip


class Unary(Expr):
    """A unary operator with Python's meaning. `~64` inverts 64 unsigned bits."""

    op: UnaryOp
    operand: Expr


class Binary(Expr):
    """A binary operator with Python's meaning, or one of the following additions.

    `<<64` and `>>64` work on 64 unsigned bits, and warn of a shift by 64 or more. `and?` and `or?` have a
    result if either side decides it, even when the other reads an absent member. Where the kinds are known,
    bytes compare equal to text with the same UTF-8.
    """

    op: BinaryOp
    left: Expr
    right: Expr


class Conditional(Expr):
    """`test ? then : otherwise`."""

    test: Expr
    then: Expr
    otherwise: Expr


# Functions


class Function(Node):
    """A Python function that expressions may call. `run` must be defined at module level, so that schemas pickle.

    It reports bad arguments by raising `Fault`; Python's own arithmetic, type, value and lookup errors are reported
    too. Ranges are passed to it as bytes.

    - `parameters`: the kinds of its arguments, checked at load. With `variadic`, the last may repeat.
    - `pure`: it is folded when its arguments are constant.
    - `limited`: it takes the run's `Limits` before its arguments.
    - `inverse(result, *other_arguments)`: gives the first argument back, which lets a `Mapped` type encode.
    - `cost`: a function of `builtins.costs` that says how much a call counts against the limit `turns`.
    """

    name: str
    run: Callable[..., Any]
    result: Kind = ANY
    parameters: tuple[Kind, ...] | None = None
    variadic: bool = False
    pure: bool = True
    limited: bool = False
    inverse: Callable[..., Any] | None = None
    cost: Callable[..., int] | None = None


class Call(Expr):
    """A call of a `Function`. The last `len(keywords)` arguments are passed by those names."""

    function: Function
    arguments: tuple[Expr, ...] = ()
    keywords: tuple[str, ...] = ()


class Invoke(Expr):
    """A call of a `Procedure` that was defined earlier."""

    name: str
    arguments: tuple[Expr, ...] = ()


# Collections


class Items(Expr):
    """A new list, tuple or set; or a dict, from alternating keys and values."""

    items: tuple[Expr, ...]
    form: Literal["list", "tuple", "set", "dict"] = "list"


class Repeated(Expr):
    """`item` repeated `count` times, or as often as the array is long. It can only be an array field's whole value."""

    item: Expr
    count: Expr | None = None


class Clause(Node):
    """One `for targets in source if tests` of a comprehension. With `unpack`, even a single target unpacks each
    item.
    """

    targets: tuple[str, ...]
    source: Expr
    tests: tuple[Expr, ...] = ()
    unpack: bool = False


class Comprehension(Expr):
    """A list comprehension. Its targets are read with `Var`, and hide other variables as in Python."""

    item: Expr
    clauses: tuple[Clause, ...]


# The layout


class Position(Expr):
    """The offset of the next byte from the start of the data, or of the innermost `Coded` or `Over` content."""


class Remaining(Expr):
    """The bytes from the position to the end of the window, as a view. A schema that uses it cannot encode."""


class Substream(Expr):
    """The rest of the window as a value, in which a lazy field can be placed.

    `Fetch` reads its `size`, the `origin` that `Position` has at its start, a `position` that the schema keeps, and
    whether that `is_at_end`. If the size of one that `is_whole` is read, the root takes all of the data.
    """

    is_whole: bool = False


class Lookahead(Expr):
    """The base class of questions about the rest of the window. A member's value or check asks at its start.

    A generator cannot see what it has not written, so the output of a schema that has one is decoded again to be sure.
    """


class Peek(Lookahead):
    """The value of the fixed-size `type` at the position, which does not move. Its own checks are not made.

    Where the window lacks the bytes it is an error, but in an array's `proceed` it ends the array.
    """

    type: Node


class BytesLeft(Lookahead):
    """The number of bytes from the position to the end of the window."""


class WindowEnd(Lookahead):
    """The end of the window, as an offset in the innermost record. A record with a field placed from it runs to it."""


class Range(Expr):
    """The base class of byte ranges, which checksums, `SizeOf` and functions take as arguments."""


class Section(Range):
    """A byte string that the caller gives."""

    name: str


class Stored(Range):
    """The bytes of one field as they are stored, padding included; with `plain`, as they are before its codec.

    `name` is a field of the innermost record, or of `owner`. `of_self` marks a range written as a part of the record
    itself: a checksum over it reads itself, and the checksums backfilled after it, as zeros.
    """

    name: str
    owner: Outer | None = None
    plain: bool = False
    of_self: bool = False


class Extent(Range):
    """The bytes between two offsets in the innermost record, or in `owner`. By default it is the whole record."""

    start: Expr | None = None
    stop: Expr | None = None
    owner: Outer | None = None


class Between(Range):
    """The output between the places where two labels stand."""

    first: LabelValue
    last: LabelValue


class SizeOf(Expr):
    """The number of bytes in a range."""

    range: Range


class OffsetOf(Expr):
    """The offset of a field within its record, which is the innermost one or `owner`."""

    name: str
    owner: Outer | None = None


class Nested(Expr):
    """The offset, size or stored bytes of a member or element inside a field: `header.crc`, `items[0]`.

    The offset counts from the start of the record that has the field. A pass replaces this node.
    """

    path: Expr
    wanted: Literal["offset", "size", "bytes"]


class CountOf(Expr):
    """The number of elements in an array or byte string."""

    array: Expr


SIMPLE_CHECKSUMS = ("adler32", "fletcher16", "fletcher16_mod256", "sum8", "sum16", "sum32", "xor8", "inet16")


class Checksum(Expr):
    """A checksum (an integer) or digest (bytes) of ranges or byte strings, read one after another.

    `family` is "crc" (`algorithm` is a catalogue name or parameters), "hash" (a digest's name) or "simple"
    (one of `SIMPLE_CHECKSUMS`). An unknown one is refused at load.

    A CRC has a `bit_order` if its ranges lie in a `BitString` that is laid out so. Each range is then one number,
    which a reflected CRC reads from its least significant bit, and any other from its most.
    """

    family: Literal["crc", "hash", "simple"]
    algorithm: str
    ranges: tuple[Expr, ...]
    bit_order: Literal["msb_first", "lsb_first"] | None = None


class Signature(Expr):
    """A signature of `ranges`, any of which may be a `Conditional` of two. `scheme` gives its algorithm's name.

    The generator makes it with the key. To the decoder it is the field's own value, if that verifies with the key.
    Without a private key it comes from the caller's `function`, or else from the `section`, if there is one.
    """

    scheme: Expr
    key: Key
    ranges: tuple[Expr, ...]
    function: Function | None = None
    section: Section | None = None


CoreExpr = (
    Const | Ref | Outer | This | ElementIndex | Var | Env | LabelValue
    | Attr | Index | Slice | Present
    | Unary | Binary | Conditional | Call | Invoke
    | Items | Repeated | Comprehension
    | Position | Remaining | Section | Stored | Extent | Between | SizeOf | OffsetOf | Nested | CountOf | Checksum
    | Peek | BytesLeft | WindowEnd | Own | Fetch | Cast | Substream
    | Key | Signature
)  # fmt: skip
"""The expressions that a model can hold. A new one must be listed here."""
_CORE_CLASSES = frozenset(get_args(CoreExpr))


def core(expr: Expr) -> CoreExpr:
    """Narrow `expr` to the closed union `CoreExpr`, so that mypy can check that a `match` covers every case.

    Write `node = core(expr)`, match on `node`, and end with `case _: assert_never(node)`.
    """
    if type(expr) not in _CORE_CLASSES:
        raise TypeError(f"{type(expr).__name__} is not in CoreExpr: list it there, or lower it in its front end")
    return cast("CoreExpr", expr)
