"""Byte stuffing against the packages cobs and sliplib, and RFC 1662."""

import random

import pytest

from binschema.errors import Code, Fault
from binschema.runtime.codecs import resolve

RNG = random.Random(1)
SAMPLES = [
    *(b"x" * size + tail for size in (0, 1, 253, 254, 255, 508, 509) for tail in (b"", b"\0", b"\0\0", b"\0y")),
    *(bytes(RNG.choices(b"\0\xc0\xdb\xdc\xdd\x7d\x7e\x5d\x5e", k=RNG.randrange(9))) for _ in range(300)),
]


def test_cobs():
    cobs, codec = pytest.importorskip("cobs.cobs"), resolve("cobs")
    for plain in SAMPLES:
        assert codec.encode(plain) == cobs.encode(plain)
        assert codec.decode(cobs.encode(plain), 1000)[0] == plain
    assert codec.decode(b"\xff" + b"x" * 254 + b"\x01", 1000)[0] == b"x" * 254


def test_slip():
    sliplib, codec = pytest.importorskip("sliplib"), resolve("slip")
    for plain in SAMPLES:
        stored = sliplib.encode(plain).strip(b"\xc0")
        assert codec.encode(plain) == stored
        assert codec.decode(stored, 1000)[0] == plain


def test_hdlc():
    assert resolve("hdlc").encode(b"\x7e\x7d\x03\x11").hex(" ") == "7d 5e 7d 5d 03 11"
    assert resolve("hdlc", {"escape": b"\x03-]"}).encode(b"\x03\x11.]").hex(" ") == "7d 23 11 2e 7d 7d"
    assert resolve("hdlc").decode(bytes.fromhex("7d23 7d31 7d7d 5e"), 9)[0] == b"\x03\x11]^"
    assert all(resolve("hdlc").decode(resolve("hdlc").encode(plain), 1000)[0] == plain for plain in SAMPLES)


def test_hdlc_goes_on_escaping_what_the_stream_did():
    assert resolve("hdlc").encode_after(b"\x11\x12\x11", b"\x7d\x31").hex(" ") == "7d 31 12 7d 31"


@pytest.mark.parametrize(
    ("name", "stored", "cause"),
    [
        ("cobs", "", "empty"),
        ("cobs", "03 11 00", "byte 2 is the delimiter"),
        ("cobs", "01 05 11", "byte 1 starts a block of 5"),
        ("slip", "01 c0", "byte 1 is the delimiter"),
        ("slip", "db db dc", "escape at byte 0"),
        ("slip", "01 db", "escape at byte 1"),
        ("hdlc", "7d 7e", "delimiter 0x7e"),
        ("hdlc", "7d 7d 7d", "ends in an escape"),
    ],
)
def test_bad_stuffing(name, stored, cause):
    with pytest.raises(Fault, match=cause) as caught:
        resolve(name).decode(bytes.fromhex(stored), 100)
    assert caught.value.code == Code.BAD_DATA


@pytest.mark.parametrize(("key", "stored"), [(0x20, b"ABCDE"), (b"\x20\0", b"AbCdE"), (" ", b"ABCDE")])
def test_xor_repeats_its_key(key, stored):
    codec = resolve("xor", {"key": key})
    assert (codec.encode(b"abcde"), codec.decode(stored, 9), codec.encode(b"")) == (stored, (b"abcde", 5), b"")
