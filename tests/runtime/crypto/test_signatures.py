"""Each scheme and cipher against openssl, the forms that keys come in, and what must not be said of them."""

import shutil
import subprocess
import traceback
from pathlib import Path

import pytest

import binschema
from binschema.runtime.encode.state import Writing

BODY = b"firmware" * 5
SECRET = bytes.fromhex("5ec2e75ec2e75ec2e75ec2e75ec2e7aa")
ALGORITHMS = {
    "ed25519": "ed25519",
    "p256": "EC -pkeyopt ec_paramgen_curve:P-256",
    "p384": "EC -pkeyopt ec_paramgen_curve:P-384",
    "rsa": "RSA",
}
PSS = "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("keys")


@pytest.fixture(scope="module")
def openssl(folder):
    if not shutil.which("openssl"):
        pytest.skip("openssl is not installed")

    def run(command):
        return subprocess.run(["openssl", *command.split()], cwd=folder, capture_output=True, check=True).stdout

    (folder / "body").write_bytes(BODY)
    for name, algorithm in ALGORITHMS.items():
        run(f"genpkey -algorithm {algorithm} -out {name}.pem")
        run(f"pkey -in {name}.pem -pubout -out {name}.pub")
    return run


def signed(scheme, type_="[u8; size]"):
    return binschema.loads(
        f'struct s {{ body: [u8; 40]; size: u16; sig: {type_} = @signature("{scheme}", "k", body); }}'
    )


def framed(signature):
    return BODY + len(signature).to_bytes(2, "little") + signature


@pytest.mark.parametrize(
    ("scheme", "key", "options"),
    [
        ("ecdsa-p256", "p256", "-sha256"),
        ("ecdsa-p384", "p384", "-sha384"),
        ("ecdsa-sha512", "p256", "-sha512"),
        ("rsa-pss", "rsa", f"-sha256 {PSS}"),
        ("rsa-pss-sha384", "rsa", f"-sha384 {PSS}"),
        ("rsa-pkcs1v15", "rsa", "-sha256"),
    ],
)
def test_openssl_verifies_ours_and_we_its(openssl, folder, scheme, key, options):
    schema, public = signed(scheme), {"k": folder / f"{key}.pub"}
    (folder / "sig").write_bytes(schema.encode({"body": BODY}, keys={"k": folder / f"{key}.pem"})[42:])
    assert b"OK" in openssl(f"dgst {options} -verify {key}.pub -signature sig body")
    theirs = framed(openssl(f"dgst {options} -sign {key}.pem body"))
    assert schema.verify(theirs, keys=public).passed == 1 and schema.roundtrip(theirs, keys=public).ok
    assert [check.path for check in schema.verify(b"F" + theirs[1:], keys=public).failed] == ["sig"]
    assert [check.path for check in schema.verify(theirs).skipped] == ["sig"]


@pytest.mark.parametrize(
    ("scheme", "command"),
    [
        ("hmac-sha256", "mac -digest sha256 -macopt hexkey:{} -binary -in body HMAC"),
        ("hmac-sha512", "mac -digest sha512 -macopt hexkey:{} -binary -in body HMAC"),
        ("aes-cmac", "mac -cipher aes-128-cbc -macopt hexkey:{} -binary -in body CMAC"),
        ("ed25519", "pkeyutl -sign -rawin -inkey ed25519.pem -in body"),
    ],
)
def test_equals_openssl(openssl, folder, scheme, command):
    schema, keys = signed(scheme), {"k": folder / "ed25519.pem" if scheme == "ed25519" else SECRET}
    theirs = framed(openssl(command.format(SECRET.hex())))
    assert schema.encode({"body": BODY}, keys=keys) == theirs
    assert schema.verify(theirs, keys=keys).ok and not schema.verify(b"F" + theirs[1:], keys=keys).ok


@pytest.mark.parametrize(("curve", "size"), [("p256", 32), ("p384", 48)])
def test_a_raw_ecdsa_signature_is_r_and_s(openssl, folder, curve, size):
    from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature

    schema, keys = signed(f"ecdsa-{curve}-raw"), {"k": folder / f"{curve}.pem"}
    data = schema.encode({"body": BODY}, keys=keys)
    r, s = int.from_bytes(data[42 : 42 + size]), int.from_bytes(data[42 + size :])
    (folder / "sig").write_bytes(encode_dss_signature(r, s))
    assert b"OK" in openssl(f"dgst -sha{size * 8} -verify {curve}.pub -signature sig body")
    point = openssl(f"pkey -in {curve}.pem -pubout -outform DER")[-2 * size :]
    assert schema.verify(data, keys={"k": point}).ok and schema.verify(data, keys={"k": b"\4" + point}).ok


