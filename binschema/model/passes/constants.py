"""The passes that fold constants, and fit them to their fields."""

from __future__ import annotations

from collections.abc import Callable

from binschema.base.node import Node, children, rewrite, walk
from binschema.errors import Code, Fault, SchemaError, SchemaWarning
from binschema.expr import nodes as e
from binschema.expr.fold import constant, failure_of, fold
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Field, If
from binschema.model.module import Definition
from binschema.model.passes.context import Context
from binschema.model.sizing import digest_size
from binschema.runtime.casts import cut_to, wrap
from binschema.runtime.locations import as_fault
from binschema.runtime.scalars import Integer


def fold_constants(definition: Definition, context: Context) -> Definition:
    if definition.semantics.prechecked:
        return definition
    folded = fold(definition, context.limits, context.warnings)
    stack: list[Node] = [folded] if definition.semantics.static_checks else []
    seen: set[int] = set()
    while stack:
        node = stack.pop()
        if id(node) in seen or not (inside := children(node)):
            continue
        seen.add(id(node))
        if isinstance(node, e.Expr) and (failure := failure_of(node, context.limits)):
            fault = as_fault(failure)
            raise SchemaError(fault.message, fault.code, node.span)
        if isinstance(node, If) and isinstance(node.test, e.Const):
            inside = node.then if node.test.value else node.otherwise
        stack += inside
    return folded


def fit_constants(definition: Definition, context: Context) -> Definition:
    """Mark the fields whose values are constants, warn of those that are cut, and size digests."""
    if definition.semantics.prechecked:
        return definition

    def fit(node: Node) -> Node | None:
        if not isinstance(node, Field):
            return node if isinstance(node, e.Expr) else None
        if definition.semantics.static_checks:
            _require_fit(node, node.default if node.value is None or node.policy.wraps else node.value)
        if node.value is None:
            return None

        def warn(message: str, code: str) -> None:
            context.warnings.append(SchemaWarning(message, code, node.span, path=node.name))

        if not isinstance(node.value, e.Conditional) and (size := digest_size(node.value)) is not None:
            return _sized(node, size)
        if not all(isinstance(part, (e.Const, e.Items, e.Repeated)) for part in walk(node.value)):
            return node
        try:
            value = _cut(content(node.type), node.value, warn) if node.policy.wraps else node.value
        except Fault as fault:
            raise SchemaError(fault.message, fault.code, node.value.span) from None
        count = getattr(content(node.type), "count", None)
        return node.replace(value=value, fixed=count is None or constant(count) is not None)

    return rewrite(definition, fit)


def _require_fit(field: Field, value: e.Expr | None) -> None:
    """Refuse a constant that is never cut, and does not fit."""
    try:
        match content(field.type), value:
            case t.Int(bits, signed, bcd=bcd), e.Const(int(number)):
                Integer(bits, signed, bcd).accept(number)
            case t.Digits(count, radix), e.Const(int(number)):
                from binschema.runtime.numerals import AsciiInteger

                AsciiInteger(count, radix).accept(number)
            case t.Uuid(mixed_endian), e.Const(str(text)):
                from binschema.runtime.numerals import Identifier

                Identifier(mixed_endian).accept(text)
            case t.Text(e.Const(int(size)), encoding), e.Const(str(text)):
                if (length := len(text.rstrip("\0").encode(encoding, "replace"))) > size:
                    raise Fault(f"{length} bytes of text do not fit in {size}", Code.SIZE)
    except Fault as fault:
        raise SchemaError(fault.message, fault.code, value.span if value else None, path=field.name) from None


def _cut(type_: t.Type, value: e.Expr, warn: Callable[[str, str], None]) -> e.Expr:
    """The constant, cut to fit its type now, so that it does not draw a warning each time that it is encoded."""
    if isinstance(type_, t.Int):
        number = constant(value)
        if number is None:
            return value
        return e.Const(wrap(number, type_.bits, type_.signed, warn), span=value.span)
    if not isinstance(type_, (t.Bytes, t.Array)) or (count := constant(type_.count)) is None:
        return value
    element = type_.element if isinstance(type_, t.Array) else t.Int(8)
    match value:
        case e.Const(bytes(data)):
            return value.replace(value=cut_to(data, count, warn))
        case e.Items(items):
            return value.replace(items=tuple(_cut(element, item, warn) for item in cut_to(items, count, warn)))
        case e.Repeated(item, times):
            if (given := constant(times)) is not None:
                if given < 0:
                    raise Fault(f"the count is {given}: it cannot be negative", Code.LENGTH)
                times = e.Const(len(cut_to(range(min(given, 1 << 62)), count, warn)))
            return value.replace(item=_cut(element, item, warn), count=times)
    return value


def _sized(field: Field, size: int) -> Field:
    """The field, sized for its digest. A digest is never cut, as that would weaken it unseen."""
    stored = content(field.type)
    room = constant(stored.count) if isinstance(stored, t.Bytes) else None
    if room is not None and room < size:
        message = f"a digest of {size} bytes does not fit in {room}; to keep a part, add [0..{room}]"
        raise SchemaError(message, Code.SIZE, field.span, path=field.name)
    return field.replace(type=t.Bytes(e.Const(size))) if field.type == t.Bytes() else field
