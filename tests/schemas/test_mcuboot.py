"""MCUboot images, against imgtool."""

import hashlib
import tracemalloc
from pathlib import Path

import pytest

import binschema

VERSION = {"major": 1, "minor": 2, "revision": 3, "build_num": 4}
PROTECTED = [{"tlvs": [{"type": "SEC_CNT", "value": "07000000"}, {"type": 0xA0, "value": b"board"}]}]
PROTECTING = "--security-counter 7 --custom-tlv 0xa0 board"


@pytest.fixture(scope="module")
def mcuboot():
    return binschema.load("mcuboot")


@pytest.fixture
def sign(tool):
    def run(options="", header="--pad-header -H 0x200"):
        tool(f"imgtool sign -v 1.2.3+4 -S 0x4000 {header} {options} app.bin theirs.bin")
        return Path("theirs.bin").read_bytes()

    return run


@pytest.fixture
def imgtool_accepts(tool):
    def check(data):
        Path("ours.bin").write_bytes(data)
        return "correctly validated" in tool("imgtool verify ours.bin")

    return check


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ("", {}),
        (PROTECTING, {"protected": PROTECTED}),
        ("--sha 512", {"tlvs": [{"type": "SHA512"}]}),
        ("-H 32 -L 0x20000000", {"hdr_size": 32, "load_addr": 0x20000000, "flags": {"ram_load": True}}),
    ],
)
def test_equals_imgtool(mcuboot, sign, app, accepted, options, values):
    theirs = sign(options)
    assert mcuboot.encode({"version": VERSION, **values}, sections={"body": app}) == theirs
    assert accepted(mcuboot, theirs)["body"] == app


def test_a_header_that_the_linker_reserved(mcuboot, sign, app, accepted):
    Path("app.bin").write_bytes(bytes(0x200) + app)
    theirs = sign(header="-H 0x200")
    assert mcuboot.encode({"version": VERSION, "padding": bytes(480)}, sections={"body": app}) == theirs
    accepted(mcuboot, theirs)


def test_imgtool_accepts_ours(cli, imgtool_accepts):
    cli("encode mcuboot --section body=app.bin --set version.major=1 --env SLOT_SIZE=0x4000 -o app.img")
    assert imgtool_accepts(Path("app.img").read_bytes())


@pytest.mark.parametrize(
    ("key", "types"),
    [("ecdsa-p384", ["SHA384", "KEYHASH", "ECDSA_SIG"]), ("ed25519", ["SHA256", "KEYHASH", "ED25519"])],
)
def test_signed_and_padded(mcuboot, sign, tool, accepted, blamed, key, types):
    tool(f"imgtool keygen -t {key} -k key.pem")
    theirs = sign(f"-k key.pem --pad --confirm {PROTECTING}")
    tree = accepted(mcuboot, theirs, skipped=("tlvs[2].value",))
    assert [tlv["type"] for tlv in tree["tlvs"]] == types
    assert len(theirs) == 0x4000 and theirs.endswith(tree["trailer"])
    assert blamed(mcuboot, theirs, 0x300) == ["tlvs[0].value"]

    signature = bytes(len(tree["tlvs"][2]["value"]))
    patched = mcuboot.patch(theirs, {"tlvs[2].value": signature})
    assert patched == theirs.replace(tree["tlvs"][2]["value"], signature)


def test_a_patch_of_a_signed_image_warns_or_signs_again(mcuboot, sign, tool):
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    tool("imgtool keygen -t ed25519 -k key.pem")
    old = sign("-k key.pem")
    with pytest.warns(binschema.SchemaWarning, match=r"tlvs\[2\].value.*not recomputed"):
        mcuboot.patch(old, {"body": b"new firmware"})

    Path("app.bin").write_bytes(b"new firmware")
    theirs, key = sign("-k key.pem"), load_pem_private_key(Path("key.pem").read_bytes(), None)
    signing = binschema.load("mcuboot", functions={"signature": lambda data: key.sign(hashlib.sha256(data).digest())})
    assert signing.patch(old, {"body": b"new firmware"}) == theirs
    assert mcuboot.patch(old, {"body": b"new firmware"}, sections={"signature": theirs[-64:]}) == theirs


@pytest.mark.parametrize("size", [12, 5000])
def test_a_patch_keeps_the_boot_magic_at_the_end_of_the_slot(mcuboot, sign, size):
    old = sign("--pad --confirm")
    Path("app.bin").write_bytes(bytes(size))
    assert mcuboot.patch(old, {"body": bytes(size)}) == sign("--pad --confirm")


def test_the_hash_of_an_encrypted_image_needs_the_plaintext(mcuboot, sign, tool, app, accepted):
    tool("imgtool keygen -t x25519 -k key.pem")
    theirs = sign(f"-E key.pem {PROTECTING}")
    report = mcuboot.verify(theirs)
    assert report.ok and [check.path for check in report.skipped] == ["tlvs[0].value"]
    accepted(mcuboot, theirs, sections={"plaintext": app})


def test_damage(mcuboot, sign, blamed):
    theirs = sign(PROTECTING)
    for offset in (20, 40, 0x300, theirs.index(b"board"), -1):
        assert blamed(mcuboot, theirs, offset) == ["tlvs[0].value"]
    assert blamed(mcuboot, theirs, -40)[0] == "tlv_magic"
    assert not mcuboot.verify(theirs[:-36] + b"\x50" + theirs[-35:]).ok


def test_a_patch_equals_a_new_image(mcuboot, sign):
    old = sign(PROTECTING)
    Path("app.bin").write_bytes(b"new firmware")
    changes = {"version.minor": 9, "body": b"new firmware", "protected[0].tlvs[1].value": b"another"}
    assert mcuboot.patch(old, changes) == sign("-v 1.9.3+4 -s 7 --custom-tlv 0xa0 another")


def test_an_image_that_does_not_fit_its_slot(cli):
    message = cli("encode mcuboot --section body=app.bin --env SLOT_SIZE=2048 -o app.img", status=1)
    assert "2552" in message and "2048" in message
    assert not Path("app.img").exists()


def test_a_length_that_does_not_fit_its_field(mcuboot):
    with pytest.raises(binschema.EncodeError, match=r"70000.*65535"):
        mcuboot.encode({"body": b"", "tlvs": [{"type": "SHA256"}, {"type": 0xA0, "value": bytes(70000)}]})


def test_a_large_body_is_not_copied(mcuboot, tmp_path):
    body, image = tmp_path / "body.bin", tmp_path / "large.img"
    body.write_bytes(bytes(32 << 20))
    assert mcuboot.verify(mcuboot.encode(sections={"body": b"compiles the schema"})).ok
    tracemalloc.start()
    try:
        with image.open("wb") as file:
            file.writelines(mcuboot.generate(sections={"body": body}))
        assert mcuboot.verify(image).ok
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()