@pytest.mark.parametrize("type_", ["[u8; 80]", "[u8] @size(80) @fill(0xFF)"])
def test_a_der_signature_in_a_slot(openssl, folder, type_):
    schema, keys = signed("ecdsa-p256", type_), {"k": folder / "p256.pem"}
    data = schema.encode({"body": BODY}, keys=keys)
    assert schema.verify(data, keys=keys).ok and not schema.verify(data[:-1] + b"\1", keys=keys).ok


def test_a_header_is_signed_last_and_in_one_layout(openssl, folder, monkeypatch):
    schema = binschema.loads("""struct s {
        sig: [u8; 64] = @signature("ed25519", "k", @self[crc..]);
        crc: u32 = @crc32(body); size: u8; body: [u8; size]; }""")
    monkeypatch.setattr(Writing, "restart", None)
    data = schema.encode({"body": BODY}, keys={"k": folder / "ed25519.pem"})
    (folder / "signed").write_bytes(data[64:])
    assert data[:64] == openssl("pkeyutl -sign -rawin -inkey ed25519.pem -in signed") and any(data[64:68])


def test_the_forms_of_a_key(openssl, folder):
    schema = signed("ed25519")
    data = schema.encode({"body": BODY}, keys={"k": folder / "ed25519.pem"})
    der, public = openssl("pkey -in ed25519.pem -outform DER"), openssl("pkey -in ed25519.pem -pubout -outform DER")
    locked = [openssl(f"pkcs8 -topk8 -in ed25519.pem -passout pass:word -outform {form}") for form in ("PEM", "DER")]
    wide = (folder / "ed25519.pem").read_text().encode("utf-16")
    for key in (der, wide, der[-32:], der[-32:] + public[-32:], *(binschema.Key(each, "word") for each in locked)):
        assert schema.encode({"body": BODY}, keys={"k": key}) == data
    assert all(schema.verify(data, keys={"k": key}).ok for key in (der, public, public[-32:]))
    forged = schema.encode({"body": BODY}, keys={"k": public[-32:]})
    assert not schema.verify(forged, keys={"k": public[-32:]}).ok
    for key, words in [(locked[0], "is encrypted"), (binschema.Key(locked[1], "other"), "cannot be decrypted")]:
        with pytest.raises(binschema.EncodeError, match=words):
            schema.encode({"body": BODY}, keys={"k": key})


def test_public_key(openssl, folder):
    def stored(key, form=""):
        return binschema.loads(f'struct s {{ key: [u8] = @public_key("k"{form}); }}').encode(keys={"k": folder / key})

    assert stored("rsa.pem") == stored("rsa.pub") == openssl("pkey -in rsa.pem -pubout -outform DER")
    assert stored("rsa.pem", ', "pkcs1"') == openssl("rsa -in rsa.pem -RSAPublicKey_out -outform DER")
    assert stored("p256.pem", ', "raw"') == stored("p256.pem")[-64:]


@pytest.mark.parametrize("mode", ["ctr", "cbc"])
def test_aes_equals_openssl(openssl, mode):
    schema = binschema.loads(f'struct s {{ iv: [u8; 16]; body: [u8] @codec("aes-{mode}", key="k", nonce=iv); }}')
    values, keys = {"iv": b"\xff" * 15 + b"\xfe", "body": BODY}, {"k": SECRET}
    theirs = values["iv"] + openssl(f"enc -aes-128-{mode} -K {SECRET.hex()} -iv {values['iv'].hex()} -in body")
    assert schema.encode(values, keys=keys) == theirs and schema.decode(theirs, keys=keys) == values
    assert schema.decode(schema.patch(theirs, {"iv": bytes(16)}, keys=keys), keys=keys)["body"] == BODY
    with pytest.raises(binschema.DecodeError, match="the key `k` is not given"):
        schema.decode(theirs)


def test_cbc_padding():
    text = 'struct s { body: [u8] @codec("aes-cbc", key="k", nonce=@hex("%s")%s); }'
    padded, bare = (binschema.loads(text % ("00" * 16, more)) for more in ("", ', padding="none"'))
    data = padded.encode({"body": BODY}, keys={"k": SECRET})
    assert bare.decode(data, keys={"k": SECRET})["body"] == BODY + b"\x08" * 8
    with pytest.raises(binschema.DecodeError, match="padding is wrong"):
        padded.decode(data, keys={"k": bytes(16)})
    with pytest.raises(binschema.EncodeError, match="blocks of 16 bytes, not 40"):
        bare.encode({"body": BODY}, keys={"k": SECRET})


