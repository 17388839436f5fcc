"""Hand-written code for the formats of the `generator` group, and the same formats as the peers are told them."""

import struct
import zlib

import construct as c

_ROOT = struct.Struct("<HI")
_FRAME = struct.Struct("<HI")
_ENTRY = struct.Struct("<16sIII")
_UF2_BLOCK = struct.Struct("<8I476sI")


def encode_frames(tree, version):
    frames, pack, crc32 = tree["frames"], _FRAME.pack, zlib.crc32
    parts = [_ROOT.pack(version, len(frames))]
    for frame in frames:
        body = frame["body"]
        parts += (pack(len(body), crc32(body)), body)
    return b"".join(parts)


def decode_frames(data, version):
    """It makes the same checks as the schema: the version, each CRC, and that no body is cut short."""
    stored_version, count = _ROOT.unpack_from(data)
    if stored_version != version:
        raise ValueError("wrong version")
    frames, offset, unpack, crc32 = [], _ROOT.size, _FRAME.unpack_from, zlib.crc32
    for _ in range(count):
        size, crc = unpack(data, offset)
        start = offset + 6
        offset = start + size
        body = data[start:offset]
        if crc32(body) != crc:
            raise ValueError("wrong CRC")
        frames.append({"size": size, "crc": crc, "body": body})
    if offset > len(data):
        raise ValueError("the data ends too soon")
    return {"version": version, "count": count, "frames": frames}


def roundtrip_frames(data, version):
    return encode_frames(decode_frames(data, version), version) == data


def patch_frame(data, index, body, version):
    tree = decode_frames(data, version)
    tree["frames"][index]["body"] = body
    return encode_frames(tree, version)


def pack_uf2(firmware, base, family):
    pack, count = _UF2_BLOCK.pack, -(-len(firmware) // 256)
    blocks = []
    for number in range(count):
        page = firmware[number * 256 : number * 256 + 256]
        address = base + number * 256
        blocks.append(pack(0x0A324655, 0x9E5D5157, 0x2000, address, 256, number, count, family, page, 0x0AB16F30))
    return b"".join(blocks)


def encode_bundle(values):
    entries, pack = values["entries"], _ENTRY.pack
    table, body = bytearray(b"BNDL" + len(entries).to_bytes(4, "little")), bytearray()
    base = len(table) + _ENTRY.size * len(entries)
    for entry in entries:
        name, data = entry["name"].encode(), entry["data"]
        if len(name) > 16 or b"\0" in name:
            raise ValueError("the name does not fit")
        body += bytes(-(base + len(body)) % 16)
        table += pack(name, base + len(body), len(data), zlib.crc32(data))
        body += data
    return bytes(table + body)


def decode_bundle(bundle):
    if bundle[:4] != b"BNDL":
        raise ValueError("not a bundle")
    count, entries = int.from_bytes(bundle[4:8], "little"), []
    for name, offset, size, crc in _ENTRY.iter_unpack(bundle[8 : 8 + _ENTRY.size * count]):
        data = bundle[offset : offset + size]
        if len(data) != size or zlib.crc32(data) != crc:
            raise ValueError("a member is damaged")
        entries.append({"name": name.rstrip(b"\0").decode(), "offset": offset, "size": size, "crc": crc, "data": data})
    return {"magic": bundle[:4], "count": count, "entries": entries}


CONSTRUCT_FRAMES = c.Struct(
    "version" / c.Rebuild(c.Int16ul, c.this._params.version),
    "count" / c.Rebuild(c.Int32ul, c.len_(c.this.frames)),
    "frames"
    / c.Array(
        c.this.count,
        c.Struct(
            "size" / c.Rebuild(c.Int16ul, c.len_(c.this.body)),
            "crc" / c.Rebuild(c.Int32ul, lambda this: zlib.crc32(this.body)),
            "body" / c.Bytes(c.this.size),
        ),
    ),
)


def construct_decode_frames(data):
    tree = CONSTRUCT_FRAMES.parse(data)
    if any(zlib.crc32(frame.body) != frame.crc for frame in tree.frames):
        raise ValueError("wrong CRC")
    return tree
