"""bzip2, and the compressors whose libraries the extra `codecs` installs: LZ4, Zstandard and heatshrink."""

from __future__ import annotations

from functools import partial
from typing import Any

from binschema.errors import Code, Fault
from binschema.runtime.codecs.codec import Codec, Data, Family, IntegerOption, flag, stream

_LZ4_GREATEST_RATIO = 255
_LZ4_LARGEST_BLOCK = 0x7E00_0000


def _bzip2(level: int = 9) -> Codec:
    import bz2

    return Codec(
        partial(bz2.compress, compresslevel=level),
        stream("bzip2", bz2.BZ2Decompressor, OSError),
        lambda plain, before: bz2.compress(plain, before[3] - ord("0")),
    )


def _lz4(level: int = 0, checksum: bool = False, store_size: bool = True) -> Codec:
    from lz4 import frame

    class Decompressor(frame.LZ4FrameDecompressor):  # type: ignore[misc]
        def decompress(self, piece: Data, room: int) -> Any:
            # The library would allocate all of `room` at once, so small pieces bound the output instead.
            return super().decompress(piece)[:room]

    def encode_like(plain: Data, before: bytes) -> bytes:
        shown = frame.get_frame_info(before)
        kept = {name: shown[name] for name in ("block_linked", "block_checksum", "content_checksum")}
        return encode(plain, block_size=shown["block_size_id"], store_size=bool(before[4] & 8), **kept)

    # Bootloaders read only blocks that are independent.
    options = {"compression_level": level, "content_checksum": checksum, "store_size": store_size}
    encode: partial[bytes] = partial(frame.compress, block_linked=False, **options)
    return Codec(encode, stream("lz4", Decompressor, RuntimeError, largest_piece=1 << 16), encode_like)


def _lz4_block(level: int = 0) -> Codec:
    from lz4 import block

    def decode(data: Data, limit: int) -> tuple[bytes, int]:
        # A block does not state its plain size, and the library cannot tell too little room from bad data.
        most = min(_LZ4_GREATEST_RATIO * len(data) + 1, _LZ4_LARGEST_BLOCK)
        try:
            return block.decompress(data, uncompressed_size=min(most, limit + 1)), len(data)
        except block.LZ4BlockError:
            or_large = ", or one that exceeds the limit decompressed_size" * (most > limit + 1)
            raise Fault(f"not a valid lz4-block stream{or_large}", Code.BAD_DATA) from None

    mode = {"mode": "high_compression", "compression": level} if level > 2 else {}
    return Codec(partial(block.compress, store_size=False, **mode), decode)


def _zstd(level: int = 3, window: int = 0, checksum: bool = False, store_size: bool = True) -> Codec:
    from compression import zstd

    names = zstd.CompressionParameter

    def encode(plain: Data, window: int = window, checksum: bool = checksum, store_size: bool = store_size) -> bytes:
        options: dict[int, int] = {
            names.compression_level: level,
            names.window_log: window,
            names.checksum_flag: checksum,
            names.content_size_flag: store_size,
        }
        compressor = zstd.ZstdCompressor(options=options)
        return bytes(compressor.compress(plain, compressor.FLUSH_FRAME))

    def encode_like(plain: Data, before: bytes) -> bytes:
        # RFC 8878, 3.1.1.1. A single segment has a size, and no window of its own.
        descriptor, is_single = before[4], before[4] & 0x20
        shown = window if is_single else min(10 + (before[5] >> 3), 27)
        return encode(plain, shown, bool(descriptor & 4), bool(descriptor & 0xE0))

    return Codec(encode, stream("zstd", zstd.ZstdDecompressor, zstd.ZstdError), encode_like)


def _heatshrink(window: int = 11, lookahead: int = 4) -> Codec:
    from heatshrink2 import core

    if lookahead >= window:
        raise Fault(f"heatshrink's lookahead, {lookahead}, must be less than its window, {window}", Code.BAD_ARGUMENT)
    sizes = {"window_sz2": window, "lookahead_sz2": lookahead}

    def decode(data: Data, limit: int) -> tuple[bytes, int]:
        decoder, plain = core.Encoder(core.Reader(**sizes)), bytearray()
        for start in range(0, len(data), 2048):
            plain += decoder.fill(bytes(data[start : start + 2048]))
            if len(plain) > limit:
                break
        return bytes(plain + decoder.finish())[: limit + 1], len(data)

    return Codec(lambda plain: core.encode(bytes(plain), **sizes), decode)


_FRAME_OPTIONS = {"checksum": flag, "store_size": flag}
FAMILIES = {
    "bzip2": Family(_bzip2, {"level": IntegerOption(1, 9)}, ends_itself=True),
    "lz4": Family(_lz4, {"level": IntegerOption(0, 12), **_FRAME_OPTIONS}, ends_itself=True, extra="codecs"),
    "lz4-block": Family(_lz4_block, {"level": IntegerOption(0, 12)}, extra="codecs"),
    "zstd": Family(
        _zstd, {"level": IntegerOption(-7, 22), "window": IntegerOption(10, 27), **_FRAME_OPTIONS}, ends_itself=True
    ),
    "heatshrink": Family(
        _heatshrink, {"window": IntegerOption(4, 15), "lookahead": IntegerOption(3, 14)}, extra="codecs"
    ),
}
