"""Members: what a record is made of. They are evaluated in order, in both directions."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

from binschema.base.node import FieldGroup, Node
from binschema.base.source import Span
from binschema.expr.nodes import Expr
from binschema.model.types import Type


class BaseMember(Node):
    """The base class of members. Annotations use `Member`, the union of them all."""


class Statement(BaseMember):
    """The base class of members that take no bytes and give their record no key."""


class Region(Node):
    """What an offset counts from, when that is not the field's own record: a record around it, or a pool in one."""

    owner: Literal["self", "parent", "root"]
    pool: str | None = None


class Placement(FieldGroup):
    """Where a field's bytes go, when that is not simply after the previous field's.

    - `at`: its offset in the record, which leaves the next field's place alone; from the start of the data if
      `absolute`. When the one field that `at` reads is omitted, this goes after the record's last byte, provided
      it is given or `floats`.
    - `region`: `at` and `align` count from its start instead. The field's bytes belong to it, and do not enlarge the
      field's own record. A member whose offset is omitted goes after the region's last byte.
    - `stream`: a `Substream` that `at` counts from. The field is `absolute`, and lazy (see `If`).
    - `pool`: this open byte string has no key, and holds the members whose region it is. If it is "shared", equal
      members are stored once.
    - `align`: fill before it, to a multiple of this in the record. `fill`: overrides the record's.
    - `anchored`: at the root, this byte string gains or loses leading fill so that a patch does not move the rest.
      If it is `slack`, all its bytes are as good as fill, and so its end does not move.
    - `reserve`: the bytes that an open type leaves for later members. A pass sets it, unless the front end has.
    """

    at: Expr | None = None
    absolute: bool = False
    floats: bool = False
    align: Expr | None = None
    fill: int | None = None
    anchored: bool = False
    slack: bool = False
    reserve: Expr | None = None
    region: Region | None = None
    stream: Expr | None = None
    pool: Literal["plain", "shared"] | None = None

    @property
    def is_elsewhere(self) -> bool:
        """Whether the field's bytes are no part of its record's."""
        return self.absolute or self.region is not None


class Policy(FieldGroup):
    """How a field's value is obtained and verified, beyond its expression.

    - `wraps`: a computed value that is out of range is cut to fit with a warning, and a short array is padded with
      zeros. Otherwise those are errors.
    - `unless`: a stored value that means "not computed". It is not verified, and is written if it is given.
    - `last`: a checksum that is backfilled after the record's others.
    - `payload`: at the root, this byte string must be given when only its content can tell its length.
    - `fixed`: the value is a constant of the schema. A pass sets it.
    - `frozen`: while this holds, a patch may not set the field or a part of it, for `frozen_reason`.
    """

    wraps: bool = False
    unless: Expr | None = None
    last: bool = False
    payload: bool = False
    fixed: bool = False
    frozen: Expr | None = None
    frozen_reason: str = ""


class Notes(FieldGroup):
    """What is shown of a member, and has no effect on its bytes.

    - `brief`: False leaves it out of text formats that allow that.
    - `source_of`: the place in the schema of the byte at an offset in the field, where `span` covers many.
    """

    doc: str = ""
    brief: bool = True
    source_of: Callable[[int], Span] | None = None


class Field(BaseMember):
    """A member that is stored as bytes.

    A field without a `name` has no key in the tree. It is then a computed value, padding, the holder of an `Inline`,
    or a merge.

    - `value`: computed when encoding and verified when decoding. It may use later members. For an array it is bytes,
      `Items` or `Repeated`.
    - `default`: used when no value is given.
    - `requires`: a constraint, in which `This` is the field's value.
    - `merges`: if set, the keys of the field's value join the enclosing record, and these are the names that they
      may have. A list's keys are its indices.
    """

    name: str | None
    type: Type
    value: Expr | None = None
    default: Expr | None = None
    requires: Expr | None = None
    placement: Placement = Placement()
    policy: Policy = Policy()
    notes: Notes = Notes()
    merges: tuple[str, ...] | None = None


class Let(BaseMember):
    """A virtual member: it is computed from other members and takes no bytes. It is in the tree unless `hidden`.

    A value given for it is normally ignored. If it is `writable`, and is an alias or `a * member + b`, the value is
    written through to that member; where `a` is not 1 or -1, only if the member is omitted.
    """

    name: str
    value: Expr
    requires: Expr | None = None
    hidden: bool = False
    writable: bool = False
    notes: Notes = Notes()


class If(BaseMember):
    """Conditional members. Those of either branch belong to the enclosing record, and both may use the same names.

    One that `is_lazy` has a single member, which is evaluated, with the test, when a `Fetch` first reads it, or when
    the root is complete. That is a `Let`, or a field in a `stream`, perhaps in the branches of an inner `If`. It stands
    at the end of a definition's own record. The decoder leaves it out, with a note, if it fails and no other member
    needs it. The generator writes such a field only if it is given.
    """

    test: Expr
    then: tuple[Member, ...]
    otherwise: tuple[Member, ...] = ()
    is_lazy: bool = False


class Assert(Statement):
    """A constraint, with an optional `message` expression. A `fatal` one stops the run even when checks are off."""

    test: Expr
    message: Expr | None = None
    fatal: bool = False


class Assign(Statement):
    """Sets a variable that is local to the definition or procedure. With no `name`, it only evaluates `value`."""

    name: str | None
    value: Expr


class Loop(BaseMember):
    """Repeats unnamed members, either `count` times or while `proceed` holds."""

    members: tuple[Member, ...]
    count: Expr | None = None
    proceed: Expr | None = None


class Procedure(Statement):
    """Defines a function for `Invoke`, of members that take no bytes. It may call itself.

    It reads the definition's variables. Its parameters, and the variables that it assigns, are its own.
    """

    name: str
    parameters: tuple[str, ...]
    members: tuple[Member, ...]


class Return(Statement):
    """Ends a `Procedure` with a result."""

    value: Expr


class Labels(Statement):
    """Declares labels, and clears any values that they had from an earlier turn of a loop.

    A backfilled field sees the labels and variables as they were declared or set when the field was reached.
    """

    names: tuple[str, ...]


class Label(Statement):
    """Gives a label its `value`, and records the current position for use in `Between`."""

    name: str
    value: Expr


if TYPE_CHECKING:
    Member = Field | Let | If | Assert | Assign | Loop | Procedure | Return | Labels | Label
    """Any member. As a closed union it lets mypy list each `match` that lacks a new one."""
else:
    Member = BaseMember
