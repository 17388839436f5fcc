"""Streams of byte-stuffed frames, which end at a delimiter."""

import random
import zlib

import pytest

import binschema
from binschema import Frame

DELIMITERS = {"cobs": b"\0", "slip": b"\xc0", "hdlc": b"\x7e"}
BODIES = [b"", b"\0\xc0\xdb\x7d\x7e", bytes(range(256)) * 2]


def schema_of(codec, check="u32 = @crc32(body)"):
    return binschema.loads(f"""
        struct packet {{ body: [u8]; check: {check}; }}
        struct frame {{ packet: packet @codec("{codec}") @terminator({DELIMITERS[codec][0]}); }}""")


def read(schema, data, step, resync=False):
    """Each frame's body, or the size of what was skipped and whether that was an error."""
    reader = schema.reader(resync=resync)
    events = [event for at in range(0, len(data), step) for event in reader.feed(data[at : at + step])] + reader.close()
    assert sum(event.size for event in events) == len(data)
    return [e.value["packet"]["body"] if isinstance(e, Frame) else (e.size, e.error is not None) for e in events]


@pytest.mark.parametrize("step", [1, 5, 9999])
@pytest.mark.parametrize("codec", DELIMITERS)
class TestEachCodec:
    @pytest.mark.parametrize("resync", [False, True])
    def test_leading_and_doubled_delimiters(self, codec, step, resync):
        schema, end = schema_of(codec), DELIMITERS[codec]
        a, b, c = (schema.encode({"packet": {"body": body}}) for body in BODIES)
        expected = [(1, False), BODIES[0], BODIES[1], (3, False), BODIES[2], (1, False)]
        assert read(schema, end + a + b + end * 3 + c + end, step, resync) == expected

    def test_a_damaged_frame(self, codec, step):
        schema = schema_of(codec)
        good = schema.encode({"packet": {"body": b"hello"}})
        data = good + good.replace(b"ll", b"LL") + good + good[:4]
        assert read(schema, data, step, resync=True) == [b"hello", (len(good), True), b"hello", (4, True)]
        with pytest.raises(binschema.VerifyError) as caught:
            read(schema, data, step)
        assert (caught.value.path, caught.value.offset) == ("packet.check", len(good))

    def test_noise_before_a_frame_costs_it_only_under_weak_checks(self, codec, step):
        strong, weak = schema_of(codec), schema_of(codec, "u8 = @sum8(body)")
        good = strong.encode({"packet": {"body": b"hello"}})
        assert read(strong, b"n" * 3000 + good * 2, step, resync=True) == [(3000, True), b"hello", b"hello"]
        good = weak.encode({"packet": {"body": b"hello"}})
        assert read(weak, b"n" + good * 2, step, resync=True) == [(1 + len(good), True), b"hello"]


def test_frames_from_other_implementations():
    cobs, sliplib = pytest.importorskip("cobs.cobs"), pytest.importorskip("sliplib")
    bodies = [random.Random(size).randbytes(size) for size in range(0, 600, 37)]
    packets = [body + zlib.crc32(body).to_bytes(4, "little") for body in bodies]
    assert read(schema_of("cobs"), b"".join(cobs.encode(packet) + b"\0" for packet in packets), 64) == bodies
    sent = b"".join(map(sliplib.Driver().send, packets))
    assert [event for event in read(schema_of("slip"), sent, 64) if isinstance(event, bytes)] == bodies


def test_a_ppp_frame():
    """An LCP Configure-Request, with its control characters escaped as RFC 1662 asks of a new link."""
    schema = binschema.loads("""
        struct packet { body: [u8]; fcs: u16 = @crc("CRC-16/IBM-SDLC", body); }
        struct frame { packet: packet @codec("hdlc") @terminator(0x7E); }""")
    data = bytes.fromhex("7e ff 7d23 c021 7d21 7d21 7d20 7d24 d1b5 7e")
    assert read(schema, data, 1) == [(1, False), bytes.fromhex("ff03 c021 0101 0004")]
    assert schema.roundtrip(data[1:]).ok


def test_an_empty_frame_is_one_unless_the_schema_refuses_it():
    text = 'struct s { body: [u8] @codec("slip") @terminator(0xC0) %s; }'
    assert binschema.loads(text % "").reader().feed(b"\xc0") == [Frame(0, 1, {"body": b""})]
    events = binschema.loads(text % "@requires(@count(this) > 0)").reader().feed(b"\xc0a\xc0")
    assert events == [binschema.Skipped(0, 1, None), Frame(1, 2, {"body": b"a"})]
