"""Signed, padded, encrypted, compressed and big-endian MCUboot images, against imgtool."""

import hashlib
import struct
from pathlib import Path

import pytest

import binschema
from binschema.runtime.encode.state import Writing

VERSION = {"major": 1, "minor": 2, "revision": 3, "build_num": 4}
KEY_TYPES = ["ed25519", "ecdsa-p256", "ecdsa-p384", "rsa-2048", "rsa-3072"]


@pytest.fixture(scope="module")
def mcuboot():
    return binschema.load("mcuboot")


@pytest.fixture(scope="module")
def imgtool():
    """Runs imgtool in this process, as it takes long to start."""
    main, runner = pytest.importorskip("imgtool.main"), pytest.importorskip("click.testing").CliRunner()

    def run(command):
        done = runner.invoke(main.imgtool, command.split())
        assert done.exit_code == 0, done.output
        return done.output

    return run


@pytest.fixture(scope="module")
def key(imgtool, tmp_path_factory):
    """The file of a private key of imgtool's making, or of its public half."""
    folder = tmp_path_factory.mktemp("keys")

    def file(kind, public=False, name="key"):
        private = folder / f"{name}-{kind}.pem"
        if not private.exists():
            imgtool(f"keygen -t {kind} -k {private}")
            imgtool(f"getpub -e pem -k {private} -o {private}.pub")
        return Path(f"{private}.pub") if public else private

    return file


@pytest.fixture
def sign(imgtool):
    def run(options=""):
        imgtool(f"sign -v 1.2.3+4 -S 0x4000 --pad-header -H 0x200 {options} app.bin theirs.bin")
        return Path("theirs.bin").read_bytes()

    return run


@pytest.fixture
def imgtool_accepts(imgtool):
    def check(data, public):
        Path("ours.bin").write_bytes(data)
        return "correctly validated" in imgtool(f"verify -k {public} ours.bin")

    return check


def passes(report):
    return report.ok and not report.skipped


@pytest.mark.parametrize("kind", KEY_TYPES)
def test_signs_and_verifies_as_imgtool_does(mcuboot, sign, key, imgtool_accepts, app, kind, monkeypatch):
    private, public = ({"signing": binschema.Key(key(kind, public))} for public in (False, True))
    theirs = sign(f"-k {key(kind)}")
    with monkeypatch.context() as patch:
        patch.setattr(Writing, "restart", None)  # One layout must do.
        ours = mcuboot.encode({"version": VERSION}, sections={"body": app}, keys=private)
    assert imgtool_accepts(ours, key(kind, public=True))
    assert mcuboot.decode(ours)["tlvs"][:2] == mcuboot.decode(theirs)["tlvs"][:2]
    assert kind != "ed25519" or ours == theirs
    assert passes(mcuboot.verify(theirs, keys=public)) and passes(mcuboot.verify(ours, keys=private))
    assert mcuboot.patch(theirs, keys=public) == mcuboot.patch(theirs, keys=private) == theirs
    assert imgtool_accepts(mcuboot.patch(theirs, {"body": b"new"}, keys=private), key(kind, public=True))


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa-p256"])
def test_what_must_not_verify(mcuboot, sign, key, kind):
    theirs, keys = sign(f"-k {key(kind)}"), {"signing": binschema.Key(key(kind, public=True))}
    for other in (key(kind, name="other"), key("ecdsa-p384"), key("rsa-2048")):
        assert not mcuboot.verify(theirs, keys={"signing": other}).ok
    for offset in (20, 0x300, *range(0x200 + 2000, len(theirs))):
        flipped = theirs[:offset] + bytes([theirs[offset] ^ 1]) + theirs[offset + 1 :]
        assert not mcuboot.verify(flipped, keys=keys).ok, offset
    tlvs = mcuboot.decode(theirs)["tlvs"]
    shortened = mcuboot.patch(theirs, {"tlvs[2].value": tlvs[2]["value"][:-1]})
    for image in (sign(), theirs[:-1], mcuboot.patch(theirs, {"tlvs": tlvs[:2]}), shortened):
        assert not mcuboot.verify(image, keys=keys).ok


@pytest.mark.parametrize("options", ["--sha 512", "--pure", "--public-key-format full", "-e big -s 7", "--pad"])
def test_a_patch_signs_again(mcuboot, sign, key, options):
    options, keys = f"-k {key('ed25519')} {options}", {"signing": key("ed25519")}
    old = sign(options)
    assert passes(mcuboot.verify(old, keys=keys))
    assert mcuboot.patch(old, {"version.minor": 9}, keys=keys) == sign(f"{options} -v 1.9.3+4")


def test_a_padded_ecdsa_signature(mcuboot, sign, key):
    assert passes(mcuboot.verify(sign(f"-k {key('ecdsa-p256')} --pad-sig"), keys={"signing": key("ecdsa-p256")}))


