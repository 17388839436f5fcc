"""Device trees against dtc, and FIT images against mkimage."""

from pathlib import Path

import pytest

import binschema

SAMPLES = Path(__file__).parents[1] / "samples"
DTS = (SAMPLES / "board.dts").read_text()
ITS = (SAMPLES / "image.its").read_text()
KERNEL = "root.children[0].children[0]"


@pytest.fixture(scope="module")
def dtb():
    return binschema.load("dtb")


@pytest.fixture(scope="module")
def fit():
    return binschema.load("fit")


@pytest.fixture
def dtc(tool):
    def compiled(source, options=""):
        Path("board.dts").write_text(source)
        tool(f"dtc {options} -o board.dtb board.dts")
        return Path("board.dtb").read_bytes()

    return compiled


@pytest.fixture
def mkimage(tool, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")

    def made(source=ITS, options=""):
        Path("image.its").write_text(source)
        tool(f"mkimage {options} -f image.its image.itb")
        return Path("image.itb").read_bytes()

    return made


@pytest.fixture
def source_of(tool):
    def decompiled(data):
        Path("tree.dtb").write_bytes(data)
        return tool("dtc -q -I dtb -O dts tree.dtb")

    return decompiled


def meaning(node):
    """Only the names and contents, without the hashes."""
    properties = [
        {"name": each["name"], "value": None if each["name"] == "value" else each["value"]}
        for each in node["properties"]
    ]
    return {"name": node["name"], "properties": properties, "children": [*map(meaning, node["children"])]}


def test_a_tree_equals_dtcs(dtb, dtc, accepted):
    theirs = dtc(DTS)
    root = meaning(accepted(dtb, theirs)["root"])
    assert root["children"][0] == {
        "name": "chosen",
        "properties": [{"name": "bootargs", "value": b"quiet\0"}],
        "children": [],
    }
    assert dtb.encode({"reservations": [{"address": 0x80000000, "size": 0x10000}], "root": root}) == theirs


@pytest.mark.parametrize("options", ["", "-p 100", "-R 2"])
def test_a_patched_tree_equals_a_new_one(dtb, dtc, accepted, options):
    before = dtc(DTS, options)
    accepted(dtb, before)
    for text in ("console=ttyS0,115200", ""):
        patched = dtb.patch(before, {"root.children[0].properties[0].value": text.encode() + b"\0"})
        assert patched == dtc(DTS.replace("quiet", text), options)


def test_renaming_a_property_leaves_those_that_shared_its_name(dtb, dtc, source_of):
    source = DTS.replace("dma-coherent;", "cells;")  # dtc stores it as the end of "#address-cells"
    names = {"root.children[1].properties[0].name": "ranges", "root.properties[1].name": "x"}
    renamed = source.replace("reg = <0x1000", "ranges = <0x1000").replace("#address-cells", "x")
    assert source_of(dtb.patch(dtc(source), names)) == source_of(dtc(renamed, "-q"))


def test_what_a_tree_cannot_have(dtb, dtc):
    data = dtc(DTS)
    at = dtb.decode(data)["off_dt_struct"] + 8
    with pytest.raises(binschema.DecodeError, match="NOP"):
        dtb.decode(data[:at] + b"\0\0\0\4" * 5 + data[at + 20 :])
    with pytest.raises(binschema.DecodeError):
        dtb.decode(dtc(DTS, "-V 16"))


@pytest.mark.parametrize("algorithm", ["md5", "sha256", "sha384", "sha512"])
def test_a_fit_has_mkimages_hashes(fit, mkimage, accepted, source_of, tool, app, algorithm):
    theirs = mkimage(ITS.replace("sha256", algorithm))
    ours = fit.encode({"root": meaning(accepted(fit, theirs)["root"])})
    assert source_of(ours) == source_of(theirs)
    tool("dumpimage -T flat_dt -p 0 -o kernel tree.dtb")
    assert Path("kernel").read_bytes() == app


def test_damage_fails_each_hash_of_the_image(fit, mkimage, blamed, app):
    data = mkimage()
    assert blamed(fit, data, data.index(app)) == [f"{KERNEL}.children[{n}].properties[0].value" for n in (0, 1)]


def test_a_patched_fit_equals_a_new_one(fit, mkimage, source_of):
    changes = {f"{KERNEL}.properties[0].value": b"a shorter one", f"{KERNEL}.children[0].properties[1].value": b"md5\0"}
    patched = fit.patch(mkimage(), changes)
    Path("app.bin").write_bytes(b"a shorter one")
    assert source_of(patched) == source_of(mkimage(ITS.replace("sha256", "md5")))


def test_what_a_fit_cannot_have(fit, mkimage, dtc):
    with pytest.raises(binschema.DecodeError, match="external data"):
        fit.decode(mkimage(options="-E"))
    with pytest.raises(binschema.DecodeError, match="/images"):
        fit.decode(dtc(DTS))
    with pytest.raises(binschema.EncodeError, match="algo"):
        fit.patch(mkimage(), {f"{KERNEL}.children[0].properties[1].value": b"crc16-ccitt\0"})


def test_a_signature_is_skipped_and_a_patch_warns_of_it(fit, dtc, cli):
    signature = 'signature-1 { algo = "sha256,rsa2048"; value = [01 02]; };'
    data = dtc(ITS.replace('hash { algo = "sha1"; };', signature).replace("hash-", "note-"))
    assert len(fit.verify(data).skipped) == 1
    cli("patch board.dtb --schema fit --set root.children[0].children[1].properties[0].value=00 --strict -o x", 1)


def test_identify_tells_them_apart(cli):
    assert "dtb: fit" not in cli(f"identify {SAMPLES / 'board.dtb'}")
    assert "image.itb: fit (sure" in cli(f"identify {SAMPLES / 'image.itb'}").splitlines()[0]


def test_a_fit_is_not_patched_as_a_plain_tree(dtb):
    data, changes = (SAMPLES / "image.itb").read_bytes(), {f"{KERNEL}.properties[0].value": b"new\0"}
    with pytest.raises(binschema.EncodeError, match="schema `fit`"):
        dtb.patch(data, changes)
    assert dtb.patch(data, changes, keep=True) != data
