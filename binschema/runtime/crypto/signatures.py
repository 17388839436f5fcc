"""The value of a `Signature` expression, in both directions.

`name` and `ranges` give the scheme's name and the signed bytes. They are called only when there is something to sign
or verify with. `stored` is the value that the field has in the data, or was given.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, Fault
from binschema.expr.nodes import Signature
from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.run import Run, joined

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing

Ranges = Callable[[], list[Blob]]


def verified(cx: Run, site: Signature, name: Callable[[], Any], ranges: Ranges, stored: Any) -> Any:
    """What the decoder compares the field with: its own value if that verifies, as many signatures may be right."""
    if site.key.name not in cx.keys:
        return _keyless(cx, site, ranges)
    from binschema.runtime.crypto import schemes

    key, scheme, message = cx.key(site.key.name), schemes.resolve(name()), joined(ranges())
    if scheme.is_symmetric:
        return scheme.code(key, message)
    if not isinstance(stored, (bytes, Blob)):
        raise Fault("a signature can be verified only as the whole value of a byte array", Code.TYPE)
    if not scheme.verifies(scheme.opened(key, to_sign=False), bytes(stored), message):
        raise Fault(f"the signature does not verify with the key `{key.name}`", Code.CHECK)
    key.shown_public = True
    return stored


def withheld(cx: Run, key: str, stored: Any, expected: Any) -> Any:
    """`expected`, unless a report would show it: the right code for data that fails is as good as the key."""
    if key in cx.keys and not coercion.same(stored, expected):
        raise Fault(f"the signature does not verify with the key `{key}`", Code.CHECK)
    return expected


def signed(cx: Writing, site: Signature, name: Callable[[], Any], ranges: Ranges, stored: Any) -> Any:
    """What the generator writes. A given signature that still verifies stays, so that a patch changes no more."""
    if site.key.name not in cx.keys:
        return _keyless(cx, site, ranges)
    from binschema.runtime.crypto import schemes

    key, scheme, message = cx.key(site.key.name), schemes.resolve(name()), joined(ranges())
    if cx.is_drafting:  # Reading the ranges may have shown that they are not final.
        return None
    if scheme.is_symmetric:
        return scheme.code(key, message)
    opened = scheme.opened(key, to_sign=True)
    if not (site.section and site.section.name in cx.sections):
        given = b"" if stored is None else bytes(cx.octets(stored))
        if given and scheme.verifies(opened, given, message):
            return given
        if hasattr(opened, "sign"):
            return cx.invoke(site, partial(scheme.sign, opened), message)
        if not site.function:
            raise key.refusal("is a public key, which cannot sign")
    made = bytes(coercion.buffer(_keyless(cx, site, lambda: [Blob.of(message)])))
    if not scheme.verifies(opened, made, message):
        source = f"the function `{site.function.name}`" if site.function else "the section"
        raise Fault(f"the signature from {source} does not verify with the key `{key.name}`", Code.CHECK)
    return made


def _keyless(cx: Run, site: Signature, ranges: Ranges) -> Any:
    """The signature when no key is given: made by the caller's function, or taken from a section."""
    if site.function:
        return cx.call(site, joined(ranges()))
    if site.section and site.section.name in cx.sections:
        return bytes(cx.section(site.section.name))
    return cx.key(site.key.name)
