import zlib
from pathlib import Path

import pytest


def blob(body, crc=None):
    return len(body).to_bytes(4, "little") + body + (zlib.crc32(body) if crc is None else crc).to_bytes(4, "little")


@pytest.fixture(autouse=True)
def stale():
    Path("a.bin").write_bytes(blob(b"ab", crc=0) + b"tail")


def test_no_set_refreshes_and_reports(cli):
    err = cli("patch a.bin --schema blob.dbn --in-place").err
    assert Path("a.bin").read_bytes() == blob(b"ab") + b"tail"
    assert err.splitlines() == [
        f"crc at offset 0x6: 0 (0x0) -> {zlib.crc32(b'ab')} ({zlib.crc32(b'ab'):#x})",
        "a.bin: note: 4 trailing bytes after the end of the struct",
    ]
    assert "no field changed" in cli("patch a.bin --schema blob.dbn --in-place").err


def test_set_from_a_file(cli):
    result = cli("patch a.bin --schema blob.dbn --set body=@app.bin -o -")
    assert result.data == blob(bytes(range(100))) + b"tail"
    assert [line.split()[0] for line in result.err.splitlines()[:-1]] == ["size", "body", "crc"]


def test_a_computed_field_needs_keep(cli):
    assert "@crc32(body)" in cli("patch a.bin --schema blob.dbn --set crc=5 -o b.bin", status=1).err
    assert not Path("b.bin").exists()
    assert cli("patch a.bin --schema blob.dbn --set crc=5 --keep -o -").data == blob(b"ab", crc=5) + b"tail"


@pytest.mark.parametrize("words", ["a.bin", "a.bin -o b.bin --in-place", "- --in-place", "hex:00 --in-place"])
def test_the_destination_must_be_clear(cli, words):
    assert "--in-place" in cli(f"patch {words} --schema blob.dbn", status=2).err


def test_it_says_which_failing_checks_it_refreshed(cli):
    Path("good.bin").write_bytes(blob(b"ab"))
    Path("stale.bin").write_bytes(blob(b"ab", crc=5))
    assert "already wrong" not in cli("patch good.bin --schema blob.dbn --set body=00 -o b.bin").err
    result = cli("patch stale.bin --schema blob.dbn --set body=00 --strict -o b.bin")
    assert "already wrong before the patch, and now refreshed: crc" in result.err
