"""The syntax tree of a Bithenge script. Expressions use the shared nodes, and the few that are added here."""

from __future__ import annotations

from binschema.base.node import Node, children
from binschema.expr.nodes import Expr


class Input(Expr):
    """`in`: the transform's input."""


class ParameterRef(Expr):
    """The value of a parameter."""

    name: str


class ScopeMember(Expr):
    """`.name`: a member of an enclosing struct."""

    name: str


class Concatenation(Expr):
    """`left ++ right`."""

    left: Expr
    right: Expr


class Subblob(Expr):
    """`base[start:limit]`, or `base[start,limit]` if the limit `is_length`."""

    base: Expr
    start: Expr
    limit: Expr | None
    is_length: bool


class Transform(Node):
    """Any transform."""


class Builtin(Transform):
    """A use of a built-in transform, such as `uint8` or `known_length(4)`."""

    name: str
    arguments: tuple[Expr, ...]


class Invocation(Transform):
    """A use of a named transform. It refers to the definition by `index`, since a name can be redefined."""

    index: int
    arguments: tuple[Expr, ...]


class Chain(Transform):
    """`a <- b`. The `stages` are in the order in which they apply, and none is a chain."""

    stages: tuple[Transform, ...]


class ExpressionTransform(Transform):
    """`(expression)`. It `reads_input` if it contains `in`."""

    value: Expr
    reads_input: bool


class StructField(Node):
    """`.name <- transform;`. One without a `name` merges its members. `if` and `switch` in a struct are such fields."""

    name: str | None
    transform: Transform
    doc: str = ""


class Struct(Transform):
    fields: tuple[StructField, ...]


class Partial(Transform):
    offset: Expr | None
    body: Transform


class SwitchCase(Node):
    """One case of a `Choice`. Without a `test` it is the `else`."""

    test: Expr | None
    body: Transform


class Choice(Transform):
    """A `switch`, whose tests are compared with `subject`; or an `if`, which has none."""

    subject: Expr | None
    cases: tuple[SwitchCase, ...]


class Repeat(Transform):
    count: Expr | None
    body: Transform


class DoWhile(Transform):
    body: Transform
    test: Expr


class NamedTransform(Node):
    name: str
    parameters: tuple[str, ...]
    body: Transform
    doc: str = ""


class Script(Node):
    definitions: tuple[NamedTransform, ...]
    doc: str = ""


def reads_definition_input(node: Node) -> bool:
    """Whether `in` stands in `node` outside any expression transform."""
    pending = [node]
    while pending:
        node = pending.pop()
        if isinstance(node, Input):
            return True
        if not isinstance(node, ExpressionTransform):
            pending += children(node)
    return False


def no_case(switch: Choice) -> str:
    """The message for a `switch` that has no case for its subject."""
    subject = switch.subject and switch.subject.span
    return f"no case of the switch matches `{' '.join(subject.text.split())[:60] if subject else ''}`"
