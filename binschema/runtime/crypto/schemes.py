"""Signature schemes and message authentication codes, by name.

A name is an algorithm and its variations, as in `ecdsa-p256-raw` or `rsa-pss-sha384`.
"""

from __future__ import annotations

import hashlib
import hmac
from functools import cache
from itertools import product
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, Fault, suggestion
from binschema.runtime.crypto.keys import NamedKey, der_size, public_half, type_of

AES_KEY_SIZES = (16, 24, 32)
_DIGESTS = ("sha256", "sha384", "sha512")
_SCALAR_SIZES = {"ecdsa-p256": 32, "ecdsa-p384": 48}


class Scheme(NamedTuple):
    """A signature scheme or a message authentication code.

    `key_type` is what the type of its key starts with. A `raw` ECDSA signature is r and s, and not DER.
    """

    name: str
    algorithm: str
    key_type: str = ""
    digest: str = ""
    raw: bool = False

    @property
    def is_symmetric(self) -> bool:
        return not self.key_type

    def code(self, key: NamedKey, message: bytes) -> bytes:
        """The authentication code of a symmetric scheme."""
        if self.algorithm == "hmac":
            return hmac.digest(key.secret(self.name), message, self.digest)
        from cryptography.hazmat.primitives.ciphers.algorithms import AES
        from cryptography.hazmat.primitives.cmac import CMAC

        state = CMAC(AES(key.secret(self.name, AES_KEY_SIZES)))
        state.update(message)
        return state.finalize()

    def opened(self, key: NamedKey, to_sign: bool) -> Any:
        """The library's object for a key that suits this scheme."""
        found = self._from_raw(key, to_sign) if key.type == "raw" else key.material
        if not type_of(found).startswith(self.key_type):
            raise key.refusal(f"is of type {type_of(found)}, which {self.name} does not take")
        return found

    def _from_raw(self, key: NamedKey, to_sign: bool) -> Any:
        from cryptography.hazmat.primitives.asymmetric import ec, ed25519

        data = key.material
        try:
            # Both halves of an Ed25519 key have 32 bytes. Verifying must not take a public one for a private one,
            # or it would accept what anybody can sign.
            if self.algorithm == "ed25519" and len(data) == 32 and (key.shown_public or not to_sign):
                return ed25519.Ed25519PublicKey.from_public_bytes(data)
            if self.algorithm == "ed25519":
                private = ed25519.Ed25519PrivateKey.from_private_bytes(data[:32])
                if data[32:] in (b"", private.public_key().public_bytes_raw()):
                    return private
            for curve in (ec.SECP256R1(), ec.SECP384R1()) if self.algorithm == "ecdsa" else ():
                size = curve.key_size // 8
                if len(data) == size:
                    return ec.derive_private_key(int.from_bytes(data), curve)
                if len(data) in (2 * size, 2 * size + 1):
                    return ec.EllipticCurvePublicKey.from_encoded_point(curve, data.rjust(2 * size + 1, b"\4"))
        except ValueError:
            pass
        raise key.refusal(f"is neither PEM nor DER, and its {len(data)} bytes are no raw key for {self.name}")

    def sign(self, private: Any, message: bytes) -> bytes:
        from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature

        signature: bytes = private.sign(*self._arguments(private, message, to_sign=True))
        if self.raw:
            return b"".join(part.to_bytes(_SCALAR_SIZES[type_of(private)]) for part in decode_dss_signature(signature))
        return signature

    def verifies(self, key: Any, stored: bytes, message: bytes) -> bool:
        """Whether `stored` is a signature of the message. Zeros or 0xFF may follow it, as in a slot of fixed size."""
        from cryptography.exceptions import InvalidSignature
        from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

        if self.algorithm == "ecdsa":
            size = 2 * _SCALAR_SIZES[type_of(key)] if self.raw else der_size(stored)
        else:
            size = 64 if self.algorithm == "ed25519" else (key.key_size + 7) // 8
        signature, rest = stored[:size], set(stored[size:])
        if len(signature) < size or not (rest <= {0} or rest == {0xFF}):
            return False
        if self.raw:
            halves = signature[: size // 2], signature[size // 2 :]
            signature = encode_dss_signature(*map(int.from_bytes, halves))
        try:
            public_half(key).verify(signature, *self._arguments(key, message, to_sign=False))
        except InvalidSignature:
            return False
        return True

    def _arguments(self, key: Any, message: bytes, to_sign: bool) -> tuple[Any, ...]:
        from cryptography.hazmat.primitives import hashes
        from cryptography.hazmat.primitives.asymmetric import padding

        if self.algorithm == "ed25519":
            return (hashlib.new(self.digest, message).digest() if self.digest else message,)
        usual = "sha384" if type_of(key) == "ecdsa-p384" else "sha256"
        digest = getattr(hashes, (self.digest or usual).upper())()
        if self.algorithm == "ecdsa":
            return message, _ecdsa(digest, to_sign)
        if self.algorithm == "rsa-pss":
            return message, padding.PSS(padding.MGF1(digest), digest.digest_size), digest
        return message, padding.PKCS1v15(), digest


def _ecdsa(digest: Any, to_sign: bool) -> Any:
    """Signatures follow RFC 6979 where OpenSSL can, so that a build is reproducible."""
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ec import ECDSA

    try:
        return ECDSA(digest, deterministic_signing=to_sign)
    except UnsupportedAlgorithm:
        return ECDSA(digest)


@cache
def _schemes() -> dict[str, Scheme]:
    found = [Scheme("cmac", "cmac"), Scheme("aes-cmac", "cmac")]
    for digest in ("", *_DIGESTS):
        suffix = digest and f"-{digest}"
        found.append(Scheme(f"hmac{suffix}", "hmac", digest=digest or "sha256"))
        found.append(Scheme(f"ed25519{suffix}", "ed25519", "ed25519", digest))
        found += [Scheme(name + suffix, name, "rsa", digest) for name in ("rsa-pss", "rsa-pkcs1v15")]
        for curve, form in product(("ecdsa", *_SCALAR_SIZES), ("", "-der", "-raw")):
            found.append(Scheme(curve + suffix + form, "ecdsa", curve, digest, form == "-raw"))
    return {scheme.name: scheme for scheme in found}


def resolve(name: Any) -> Scheme:
    name = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
    if name.lower() not in _schemes():
        others = "; the usual ones are ed25519, ecdsa-p256, ecdsa-p384, rsa-pss, rsa-pkcs1v15, hmac-sha256 and aes-cmac"
        hint = suggestion(name.lower(), _schemes()) or others
        raise Fault(f"unknown signature scheme {name[:100]!r}{hint}", Code.BAD_ARGUMENT)
    return _schemes()[name.lower()]
