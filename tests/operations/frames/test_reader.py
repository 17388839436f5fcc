"""The stream reader: waiting, resynchronising, and its bounds."""

import random

import pytest

import binschema
from binschema import Frame, Skipped
from binschema.operations.frames.receiving import Receiver

PACKET = 'struct packet { sync: u8 = 0xAA; size: u16; body: [u8; size]; crc: u16 = @crc("modbus", @self[..crc]); }'
WEAK = "struct packet { sync: u8 = 0xAA; size: u8; body: [u8; size]; sum: u8 = @sum8(@self[..sum]); }"
SCHEMA = binschema.loads(PACKET)
GOOD = SCHEMA.encode({"body": b"hello"})


def read(schema, data, step=None, **options):
    """All the events, which must cover the data exactly."""
    reader, step = schema.reader(**options), step or len(data) or 1
    events = [event for at in range(0, len(data), step) for event in reader.feed(data[at : at + step])]
    events += reader.close()
    assert [event.offset for event in events] + [len(data)] == [0] + [event.offset + event.size for event in events]
    return events


def shape(events):
    return [(type(event), event.size) for event in events]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (PACKET, {"body": b"hello"}),
        ("struct s { n: uleb128; words: [u16; n]; name: cstr; }", {"words": list(range(130)), "name": "x"}),
        ("struct s { n: u8; words: [u16] @size(n); end: u8 = 3; }", {"words": [1, 2]}),
        ('struct s { body: [u8] @codec("zlib"); end: u16 = 3; }', {"body": b"abc" * 9}),
        ('struct s { n: u8; text: [u8] @codec("base64") @size(n); }', {"text": b"abc"}),
        ("struct c { tag: u8; name: cstr; } struct s { all: [c] @until(this.tag == 0); }", {"all": [{"tag": 1}, {}]}),
        ('struct z { z: [u8] @codec("zlib"); t: cstr; } struct s { z: z; end: u32; }', {"z": {"z": b"a", "t": "b"}}),
        (
            "struct r(n) { v: [cstr; n]; } struct s { n: u8; none: r(0); rows: [r(n); 2]; last: r(1); }",
            {"rows": [{"v": ["a", "bc"]}, {"v": ["", "d"]}], "last": {"v": ["e"]}},
        ),
        ('struct s { lines: [cstr] @terminator(""); t: str @terminator("\\r\\n"); }', {"lines": ["a"], "t": "b\r"}),
        ("struct p { x: u32; } struct s { n: u8; p: p @size(n) @trim(1); }", {"p": {"x": 258}}),
        (
            "struct e { at: u8; n: u8; data: [u8; n] @at(at) @in(@root); } struct s { c: u8; es: [e; c]; }",
            {"es": [{"data": b"ab"}, {"data": b"c"}]},
        ),
        (
            "struct p { at: u8; n: u32; v: [u8; n]; name: cstr @at(at) @in(@root.names); }"
            "struct s { c: u8; size: u8; ps: [p; c]; names: pool @size(size); }",
            {"ps": [{"name": "ab", "v": b"x"}, {"name": "c", "v": b""}]},
        ),
        ("bits b { n: 11; a: [u(6); n]; } struct s { x: u8; b: b @at(4); }", {"b": {"a": [1, 2, 3]}}),
        ("struct s { a: [u16] @while(@peek(u32) != 0); z: u32; }", {"a": [1, 2, 3]}),
        ("struct s { more: u8; if more { next: s; } }", {"more": 1, "next": {"more": 1, "next": {}}}),
        ("struct s { at: u8; body: [u8; 2] @at(at); }", {"at": 4, "body": b"ab"}),
        ("struct s @align(8) { a: u8; b: u16 @align(4); }", {"a": 1, "b": 2}),
        ("struct i { a: [u8; @root.n]; } struct s { n: u8; i: i; c: u32 = @crc32(@self); }", {"i": {"a": b"abc"}}),
        ("bits f: u8 { x: 3; } struct s { n: u8; b: [u8; 5000]; f: f; }", {"n": 1}),
    ],
)
@pytest.mark.parametrize("resync", [False, True])
def test_a_frame_comes_with_its_last_byte_and_no_sooner(text, values, resync):
    schema = binschema.loads(text)
    data, reader = schema.encode(values), schema.reader(resync=resync)
    for start in (0, len(data)):
        assert not any(reader.feed(data[at : at + 1]) for at in range(len(data) - 1))
        assert reader.feed(data[-1:]) == [Frame(start, len(data), schema.decode(data))]
    assert reader.close() == []
    assert shape(read(schema, data * 3, 7, resync=resync)) == [(Frame, len(data))] * 3


