"""TRX images, against unblob, which checks the CRC and cuts out the parts. It cannot write them."""

import tempfile
from pathlib import Path

import pytest

import binschema

SAMPLE = Path(__file__).parents[1] / "samples" / "router.trx"


def unpacked(data):
    handlers = pytest.importorskip("unblob.handlers.archive.netgear.trx")
    from unblob.file_utils import File

    handler, folder = handlers.NetgearTRXv1Handler(), Path(tempfile.mkdtemp(dir=".")) / "parts"
    assert handler.calculate_chunk(File.from_bytes(data), 0).end_offset == len(data)
    Path("image.trx").write_bytes(data)
    handler.extract(Path("image.trx"), folder)
    return [part.read_bytes() for part in sorted(folder.iterdir())]


def test_reads_what_unblob_does(accepted):
    tree = accepted(binschema.load("trx"), SAMPLE.read_bytes())
    assert [tree["first"], tree["second"]] == unpacked(SAMPLE.read_bytes())


def test_builds_and_patches_with_each_part_at_a_multiple_of_four(app):
    trx = binschema.load("trx")
    data = trx.encode({"first": b"loader\0\0", "second": app, "third": b"root"})
    assert unpacked(data) == [b"loader\0\0", app, b"root"]
    assert unpacked(trx.patch(data, {"second": b"code"})) == [b"loader\0\0", b"code", b"root"]
    assert unpacked(trx.patch(data, {"first": b"boot"})) == [b"boot", app, b"root"]
    with pytest.raises(binschema.EncodeError, match="multiple of four"):
        trx.patch(data, {"second": b"short"})


def test_damage_and_version_2(blamed):
    trx, data = binschema.load("trx"), SAMPLE.read_bytes()
    assert blamed(trx, data, 100) == ["crc"]
    with pytest.raises(binschema.Error, match="version"):
        trx.patch(data[:14] + b"\2" + data[15:])
