"""What must hold for any input. Each function returns, or raises: an `AssertionError`, or whatever escaped.

Nothing here needs atheris, so the tests hold seeded inputs to the same properties.
"""

from __future__ import annotations

import json
import warnings
from contextlib import suppress
from random import Random
from typing import Any

import binschema
from binschema import DecodeError, EncodeError, Limits, Schema, SchemaError
from binschema.errors import Code
from binschema.export.c_header import to_c
from binschema.export.json_schema import to_json_schema
from binschema.export.markdown import to_markdown
from fuzz import mutation

LIMITS = Limits(
    output_size=1 << 17,
    fill_size=1 << 17,
    decompressed_size=1 << 17,
    data_depth=40,
    turns=4000,
    string_size=1 << 14,
    regex_milliseconds=50,
)
"""Small, so that a runaway input costs milliseconds."""

# The caller's mistake or the schema's, which the data did not cause.
_NOT_THE_DATA = (Code.LIMIT, Code.VARIABLE, Code.SECTION)


def any_text(text: str | bytes, language: str, data: bytes) -> bool:
    """Any text gives a `SchemaError`, or a schema that exports, encodes and decodes. True if it loaded."""
    with warnings.catch_warnings(action="ignore", category=binschema.SchemaWarning):
        try:
            module = binschema.loads(text, language, limits=LIMITS)
        except SchemaError as error:
            assert error.code and error.line, f"an error without a code or a place: {error}"
            return False
        for name in module.types[-2:] or [None]:
            with suppress(SchemaError):
                _any_schema(module[name] if name else module, data)
    return True


def _any_schema(schema: Schema, data: bytes) -> None:
    compile(schema.to_python(), "<generated>", "exec")
    for export in (to_c, to_markdown, to_json_schema):
        with suppress(SchemaError):
            export(schema)
    if schema.module.generates_only:
        with suppress(EncodeError):
            assert schema.verify(schema.encode()).ok, "a text does not verify what it generates"
        return
    decodes = any_bytes(schema, data)
    any_values(schema, None)
    if decodes:
        tree, random = json.loads(binschema.to_json(schema.decode(data, verify=False))), Random(data)
        for _ in range(4):
            any_values(schema, mutation.tree(random, tree))


def any_bytes(schema: Schema, data: bytes) -> bool:
    """Any bytes give a `DecodeError` or a value that round-trips, by the fast code and the traced alike.

    True if they decoded.
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        trace = schema.trace(data)
        refusal = trace.report.error
        try:
            tree, size = schema.read(data, verify=False)
        except DecodeError as error:
            assert refusal or error.code == Code.LIMIT, f"only the fast code refuses: {error}"
            return False
        if refusal:
            assert refusal.code in _NOT_THE_DATA, f"only the traced code refuses: {refusal}"
            return False
        text = binschema.to_json(tree)
        # A trace wraps a single value that needs `$` keys, where `read` warns that it drops them.
        lossy = any(getattr(warning.message, "code", "") == Code.NOT_KEPT for warning in caught)
        traced = trace.value["$value"] if lossy else trace.value
        assert (binschema.to_json(traced), trace.report.size) == (text, size), "the two decoders differ"
        assert _verifies(schema, data) == trace.report.ok, "the two decoders differ on a check"
    if schema.irreversible() or lossy:
        return True
    for values in (tree, json.loads(text)):
        try:
            with warnings.catch_warnings(action="ignore", category=binschema.SchemaWarning):
                again = schema.encode(values, keep=True)
        except EncodeError as error:
            assert error.code in _NOT_THE_DATA, f"what decodes does not encode: {error}"
        else:
            assert again == data[:size], "what decodes encodes to other bytes"
    return True


def _verifies(schema: Schema, data: bytes) -> bool:
    try:
        schema.decode(data)
    except binschema.VerifyError:
        return False
    return True


def any_values(schema: Schema, values: Any) -> bool:
    """Any values give an `EncodeError`, or bytes that verify.

    True if they encoded.
    """
    with warnings.catch_warnings(action="ignore", category=binschema.SchemaWarning):
        try:
            data = schema.encode(values)
        except EncodeError:
            return False
        assert bytes(schema.generate(values)) == data, "`generate` and `encode` differ"
        report = schema.verify(data)
    if not (report.error and report.error.code in _NOT_THE_DATA):
        assert report.ok, f"what encodes does not verify: {report.failed[0].path}: {report.failed[0].message}"
    return True
