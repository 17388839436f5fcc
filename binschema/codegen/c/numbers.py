"""Exact integer arithmetic in C.

Each operation is done in a type that the bounds of its operands and result prove wide enough. Where no type is, it
is checked as it runs, and fails with `TOO_LARGE`.
"""

from __future__ import annotations

import operator

from binschema.codegen.c.function import Function, bare
from binschema.codegen.c.shapes import INTEGER_TYPES, MOST_BYTES, Number, integer_type
from binschema.expr import nodes as e
from binschema.expr.bounds import Bounds, bounds

TRUE, FALSE = Number("true", 1, 1, "bool"), Number("false", 0, 0, "bool")
_CHECKED = {"+": "add", "-": "subtract", "*": "multiply"}
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_OPPOSITES = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}


def known(value: int) -> Number:
    return Number(_literal(value), value, value, "")


def whole(code: str, c_type: str) -> Number:
    """A number that may be anything that its type holds."""
    return Number(code, *INTEGER_TYPES[c_type], c_type)


def size(code: str) -> Number:
    """A `size_t`, which the entry points keep within 32 bits."""
    if code.isdigit():
        return known(int(code))
    return Number(f"({code})" if " " in code and bare(code) == code else code, 0, MOST_BYTES, "size_t")


def boolean(code: str) -> Number:
    return {"true": TRUE, "false": FALSE}.get(code) or Number(code, 0, 1, "bool")


def _literal(value: int, unsigned: bool = False) -> str:
    if value < 0:
        return "INT64_MIN" if value == -(1 << 63) else f"({value})"
    if value >> 31 and not unsigned and value < 1 << 63:
        return str(value)  # in hex it could be unsigned
    return (f"0x{value:X}" if value >= 1024 else str(value)) + "u" * (unsigned or value >= 1 << 63)


def cast(number: Number, c_type: str) -> str:
    """The number in another type. Unless that is unsigned, the number must fit."""
    if c_type == "bool":
        return truth(number).code
    if not number.c_type and number.low >= 0 and number.code.isidentifier():
        return number.code
    if not number.c_type:
        low, high = INTEGER_TYPES.get(c_type, (0, MOST_BYTES))
        return _literal(number.low if low else number.low & high, not low and number.low & high >= 1024)
    return number.code if number.c_type == c_type else f"({c_type}){number.code}"


def truth(number: Number) -> Number:
    return number if number.c_type == "bool" else compare("!=", number, known(0))


def negation(test: Number) -> Number:
    if test.low == test.high:
        return FALSE if test.low else TRUE
    if test.opposite:
        return test._replace(code=test.opposite, opposite=test.code)
    return boolean(test.code[1:] if test.code.startswith("!") else f"!{test.code}")


def logical(op: str, *tests: Number) -> Number:
    """`&&` or `||` of tests that have no side effects."""
    decisive = TRUE if op == "||" else FALSE
    if decisive in tests:
        return decisive
    codes = list(dict.fromkeys(test.code for test in tests if test.low != test.high))
    if len(codes) < 2:
        return next((test for test in tests if test.low != test.high), negation(decisive))
    other = "&&" if op == "||" else "||"
    codes = [bare(code) if other not in code and "?" not in code else code for code in codes]
    return boolean(f"({f' {op} '.join(codes)})")


def compare(op: str, a: Number, b: Number) -> Number:
    """A comparison. One that the bounds decide is a constant, as a compiler would warn of it."""
    if op in _ORDERINGS:
        outcomes = {_ORDERINGS[op](a.low, b.high), _ORDERINGS[op](a.high, b.low)}
    else:
        can_equal, must_equal = a.low <= b.high and b.low <= a.high, a.low == a.high == b.low == b.high
        outcomes = {can_equal == (op == "=="), must_equal == (op == "==")}
    if a.code == b.code:
        outcomes = {op in ("==", "<=", ">=")}
    if len(outcomes) == 1:
        return TRUE if outcomes.pop() else FALSE
    common = integer_type(min(a.low, b.low), max(a.high, b.high), 32)
    if common is None:
        signed = a if a.low < 0 else b
        if_negative = compare(op, *(known(-1 if side is signed else 0) for side in (a, b)))
        rest = compare(op, *(whole(cast(side, "uint64_t"), "uint64_t") if side is signed else side for side in (a, b)))
        return boolean(f"({signed.code} < 0 ? {if_negative.code} : {rest.code})")
    if a.c_type == "bool" and not b.c_type:
        return a if compare(op, known(1), b) == TRUE else negation(a)
    types = {a.c_type, b.c_type} - {""}
    if (len(types) == 1 and "bool" not in types) or types <= {"size_t", "uint8_t", "uint16_t", "uint32_t"}:
        common = a.c_type or b.c_type
        left, right = (side.code if side.c_type else cast(side, common) for side in (a, b))
    elif "size_t" in types and common == "uint32_t":
        left, right = cast(a, "size_t"), cast(b, "size_t")
    else:
        left, right = cast(a, common), cast(b, common)
    left, right = (side if set(side) & set("&|^?=") else bare(side) for side in (left, right))
    return Number(f"({left} {op} {right})", 0, 1, "bool", f"({left} {_OPPOSITES[op]} {right})")


