"""Codecs by name: compressors, byte stuffing and text encodings. `codec.py` has the contract that all keep.

>>> resolve("xor", {"key": b"\\x20"}).encode(b"abc")
b'ABC'

A codec imports its library when it is first resolved.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cache
from typing import Any

from binschema.errors import Code, Fault, suggestion
from binschema.runtime.codecs.codec import Codec, Family, described

__all__ = ["SHORT_NAMES", "Codec", "check", "families", "family", "resolve"]

SHORT_NAMES = {
    "gz": "gzip",
    "bz2": "bzip2",
    "b64": "base64",
    "b64u": "base64u",
    "b32": "base32",
    "b16": "base16",
    "a85": "ascii85",
    "a85p": "ascii85p",
    "b85": "base85",
    "b85p": "base85p",
    "qp": "quopri",
    "qpt": "quoprit",
}


@cache
def families() -> dict[str, Family]:
    """The codecs that a schema can name. Most schemas use none, so they are not imported at start-up."""
    from binschema.runtime.codecs import aes, compressors, deflate, stuffing, texts, xz

    return deflate.FAMILIES | xz.FAMILIES | compressors.FAMILIES | stuffing.FAMILIES | aes.FAMILIES | texts.FAMILIES


def family(name: str, custom: object = None) -> Family:
    """The codec called `name`, or the caller's own if there is a `custom` one. A `Fault` suggests near names."""
    from binschema.runtime.codecs import custom as callers
    from binschema.runtime.codecs import texts

    if custom is not None:
        return callers.family(name, custom)
    found = families().get(SHORT_NAMES.get(name, name)) or texts.INTERNAL.get(name)
    if found is None:
        others = f"; the codecs are {', '.join(families())}, and those given to load(codecs=...)"
        hint = suggestion(name.lower(), [*families(), *SHORT_NAMES]) or others
        raise Fault(f"unknown codec {name[:100]!r}{hint}", Code.BAD_ARGUMENT)
    return found


def resolve(name: str, options: Mapping[str, Any] = {}, custom: object = None) -> Codec:
    """The codec with these options. Raises a `Fault` for a wrong name or option, or a missing library."""
    found = family(name, custom)
    _check_names(name, found, options)
    try:
        return found.make(**{option: _accepted(name, found, option, value) for option, value in options.items()})
    except ImportError as error:
        if found.extra:
            message = f"the {name} codec needs a library ({error}); run: pip install 'binschema[{found.extra}]'"
            raise Fault(message, Code.BAD_ARGUMENT) from None
        raise Fault(f"this Python was built without the {name} codec: {error}", Code.BAD_ARGUMENT) from None


def check(name: str, given: Collection[str], known: Mapping[str, Any], custom: object = None) -> None:
    """Check a codec's options at load, when only some of the `given` ones have `known` values."""
    found = family(name, custom)
    _check_names(name, found, given)
    for option, value in known.items():
        _accepted(name, found, option, value)
    if len(known) == len(given):
        resolve(name, known, custom)


def _check_names(name: str, found: Family, given: Collection[str]) -> None:
    for option in given:
        if found.options is not None and option not in found.options:
            hint = suggestion(option, found.options) or f"; it has {', '.join(found.options) or 'none'}"
            raise Fault(f"the {name} codec has no option `{option}`{hint}", Code.BAD_ARGUMENT)
    for option in found.required:
        if option not in given:
            raise Fault(f'the {name} codec needs a `{option}`: @codec("{name}", {option}=...)', Code.BAD_ARGUMENT)


def _accepted(name: str, found: Family, option: str, value: Any) -> Any:
    try:
        return value if found.options is None else found.options[option](value)
    except ValueError as wanted:
        raise Fault(f"the `{option}` of {name} must be {wanted}, not {described(value)}", Code.BAD_ARGUMENT) from None
