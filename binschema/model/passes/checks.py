"""The pass that checks names, kinds, algorithms and sizes: every mistake that can be known without data."""

from __future__ import annotations

from binschema.base.node import Node, children, field_names, nodes_of, walk
from binschema.errors import Code, Fault, SchemaError, SchemaWarning, suggestion
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.kinds import CachingChecker, Checker, describe
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.lookup import Scope, members_of, subject_of
from binschema.model.module import Definition
from binschema.model.passes.context import Context, map_records
from binschema.runtime import checksums

# The kind that each expression must have, and its name in a message, by the node's field that holds it.
_ROLES = {
    "count": (e.INTEGER, "a length"),
    "size": (e.INTEGER, "a size"),
    "at": (e.INTEGER, "an offset"),
    "align": (e.INTEGER, "an alignment"),
    "endian": (e.BOOLEAN, "the choice of a byte order"),
    "test": (e.BOOLEAN, "a condition"),
    "until": (e.BOOLEAN, "a condition"),
    "proceed": (e.BOOLEAN, "a condition"),
    "requires": (e.BOOLEAN, "a constraint"),
}


def check_expressions(definition: Definition, context: Context) -> Definition:
    if not definition.semantics.prechecked:
        for node in nodes_of((e.Checksum, t.Coded, e.Signature, t.Text), definition.type):
            _check_algorithm(node, context)
    if definition.semantics.static_checks:
        _check(context.names.of(definition), definition.type)
    return definition


def _check_algorithm(node: Node, context: Context) -> None:
    try:
        match node:
            case e.Checksum(family, algorithm):
                if caveat := checksums.resolve(family, algorithm).caveat:
                    context.warnings.append(SchemaWarning(caveat, Code.AMBIGUOUS, node.span))
                if node.bit_order:
                    _check_crc_of_bits(node, context)
            case t.Coded(codec):
                from binschema.runtime import codecs

                codecs.check(codec, node.names, node.known_options(), node.custom)
            case e.Signature(e.Const(scheme)):
                from binschema.runtime.crypto import schemes

                schemes.resolve(scheme)
            case t.Text(_, encoding):
                _require_encoding(encoding)
    except Fault as fault:
        raise SchemaError(fault.message, fault.code, node.span) from None


def _check_crc_of_bits(crc: e.Checksum, context: Context) -> None:
    algorithm = checksums.resolve(crc.family, crc.algorithm)
    if algorithm.of_bits is None:
        raise Fault(f"`{crc.algorithm}` reads whole bytes, not bits", Code.BAD_ARGUMENT)
    if algorithm.reflected == (crc.bit_order == "msb_first"):
        end = "least" if algorithm.reflected else "most"
        message = (
            f"this CRC reads each range from its {end} significant bit, so it meets the last field first; "
            "for a CRC of the stored bytes, compute it in a struct"
        )
        context.warnings.append(SchemaWarning(message, Code.AMBIGUOUS, crc.span))


def _require_encoding(name: str) -> None:
    try:
        "a".encode(name).decode(name)
    except LookupError, ValueError:
        raise Fault("there is no such text encoding", Code.BAD_ARGUMENT) from None


def _check(scope: Scope, node: Node) -> None:
    if isinstance(node, t.Record):
        scope = scope.inside(node)
    subject = subject_of(node) if isinstance(node, (m.Field, m.Let, t.Array)) else None
    for role in (*field_names(node), *(("at", "align", "unless") if isinstance(node, m.Field) else ())):
        if isinstance(expr := getattr(node, role), e.Expr):
            scope.this = subject if role in ("requires", "until") else None
            _check_names(scope, expr)
            checker = CachingChecker(scope.kind)
            checker.require(expr, *_ROLES.get(role, (e.ANY, "")))
            if isinstance(node, m.Field) and role in ("value", "default"):
                _check_assignment(scope, checker, node.type, expr)
    if isinstance(node, (t.Named, t.Coded)):
        scope.this = None
        for argument in node.arguments if isinstance(node, t.Named) else node.options:
            _check_names(scope, argument)
            Checker(scope.kind).kind_of(argument)
    for child in children(node):
        if not isinstance(child, e.Expr):
            _check(scope, child)


def _check_names(scope: Scope, expr: e.Expr) -> None:
    for node in reversed(nodes_of((e.Ref, e.Attr, e.This, e.OffsetOf, e.Stored), expr)):
        match node:
            case e.Ref() | e.Attr():
                scope.require(node)
            case e.This() if scope.this is None:
                raise SchemaError("`this` has no meaning here", Code.FIELD, node.span)
            case e.OffsetOf(name, owner) | e.Stored(name, owner):
                _check_place(scope.records(owner) if owner else [scope], name, node)


