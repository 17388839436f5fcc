"""The type checker for expressions. An expression's static type is called its `Kind`.

The checker knows the operators and gets the kinds of names from a callback, so both front ends and passes can use
it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import assert_never

from binschema.base.node import children
from binschema.errors import Code, SchemaError, counted
from binschema.expr import nodes as e
from binschema.expr.nodes import ANY, BOOLEAN, BYTES, FLOAT, INTEGER, LIST, RANGE, TEXT, Expr, Kind

COMPARISONS = frozenset({"==", "!=", "<", "<=", ">", ">="})
LOGICAL = frozenset({"and", "or", "and?", "or?"})
_ARITHMETIC = frozenset({"+", "-", "*", "/", "//", "%", "**"})
_WHOLE = frozenset({"integer", "boolean", "enum"})
_NUMBERS = _WHOLE | {"float"}
_STRINGS = frozenset({"bytes", "text"})
_LITERALS: dict[type, Kind] = {bool: BOOLEAN, int: INTEGER, float: FLOAT, bytes: BYTES, str: TEXT}


def describe(kind: Kind) -> str:
    """The kind in words, for a message: "an integer"."""
    if kind.name == "enum":
        return f"a value of `{kind.enum.rpartition(':')[2]}`"
    return {"integer": "an integer", "bytes": "bytes", "text": "text"}.get(kind.name, f"a {kind.name}")


class Checker:
    """Infers the kinds of expressions, and raises `SchemaError` for operands that can never work.

    - `leaf` gives the kind of a `Ref`, `Attr`, `This`, `Index` or `Var`.
    - `strict`: integers, booleans and each enum are distinct. Otherwise they mix as numbers.
    - `dynamic`: only infer, and leave all errors to run time.
    """

    def __init__(self, leaf: Callable[[Expr], Kind], *, strict: bool = False, dynamic: bool = False) -> None:
        self.leaf = leaf
        self.strict = strict
        self.dynamic = dynamic

    def require(self, expr: Expr, wanted: Kind, role: str) -> Kind:
        """Check that `expr` can be used as `wanted`, and return its kind. `role` names it, as in "a condition"."""
        kind = self.kind_of(expr)
        if not self.serves(kind, wanted):
            self._refuse(f"{role} must be {describe(wanted)}, not {describe(kind)}", expr)
        return kind

    def serves(self, kind: Kind, wanted: Kind) -> bool:
        """Whether a value of `kind` can be used where `wanted` is expected."""
        if kind.name == "any" or wanted.name == "any" or kind == wanted:
            return True
        if self.strict:
            return False
        if wanted.name in _NUMBERS:
            return kind.name in (_NUMBERS if wanted.name == "float" else _WHOLE)
        return wanted.name in _STRINGS and (kind.name in _STRINGS or kind == RANGE)

    def kind_of(self, expr: Expr) -> Kind:
        node = e.core(expr)
        match node:
            case e.Const(value, enum):
                return Kind("enum", enum) if enum else _LITERALS.get(type(value), ANY)
            case e.Ref() | e.Attr() | e.This() | e.Peek():
                return self.leaf(expr)
            case e.Var():
                return self.leaf(expr) if node.kind == ANY and not self.strict else node.kind
            case e.Binary():
                return self._binary(node)
            case e.Unary("not", operand):
                self.require(operand, BOOLEAN, "what is negated")
                return BOOLEAN
            case e.Unary(op, operand):
                number = INTEGER if self.strict or op[0] == "~" else FLOAT
                kind = self.require(operand, number, f"the operand of `{op[0]}`")
                return INTEGER if kind.name in _WHOLE or op[0] == "~" else FLOAT if kind == FLOAT else ANY
            case e.Conditional(test, then, otherwise):
                self.require(test, BOOLEAN, "the condition of `?:`")
                first, second = self.kind_of(then), self.kind_of(otherwise)
                if not (self.serves(first, second) or self.serves(second, first)):
                    self._refuse(f"`?:` gives {describe(first)} or {describe(second)}", expr)
                if first == second:
                    return first
                return INTEGER if {first.name, second.name} <= _WHOLE and not self.dynamic else ANY
            case e.Call():
                return self._call(node)
            case e.Index(base, index):
                self.require(index, INTEGER, "an index")
                return INTEGER if self._sequence(base) == BYTES else self.leaf(expr)
            case e.Slice(base):
                for bound in children(expr)[1:]:
                    assert isinstance(bound, Expr)
                    self.require(bound, INTEGER, "a bound of a slice")
                return self._sequence(base)
            case e.CountOf(array):
                self._sequence(array)
                return INTEGER
            case e.Nested(_, wanted):
                return BYTES if wanted == "bytes" else INTEGER
            case e.ElementIndex() | e.BytesLeft() | e.WindowEnd():
                return INTEGER
            case e.Present():
                return BOOLEAN
            case e.Checksum(family, _, ranges):
                for part in ranges:
                    self.require(part, BYTES, "what a checksum reads")
                return BYTES if family == "hash" else INTEGER
            case e.Signature(scheme, _, ranges):
                self.require(scheme, TEXT, "a signature's scheme")
                for part in ranges:
                    self.require(part, BYTES, "what a signature covers")
                return BYTES
            case e.Key():
                return ANY
            case e.SizeOf() | e.OffsetOf() | e.Position() | e.LabelValue():
                return self._with_checked_operands(node, INTEGER)
            case e.Range():
                return self._with_checked_operands(node, RANGE)
            case e.Remaining():
                return BYTES
            case e.Items(_, "list") | e.Repeated() | e.Comprehension():
                return self._with_checked_operands(node, LIST)
            case e.Cast(_, kind):
                return kind
            case e.Items() | e.Env() | e.Outer() | e.Invoke() | e.Own() | e.Fetch() | e.Substream():
                return self._with_checked_operands(node, ANY)
            case _:
                assert_never(node)

    def _with_checked_operands(self, expr: Expr, kind: Kind) -> Kind:
        for child in children(expr):
            if isinstance(child, Expr):
                self.kind_of(child)
        return kind

    def _sequence(self, expr: Expr) -> Kind:
        kind = self.kind_of(expr)
        if kind.name not in ("bytes", "text", "list", "any"):
            self._refuse(f"{describe(kind)} has no elements", expr)
            return ANY
        return kind

    def _binary(self, expr: e.Binary) -> Kind:
        op = expr.op
        role = f"an operand of `{_spelling(op)}`"
        if op in LOGICAL or (self.strict and op not in COMPARISONS):
            wanted = BOOLEAN if op in LOGICAL else INTEGER
            left, right = self.require(expr.left, wanted, role), self.require(expr.right, wanted, role)
            return left if left == right else ANY
        left, right = self.kind_of(expr.left), self.kind_of(expr.right)
        names = {left.name, right.name}
        if op in ("in", "not in"):
            return BOOLEAN
        if op in COMPARISONS:
            if not (self.serves(left, right) or self.serves(right, left)):
                self._refuse(f"cannot compare {describe(left)} with {describe(right)}", expr)
            if self.strict and names & {"record", "list", "float", "bytes"}:
                self._refuse(f"`{op}` cannot compare {describe(left)}", expr)
            if self.strict and op not in ("==", "!=") and "boolean" in names:
                self._refuse(f"`{op}` cannot order booleans", expr)
            return BOOLEAN
        if op == "+" and left == right and left.name in ("bytes", "text", "list"):
            return left
        for kind, operand in ((left, expr.left), (right, expr.right)):
            if not self.serves(kind, FLOAT if op in _ARITHMETIC else INTEGER):
                self._refuse(f"{role} must be a number, not {describe(kind)}", operand)
        if op.endswith("64") or op in ("<<", ">>"):
            return INTEGER
        if not names <= _NUMBERS or op == "**" or (names == {"boolean"} and op in "&|^"):
            return ANY
        return FLOAT if "float" in names or op == "/" else INTEGER

    def _call(self, call: e.Call) -> Kind:
        function, count = call.function, len(call.arguments)
        wanted = (ANY,) * count if function.parameters is None else function.parameters
        if count < len(wanted) or (count > len(wanted) and not function.variadic):
            least = "at least " if function.variadic else ""
            self._refuse(f"`{function.name}` takes {least}{counted(len(wanted), 'argument')}, not {count}", call)
            return function.result
        for index, argument in enumerate(call.arguments):
            self.require(argument, wanted[min(index, len(wanted) - 1)], f"an argument of `{function.name}`")
        return function.result

    def _refuse(self, message: str, expr: Expr) -> None:
        if not self.dynamic:
            raise SchemaError(message, Code.TYPE, expr.span)


class CachingChecker(Checker):
    """A `Checker` that looks at each node once, for as long as `leaf` gives the same answers.

    Asking for the kind of each operand in a long chain would otherwise take quadratic time.
    """

    def __init__(self, leaf: Callable[[Expr], Kind], *, dynamic: bool = False) -> None:
        super().__init__(leaf, dynamic=dynamic)
        self._known: dict[int, tuple[Expr, Kind]] = {}

    def kind_of(self, expr: Expr) -> Kind:
        if id(expr) not in self._known:
            self._known[id(expr)] = expr, Checker.kind_of(self, expr)
        return self._known[id(expr)][1]


def _spelling(op: str) -> str:
    return {"and": "&&", "or": "||"}.get(op.rstrip("?"), op.removesuffix("64"))
