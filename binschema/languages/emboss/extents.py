"""Where fields end, and so how large a record is."""

from __future__ import annotations

from binschema.base.node import walk
from binschema.expr import nodes as e
from binschema.expr.bounds import Bounds
from binschema.expr.fold import constant
from binschema.expr.functions import MAX
from binschema.expr.nodes import Const, Expr
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.symbols import Symbol, TypeSymbol

_MOST_TERMS = 4


def set_end(field: Symbol, end_bounds: Bounds) -> None:
    """Give a field its `end`. A long sum gets a hidden member, so that a chain of `$next` stays linear."""
    span, field.end_bounds = field.syntax.span, end_bounds
    if type(field.start) is Const and type(field.size) is Const:
        field.end = Const(int(end_bounds.low), span=span)
        return
    terms: list[Expr] = []
    total = _split(field.start, terms) + _split(field.size, terms)
    if total:
        terms.append(Const(total, span=span))
    end = terms[0]
    for term in terms[1:]:
        end = e.Binary("+", end, term, span=span)
    # An absent field's place may not be computable, and is needed only if a field that is there follows it.
    if len(terms) > _MOST_TERMS and field.syntax.condition is None:
        name = f"_end_of_{field.name or len(field.owner.ends)}"
        hidden = Symbol(name, s.Valued(None, (), "", None, end, span=span), field.owner)
        hidden.value, hidden.bounds = end, end_bounds
        field.end_symbol = field.owner.ends[name] = hidden
        end = e.Ref(name, span=span)
    field.end = end


def _split(expr: Expr, terms: list[Expr]) -> int:
    """Add the variable terms of a sum to `terms`, and return the rest."""
    match expr:
        case Const(int(value)):
            return value
        case e.Binary("+", left, right):
            return _split(left, terms) + _split(right, terms)
        case e.Binary("-", left, Const(int(value))):
            return _split(left, terms) - value
    terms.append(expr)
    return 0


def set_size(record: TypeSymbol) -> None:
    """Give a record its `size`: the furthest end among the fields that are present. They must be placed."""
    fields = [each for each in record.items if each.physical and constant(each.condition) != 0]
    always = [each for each in fields if each.condition is None or constant(each.condition)]
    low = max([0, *(each.end_bounds.low for each in always)])
    high = max([0, *(each.end_bounds.high for each in fields)])
    record.size_bounds = Bounds(low, high)
    span, certain = record.syntax.span, set(always)
    followed = {each.previous for each in always if _starts_at_next(each)}
    ends = [
        each.end if each in certain or not each.condition else _if_present(each, each.condition)
        for each in fields
        if each.end_bounds.high > low and each not in followed
    ]
    if not any(each.end_bounds.low == low < each.end_bounds.high for each in certain - followed):
        ends.append(Const(int(low), span=span))
    record.size = ends[0] if len(ends) == 1 else e.Call(MAX, tuple(ends), span=span)


def _starts_at_next(field: Symbol) -> bool:
    return isinstance(field.syntax, s.Physical) and isinstance(field.syntax.start, s.Builtin)


def _if_present(field: Symbol, condition: Expr) -> Expr:
    span = field.syntax.span
    return e.Conditional(condition, field.end, Const(0, span=span), span=span)


def fixed_bits(record: TypeSymbol) -> int | None:
    """A record's size in bits with all its fields present, or None unless they all have constant places."""
    furthest = 0
    for field in record.items:
        if isinstance(item := field.syntax, s.Physical):
            if type(field.end) is not Const or names_a_field(item.start) or names_a_field(item.size):
                return None
            furthest = max(furthest, int(field.end_bounds.high))
    return furthest * record.unit


def names_a_field(written: Expr) -> bool:
    """Whether an expression reads a field. Emboss counts that as not constant, even for a constant `let`."""
    return type(written) is not Const and any(type(node) is s.Path and not node.static for node in walk(written))


def describe_bits(value: int | None) -> str:
    # Python refuses to write very large numbers in decimal.
    if value and value.bit_length() > 128:
        return f"about 2^{value.bit_length()} bits"
    return "1 bit" if value == 1 else f"{value} bits"
