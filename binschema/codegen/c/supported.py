"""What the C back end knows of the model. Everything else is refused, so a new node or attribute is safe by default."""

from __future__ import annotations

from binschema.base.node import FieldGroup, Node, children, field_names
from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.module import Definition, Module, Parameter, Semantics, plain_name

KNOWN: dict[type[Node], str] = {
    Definition: "name type parameters in_bits doc semantics word signed_by",
    Parameter: "name kind low high default",
    Semantics: "prechecked static_checks looks_ahead coerces data_driven",
    t.Int: "bits signed endian enum bcd unit",
    t.Flag: "",
    t.Float: "bits endian unit",
    t.VarInt: "signed unit",
    t.Digits: "count radix padding fill unit",
    t.Scaled: "stored scale bias unit",
    t.Bytes: "count",
    t.Text: "size encoding padded",
    t.Array: "element count until proceed terminator",
    t.Record: "members order align fill",
    t.Inline: "members",
    t.Named: "name arguments",
    t.Window: "size inner exact fill",
    t.Delimited: "inner delimiter step",
    t.Bits: "size inner endian",
    m.Field: "name type value default requires placement policy notes",
    m.Placement: "at floats align fill anchored slack reserve region",
    m.Region: "owner",
    m.Policy: "wraps unless last payload fixed frozen frozen_reason",
    m.Let: "name value requires hidden writable notes",
    m.If: "test then otherwise",
    m.Assert: "test message fatal",
    e.Kind: "name enum",
    e.Const: "value enum",
    e.Ref: "name",
    e.Outer: "root",
    e.This: "",
    e.ElementIndex: "",
    e.Var: "name kind",
    e.Env: "name default",
    e.Attr: "base name",
    e.Index: "base index checked",
    e.Slice: "base start stop checked",
    e.Present: "member",
    e.Unary: "op operand",
    e.Binary: "op left right",
    e.Conditional: "test then otherwise",
    e.Call: "function arguments",
    e.Items: "items",
    e.Repeated: "item count",
    e.Comprehension: "item clauses",
    e.Clause: "targets source tests",
    e.Position: "",
    e.Section: "name",
    e.Stored: "name owner of_self",
    e.Extent: "start stop owner",
    e.SizeOf: "range",
    e.OffsetOf: "name owner",
    e.CountOf: "array",
    e.Key: "name",
    e.Signature: "scheme key ranges function section",
    e.Checksum: "family algorithm ranges",
}
"""Each known class, with the attributes that may differ from their defaults."""

_WORDS = {
    "Coded": "compression and other codecs",
    "Stored.plain": "`@plain`",
    "Region.pool": "pools",
    "Placement.pool": "pools",
    "Trimmed": "`@trim`",
    "Uuid": "UUIDs",
    "BitString": "`bits` that have no integer type, or hold an array or a CRC of their own bits",
    "Peek": "`@peek`",
    "BytesLeft": "`@remaining`",
    "WindowEnd": "`@end`",
    "External": "a type that is implemented in Python",
}


def refusal(what: str, span: Span | None) -> SchemaError:
    return SchemaError(f"the C codec does not support {what}", Code.UNSUPPORTED, span)


def require_known(module: Module, root: Definition) -> None:
    """Raise a `SchemaError` at the first thing under `root` that is unknown, or at a recursive type."""
    done: set[str] = set()

    def visit(node: Node, span: Span | None, within: tuple[str, ...]) -> None:
        span = node.span or span
        _require_attributes(node, span)
        if isinstance(node, t.Named) and node.name in within:
            raise refusal(f"a recursive type, as `{plain_name(node.name)}` is", span)
        if isinstance(node, t.Named) and node.name not in done:
            visit(module.definitions[node.name], span, (*within, node.name))
            done.add(node.name)
        for child in children(node):
            if not _has_no_effect(node, child):
                visit(child, span, within)

    if module.generates_only:
        raise refusal("a schema that only generates bytes", root.span or root.type.span)
    visit(root, None, (root.name,))


def _has_no_effect(node: Node, child: Node) -> bool:
    """A C struct has no omitted members to give defaults to, and no messages. Functions and terminators are judged
    where they are used.
    """
    is_default = isinstance(node, m.Field) and child is node.default and child is not node.value
    is_terminator = isinstance(node, t.Array) and child is node.terminator
    return (
        is_default
        or is_terminator
        or (isinstance(node, m.Assert) and child is node.message)
        or isinstance(child, e.Function)
    )


def _require_attributes(node: Node, span: Span | None) -> None:
    kind = type(node).__name__
    if type(node) not in KNOWN:
        raise refusal(_WORDS.get(kind, f"this construct ({kind})"), span)
    known = KNOWN[type(node)].split()
    for name in field_names(node):
        part = getattr(node, name)
        if name not in known and (name not in node._defaults or part != node._defaults[name]):
            raise refusal(_WORDS.get(f"{kind}.{name}", f"this construct ({kind}.{name})"), span)
        if isinstance(part, FieldGroup) and not isinstance(part, m.Notes):
            _require_attributes(part, span)
