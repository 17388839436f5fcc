"""Checksums, codecs and the caller's functions in whole images, against the standard library."""

import bz2
import gzip
import hashlib
import hmac
import json
import lzma
import struct
import zlib

import pytest

import binschema

DIGITS = b"123456789"
BODY = b"firmware " * 40


def through_json(tree):
    return json.loads(binschema.to_json(tree))


@pytest.mark.parametrize(
    ("type_", "call", "expected"),
    [
        ("u32", "@crc32(", "cbf43926"),
        ("u32", '@crc("crc32-iso-hdlc",', "cbf43926"),
        ("u64", "@crc32(", "00000000cbf43926"),
        ("i32", "@crc32(", "cbf43926"),
        ("u16", '@crc("crc16-modbus",', "4b37"),
        ("u16", '@crc("CRC-16/MODBUS",', "4b37"),
        ("u16", "@crc(NAME,", "31c3"),
        ("u16", '@crc("width=16 poly=0x1021 init=0 refin=false refout=false xorout=0",', "31c3"),
        ("u8", '@crc("crc-8/smbus",', "f4"),
        ("u24", '@crc("crc-24/openpgp",', "21cf02"),
        ("u64", '@crc("crc-64/xz",', "995dc9bbdf1939fa"),
        ("u32", "@adler32(", f"{zlib.adler32(DIGITS):08x}"),
        ("u16", "@fletcher16(", "1ede"),
        ("u8", "@sum8(", "dd"),
        ("u16", "@sum16(", "01dd"),
        ("u32", "@sum32(", "000001dd"),
        ("u8", "@xor8(", "31"),
        ("u16", "@inet16(", "f62a"),
        ("[u8; 16]", "@md5(", hashlib.md5(DIGITS).hexdigest()),
        ("[u8; 20]", "@sha1(", hashlib.sha1(DIGITS).hexdigest()),
        ("[u8; 32]", "@sha256(", hashlib.sha256(DIGITS).hexdigest()),
        ("[u8; 48]", "@sha384(", hashlib.sha384(DIGITS).hexdigest()),
        ("[u8; 64]", "@sha512(", hashlib.sha512(DIGITS).hexdigest()),
        ("[u8; 32]", '@hash("sha3_256",', hashlib.sha3_256(DIGITS).hexdigest()),
    ],
)
def test_ranges_are_read_one_after_another(type_, call, expected):
    schema = binschema.loads(
        f"""@endian = big; const NAME = "xmodem";
        struct s {{ sum: {type_} = {call} head, @self[a..b], b); a: [u8; 3] = @bytes("456"); b: str(3); }}"""
    )
    sections = {"head": b"123"}
    data = schema.encode({"b": "789"}, sections=sections)
    assert data == bytes.fromhex(expected) + b"456789"
    assert schema.verify(data, sections=sections).ok
    assert [check.path for check in schema.verify(data[:-1] + b"0", sections=sections).failed] == ["sum"]
    assert [check.path for check in schema.verify(data).skipped] == ["sum"]


def test_part_of_a_digest_and_a_checksum_inside_an_expression():
    schema = binschema.loads(
        """struct s { id: [u8; 8] = @sha256(body)[0..8]; first: u8 = @md5(body)[0];
                      low: u16 = ~@crc32(@self[body..]) & 0xFFFF; body: [u8]; }"""
    )
    low = struct.pack("<H", ~zlib.crc32(BODY) & 0xFFFF)
    data = schema.encode({"body": BODY})
    assert data == hashlib.sha256(BODY).digest()[:8] + hashlib.md5(BODY).digest()[:1] + low + BODY
    assert schema.verify(data).ok


NESTED = """
struct chunk { crc: u32 = @crc32(@self[len..]); len: u16; data: [u8; len]; }
struct header { crc: u32 = @crc32(@self); total: u32 = @sizeof(@parent);
                hash: [u8; 32] = @sha256(@parent.chunks); }
struct trailer { hash: [u8; 20] = @sha1(@root[..trailer]); }
struct image { header: header; count: u8; chunks: [chunk; count]; trailer: trailer; }
"""


def nested_image(*parts):
    chunks = b""
    for part in parts:
        rest = struct.pack("<H", len(part)) + part
        chunks += struct.pack("<I", zlib.crc32(rest)) + rest
    rest = struct.pack("<I", 40 + 1 + len(chunks) + 20) + hashlib.sha256(chunks).digest()
    front = struct.pack("<I", zlib.crc32(bytes(4) + rest)) + rest + bytes([len(parts)]) + chunks
    return front + hashlib.sha1(front).digest()


def test_nested_checksums_are_backfilled_from_the_inside_out():
    schema = binschema.loads(NESTED)
    data = schema.encode({"chunks": [{"data": b"one"}, {"data": BODY}]})
    assert data == nested_image(b"one", BODY)
    assert schema.roundtrip(data).ok
    assert schema.patch(data + b"tail", {"chunks[0].data": b"longer"}) == nested_image(b"longer", BODY) + b"tail"


def test_every_flipped_byte_is_noticed():
    schema, data = binschema.loads(NESTED), nested_image(b"one", b"two")
    for offset in range(len(data)):
        damaged = bytearray(data)
        damaged[offset] ^= 0x10
        assert not schema.verify(damaged).ok, offset


