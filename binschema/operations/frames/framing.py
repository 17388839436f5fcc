"""What a schema says about finding its frames in a stream, without decoding them."""

from __future__ import annotations

from binschema.base.audience import spelled
from binschema.base.named_tuple import NamedTuple
from binschema.base.node import children, walk
from binschema.codegen.decode.frames import takes_the_rest
from binschema.errors import SchemaError
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import Layout, stored_fields
from binschema.model.lookup import content
from binschema.model.members import Assert, Field, If, Member
from binschema.model.module import plain_name
from binschema.model.timing import needs_inputs
from binschema.operations import evidence
from binschema.operations.engine import Engine
from binschema.runtime import checksums
from binschema.runtime.decode.arrival import Endless
from binschema.runtime.locations import Site

CONVINCING = 24
"""The evidence, in bits, for a frame at a place where nothing else says that one starts."""


class Framing(NamedTuple):
    sync: tuple[int, bytes] | None
    """The offset and bytes of a constant that every frame has."""
    delimiter: bytes | None
    """What ends each frame, if the first of these bytes always does."""
    bits: float
    """The evidence in a frame that verifies: noise passes the same checks about once in `2 ** bits` tries."""


def framing_of(engine: Engine) -> Framing:
    """Find how the root's frames can be recognised. Raises a `SchemaError` if it never ends before the data does."""
    layout, root = engine.program.layout, engine.root
    if found := _endless_field(layout, root.type, Field(None, root.type, span=root.span), frozenset()):
        fault, element = Endless(Site(found.name or "", found.span)), getattr(found.type, "element", None)
        advice = "give it a size or a terminator"
        if isinstance(element, t.Named):
            name = plain_name(element.name)
            how = spelled(python=f"schema[{name!r}]", command=f"--type {name}")
            advice += f", or take each `{name}` as a frame with {how}"
        raise SchemaError(f"{fault.message}; {advice}", fault.code, fault.span)
    return Framing(
        evidence.first_constant(layout, root.type, 0), _delimiter(layout, root.type), _Evidence(layout).of(root.type)
    )


def _endless_field(layout: Layout, type_: t.Type, field: Field, within: frozenset[str]) -> Field | None:
    """A field that every frame has, and that takes the rest of the data. `field` is the one that holds `type_`."""
    match type_:
        case t.Named(name) if name not in within:
            return _endless_field(layout, layout.module.definitions[name].type, field, within | {name})
        case t.Record(members) | t.Inline(members):
            for member in members:
                if _measures(member.test if isinstance(member, (If, Assert)) else getattr(member, "value", None)):
                    return member if isinstance(member, Field) else Field(None, type_, span=member.span)
            found = (_endless_field(layout, each.type, each, within) for each in members if isinstance(each, Field))
            return next(filter(None, found), None)
        case t.Over(source) | t.Mapped(source):
            return _endless_field(layout, source, field, within)
    return field if takes_the_rest(type_) or any(map(_measures, (*children(type_), field.placement.at))) else None


def _measures(part: object) -> bool:
    """Whether this is an expression that asks where its window ends."""
    return isinstance(part, e.Expr) and any(isinstance(node, (e.BytesLeft, e.WindowEnd)) for node in walk(part))


def _delimiter(layout: Layout, type_: t.Type, within: frozenset[str] = frozenset()) -> bytes | None:
    match type_:
        case t.Delimited(_, delimiter, None, 1):
            return delimiter
        case t.Named(name) if name not in within:
            return _delimiter(layout, layout.module.definitions[name].type, within | {name})
        case t.Record(members, align=1) if len(fields := stored_fields(members)) == 1 and fields[0] in members:
            return None if fields[0].placement.at else _delimiter(layout, fields[0].type, within)
    return None


class _Evidence:
    """Adds up the checks that every frame must pass. Arrays may be empty, so their elements do not count."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._definitions: dict[str, float] = {}

    def of(self, type_: t.Type) -> float:
        match content(type_):
            case t.Named(name):
                if name not in self._definitions:
                    self._definitions[name] = 0
                    self._definitions[name] = self.of(self._layout.module.definitions[name].type)
                return self._definitions[name]
            case t.Record(members) | t.Inline(members):
                return sum(map(self._of_member, members))
        return 0

    def _of_member(self, member: Member) -> float:
        match member:
            case Field():
                return max(self.of(member.type), self._of_check(member))
            case If(_, then, otherwise):
                return min(sum(map(self._of_member, then)), sum(map(self._of_member, otherwise)))
            case Assert(test) if not needs_inputs(test):
                return evidence.of_test(test)
        return 0

    def _of_check(self, field: Field) -> float:
        value, stored = field.value, content(field.type)
        width = stored.bits if isinstance(stored, t.Int) else 8 * (self._layout.size(stored) or 0)
        if value is None or field.policy.unless or needs_inputs(value):
            is_checked = field.requires and not needs_inputs(field.requires)
            return min(width, evidence.of_test(field.requires, stored)) if field.requires and is_checked else 0
        if isinstance(value, e.Const):
            return evidence.of_value(value.value)
        sums = [checksums.resolve(node.family, node.algorithm) for node in walk(value) if isinstance(node, e.Checksum)]
        return min(width, max((algorithm.bits for algorithm in sums), default=0))
