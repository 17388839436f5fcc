"""Lowers items to the model: the main text and each macro become a record of unnamed fields.

Normand reports an error only when it reaches the item. So an item that must fail becomes a member that fails at run
time, and is an error at load only if every run reaches it.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Literal, assert_never

from binschema.base.node import walk
from binschema.base.source import Span
from binschema.errors import Code, Fault, SchemaError
from binschema.expr import nodes as e
from binschema.expr.bounds import UNBOUNDED, Bounds, bounds
from binschema.expr.fold import constant, fold
from binschema.expr.kinds import Checker
from binschema.expr.operators import FAILURES
from binschema.languages.normand import functions
from binschema.languages.normand import syntax as s
from binschema.languages.normand.constants import Part, merged, repeated, unsized
from binschema.languages.normand.expressions import ExpressionConverter
from binschema.languages.normand.scope import BIG, OFFSET, ORIGIN, TRANSFORMED, ExpressionNames, Scope
from binschema.limits import LimitFault, Limits
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import DYNAMIC, Definition, Module, Parameter

_NONE = e.Const(None)
_LABELS = e.Var("$labels")
_kind_of = Checker(lambda _: e.ANY, dynamic=True).kind_of


def lower_program(program: s.Document, limits: Limits, prefix: str = "") -> tuple[Module, SchemaError | None]:
    """Lower a parsed text. Returns the module, and the first error that every run would reach, if any.

    Its root's value is the state at the end: `final_variables`, `final_labels`, `final_offset`, `final_big`.
    """
    definitions: dict[str, Definition] = {}
    failures: dict[str, SchemaError | None] = {}
    for macro in (*program.macros, program.main):
        for optimistic in (True, False):
            lowering = _Lowering(Scope(macro, optimistic), limits, prefix, failures)
            definition = lowering.definition(macro)
            if not lowering.scope.assumed_wrongly:
                break
        definitions[definition.name] = definition
        failures[macro.name] = lowering.failure
    module = Module(definitions, {}, semantics=DYNAMIC, generates_only=True, warnings=program.warnings)
    return module, failures[""]


def _bounds(expr: e.Expr) -> Bounds:
    is_integer = constant(expr) is not None or _kind_of(expr) == e.INTEGER
    return bounds(expr, lambda _: UNBOUNDED) if is_integer else UNBOUNDED


class _Lowering:
    """Lowers one macro. It appends members to `parts`, with the `span` of the current item."""

    def __init__(self, scope: Scope, limits: Limits, prefix: str, failures: Mapping[str, SchemaError | None]) -> None:
        self.scope = scope
        self.limits = limits
        self.prefix = prefix
        self.failures = failures
        self.failure: SchemaError | None = None
        self.certain = True
        self.parts: list[Part] = []
        self.span: Span | None = None

    def definition(self, macro: s.Macro) -> Definition:
        self._group(macro.body)
        start, end, parameters = self._as_main(macro) if self.scope.is_main else self._as_macro(macro)
        record = t.Record((*start, *merged(self.parts), *end), span=macro.span)
        return Definition(self._key(macro.name), record, parameters, semantics=DYNAMIC, span=macro.span)

    def _key(self, macro: str) -> str:
        return f"{self.prefix}macro_{macro}" if macro else f"{self.prefix}main"

    def _as_macro(self, macro: s.Macro) -> tuple[list[m.Member], list[m.Member], tuple[Parameter, ...]]:
        passed = (ORIGIN.name, BIG.name, *macro.parameters)
        start: list[m.Member] = [m.Assign(name, e.Ref(name), span=macro.span) for name in passed]
        start += [m.Assign(name, _NONE, span=macro.span) for name in self.scope.all_maybe_unset]
        return start, [], tuple(map(Parameter, (TRANSFORMED.name, *passed)))

    def _as_main(self, main: s.Macro) -> tuple[list[m.Member], list[m.Member], tuple[Parameter, ...]]:
        start: list[m.Member] = [
            m.Assign(ORIGIN.name, e.Call(functions.GIVEN_OFFSET, (e.Ref("offset"),))),
            m.Assign(BIG.name, e.Call(functions.IS_BIG, (e.Ref("byte_order"),))),
            m.Assign(_LABELS.name, e.Call(functions.GIVEN_LABELS, (e.Ref("labels"),))),
        ]
        spans = {declaration.name: declaration.span for declaration in main.declarations}
        for name in {**spans, **self.scope.all_maybe_unset}:
            role = self.scope.roles.get(name)
            variable = e.Conditional(e.Present(e.Env(name)), e.Env(name), _NONE)
            given = e.Call(functions.GIVEN, (e.Const(role), e.Const(name), variable, _LABELS))
            start.append(m.Assign(None if role == "label" else name, given, span=spans.get(name)))
        variables = [e.Var(name) for name, role in self.scope.roles.items() if role == "variable"]
        labels = [e.LabelValue(item.name) for item in main.body.items if isinstance(item, s.LabelItem)]
        end: list[m.Member] = [
            m.Let("final_variables", _by_name(variables)),
            m.Let("final_labels", _by_name(labels)),
            m.Let("final_offset", OFFSET),
            m.Let("final_big", BIG),
        ]
        defaults = {"offset": e.Const(0), "byte_order": _NONE, "labels": _NONE}
        return start, end, tuple(Parameter(name, default=value) for name, value in defaults.items())

    # Items

    def _group(self, group: s.ItemGroup) -> None:
        labels = tuple([item.name for item in group.items if isinstance(item, s.LabelItem)])
        if labels:
            self.parts.append(m.Labels(labels, span=self.span))
        with self.scope.group(labels):
            for item in group.items:
                if isinstance(item, s.Constant):
                    self.parts.append(item)
                    continue
                self.span = item.span
                try:
                    self._item(item)
                except LimitFault as fault:
                    raise SchemaError(fault.message, fault.code, self.span) from None
                except Fault as fault:
                    self._refuse(fault.message, fault.code)

    def _item(self, item: s.Item) -> None:
        match item:
            case s.Constant():
                self.parts.append(item)
            case s.Number():
                self._number(item)
            case s.Leb128(value, signed):
                self._leb128(self._whole(value), signed)
            case s.String(value, encoding):
                self._bytes(self._call_or_fold(functions.ENCODED, self._value(value), e.Const(encoding)))
            case s.Raw(value):
                self._raw(value)
            case s.SetOrder(big):
                self._assign(BIG.name, e.Const(big))
                self.scope.learn(BIG.name, e.Const(big))
            case s.SetOffset(offset):
                self._assign(ORIGIN.name, e.Binary("-", e.Const(offset), e.Position()))
            case s.Align(size, fill):
                self._pad(e.Binary("%", e.Unary("-", OFFSET), e.Const(size)), fill)
            case s.Fill(target, fill):
                self._pad(e.Call(functions.GAP, (self._whole(target), OFFSET)), fill)
            case s.LabelItem(name):
                self.parts.append(m.Label(name, OFFSET, span=item.span))
                self.scope.reach(name)
            case s.Assignment(name, written):
                scalar = self._scalar(written)
                variable = self._assign(name, scalar)
                self.scope.learn(name, variable if constant(scalar) is None else scalar)
            case s.ItemGroup():
                self._group(item)
            case s.Choice():
                self._choice(item)
            case s.Repeat():
                self._repetition(item)
            case s.Transform():
                self._transform(item)
            case s.Expansion():
                self._expansion(item)
            case _:
                assert_never(item)

    def _number(self, item: s.Number) -> None:
        big = self._byte_order(item)
        value = self._value(item.value, backfilled=True)
        low, high = _bounds(value)
        if low < 0 or high >= 1 << item.bits:
            value = self._call_or_fold(functions.WORD, value, e.Const(item.bits))
        if not isinstance(big, e.Const):
            self.parts.append(m.Field(None, t.Int(item.bits, endian=big), value, span=item.span))
            return
        endian: Literal["big", "little"] = "big" if big.value else "little"
        if (number := constant(value)) is None:
            self.parts.append(m.Field(None, t.Int(item.bits, endian=endian), value, span=item.span))
        else:
            self.parts.append(s.Constant(number.to_bytes(item.bits // 8, endian), span=item.span))

    def _byte_order(self, item: s.Number) -> e.Expr:
        if item.big is not None or item.bits == 8:
            return e.Const(bool(item.big))
        if BIG.name not in self.scope.known:
            message = f"{item.bits} bits need a byte order: write `{item.bits}le` or `{item.bits}be`, "
            self._require(BIG, message + "or set one with `!le` or `!be`", Code.ATTRIBUTE)
        return self.scope.known[BIG.name]

    def _leb128(self, value: e.Expr, signed: bool) -> None:
        if signed or _bounds(value).low >= 0:
            self.parts.append(m.Field(None, t.VarInt(signed), value, span=self.span))
            return
        assert self.span
        number = self._assign("$number", value)
        wrap = e.Function("negative", partial(functions.negative_as_unsigned, self.span), e.BYTES, pure=False)
        plain = m.Field(None, t.VarInt(), number, span=self.span)
        wrapped = unsized(t.Bytes(), e.Call(wrap, (number,)), self.span)
        self.parts.append(m.If(e.Binary(">=", number, e.Const(0)), (plain,), (wrapped,), span=self.span))

    def _raw(self, node: ast.expr) -> None:
        value = self._value(node, backfilled=True)
        match value:
            case e.Checksum("hash") | e.Slice(e.Checksum("hash"), e.Const() | None, e.Const() | None, None):
                self._bytes(value)
                return
        if any((isinstance(part, e.LabelValue) and part.forward) or type(part) is e.Checksum for part in walk(value)):
            message = "bytes that are known only at the end must be a digest, or a constant slice of one"
            raise Fault(message, Code.TYPE)
        self._bytes(self._call_or_fold(functions.RAW, value))

    def _bytes(self, value: e.Expr) -> None:
        if isinstance(value, e.Const) and isinstance(value.value, bytes):
            self.parts.append(s.Constant(value.value, span=self.span))
        else:
            self.parts.append(unsized(t.Bytes(), value, self.span))

    def _pad(self, count: e.Expr, fill: int) -> None:
        self.parts.append(m.Field(None, t.Bytes(count), placement=m.Placement(fill=fill), span=self.span))

    def _assign(self, name: str, value: e.Expr) -> e.Var:
        self.parts.append(m.Assign(name, value, span=self.span))
        return e.Var(name, _kind_of(value))

    # Blocks

    @contextmanager
    def _collecting(self, certain: bool) -> Iterator[list[Part]]:
        """Collect the parts of a block's items. They are `certain` to run if the block is reached."""
        outer = self.parts, self.certain
        self.parts, self.certain = [], self.certain and certain
        yield self.parts
        self.parts, self.certain = outer

    def _choice(self, item: s.Choice) -> None:
        test = self._value(item.test)
        if _kind_of(test) not in (e.BOOLEAN, e.INTEGER):
            test = self._call_or_fold(functions.WHOLE, test)
        decided = constant(test)
        with self._collecting(bool(decided)) as then, self.scope.branch() as first:
            self._group(item.then)
        with self._collecting(decided == 0) as otherwise, self.scope.branch() as second:
            self._group(item.otherwise)
        self.scope.join(first, second)
        self.parts.append(m.If(test, merged(then), merged(otherwise), span=item.span))

    def _repetition(self, item: s.Repeat) -> None:
        count = self._value(item.count)
        if _bounds(count).low < 0:
            count = self._call_or_fold(functions.COUNT, count)
        times = constant(count)
        self.scope.vary(part.name for part in walk(item.body) if isinstance(part, s.Assignment))
        with self._collecting(bool(times)) as body, self.scope.branch() as learnt:
            self._group(item.body)
        self.scope.repeat(learnt)
        short = None if times is None else repeated(body, times)
        self.parts.append(short or m.Loop(merged(body), count, span=item.span))

    def _transform(self, item: s.Transform) -> None:
        # The position starts again inside, and the offset goes on.
        outer = self._assign(f"$origin_{self.scope.transforms}", ORIGIN)
        self._assign(ORIGIN.name, OFFSET)
        self.scope.transforms += 1
        with self._collecting(certain=True) as body:
            self._group(item.body)
        self.scope.transforms -= 1
        self.span = item.span
        self.parts.append(unsized(t.Coded(item.codec, t.Inline(merged(body))), None, item.span))
        self._assign(ORIGIN.name, outer)

    def _expansion(self, item: s.Expansion) -> None:
        transformed = e.Const(self.scope.transforms > 0) if self.scope.is_main or self.scope.transforms else None
        arguments: list[e.Expr] = [transformed or TRANSFORMED, ORIGIN, BIG]
        for index, argument in enumerate(item.arguments):
            self.span = argument.span
            value = self._scalar(argument.value)
            # Each is evaluated on its own, so that an error has the argument's place.
            simple = isinstance(value, (e.Const, e.Var))
            arguments.append(value if simple else self._assign(f"$argument_{index}", value))
        self.parts.append(unsized(t.Named(self._key(item.name), tuple(arguments)), None, item.span))
        inner = self.failures[item.name]
        if inner and item.span and self.certain and not self.failure:
            self.failure = SchemaError(inner.message, inner.code, inner.span, trail=(item.span, *inner.trail))

    # Expressions

    def _value(self, node: ast.expr, backfilled: bool = False) -> e.Expr:
        reads = ExpressionNames(self.scope, backfilled)
        value = ExpressionConverter(reads, self.limits, self.span).convert(node)
        for name in reads.maybe_unset:
            message = f"no variable or label `{name}` is set here"
            self._require(e.Var(name), message + (", and none was given" * self.scope.is_main), Code.VARIABLE)
        if reads.ahead:
            message = f"the label `{reads.ahead}` comes later, and nothing in a transform can look ahead"
            if self.scope.transforms:
                raise Fault(message, Code.VARIABLE)
            if not self.scope.is_main:
                self._refuse(message, Code.VARIABLE, TRANSFORMED)
        return fold(value, self.limits)

    def _whole(self, node: ast.expr) -> e.Expr:
        value = self._value(node)
        return value if _kind_of(value) == e.INTEGER else self._call_or_fold(functions.WHOLE, value)

    def _scalar(self, node: ast.expr) -> e.Expr:
        value = self._value(node)
        kind = _kind_of(value)
        if kind in (e.INTEGER, e.FLOAT, e.TEXT):
            return value
        return self._call_or_fold(functions.WHOLE if kind == e.BOOLEAN else functions.SCALAR, value)

    def _call_or_fold(self, function: e.Function, *arguments: e.Expr) -> e.Expr:
        """A call of `function`. With constant arguments it is evaluated now, so that any error is found at load."""
        constants = [argument.value for argument in arguments if isinstance(argument, e.Const)]
        if len(constants) < len(arguments):
            return e.Call(function, arguments)
        try:
            return e.Const(function.run(*constants))
        except FAILURES as failure:
            raise failure if isinstance(failure, Fault) else Fault(str(failure)) from None

    def _require(self, variable: e.Var, message: str, code: str) -> None:
        """Emit a run-time error for the case that `variable` is not set."""
        self._refuse(message, code, e.Binary("==", variable, _NONE))
        self.scope.learn(variable.name, variable)

    def _refuse(self, message: str, code: str, when: e.Expr | None = None) -> None:
        """Emit a run-time error, which applies only if `when` holds where that is given."""
        refusal = m.Assign(None, e.Call(functions.REFUSE, (e.Const(message), e.Const(code))), span=self.span)
        self.parts.append(m.If(when, (refusal,), span=self.span) if when else refusal)
        if self.certain and not when and not self.failure:
            self.failure = SchemaError(message, code, self.span)


def _by_name(named: list[e.Var] | list[e.LabelValue]) -> e.Expr:
    return e.Items(tuple([part for each in named for part in (e.Const(each.name), each)]), "dict")