def test_a_patch_with_the_wrong_key(mcuboot, sign, key):
    old = sign(f"-k {key('rsa-2048')}")
    for wrong, words in [(key("rsa-3072"), "type of key"), (key("rsa-2048", public=True), "cannot sign")]:
        with pytest.raises(binschema.EncodeError, match=words):
            mcuboot.patch(old, {"version.minor": 9}, keys={"signing": wrong})


def test_an_hsm_signs_once_and_is_checked_by_the_public_key(sign, key, app, imgtool_accepts):
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    private, calls = serialization.load_pem_private_key(key("ecdsa-p256").read_bytes(), None), []

    def hsm(data):
        calls.append(data)
        return private.sign(data, ec.ECDSA(hashes.SHA256()))

    schema, public = binschema.load("mcuboot", functions={"signature": hsm}), key("ecdsa-p256", public=True)
    ours = schema.encode(sections={"body": app}, keys={"signing": public})
    assert imgtool_accepts(ours, public) and passes(schema.verify(ours, keys={"signing": public}))
    assert calls == [ours[: 0x200 + 2000]]
    with pytest.raises(binschema.EncodeError, match="does not verify"):
        schema.encode(sections={"body": app}, keys={"signing": key("ecdsa-p256", public=True, name="other")})


@pytest.mark.parametrize(("option", "variable"), [("--pad", "PAD"), ("--pad --confirm", "CONFIRM")])
def test_pads_to_a_slot(mcuboot, sign, key, app, option, variable):
    given = {"sections": {"body": app}, "keys": {"signing": key("ed25519")}}
    ours = mcuboot.encode({"version": VERSION}, env={"SLOT_SIZE": 0x4000, variable: 1}, **given)
    assert ours == sign(f"-k {key('ed25519')} {option}")
    with pytest.raises(binschema.EncodeError, match="do not fit the slot"):
        mcuboot.encode(env={"SLOT_SIZE": 2656 + 431, variable: 1}, **given)


def test_a_patch_confirms(mcuboot, sign):
    assert mcuboot.patch(sign("--pad"), env={"SLOT_SIZE": 0x4000, "CONFIRM": 1}) == sign("--pad --confirm")


def test_big_endian(mcuboot, sign, app, accepted):
    theirs, protected = sign("-e big -s 7"), [{"tlvs": [{"type": "SEC_CNT", "value": struct.pack(">I", 7)}]}]
    assert accepted(mcuboot, theirs)["version"] == VERSION
    assert mcuboot.encode({"magic": 0x3DB8F396, "version": VERSION, "protected": protected, "body": app}) == theirs


def test_the_signature_of_an_encrypted_image_covers_the_plain_body(mcuboot, sign, key, app):
    from cryptography.hazmat.primitives.serialization import load_pem_private_key

    options, given = f"-k {key('ed25519')} -E {key('x25519')} -s 7", {"sections": {"plaintext": app}}
    old, keys = sign(options), {"signing": key("ed25519")}
    assert passes(mcuboot.verify(old, keys=keys, **given))
    assert [check.path for check in mcuboot.verify(old, keys=keys).skipped] == ["tlvs[0].value", "tlvs[2].value"]
    private = load_pem_private_key(key("ed25519").read_bytes(), None)
    hsm = binschema.load("mcuboot", functions={"signature": lambda data: private.sign(hashlib.sha256(data).digest())})
    patched = mcuboot.patch(old, {"version.minor": 9}, keys=keys, **given)
    assert hsm.patch(old, {"version.minor": 9}, **given) == patched
    assert mcuboot.decode(patched)["tlvs"][:3] == mcuboot.decode(sign(f"{options} -v 1.9.3+4"))["tlvs"][:3]


@pytest.mark.parametrize(
    "options", ["lzma2", "lzma2armthumb -s 7 --custom-tlv 0xa0 board", "lzma2 --sha 512", "lzma2 -e big -s 7"]
)
@pytest.mark.parametrize("signed", [False, True])
def test_a_patch_of_a_compressed_image(mcuboot, sign, key, app, options, signed):
    Path("app.bin").write_bytes(app * 4)
    keys = {"signing": key("ed25519")} if signed else {}
    options = f"--compression {options}" + f" -k {key('ed25519')}" * signed
    old = sign(options)
    assert mcuboot.decode(old)["flags"]["compressed_lzma2"] and passes(mcuboot.verify(old, keys=keys))
    assert mcuboot.patch(old, {"version.minor": 9}, keys=keys) == sign(f"{options} -v 1.9.3+4")


def test_the_decompressed_signature_is_renewed_or_warned_of(mcuboot, sign, key, app, imgtool_accepts):
    Path("app.bin").write_bytes(app * 4)
    old, keys = sign(f"--compression lzma2 -k {key('ecdsa-p384')}"), {"signing": key("ecdsa-p384")}
    for minor in range(4):  # A DER signature's length varies, and the header has to follow it.
        patched = mcuboot.patch(old, {"version.minor": minor}, keys=keys)
        assert passes(mcuboot.verify(patched, keys=keys)) and imgtool_accepts(patched, key("ecdsa-p384"))
    with pytest.warns(binschema.SchemaWarning) as caught:
        mcuboot.patch(old, {"version.minor": 9})
    assert {each.message.path for each in caught} == {"protected[0].tlvs[2].value", "tlvs[2].value"}


