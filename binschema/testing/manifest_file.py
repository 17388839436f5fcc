"""Reads and validates a `binschema.toml`. Each mistake is a `SchemaError` that names the file and the key."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from binschema.base.paths import Keys, format_path
from binschema.base.source import Source, Span
from binschema.base.text_encoding import decode_text
from binschema.errors import Code, SchemaError, cannot_read, suggestion
from binschema.formats.values import toml_values

_EXPECTED = {
    "string_type": "text in quotes",
    "int_type": "an integer",
    "bool_type": "true or false",
    "list_type": "a list",
    "dict_type": "a table",
    "model_type": "a table",
}

_Name = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
_Names = Annotated[list[_Name], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]


class ManifestEntry(BaseModel):
    """One `[[roundtrip]]` table. Its paths are as they were written: relative to the manifest."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)

    schema_name: _Name = Field(alias="schema")
    files: _Names = []
    type: _Name | None = None
    language: _Name | None = None
    import_dirs: _Names = []
    env: dict[str, Any] = {}
    sections: dict[str, _Name] = {}
    keys: dict[str, _Name] = {}
    args: dict[str, Any] = {}
    payload: _Name | None = None
    at: int = Field(0, ge=0)
    exact: bool = False
    strict: bool = False
    random: int = Field(0, ge=1)
    seed: int = 0


class _Manifest(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    roundtrip: list[ManifestEntry] = []


def read_entries(path: Path) -> list[ManifestEntry]:
    """The entries of the manifest at `path`. There is at least one, and each has something to check."""
    try:
        source = decode_text(path.read_bytes(), str(path), SchemaError)
    except OSError as failure:
        raise SchemaError(*cannot_read(path, failure)) from None
    try:
        entries = _Manifest.model_validate(toml_values.read(source, SchemaError)).roundtrip
    except ValidationError as failure:
        # A misspelt key is also a missing one, and the spelling is the better thing to tell of.
        first = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise _refusal(source, first["loc"], _cause(first)) from None
    if not entries:
        raise _refusal(source, (), "there is no [[roundtrip]] table, so nothing would be checked")
    for index, entry in enumerate(entries):
        if not entry.files and not entry.random:
            raise _refusal(source, ("roundtrip", index), "give `files` or `random`, or nothing is checked")
        for name, value in entry.env.items():
            if not isinstance(value, (str, int, float)):
                raise _refusal(source, ("roundtrip", index, "env", name), "expected text or a number")
    return entries


def _cause(error: Any) -> str:
    keys, kind = error["loc"], error["type"]
    if kind == "extra_forbidden":
        fields = (ManifestEntry if len(keys) > 1 else _Manifest).model_fields
        known = [field.alias or name for name, field in fields.items()]
        return "there is no such key" + (suggestion(keys[-1], known) or f"; there are {', '.join(known)}")
    if kind == "missing":
        return "this key is required"
    if keys == ("roundtrip",):
        return "write each entry as [[roundtrip]], in double brackets"
    if kind in _EXPECTED:
        return f"expected {_EXPECTED[kind]}, not {error['input']!r:.40}"
    if kind.startswith("string_"):
        return "this is empty or holds a NUL"
    return str(error["msg"]).replace("Input should", "this should")


def _refusal(source: Source, keys: Keys, cause: str) -> SchemaError:
    """The error for the key at `keys`. `tomllib` keeps no positions, so the key is searched for in the text."""
    start, stop, inner = 0, len(source.text), keys
    tables = [*re.finditer(r"(?m)^[ \t]*\[\[[ \t]*roundtrip[ \t]*\]\]", source.text)]
    if len(keys) > 1 and isinstance(index := keys[1], int) and index < len(tables):
        start, inner = tables[index].start(), keys[2:]
        stop = tables[index + 1].start() if index + 1 < len(tables) else stop
    if inner:
        key = re.compile(rf"(?m)^[ \t\[]*({re.escape(str(inner[0]))})\b").search(source.text, start, stop)
        start = key.start(1) if key else start
    return SchemaError(cause, Code.FILE_FORMAT, Span(source, start, start + 1), path=format_path(keys) or None)
