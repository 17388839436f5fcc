"""Descriptions against files that other programs wrote."""

import io
import json
import tarfile
import wave

import pytest

import binschema

TAR = """
[+]{
    [1]{
        [100]<char; :name>(encode="utf-8")
        [24]<char>(id="mode and owner")
        [12]<char; [11]=0; :size>(encode="ascii")
        [20]<char>(id="time and checksum")
        [1]<char; :kind>(encode="ascii")
        [100]<char>(id="link"; encode="utf-8")
        [6]<char; ="ustar">(id="magic"; encode="ascii")
        [249]<byte>(id="rest")
    }(id="header"; byte_length="512")
    size = int(size, base=8)
    if (kind == '0') { [size]<byte; :content> [-size % 512]<byte; [:]=0> }
}(id="members")
[1024]<byte; [:]=0>(id="end")
[*]<byte; [:]=0>(id="padding")
"""

BMP = """
[2]<char; =['B', 'M']> [1]<uint32; file_size> [4]<byte> [1]<uint32; start>
[1]<uint32; =40> [1]<int; width> [1]<int; height> [1]<uint16; =1> [1]<uint16; ={1, 24}; depth>
[start - 30]<byte>
[height]{
    if (depth == 1) { [width]<bit; :pixels> } else { [width]{ [3]<byte; :bgr> }(id="pixels") }
    [-((width * depth + 7) // 8) % 4]<byte>
}(id="rows")
"""


def through_json(schema, data):
    tree = schema.decode(data, exact=True)
    assert schema.encode(json.loads(binschema.to_json(tree))) == data
    return tree


def wav(channels, width, frames):
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((channels, width, 8000, 0, "NONE", ""))
        writer.writeframes(frames)
    return file.getvalue()


@pytest.mark.parametrize(("channels", "width", "count"), [(1, 1, 7), (2, 2, 100), (1, 3, 3), (6, 4, 0)])
def test_wav_from_the_wave_module(channels, width, count):
    frames = bytes(index % 251 for index in range(channels * width * count))
    form, sound = through_json(binschema.load("wav"), wav(channels, width, frames))["chunks"]
    assert (form["channels"], form["sample_rate"], form["bits_per_sample"]) == (channels, 8000, width * 8)
    assert sound["data"] == frames


def test_wav_sizes_follow_an_edit():
    edited = binschema.load("wav").patch(wav(1, 2, b"\1\2"), {"chunks[1].data": bytes(range(10))})
    assert edited == wav(1, 2, bytes(range(10)))


def test_wav_odd_chunk_before_another_needs_its_pad():
    schema = binschema.load("wav")
    tree = schema.decode(wav(1, 2, b"\1\2"))
    tree["chunks"].insert(1, {"id": "note", "data": b"odd"})
    with pytest.raises(binschema.EncodeError, match="needs `pad`"):
        schema.encode(tree)
    tree["chunks"][1]["pad"] = b"\0"
    data = schema.encode(tree)
    with wave.open(io.BytesIO(data)) as reader:
        assert reader.readframes(9) == b"\1\2"
    assert through_json(schema, data)["chunks"][1]["data"] == b"odd"


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("last", [0, 1])
def test_fasta(newline, last):
    lines = [";old comment", ">one β-globin", "MVLS*", "acgt-", "", ">empty", ">three", "NNNN"]
    tree = through_json(binschema.load("fasta"), (newline.join(lines) + newline * last).encode())
    assert [(record["header"], "".join(record["lines"])) for record in tree["records"]] == [
        ("one β-globin", "MVLS*acgt-"),
        ("empty", ""),
        ("three", "NNNN"),
    ]


def test_fasta_from_values():
    values = {"records": [{"header": "x y", "lines": ["AC", "GT"]}]}
    assert binschema.load("fasta").encode(values) == b">x y\nAC\nGT\n"


def test_fasta_with_a_byte_order_mark():
    assert through_json(binschema.load("fasta"), b"\xef\xbb\xbf>x\nAC\n")["records"][0]["header"] == "x"


@pytest.mark.parametrize("data", [b"ACGT\n", b">x\rACGT\r", b""])
def test_fasta_refuses_other_text(data):
    assert not binschema.load("fasta").verify(data).ok


def test_tar_from_the_tarfile_module():
    contents = {"a.txt": b"hello", "é/b": bytes(512), "c": b""}
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w", format=tarfile.USTAR_FORMAT) as archive:
        for name, content in contents.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    tree = through_json(binschema.loads(TAR, "ffdl"), file.getvalue())
    assert {member["header"]["name"]: member["content"] for member in tree["members"]} == contents


@pytest.mark.parametrize(
    ("mode", "colour", "shown"), [("RGB", (1, 2, 3), {"bgr": b"\3\2\1"}), ("1", 1, 1)], ids=["rgb", "mono"]
)
def test_bmp_from_pillow(mode, colour, shown):
    image = pytest.importorskip("PIL.Image").new(mode, (8, 3))
    image.paste(colour, (0, 0, 8, 1))
    file = io.BytesIO()
    image.save(file, "BMP")
    rows = through_json(binschema.loads(BMP, "ffdl"), file.getvalue())["rows"]
    assert [row["pixels"] == [shown] * 8 for row in rows] == [False, False, True]