def _check_place(records: list[Scope], name: str, node: e.Expr) -> None:
    members = [member for record in records for member in record.table.get(name, [])]
    if records and not members:
        known = [known for record in records for known in record.table]
        raise SchemaError(f"there is no field `{name}`{suggestion(name, known)}", Code.FIELD, node.span)
    for member in members:
        if isinstance(member, m.Let):
            raise SchemaError(f"`{name}` is virtual: it has no bytes", Code.TYPE, node.span)
    is_coded = any(isinstance(part, t.Coded) for member in members for part in walk(member))
    if members and isinstance(node, e.Stored) and node.plain and not is_coded:
        raise SchemaError(f"`{name}` has no codec", Code.BAD_ARGUMENT, node.span)


def _check_assignment(scope: Scope, checker: Checker, type_: t.Type, value: e.Expr) -> None:
    home, stored = scope.resolve(type_)
    if isinstance(value, (e.Items, e.Repeated)) and isinstance(stored, (t.Bytes, t.Array)):
        element = stored.element if isinstance(stored, t.Array) else t.Int(8)
        for item in value.items if isinstance(value, e.Items) else (value.item,):
            if home is scope:
                _check_assignment(scope, checker, element, item)
        return
    wanted, kind = scope.kind_of_type(type_), checker.kind_of(value)
    named = wanted.name == "enum" and kind == e.TEXT
    other_enum = wanted.name == kind.name == "enum" and wanted != kind
    if other_enum or not (checker.serves(kind, wanted) or named or (wanted, kind) == (e.BYTES, e.LIST)):
        raise SchemaError(f"this field holds {describe(wanted)}, not {describe(kind)}", Code.TYPE, value.span)


def check_sizes(definition: Definition, context: Context) -> Definition:
    def check(record: t.Record) -> t.Record:
        names = [member.name for member in members_of(record.members)]
        in_order = not any(isinstance(f, m.Field) and f.placement.at for f in members_of(record.members))
        for node in nodes_of((t.Type, m.Field, e.Extent), record):
            match node:
                case t.Bytes(size) | t.Text(size) | t.Array(_, size) | t.Window(size) if (constant(size) or 0) < 0:
                    message = f"the length is {constant(size)}: it cannot be negative"
                    raise SchemaError(message, Code.LENGTH, (size and size.span) or node.span)
                case t.Window(e.Const(int(size)), inner) if (least := context.layout.least(inner)) > size:
                    raise SchemaError(f"{least} bytes do not fit in a size of {size}", Code.SIZE, node.span)
                case t.Window(e.Const(int(size)), t.Array(element, None, None, None)) if size % (
                    each := context.layout.size(element) or 1
                ):
                    raise SchemaError(f"elements of {each} bytes cannot fill a size of {size}", Code.SIZE, node.span)
                case t.Trimmed(inner) if context.layout.is_open(inner):
                    message = "this takes all the bytes that there are, so its trimmed zeros could not be read back"
                    raise SchemaError(message, Code.SIZE, node.span)
                case m.Field(placement=m.Placement(align=e.Const(int(multiple)))) if multiple <= 0:
                    raise SchemaError("an alignment must be positive", Code.BAD_ARGUMENT, node.span)
                case m.Field(placement=m.Placement(at=e.Const(int(offset)))) if offset < 0:
                    raise SchemaError("an offset cannot be negative", Code.RANGE, node.span)
                case e.Extent(start, stop, None):
                    first = 0 if start is None else context.layout.measure(record, start)
                    last = None if stop is None else context.layout.measure(record, stop)
                    size = context.layout.size(record)
                    if in_order and isinstance(start, e.OffsetOf) and isinstance(stop, e.OffsetOf):
                        unique = names.count(start.name) == names.count(stop.name) == 1
                        if unique and names.index(start.name) > names.index(stop.name):
                            first, last = 1, 0
                    if first is not None and last is not None and first > last:
                        raise SchemaError("this range ends before it starts", Code.RANGE, node.span)
                    if size is not None and max(first or 0, last or 0) > size:
                        raise SchemaError(f"this range is outside the {size} bytes", Code.RANGE, node.span)
        return record

    return map_records(definition, check) if definition.semantics.static_checks else definition
