"""What the `mcuboot` schema cannot say in expressions: the decompressed image, and the content of a boot record."""

from __future__ import annotations

import hashlib
import re
import struct
from typing import Any

from binschema.errors import Code, Fault
from binschema.expr.nodes import BOOLEAN, BYTES, INTEGER, LIST, Function
from binschema.limits import Limits

_MAGIC = bytes.fromhex("3db8f396")
_PROTECTED_MAGIC = 0x6908
_LZMA2, _THUMB = 0x400, 0x800
_DECOMP_SIZE, _COMP_DEC_SIZE = 0x70, 0x73
_BOOT_RECORD = rb"(?s)\xa5\x01[\x60-\x6c].{0,12}?\x04[\x65-\x6d](\d+\.\d+\.\d+)\x05\x58([\x20\x30\x40])"
"""The start of imgtool's CBOR map: the type, the version, and the length of the key's hash, which follows."""


def _decompressed_image(limits: Limits, header: bytes, body: bytes, types: list[int], tlvs: list[Any]) -> bytes:
    """`header` runs up to the body. `tlvs` are the protected TLVs, and `types` the numbers of their types."""
    if len(header) < 32:
        raise Fault(f"an MCUboot header has at least 32 bytes, not {len(header)}", Code.SIZE)
    order = "<" if header.startswith(_MAGIC) else ">"
    (flags,) = struct.unpack_from(f"{order}I", header, 16)
    plain, kept = _decompress(limits, bytes(body), bool(flags & _THUMB)), b""
    for type_, tlv in zip(types, tlvs, strict=True):
        value = tlv.get("value") or b""
        if type_ == _DECOMP_SIZE and bytes(value) != struct.pack(f"{order}I", len(plain)):
            raise Fault(f"DECOMP_SIZE is not the {len(plain)} bytes that the body decompresses to", Code.CHECK)
        if not _DECOMP_SIZE <= type_ <= _COMP_DEC_SIZE:
            kept += struct.pack("<H", type_) + struct.pack(f"{order}H", len(value)) + bytes(value)
    area = kept and struct.pack(f"{order}HH", _PROTECTED_MAGIC, len(kept) + 4) + kept
    changed = struct.pack(f"{order}HII", len(area), len(plain), flags & ~(_LZMA2 | _THUMB))
    return header[:10] + changed + header[20:] + plain + area


def _decompress(limits: Limits, body: bytes, is_thumb: bool) -> bytes:
    """The body is a byte for the dictionary's size, one for the other properties, and LZMA2 chunks."""
    import lzma

    if len(body) < 2 or body[0] >= 40:
        raise Fault("the body does not start with the properties of an LZMA2 stream", Code.BAD_DATA)
    # No stream reaches further back than it is long.
    dictionary = min((2 | body[0] & 1) << body[0] // 2 + 11, max(limits.decompressed_size, 4096))
    filters = [{"id": lzma.FILTER_ARMTHUMB}] * is_thumb + [{"id": lzma.FILTER_LZMA2, "dict_size": dictionary}]
    try:
        state = lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=filters)
        plain = state.decompress(body[2:], min(limits.decompressed_size + 1, 1 << 32))
    except lzma.LZMAError as error:
        raise Fault(f"the body is not a valid LZMA2 stream: {error}", Code.BAD_DATA) from None
    limits.require("decompressed_size", len(plain), "the decompressed image")
    if not state.eof:
        raise Fault("the body's LZMA2 stream is cut short", Code.TRUNCATED)
    return plain


def _record_fits(record: bytes, major: int, minor: int, revision: int, public_key: bytes) -> bool:
    """Whether a boot record states this version and, unless that is empty, this key. One of another form passes."""
    if not (found := re.match(_BOOT_RECORD, record := bytes(record))):
        return True
    signer = record[found.end() :][: found[2][0]]
    if public_key and any(signer) and signer != hashlib.new(f"sha{found[2][0] * 8}", public_key).digest():
        return False
    return found[1].decode() == f"{major}.{minor}.{revision}"


RECORD_FITS = Function("mcuboot_record_fits", _record_fits, BOOLEAN, (BYTES, INTEGER, INTEGER, INTEGER, BYTES))
DECOMPRESSED_IMAGE = Function(
    "mcuboot_decompressed", _decompressed_image, BYTES, (BYTES, BYTES, LIST, LIST), limited=True
)
