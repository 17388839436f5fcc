"""From a file's YAML to its `TypeSpec`s. This refuses what is wrong whatever the names in it mean."""

from __future__ import annotations

import re

from binschema.base.diagnostics import Diagnostics
from binschema.errors import Code, SchemaError
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.attribute_parser import ORDERS, AttributeParser, doc_of, switch_of
from binschema.languages.kaitai.yaml_nodes import Yaml
from binschema.limits import Limits
from binschema.model.module import Enum

_TYPE_KEYS = {"meta", "doc", "doc-ref", "to-string", "params", "seq", "types", "instances", "enums"}
_META_KEYS = {
    *("id", "imports", "endian", "bit-endian", "encoding", "ks-version", "ks-debug", "ks-opaque-types"),
    *("ks-zero-copy-substream", "title", "license", "file-extension", "xref", "tags", "application"),
}
_OLDEST, _NEWEST = (0, 6, 0), (0, 11, 0)


class FileParser:
    def __init__(self, limits: Limits, diagnostics: Diagnostics) -> None:
        self.limits = limits
        self.diagnostics = diagnostics

    def file(self, document: Yaml) -> s.TypeSpec:
        name = document.mapping(required=["meta"])["meta"].mapping(required=["id"])["id"]
        return self._type(name, document, None)

    def _type(self, name: Yaml, node: Yaml, outer: s.TypeSpec | None) -> s.TypeSpec:
        keys = node.mapping(_TYPE_KEYS)
        spec = s.TypeSpec(name.identifier(), outer, outer.meta if outer else s.Meta(), name.span)
        spec.doc = doc_of(keys)
        if "meta" in keys:
            self._meta(spec, keys["meta"].mapping(_META_KEYS))
        self._attributes(spec, keys)
        for inner in keys["types"].mapping().values() if "types" in keys else ():
            with self.diagnostics:
                spec.types[inner.key.text()] = self._type(inner.key, inner, spec)
        for enum in keys["enums"].mapping().values() if "enums" in keys else ():
            with self.diagnostics:
                spec.enums[enum.key.text()] = _enum(enum)
        return spec

    def _meta(self, spec: s.TypeSpec, keys: dict[str, Yaml]) -> None:
        meta = spec.meta
        if (order := keys.get("endian")) and isinstance(order.value, dict):
            on, cases = switch_of(order, self.limits)
            spec.order_switch = s.OrderSwitch(on, [(key, ORDERS[it.choice("le", "be")]) for key, it in cases])
            meta = meta._replace(order="calculated")
        elif order:
            meta = meta._replace(order=ORDERS[order.choice("le", "be")])
        if "bit-endian" in keys:
            meta = meta._replace(bit_order=ORDERS[keys["bit-endian"].choice("le", "be")])
        if "encoding" in keys:
            meta = meta._replace(encoding=keys["encoding"].text())
        flags = {key: keys[key].boolean() for key in keys if key.startswith("ks-") and key != "ks-version"}
        spec.meta = meta._replace(opaque_types=flags.get("ks-opaque-types", meta.opaque_types))
        if "id" in keys:
            keys["id"].identifier()
        if "ks-version" in keys:
            _check_version(keys["ks-version"])
        if "imports" in keys:
            spec.imports = [(path.text(), path.span) for path in keys["imports"].items()]
        if "title" in keys and isinstance(keys["title"].value, str):
            spec.doc = spec.doc or keys["title"].value

    def _attributes(self, spec: s.TypeSpec, keys: dict[str, Yaml]) -> None:
        parser = AttributeParser(spec.meta, self.limits)

        def add(attribute: s.Attribute) -> None:
            if earlier := spec.attributes.get(attribute.name):
                line = f" on line {earlier.span.line}" if earlier.span else ""
                raise SchemaError(f"`{attribute.name}` is declared already{line}", Code.REPEATED_NAME, attribute.span)
            spec.attributes[attribute.name] = attribute

        for index, node in enumerate(keys["params"].items() if "params" in keys else ()):
            with self.diagnostics:
                add(parser.parameter(node, f"_parameter{index}"))
        for index, node in enumerate(keys["seq"].items() if "seq" in keys else ()):
            with self.diagnostics:
                add(parser.stored(node, f"_unnamed{index}"))
        for node in keys["instances"].mapping().values() if "instances" in keys else ():
            with self.diagnostics:
                add(parser.instance(node))


def _check_version(node: Yaml) -> None:
    if not (found := re.fullmatch(r"([0-9]{1,9})\.([0-9]{1,9})(?:\.([0-9]{1,9}))?(?:-SNAPSHOT.*)?", node.text())):
        raise node.refusal("a version, such as 0.11")
    if not _OLDEST <= tuple(int(part or 0) for part in found.groups()) <= _NEWEST:
        raise node.refusal("a version of Kaitai Struct from 0.6 to 0.11")


def _enum(node: Yaml) -> Enum:
    values: dict[str, int] = {}
    notes = []
    for text, entry in node.mapping().items():
        if not re.fullmatch("-?(?:[0-9]{1,30}|0x[0-9a-fA-F]{1,30})", text):
            raise entry.key.refusal("an integer")
        keys = entry.mapping({"id", "doc", "doc-ref"}, ["id"]) if isinstance(entry.value, dict) else {"id": entry}
        if (name := keys["id"].identifier()) in values:
            raise SchemaError(f"this enum has the name `{name}` already", Code.REPEATED_NAME, keys["id"].span)
        values[name] = int(text, 16 if "x" in text else 10)
        notes.append(doc_of(keys))
    return Enum(node.key.identifier(), tuple(values.items()), notes=tuple(notes), span=node.key.span)
