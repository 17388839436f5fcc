"""ESP32 images, against esptool."""

import warnings
from pathlib import Path

import pytest

import binschema


@pytest.fixture(scope="module")
def esp32():
    return binschema.load("esp32")


@pytest.fixture
def esptool_image(app):
    bin_image = pytest.importorskip("esptool.bin_image")

    def make(append_digest=True):
        image = bin_image.ESP32FirmwareImage(append_digest=append_digest)
        image.entrypoint, image.flash_mode, image.flash_size_freq = 0x40080000, 2, 0x2F
        for address, data in [(0x3F400020, app[:100]), (0x3FFB0000, app[100:203]), (0x400D0020, app[300:])]:
            image.segments.append(bin_image.ELFSection(b".data", address, data, 0))
        image.save("theirs.bin")
        return Path("theirs.bin").read_bytes()

    return make


@pytest.mark.parametrize("append_digest", [True, False])
def test_reads_esptools(esp32, esptool_image, app, accepted, append_digest):
    tree = accepted(esp32, esptool_image(append_digest))
    assert tree["flash"] == {"speed": "DIV_1", "size": "MB_4"}
    assert (tree["segments"][-1]["load_addr"], tree["segments"][-1]["data"]) == (0x400D0020, app[300:])
    assert ("sha256" in tree) == append_digest


def test_esptool_accepts_ours_and_a_patch_of_it(esp32, tool, app):
    segments = [{"load_addr": 0x3FC88000, "data": app[:36]}, {"load_addr": 0x40378000, "data": Path("app.bin")}]
    ours = esp32.encode({"chip_id": "ESP32_S3", "entry_addr": 0x40378000, "segments": segments})
    patched = esp32.patch(ours, {"segments[0].data": app[:40], "flash.size": "MB_8"})
    for data, size in [(ours, "1MB"), (patched, "8MB")]:
        Path("ours.bin").write_bytes(data)
        info = tool("esptool image-info ours.bin")
        assert info.count("(valid)") == 2 and "ESP32-S3" in info and f"Flash size: {size}" in info


def test_damage(esp32, esptool_image, blamed):
    theirs = esptool_image()
    assert blamed(esp32, theirs, 40) == ["checksum", "sha256"]
    assert blamed(esp32, theirs, 25) == ["sha256"]
    assert blamed(esp32, esptool_image(append_digest=False), 40) == ["checksum"]


def test_a_segment_is_whole_words(esp32):
    with pytest.raises(binschema.EncodeError, match="data_len"):
        esp32.encode({"segments": [{"data": b"abc"}]})


@pytest.mark.parametrize(("version", "scheme"), [(1, "ecdsa256"), (2, "rsa3072"), (2, "ecdsa256")])
def test_a_patch_warns_of_a_secure_boot_signature(esp32, esptool_image, tool, cli, version, scheme):
    plain = esptool_image()
    tool(f"espsecure generate-signing-key --version {version} --scheme {scheme} key.pem")
    tool(f"espsecure sign-data --version {version} --keyfile key.pem --output signed.bin theirs.bin")
    signed = Path("signed.bin").read_bytes()
    with warnings.catch_warnings(action="error"):
        assert esp32.decode(signed) == esp32.decode(plain) and esp32.patch(signed) == signed
    said = cli("patch signed.bin --schema esp32 --set flash.size=MB_8 --strict -o out.bin", status=1)
    assert "secure_boot_signature" in said and not Path("out.bin").exists()


@pytest.mark.parametrize("rest", [b"", bytes(5000), b"\xff" * 5000, b"\xff" * 99 + b"a file system" * 9])
def test_other_trailing_bytes_are_no_signature(esp32, esptool_image, rest):
    with warnings.catch_warnings(action="error"):
        assert esp32.patch(esptool_image() + rest, {"flash.size": "MB_8"}).endswith(rest)
