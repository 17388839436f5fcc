"""Windows can neither replace nor delete a file that is mapped. Linux can, but tells which files are."""

import os
import shutil
import zlib
from pathlib import Path

import pytest

import binschema

MAPS = Path("/proc/self/maps")
BODY = bytes(range(256)) * (9 << 12)
pytestmark = pytest.mark.skipif(not MAPS.exists(), reason="there is no list of this process's maps")


def image(version):
    return bytes([version]) + BODY + zlib.crc32(BODY).to_bytes(4, "big")


@pytest.fixture(autouse=True)
def mapped(monkeypatch):
    """For each file that is replaced and folder that is deleted, whether it was mapped at that moment."""
    Path("image.dbn").write_text("@endian = big; struct image { version: u8; body: [u8]; crc: u32 = @crc32(body); }")
    found = []

    def watched(function, index):
        def call(*paths, **options):
            found.append(os.path.realpath(paths[index]) in MAPS.read_text())
            return function(*paths, **options)

        return call

    monkeypatch.setattr(os, "replace", watched(os.replace, 1))
    monkeypatch.setattr(shutil, "rmtree", watched(shutil.rmtree, 0))
    return found


@pytest.mark.parametrize(
    ("line", "before", "after"),
    [
        ("patch big --schema image.dbn --set version=2 --in-place", image(1), image(2)),
        ("patch big --schema image.dbn -o big", image(1)[:-4] + bytes(4), image(1)),
        ("patch big --schema image.dbn --set body=00 --in-place", image(1), bytes.fromhex("01 00 d202ef8d")),
        ("encode image.dbn --section body=big -o big", BODY, image(0)),
        ("encode image.dbn --set body=@big -o big", BODY, image(0)),
        ("encode blob.dbn --section data=big --payload data -o big", BODY, None),
        ("decode big --schema image.dbn --select version -o big", image(1), b"1\n"),
        ("merge big@0 -o big", BODY, BODY),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_is_unmapped_before_it_is_replaced(cli, mapped, line, before, after):
    Path("blob.dbn").write_text("struct blob { version: u8; }")
    Path("big").write_bytes(before)
    cli(line)
    assert mapped == [False]
    assert Path("big").read_bytes() == (after or b"\0" + BODY)


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("encode image.dbn --section body=-", 0),
        ("encode image.dbn --section body=- -o /dev/full", 2),
        ("verify - --schema image.dbn", 0),
        ("inspect - --schema image.dbn", 0),
        ("decode - --schema image.dbn --at 1 --select version", 1),
        ("patch - --schema image.dbn --set nothing=1 -o -", 1),
    ],
)
def test_the_copy_of_standard_input_is_unmapped_before_it_is_deleted(cli, mapped, line, status):
    cli(line, stdin=image(1), status=status)
    assert mapped == [False]


def test_a_caller_may_replace_the_file_that_it_patched(mapped):
    Path("big").write_bytes(image(1))
    Path("new").write_bytes(binschema.load("image.dbn").patch(Path("big"), {"version": 2}))
    os.replace("new", "big")
    assert mapped == [False]
