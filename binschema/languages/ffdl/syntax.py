"""The syntax tree of an FFDL description. Expressions use the shared nodes, and the five that are added here."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, walk
from binschema.expr.fold import constant, fold
from binschema.expr.nodes import BinaryOp, Clause, Expr, Items


class Name(Expr):
    name: str


class Character(Expr):
    """A literal such as `'a'`. It is an integer, and makes one-character text beside it count as its code."""

    code: int


class Apply(Expr):
    """A call of a function or method. The last `len(keywords)` arguments have those names."""

    callee: Expr
    arguments: tuple[Expr, ...] = ()
    keywords: tuple[str, ...] = ()


class Lambda(Expr):
    parameter: str
    body: Expr


class Update(Expr):
    """`target = value`, or `target op= value`. A `postfix` one, `i++`, gives the old value."""

    target: Expr
    value: Expr
    op: BinaryOp | None = None
    postfix: bool = False


class Pattern(Node):
    """The base class of patterns, which say what values a count or an element may have."""


class Exactly(Pattern):
    value: Expr


class Interval(Pattern):
    """A range, `(low, high)`. Either end may be missing, or be excluded by a `-`."""

    low: Expr | None
    high: Expr | None
    without_low: bool = False
    without_high: bool = False


class OneOf(Pattern):
    """A set of alternatives: `{1, 2}`."""

    options: tuple[Pattern, ...]


class Each(Pattern):
    """A pattern for each element in turn: `[1, 2]`."""

    items: tuple[Pattern, ...]


class BlockAssertion(Node):
    """An assertion such as `[0]=5`. `selector` is `This` for the whole block, or an `Index` or `Slice` of it."""

    selector: Expr
    pattern: Pattern


class Binding(Node):
    """`:name`, which stores the selected elements in a variable."""

    selector: Expr
    name: str


class BlockLabels(Node):
    """The labels that are not another way to write a count, a type, an assertion or a binding."""

    key: str | None = None
    doc: str = ""
    big_endian: bool | None = None
    offset: Expr | None = None
    encoding: str | None = None
    ends_with_nul: bool = False
    end: str | None = None
    separator: str | None = None
    regex: Expr | None = None
    missing: Pattern | None = None
    descending: bool | None = None
    sort_key: Expr | None = None
    order: Binding | None = None
    aligned_with: Expr | None = None
    applied: Expr | None = None


class BaseStatement(Node):
    """The base class of statements. Annotations use `Statement`, the union of them all."""


class Block(BaseStatement):
    """`[count]<type>`, or `[count]{body}` if `type` is None. `unit` is what the count measures."""

    count: Pattern
    type: str | None
    body: tuple[Statement, ...] = ()
    unit: Literal["elements", "bytes", "offset"] = "elements"
    counter: Binding | None = None
    assertions: tuple[BlockAssertion, ...] = ()
    bindings: tuple[Binding, ...] = ()
    labels: BlockLabels = BlockLabels()


class Evaluate(BaseStatement):
    """An expression statement."""

    value: Expr


class Branch(Node):
    """One arm of an `if`; the `else` has no `test`."""

    test: Expr | None
    body: tuple[Statement, ...]
    labels: BlockLabels


class Choice(BaseStatement):
    branches: tuple[Branch, ...]


class While(BaseStatement):
    """A `while`, or a C `for` with its `start` and `step`."""

    start: tuple[Expr, ...]
    test: Expr
    step: tuple[Expr, ...]
    body: tuple[Statement, ...]
    labels: BlockLabels


class ForEach(BaseStatement):
    target: Expr
    source: Expr
    body: tuple[Statement, ...]
    labels: BlockLabels


class Goto(BaseStatement):
    offset: Expr
    body: tuple[Statement, ...]
    labels: BlockLabels


class Jump(BaseStatement):
    """`break` or `continue`."""

    word: str


class Assertion(BaseStatement):
    """An `assert`; without a `test`, a `raise`."""

    test: Expr | None
    message: Expr | None


class ReturnStatement(BaseStatement):
    value: Expr


class FunParameter(Node):
    name: str
    default: Expr | None = None


class Fun(BaseStatement):
    name: str
    parameters: tuple[FunParameter, ...]
    body: tuple[Statement, ...]


class Directive(BaseStatement):
    """`import`, `export`, `require`, `def` or `deflabel`."""

    word: str
    name: str
    value: str = ""


type Statement = (
    Block | Evaluate | Choice | While | ForEach | Goto | Jump | Assertion | ReturnStatement | Fun | Directive
)


class ElementType(NamedTuple):
    form: Literal["bit", "integer", "float", "string"]
    bits: int
    signed: bool = False


TYPES = {
    "bit": ElementType("bit", 1),
    "string": ElementType("string", 0),
    **dict.fromkeys(("byte", "uint8"), ElementType("integer", 8)),
    **dict.fromkeys(("char", "int8"), ElementType("integer", 8, signed=True)),
    **dict.fromkeys(("short", "int16"), ElementType("integer", 16, signed=True)),
    **dict.fromkeys(("int", "int32"), ElementType("integer", 32, signed=True)),
    **dict.fromkeys(("long", "int64"), ElementType("integer", 64, signed=True)),
    **{f"uint{bits}": ElementType("integer", bits) for bits in (16, 32, 64)},
    **dict.fromkeys(("float", "float32"), ElementType("float", 32)),
    **dict.fromkeys(("double", "float64"), ElementType("float", 64)),
}

BYTE_ORDER = "$big_endian"
"""The variable that `def endianness` sets. No name in a description can start with `$`."""


def inside(nodes: Iterable[Node]) -> Iterator[Node]:
    """`nodes` and all that is in them, in the order of the text."""
    for node in nodes:
        yield from walk(node)


def fixed_count(block: Block) -> int | None:
    """The number of elements, if it is written as a constant."""
    if block.unit == "elements" and isinstance(block.count, Exactly):
        return constant(fold(block.count.value))
    return None


def has_blocks(*nodes: Node) -> bool:
    return any(isinstance(node, Block) for node in inside(nodes))


def leaves(*nodes: Node) -> list[Block]:
    """The blocks that have a type."""
    return [node for node in inside(nodes) if isinstance(node, Block) and node.type]


def assigned(nodes: Iterable[Node]) -> set[str]:
    """The variables that `nodes` may set. Those of a function are its own."""
    names: set[str] = set()
    for node in inside(node for node in nodes if not isinstance(node, Fun)):
        match node:
            case Binding(_, name):
                names.add(name)
            case Update(target) | ForEach(target):
                names.update(_targets(target))
            case Directive("def", "endianness"):
                names.add(BYTE_ORDER)
    return names


def mentioned(*nodes: Node) -> set[str]:
    """The names that `nodes` use, except those bound by a comprehension or a lambda."""
    found = list(inside(nodes))
    own = {name for node in found if isinstance(node, Clause) for name in node.targets}
    own |= {node.parameter for node in found if isinstance(node, Lambda)}
    return {node.name for node in found if isinstance(node, Name)} - own


def _targets(target: Expr) -> list[str]:
    if isinstance(target, Items):
        return [name for item in target.items for name in _targets(item)]
    return [target.name] if isinstance(target, Name) else []
