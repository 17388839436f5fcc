"""The piece for `@signature`, and the keys that it needs."""

from __future__ import annotations

import hmac
from dataclasses import replace
from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256

from binschema import Key
from fuzz.schemas.layout import Members, Record, Type
from fuzz.schemas.pieces import _one, piece
from fuzz.schemas.scalars import U8, element
from fuzz.schemas.values import Role, Value
from fuzz.schemas.writer import Writer

_SECRET = b"a key for tests, and no secret"
_PRIVATE = ec.derive_private_key(0x5EED, ec.SECP256R1())
_KEYS = {"mac": Key(_SECRET), "sealing": Key(_PRIVATE)}


def inputs_for(text: str) -> dict[str, Any]:
    """The keyword arguments that give a drawn schema its keys."""
    keys = {name: key for name, key in _KEYS.items() if f'"{name}"' in text}
    return {"keys": keys} if keys else {}


@piece
def signed(w: Writer) -> Members:
    """A body with a MAC before it, or with a signature after it whose length varies."""
    body = element(w)

    def with_mac(r: Record) -> None:
        value = body.draw(r.source)
        tag = hmac.digest(_SECRET, value.data, "sha256")[:8]
        r.put("tag", Value(tag, tag, Role.COMPUTED))
        r.put("body", value)

    def with_signature(r: Record) -> None:
        mark = _PRIVATE.sign(r.draw("body", body).data, ec.ECDSA(SHA256(), deterministic_signing=True))
        r.put("n", U8.of(len(mark), Role.INFERRED))
        r.put("mark", Value(mark, mark, Role.COMPUTED))

    if w.random() < 0.5:
        text = f'tag: [u8; 8] = @signature("hmac-sha256", "mac", @self.body)[0..8]; body: {body.text};'
        return _one(w, w.struct(Members(text, with_mac)))
    text = f'body: {body.text}; n: u8; mark: [u8; n] = @signature("ecdsa-p256", "sealing", @self[..n]);'
    type = w.struct(Members(text, with_signature))
    return _one(w, Type(type.text, lambda source: replace(type.draw(source), has_codec=True)))
