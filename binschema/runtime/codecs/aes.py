"""AES in counter mode and with cipher block chaining. Neither shows that data was changed: sign it too."""

from __future__ import annotations

from typing import Any

from binschema.errors import Code, Fault
from binschema.runtime.blob import Blob
from binschema.runtime.codecs.codec import Codec, Data, Family, NamedOption, octets, whole
from binschema.runtime.crypto.keys import NamedKey
from binschema.runtime.crypto.schemes import AES_KEY_SIZES

_BLOCK = 16


def _key(value: Any) -> bytes:
    """Convert an AES key. It raises its own `Fault`, as the usual message would show the secret."""
    if isinstance(value, NamedKey):
        return value.secret("AES", AES_KEY_SIZES)
    if not isinstance(value, (Data, Blob)) or len(value) not in AES_KEY_SIZES:
        raise Fault("the `key` of AES must be a key's name in quotes, or 16, 24 or 32 bytes", Code.BAD_ARGUMENT)
    return bytes(value)


def _block(value: Any) -> bytes:
    if not isinstance(value, (Data, Blob)) or len(value) != _BLOCK:
        raise ValueError(f"{_BLOCK} bytes")
    return octets(value)


def _run(state: Any, data: bytes) -> bytes:
    return bytes(state.update(data) + state.finalize())


def _ctr(key: bytes, nonce: bytes) -> Codec:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    def apply(data: bytes) -> bytes:
        return _run(Cipher(algorithms.AES(key), modes.CTR(nonce)).encryptor(), data)

    return whole("aes-ctr data", apply, apply)


def _cbc(key: bytes, nonce: bytes, padding: int = 1) -> Codec:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    cipher = Cipher(algorithms.AES(key), modes.CBC(nonce))

    def write(plain: bytes) -> bytes:
        short = _BLOCK - len(plain) % _BLOCK
        if not padding and short != _BLOCK:
            raise Fault(f"aes-cbc without padding takes blocks of {_BLOCK} bytes, not {len(plain)}", Code.SIZE)
        return _run(cipher.encryptor(), plain + bytes([short]) * short if padding else plain)

    def read(stored: bytes) -> bytes:
        if len(stored) % _BLOCK:
            raise ValueError(f"its {len(stored)} bytes are not blocks of {_BLOCK}")
        plain = _run(cipher.decryptor(), stored)
        if not padding:
            return plain
        if not (plain and 1 <= plain[-1] <= _BLOCK and plain.endswith(plain[-1:] * plain[-1])):
            raise ValueError("its padding is wrong, so the key is another or the data is damaged")
        return plain[: -plain[-1]]

    return whole("aes-cbc data", write, read)


_OPTIONS = {"key": _key, "nonce": _block}
FAMILIES = {
    "aes-ctr": Family(_ctr, _OPTIONS, required=("key", "nonce"), keeps_size=True),
    "aes-cbc": Family(_cbc, _OPTIONS | {"padding": NamedOption({"none": 0, "pkcs7": 1})}, required=("key", "nonce")),
}
