"""The operators and numeric functions of expressions, in C."""

from __future__ import annotations

import re

from binschema.base.node import Node
from binschema.codegen.c import aggregates, expressions, numbers, ranges, strings
from binschema.codegen.c.function import Function, bare
from binschema.codegen.c.shapes import Data, Number, Real, Value
from binschema.expr import nodes as e
from binschema.expr.aggregates import LEAST, MOST, SUM
from binschema.expr.functions import ALIGN_UP, BYTES_OF, CONTAINS, MAX, MIN

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_EXACT_IN_DOUBLE = 1 << 53


def logical(f: Function, expr: e.Binary) -> Number:
    """A conjunction or disjunction, as a `bool`."""
    match expr:
        case e.Binary("and" | "or" as op, left, right):
            first = expressions.test(f, left)
            with f.capture() as lines:
                second = expressions.test(f, right)
            if not lines:
                return numbers.logical("&&" if op == "and" else "||", first, second)
            arms = [(lines, second), ([], numbers.FALSE if op == "and" else numbers.TRUE)]
            return numbers.select(f, first if op == "and" else numbers.negation(first), arms)
        case e.Binary(op, left, right):
            plain = e.Binary("and" if op == "and?" else "or", left, right)
            if (defined := _is_defined(f, left)) == numbers.TRUE:
                return expressions.test(f, plain)
            swapped = plain.replace(left=right, right=left)
            return expressions.test(f, e.Conditional(expressions.Condition(defined.code), plain, swapped))


def _is_defined(f: Function, expr: Node) -> Number:
    """Whether evaluating `expr` reads no absent member."""
    match expr:
        case e.Ref() | e.Attr():
            return expressions.presence(f, expr)
        case e.Binary("and?" | "or?" as op, left, right):
            sides = [(_is_defined(f, side), side) for side in (left, right)]
            deciding = [
                expressions.test(
                    f, e.Binary("and", expressions.Condition(known.code), side if op == "or?" else e.Unary("not", side))
                )
                for known, side in sides
                if any(other != numbers.TRUE for other, _ in sides)
            ]
            return numbers.logical("||", numbers.logical("&&", sides[0][0], sides[1][0]), *deciding)
        case e.Conditional(choice, then, otherwise):
            arms = [expressions.Condition(_is_defined(f, arm).code) for arm in (then, otherwise)]
            taken = arms[0] if arms[0] == arms[1] else e.Conditional(choice, *arms)
            return expressions.test(f, e.Binary("and", expressions.Condition(_is_defined(f, choice).code), taken))
        case e.Unary(_, operand):
            return _is_defined(f, operand)
        case e.Binary(_, left, right):
            return numbers.logical("&&", _is_defined(f, left), _is_defined(f, right))
        case e.Call(_, arguments):
            return numbers.logical("&&", *(_is_defined(f, argument) for argument in arguments))
    return numbers.TRUE


def wrapped(f: Function, expr: e.Expr) -> Number:
    """A number of which only the low 64 bits matter, so that overflow on the way does not."""
    if isinstance(expr, e.Binary) and expr.op in ("+", "-", "*", "&", "|", "^"):
        a, b = wrapped(f, expr.left), wrapped(f, expr.right)
        with f.capture() as checks:
            exact = _operation(f, expr.op, a, b)
        return numbers.modular(expr.op, a, b) if checks else exact
    return expressions.number(f, expr)


def unary(f: Function, op: str, operand: e.Expr) -> Value:
    if op == "not":
        return numbers.negation(expressions.test(f, operand))
    if op == "~64":
        return numbers.modular("^", wrapped(f, operand), numbers.known((1 << 64) - 1))
    if op in ("-", "~"):
        return expressions.value(f, e.Binary("-", e.Const(0 if op == "-" else -1), operand))
    if op == "+":
        return expressions.value(f, operand)
    raise f.refusal(f"the operator `{op}`")


def binary(f: Function, expr: e.Binary) -> Value:
    op, left, right = expr.op, expr.left, expr.right
    if op in ("and", "or"):
        with f.capture():
            are_tests = all(
                expressions.number(f, side).low >= 0 and expressions.number(f, side).high <= 1 for side in (left, right)
            )
        if not are_tests:
            return expressions.value(
                f, e.Conditional(left, right, left) if op == "and" else e.Conditional(left, left, right)
            )
    if op in ("and", "or", "and?", "or?"):
        return expressions.test(f, expr)
    if op in ("<<64", ">>64"):
        return numbers.shift(f, op[:2], wrapped(f, left), expressions.number(f, right))
    if op == "&" and isinstance(right, e.Const) and expressions.number(f, right).low >= 0:
        return numbers.bitwise(f, op, wrapped(f, left), expressions.number(f, right))
    if isinstance(left, e.Env) != isinstance(right, e.Env) and op in ("==", "!="):
        # A variable is text if what it is compared with is.
        variable, other = (left, right) if isinstance(left, e.Env) else (right, left)
        with f.capture():
            is_text = isinstance(expressions.value(f, other), Data)
        if is_text:
            return _equality(f, op, strings.utf8(f, variable), expressions.value(f, other))
    a, b = expressions.value(f, left), expressions.value(f, right)
    if isinstance(a, Number) and isinstance(b, Number) and op != "/":
        if op not in _COMPARISONS:
            return _operation(f, op, a, b)
        return numbers.compare(op, comparable(f, a, b), comparable(f, b, a))
    if op == "//" and f.frame.struct.scope.definition.semantics.coerces:
        op = "/"  # a float that comes from outside the struct is not rounded down
    if isinstance(a, (Number, Real)) and isinstance(b, (Number, Real)) and op in (*_COMPARISONS, *"+-*/"):
        return _real_operation(f, op, a, b)
    return _equality(f, op, a, b)


