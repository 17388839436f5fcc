"""Bit-sized integers, which follow each other without regard to bytes, even from one user type into the next.

A run of plain ones is a word of bit fields. A run whose layout depends on the data, or that goes through user types,
is a `BitString`, in which a user type has a definition of its own.
"""

from __future__ import annotations

from collections.abc import Iterator

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import walk
from binschema.errors import Code, SchemaError
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.symbols import Symbols, literal


class Run(NamedTuple):
    """Attributes that share bytes. If the run `is_plain`, they are all numbers that are always there, once."""

    attributes: list[s.Attribute]
    is_plain: bool


def runs(symbols: Symbols, spec: s.TypeSpec) -> Iterator[s.Attribute | Run]:
    """The `seq` of a type, with its bit fields in runs that each start at a byte."""
    run: list[s.Attribute] = []
    spare: int | None = 0
    for attribute in (*spec.with_role("seq"), None):
        is_bits = attribute is not None and is_all_bits(symbols, attribute, spec)
        if run and (not is_bits or spare == 0):
            numbers = [it.cases[0].type for it in run if not (it.switch or it.repeat or (it.condition and run[1:]))]
            is_plain = sum(isinstance(number, s.Number) for number in numbers) == len(run)
            stands_alone = len(run) == 1 and has_own_bytes(symbols, run[0], spec)
            yield run[0] if stands_alone else Run(run, is_plain)
            run, spare = [], 0
        if attribute and is_bits:
            run.append(attribute)
            more = _spare_bits(symbols, attribute, spec)
            spare = None if spare is None or more is None else (spare + more) % 8
        elif attribute:
            yield attribute


def is_chosen_once(attribute: s.Attribute) -> bool:
    """Whether a repeated switch between bits and bytes takes one case throughout, so that its bits are one run."""
    forms = {getattr(case.type, "form", None) for case in attribute.cases}
    if not (attribute.repeat and attribute.switch and "b" in forms and len(forms) > 1):
        return False
    varying = s.Name("_index"), s.Name("_io"), s.Name(attribute.name)
    return not any(node in varying for node in walk(attribute.switch))


def has_own_bytes(symbols: Symbols, attribute: s.Attribute, home: s.TypeSpec) -> bool:
    """Whether a user type can be read as bytes, since no element of it starts in the middle of one."""
    if any(isinstance(case.type, s.Number) for case in attribute.cases):
        return False
    return not attribute.repeat or _spare_bits(symbols, attribute, home) == 0


def _numbers(symbols: Symbols, attribute: s.Attribute, home: s.TypeSpec) -> list[s.Number] | None:
    """The bit-sized integers that the attribute may read, or None if it may read anything else."""
    numbers, seen, pending = [], {home}, [(attribute, home)]
    for each, owner in pending:
        for case in each.cases:
            type_ = case.type
            if isinstance(type_, s.Number) and type_.form == "b":
                numbers.append(type_)
            elif (
                not (isinstance(type_, s.UserType) and (spec := symbols.find_type(type_.path, owner)))
                or each.is_bounded
                or spec is home
            ):
                return None
            elif spec not in seen:
                seen.add(spec)
                pending += [(inner, spec) for inner in spec.with_role("seq")]
    return numbers


def is_all_bits(symbols: Symbols, attribute: s.Attribute, home: s.TypeSpec) -> bool:
    return _numbers(symbols, attribute, home) is not None


def order_of(symbols: Symbols, attributes: list[s.Attribute], home: s.TypeSpec) -> s.Order:
    orders = {number.order for it in attributes for number in _numbers(symbols, it, home) or ()}
    if len(orders) > 1:
        raise SchemaError("big-endian and little-endian bits cannot share a byte", Code.TYPE, attributes[-1].span)
    return "little" if "little" in orders else "big"


def _spare_bits(symbols: Symbols, attribute: s.Attribute, home: s.TypeSpec) -> int | None:
    """How many bits the attribute takes beyond whole bytes, if that is always the same."""
    sizes = set()
    for case in attribute.cases:
        spec = symbols.find_type(case.type.path, home) if isinstance(case.type, s.UserType) else None
        if spec and spec not in symbols.spare_bits:
            symbols.spare_bits[spec] = None
            each = [_spare_bits(symbols, inner, spec) for inner in spec.with_role("seq")]
            symbols.spare_bits[spec] = None if None in each else sum(filter(None, each)) % 8
        sizes.add(symbols.spare_bits[spec] if spec else getattr(case.type, "bits", 0) % 8)
    if attribute.condition or attribute.cases[-1].key:
        sizes.add(0)
    count = literal(attribute.repeat_test) if attribute.repeat == "expr" else None if attribute.repeat else 1
    if sizes == {0}:
        return 0
    size = sizes.pop()
    return None if sizes or size is None or count is None else size * count % 8


def lost_bits(symbols: Symbols, spec: s.TypeSpec) -> Iterator[s.Attribute]:
    """The attributes that start at the next byte here, where Kaitai Struct's Python would go on with spare bits.

    That takes a user type that has both bits and bytes, and that starts or ends in the middle of a byte.
    """
    edges, has_spare = _Edges(symbols), False
    for part in runs(symbols, spec):
        first = part.attributes[0] if isinstance(part, Run) else part
        ends_early = edges.ends_in_a_byte(part, spec)
        is_repeated = ends_early and isinstance(part, s.Attribute) and part.repeat and not is_chosen_once(part)
        if (has_spare or is_repeated) and edges.starts_with_bits(first, spec):
            yield first
        has_spare = ends_early


class _Edges:
    """How attributes start and end, looking through the user types that share their stream."""

    def __init__(self, symbols: Symbols) -> None:
        self.symbols = symbols

    def _inner(self, attribute: s.Attribute, home: s.TypeSpec) -> list[s.TypeSpec]:
        uses = [case.type for case in attribute.cases if isinstance(case.type, s.UserType)]
        specs = [] if attribute.is_bounded else [self.symbols.find_type(use.path, home) for use in uses]
        return [spec for spec in specs if spec and spec.with_role("seq")]

    def starts_with_bits(self, attribute: s.Attribute, home: s.TypeSpec) -> bool:
        pending = [(attribute, home)]
        for each, owner in pending:
            if any(isinstance(case.type, s.Number) and case.type.form == "b" for case in each.cases):
                return True
            seen = {spec for _, spec in pending[1:]}
            pending += [(spec.with_role("seq")[0], spec) for spec in self._inner(each, owner) if spec not in seen]
        return False

    def ends_in_a_byte(self, part: s.Attribute | Run, home: s.TypeSpec) -> bool:
        pending = [(part, home)]
        for each, owner in pending:
            if isinstance(each, Run):
                spare = [_spare_bits(self.symbols, attribute, owner) for attribute in each.attributes]
                if None in spare or sum(filter(None, spare)) % 8:
                    return True
                continue
            if any(isinstance(case.type, s.Number) and case.type.bits % 8 for case in each.cases):
                return True
            seen = {spec for _, spec in pending[1:]}
            pending += [
                ([*runs(self.symbols, spec)][-1], spec) for spec in self._inner(each, owner) if spec not in seen
            ]
        return False
