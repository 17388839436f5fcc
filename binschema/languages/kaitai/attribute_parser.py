"""From YAML to an `Attribute`. Which keys it may have depends on its type."""

from __future__ import annotations

import re
from typing import Any

from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.expression_parser import Parser, expression, parse
from binschema.languages.kaitai.yaml_nodes import Yaml
from binschema.limits import Limits

ORDERS: dict[str, s.Order] = {"le": "little", "be": "big"}

_NUMBER = re.compile(r"[us]1|(?:[us][248]|f[48]|b[0-9]{1,4})(?:le|be)?")
_DOCS = {"doc", "doc-ref"}
_ANY_TYPE = {*_DOCS, "id", "type", "if", "terminator", "consume", "include", "eos-error", "valid", "repeat"}
_BYTES = {"contents", "size", "size-eos", "pad-right", "parent", "process"}
_TEXT = {"size", "size-eos", "pad-right", "encoding"}
_EXPRESSIONS = {"if": "condition", "size": "size", "parent": "parent", "pos": "pos", "io": "io", "value": "value"}
_EXPRESSIONS |= {"repeat-expr": "repeat_test", "repeat-until": "repeat_test"}
_RULES: tuple[Any, ...] = ("eq",), ("min", "max"), ("any-of",), ("in-enum",), ("expr",)


def doc_of(keys: dict[str, Yaml]) -> str:
    """The `doc`, with a line for each `doc-ref`."""
    references = keys.get("doc-ref")
    listed = [] if not references else references.value if isinstance(references.value, list) else [references]
    doc = keys["doc"].text().strip() if "doc" in keys else ""
    return "\n".join(filter(None, [doc, *(f"See {reference.text().strip()}" for reference in listed)]))


def switch_of(node: Yaml, limits: Limits) -> tuple[e.Expr, list[tuple[e.Expr | None, Yaml]]]:
    """The expression of a `switch-on`, and its cases. The default comes last, and has no key."""
    keys = node.mapping({"switch-on", "cases"}, ["switch-on", "cases"])
    if not (cases := keys["cases"].mapping()):
        raise SchemaError("a switch needs a case", Code.BAD_SYNTAX, keys["cases"].span)
    listed = [(None if text == "_" else expression(case.key, limits), case) for text, case in cases.items()]
    return expression(keys["switch-on"], limits), sorted(listed, key=lambda case: case[0] is None)


def number_of(name: str, meta: s.Meta) -> s.Number | None:
    """The built-in number type so named, if there is one."""
    if not _NUMBER.fullmatch(name):
        return None
    form: Any = name[0]
    width, order = int(name[1:].rstrip("lbe")), ORDERS.get(name[-2:])
    if form == "b":
        return s.Number("b", width, order or meta.bit_order)
    default = "little" if width == 1 else None if meta.order == "calculated" else meta.order
    return s.Number(form, width * 8, order or default)