def test_an_image_inside_another_struct(mcuboot, key, app):
    source = mcuboot.root.span.source.text + "struct main { size: u32; image: mcuboot @size(size); }"
    keys = {"signing": key("ed25519")}
    outer = binschema.loads(source).encode({"image": {"body": app}}, keys=keys)
    assert outer[4:] == mcuboot.encode({"body": app}, keys=keys)


def test_a_key_that_mcuboot_does_not_take(mcuboot):
    from cryptography.hazmat.primitives.asymmetric import rsa

    with pytest.raises(binschema.EncodeError, match="RSA 2048 and 3072"):
        mcuboot.encode({"body": b"code"}, keys={"signing": rsa.generate_private_key(65537, 1024)})


def test_an_image_that_is_compressed_and_encrypted(mcuboot, sign, key, app):
    Path("app.bin").write_bytes(app * 4)
    plain = mcuboot.decode(sign("--compression lzma2"))["body"]
    given = {"sections": {"plaintext": plain + bytes(-len(plain) % 16)}, "keys": {"signing": key("ed25519")}}
    options = f"--compression lzma2 -k {key('ed25519')} -E {key('x25519')}"
    ours = mcuboot.decode(mcuboot.patch(sign(options), {"version.minor": 9}, **given), **given)
    theirs = mcuboot.decode(sign(f"{options} -v 1.9.3+4"), **given)
    assert (ours["protected"], ours["tlvs"][:3]) == (theirs["protected"], theirs["tlvs"][:3])


@pytest.mark.parametrize(
    ("options", "env", "trailer"),
    [
        ("--align 4", {"ALIGN": 4}, 1584),
        ("--align 16", {"ALIGN": 16}, 6224),
        ("--align 32", {"ALIGN": 32}, 12448),
        ("--align 4 --max-align 32", {"ALIGN": 4, "MAX_ALIGN": 32}, 1696),
        ("--align 16 -e big", {"ALIGN": 16}, 6224),
    ],
)
def test_pads_for_a_write_alignment(mcuboot, sign, app, options, env, trailer):
    values = {"version": VERSION, "body": app} | ({"magic": 0x3DB8F396} if "big" in options else {})
    padded, confirmed = sign(f"{options} --pad"), sign(f"{options} --confirm")
    slot = env | {"SLOT_SIZE": 0x4000}
    assert mcuboot.encode(values, env=slot | {"PAD": 1}) == padded == mcuboot.patch(confirmed, env=slot | {"PAD": 1})
    assert mcuboot.encode(values, env=slot | {"CONFIRM": 1}) == confirmed
    least = len(mcuboot.encode(values)) + trailer
    assert mcuboot.encode(values, env=env | {"PAD": 1, "SLOT_SIZE": least}) == sign(f"{options} --pad -S {least}")
    with pytest.raises(binschema.EncodeError, match="do not fit the slot"):
        mcuboot.encode(values, env=env | {"PAD": 1, "SLOT_SIZE": least - 1})


@pytest.mark.parametrize("env", [{"ALIGN": 3}, {"ALIGN": 64}, {"MAX_ALIGN": 4}, {"ALIGN": 16, "MAX_ALIGN": 8}])
def test_refuses_another_alignment(mcuboot, app, env):
    with pytest.raises(binschema.EncodeError, match="ALIGN must be"):
        mcuboot.encode({"body": app}, env=env | {"PAD": 1, "SLOT_SIZE": 0x40000})


def test_a_plain_body_without_its_padding_is_not_signed(mcuboot, sign, key, app):
    Path("app.bin").write_bytes(app[:-3])
    old = sign(f"-k {key('ed25519')} -E {key('x25519')}")
    with pytest.raises(binschema.EncodeError, match="must be padded"):
        mcuboot.patch(old, keys={"signing": key("ed25519")}, sections={"plaintext": app[:-3]})


@pytest.mark.parametrize("kind", ["ed25519", "ecdsa-p384", "rsa-2048"])
def test_a_boot_record_is_not_left_stale(mcuboot, sign, key, kind):
    old, keys = sign(f"-k {key(kind)} --boot-record app"), {"signing": key(kind)}
    assert passes(mcuboot.verify(mcuboot.patch(old, {"version.build_num": 9}, keys=keys), keys=keys))
    for changes, signing in [({"version.minor": 9}, key(kind)), ({}, key(kind, name="other"))]:
        with pytest.raises(binschema.EncodeError, match="boot record states another"):
            mcuboot.patch(old, changes, keys={"signing": signing})
