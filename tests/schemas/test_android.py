"""Android's boot images against mkbootimg, and its sparse images against img2simg and simg2img."""

from pathlib import Path

import pytest

import binschema

RELEASE = {"major": 11, "minor": 0, "patch": 1, "year": 2021, "month": 3}


@pytest.fixture(scope="module")
def boot():
    return binschema.load("android-boot")


@pytest.fixture
def mkbootimg(tool):
    def made(version, **parts):
        for name, data in parts.items():
            Path(name).write_bytes(data)
        files = " ".join(f"--{name} {name}" for name in parts)
        release = "--os_version 11.0.1 --os_patch_level 2021-03"
        tool(f"mkbootimg --header_version {version} {files} {release} --cmdline quiet -o boot.img")
        return Path("boot.img").read_bytes()

    return made


@pytest.mark.parametrize(("version", "more"), [(0, {"second": b"2nd"}), (1, {}), (2, {"dtb": b"tree"}), (3, {})])
def test_a_boot_image_equals_mkbootimgs(boot, mkbootimg, accepted, app, version, more):
    parts = {"kernel": app, "ramdisk": b"files", **more}
    theirs = mkbootimg(version, **parts)
    tree = accepted(boot, theirs)
    values = {"header_version": version, "os_version": RELEASE, "cmdline": "quiet", **parts}
    assert tree.items() >= values.items()
    if version == 3:
        values["header_size"] = tree["header_size"]  # it differs between releases of mkbootimg
    elif not more.get("second"):
        values["second_addr"] = 0
    assert boot.encode(values) == theirs
    assert boot.patch(theirs, {"kernel": app * 3}) == mkbootimg(version, **{**parts, "kernel": app * 3})


def test_a_recovery_overlay_is_where_unpack_bootimg_looks(boot, tool, app):
    data = boot.encode({"header_version": 1, "kernel": b"k", "ramdisk": b"r", "recovery_dtbo": b"overlay"})
    Path("boot.img").write_bytes(boot.patch(data, {"kernel": app * 2}))
    tool("unpack_bootimg --boot_img boot.img --out parts")
    assert Path("parts/recovery_dtbo").read_bytes() == b"overlay"


def test_damage_and_an_unknown_version(boot, mkbootimg, blamed, app):
    assert blamed(boot, mkbootimg(0, kernel=app), 2048) == ["id"]
    with pytest.raises(binschema.EncodeError, match="header_version"):
        boot.encode({"header_version": 5, "kernel": app})


def test_a_sparse_image(tool, accepted, app):
    sparse, block = binschema.load("android-sparse"), (app * 3)[:4096]
    Path("raw").write_bytes(block + b"abcd" * 2048 + block)
    tool("img2simg raw theirs")
    theirs = Path("theirs").read_bytes()
    assert accepted(sparse, theirs)["total_blks"] == 4
    chunks = [{"data": block}, {"type": "FILL", "blocks": 2, "fill": b"abcd"}, {"data": block}]
    assert sparse.encode({"chunks": chunks}) == theirs

    holed = sparse.encode({"chunks": [chunks[0], {"type": "DONT_CARE", "blocks": 1}, *chunks]})
    Path("ours").write_bytes(sparse.patch(holed, {"chunks[2].data": block * 2}))
    tool("simg2img ours expanded")
    assert Path("expanded").read_bytes() == block + bytes(4096) + block + Path("raw").read_bytes()

    with pytest.raises(binschema.EncodeError, match="blk_sz"):
        sparse.patch(theirs, {"chunks[0].data": block + b"x"})
    with pytest.raises(binschema.DecodeError, match="supported"):
        sparse.decode(theirs[:28] + b"\xc4" + theirs[29:])