def _real_operation(f: Function, op: str, a: Number | Real, b: Number | Real) -> Number | Real:
    x, y = (side.code if isinstance(side, Real) else f"(double){side.code}" for side in (a, b))
    if op not in _COMPARISONS:
        f.fail_if(f"{y} == 0.0" if op == "/" else "false", "UNDEFINED")
        return Real(f"({x} {op} {y})")
    for side in (a, b):
        if isinstance(side, Number) and max(-side.low, side.high) > _EXACT_IN_DOUBLE:
            # Rounding the integer changes the outcome only if it makes the two equal.
            with f.block(f"if ({x} == {y})"):
                numbers.within(f, side, -_EXACT_IN_DOUBLE, _EXACT_IN_DOUBLE, "TOO_LARGE")
    return numbers.boolean(f"({x} {op} {y})")


def comparable(f: Function, operand: Number, other: Number) -> Number:
    """An operand of a comparison. A compiler warns of some that it can see through, so those go in a local."""
    is_mask_test = not other.c_type and other.low in (0, operand.high)
    if re.search(r"[|^?]|FFFFFFFF|4294967295|\(-1\)", operand.code) or ("&" in operand.code and not is_mask_test):
        return numbers.held(f, operand)
    return operand


def _operation(f: Function, op: e.BinaryOp, a: Number, b: Number) -> Number:
    if op in ("+", "-", "*", "//", "%"):
        return numbers.arithmetic(f, op, a, b)
    if op in ("&", "|", "^"):
        return numbers.bitwise(f, op, a, b)
    if op in ("<<", ">>") and 0 <= b.low == b.high < 63:
        return numbers.arithmetic(f, "*" if op == "<<" else "//", a, numbers.known(1 << b.low))
    raise f.refusal(f"the operator `{op}`")


def _equality(f: Function, op: str, a: Value, b: Value) -> Number:
    if not (isinstance(a, Data) and isinstance(b, Data) and op in ("==", "!=")):
        raise f.refusal(f"the operator `{op}` on such values")
    a, b = (b, a) if a.known is not None else (a, b)
    if a.encoding != b.encoding:
        a, b = (
            (a, strings.recoded(f, b, a.encoding))
            if b.known is not None
            else (strings.as_bytes(f, a), strings.as_bytes(f, b))
        )
    equal = numbers.boolean(f"@equal({a.data}, {bare(a.size)}, {b.data}, {bare(b.size)})")
    return equal if op == "==" else numbers.negation(equal)


def choice_of(f: Function, expr: e.Conditional) -> Value:
    choice, arms = expressions.test(f, expr.test), []
    outer, f.results_outlast = f.results_outlast, True
    for arm in (expr.then, expr.otherwise):
        with f.capture() as lines:
            arms.append((lines, expressions.value(f, arm)))
    f.results_outlast = outer
    (first, a), (second, b) = arms
    if isinstance(a, Number) and isinstance(b, Number):
        return numbers.select(f, choice, [(first, a), (second, b)])
    if isinstance(a, Data) and isinstance(b, Data) and a.encoding == b.encoding and not first + second:
        data, size = (f"({choice.code} ? {x} : {y})" for x, y in ((a.data, b.data), (a.size, b.size)))
        return Data(data, f"(size_t){size}", a.encoding)
    if isinstance(a, Data) and isinstance(b, Data) and a.encoding == b.encoding:
        chosen = f.local("@bytes", "chosen", "{NULL, 0}", const=False)
        for lines, data_ in ((first, a), (second, b)):
            lines += map(f.unit.expand, [f"{chosen}.data = {data_.data};", f"{chosen}.size = {bare(data_.size)};"])
        f.choose(choice.code, first, second)
        return Data(f"{chosen}.data", f"{chosen}.size", a.encoding, is_local=a.is_local or b.is_local)
    if isinstance(a, Real) and isinstance(b, Real) and not first + second:
        return Real(f"({choice.code} ? {a.code} : {b.code})")
    raise f.refusal("a choice between such values")


def call_of(f: Function, call: e.Call) -> Value:
    if call.function == BYTES_OF:
        return strings.utf8(f, call.arguments[0])._replace(encoding="")
    if call.function == CONTAINS:
        whole, part = (strings.utf8(f, argument) for argument in call.arguments)
        return numbers.boolean(f"@contains({whole.data}, {bare(whole.size)}, {part.data}, {bare(part.size)})")
    if call.function in (SUM, LEAST, MOST):
        return aggregates.aggregate(f, call)
    if call.function not in (MAX, MIN, ALIGN_UP):
        is_users = ranges.user_function(f, call)
        raise f.refusal(
            "a function that is only part of a value" if is_users else f"the function `{call.function.name}`"
        )
    result, *others = (numbers.held(f, expressions.number(f, argument)) for argument in call.arguments)
    if call.function == ALIGN_UP:
        multiple = numbers.within(f, others[0], 1, max(others[0].high, 1), "UNDEFINED")
        rest = numbers.arithmetic(f, "-", multiple, numbers.arithmetic(f, "%", result, multiple))
        rest = rest._replace(low=max(rest.low, 1)) if rest.c_type else rest
        return numbers.arithmetic(f, "+", result, numbers.arithmetic(f, "%", rest, multiple))
    pick = max if call.function == MAX else min
    for other in others:
        better = numbers.compare(">" if pick is max else "<", other, result)
        chosen = numbers.held(f, numbers.select(f, better, [([], other), ([], result)]))
        result = chosen._replace(low=pick(result.low, other.low), high=min(chosen.high, pick(result.high, other.high)))
    return result
