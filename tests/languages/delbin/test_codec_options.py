"""`@codec` with options, and the caller's own codecs, in whole schemas."""

import base64
import lzma
import pickle
import zlib
from dataclasses import dataclass

import pytest

import binschema
from binschema.export.markdown import to_markdown
from binschema.testing.sampling import random_roundtrips

TEXT = b"the same words, " * 50


def xor(data, key):
    return bytes(byte ^ key[at % len(key)] for at, byte in enumerate(data))


def test_constant_options():
    schema = binschema.loads('const K = 1 << 10; struct s { a: [u8] @codec("xz", check="crc32", dict_size=64 * K,); }')
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": 1 << 16}]
    data = schema.encode({"a": TEXT})
    assert data == lzma.compress(TEXT, check=lzma.CHECK_CRC32, filters=filters)
    assert schema.decode(data) == {"a": TEXT}


@pytest.mark.parametrize(
    ("members", "values", "head", "key"),
    [
        ('key: [u8; 3]; a: [u8] @codec("xor", key=key);', {"key": b"k\0y"}, b"k\0y", b"k\0y"),
        ('n: u8; a: [u8] @size(n) @codec("xor", key=n);', {}, b"\5", b"\5"),
        ('n: u8; a: [u8; n] @codec("xor", key=n + 1);', {}, b"\5", b"\6"),
        ('k: u8 = @sum8(@plain(a)); a: [u8] @codec("xor", key=k);', {}, b"\x14", b"\x14"),
        ('k: u8; a: [u8] @codec("xor", key=k ? "ab" : "c");', {"k": 1}, b"\1", b"ab"),
    ],
)
def test_an_option_reads_earlier_fields(members, values, head, key):
    schema = binschema.loads(f"struct s {{ {members} }}")
    data = schema.encode(values | {"a": b"hello"})
    assert data == head + xor(b"hello", key)
    assert schema.decode(data)["a"] == b"hello"
    assert schema.roundtrip(data).ok


def test_an_option_reads_a_variable_or_an_outer_field():
    schema = binschema.loads("""
        struct i { a: u16 @codec("xor", key=@parent.key); b: u8 @codec("xor", key=${KEY}); }
        struct s { key: u8; i: [i; 2]; }""")
    data = schema.encode({"key": 1}, env={"KEY": "0x20"})
    assert data.hex(" ") == "01 01 01 20 01 01 20"
    assert schema.patch(data, {"key": 2}, env={"KEY": 0x20}).hex(" ") == "02 02 02 20 02 02 20"
    with pytest.raises(binschema.DecodeError, match="`KEY` is not given"):
        schema.decode(data)


def test_a_codec_that_keeps_the_size_ends_with_its_content():
    schema = binschema.loads(
        'struct s { n: u8; a: [u16; n] @codec("xor", key=1); t: str(3) @codec("xor", key=1); z: cstr; }'
    )
    data = schema.encode({"a": [1, 2], "t": "a", "z": "b"})
    assert data.hex(" ") == "02 00 01 03 01 60 01 01 62 00"
    assert [frame.value["a"] for frame in schema.reader().feed(data * 2)] == [[1, 2]] * 2


@pytest.mark.parametrize("codec", ['"xor", key=1', '"slip"', '"heatshrink"'])
def test_fill_that_the_codec_would_read_is_refused(codec):
    with pytest.raises(binschema.EncodeError, match="8 bytes"):
        binschema.loads(f"struct s {{ a: [u8] @codec({codec}) @size(8); }}").encode({"a": b"a"})


def test_spaces_may_pad_base64():
    assert binschema.loads('struct s { a: [u8] @codec("base64") @size(6) @fill(32); }').encode({"a": b"a"}) == b"YQ==  "


def test_a_patch_keeps_what_the_stream_shows():
    schema = binschema.loads('struct s { v: u8; n: u16; a: [u8] @size(n) @codec("xz"); z: [u8] @codec("zlib"); }')

    def image(version, a, z):
        stored = lzma.compress(a, check=lzma.CHECK_CRC32, filters=[{"id": lzma.FILTER_LZMA2, "dict_size": 4096}])
        return bytes([version]) + len(stored).to_bytes(2, "little") + stored + zlib.compress(z, 1, 10)

    assert schema.patch(image(1, TEXT, TEXT), {"v": 2}) == image(2, TEXT, TEXT)
    assert schema.patch(image(1, TEXT, TEXT), {"a": b"new" * 9, "z": TEXT * 2}) == image(1, b"new" * 9, TEXT * 2)


