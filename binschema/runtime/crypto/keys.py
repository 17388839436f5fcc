"""The keys that a caller gives. No message, `repr` or chained exception here holds any of a key's bytes."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from typing import Any

from binschema.base.audience import spelled
from binschema.errors import Code, Fault, FinalFault

Passphrase = bytes | str | Callable[[], bytes | str] | None

_PEM = b"-----BEGIN "
_LARGEST_FILE = 1 << 20
_CURVES = {"secp256r1": "ecdsa-p256", "secp384r1": "ecdsa-p384"}


class Key:
    """A key that is read once: `keys={"signing": binschema.Key(Path("key.pem"), passphrase="...")}`.

    `source` is a `Path` or bytes, in PEM, DER or raw form, or a key object of the `cryptography` library.
    `passphrase` may be a function, which is called only if the key is encrypted.
    """

    def __init__(self, source: Any, passphrase: Passphrase = None) -> None:
        self._source = source
        self._passphrase = passphrase
        self._material: Any = None

    def __repr__(self) -> str:
        return "<Key>"

    def material(self) -> Any:
        """A key object of the library, or the bytes of a raw key. Raises a `Fault` if it cannot be read."""
        if self._material is None:
            is_object = hasattr(self._source, "public_key") or hasattr(self._source, "public_bytes")
            self._material = self._source if is_object else _parse(_read(self._source), self._passphrase)
        return self._material


class NamedKey:
    """A key as expressions see it, with the name that messages call it by.

    32 raw bytes may be either half of an Ed25519 key. They are `shown_public` once they have verified a signature.
    """

    shown_public = False

    def __init__(self, name: str, source: Any) -> None:
        self.name = name
        try:
            self.material = (source if isinstance(source, Key) else Key(source)).material()
        except Fault as fault:
            raise self.refusal(fault.message, fault.code) from None

    def __repr__(self) -> str:
        return f"<Key {self.name!r}>"

    def refusal(self, reason: str, code: str = Code.KEY) -> Fault:
        return FinalFault(f"the key `{self.name}` {reason}", code)

    @property
    def type(self) -> str:
        """`ed25519`, `ecdsa-p256`, `ecdsa-p384` or `rsa-2048` and the like; `raw` for bytes that do not say."""
        return "raw" if isinstance(self.material, bytes) else type_of(self.material)

    def secret(self, user: str, sizes: tuple[int, ...] = ()) -> bytes:
        """The bytes of a symmetric key. `user` is the algorithm that needs it, for messages."""
        if not isinstance(self.material, bytes):
            raise self.refusal(f"is of type {self.type}, but {user} needs a secret key as raw bytes")
        if sizes and len(self.material) not in sizes:
            wanted = f"{', '.join(map(str, sizes[:-1]))} or {sizes[-1]}"
            raise self.refusal(f"has {len(self.material)} bytes, but {user} needs {wanted} raw bytes")
        return self.material

    def public_bytes(self, form: str) -> bytes:
        """The public key as `spki`, `pkcs1` or `raw`."""
        from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

        if self.type == "raw":
            raise self.refusal("is raw bytes, which do not say what its public key is; give it as PEM or DER")
        public, is_rsa = public_half(self.material), self.type.startswith("rsa")
        how = Encoding.DER, PublicFormat.PKCS1 if form == "pkcs1" and is_rsa else PublicFormat.SubjectPublicKeyInfo
        if form == "raw" and is_rsa:
            raise self.refusal("is an RSA key, which has no raw form")
        if form == "raw" and hasattr(public, "curve"):
            return bytes(public.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)[1:])
        return bytes(public.public_bytes_raw() if form == "raw" else public.public_bytes(*how))


def public_half(key: Any) -> Any:
    return key.public_key() if hasattr(key, "public_key") else key


def type_of(key: Any) -> str:
    from cryptography.hazmat.primitives.asymmetric import ec, rsa

    public = public_half(key)
    if isinstance(public, rsa.RSAPublicKey):
        return f"rsa-{public.key_size}"
    if isinstance(public, ec.EllipticCurvePublicKey):
        return _CURVES.get(public.curve.name, public.curve.name)
    return type(public).__name__.removesuffix("PublicKey").lower()


def _read(source: Any) -> bytes:
    if isinstance(source, os.PathLike):
        try:
            with open(source, "rb") as file:
                source = file.read(_LARGEST_FILE + 1)
        except (OSError, ValueError) as error:
            # What was given as a file's name may be the key itself.
            name = os.fsdecode(source)
            where = "its file" if re.search(r"[A-Za-z0-9+=]{16}|\n", name) else name
            reason = getattr(error, "strerror", None) or "it is no file name"
            code = Code.NO_FILE if isinstance(error, FileNotFoundError) else Code.READ
            raise Fault(f"cannot be read from {where}: {reason}", code) from None
    elif isinstance(source, str) and _PEM.decode() in source:
        source = source.encode()
    if not isinstance(source, (bytes, bytearray, memoryview)):
        raise Fault(f"must be bytes, a Path or a `binschema.Key`, not of type `{type(source).__name__}`", Code.KEY)
    if not 0 < len(source) <= _LARGEST_FILE:
        raise Fault("is too large to be a key" if source else "is empty", Code.KEY)
    return bytes(source)


def _parse(data: bytes, passphrase: Passphrase) -> Any:
    if _PEM.decode().encode("utf-16-le") in data:  # PowerShell's `>` writes UTF-16.
        data = data.decode("utf-16", "replace").encode()
    is_pem = _PEM in data
    if not is_pem and der_size(data) != len(data):
        return data
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives import serialization as forms

    private = forms.load_pem_private_key if is_pem else forms.load_der_private_key
    public = forms.load_pem_public_key if is_pem else forms.load_der_public_key
    for load in (lambda: private(data, None), lambda: public(data)):
        try:
            return load()
        except TypeError:
            return _decrypt(private, data, passphrase)
        except ValueError, UnsupportedAlgorithm:
            continue
    if is_pem:
        raise Fault("is PEM, but holds no private or public key that can be read", Code.KEY)
    return data


def _decrypt(load: Callable[[bytes, bytes], Any], data: bytes, passphrase: Passphrase) -> Any:
    words = passphrase() if callable(passphrase) else passphrase
    if not words:
        how = spelled(python="binschema.Key(..., passphrase=...)", command="--passphrase-env VARIABLE")
        raise Fault(f"is encrypted; give its passphrase with {how}", Code.KEY)
    try:
        return load(data, os.fsencode(words))
    except ValueError, TypeError:
        raise Fault("cannot be decrypted with this passphrase", Code.KEY) from None


def der_size(data: bytes) -> int:
    """The size of the DER sequence that the data starts with, or 0 if it starts with none."""
    if len(data) < 2 or data[0] != 0x30:
        return 0
    digits = data[1] - 0x80 if data[1] > 0x80 else 0
    return 2 + digits + (int.from_bytes(data[2 : 2 + digits]) if digits else data[1])
