"""Translates expressions into Python source.

Text from a schema reaches the source only as an escaped literal, or through `Host.constant`. The source may use
`cx`, the current `runtime.run.Run`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol, assert_never

from binschema.expr import nodes as e
from binschema.expr import operators
from binschema.expr.fold import constant
from binschema.expr.functions import bytes_of, text_as_bytes
from binschema.expr.kinds import COMPARISONS, CachingChecker
from binschema.expr.nodes import Expr, Kind
from binschema.expr.operators import (
    AND,
    ATOM,
    BIT_AND,
    BIT_OR,
    CHOICE,
    COMPARISON,
    NOT,
    OR,
    PRODUCT,
    SHIFT,
    SIGN,
    SUM,
)

__all__ = [
    "AND",
    "ATOM",
    "BIT_OR",
    "CHOICE",
    "COMPARISON",
    "NOT",
    "OR",
    "PRODUCT",
    "SHIFT",
    "SIGN",
    "SUM",
    "Emitter",
    "Host",
]

_NUMBERS = ("integer", "boolean", "enum", "float")
_LONGEST_LITERAL = 64


class Host(Protocol):
    """What the emitter needs from the code generator that is writing the surrounding function."""

    def constant(self, value: Any, hint: str = "") -> str:
        """The name of a global that holds `value`."""

    def leaf(self, expr: Expr) -> str:
        """The source of a node that depends on the data: a name, size, offset, range or checksum. It needs no
        brackets.
        """

    def enum(self, key: str) -> str:
        """The name of a global that holds the `Integer` with this enum's names."""

    def may_be_absent(self, expr: Expr) -> bool: ...

    def binding(self, variables: tuple[str, ...]) -> AbstractContextManager[list[str]]:
        """A context in which these schema variables have fresh Python names, which it yields."""


