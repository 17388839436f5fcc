"""GUID partition tables, against sgdisk."""

from pathlib import Path

import pytest

import binschema

SECTORS = 256
EFI_SYSTEM = {"data1": 0xC12A7328, "data2": 0xF81F, "data3": 0x11D2, "data4": bytes.fromhex("ba4b00a0c93ec93b")}
PARTITION = {"type_guid": EFI_SYSTEM, "unique_guid": {"data1": 2}, "starting_lba": 40, "ending_lba": 79}


@pytest.fixture(scope="module")
def gpt():
    return binschema.load("gpt")


@pytest.fixture(scope="module")
def disks():
    """sgdisk waits a second after each write, so its disk is made once."""
    return {}


@pytest.fixture
def theirs(tool, disks):
    if not disks:
        Path("disk.img").write_bytes(bytes(50 * 512) + b"files" + bytes((SECTORS - 50) * 512 - 5))
        tool("sgdisk -a 8 -n 1:40:79 -t 1:ef00 -c 1:boot -n 2:80:199 -c 2:donn\xe9es -A 2:set:2 disk.img")
        disks["theirs"] = Path("disk.img").read_bytes()
    return disks["theirs"]


@pytest.fixture
def sgdisk_reads(tool):
    def read(data):
        Path("ours.img").write_bytes(data)
        printed = tool("sgdisk --verify --print --info 1 ours.img")
        assert "No problems found" in printed and "Warning" not in printed and "invalid" not in printed
        return printed

    return read


def test_reads_sgdisks(gpt, theirs, accepted):
    first, second, *unused = accepted(gpt, theirs)["partitions"]
    assert (first["type_guid"], first["name"], second["name"]) == (EFI_SYSTEM, "boot", "donn\xe9es")
    assert second["attributes"]["legacy_bios_bootable"] and len(unused) == 126


def test_sgdisk_accepts_a_patch(gpt, theirs, sgdisk_reads):
    changes = {"partitions[0].name": "firmware", "partitions[1].ending_lba": 207, "header.disk_guid.data1": 0xAB}
    patched = gpt.patch(theirs, changes)
    printed = sgdisk_reads(patched)
    assert "'firmware'" in printed and " 207 " in printed and "000000AB-" in printed
    assert patched[34 * 512 : -33 * 512] == theirs[34 * 512 : -33 * 512]


def test_sgdisk_accepts_ours(gpt, sgdisk_reads):
    values = {"header": {"disk_guid": {"data1": 1}}, "partitions": [{**PARTITION, "name": "boot"}]}
    ours = gpt.encode(values, env={"SECTORS": SECTORS})
    printed = sgdisk_reads(ours)
    assert len(ours) == SECTORS * 512 and "EFI system partition" in printed and "up to 128 entries" in printed


def test_damage(gpt, theirs, blamed):
    assert blamed(gpt, theirs, 510) == ["mbr.signature"]
    assert set(blamed(gpt, theirs, 512 + 56)) == {"header.header_crc32", "backup.disk_guid"}
    assert set(blamed(gpt, theirs, 1024 + 56)) == {"header.entries_crc32", "backup_partitions"}
    assert set(blamed(gpt, theirs, -33 * 512)) == {"backup.entries_crc32", "backup_partitions"}
    assert blamed(gpt, theirs, -512 + 16) == ["backup.header_crc32"]


def test_a_partition_that_does_not_fit(gpt):
    with pytest.raises(binschema.EncodeError, match=r"300.*222"):
        gpt.encode({"partitions": [{**PARTITION, "ending_lba": 300}]}, env={"SECTORS": SECTORS})


@pytest.mark.parametrize("count", [128, 4])
def test_a_given_entry_count_is_filled_with_unused_entries(gpt, count):
    ours = gpt.encode({"header": {"entry_count": count}, "partitions": [PARTITION]}, env={"SECTORS": SECTORS})
    assert len(gpt.decode(ours)["partitions"]) == count
    assert gpt.patch(ours, {"partitions": [PARTITION]}) == ours


def test_sectors_of_4096_bytes(gpt, tool, accepted):
    Path("disk.img").write_bytes(bytes(SECTORS * 4096))
    Path("keys").write_text("g\nn\n1\n40\n79\nw\n")
    tool("sh -c 'PATH=$PATH:/usr/sbin fdisk --sector-size 4096 disk.img < keys'")
    theirs = Path("disk.img").read_bytes()
    tree = accepted(gpt, theirs)
    assert (tree["partitions"][0]["ending_lba"], tree["table_sectors"]) == (79, 4)
    made = gpt.encode({"partitions": [{**PARTITION, "name": "boot"}]}, env={"SECTORS": SECTORS, "SECTOR_SIZE": 4096})
    for ours in (gpt.patch(theirs, {"partitions[0].name": "boot"}), made):
        Path("ours.img").write_bytes(ours)
        printed = tool("fdisk --sector-size 4096 --list --output Start,End,Name ours.img")
        assert printed.split()[-3:] == ["40", "79", "boot"] and "corrupt" not in printed and "mismatch" not in printed
        accepted(gpt, ours)
