"""The layouts that are measured, as each tool is told them, and the hand-written code that is the floor."""

import struct
from pathlib import Path

import construct as c
from dissect.cstruct import cstruct

SCHEMAS = Path(__file__).parent / "schemas"

FIXED_KEYS = ("id", "time", "channel", "value", "kind", "level")
_FIXED = struct.Struct("<IIHHBB")
_TLV = struct.Struct("<BH")


def decode_fixed(data):
    (count,) = struct.unpack_from("<I", data)
    rows = _FIXED.iter_unpack(memoryview(data)[4 : 4 + count * _FIXED.size])
    items = [{"id": a, "time": b, "channel": c, "value": d, "kind": e, "level": f} for a, b, c, d, e, f in rows]
    return {"count": count, "items": items}


def encode_fixed(tree):
    pack = _FIXED.pack
    rows = [pack(r["id"], r["time"], r["channel"], r["value"], r["kind"], r["level"]) for r in tree["items"]]
    return struct.pack("<I", len(rows)) + b"".join(rows)


def decode_tlvs(data):
    (count,) = struct.unpack_from("<I", data)
    items, offset, unpack = [], 4, _TLV.unpack_from
    for _ in range(count):
        tag, length = unpack(data, offset)
        offset += 3
        items.append({"tag": tag, "length": length, "value": data[offset : offset + length]})
        offset += length
    return {"count": count, "items": items}


def encode_tlvs(tree):
    parts, pack = [struct.pack("<I", len(tree["items"]))], _TLV.pack
    for item in tree["items"]:
        value = item["value"]
        parts += (pack(item["tag"], len(value)), value)
    return b"".join(parts)


def _counted(item):
    return c.Struct("count" / c.Int32ul, "items" / c.Array(c.this.count, item))


CONSTRUCTS = {
    "fixed": _counted(
        c.Struct(
            *(
                key / kind
                for key, kind in zip(FIXED_KEYS, [c.Int32ul] * 2 + [c.Int16ul] * 2 + [c.Int8ul] * 2, strict=True)
            )
        )
    ),
    "tlvs": _counted(c.Struct("tag" / c.Int8ul, "length" / c.Int16ul, "value" / c.Bytes(c.this.length))),
    "packet": c.Struct(
        "head"
        / c.BitStruct(
            "version" / c.BitsInteger(3), "has_time" / c.Flag, "kind" / c.Enum(c.Nibble, PING=0, DATA=1, ACK=2)
        ),
        "node" / c.Int16ul,
        "state" / c.Enum(c.Int8ul, IDLE=0, BUSY=1),
        "time" / c.If(c.this.head.has_time, c.Int32ul),
    ),
}

_C = cstruct(endian="<").load("""
struct sample { uint32 id; uint32 time; uint16 channel; uint16 value; uint8 kind; uint8 level; };
struct fixed { uint32 count; sample items[count]; };
struct tlv { uint8 tag; uint16 length; char value[length]; };
struct tlvs { uint32 count; tlv items[count]; };
""")
CSTRUCTS = {"fixed": _C.fixed, "tlvs": _C.tlvs}
