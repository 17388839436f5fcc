"""Members: what a record is made of. They are evaluated in order, in both directions."""

from __future__ import annotations

from collections.abc import Callable

from binschema.base.node import Node
from binschema.base.source import Span
from binschema.expr.nodes import Expr
from binschema.model.types import Type


class Member(Node):
    """Any member."""


class Field(Member):
    """Stored bytes. Without a `name` it has no key: it has a `value`, is padding, holds an `Inline`, or merges.

    - `value`: computed when encoding and verified when decoding. It may look ahead. For an array it is
      bytes, `Items` or `Repeated`. Out of range it is an error; with `wraps` it is cut to fit with a warning,
      and a short array is padded with zeros.
    - `unless`: a stored value that means "not computed". It is not verified, and is written if it is given.
    - `default`: used when no value is given. `requires`: a constraint on `This`.
    - `at`: its offset in the record, which leaves the next field's place alone; from the start of the data if
      `absolute`. When the one field that `at` reads is omitted, this goes after the record's last byte, provided
      it is given or `floats`.
    - `align`: fill before it, to a multiple of this in the record. `fill`: overrides the record's.
    - `last`: a checksum that is backfilled after the record's others.
    - `payload`: at the root, this byte string must be given when only its content can tell its length.
    - `anchored`: at the root, this byte string gains or loses leading fill so that a patch does not move the rest.
    - `merges`: its value's keys join the enclosing record; a list's keys are its indices. These are the
      names that it may bring.
    - `brief`: False leaves it out of text formats that allow that.
    - `source_of`: the place in the schema of the byte at an offset in the field, where `span` covers many.

    The passes set `reserve`, the bytes that an open type leaves for later members (a front end may set it
    itself), and `fixed`, which says that `value` is a constant of the schema.
    """

    name: str | None
    type: Type
    value: Expr | None = None
    default: Expr | None = None
    requires: Expr | None = None
    at: Expr | None = None
    absolute: bool = False
    floats: bool = False
    align: Expr | None = None
    fill: int | None = None
    wraps: bool = False
    last: bool = False
    payload: bool = False
    anchored: bool = False
    merges: tuple[str, ...] | None = None
    brief: bool = True
    doc: str = ""
    source_of: Callable[[int], Span] | None = None
    unless: Expr | None = None
    reserve: Expr | None = None
    fixed: bool = False


class Let(Member):
    """A virtual member, in the tree unless `hidden`.

    A value given for one that is `writable`, and is an alias or `a * member + b`, is written through to that
    member; where `a` is not 1 or -1, only if the member is omitted. Any other is derived, and ignores it.
    """

    name: str
    value: Expr
    requires: Expr | None = None
    hidden: bool = False
    writable: bool = False
    brief: bool = True
    doc: str = ""


class If(Member):
    """The members of either branch belong to the enclosing record. Both may use the same names."""

    test: Expr
    then: tuple[Member, ...]
    otherwise: tuple[Member, ...] = ()


class Assert(Member):
    """A constraint. A `fatal` one stops at once, even where checks are off. `message` gives text."""

    test: Expr
    message: Expr | None = None
    fatal: bool = False


class Assign(Member):
    """Sets a variable, which lives as long as the definition or procedure. With no `name`, only evaluates."""

    name: str | None
    value: Expr


class Loop(Member):
    """Runs members that have no keys: `count` times, or while `proceed` holds."""

    members: tuple[Member, ...]
    count: Expr | None = None
    proceed: Expr | None = None


class Procedure(Member):
    """Defines a function for `Invoke`, of members that take no bytes. It may call itself.

    It reads the definition's variables. Its parameters, and the variables that it assigns, are its own.
    """

    name: str
    parameters: tuple[str, ...]
    members: tuple[Member, ...]


class Return(Member):
    value: Expr


class Labels(Member):
    """Starts these labels afresh. Backfilled values see the labels and variables of the moment they were reached."""

    names: tuple[str, ...]


class Label(Member):
    """Gives a label its `value`, and marks the position for `Between`."""

    name: str
    value: Expr