class AttributeParser:
    def __init__(self, meta: s.Meta, limits: Limits) -> None:
        self.meta = meta
        self.limits = limits

    def parameter(self, node: Yaml, unnamed: str) -> s.Attribute:
        keys = node.mapping({*_DOCS, "id", "type", "enum"})
        declared = parse(keys["type"], self.limits, Parser.type_name) if "type" in keys else s.Path(("bytes",))
        return self._named(node, unnamed, "parameter", declared=declared, **self._common(keys))

    def stored(self, node: Yaml, unnamed: str) -> s.Attribute:
        return self._named(node, unnamed, "seq", **self._storage(node, set()))

    def instance(self, node: Yaml) -> s.Attribute:
        name = node.key.identifier()
        if "value" in node.mapping():
            fields = self._common(node.mapping({*_DOCS, "value", "enum", "if"}))
        else:
            fields = self._storage(node, {"pos", "io"})
        return s.Attribute(name, "instance", span=node.key.span, **fields)

    def _named(self, node: Yaml, unnamed: str, role: Any, **fields: Any) -> s.Attribute:
        name = node.mapping().get("id")
        return s.Attribute(name.identifier() if name else unnamed, role, span=(name or node).span, **fields)

    def _common(self, keys: dict[str, Yaml]) -> dict[str, Any]:
        fields: dict[str, Any] = {
            _EXPRESSIONS[key]: expression(node, self.limits) for key, node in keys.items() if key in _EXPRESSIONS
        }
        enum = parse(keys["enum"], self.limits, Parser.path) if "enum" in keys else None
        return fields | {"doc": doc_of(keys), "enum": enum}

    def _storage(self, node: Yaml, more_keys: set[str]) -> dict[str, Any]:
        keys = node.mapping()
        repeat = keys["repeat"].choice("eos", "expr", "until") if "repeat" in keys else ""
        needed = [f"repeat-{repeat}"] if repeat in ("expr", "until") else []
        fields: dict[str, Any] = {"repeat": repeat, "valid": self._valid(keys)}
        for key in keys.keys() & {"size-eos", "include", "consume", "eos-error"}:
            fields[key.replace("-", "_")] = keys[key].boolean()
        for key in keys.keys() & {"terminator", "pad-right"}:
            fields[key.replace("-", "_")] = keys[key].byte()
        if "size" in keys and fields.get("size_eos"):
            raise SchemaError("`size` and `size-eos` exclude each other", Code.ATTRIBUTE, keys["size-eos"].key.span)
        is_sized = "size" in keys or fields.get("size_eos", False)

        written = keys.get("type")
        if written and isinstance(written.value, dict):
            fields["switch"], listed = switch_of(written, self.limits)
            cases = [s.Case(key, self._type(case, keys), span=case.span) for key, case in listed]
            cases += [s.Case(None, s.Raw(), span=written.span)] if is_sized and cases[-1].key else []
        else:
            cases = [s.Case(None, self._type(written, keys) if written else s.Raw(), span=(written or node).span)]
        only = None if "switch" in fields else cases[0].type
        own = {"enum"} if isinstance(only, s.Number) else _TEXT if isinstance(only, s.Raw) and written else _BYTES
        if "enum" in keys and own is not _BYTES and not (isinstance(only, s.Number) and only.form != "f"):
            raise SchemaError("only an integer can have an `enum`", Code.TYPE, keys["enum"].key.span)
        node.mapping({*_ANY_TYPE, *own, *more_keys, *needed}, needed)

        fields |= self._common(keys) | {"cases": tuple(cases)}
        if "process" in keys:
            fields["process"] = parse(keys["process"], self.limits, Parser.process)
        if "contents" in keys and not written:
            return fields | _contents(keys)
        for case in () if is_sized or "terminator" in keys else cases:
            is_processed = isinstance(case.type, s.UserType) and "process" in keys
            if is_processed or (isinstance(case.type, s.Raw) and not case.type.terminated):
                raise SchemaError("this needs a `size`, `size-eos` or a `terminator`", Code.ATTRIBUTE, case.span)
        return fields

    def _type(self, node: Yaml, keys: dict[str, Yaml]) -> s.Number | s.Raw | s.UserType:
        name = node.text()
        if number := number_of(name, self.meta):
            if not (number.order or self.meta.order):
                message = f"`{name}` needs a byte order: write `{name}le` or `{name}be`, or give `endian` in `meta`"
                raise SchemaError(message, Code.ATTRIBUTE, node.span)
            return number
        if name not in ("str", "strz"):
            return parse(node, self.limits, Parser.user_type)
        encoding = keys["encoding"].text() if "encoding" in keys else self.meta.encoding
        if encoding is None:
            raise SchemaError("text needs an `encoding`, here or in `meta`", Code.ATTRIBUTE, node.span)
        return s.Raw(encoding, name == "strz")

    def _valid(self, keys: dict[str, Yaml]) -> tuple[s.Valid, ...]:
        if not (node := keys.get("valid")):
            return ()
        if "contents" in keys:
            raise SchemaError("`contents` and `valid` exclude each other", Code.ATTRIBUTE, node.key.span)
        if not isinstance(node.value, dict):
            return (s.Valid("eq", (expression(node, self.limits),), span=node.key.span.to(node.span)),)
        rules = next((group for group in _RULES if node.value.keys() & set(group)), None)
        given = node.mapping(rules or [rule for group in _RULES for rule in group])
        if rules is None:
            raise node.refusal("`eq`, `min`, `max`, `any-of`, `in-enum` or `expr`")
        return tuple(self._rule(rule, given[rule], "enum" in keys) for rule in rules if rule in given)

    def _rule(self, rule: Any, node: Yaml, has_enum: bool) -> s.Valid:
        if rule == "in-enum" and not node.boolean():
            raise node.refusal("`true`; to allow any number, leave `valid` out")
        if rule == "in-enum" and not has_enum:
            raise SchemaError("`in-enum` needs an `enum`", Code.ATTRIBUTE, node.key.span)
        operands = node.items() if rule == "any-of" else [] if rule == "in-enum" else [node]
        return s.Valid(rule, tuple(expression(it, self.limits) for it in operands), span=node.key.span.to(node.span))


def _contents(keys: dict[str, Yaml]) -> dict[str, Any]:
    """The fields that say what `contents` does: a size and a constraint."""
    node, data = keys["contents"], b""
    for item in [node] if isinstance(node.value, str) else node.items():
        value = item.value
        if item is not node and isinstance(value, str) and re.fullmatch("-?[0-9]{1,9}|0x[0-9a-fA-F]+", value):
            value = int(value, 16 if "x" in value else 10)
        if not (isinstance(value, str) or (type(value) is int and -0x80 <= value <= 0xFF)):
            raise item.refusal("a byte or text")
        data += value.encode("utf-8", "replace") if isinstance(value, str) else bytes([value & 0xFF])
    rule = s.Valid("eq", (e.Const(data, span=node.span),), span=node.key.span.to(node.span))
    size = e.Const(len(data), span=node.span)
    return {"size": size, "size_eos": False, "terminator": None, "pad_right": None, "valid": (rule,)}
