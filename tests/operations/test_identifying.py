"""`Schema.match`: the evidence that data is in a format."""

import random
import zlib
from pathlib import Path

import pytest

import binschema
from binschema.loader import shipped

SAMPLES = Path(__file__).parents[1] / "samples"
SURE = {
    "android.bootimg": "android-boot",
    "system.simg": "android-sparse",
    "router.trx": "trx",
    "flash.partitions": "esp-partitions",
    "flash.boot2": "rp2040-boot2",
    "vectors.lpc": "lpc-vectors",
    "attitude.mavlink": "mavlink2",
    "echo.pcap": "pcap",
    "single.env": "uboot-env",
    "app.dfu": "dfu",
    "app.esp32": "esp32",
    "app.header": "header",
    "app.uf2": "uf2",
    "disk.gpt": "gpt",
    "echo.ipv4": "ipv4-udp",
    "kernel.uimage": "uimage",
    "padded.mcuboot": "mcuboot",
    "picture.gif": "gif",
    "picture.png": "png",
    "sound.wav": "wav",
    "stm32-app.hex": "stm32-app",
}


def match(members, data, **options):
    return binschema.loads(f"struct s {{ {members} }}").match(data, **options)


@pytest.mark.parametrize(("sample", "name"), SURE.items())
def test_a_sample_surely_fits_its_own_schema_and_no_other(load, sample, name):
    assert [each for each in shipped() if (found := load(each).match(SAMPLES / sample)) and found.sure] == [name]


@pytest.mark.parametrize(
    "data",
    [
        b"",
        bytes(4096),
        b"\xff" * 4096,
        b"Every line is text.\n" * 99,
        b"GIF is a format",
        random.Random(1).randbytes(4096),
    ],
    ids=["empty", "zeros", "erased", "text", "text that starts like a GIF", "random"],
)
def test_nothing_is_sure_of_data_in_no_format(load, data):
    found = {name: each for name in shipped() if (each := load(name).match(data))}
    assert not any(each.sure for each in found.values())
    assert set(found) <= ({"gif"} if data.startswith(b"GIF") else set())


@pytest.mark.parametrize(
    ("members", "data", "bits"),
    [
        ("m: u32 = 0x11223344;", b"\x44\x33\x22\x11", 32),
        ("m: u32 = 0x11;", b"\x11\0\0\0", 14),
        ("m: u16 @requires(this == 0x1122 || this == 0x3344);", b"\x22\x11", 15),
        ("m: u32 @requires(this < 0x20000);", b"\x22\x11\1\0", 15),
        ('m: str(4); assert m == "abcd";', b"abcd", 32),
        ('m: str(4); if m == "abcd" { x: u8; }', b"abcd!", 32),
        ("d: [u8; 2]; c: u32 = @crc32(d);", b"hi" + zlib.crc32(b"hi").to_bytes(4, "little"), 32),
        ("a: u8; b: u8;", b"ab", None),
        ("m: u64 = 0; n: u32 @requires(this < 4); c: u32 = @sum32(@self[..c]);", bytes(16), None),
        ("m: u32 = ${NOT_GIVEN};", b"abcd", None),
        ('m: str(4); if m == "abcd" { x: u8; }', b"abce", None),
    ],
)
def test_the_bits_of_evidence(members, data, bits):
    found = match(members, data)
    assert (found and found.bits) == bits


def test_a_constant_counts_once_however_often_it_repeats():
    assert binschema.loads("struct r { m: u8 = 0x41; } struct main { rs: [r]; }").match(b"A" * 99).bits == 8


def test_a_weak_match_must_account_for_the_whole_file():
    assert not match("m: u16 = 0x4241;", b"AB").sure
    assert match("m: u16 = 0x4241;", b"ABC") is None
    assert match("m: u32 = 0x44434241;", b"..ABCDE", at=2).trailing == 1


def test_damage_is_named_but_another_riff_file_is_no_damaged_wav(load):
    image, sound = (SAMPLES / "kernel.uimage").read_bytes(), (SAMPLES / "sound.wav").read_bytes()
    for damaged, path in [(image[:-1] + b"!", "data_crc"), (image[:-1], "data")]:
        found = load("uimage").match(damaged)
        assert (found.sure, found.problem.path) == (True, path)
    assert load("wav").match(sound.replace(b"WAVEfmt ", b"AVI LIST")) is None


def test_a_wrong_first_constant_spares_compiling():
    schema = binschema.load("gpt")
    assert schema.match(bytes(range(256)) * 8) is None
    assert "def " not in schema._engine.program.source()


def test_a_type_that_is_only_itself_matches_nothing():
    assert binschema.loads("transform t(n) = t(n); transform main = t(1);", "bithenge").match(b"abcd") is None


def test_a_large_file_is_checked_in_part(load, tmp_path):
    with open(tmp_path / "large.dfu", "wb") as file:
        file.seek(1 << 30)
        file.write((SAMPLES / "app.dfu").read_bytes())
    found = load("dfu").match(tmp_path / "large.dfu")
    assert (found.sure, found.partial, found.checksums) == (True, True, 0)
    assert load("modbus-rtu").match(tmp_path / "large.dfu") is None
    assert load("fasta").match(b">" + b"A" * (8 << 20)).partial
    assert match("m: u32 = 0x44434241; rest: [u16];", b"ABCD" * 100_000).partial
