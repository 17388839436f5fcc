"""CRCs by name or by parameters. zlib computes those with CRC-32's polynomial, and crcmod the rest."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from functools import cache

from binschema.errors import Code, Fault
from binschema.runtime.checksums.algorithm import Algorithm, Chunks, blocks, name_suggestion, normalised_name
from binschema.runtime.checksums.catalogue import ALIASES, CAVEATS, CRCS
from binschema.runtime.checksums.parameters import CrcParameters, parse_parameters

_STM32 = "stm32"


def find(name: str) -> Algorithm:
    """The CRC with this catalogue name, or with these parameters if `name` contains a `=`."""
    if "=" in name:
        return _described(name)
    if _key(name) == _STM32:
        over_bytes = _function(_named("CRC-32/MPEG-2"))
        return Algorithm(4, lambda chunks: over_bytes(_swapped_words(chunks)))
    known = _spellings().get(_key(name))
    if known is None:
        names = [*CRCS, *(alias for aliases in ALIASES.values() for alias in aliases), _STM32]
        hint = name_suggestion(name, names) or '; give a name such as "CRC-16/MODBUS", or the parameters'
        raise Fault(f"unknown CRC algorithm {name[:100]!r} of 8, 16, 24, 32 or 64 bits{hint}", Code.BAD_ARGUMENT)
    crc = _named(known)
    return Algorithm(crc.width // 8, _function(crc), CAVEATS.get(known, ""))


def _key(name: str) -> str:
    # crcmod.predefined takes each of its names with and without the prefix.
    return normalised_name(name).removeprefix("crc")


@cache
def _spellings() -> dict[str, str]:
    return {_key(spelling): name for name in CRCS for spelling in (name, *ALIASES.get(name, ()))}


def _named(name: str) -> CrcParameters:
    width, poly, init, reflected, xorout = CRCS[name]
    return CrcParameters(width, poly, init, reflected, reflected, xorout)


def _described(text: str) -> Algorithm:
    crc = parse_parameters(text)
    run = _function(crc)
    if crc.check is not None and (actual := run([b"123456789"])) != crc.check:
        raise Fault(
            f'these CRC parameters give {actual:#x} for "123456789", not check={crc.check:#x}', Code.BAD_ARGUMENT
        )
    return Algorithm(crc.width // 8, run)


def _reflect(value: int, width: int) -> int:
    return int(f"{value:0{width}b}"[::-1], 2)


def _function(crc: CrcParameters) -> Callable[[Chunks], int]:
    update: Callable[[bytes | bytearray | memoryview, int], int]
    if (crc.width, crc.poly, crc.refin) == (32, 0x04C11DB7, True):
        # zlib takes and gives the register inverted.
        update, inversion = zlib.crc32, 0xFFFFFFFF
    else:
        import crcmod

        update, inversion = crcmod.mkCrcFun(1 << crc.width | crc.poly, rev=crc.refin), 0

    # Both libraries hold the register reflected when the input is.
    start = (_reflect(crc.init, crc.width) if crc.refin else crc.init) ^ inversion
    width, crossed, xorout = crc.width, crc.refin != crc.refout, crc.xorout ^ inversion

    def run(chunks: Chunks) -> int:
        register = start
        for chunk in chunks:
            register = update(chunk, register)
        return (_reflect(register, width) if crossed else register) ^ xorout

    return run


def _swapped_words(chunks: Chunks) -> Iterator[bytes]:
    """The data as an STM32's CRC unit reads it: each little-endian word from its top byte down."""
    from array import array

    size, rest = 0, b""
    for block in blocks(chunks):
        size += len(block)
        data = rest + block
        whole = len(data) - len(data) % 4
        words, rest = array("I", data[:whole]), data[whole:]
        words.byteswap()
        yield words.tobytes()
    if rest:
        # Firmware pads the tail with 0x00 or 0xFF, drops it or feeds it by bytes, so any choice is a guess.
        raise Fault(
            f"the stm32 CRC reads 32-bit words, but the data is {size} bytes long; "
            f"pad it to {size + -size % 4} bytes as the device does",
            Code.RANGE,
        )
