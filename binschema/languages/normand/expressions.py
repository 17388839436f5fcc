"""Converts Python expressions to the shared nodes. Anything that is not on an allow-list raises a `Fault`."""

from __future__ import annotations

import ast
import operator
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, Protocol

from binschema.base.source import Span
from binschema.errors import Code, Fault, suggestion
from binschema.expr import nodes as e
from binschema.expr.builtins.python_functions import BUILTINS, NUMBER_METHODS, STRING_METHODS, method
from binschema.limits import Limits

_UNARY: dict[type, e.UnaryOp] = {ast.USub: "-", ast.UAdd: "+", ast.Invert: "~", ast.Not: "not"}
_BINARY: dict[type, e.BinaryOp] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.FloorDiv: "//", ast.Mod: "%", ast.Pow: "**",
    ast.LShift: "<<", ast.RShift: ">>", ast.BitAnd: "&", ast.BitOr: "|", ast.BitXor: "^",
    ast.Eq: "==", ast.NotEq: "!=", ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=",
    ast.In: "in", ast.NotIn: "not in", ast.And: "and", ast.Or: "or",
}  # fmt: skip
_IDENTITY = {
    ast.Is: e.Function("is_", operator.is_, e.BOOLEAN),
    ast.IsNot: e.Function("is_not", operator.is_not, e.BOOLEAN),
}
_CONVERSIONS = {ord("s"): "str", ord("r"): "repr", ord("a"): "ascii"}
_TYPES: dict[str, int | float | str | bytes] = {"int": 0, "float": 0.0, "str": "", "bytes": b""}
_CLASS_METHODS = ("from_bytes", "fromhex", "maketrans")
_METHODS = STRING_METHODS | NUMBER_METHODS
_integer = lru_cache(1024, typed=True)(e.Const)
_JOIN = method("join").replace(result=e.TEXT)

# The algorithm is None where the first argument names it.
_CHECKSUMS: dict[str, tuple[Literal["crc", "hash", "simple"], str | None]] = {
    "crc": ("crc", None),
    "crc32": ("crc", "crc32"),
    "hash": ("hash", None),
    **{name: ("hash", name) for name in ("md5", "sha1", "sha256", "sha384", "sha512")},
    **{name: ("simple", name) for name in e.SIMPLE_CHECKSUMS},
}

_REFUSED: dict[type, str] = {
    ast.Attribute: "reading an attribute",
    ast.Lambda: "`lambda`",
    ast.NamedExpr: "`:=`",
    ast.Starred: "unpacking with `*`",
    ast.Dict: "unpacking with `**`",
    ast.Set: "a set, other than after `in`,",
    ast.SetComp: "a set comprehension",
    ast.DictComp: "a dict comprehension",
    ast.BinOp: "the operator `@`",
    ast.Constant: "this kind of literal",
}
_ALLOWED = (
    "expressions may have literals, names, operators, conditionals, indexes and slices, f-strings, tuples, "
    "lists, comprehensions, the pure built-ins and the pure methods of `str` and `int`"
)
_LINK = 0.25
"""What an operator in a row such as `a + b + c` counts as, in levels of nesting."""


class NameResolver(Protocol):
    """Resolves the names in one expression."""

    def declares(self, name: str) -> bool: ...

    def value(self, name: str) -> e.Expr: ...

    def between(self, first: str, last: str) -> e.Between: ...


def _not_allowed(what: str) -> Fault:
    return Fault(f"{what} is not allowed: {_ALLOWED}", Code.BAD_SYNTAX)