@pytest.mark.parametrize(
    ("language", "text", "data"),
    [
        ("emboss", "struct Packet:\n  0 [+1]  UInt  size\n  1 [+size]  UInt:8[]  body\n", b"\2ab"),
        ("bithenge", "transform main = struct { .size <- uint8; .body <- known_length(.size); };", b"\2ab"),
    ],
)
def test_other_languages(language, text, data):
    schema = binschema.loads(text, language)
    for step in (1, 9):
        assert [frame.value for frame in read(schema, data * 3, step)] == [schema.decode(data)] * 3


def test_a_root_that_takes_the_rest_is_refused():
    with pytest.raises(binschema.SchemaError, match="`data` takes all the bytes that are left"):
        binschema.load("modbus-rtu").reader()
    with pytest.raises(binschema.SchemaError, match=r"schema\['packet'\]"):
        binschema.loads(PACKET + "struct main { packets: [packet]; }").reader()


def test_a_branch_that_takes_the_rest_is_never_a_frame():
    schema = binschema.loads("struct s { kind: u8; if kind { rest: [u8]; } }")
    reader = schema.reader()
    assert reader.feed(b"\0") == [Frame(0, 1, {"kind": 0})]
    with pytest.raises(binschema.DecodeError, match="`rest` takes all"):
        reader.feed(b"\1ab")


@pytest.mark.parametrize("inner", ["u32", "cstr", "uleb128", '[u8] @codec("deflate")'])
def test_a_shortage_inside_a_window_is_not_waited_for(inner):
    reader = binschema.loads(f"struct s {{ size: u8; value: {inner} @size(size); }}").reader()
    assert reader.feed(b"\2\x80") == []
    with pytest.raises(binschema.DecodeError) as caught:
        reader.feed(b"\x80")
    assert (caught.value.path, caught.value.code) == ("value", "E03006")


def test_frames_before_a_fault_are_given_first():
    reader = SCHEMA.reader()
    assert shape(reader.feed(GOOD + GOOD[:-1] + b"\0" + GOOD)) == [(Frame, 10)]
    for call in (lambda: reader.feed(b""), reader.close):
        with pytest.raises(binschema.VerifyError) as caught:
            call()
        assert (caught.value.path, caught.value.offset) == ("crc", 18)


def test_a_stream_that_ends_inside_a_frame():
    with pytest.raises(binschema.DecodeError, match=r"body at offset 13.*needs 5 bytes"):
        read(SCHEMA, GOOD + GOOD[:5], 1)
    assert shape(read(SCHEMA, GOOD + GOOD[:5], 1, resync=True)) == [(Frame, 10), (Skipped, 5)]


def test_options():
    schema = binschema.loads("struct s(n) { a: [u8; n]; v: u8 = ${V}; }")
    assert len(read(schema, b"ab\7" * 2, args={"n": 2}, env={"V": 7})) == 2
    assert len(read(schema, b"ab\7" * 2, args={"n": 2}, env={"V": 8}, verify=False)) == 2
    assert shape(read(schema, b"ab\7" * 2, args={"n": 2}, env={"V": 8}, resync=True)) == [(Skipped, 6)]
    with pytest.raises(binschema.DecodeError, match="`N` is not given"):
        read(binschema.loads("struct s { a: [u8; ${N}]; }"), b"ab", resync=True)


def test_misuse():
    with pytest.raises(binschema.SchemaError, match="must verify"):
        SCHEMA.reader(resync=True, verify=False)
    reader = SCHEMA.reader()
    with pytest.raises(binschema.SchemaError, match="must be bytes"):
        reader.feed("aa")
    assert reader.close() == reader.close() == []
    with pytest.raises(binschema.SchemaError, match="closed"):
        reader.feed(GOOD)
    with pytest.raises(binschema.DecodeError, match="at least one byte"):
        read(binschema.loads("struct s { }"), b"a")


@pytest.mark.parametrize("step", [1, 3, 64, None])
def test_every_frame_is_found_in_noise(step):
    rng, data, expected = random.Random(1), b"", []
    for _ in range(60):
        frame = SCHEMA.encode({"body": rng.randbytes(rng.randrange(40))})
        data += rng.choice([b"", b"\xaa", b"\xaa\xff\xff", frame[:-1] + b"\xaa", frame[:4], rng.randbytes(30)])
        expected.append(Frame(len(data), len(frame), SCHEMA.decode(frame)))
        data += frame
    events = read(SCHEMA, data, step, resync=True)
    assert [event for event in events if isinstance(event, Frame)] == expected
    assert all(e.offset <= e.error.offset and e.error.path for e in events if isinstance(e, Skipped))


