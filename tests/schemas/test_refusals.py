"""What the formats' specifications forbid, and files in formats that only look alike."""

import struct
import zlib

import pytest

import binschema


def png(depth=8, color=2, interlace=0, chunks=("IDAT",)):
    parts = [b"IHDR" + struct.pack(">IIBBBBB", 1, 1, depth, color, 0, 0, interlace), *map(str.encode, chunks), b"IEND"]
    framed = (struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part)) for part in parts)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def test_png_colour_types_and_depths():
    schema, allowed = binschema.load("png"), {0: (1, 2, 4, 8, 16), 2: (8, 16), 3: (1, 2, 4, 8), 4: (8, 16), 6: (8, 16)}
    for color in range(8):
        for depth in (1, 2, 4, 8, 16):
            assert schema.verify(png(depth, color, chunks=("PLTE", "IDAT"))).ok == (depth in allowed.get(color, ()))
    assert not any(schema.verify(data).ok for data in (png(chunks=()), png(color=3), png(interlace=2)))


@pytest.mark.parametrize(
    ("root", "function", "field", "good", "bad"),
    [
        ("request", 1, "quantity", [1, 2000], [0, 2001]),
        ("request", 3, "quantity", [1, 125], [0, 126]),
        ("request", 5, "value", [0, 0xFF00], [1]),
        ("request", 6, "value", [1], []),
        ("request", 16, "registers", [[0], [0] * 123], [[], [0] * 124]),
        ("response", 1, "coils", [bytes(1), bytes(250)], [b"", bytes(251)]),
        ("response", 3, "registers", [[0], [0] * 125], [[], [0] * 126]),
        ("response", 5, "value", [0, 0xFF00], [1]),
        ("response", 15, "quantity", [1, 1968], [0, 1969]),
        ("response", 16, "quantity", [1, 123], [0, 124]),
    ],
)
def test_modbus_limits(root, function, field, good, bad):
    schema = binschema.load("modbus-rtu")[root]
    for value in good:
        assert schema.verify(schema.encode({"function": function, field: value})).ok
    for value in bad:
        with pytest.raises(binschema.EncodeError):
            schema.encode({"function": function, field: value})


@pytest.mark.parametrize("magic", ["RIFX", "RF64"])
def test_other_forms_of_wav_are_named(magic):
    with pytest.raises(binschema.DecodeError) as caught:
        binschema.load("wav").decode(magic.encode() + b"\xff\xff\xff\xffWAVEfmt " + bytes(40))
    assert caught.value.path == "riff" and magic in caught.value.message


@pytest.mark.parametrize(("name", "path"), [("png", "signature"), ("uimage", "magic"), ("mcuboot", "magic")])
def test_a_wrong_magic_number_is_said_first(name, path):
    schema, data = binschema.load(name), b"some other format, " * 9
    for call in (schema.decode, schema.patch, lambda data: schema.decode(data, verify=False)):
        with pytest.raises(binschema.DecodeError, match="after that") as caught:
            call(data)
        assert (caught.value.path, caught.value.offset) == (path, 0)
    assert schema.verify(data).failed[0].path == path


def test_a_stale_checksum_is_not_blamed_for_a_file_that_is_cut_short():
    schema = binschema.load("uimage")
    data = schema.encode({"arch": "ARM", "data": bytes(99)})
    with pytest.raises(binschema.DecodeError) as caught:
        schema.decode(data[:4] + bytes(4) + data[8:-1])
    assert caught.value.path == "data"


def test_an_elf_without_sections_keeps_its_loaded_bytes_in_place():
    elf, segment = binschema.load("elf"), {"type": "LOAD", "offset": 84, "size": 4, "memory_size": 4}
    values = {"class": "ELF32", "type": "EXEC", "segments_offset": 52, "segments": [segment], "rest": b"code"}
    data = elf.encode(values | {"names_offset": 0, "names_size": 0}) + b"more"
    assert elf.patch(data, {"rest": b"CODE"}) == data[:84] + b"CODEmore"
    for rest in (b"longer", b"c"):
        with pytest.raises(binschema.EncodeError, match="rest"):
            elf.patch(data, {"rest": rest})


def test_a_short_android_command_line_does_not_keep_the_end_of_a_long_one():
    boot = binschema.load("android-boot")
    data = boot.encode({"kernel": b"k", "cmdline": "c" * 512, "extra_cmdline": "end"})
    with pytest.raises(binschema.EncodeError, match="extra_cmdline"):
        boot.patch(data, {"cmdline": "quiet"})
    assert boot.patch(data, {"cmdline": "quiet", "extra_cmdline": ""}) == boot.encode(
        {"kernel": b"k", "cmdline": "quiet"}
    )


def test_an_esp_partition_needs_its_size():
    with pytest.raises(binschema.EncodeError, match="`size`"):
        binschema.load("esp-partitions").encode({"partitions": [{"label": "app", "offset": 0x10000}]})