def test_a_failed_check_has_both_values():
    data = bytearray(nested_image(b"one"))
    data[47] ^= 1
    failed = binschema.loads(NESTED).verify(data).failed
    assert [check.path for check in failed] == ["header.hash", "chunks[0].crc", "trailer.hash"]
    assert (failed[1].offset, failed[1].expected) == (41, zlib.crc32(data[45:50]))
    assert failed[1].actual == zlib.crc32(b"\3\0one")


def test_sections_may_be_paths(tmp_path):
    path = tmp_path / "app.bin"
    path.write_bytes(BODY)
    schema = binschema.loads(
        "struct s { size: u16; crc: u32 = @crc32(app); app: [u8; size]; end: u32 = @crc32(@self); }"
    )
    front = struct.pack("<HI", len(BODY), zlib.crc32(BODY)) + BODY
    assert schema.encode(sections={"app": path}) == front + struct.pack("<I", zlib.crc32(front + bytes(4)))


def test_a_payload_follows_its_header():
    schema = binschema.loads("struct s { size: u16 = @sizeof(image); crc: u32 = @crc32(image); }")
    data = schema.encode(sections={"image": BODY}, payload="image")
    assert data == struct.pack("<HI", len(BODY), zlib.crc32(BODY)) + BODY
    report = schema.verify(data, payload="image")
    assert report.ok and not report.skipped
    assert [check.path for check in schema.verify(data[:-1] + b"!", payload="image").failed] == ["crc"]


CODECS = {
    "zlib": (lambda data: zlib.compress(data, 1), zlib.decompress),
    "deflate": (lambda data: zlib.compress(data, 0, -15), lambda data: zlib.decompress(data, -15)),
    "gzip": (lambda data: gzip.compress(data, 1, mtime=77), gzip.decompress),
    "bzip2": (lambda data: bz2.compress(data, 1), bz2.decompress),
    "lzma": (lambda data: lzma.compress(data, lzma.FORMAT_ALONE, preset=0), lzma.decompress),
    "xz": (lambda data: lzma.compress(data, preset=0), lzma.decompress),
}


def packed(stored, plain):
    return struct.pack("<HHII", len(stored), len(plain), zlib.crc32(stored), zlib.crc32(plain)) + stored + b"!"


@pytest.mark.parametrize("codec", CODECS)
def test_codecs(codec):
    compress, decompress = CODECS[codec]
    schema = binschema.loads(
        f"""struct s {{ size: u16; plain_size: u16 = @sizeof(@plain(body));
            crc: u32 = @crc32(body); plain_crc: u32 = @crc32(@plain(body));
            body: [u8] @size(size) @codec("{codec}"); end: u8 = 0x21; }}"""
    )
    ours = schema.encode(sections={"body": BODY})
    assert decompress(ours[12:-1]) == BODY
    assert ours == packed(ours[12:-1], BODY)

    theirs = packed(compress(BODY), BODY)
    tree = schema.decode(theirs)
    assert tree["body"] == BODY
    assert schema.encode(through_json(tree), keep=True) == theirs
    assert schema.patch(theirs) == theirs

    patched = schema.patch(theirs, {"body": b"new"})
    assert decompress(patched[12:-1]) == b"new"
    assert patched == packed(patched[12:-1], b"new")


def test_a_compressed_struct_has_its_own_lengths_and_checksums():
    schema = binschema.loads(
        """struct inner { crc: u32 = @crc32(text); len: u8; text: str(len); }
        struct s { inner: inner @codec("zlib"); after: cstr; crc: u32 = @crc32(@self[..crc]); }"""
    )
    data = schema.encode({"inner": {"text": "hello"}, "after": "x"})
    stream = zlib.decompressobj()
    assert stream.decompress(data) == struct.pack("<IB", zlib.crc32(b"hello"), 5) + b"hello"
    assert stream.unused_data == b"x\0" + struct.pack("<I", zlib.crc32(data[:-4]))
    assert schema.decode(data)["inner"]["text"] == "hello"


def test_the_callers_function_signs_after_what_it_covers():
    def sign(slot, *ranges):
        assert all(type(part) is bytes for part in ranges)
        return hmac.digest(b"key%d" % slot, b"".join(ranges), "md5")

    schema = binschema.loads(
        """struct s { signature: [u8; 16] = @sign(slot, @self[slot..body], body, salt);
                      slot: u8; crc: u32 = @crc32(body); body: [u8]; }""",
        functions={"sign": sign},
    )
    sections = {"salt": b"salt"}
    rest = b"\2" + struct.pack("<I", zlib.crc32(BODY)) + BODY
    data = schema.encode({"slot": 2, "body": BODY}, sections=sections)
    assert data == hmac.digest(b"key2", rest + b"salt", "md5") + rest
    assert schema.verify(data, sections=sections).ok
    assert [check.path for check in schema.verify(data, sections={"salt": b""}).failed] == ["signature"]


def test_a_signature_that_does_not_fit_is_not_cut():
    schema = binschema.loads("struct s { sig: [u8; 4] = @sign(@self); }", functions={"sign": lambda data: bytes(5)})
    with pytest.raises(binschema.EncodeError) as raised:
        schema.encode()
    assert raised.value.path == "sig"
