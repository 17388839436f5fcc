"""Which notation a value file is in, and its tree. A reader is imported only when it is used."""

from __future__ import annotations

import os
import re
from typing import TYPE_CHECKING, Any

from binschema.base.source import Source, Span
from binschema.errors import Code, EncodeError
from binschema.formats.values.odd_spaces import with_odd_space

if TYPE_CHECKING:
    from binschema.schema import Schema

_EXTENSIONS = {".json": "json", ".yaml": "yaml", ".yml": "yaml", ".toml": "toml"}
_COMMENTS = r"(?:\s|#.*)*+"
_JSON = r'\{\s*["}]|\[\s*[][{"\d-]'
_TOML = r"""\[\[?[ \t]*[A-Za-z_$][\w$. \t-]*\]\]?\s+\S|[\w$."'-]+[ \t]*="""


def notation_of(source: Source, language: str) -> str:
    """By the file's extension, else by how it starts. `language` is the schema's."""
    if notation := _EXTENSIONS.get(os.path.splitext(source.name)[1].lower()):
        return notation
    start = re.sub(f"^{_COMMENTS}", "", source.text)
    if re.match(_TOML, start):
        return "toml"
    if re.match(_JSON, start):
        return "json"
    # Emboss text looks like YAML in braces, but needs no commas.
    return "emboss" if start.startswith("{") and language == "emboss" else "yaml"


def read(source: Source, notation: str, schema: Schema) -> Any:
    """The tree in `source`. Raises `EncodeError`, with the place."""
    start = Span(source, 0, 0)
    # An empty file is what a failed step before this one leaves, and would encode as zeros.
    if not source.text.strip():
        raise EncodeError("the value file is empty", Code.FILE_FORMAT, start)
    try:
        return _parse(source, notation, schema)
    except EncodeError as error:
        raise with_odd_space(error) from None


def _parse(source: Source, notation: str, schema: Schema) -> Any:
    match notation:
        case "json":
            from binschema.formats.values import json_values

            return json_values.read(source)
        case "toml":
            from binschema.formats.values import toml_values

            return toml_values.read(source, EncodeError)
        case "emboss":
            from binschema.formats.values import emboss_text

            return emboss_text.read(source, schema)
    from binschema.formats.values import yaml_values

    return yaml_values.read(source, schema.limits)
