"""The files that USB bootloaders take, against dfu-suffix and uf2conv."""

import struct
from pathlib import Path

import pytest

import binschema

RP2040 = {"BASE": 0x10000000, "FAMILY": 0xE48BFF56}


@pytest.fixture(scope="module")
def dfu():
    return binschema.load("dfu")


@pytest.fixture(scope="module")
def uf2():
    return binschema.load("uf2")


@pytest.fixture
def uf2conv(tool):
    def convert(options="--base 0x10000000 --family RP2040"):
        tool(f"uf2conv --convert {options} --output theirs.uf2 app.bin")
        return Path("theirs.uf2").read_bytes()

    return convert


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ("", {}),
        ("-v 0483 -p df11 -d 0102", {"idVendor": 0x0483, "idProduct": 0xDF11, "bcdDevice": 0x0102}),
        ("-S 011a", {"bcdDFU": 0x011A}),
    ],
)
def test_dfu_equals_dfu_suffix(dfu, tool, app, accepted, blamed, options, values):
    tool(f"dfu-suffix {options} --add app.bin")
    theirs = Path("app.bin").read_bytes()
    assert dfu.encode(values, sections={"firmware": app}) == theirs
    assert accepted(dfu, theirs)["firmware"] == app
    assert blamed(dfu, theirs, 5) == blamed(dfu, theirs, -12) == ["dwCRC"]


def test_dfu_suffix_accepts_a_patch(dfu, tool, app):
    patched = dfu.patch(dfu.encode({"firmware": app}), {"idProduct": 0x1234, "firmware": b"other"})
    Path("ours.dfu").write_bytes(patched)
    assert "0x1234" in tool("dfu-suffix --check ours.dfu")


@pytest.mark.parametrize(
    ("options", "env"), [("--base 0x10000000 --family RP2040", RP2040), ("--base 0x2000", {"BASE": 0x2000})]
)
def test_uf2_equals_uf2conv(uf2, uf2conv, app, accepted, options, env):
    theirs = uf2conv(options)
    assert uf2.encode(sections={"firmware": Path("app.bin")}, env=env) == theirs
    assert b"".join(block["data"] for block in accepted(uf2, theirs)["blocks"]) == app + bytes(48)


def test_uf2conv_reads_blocks_given_as_values(uf2, tool):
    blocks = [{"target_addr": 0x2000, "payload_size": 4, "data": b"abcd"}, {"target_addr": 0x2008, "data": b"e"}]
    Path("ours.uf2").write_bytes(uf2.encode({"blocks": blocks}))
    tool("uf2conv --convert --output back.bin ours.uf2")
    assert Path("back.bin").read_bytes() == b"abcd\0\0\0\0e" + bytes(255)


def test_uf2_damage(uf2, uf2conv, blamed):
    theirs = uf2conv()
    for offset, field in [(4, "magic_start1"), (20, "block_no"), (24, "num_blocks"), (510, "magic_end")]:
        assert blamed(uf2, theirs, 1024 + offset) == [f"blocks[2].{field}"]
    assert uf2.verify(theirs[:-512]).failed[0].path == "blocks[0].num_blocks"


def test_joined_uf2_files(uf2, uf2conv, accepted):
    assert len(accepted(uf2["mixed"], uf2conv() + uf2conv("--family SAMD21"))["blocks"]) == 16


def test_uf2_needs_an_address(uf2, app):
    with pytest.raises(binschema.Error, match="BASE"):
        uf2.encode(sections={"firmware": app})


def numbers(uf2, data):
    return [(block["block_no"], block["num_blocks"]) for block in uf2.decode(data)["blocks"]]


def test_each_family_is_numbered_by_itself(uf2, uf2conv, accepted, blamed):
    first, second = uf2conv(), uf2conv("--family SAMD21")
    joined = first + second
    blocks = accepted(uf2, joined)["blocks"]
    assert uf2.patch(joined, {"blocks[9].data": bytes(256)}) == joined[:4640] + bytes(256) + joined[4896:]
    assert numbers(uf2, uf2.encode({"blocks": [blocks[i] for i in (0, 9, 3)]})) == [(0, 2), (0, 1), (1, 2)]
    assert blamed(uf2, joined, 9 * 512 + 20) == ["blocks[9].block_no"]
    assert list(uf2.iter_decode(joined, "blocks")) == blocks and uf2.view(joined).verify().ok


def test_picotools_first_block_stays_one_of_two(uf2, uf2conv, accepted):
    words = 0x0A324655, 0x9E5D5157, 0xA000, 0x10FFFF00, 256, 0, 2, 0xE48BFF57, *[0xEFEFEFEF] * 64, 0x9957E304
    data = struct.pack("<73I216xI", *words, 0x0AB16F30) + uf2conv("--base 0x10000000 --family 0xe48bff59")
    accepted(uf2, data)
    assert numbers(uf2, uf2.patch(data, {"blocks[1].data": bytes(256)})) == [(0, 2), *((i, 8) for i in range(8))]


def test_many_blocks_take_linear_work(uf2):
    data = uf2.encode(sections={"firmware": bytes(256 * 2000)}, env=RP2040)
    limited = binschema.load("uf2", limits=binschema.Limits(turns=20_000))
    assert limited.verify(data).ok and limited.patch(data) == data


def test_firmware_beside_blocks_draws_a_warning_and_does_not_renumber(uf2, uf2conv, app):
    joined = uf2conv() + uf2conv("--family SAMD21")
    with pytest.warns(binschema.SchemaWarning, match="`firmware` is not used"):
        assert uf2.encode(uf2.decode(joined), sections={"firmware": app}) == joined
    with pytest.warns(binschema.SchemaWarning, match="`firmware` is not used"):
        assert uf2.patch(joined, sections={"firmware": b"other"}) == joined
