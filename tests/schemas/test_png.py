"""PNG files, against Pillow."""

import io
import zlib

import pytest

import binschema

Image = pytest.importorskip("PIL.Image")
PngImagePlugin = pytest.importorskip("PIL.PngImagePlugin")


@pytest.fixture(scope="module")
def png():
    return binschema.load("png")


def saved(image, **options):
    text = PngImagePlugin.PngInfo()
    text.add_text("Title", "old")
    file = io.BytesIO()
    image.save(file, "PNG", pnginfo=text, **options)
    return file.getvalue()


def opened(data):
    Image.open(io.BytesIO(data)).verify()
    return Image.open(io.BytesIO(data))


@pytest.mark.parametrize(("mode", "color_type"), [("1", "GRAY"), ("P", "PALETTE"), ("RGBA", "RGB_ALPHA")])
def test_reads_pillows(png, app, accepted, mode, color_type):
    header = accepted(png, saved(Image.frombytes(mode, (20, 10), app), dpi=(72, 72)))["chunks"][0]["header"]
    assert (header["width"], header["height"], header["color_type"]) == (20, 10, color_type)


def test_several_data_chunks(png, app, accepted):
    theirs = saved(Image.frombytes("L", (400, 400), app * 80), compress_level=0)
    assert [chunk["type"] for chunk in accepted(png, theirs)["chunks"]].count("IDAT") > 1


def test_pillow_accepts_a_patch(png, app):
    theirs = saved(Image.frombytes("L", (20, 10), app))
    image = opened(png.patch(theirs, {"chunks[1].data": b"Title\0a longer title"}))
    assert (image.text, image.tobytes()) == ({"Title": "a longer title"}, app[:200])


def test_pillow_accepts_ours(png, app):
    rows = zlib.compress(b"\0" + app[:9] + b"\0" + app[9:18])
    image = opened(png.encode(env={"WIDTH": 3, "HEIGHT": 2}, sections={"idat": rows}))
    assert (image.size, image.tobytes()) == ((3, 2), app[:18])


def test_damage(png, app, blamed):
    theirs = saved(Image.frombytes("L", (20, 10), app))
    assert blamed(png, theirs, 1) == ["signature"]
    assert blamed(png, theirs, 19) == ["chunks[0].crc"]
    assert blamed(png, theirs, -30) == ["chunks[2].crc"]
