"""CRCs against the catalogue's check values, crcmod.predefined and long division."""

import random

import anycrc
import pytest

from binschema.errors import Code, Fault
from binschema.runtime.checksums import resolve

MODELS = anycrc.models
DATA = random.Random(1).randbytes(1000)
XMODEM = "width=16 poly=0x1021 init=0 refin=false refout=false xorout=0"


def crc(name, data=b"123456789"):
    return resolve("crc", name).run([data[:1], b"", memoryview(data)[1:6], bytearray(data[6:])])


@pytest.mark.parametrize("name", MODELS)
def test_catalogue(name):
    assert crc(name) == MODELS[name].check
    assert resolve("crc", name).of_bytes(b"123456789") == MODELS[name].check
    assert resolve("crc", name).bits == MODELS[name].width


def test_catalogue_aliases():
    for alias, name in anycrc.aliases.items():
        if alias != "CRC64":
            assert crc(alias) == MODELS[name].check, alias


def test_crcmod_names():
    predefined = pytest.importorskip("crcmod.predefined")
    for definition in predefined._crc_definitions:
        for name in (definition["name"], definition["identifier"]):
            assert crc(name) == definition["check"], name
            assert crc(name, DATA) == predefined.mkPredefinedCrcFun(name)(DATA), name


def test_the_disputed_name_has_a_caveat():
    assert "CRC-64/ECMA-182" in resolve("crc", "CRC-64").caveat
    assert not resolve("crc", "CRC-64/ECMA-182").caveat


@pytest.mark.parametrize("name", ["CRC-16/MODBUS", "crc16-modbus", "Crc_16 Modbus", "modbus"])
def test_case_and_punctuation_are_ignored(name):
    assert crc(name) == 0x4B37


@pytest.mark.parametrize(
    ("name", "hint"),
    [("crc16-modbos", "CRC-16/MODBUS"), ("stm23", "stm32"), ("CRC-82/DARC", "1 to 64 bits"), ("", "parameters")],
)
def test_unknown_name(name, hint):
    with pytest.raises(Fault, match=hint) as caught:
        resolve("crc", name)
    assert caught.value.code == Code.BAD_ARGUMENT


def long_division(digits, width, poly, init, refout, xorout, **_):
    remainder = int(digits or "0", 2) << width ^ init << len(digits)
    while (shift := remainder.bit_length() - width - 1) >= 0:
        remainder ^= (1 << width | poly) << shift
    return (int(f"{remainder:0{width}b}"[::-1], 2) if refout else remainder) ^ xorout


@pytest.mark.parametrize("refout", [False, True])
@pytest.mark.parametrize("refin", [False, True])
def test_every_width_over_bytes_and_bits(refin, refout):
    order = -1 if refin else 1
    for width in range(1, 65):
        bits = random.Random(width).getrandbits
        given = {"width": width, "poly": bits(width) or 1, "init": bits(width), "xorout": bits(width)}
        given |= {"refin": refin, "refout": refout}
        text = " ".join(f"{name}={value}" for name, value in given.items())
        for data in (b"", DATA[:1], DATA[:17], DATA[:300]):
            digits = "".join(f"{byte:08b}"[::order] for byte in data)
            assert crc(text, data) == resolve("crc", text).of_bytes(data) == long_division(digits, **given), text
        for count in (0, 1, 7, 8, 11, 83):
            digits = f"{(number := bits(count)) | 1 << count:b}"[1:][::order]
            assert resolve("crc", text).of_bits(number, count) == long_division(digits, **given), (text, count)


def test_the_eleven_bits_of_a_usb_token():
    assert resolve("crc", "CRC-5/USB").of_bits(0x15 | 0xE << 7, 11) == 0b11101


def test_a_catalogue_line_can_be_pasted():
    assert crc(XMODEM + '  check=0x31c3  residue=0x0000  name="CRC-16/XMODEM"') == 0x31C3
    assert crc(XMODEM.replace(" ", ", ").replace("=", " = ").upper()) == 0x31C3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("width=16 poly=0x1021", "init, refin, refout, xorout must be given"),
        (XMODEM.replace("=16", "=65"), "not 65"),
        (XMODEM.replace("0x1021", "0x11021"), "top bit"),
        (XMODEM.replace("0x1021", "0"), "must not be 0"),
        (XMODEM.replace("init=0", "init=-1"), "does not fit in 16 bits"),
        (XMODEM.replace("init=0", "init=ffff"), "decimal or 0x"),
        (XMODEM.replace("refin=false", "refin=no"), "true or false"),
        (XMODEM.replace("xorout", "xorot"), "did you mean `xorout`"),
        (XMODEM + " init=1", "twice"),
        (XMODEM + " fast", "NAME=VALUE"),
        (XMODEM + " check=0x1234", "give 0x31c3"),
    ],
)
def test_bad_parameters(text, cause):
    with pytest.raises(Fault, match=cause):
        resolve("crc", text)


def test_stm32_reads_little_endian_words():
    data = random.Random(2).randbytes(100_000)
    swapped = b"".join(data[at : at + 4][::-1] for at in range(0, len(data), 4))
    assert crc("STM32", data) == anycrc.Model("CRC32-MPEG-2").calc(swapped)
    assert crc("stm32", (0x12345678).to_bytes(4, "little")) == 0xDF8A8A2B


def test_stm32_refuses_a_partial_word():
    with pytest.raises(Fault, match="9 bytes long; pad it to 12"):
        crc("stm32")
