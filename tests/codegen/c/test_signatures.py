"""Signatures in C: the user's macros get the scheme and the signed bytes, and a key makes a signature a must."""

import subprocess

import pytest
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import binschema
from fuzz.c.program import Crash

KEY = ec.derive_private_key(12345, ec.SECP256R1())
PUBLIC = KEY.public_key().public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
PRINTING = """
static bool put(const uint8_t *data, size_t size) { while (size--) printf("%02x", *data++); return true; }
#define F_SIGNATURE_STATE char
#define F_SIGNATURE_INIT(state, scheme) ((void)(state), printf("%.*s ", (int)(scheme).size, (char *)(scheme).data))
#define F_SIGNATURE_UPDATE(state, data, size) put(data, size)
#define F_SIGNATURE_VERIFY(state, data, size) (printf(" "), put(data, size), printf(" ") > 0)
"""
WITH_KEY = f"""{PRINTING}
#define F_NO_SKIPPING
#define F_KEY_SIGNING "ecdsa-p256"
#define F_KEY_SIGNING_PKCS1_DATA "{"".join(f"{chr(92)}{byte:o}" for byte in PUBLIC)}"
#define F_KEY_SIGNING_PKCS1_SIZE {len(PUBLIC)}
"""
VERIFY = "show(f_verify(data, size, &error));"


def signed_by_imgtool(folder, key):
    pem = key.private_bytes(serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    (folder / "key.pem").write_bytes(pem)
    (folder / "app.bin").write_bytes(b"code" * 25)
    options = "--key key.pem --header-size 32 --pad-header --slot-size 8192 --version 1.2 --security-counter 3"
    subprocess.run(["imgtool", "sign", *options.split(), "app.bin", "app.img"], cwd=folder, check=True)
    return (folder / "app.img").read_bytes()


def test_the_macros_get_what_imgtool_signed(run_c, tmp_path, need):
    need("imgtool")
    image = signed_by_imgtool(tmp_path, KEY)
    scheme, message, signature, *outcome = run_c(binschema.load("mcuboot"), VERIFY, image, WITH_KEY).split()
    assert (scheme, outcome) == ("ecdsa", ["0", "-@0"])
    KEY.public_key().verify(bytes.fromhex(signature), bytes.fromhex(message), ec.ECDSA(hashes.SHA256()))


def test_with_a_key_an_image_must_be_signed_by_it(run_c, tmp_path, need):
    need("imgtool")
    schema = binschema.load("mcuboot")
    foreign = signed_by_imgtool(tmp_path, ec.derive_private_key(9, ec.SECP256R1()))
    unsigned = schema.encode({"body": b"code"})
    statements = f"{VERIFY} show(f_verify(data + {len(foreign)}, {len(unsigned)}, &error));"
    assert run_c(schema, statements, foreign + unsigned, WITH_KEY) == "2 tlv.value@188 3 mcuboot@0"
    with pytest.raises(Crash, match="F_KEY_SIGNING must be defined too"):
        run_c(schema, VERIFY, unsigned, PRINTING)


def test_encoding_signs_the_final_bytes_once(run_c):
    schema = """struct s {
        sum: u8 = @sum8(body); body: [u8; 2]; tag: [u8; 2] = @signature("hmac-sha256", "mac", @self[..tag]);
    }"""
    macros = """static int signings;
        #define F_MAC_SIGNATURE_STATE uint8_t
        #define F_MAC_SIGNATURE_INIT(state, scheme) (void)(*(state) = (uint8_t)(scheme).size)
        #define F_MAC_SIGNATURE_UPDATE(state, data, size) (void)(*(state) = (uint8_t)(*(state) + (data)[0] + (size)))
        #define F_MAC_SIGNATURE_VERIFY(state, data, size) ((data)[(size) - 1] == *(state))
        #define F_MAC_SIGNATURE_SIGN(state, data, size) (signings++, memset(data, *(state), size) != NULL)"""
    statements = 'v.body.data = data; v.body.size = size; encode(); printf("%d", signings);'
    assert run_c(schema, statements, b"\1\2", macros) == "0301021111 1"
