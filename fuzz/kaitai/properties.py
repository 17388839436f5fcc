"""What must hold of a description and some data, given the compiler's parser for it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from random import Random
from typing import Any

import binschema
from binschema.base.paths import Keys, format_path, select
from fuzz.kaitai import compiler, schemas


def check(description: dict[str, Any], parser: Any, random: Random, tries: int = 12) -> int:
    """Raise for a finding. The result is how many of the random inputs decoded."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            schema = binschema.loads(json.dumps(description), language="kaitai")
    except binschema.SchemaWarning:
        return 0  # It says that it differs.
    except binschema.SchemaError as error:
        assert parser is None, f"the compiler takes this: {error}"
        return 0
    assert parser is not None, "the compiler refuses this"
    decoded = 0
    for data in (schemas.data(random) for _ in range(tries)):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                decoded += _check_data(schema, json.dumps(description), parser, data, random)
        except Exception as error:
            error.add_note(f"data: {data.hex()}")
            raise
    return decoded


def _check_data(schema: binschema.Schema, schema_text: str, parser: Any, data: bytes, random: Random) -> bool:
    expected = None
    try:
        expected = compiler.tree_of(parser.from_bytes(data))
    except Exception as error:
        # Here `_io.size - _io.pos - n` is never negative, and a byte's spare bits do not put off `_io.eof`.
        if "invalid" in str(error) or ("_io.eof" in schema_text and '"b' in schema_text):
            return False
    try:
        tree = schema.decode(data)
    except binschema.DecodeError as error:
        assert expected is None, f"Kaitai reads this: {error}"
        return False
    assert expected is not None, "Kaitai fails on this"
    require_part(expected, tree, ())
    assert repr(schema.trace(data).value) == repr(tree), "the traced decoder differs"
    require_part(expected, schema.view(data), ())
    result = schema.roundtrip(data)
    assert result.ok, f"the round trip fails at {result.path}: {result.error}"
    assert schema.patch(data) == data, "an empty patch changes the data"
    if leaves := list(_leaves(tree, ())):
        keys, old = random.choice(leaves)
        new = old + 1 if isinstance(old, int) else random.choice([old[:-1], old + old[:1], old[::-1]])
        with suppress(binschema.EncodeError):
            assert select(schema.decode(schema.patch(data, {format_path(keys): new})), keys) in (new, "nil", "one"), (
                keys
            )
    return True


def require_part(expected: Any, actual: Any, keys: Keys) -> None:
    """All that is `expected` must be in `actual`, which may have more keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert key in actual, f"{format_path((*keys, key))} is missing"
            require_part(value, actual[key], (*keys, key))
    elif isinstance(expected, list):
        assert len(expected) == len(actual), f"{format_path(keys)} has {len(actual)} elements, not {len(expected)}"
        for index, value in enumerate(expected):
            require_part(value, actual[index], (*keys, index))
    else:
        is_close = isinstance(expected, float) and (
            expected != expected or abs(expected - actual) <= abs(expected) / 1e6
        )
        assert is_close or expected == actual, f"{format_path(keys)} is {actual!r}, not {expected!r}"


def _leaves(value: Any, keys: Keys) -> Iterator[tuple[Keys, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from () if str(key).startswith("$") else _leaves(item, (*keys, key))
    elif type(value) in (int, bytes):
        yield keys, value
