"""Lazy members that lie in a window: its size and its checksums follow them, or they are refused."""

import io
import wave
import zlib

import pytest

import binschema

RIFF = """
meta: {id: riff, endian: le}
seq: [{id: chunk, type: chunk}]
instances:
  form: {io: chunk.slot._io, pos: 0, type: form}
  parts: {io: form.slot._io, pos: 0, type: part, repeat: eos}
types:
  slot: {}
  chunk:
    seq:
      - {id: tag, size: 4}
      - {id: length, type: u4}
      - {id: slot, type: slot, size: length}
      - {id: pad, size: length % 2}
  form:
    seq: [{id: kind, size: 4}, {id: slot, type: slot, size-eos: true}]
  part:
    seq: [{id: chunk, type: chunk}]
    instances:
      data: {io: chunk.slot._io, pos: 0, size-eos: true}
"""
VOLUME = """
meta: {id: volume}
seq:
  - {id: count, type: u1}
  - {id: files, type: file, repeat: expr, repeat-expr: count}
types:
  file:
    seq: [{id: at, type: u1}, {id: length, type: u1}]
    instances:
      body: {pos: at, size: length}
"""
NAMES = """
meta: {id: names, encoding: ASCII}
seq:
  - {id: at, type: u1}
  - {id: table, type: table, size: 5}
  - {id: spare, size: 3}
instances:
  name: {io: table._io, pos: at, type: strz}
types:
  table:
    seq: [{id: entries, type: strz, repeat: eos}]
"""


def sound(frames):
    with wave.open(file := io.BytesIO(), "wb") as writer:
        writer.setparams((1, 1, 8000, 0, "NONE", ""))
        writer.writeframes(frames)
    return file.getvalue()


@pytest.fixture
def summed(tmp_path):
    (tmp_path / "volume.ksy").write_text(VOLUME)
    fields = "size: u8; volume: k.volume @size(size); crc: u32 = @crc32(volume);"
    (tmp_path / "summed.dbn").write_text(f'import "volume.ksy" as k;\nstruct summed {{ {fields} }}')
    return binschema.load(tmp_path / "summed.dbn")


def with_sum(volume):
    return bytes([len(volume)]) + volume + zlib.crc32(volume).to_bytes(4, "little")


@pytest.mark.parametrize("frames", [b"ab", b"abcdef", b"abcdefghij"])
def test_nested_sizes_follow_a_patch(frames):
    assert binschema.loads(RIFF, language="kaitai").patch(sound(b"123456"), {"parts[1].data": frames}) == sound(frames)


def test_nested_sizes_are_inferred_and_what_follows_moves():
    riff = binschema.loads(RIFF, language="kaitai")
    parts = [{"chunk": {"tag": b"one "}, "data": b"abc"}, {"chunk": {"tag": b"two "}, "data": b"de"}]
    data = riff.encode({"chunk": {"tag": b"RIFF"}, "form": {"kind": b"TEST"}, "parts": parts})
    assert data == b"RIFF\x1a\0\0\0TESTone \3\0\0\0abc\0two \2\0\0\0de"
    assert riff.patch(data, {"parts[0].data": b"ab"}) == b"RIFF\x18\0\0\0TESTone \2\0\0\0abtwo \2\0\0\0de"


def test_a_checksum_covers_the_members_in_a_window(summed):
    data = summed.encode({"volume": {"files": [{"body": b"ab"}, {"body": b"c"}]}})
    assert data == with_sum(b"\2\5\2\7\1abc")
    assert summed.encode(summed.decode(data)) == data


@pytest.mark.parametrize(
    ("index", "body", "volume"),
    [
        (0, b"AB", b"\2\5\2\7\1ABc?"),
        (0, b"A", b"\2\5\1\7\1Abc?"),
        (0, b"ABC", b"\2\x09\3\7\1abc?ABC"),
        (1, b"CD", b"\2\5\2\x09\2abc?CD"),
    ],
)
def test_a_patch_keeps_the_other_bytes_of_a_window(summed, index, body, volume):
    assert summed.patch(with_sum(b"\2\5\2\7\1abc?"), {f"volume.files[{index}].body": body}) == with_sum(volume)


def test_a_member_cannot_leave_its_stream():
    names = binschema.loads(NAMES, language="kaitai")
    assert names.patch(b"\2a\0bc\0\0\0\0", {"name": "xy"}) == b"\2a\0xy\0\0\0\0"
    with pytest.raises(binschema.EncodeError, match="name: 4 bytes do not fit in the 3 that its stream has left"):
        names.patch(b"\2a\0bc\0\0\0\0", {"name": "bcd"})


def test_a_patch_whose_value_would_vanish_is_refused():
    source = "meta: {id: t}\nseq: [{id: a, type: u1}]\ninstances: {b: {pos: 0, type: u1, if: a == 1}}"
    with pytest.raises(binschema.EncodeError, match=r"b at offset 0 .*would change this from 2"):
        binschema.loads(source, language="kaitai").patch(b"\1", {"b": 2})


def test_setting_a_computed_member_is_named_before_any_guess_is_refused():
    source = """
    meta: {id: t}
    seq: [{id: part, type: part, size: 2}]
    types:
      part:
        seq: [{id: items, type: u1, repeat: expr, repeat-expr: _io.size}]
        instances: {first: {value: "_io.size > 1 ? items[0] : 0"}}
    """
    with pytest.raises(binschema.EncodeError, match="first: this is computed"):
        binschema.loads(source, language="kaitai").patch(b"\1\2", {"part.first": 2})
