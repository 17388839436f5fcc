"""CRCs by name or by parameters. zlib computes CRC-32, and anycrc the rest."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator

from binschema.errors import Code, Fault
from binschema.runtime.checksums import catalogue
from binschema.runtime.checksums.algorithm import Algorithm, Chunks, blocks, name_suggestion
from binschema.runtime.checksums.parameters import CrcParameters, parse_parameters

_STM32 = "stm32"


def find(name: str) -> Algorithm:
    """The CRC with this catalogue name, or with these parameters if `name` contains a `=`."""
    if "=" in name:
        return _described(name)
    if catalogue.name_key(name) == _STM32:
        run = find("CRC-32/MPEG-2").run
        return Algorithm(32, lambda chunks: run(_swapped_words(chunks)), lambda data: run(_swapped_words((data,))))
    if known := catalogue.lookup(name):
        return _algorithm(*known)
    hint = name_suggestion(name, [*catalogue.names(), _STM32])
    hint = hint or '; give a name such as "CRC-16/MODBUS", or the parameters'
    raise Fault(f"unknown CRC algorithm {name[:100]!r} of 1 to 64 bits{hint}", Code.BAD_ARGUMENT)


def _described(text: str) -> Algorithm:
    crc = parse_parameters(text)
    algorithm = _algorithm(crc)
    actual = algorithm.of_bytes(b"123456789")
    if isinstance(actual, int) and crc.check not in (None, actual):
        raise Fault(
            f'these CRC parameters give {actual:#x} for "123456789", not check={crc.check:#x}', Code.BAD_ARGUMENT
        )
    return algorithm


def _algorithm(crc: CrcParameters, caveat: str = "") -> Algorithm:
    # Either library takes the data, and the CRC of what came before it if anything did.
    update: Callable[..., int]
    if crc[:6] == catalogue.CRC32[:6]:
        update = zlib.crc32
    else:
        import anycrc

        update = anycrc.CRC(*crc[:6]).calc
    empty = update(b"")

    def run(chunks: Chunks) -> int:
        value = empty
        for chunk in chunks:
            value = update(chunk, value)
        return value

    def of_bits(number: int, count: int) -> int:
        size, odd = divmod(count, 8)
        if crc.refin:
            whole, rest = (number & (1 << 8 * size) - 1).to_bytes(size, "little"), _reflect(number >> 8 * size, odd)
        else:
            whole, rest = (number >> odd).to_bytes(size, "big"), number
        return _extended(crc, update(whole), rest, odd)

    return Algorithm(crc.width, run, update, caveat, of_bits, crc.refin)


def _extended(crc: CrcParameters, value: int, number: int, count: int) -> int:
    """The CRC `value`, continued over the low `count` bits of `number` from the highest down.

    anycrc would need the package bitarray for these last few bits.
    """
    width = crc.width
    register = _reflect(value ^ crc.xorout, width) if crc.refout else value ^ crc.xorout
    for shift in reversed(range(count)):
        register = register << 1 ^ (number >> shift & 1) << width
        if register >> width:
            register ^= 1 << width | crc.poly
    return (_reflect(register, width) if crc.refout else register) ^ crc.xorout


def _reflect(value: int, width: int) -> int:
    return int(f"{value:0{width}b}"[::-1], 2)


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