class ExpressionConverter:
    """Converts one item's expression. `span` is the item's."""

    def __init__(self, names: NameResolver, limits: Limits, span: Span | None) -> None:
        self.names = names
        self.limits = limits
        self.span = span
        self.bound: list[str] = []
        self.depth = 0.0

    def convert(self, node: ast.expr, levels: float = 1) -> e.Expr:
        if (depth := self.depth + levels) > self.limits.schema_depth:
            self._descend(levels)
        self.depth = depth
        converted = self._convert(node)
        self.depth -= levels
        return converted

    def _descend(self, levels: float) -> None:
        self.depth += levels
        if self.depth > self.limits.schema_depth:
            raise self.limits.exceeded("schema_depth", "this expression's nesting")

    def _each(self, nodes: Sequence[ast.expr]) -> tuple[e.Expr, ...]:
        return tuple([self.convert(node) for node in nodes])

    def _convert(self, node: ast.expr) -> e.Expr:
        match node:
            # The commonest nodes come first, without sub-patterns: those take longer than all the rest.
            case ast.BinOp() if type(node.op) in _BINARY:
                return e.Binary(_BINARY[type(node.op)], self.convert(node.left, _LINK), self.convert(node.right))
            case ast.Name():
                return e.Var(_local(node.id)) if node.id in self.bound else self.names.value(node.id)
            case ast.Constant() if isinstance(node.value, int):
                if node.value.bit_length() > self.limits.integer_bits:
                    raise self.limits.exceeded("integer_bits", "this number")
                return _integer(node.value)
            case ast.UnaryOp():
                return e.Unary(_UNARY[type(node.op)], self.convert(node.operand))
            case ast.Call():
                return self._call(node)
            case ast.IfExp():
                return e.Conditional(self.convert(node.test), self.convert(node.body), self.convert(node.orelse))
            case ast.Compare():
                return self._chain(self.convert(node.left), list(zip(node.ops, node.comparators, strict=True)))
            case ast.Constant(float() | str() | bytes() | None as literal):
                return e.Const(literal)
            case ast.BoolOp(connective, operands):
                return _joined(_BINARY[type(connective)], self._each(operands))
            case ast.Subscript(base, ast.Slice(start, stop, step)):
                ends = [None if end is None else self.convert(end) for end in (start, stop, step)]
                return e.Slice(self.convert(base), ends[0], ends[1], ends[2])
            case ast.Subscript(base, index):
                return e.Index(self.convert(base), self.convert(index))
            case ast.List(items):
                return e.Items(self._each(items))
            case ast.Tuple(items):
                return e.Items(self._each(items), "tuple")
            case ast.Dict(keys, values) if all(keys):
                pairs = zip(keys, values, strict=True)
                return e.Items(self._each([part for pair in pairs for part in pair if part]), "dict")
            case ast.ListComp(item, generators) | ast.GeneratorExp(item, generators):
                return self._comprehension(item, generators)
            case ast.JoinedStr(parts):
                return e.Call(_JOIN, (e.Const(""), e.Items(self._each(parts), "tuple")))
            case ast.FormattedValue(shown, conversion, specification):
                text = self.convert(shown)
                if conversion in _CONVERSIONS:
                    text = e.Call(BUILTINS[_CONVERSIONS[conversion]], (text,))
                return e.Call(BUILTINS["format"], (text, *self._each([specification] if specification else [])))
        raise _not_allowed(_REFUSED.get(type(node), "this kind of expression"))

    def _chain(self, left: e.Expr, links: list[tuple[ast.cmpop, ast.expr]]) -> e.Expr:
        (op, node), *rest = links
        member = type(op) in (ast.In, ast.NotIn)
        right = e.Items(self._each(node.elts), "tuple") if member and isinstance(node, ast.Set) else None
        operand = right or self.convert(node)
        if not rest:
            return _compared(op, left, operand)
        # An operand in the middle is evaluated once, which a comprehension over one item can say.
        simple = isinstance(operand, (e.Const, e.Var, e.LabelValue))
        name = _local(str(int(self.depth)))
        middle = operand if simple else e.Var(name)
        self._descend(1)
        test = e.Binary("and", _compared(op, left, middle), self._chain(middle, rest))
        self.depth -= 1
        if simple:
            return test
        return e.Index(e.Comprehension(test, (e.Clause((name,), e.Items((operand,))),)), e.Const(0))

    def _comprehension(self, item: ast.expr, generators: list[ast.comprehension]) -> e.Expr:
        outer = len(self.bound)
        clauses = []
        self._descend(len(generators))
        for generator in generators:
            source, target = self.convert(generator.iter), generator.target
            targets = target.elts if isinstance(target, (ast.Tuple, ast.List)) else [target]
            names = [each.id for each in targets if isinstance(each, ast.Name)]
            if generator.is_async or not names or len(names) < len(targets):
                raise _not_allowed("a `for` that binds more than plain names")
            self.bound += names
            unpack = not isinstance(target, ast.Name)
            clauses.append(e.Clause(tuple(map(_local, names)), source, self._each(generator.ifs), unpack))
        comprehension = e.Comprehension(self.convert(item), tuple(clauses))
        self.depth -= len(generators)
        del self.bound[outer:]
        return comprehension

    def _call(self, call: ast.Call) -> e.Expr:
        receiver: tuple[e.Expr, ...] = ()
        match call.func:
            case ast.Name(name) if name in _CHECKSUMS:
                return self._checksum(name, call)
            case ast.Name(name) if name in BUILTINS:
                function = BUILTINS[name]
            case ast.Name(name):
                known = [*BUILTINS, *_CHECKSUMS]
                message = f"there is no function `{name}`; the allowed ones are {', '.join(known)}"
                raise Fault(message + suggestion(name, known), Code.FUNCTION)
            case ast.Attribute(base, name) if name in _METHODS:
                function, receiver = method(name), self._receiver(base, name, call)
            case ast.Attribute(_, name):
                message = f"there is no method `{name}`; the pure methods of `str`, `bytes`, `int` and `float`"
                raise Fault(f"{message} are allowed{suggestion(name, _METHODS)}", Code.FUNCTION)
            case _:
                raise _not_allowed("calling the result of an expression")
        if not call.keywords:
            return e.Call(function, receiver + self._each(call.args))
        keywords = tuple([keyword.arg for keyword in call.keywords if keyword.arg])
        if len(set(keywords)) < len(call.keywords):
            raise _not_allowed("a repeated keyword, or unpacking with `**`,")
        arguments = self._each([*call.args, *(keyword.value for keyword in call.keywords)])
        return e.Call(function, receiver + arguments, keywords)

    def _receiver(self, base: ast.expr, name: str, call: ast.Call) -> tuple[e.Expr, ...]:
        """The receiver to pass before a method's arguments.

        `int.from_bytes(x)` gets a dummy integer, and `str.upper(x)` none, as its first argument is the receiver.
        """
        match base:
            case ast.Name(owner) if owner in _TYPES and owner not in self.bound:
                if call.args and not self.names.declares(owner):
                    return (e.Const(_TYPES[owner]),) if name in _CLASS_METHODS else ()
        return (self.convert(base),)

    def _checksum(self, name: str, call: ast.Call) -> e.Expr:
        family, algorithm = _CHECKSUMS[name]
        usage = f"{name}({'' if algorithm else repr('name') + ', '}start, end)"
        arguments = call.args
        match arguments:
            case [ast.Constant(str(given)), *rest] if algorithm is None:
                algorithm, arguments = given, rest
        labels = [each.id for each in arguments if isinstance(each, ast.Name) and each.id not in self.bound]
        if not algorithm or call.keywords or not labels or len(labels) != len(arguments) or len(labels) % 2:
            raise Fault(f"`{name}` reads the bytes between pairs of labels: `{usage}`", Code.BAD_ARGUMENT)
        ranges = tuple(map(self.names.between, labels[::2], labels[1::2], strict=False))
        return e.Checksum(family, algorithm, ranges, span=self.span)


def _local(name: str) -> str:
    """Rename a comprehension's variable, so that it cannot clash with a Normand variable."""
    return f"$each_{name}"


def _joined(op: e.BinaryOp, operands: tuple[e.Expr, ...]) -> e.Expr:
    """Join operands with `and` or `or` as a balanced tree, so that a long chain does not nest deeply."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    return e.Binary(op, _joined(op, operands[:half]), _joined(op, operands[half:]))


def _compared(op: ast.cmpop, left: e.Expr, right: e.Expr) -> e.Expr:
    if type(op) in _BINARY:
        return e.Binary(_BINARY[type(op)], left, right)
    if not any(isinstance(side, e.Const) and isinstance(side.value, bool | None) for side in (left, right)):
        raise _not_allowed("`is`, other than with None, True or False,")
    return e.Call(_IDENTITY[type(op)], (left, right))