def test_a_false_sync_with_a_long_length_holds_nothing_up():
    reader = SCHEMA.reader(resync=True)
    assert not any(reader.feed(bytes([byte])) for byte in b"\xaa\xff\xff\xaa\xf0\xff" + GOOD[:-1])
    assert shape(reader.feed(GOOD[-1:])) == [(Skipped, 6), (Frame, 10)]


def test_weak_checks_need_two_frames_to_overtake():
    schema = binschema.loads(WEAK)
    small, reader = schema.encode({"body": b"x"}), schema.reader(resync=True)
    assert reader.feed(b"\xaa\xff" + small) == []
    assert shape(reader.feed(small)) == [(Skipped, 2), (Frame, 4), (Frame, 4)]
    outer = schema.encode({"body": small + b"..."})
    assert shape(read(schema, outer, 1, resync=True)) == [(Frame, len(outer))]


def test_blank_content_does_not_overtake():
    schema = binschema.loads("struct s { size: u16; crc: u32 = @crc32(body); body: [u8; size]; }")
    assert shape(read(schema, schema.encode({"body": bytes(30) + b"!"}), 1, resync=True)) == [(Frame, 37)]


def test_overtaking_a_frame_that_waits_for_its_terminator():
    schema = binschema.loads("struct s { sync: u16 = 0x62B5; n: u8; b: [u8; n]; name: cstr; c: u32 = @crc32(name); }")
    frame, reader = schema.encode({"name": "abc", "b": b"x"}), schema.reader(resync=True)
    events = [event for byte in b"\xb5\x62\xff" + frame for event in reader.feed(bytes([byte]))]
    assert shape(events) == [(Skipped, 3), (Frame, len(frame))]


def test_modbus_has_no_sync_byte():
    schema = binschema.load("modbus-rtu")["request"]
    frame = bytes.fromhex("01 03 0000 000a c5cd")
    events = read(schema, b"\x55\x10\0\0\0\x7f\xfe" + frame * 2 + b"\7" + frame, 1, resync=True)
    assert shape(events) == [(Skipped, 7), (Frame, 8), (Frame, 8), (Skipped, 1), (Frame, 8)]


@pytest.mark.parametrize("step", [1, None])
@pytest.mark.parametrize("text", [PACKET, "struct s { body: cstr; }"])
def test_the_limit(text, step):
    schema = binschema.loads(text, limits=binschema.Limits(frame_size=20))
    good, long = (schema.encode({"body": "ab" * count}) for count in (2, 30))
    with pytest.raises(binschema.DecodeError, match="frame_size of 20"):
        read(schema, good + long, step)
    assert shape(read(schema, long + good, step, resync=True)) == [(Skipped, len(long)), (Frame, len(good))]


@pytest.mark.parametrize("text", [PACKET, "struct s { body: cstr; }"])
def test_the_buffer_is_bounded(text):
    reader = binschema.loads(text, limits=binschema.Limits(frame_size=500)).reader(resync=True)
    for _ in range(100):
        reader.feed(b"\xaa\x01\x01" * 30)
        assert reader._receiver.end - reader._receiver.start <= 500


@pytest.fixture
def work(monkeypatch):
    """The names of the receiver's dearer methods, once for each call."""
    calls = []
    for name in ("_run", "explain"):
        method = getattr(Receiver, name)
        monkeypatch.setattr(Receiver, name, lambda *given, m=method: calls.append(m.__name__) or m(*given))
    return calls


@pytest.mark.parametrize(("text", "body"), [(PACKET, bytes(5000)), ("struct s { body: cstr; }", "x" * 5000)])
def test_a_long_frame_is_not_decoded_again_for_each_byte(text, body, work):
    schema = binschema.loads(text)
    assert len(read(schema, schema.encode({"body": body}), 1, resync=True)) == 1
    assert len(work) <= 6


def test_arrays_go_on_where_they_stopped():
    seen = []
    text = "struct e { n: u8; b: [u8; n]; c: u8 = @note(n); } struct r { es: [e; 20]; } struct s { a: [r; 9]; b: r; }"
    schema = binschema.loads(text, functions={"note": lambda n: seen.append(n) or 0})
    assert len(read(schema, b"".join(bytes([n]) + bytes(n + 1) for n in range(200)), 50)) == 1
    assert seen.count(5) == 2


def test_noise_is_tried_only_at_sync_bytes_and_explained_once(work):
    noise = random.Random(2).randbytes(50_000)
    assert shape(read(SCHEMA, noise, 100, resync=True)) == [(Skipped, len(noise))]
    assert work.count("explain") == 1
    assert len(work) <= 5 * noise.count(0xAA)
