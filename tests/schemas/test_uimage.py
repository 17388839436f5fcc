"""U-Boot's legacy image, against mkimage."""

from pathlib import Path

import pytest

import binschema

MKIMAGE = "mkimage -A arm -O linux -T kernel -C none -a 0x80008000 -e 0x80008040 -n demo -d app.bin theirs"
HEADER = """
@endian = big;
struct header @packed {
    magic: u32 = 0x27051956;
    header_crc: u32 = @crc32(@self);
    time: u32 = ${TIME};
    size: u32 = @sizeof(image);
    load: u32 = 0x80008000;
    entry: u32 = 0x80008040;
    data_crc: u32 = @crc32(image);
    codes: [u8; 4] = [5, 2, 2, 0];
    name: [u8; 32] = @bytes("demo");
}
"""


@pytest.fixture
def theirs(tool, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    tool(MKIMAGE)
    return Path("theirs").read_bytes()


@pytest.fixture(scope="module")
def uimage():
    return binschema.load("uimage")


def test_equals_mkimage(uimage, theirs, app, accepted):
    values = {"arch": "ARM", "time": 1700000000, "load": 0x80008000, "entry": 0x80008040, "name": "demo"}
    assert uimage.encode(values, sections={"data": app}) == theirs
    assert accepted(uimage, theirs).items() >= {**values, "data": app}.items()


def test_equals_mkimage_from_the_command_line(theirs, cli):
    variables = "--env SOURCE_DATE_EPOCH --env LOAD=0x80008000 --env ENTRY=0x80008040 --env NAME=demo"
    cli(f"encode uimage --section data=app.bin --set arch=ARM {variables} -o ours")
    assert Path("ours").read_bytes() == theirs


def test_a_plain_delbin_header_with_a_payload_equals_mkimage(theirs, cli):
    Path("header.dbn").write_text(HEADER)
    cli("encode header.dbn --section image=app.bin --payload image --env TIME=1700000000 -o ours")
    assert Path("ours").read_bytes() == theirs
    cli("verify theirs --schema header.dbn --payload image --env TIME=1700000000 --strict")


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ("-A riscv -O opensbi -T firmware -C zstd", ("RISCV", "OPENSBI", "FIRMWARE", "ZSTD")),
        ("-A arm64 -O efi -T kernel_noload -C lz4", ("ARM64", "EFI", "KERNEL_NOLOAD", "LZ4")),
        ("-A sh -O u-boot -T script -C gzip", ("SH", "U_BOOT", "SCRIPT", "GZIP")),
        ("-A sandbox -O qnx -T filesystem -C lzo", ("SANDBOX", "QNX", "FILESYSTEM", "LZO")),
    ],
)
def test_codes(uimage, tool, accepted, options, values):
    tool(f"mkimage {options} -n {'n' * 32} -d app.bin theirs")
    tree = accepted(uimage, Path("theirs").read_bytes())
    assert (tree["arch"], tree["os"], tree["kind"], tree["packing"], tree["name"]) == (*values, "n" * 32)


def test_damage(uimage, theirs, blamed):
    assert blamed(uimage, theirs, 100) == ["data_crc"]
    assert blamed(uimage, theirs, 17) == ["header_crc"]
    assert blamed(uimage, theirs, 0)[0] == "magic"


def test_a_patch_equals_a_new_image(uimage, theirs, tool):
    Path("app.bin").write_bytes(b"a shorter kernel")
    tool(MKIMAGE.replace("demo", "other"))
    patched = uimage.patch(theirs + b"after", {"name": "other", "data": Path("app.bin")})
    assert patched == Path("theirs").read_bytes() + b"after"


def test_what_does_not_fit(uimage, app):
    with pytest.raises(binschema.EncodeError, match=r"33.*32|32.*33"):
        uimage.encode(sections={"data": app}, env={"NAME": "n" * 33})
    with pytest.raises(binschema.Error) as caught:
        uimage.encode()
    assert caught.value.code == "E02003"
