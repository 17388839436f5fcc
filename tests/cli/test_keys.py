"""--key and --passphrase-env."""

import getpass
import sys
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from binschema.cli.dispatch import run

ENCODE = "encode mcuboot --section body=app.bin -o app.img"


@pytest.fixture(autouse=True)
def keys(folder):
    key, pem = Ed25519PrivateKey.from_private_bytes(bytes(range(32))), serialization.Encoding.PEM
    for name, lock in [("key", serialization.NoEncryption()), ("locked", serialization.BestAvailableEncryption(b"pw"))]:
        Path(f"{name}.pem").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock))
    public = key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo)
    Path("public.pem").write_bytes(public)


def test_sign_patch_and_verify(cli):
    cli(f"{ENCODE} --key signing=key.pem")
    cli("patch app.img --schema mcuboot --set version.minor=4 --key signing=key.pem --strict --in-place")
    for command in ("verify", "decode", "inspect", "roundtrip"):
        cli(f"{command} app.img --schema mcuboot --key signing=public.pem --strict")
    assert "--key signing=FILE" in cli("verify app.img --schema mcuboot --strict", status=1).err
    cli("patch app.img --schema mcuboot --set version.minor=5 --in-place")
    assert "does not verify" in cli("verify app.img --schema mcuboot --key signing=public.pem", status=1).err


def test_a_passphrase_from_a_variable(cli, monkeypatch):
    assert "--passphrase-env" in cli(f"{ENCODE} --key signing=locked.pem", status=2).err
    assert "no variable" in cli(f"{ENCODE} --key signing=locked.pem --passphrase-env WORDS", status=2).err
    monkeypatch.setenv("WORDS", "not it")
    assert "not it" not in cli(f"{ENCODE} --key signing=locked.pem --passphrase-env WORDS", status=2).err
    monkeypatch.setenv("WORDS", "pw")
    for variable in ("WORDS", "signing=WORDS"):
        cli(f"{ENCODE} --key signing=locked.pem --passphrase-env {variable}")
        cli("verify app.img --schema mcuboot --key signing=public.pem --strict")


def test_a_terminal_is_asked_once(monkeypatch):
    prompts = []
    monkeypatch.setattr(sys.stdin, "isatty", lambda: True)
    monkeypatch.setattr(getpass, "getpass", lambda prompt: prompts.append(prompt) or "pw")
    assert run(f"{ENCODE} --key signing=locked.pem".split()) == 0
    assert prompts == ["Passphrase for the key `signing`: "]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--key sign=key.pem", "it uses `signing`"),
        ("--key signing=nowhere.pem", "nowhere.pem"),
        ("--key 5ec2e75ec2e75ec2e75ec2e7", "NAME=FILE"),
        ("--key signing=5ec2e75ec2e75ec2e75ec2e7", "cannot be read"),
        ("--key signing=key.pem --key signing=public.pem", "twice"),
        ("--passphrase-env WORDS", "no --key"),
    ],
)
def test_mistakes_write_nothing(cli, options, words):
    said = cli(f"{ENCODE} {options}", status=2).err
    assert words in said and "5ec2" not in said and not Path("app.img").exists()


def test_the_output_does_not_replace_a_key(cli):
    before = Path("key.pem").read_bytes()
    assert "overwrite" in cli(f"{ENCODE} --key signing=key.pem -o ./key.pem".replace("-o app.img", ""), status=2).err
    assert Path("key.pem").read_bytes() == before


def test_a_key_of_hex_digits_is_pointed_out(cli):
    Path("mac.dbn").write_text('struct s { a: u8; code: [u8; 32] = @signature("hmac", "k", @self.a); }')
    Path("hex.key").write_text("5ec2" * 8 + "\n")
    said = cli("encode mac.dbn --key k=hex.key -o a.bin").err
    assert "looks like hex digits" in said and "5ec2" not in said


def test_a_misspelt_variable_does_not_leave_an_image_unconfirmed(cli):
    line = f"{ENCODE} --key signing=key.pem --env SLOT_SIZE=0x10000 --strict"
    assert "`CONFIRM`" in cli(f"{line} --env CONFRIM=1", status=1).err
    assert not cli(f"{line} --env CONFIRM=1 --env BOARD=a").err
