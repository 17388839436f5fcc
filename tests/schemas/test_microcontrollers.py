"""What the boot ROMs of the ESP32, the RP2040 and the LPC read first."""

import struct
from pathlib import Path

import pytest

import binschema

ROWS = ["nvs,data,nvs,0x9000,0x6000,", "app,app,ota_1,0x10000,1M,encrypted", "own,0x40,7,0x200000,4K,"]
PARTITIONS = [
    {"label": "nvs", "type": "DATA", "subtype": "NVS", "offset": 0x9000, "size": 0x6000},
    {"label": "app", "type": "APP", "subtype": "OTA_1", "offset": 0x10000, "size": 1 << 20, "flags": {"encrypted": 1}},
    {"label": "own", "type": 0x40, "subtype": 7, "offset": 0x200000, "size": 4096},
]


def table(rows):
    return pytest.importorskip("esp_idf_defs").PartitionTable.from_csv("\n".join(rows)).to_binary()


def test_a_partition_table_equals_esp_idfs(accepted, blamed):
    schema, theirs = binschema.load("esp-partitions"), table(ROWS)
    assert [each["subtype"] for each in accepted(schema, theirs)["partitions"]] == ["NVS", "OTA_1", 7]
    assert schema.encode({"partitions": PARTITIONS}) == theirs
    assert schema.patch(theirs, {"partitions": PARTITIONS[::2]}) == table(ROWS[::2])
    assert blamed(schema, theirs, 12) == ["md5"]


@pytest.mark.parametrize(("change", "says"), [({"size": 2 << 20}, "overlap"), ({"offset": 0x11000}, "offset")])
def test_a_partition_table_that_would_not_boot(change, says):
    with pytest.raises(binschema.EncodeError, match=says):
        binschema.load("esp-partitions").patch(table(ROWS), {f"partitions[1].{key}": change[key] for key in change})


def test_a_second_stage_has_srec_cats_crc(tool, accepted, app):
    def padded(code):
        """The STM32's CRC is the same one, over swapped words."""
        Path("code").write_bytes(code.ljust(252, b"\0"))
        tool("srec_cat code -binary -byte-swap 4 -STM32_Little_Endian 252 -o swapped -binary")
        return Path("code").read_bytes() + Path("swapped").read_bytes()[252:]

    schema, theirs = binschema.load("rp2040-boot2"), padded(app[:200])
    assert accepted(schema, theirs)["code"] == theirs[:252]
    assert schema.encode(sections={"code": app[:200]}) == theirs
    assert schema.patch(theirs + app, {"code": app[:50]}) == padded(app[:50]) + app
    with pytest.raises(binschema.EncodeError, match="252"):
        schema.patch(theirs, {"code": app[:253]})


def test_a_vector_table_equals_lpc_checksums(tool, accepted, app):
    schema = binschema.load("lpc-vectors")
    linked = struct.pack("<8I", 0x10002000, 0xC1, 0xFFFFFFF1, 0xC7, 0, 0, 0, 0) + app
    Path("theirs").write_bytes(linked)
    tool("lpc_checksum theirs")
    theirs = Path("theirs").read_bytes()
    assert accepted(schema, theirs[:32])["reset"] == 0xC1
    assert schema.encode({"stack": 0x10002000, "reset": 0xC1, "nmi": 0xFFFFFFF1, "hard_fault": 0xC7}) == theirs[:32]
    assert not schema.verify(linked).ok and schema.patch(linked) == theirs
