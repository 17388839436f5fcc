"""Bytes spelled as text: Base64 and its kin, quoted-printable, and a digit for each bit."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Literal

from binschema.errors import Code, Fault
from binschema.runtime.codecs.codec import Codec, Data, Family, whole


def _base(name: str, *, lossless: bool = True) -> Codec:
    import base64

    pad = name.endswith("p")
    pairs: dict[str, tuple[Callable[[bytes], bytes], Callable[[bytes], bytes]]] = {
        "base64": (base64.b64encode, partial(base64.b64decode, validate=True)),
        "base64u": (base64.urlsafe_b64encode, partial(base64.b64decode, altchars=b"-_", validate=True)),
        "base32": (base64.b32encode, partial(base64.b32decode, casefold=True)),
        "base16": (base64.b16encode, partial(base64.b16decode, casefold=True)),
        "ascii85": (partial(base64.a85encode, pad=pad), base64.a85decode),
        "base85": (partial(base64.b85encode, pad=pad), base64.b85decode),
    }
    write, read = pairs[name.removesuffix("p")]

    def write_whole_groups(plain: bytes) -> bytes:
        if len(plain) % 4:
            message = f"{name} pads {len(plain)} bytes to a multiple of 4, and the padding would be read back as data"
            raise Fault(f"{message}; use {name.removesuffix('p')}", Code.SIZE)
        return write(plain)

    def read_loosely(text: bytes) -> bytes:
        # Such text is often broken into lines, or padded with NULs.
        return read(b"".join(text.rstrip(b"\0").split()))

    return whole(f"{name} text", write_whole_groups if pad and lossless else write, read_loosely)


def _quoted_printable(name: str, tabs: bool, *, lossless: bool = True) -> Codec:
    import binascii

    def write(plain: bytes) -> bytes:
        # Text mode keeps lines readable, but writes every line end like the first.
        stored = binascii.b2a_qp(plain, quotetabs=tabs)
        if lossless and binascii.a2b_qp(stored) != plain:
            return binascii.b2a_qp(plain, quotetabs=tabs, istext=False)
        return stored

    return whole(f"{name} text", write, binascii.a2b_qp)


def _bits(order: Literal["big", "little"]) -> Codec:
    """The plain form has the digit "0" or "1" for each stored bit, from a byte's `order` end."""
    step = 1 if order == "big" else -1

    def encode(plain: Data) -> bytes:
        digits = bytes(plain)
        if len(digits) % 8:
            raise Fault(f"{len(digits)} bits are not a whole number of bytes", Code.SIZE)
        if digits.translate(None, b"01"):
            raise Fault("a bit must be the digit 0 or 1", Code.BAD_DATA)
        return int(digits[::step] or b"0", 2).to_bytes(len(digits) // 8, order)

    def decode(data: Data, limit: int) -> tuple[bytes, int]:
        used = data[: limit // 8 + 1]
        digits = f"{int.from_bytes(used, order):0{len(used) * 8}b}" if used else ""
        return digits.encode()[::step][: limit + 1], len(used)

    return Codec(encode, decode)


_text = partial(Family, may_be_padded=True)

FAMILIES = {
    **{
        name: _text(partial(_base, name))
        for name in ("base64", "base64u", "base32", "base16", "ascii85", "ascii85p", "base85", "base85p")
    },
    "quopri": _text(partial(_quoted_printable, "quopri", False)),
    "quoprit": _text(partial(_quoted_printable, "quoprit", True)),
}

INTERNAL = {
    "bits_be": _text(partial(_bits, "big")),
    "bits_le": _text(partial(_bits, "little")),
    "lossy ascii85p": _text(partial(_base, "ascii85p", lossless=False)),
    "lossy base85p": _text(partial(_base, "base85p", lossless=False)),
    "lossy quopri": _text(partial(_quoted_printable, "quopri", False, lossless=False)),
    "lossy quoprit": _text(partial(_quoted_printable, "quoprit", True, lossless=False)),
}
"""What front ends lower to, and no message offers. The lossy ones are for Normand, which only generates."""