def within(f: Function, number: Number, low: int, high: int, reason: str) -> Number:
    """Fail unless the number is in a range, and give it with those bounds."""
    if number.low >= low and number.high <= high:
        return number
    number = held(f, number)
    f.fail_if(logical("||", compare("<", number, known(low)), compare(">", number, known(high))).code, reason)
    if number.high < low or number.low > high:
        return known(low)
    return number._replace(low=max(low, number.low), high=min(high, number.high))


def held(f: Function, number: Number, hint: str = "value") -> Number:
    """The number in a form that is cheap to repeat."""
    if " " not in number.code or not number.c_type:
        return number
    return number._replace(code=f.local(number.c_type, hint, number.code))


def _range(op: e.BinaryOp, a: Number, b: Number) -> tuple[int, int]:
    sides: dict[e.Expr, Bounds] = {e.Ref("a"): Bounds(a.low, a.high), e.Ref("b"): Bounds(b.low, b.high)}
    low, high = bounds(e.Binary(op, *sides), sides.__getitem__)
    return int(low), int(high)


def _plain(op: str, a: Number, b: Number, low: int, high: int) -> Number | None:
    """The operation in a type that holds its operands and its result, if there is one."""
    c_type = integer_type(min(low, a.low, b.low), max(high, a.high, b.high), 32)
    if c_type is None:
        return None
    if low == high:
        return known(low)
    return Number(f"({cast(a, c_type)} {op} {cast(b, c_type)})", low, high, c_type)


def _unsigned(f: Function, number: Number) -> Number:
    """A narrow signed number that is not negative, in an unsigned local. gcc would warn in spite of a cast."""
    if number.low < 0 or number.c_type not in ("int8_t", "int16_t", "int32_t"):
        return number
    return Number(f.local("uint32_t", "value", cast(number, "uint32_t")), number.low, number.high, "uint32_t")


def _checked(f: Function, name: str, a: Number, b: Number, low: int, high: int) -> Number:
    unsigned = a.low >= 0 and b.low >= 0 and name in ("add", "multiply")
    c_type = "uint64_t" if unsigned else "int64_t"
    least, most = INTEGER_TYPES[c_type]
    operands = [bare(cast(within(f, side, least, most, "TOO_LARGE"), c_type)) for side in (a, b)]
    result = f.local(c_type, "result", "0", const=False)
    f.fail_if(f"!@{name}{'_unsigned' * unsigned}({', '.join(operands)}, &{result})", "TOO_LARGE")
    return Number(result, min(max(low, least), most), max(min(high, most), least), c_type)


