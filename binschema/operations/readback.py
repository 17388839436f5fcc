"""Decoding what was just encoded, for layouts in which right bytes for each part can make a wrong whole.

That is so where the data decides how far a thing runs, where an expression looks ahead, where fields lie over each
other, and where an open array is followed by fill, which reads as more elements.
"""

from __future__ import annotations

from collections.abc import Container, Iterator, Sequence
from typing import Any

from binschema.base.paths import Keys, format_path
from binschema.errors import Code, DecodeError, EncodeError
from binschema.operations.engine import Engine, Inputs
from binschema.runtime import coercion
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.state import Writing
from binschema.runtime.root_extras import ROOT_VALUE

# Reading back takes a copy, which sections and fill that are meant to be streamed cannot afford. Looking ahead has
# no other safeguard, so it pays that price.
_MOST_COPIED = 1 << 24


def compares_open_members(engine: Engine, cx: Writing, out: Output) -> bool:
    """Whether the tree is needed to see what the bytes after an open member do to the values."""
    # An omitted view of other fields has zeros in the tree, so there the checks alone must tell.
    is_comparable = not (cx.keep or engine.module.generates_only or (cx.has_overlaps and not cx.patching))
    return cx.fill_is_read and is_comparable and out.held <= _MOST_COPIED


def _is_padded(cx: Writing, wanted: Any, actual: Any, is_given: bool) -> bool:
    """Whether an open array that `is_given` has only gained what the schema puts after it, or catches the rest.

    Bytes do that if they are given empty, or in a patch if other members lie in them.
    """
    if not isinstance(actual, (bytes, list, str)) or wanted is None:
        return False
    is_catch_all = isinstance(actual, bytes) and ((is_given and not wanted) or (cx.patching and cx.has_overlaps))
    may_grow = is_catch_all or (is_given and not cx.placed_is_read)
    return may_grow and not any(differences(wanted, actual[: len(wanted)], ()))


def read_back(
    engine: Engine, cx: Writing, value: Any, out: Output, inputs: Inputs, given: Sequence[Keys] = ((),)
) -> None:
    """Refuse an output that does not decode to `value`, or does not verify. `given` has the paths that a patch sets."""
    from binschema.operations import decoding

    compares, looks = engine.may_misread, bool(engine.reach.looking or engine.reach.live)
    # The caller's function may not repeat its result.
    verifies = (cx.fill_is_read or cx.has_overlaps) and not engine.reach.calls_out
    is_loose = not compares and compares_open_members(engine, cx, out)
    compares = compares or is_loose
    if engine.module.generates_only or not (compares or verifies) or (out.held > _MOST_COPIED and not looks):
        return
    following = bytes(cx.following) if looks else b""
    data, inputs = out.read(0, out.size()) + following, inputs._replace(payload=None)
    try:
        read, size = decoding.read(engine, data, inputs, 0, verifies, compares and not (looks or is_loose))
    except DecodeError as error:
        message = f"these values would not decode again: {error.message}"
        raise EncodeError(message, Code.BAD_DATA, error.span, path=error.path) from None
    for keys, wanted, actual in differences(value, read, (), engine.reach.lazy) if compares else ():
        if is_loose and _is_padded(cx, wanted, actual, any(is_on_path(keys, path) for path in given)):
            continue
        message = f"this is {coercion.shown(wanted)}, but its bytes would decode as {coercion.shown(actual)}"
        raise EncodeError(message, Code.BAD_DATA, path=format_path(keys))
    may_end_early = cx.patching and engine.has_lazy_members
    if looks and size != out.size() and not (may_end_early and size < out.size()):
        message = f"these values would not decode again: decoding takes {size} bytes, and they have {out.size()}"
        raise EncodeError(message, Code.BAD_DATA)


def is_on_path(keys: Keys, path: Keys) -> bool:
    """Whether one of two paths leads to, or into, the other's value."""
    return keys[: len(path)] == path[: len(keys)]


def differences(wanted: Any, actual: Any, keys: Keys, lazy: Container[str] = ()) -> Iterator[tuple[Keys, Any, Any]]:
    """The paths at which two trees differ, with the value in each. The `$` keys do not count.

    Nor do the members that are `lazy`, where `wanted` lacks them.
    """
    if wanted == actual:
        return
    if isinstance(actual, dict) and not keys:
        actual = actual.get(ROOT_VALUE, actual)
    if isinstance(wanted, dict) and isinstance(actual, dict):
        for name in {**wanted, **actual}:
            if not (str(name).startswith("$") or (name in lazy and name not in wanted)):
                yield from differences(wanted.get(name), actual.get(name), (*keys, name), lazy)
    elif isinstance(wanted, list) and isinstance(actual, list) and len(wanted) == len(actual):
        for index, item in enumerate(wanted):
            yield from differences(item, actual[index], (*keys, index), lazy)
    elif actual is None or not coercion.same(wanted, actual):
        yield keys, wanted, actual