class Emitter:
    """Writes the Python source of expressions.

    With `coerces`, a caller's variable is converted to a number where it is used as one, and text compares equal to
    its UTF-8 bytes.
    """

    def __init__(self, host: Host, leaf_kind: Callable[[Expr], Kind], coerces: bool) -> None:
        self.host = host
        self.kind_of = CachingChecker(leaf_kind, dynamic=True).kind_of
        self.coerces = coerces

    def source(self, expr: Expr, least: int = CHOICE, number: bool = False) -> str:
        """The source of `expr`, in brackets if its precedence is below `least`. Set `number` if it is used as one."""
        text, level = self._emit(expr, number)
        return f"({text})" if level < least else text

    def subscripted(self, base: Expr) -> str:
        """The source of an expression that is about to be indexed.

        A literal is wrapped in a call, because Python's compiler warns about a wrong subscript on one.
        """
        text = self.source(base, ATOM)
        return f"cx.built({text})" if isinstance(base, (e.Const, e.Items, e.Comprehension)) else text

    def literal(self, value: Any) -> str:
        match value:
            case bool() | None:
                return repr(value)
            case int() if value.bit_length() <= _LONGEST_LITERAL * 4:
                return str(int(value)) if abs(value) < 4096 else hex(value)
            case float() if math.isfinite(value):
                return repr(value)
            case str() | bytes() if len(value) <= _LONGEST_LITERAL:
                return ascii(value)
        return self.host.constant(value, "constant")

    def call(self, function: Callable[..., Any], *arguments: str) -> str:
        return f"{self.host.constant(function)}({', '.join(arguments)})"

    def _emit(self, expr: Expr, number: bool) -> tuple[str, int]:
        source, node = self.source, e.core(expr)
        match node:
            case e.Const(value):
                text = self.literal(value)
                return text, SIGN if text.startswith("-") or isinstance(value, (int, float)) else ATOM
            case e.Env(name, default):
                reader = "raw_variable" if not self.coerces else "number" if number else "variable"
                fallback = f", lambda: {source(default)}" if default else ""
                text = f"cx.{reader}({name!a}{fallback})"
                if reader != "number":
                    return text, ATOM
                if isinstance(default, e.Const) and type(default.value) is int:
                    text = (
                        f"{source(default, OR)} if cx.uses_defaults and {name!a} not in cx.env else cx.number({name!a})"
                    )
                return f"cx.known[{name!a}] if {name!a} in cx.known else {text}", CHOICE
            case e.Unary(op, operand):
                template, level, _ = operators.UNARY[op]
                return template.format(source(operand, NOT if op == "not" else SIGN, True)), level
            case e.Binary():
                return self._binary(node)
            case e.Conditional(test, then, otherwise):
                arms = source(then, OR, number), source(otherwise, CHOICE, number)
                return f"{arms[0]} if {source(test, OR, True)} else {arms[1]}", CHOICE
            case e.Call():
                return self._call(node), ATOM
            case e.Items(items, form):
                return self._items(list(map(source, items)), form), ATOM
            case e.Comprehension(item, clauses):
                return f"[{self._comprehension(item, clauses, '')}]", ATOM
            case e.Slice(base, start, stop, step, checked):
                ends = ["None" if end is None else source(end, number=True) for end in (start, stop, step)]
                if checked:
                    return self.call(operators.checked_slice, source(base), *ends[:2]), ATOM
                return f"cx.built({self.subscripted(base)}[{':'.join(ends)}])", ATOM
            # The host knows where names and bytes are kept: see `codegen.references`.
            case e.Ref() | e.Outer() | e.This() | e.Var() | e.LabelValue() | e.Attr() | e.Index() | e.Present():
                pass
            case e.Position() | e.Remaining() | e.Range() | e.SizeOf() | e.OffsetOf() | e.CountOf() | e.Nested():
                pass
            case e.Own() | e.Fetch() | e.Cast() | e.Substream():
                pass
            case (
                e.Checksum()
                | e.Key()
                | e.Signature()
                | e.Invoke()
                | e.Repeated()
                | e.ElementIndex()
                | e.Peek()
                | e.BytesLeft()
                | e.WindowEnd()
            ):
                pass
            case _:
                assert_never(node)
        return self.host.leaf(expr), ATOM

    def _binary(self, expr: e.Binary) -> tuple[str, int]:
        op, left, right, source = expr.op.rstrip("?"), expr.left, expr.right, self.source
        if op != expr.op and self.host.may_be_absent(left):
            sides = (f"lambda: {source(side)}" for side in (left, right))
            return self.call(operators.decide, str(op == "or"), *sides), ATOM
        if op in COMPARISONS or op.endswith("in"):
            return operators.BINARY[expr.op].template.format(*self.comparands(op, left, right)), COMPARISON
        if op.endswith("64"):
            if op == ">>64" and 0 <= (constant(right) or -1) < 64:
                return f"({source(left, BIT_AND, True)} & {operators.MASK64:#x}) >> {source(right)}", SHIFT
            operands = source(left, number=True), str(op == "<<64"), source(right, number=True)
            return self.call(operators.shift64, *operands, "cx.warn"), ATOM
        if op == "//" and self.coerces and self.kind_of(expr) != e.INTEGER:
            return self.call(operators.divide, source(left, number=True), source(right, number=True)), ATOM
        template, level, guarded = operators.BINARY[expr.op]
        if guarded and not self._is_small(op, left, right):
            operands_ = (source(side, number=True) for side in (left, right))
            text = self.call(guarded, "cx.limits", *operands_)
            copies = op in ("+", "*") and self.kind_of(expr).name not in _NUMBERS
            return f"cx.built({text})" if copies else text, ATOM
        return template.format(source(left, level, True), source(right, level + 1, True)), level

    def comparands(self, op: str, left: Expr, right: Expr) -> list[str]:
        """The source of both sides of a comparison, in forms that Python's own operator compares rightly."""
        kinds = {self.kind_of(left).name, self.kind_of(right).name}
        if self.coerces and op in COMPARISONS and len(kinds) > 1 and kinds & {"bytes", "text"}:
            return [self.call(bytes_of, self.source(side)) for side in (left, right)]
        if self.coerces and op in ("==", "!=") and kinds == {"any"}:
            return [self.call(text_as_bytes, self.source(side)) for side in (left, right)]
        if self.coerces and op in COMPARISONS and "any" in kinds and kinds & {"enum", "integer"}:
            enum = self.kind_of(left).enum or self.kind_of(right).enum
            return [self._as_number(side, enum) for side in (left, right)]
        number = op not in ("==", "!=") or bool(kinds.intersection(_NUMBERS))
        return [self.source(side, BIT_OR, number) for side in (left, right)]

    def _as_number(self, expr: Expr, enum: str) -> str:
        """The source of an operand that is compared with a number. Text from the caller must be digits or an enum
        name.
        """
        if self.kind_of(expr) != e.ANY or (isinstance(expr, e.Env) and not enum):
            return self.source(expr, BIT_OR, True)
        return f"{self.host.enum(enum)}.meaning({self.source(expr)})"

    def _is_small(self, op: str, left: Expr, right: Expr) -> bool:
        """Whether the result cannot be much larger than the operands, so that no check against `Limits` is needed."""
        numeric = [self.kind_of(side).name in _NUMBERS for side in (left, right)]
        match op:
            case "+":
                return any(numeric)
            case "%":
                return numeric[0]
            case "*":
                return all(numeric) and any(abs(constant(side) or 1 << 65) <= 1 << 64 for side in (left, right))
            case "<<":
                return 0 <= (constant(right) or -1) <= 64
        return False

    def _call(self, call: e.Call) -> str:
        function = call.function
        wanted = function.parameters or (e.ANY,)
        arguments = [
            self.source(argument, number=wanted[min(index, len(wanted) - 1)] == e.INTEGER)
            for index, argument in enumerate(call.arguments)
        ]
        if call.keywords:
            split = len(arguments) - len(call.keywords)
            pairs = [f"{name!a}: {text}" for name, text in zip(call.keywords, arguments[split:], strict=True)]
            arguments[split:] = [f"**{{{', '.join(pairs)}}}"]
        if function.cost:
            return f"cx.metered({', '.join([self.host.constant(function, function.name), *arguments])})"
        if self.coerces and not function.pure:
            return f"cx.call({', '.join([self.host.constant(call, function.name), *arguments])})"
        name = self.host.constant(function.run, function.name)
        return f"{name}({', '.join(['cx.limits'] * function.limited + arguments)})"

    def _items(self, items: list[str], form: str) -> str:
        if form == "dict":
            return f"{{{', '.join(f'({key}): {value}' for key, value in zip(items[::2], items[1::2], strict=True))}}}"
        listed = f"[{', '.join(items)}]"
        return listed if form == "list" else f"{form}({listed})"

    def _comprehension(self, item: Expr, clauses: tuple[e.Clause, ...], written: str) -> str:
        if not clauses:
            text = self.source(item)
            is_small = isinstance(item, e.Items) and item.form == "dict" and len(text) < 256
            return (text if is_small else f"cx.held({text})") + written
        clause = clauses[0]
        items = self.source(clause.source)
        with self.host.binding(clause.targets) as names:
            targets = ", ".join(names) + "," * (clause.unpack and len(names) == 1)
            tests = "".join(f" if {self.source(test, OR)}" for test in clause.tests)
            return self._comprehension(item, clauses[1:], f"{written} for {targets} in cx.counted({items}){tests}")
