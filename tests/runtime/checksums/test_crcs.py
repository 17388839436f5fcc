"""CRCs against the catalogue's check values, anycrc and crcmod.predefined."""

import random

import crcmod.predefined
import pytest

from binschema.errors import Code, Fault
from binschema.runtime.checksums import resolve

anycrc = pytest.importorskip("anycrc")

WIDTHS = (8, 16, 24, 32, 64)
MODELS = {name: model for name, model in anycrc.models.items() if model.width in WIDTHS}
DATA = random.Random(1).randbytes(1000)
XMODEM = "width=16 poly=0x1021 init=0 refin=false refout=false xorout=0"


def crc(name, data=b"123456789"):
    return resolve("crc", name).run([data[:1], b"", memoryview(data)[1:6], bytearray(data[6:])])


@pytest.mark.parametrize("name", MODELS)
def test_catalogue(name):
    assert crc(name) == MODELS[name].check
    assert crc(name, DATA) == anycrc.Model(name).calc(DATA)
    assert crc(name, b"") == anycrc.Model(name).calc(b"")
    assert resolve("crc", name).size * 8 == MODELS[name].width


def test_catalogue_aliases():
    for alias, name in anycrc.aliases.items():
        if name in MODELS and alias != "CRC64":
            assert crc(alias) == MODELS[name].check, alias


def test_crcmod_names():
    for definition in crcmod.predefined._crc_definitions:
        for name in (definition["name"], definition["identifier"]):
            assert crc(name) == definition["check"], name
            assert crc(name, DATA) == crcmod.predefined.mkPredefinedCrcFun(name)(DATA), name


def test_the_disputed_name_has_a_caveat():
    assert "CRC-64/ECMA-182" in resolve("crc", "CRC-64").caveat
    assert not resolve("crc", "CRC-64/ECMA-182").caveat


@pytest.mark.parametrize("name", ["CRC-16/MODBUS", "crc16-modbus", "Crc_16 Modbus", "modbus"])
def test_case_and_punctuation_are_ignored(name):
    assert crc(name) == 0x4B37


@pytest.mark.parametrize(
    ("name", "hint"),
    [("crc16-modbos", "CRC-16/MODBUS"), ("stm23", "stm32"), ("CRC-5/USB", "8, 16, 24"), ("", "parameters")],
)
def test_unknown_name(name, hint):
    with pytest.raises(Fault, match=hint) as caught:
        resolve("crc", name)
    assert caught.value.code == Code.BAD_ARGUMENT


@pytest.mark.parametrize("refout", [False, True])
@pytest.mark.parametrize("refin", [False, True])
@pytest.mark.parametrize(("width", "poly"), [*((width, 0xA7) for width in WIDTHS), (32, 0x04C11DB7)])
def test_parameters(width, poly, refin, refout):
    bits = random.Random(width).getrandbits
    given = {"width": width, "poly": poly, "init": bits(width), "xorout": bits(width)}
    given |= {"refin": refin, "refout": refout}
    text = " ".join(f"{name}={value}" for name, value in given.items())
    assert crc(text, DATA) == anycrc.CRC(**given).calc(DATA)


def test_a_catalogue_line_can_be_pasted():
    assert crc(XMODEM + '  check=0x31c3  residue=0x0000  name="CRC-16/XMODEM"') == 0x31C3
    assert crc(XMODEM.replace(" ", ", ").replace("=", " = ").upper()) == 0x31C3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("width=16 poly=0x1021", "init, refin, refout, xorout must be given"),
        (XMODEM.replace("=16", "=12"), "not 12"),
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