@pytest.mark.parametrize(
    ("scheme", "key", "words"),
    [
        ("ed25519", SECRET, "no raw key for ed25519"),
        ("aes-cmac", SECRET + b"\n", "has 17 bytes"),
        ("hmac", SECRET.hex(), "not of type `str`"),
        ("hmac", Path(SECRET.hex()), "cannot be read from its file"),
        ("hmac", b"-----BEGIN PRIVATE KEY-----\n5ec2e75ec2e7\n-----END PRIVATE KEY-----\n", "holds no private"),
        ("hmac", b"", "is empty"),
    ],
)
def test_a_wrong_key_is_refused_and_not_shown(scheme, key, words):
    with pytest.raises(binschema.EncodeError, match=words) as caught:
        signed(scheme).encode({"body": BODY}, keys={"k": key})
    said = "".join(traceback.format_exception(caught.value))
    assert "5ec2" not in said.lower() and "xc2" not in said


def test_a_key_of_another_type_or_name(openssl, folder):
    for scheme, key in [("ecdsa-p256", "p384.pem"), ("hmac", "rsa.pub"), ("rsa-pss", "ed25519.pem")]:
        with pytest.raises(binschema.EncodeError, match="is of type"):
            signed(scheme).encode({"body": BODY}, keys={"k": folder / key})
    with pytest.raises(binschema.SchemaError, match="no key of the name `key`; it uses `k`"):
        signed("hmac").verify(framed(bytes(32)), keys={"key": SECRET})


def test_without_the_key():
    schema = signed("hmac")
    with pytest.raises(binschema.EncodeError, match="the key `k` is not given"):
        schema.encode({"body": BODY})
    with pytest.warns(binschema.SchemaWarning, match="not recomputed"):
        schema.patch(framed(bytes(32)), {"body": bytes(40)})
    assert schema.lacks() == ("key k",) and schema.lacks(keys={"k": SECRET}) == ()


def test_a_schemas_own_signature_function_wins():
    text = 'struct s { body: [u8; 1]; sig: [u8] = @signature("ed25519", "k", body); }'
    own = binschema.loads(text, functions={"signature": lambda scheme, key, body: scheme.encode() + body})
    assert own.encode({"body": b"!"}) == b"!ed25519!"
    assert binschema.loads(f"extern signature; {text}").encode(sections={"signature": b"made"}) == b"\0made"


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ('@signature("ed2519", "k", a)', "did you mean `ed25519`"),
        ('@signature("ed25519", "k")', "needs a scheme, a key's name and a range"),
        ('@signature("ed25519", a, a)', "must be a constant string"),
        ('@signature_or(hsm, "ed25519", "k", a)', "the name of an `extern`"),
        ('@public_key("k", "pem")', "one of spki"),
    ],
)
def test_mistakes_in_a_schema(value, words):
    with pytest.raises(binschema.SchemaError, match=words):
        binschema.loads(f"struct s {{ a: [u8; 1]; b: [u8] = {value}; }}")


@pytest.mark.parametrize("value", ['@signature("hmac", "k", body)', '@signature("aes-cmac", "k", body)[0..8]'])
def test_a_failed_check_does_not_give_away_the_right_code(value):
    schema, keys = binschema.loads(f"struct s {{ body: [u8; 4]; code: [u8] = {value}; }}"), {"k": SECRET}
    right = schema.encode({"body": b"evil"}, keys=keys)[4:]
    for forged in (bytes(len(right)), right[:1], b""):
        (check,) = schema.verify(b"evil" + forged, keys=keys).failed
        assert (check.message, check.expected) == ("the signature does not verify with the key `k`", None)


def test_a_patch_does_not_sign_with_a_raw_public_key(openssl):
    schema = signed("ed25519")
    private, public = (openssl(f"pkey -in ed25519.pem {half} -outform DER")[-32:] for half in ("", "-pubout"))
    data = schema.encode({"body": BODY}, keys={"k": private})
    assert schema.patch(data, keys={"k": public}) == data and schema.roundtrip(data, keys={"k": public}).ok
    with pytest.raises(binschema.EncodeError, match="cannot sign"):
        schema.patch(data, {"body": bytes(40)}, keys={"k": public})
    assert schema.verify(schema.patch(data, {"body": bytes(40)}, keys={"k": private}), keys={"k": public}).ok