def arithmetic(f: Function, op: e.BinaryOp, a: Number, b: Number) -> Number:
    """One of `+`, `-`, `*`, `//` and `%`, with Python's meaning."""
    if op in _CHECKED:
        if (b.low == b.high == (op == "*")) or (op != "-" and a.low == a.high == (op == "*")):
            return a if b.low == b.high == (op == "*") else b
        low, high = _range(op, a, b)
        return _plain(op, a, b, low, high) or _checked(f, _CHECKED[op], a, b, low, high)
    if b.low >= 0:
        b = within(f, b, 1, max(b.high, 1), "UNDEFINED")
    elif b.high >= 0:
        f.fail_if(compare("==", b := held(f, b), known(0)).code, "UNDEFINED")
    if op == "//" and b.low == b.high == 1:
        return a
    if not a.c_type and not b.c_type:
        return known(a.low // b.low if op == "//" else a.low % b.low)
    low, high = _range(op, a, b) if b.low > 0 else (-(most := max(map(abs, (*a[1:3], *b[1:3])))), most)
    if a.low >= 0 and b.low > 0 and (plain := _plain(op[0], _unsigned(f, a), _unsigned(f, b), low, high)):
        return plain
    if op == "//":
        return _checked(f, "divide", a, b, low, high)
    least, most = INTEGER_TYPES["int64_t"]
    operands = (bare(cast(within(f, side, least, most, "TOO_LARGE"), "int64_t")) for side in (a, b))
    return Number(f"@modulo({', '.join(operands)})", max(low, least), min(high, most), "int64_t")


def modular(op: str, a: Number, b: Number) -> Number:
    """An operation on the low 64 bits, for a result of which no more are kept."""
    left = cast(a, "uint64_t") if a.c_type or b.c_type else f"(uint64_t){a.code}"
    return whole(f"({left} {op} {cast(b, 'uint64_t')})", "uint64_t")


def bitwise(f: Function, op: str, a: Number, b: Number) -> Number:
    if not a.c_type and not b.c_type:
        return known({"&": operator.and_, "|": operator.or_, "^": operator.xor}[op](a.low, b.low))
    a, b = _unsigned(f, a), _unsigned(f, b)
    if op == "&" and (a.low >= 0 or b.low >= 0):
        high = _range("&", a, b)[1]
        c_type = "uint64_t" if high >> 32 else "uint32_t"
        # gcc would warn of a change of sign in spite of the cast.
        left, right = (
            f.local(c_type, "bits", cast(it, c_type)) if it.low < 0 and it.c_type else cast(it, c_type) for it in (a, b)
        )
        return Number(f"({left} & {right})", 0, high, c_type) if high else known(0)
    if a.low < 0 or b.low < 0:
        a, b = (within(f, side, *INTEGER_TYPES["int64_t"], "TOO_LARGE") for side in (a, b))
    bits = max((~end if end < 0 else end).bit_length() for end in (a.low, a.high, b.low, b.high))
    result = _plain(op, a, b, -(1 << bits) if min(a.low, b.low) < 0 else 0, (1 << bits) - 1)
    assert result
    return result


def shift(f: Function, op: str, a: Number, by: Number) -> Number:
    """`<<` or `>>` on 64 unsigned bits. A count outside 0 to 63 gives 0."""
    if a.low < 0:
        a = whole(f"(uint64_t){a.code}", "uint64_t")
    if by.high < 0 or by.low > 63:
        return known(0)
    by = held(f, by)
    high = a.high << min(by.high, 63) if op == "<<" else a.high >> max(by.low, 0)
    c_type = "uint64_t" if max(high, a.high) >> 32 or by.high > 31 else "uint32_t"
    code = f"({cast(a, c_type) if a.c_type else f'({c_type}){a.code}'} {op} {by.code})"
    valid = logical("&&", compare(">=", by, known(0)), compare("<", by, known(64)))
    return Number(code if valid == TRUE else f"({valid.code} ? {code} : 0u)", 0, min(high, (1 << 64) - 1), c_type)


def low_bits(f: Function, number: Number, bits: int, signed: bool) -> Number:
    """The number that a field of so many bits holds when it is given this one."""
    low, high = map(int, Bounds.of_bits(bits, signed))
    if low <= number.low and number.high <= high:
        return number
    if not number.c_type:
        return known((number.low - low) % (1 << bits) + low)
    if signed:
        return Number(f"@signed({bare(cast(number, 'uint64_t'))}, {bits})", low, high, "int64_t")
    if bits in (8, 16, 32, 64):
        return whole(cast(number, f"uint{bits}_t"), f"uint{bits}_t")
    return bitwise(f, "&", number, known(high))


def select(f: Function, test: Number, arms: list[tuple[list[str], Number]]) -> Number:
    """`test ? a : b`, where each arm has the lines that must run before it."""
    if test.low == test.high:
        lines, number = arms[not test.low]
        f.lines += lines
        return number
    low, high = min(arm.low for _, arm in arms), max(arm.high for _, arm in arms)
    if low == high and not any(lines for lines, _ in arms):
        return arms[0][1]
    c_type = "bool" if all(arm.c_type == "bool" for _, arm in arms) else integer_type(low, high, 32)
    if c_type and not any(lines for lines, _ in arms):
        codes = [cast(arm, c_type) if arm.c_type else f"({c_type}){arm.code}" for _, arm in arms]
        return Number(f"({test.code} ? {codes[0]} : {codes[1]})", low, high, c_type)
    if c_type is None:
        c_type, high = "int64_t", INTEGER_TYPES["int64_t"][1]
    result, branches = f.local(c_type, "choice", "false" if c_type == "bool" else "0", const=False), []
    for lines, arm in arms:
        with f.capture() as rest:
            f.line(f"{result} = {bare(cast(within(f, arm, low, high, 'TOO_LARGE'), c_type))};")
        branches.append(lines + rest * (arm.code not in ("0", "false")))
    f.choose(test.code, *branches)
    return Number(result, low, high, c_type)
