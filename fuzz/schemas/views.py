"""Compares a view with what `decode` gives, and a writable one with what `patch` gives."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import reduce
from operator import getitem
from random import Random
from typing import Any

from binschema import ArrayView, DecodeError, EncodeError, Schema, View
from binschema.base.paths import Keys, format_path
from binschema.operations.views.screening import Screen


def members(value: Any, random: Random) -> Any:
    """A view or a tree as plain values without `$` keys. Its parts are asked for in a random order."""
    if isinstance(value, Mapping):
        keys = [key for key in value if not str(key).startswith("$")]
    elif isinstance(value, ArrayView | list):
        keys = list(range(len(value)))
    else:
        return bytes(value) if isinstance(value, memoryview) else value
    found = {key: members(value[key], random) for key in random.sample(keys, len(keys))}
    return {key: found[key] for key in keys} if isinstance(value, Mapping) else [found[key] for key in keys]


def compare(schema: Schema, data: bytes, random: Random, **inputs: Any) -> None:
    """Each member of a view is the decoder's, whether it is read alone or with the part that it is in."""
    tree, view = schema.decode(data, verify=False, **inputs), schema.view(data, **inputs)
    # As text, so that the order of keys counts, true is not 1, and a NaN is itself.
    found, wanted = repr(members(view, random)), repr(members(tree, random))
    assert found == wanted, f"a view differs from the tree\n  {found:.1000}\n  {wanted:.1000}"
    if not inputs:
        compare_screen(schema, data)
    is_sound = schema.verify(data, **inputs).ok
    view = schema.view(data, **inputs)
    while isinstance(view, View | ArrayView) and view:
        key = random.choice(list(view) if isinstance(view, View) else range(len(view)))
        view, tree = view[key], tree[key]
        if isinstance(view, View | ArrayView):
            # On its own, a struct with a footer must say where it ends.
            alone = re.sub(r", '\$:end': \d+", "", repr(view.decode()))
            assert alone == re.sub(r", '\$:end': \d+", "", repr(tree)), (
                f"a part of a view decodes differently\n  {view}"
            )
            assert view.verify().ok or not is_sound, f"a part of sound data does not verify\n  {view}"


def compare_screen(schema: Schema, data: bytes) -> None:
    """What verifying through a view accepts, the decoder accepts too, and with the same size."""
    try:
        size = Screen(schema._open(data, None, None, None, None, None, 0)).size()
    except DecodeError:
        return
    report = schema.verify(data)
    assert size is None or (report.ok and report.size == size), f"a view passes what the decoder does not\n  {report}"


def compare_edit(schema: Schema, data: bytes, changes: dict[Keys, Any], keeps_size: bool, **inputs: Any) -> bool:
    """Whether a view took the changes. It must if they keep their size and `patch` takes them in place."""
    try:
        patched = schema.patch(data, {format_path(keys): value for keys, value in changes.items()}, **inputs)
    except EncodeError:
        patched = None
    buffer = bytearray(data)
    try:
        with schema.view(buffer, write=True, **inputs) as view:
            for keys, value in changes.items():
                reduce(getitem, keys[:-1], view)[keys[-1]] = value
    except EncodeError as error:
        assert buffer == data, "a view wrote though it refused"
        assert not (keeps_size and patched and len(patched) == len(data)), (
            f"a view refused what a patch takes\n  {error}"
        )
        return False
    report = schema.verify(buffer, **inputs)
    assert report.ok, f"a view left a check failing\n  {report.failed}"
    if patched is None or (keeps_size and len(patched) == len(data)):
        assert buffer == patched, (
            f"a view and a patch differ\n  {buffer.hex():.1000}\n  {patched and patched.hex()!s:.1000}"
        )
    return True