def test_a_bad_option_from_the_data_names_its_field():
    schema = binschema.loads('struct s { level: u8; a: [u8] @codec("zlib", level=level); }')
    for call in (lambda: schema.encode({"level": 10, "a": b""}), lambda: schema.decode(b"\x0a" + zlib.compress(b""))):
        with pytest.raises(binschema.Error, match="`level` of zlib must be an integer from 0 to 9, not 10") as caught:
            call()
        assert caught.value.path == "a"


@pytest.mark.parametrize(
    ("attribute", "cause"),
    [
        ('@codec("zlib", levl=1)', "did you mean `level`"),
        ('@codec("zlib", level=10, window=n)', "from 0 to 9"),
        ('@codec("zlib", level=1, level=2)', "given twice"),
        ('@codec("zlib", 1)', "takes one argument"),
        ('@codec(level=1, "zlib")', "takes a name, and then"),
        ('@codec("xor")', "needs a `key`"),
        ('@codec("xor", key=later)', "later"),
        ('@codec("xor", key=nothing)', "`nothing`"),
        ('@codec("xor", key=this)', "`this`"),
        ('@codec("mine")', r"load\(codecs="),
        ("@size(n=1)", "takes no options"),
    ],
)
def test_mistakes_are_found_at_load(attribute, cause):
    with pytest.raises(binschema.SchemaError, match=cause) as caught:
        binschema.loads(f"struct s {{ n: u8;\na: [u8] {attribute};\nlater: u8; }}")
    assert caught.value.line == 2


@pytest.mark.parametrize("name", ["lz4", "zstd", "lzma2", "heatshrink", "cobs"])
def test_decompression_is_bounded(name):
    text = f'struct s {{ a: [u8] @codec("{name}"); }}'
    data = binschema.loads(text).encode({"a": bytes(100_000)})
    with pytest.raises(binschema.DecodeError, match="decompressed_size"):
        binschema.loads(text, limits=binschema.Limits(decompressed_size=99_999)).decode(data)


def test_the_sampler_and_the_exporter_know_options():
    schema = binschema.loads("""struct s {
        level: u16; check: u8; flag: u8; key: [u8; 2]; n: u8;
        a: [u8] @codec("xz", level=level % 3, lc=level, check=check);
        b: [u8] @codec("lz4", checksum=flag);
        c: [u8; n] @codec("xor", key=key);
    }""")
    assert all(result.ok for result in random_roundtrips(schema, 5))
    assert "through xor (key=key)" in to_markdown(schema)


@dataclass
class Rotation:
    def encode(self, data, by=1):
        return data[by:] + data[:by]

    def decode(self, data, by=1):
        if not data:
            raise ValueError("nothing to rotate")
        return data[-by:] + data[:-by]


def test_the_callers_codec():
    text = 'struct s { by: u8; a: [u8] @codec("zlib") @size(3); b: [u8] @codec("zlib", by=by); }'
    schema = pickle.loads(pickle.dumps(binschema.loads(text, codecs={"zlib": Rotation()})))
    values = {"by": 2, "a": b"abc", "b": b"defg"}
    assert schema.encode(values) == b"\2bcafgde"
    assert schema.decode(b"\2bcafgde") == values
    with pytest.raises(binschema.DecodeError, match=r"b at offset 4.*ValueError: nothing to rotate"):
        schema.decode(b"\2bca")


def test_a_callers_codec_that_is_none():
    text = 'struct s { a: [u8] @codec("mine"); }'
    with pytest.raises(binschema.SchemaError, match="an object with `encode` and `decode`"):
        binschema.loads(text, codecs={"mine": base64.b64encode})
    texts = type("Texts", (), {"encode": staticmethod(bytes.hex), "decode": staticmethod(bytes.hex)})
    with pytest.raises(binschema.EncodeError, match="must return bytes, not `str`"):
        binschema.loads(text, codecs={"mine": texts}).encode({"a": b"a"})


def test_a_list_of_numbers_is_bytes():
    schema = binschema.loads('struct s { a: [u8] @codec("hdlc", escape=[0x11, 0x13]); }')
    assert schema.encode({"a": b"\x11\x12\x13"}) == b"\x7d\x31\x12\x7d\x33"
