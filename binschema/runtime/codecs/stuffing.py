"""Byte stuffing, which keeps a frame's delimiter out of its content, and XOR with a key. None writes a delimiter."""

from __future__ import annotations

import re

from binschema.errors import Code, Fault
from binschema.runtime.codecs.codec import Codec, Data, Family, IntegerOption, octets, whole

_LONGEST_RUN = 254


def _write_cobs(plain: bytes) -> bytes:
    stored = bytearray()
    for run in plain.split(b"\0"):
        rest = len(run) % _LONGEST_RUN
        for start in range(0, len(run) - rest, _LONGEST_RUN):
            stored += b"\xff" + run[start : start + _LONGEST_RUN]
        stored.append(rest + 1)
        stored += run[len(run) - rest :]
    # A full block stands for no zero, so at the very end it needs no empty block after it.
    return bytes(stored[:-1] if run and not rest else stored)


def _read_cobs(stored: bytes) -> bytes:
    if not stored:
        raise ValueError("it is empty")
    _refuse_delimiter(stored, 0)
    parts, at, size = [], 0, len(stored)
    while at < size:
        code = stored[at]
        if at + code > size:
            raise ValueError(f"byte {at} starts a block of {code} bytes, but the data has only {size - at}")
        parts.append(stored[at + 1 : at + code])
        at += code
        if code <= _LONGEST_RUN and at < size:
            parts.append(b"\0")
    return b"".join(parts)


def _refuse_delimiter(stored: bytes, delimiter: int) -> None:
    if delimiter in stored:
        raise ValueError(f"byte {stored.index(delimiter)} is the delimiter {delimiter:#04x}")


def _write_slip(plain: bytes) -> bytes:
    return plain.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")


def _read_slip(stored: bytes) -> bytes:
    _refuse_delimiter(stored, 0xC0)
    if stray := re.search(b"\xdb(?![\xdc\xdd])", stored):
        raise ValueError(f"the escape at byte {stray.start()} is followed by neither 0xdc nor 0xdd")
    return stored.replace(b"\xdb\xdc", b"\xc0").replace(b"\xdb\xdd", b"\xdb")


def _hdlc(escape: bytes = b"") -> Codec:
    """RFC 1662, 4.2. Any byte may be escaped; those in `escape` are, beside the flag and the escape itself."""
    if 0x5E in escape:
        raise Fault("hdlc cannot escape 0x5e, which would become the flag", Code.BAD_ARGUMENT)
    escaped = re.compile(b"\x7d(.?)", re.DOTALL)

    def write(plain: bytes, escape: bytes = escape) -> bytes:
        return re.sub(b"[\x7d\x7e%s]" % re.escape(escape), lambda found: bytes([0x7D, found[0][0] ^ 0x20]), plain)

    def unescaped(found: re.Match[bytes]) -> bytes:
        if not found[1]:
            raise ValueError("it ends in an escape")
        return bytes([found[1][0] ^ 0x20])

    def read(stored: bytes) -> bytes:
        _refuse_delimiter(stored, 0x7E)
        return escaped.sub(unescaped, stored)

    def encode_like(plain: Data, before: bytes) -> bytes:
        return write(bytes(plain), escape + bytes({byte[0] ^ 0x20 for byte in escaped.findall(before)}))

    return whole("hdlc data", write, read)._replace(encode_like=encode_like)


def _xor(key: bytes) -> Codec:
    if not key:
        raise Fault("the key of xor is empty", Code.BAD_ARGUMENT)

    def apply(data: bytes) -> bytes:
        pad = (key * (len(data) // len(key) + 1))[: len(data)]
        return (int.from_bytes(data) ^ int.from_bytes(pad)).to_bytes(len(data))

    return whole("xor data", apply, apply)


def _rotate(left: int) -> Codec:
    """Decoding rotates the bits of each byte to the left."""
    table = bytes((byte << left | byte >> 8 - left) & 0xFF for byte in range(256))
    inverse = bytes.maketrans(table, bytes(range(256)))
    return whole("rotated data", lambda plain: plain.translate(inverse), lambda data: data.translate(table))


FAMILIES = {
    "cobs": Family(lambda: whole("cobs data", _write_cobs, _read_cobs)),
    "slip": Family(lambda: whole("slip data", _write_slip, _read_slip)),
    "hdlc": Family(_hdlc, {"escape": octets}),
    "xor": Family(_xor, {"key": octets}, required=("key",), keeps_size=True),
    "rotate": Family(_rotate, {"left": IntegerOption(0, 7)}, required=("left",), keeps_size=True),
}
