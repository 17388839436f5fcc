"""A caller's function runs once for each field that uses it, on final bytes."""

import hashlib
import itertools
import zlib

import pytest

import binschema

SIGNED = """
extern sign;
struct main {
    size: u16le;
    crc:  u32le = @crc32(body);
    body: [u8; size] @requires(@count(this) != 3);
    n:    u8 = @sizeof(@self.sig);
    sig:  [u8; n] = @sign(@self[..n]);
}"""


class Signer:
    """Like ECDSA, it gives another result, of another length, each time."""

    def __init__(self):
        self.seen = []

    def __call__(self, data):
        self.seen.append(bytes(data))
        return hashlib.sha256(data).digest()[: 4 + len(self.seen)]


def test_each_record_gets_its_own_nonce():
    numbers = itertools.count(1)
    text = "extern nonce; struct r { iv: [u8; 2] @default(@nonce(2)); } struct main { rs: [r; 3]; }"
    schema = binschema.loads(text, functions={"nonce": lambda size: bytes([next(numbers)]) * size})
    assert schema.encode({"rs": [{}, {}, {}]}) == b"\1\1\2\2\3\3"


def test_a_signer_is_called_once_on_final_bytes_whatever_its_length():
    signer = Signer()
    data = binschema.loads(SIGNED, functions={"sign": signer}).encode({"body": b"hi"})
    signed = b"\2\0" + zlib.crc32(b"hi").to_bytes(4, "little") + b"hi"
    assert signer.seen == [signed]
    assert data == signed + b"\5" + hashlib.sha256(signed).digest()[:5]


def test_the_tree_of_generated_bytes_calls_no_function_again():
    signer = Signer()
    generated = binschema.loads(SIGNED, functions={"sign": signer}).generate({"body": b"hi"})
    assert bytes(generated).endswith(generated.value["sig"]) and generated.value["n"] == 5
    assert len(signer.seen) == 1


def test_a_signer_is_not_called_for_values_that_are_refused():
    signer = Signer()
    with pytest.raises(binschema.EncodeError, match="@count"):
        binschema.loads(SIGNED, functions={"sign": signer}).encode({"body": b"abc"})
    assert signer.seen == []


def test_a_signer_is_called_once_inside_a_layout_that_is_iterated():
    text = """
    extern sign;
    struct main { size: uleb128 = @sizeof(@self); body: [u8; 200]; sig: [u8; 5] = @sign(@self[..sig]); }"""
    signer = Signer()
    data = binschema.loads(text, functions={"sign": signer}).encode()
    assert data[:2] == b"\xcf\1" and signer.seen == [data[:-5]]
