"""The shipped GIF script against files that Pillow writes and reads."""

import io
import json
import random

import pytest

import binschema

Image = pytest.importorskip("PIL.Image", reason="Pillow makes the files")


def noise(mode, size, seed=0):
    return Image.frombytes(mode, size, random.Random(seed).randbytes(size[0] * size[1] * len(mode)))


def saved(image, **options):
    output = io.BytesIO()
    image.save(output, "GIF", **options)
    return output.getvalue()


def animation():
    first, *others = (noise("RGB", (9, 7), seed) for seed in range(3))
    return saved(first, save_all=True, append_images=others, duration=[40, 50, 60], loop=3, comment=b"hello")


FILES = {
    "one pixel": lambda: saved(Image.new("1", (1, 1))),
    "grey, interlaced": lambda: saved(noise("L", (40, 30)), interlace=True),
    "transparent": lambda: saved(noise("RGB", (8, 8)).quantize(5), transparency=2),
    "long comment": lambda: saved(Image.new("P", (2, 2)), comment=b"x" * 600),
    "animation": animation,
}


@pytest.fixture(scope="module")
def gif():
    return binschema.load("gif")


@pytest.mark.parametrize("name", FILES)
def test_round_trip(gif, name):
    data = FILES[name]()
    tree = json.loads(binschema.to_json(gif.decode(data)))
    picture = Image.open(io.BytesIO(data))
    assert (tree["screen"]["width"], tree["screen"]["height"]) == picture.size
    assert sum("image" in block for block in tree["blocks"]) == picture.n_frames
    assert gif.encode(tree) == data


def test_pillow_reads_our_edits(gif):
    tree = gif.decode(animation())
    for block in tree["blocks"]:
        if "comment" in block:
            block["comment"][0]["data"] = b"a longer comment"
        if "graphic_control" in block:
            block["graphic_control"]["delay"] = 25
    picture = Image.open(io.BytesIO(gif.encode(tree)))
    assert (picture.info["comment"], picture.info["duration"]) == (b"a longer comment", 250)
    assert picture.tobytes() == Image.open(io.BytesIO(animation())).tobytes()


def test_a_file_from_values_alone(gif):
    # The LZW codes clear, 1 and end, of three bits each.
    image = {"width": 1, "height": 1, "minimum_code_size": 2, "pixels": [{"data": "4c01"}, {}]}
    values = {
        "signature": b"GIF",
        "version": "87a",
        "screen": {"width": 1, "height": 1, "has_color_table": True},
        "colors": [{}, {"red": 200, "blue": 7}],
        "blocks": [{"introducer": 44, "image": image}, {"introducer": 59}],
    }
    assert Image.open(io.BytesIO(gif.encode(values))).convert("RGB").getpixel((0, 0)) == (200, 0, 7)


def test_other_files_are_refused(gif):
    with pytest.raises(binschema.DecodeError, match="signature"):
        gif.decode(b"PNG" + animation()[3:])
    with pytest.raises(binschema.DecodeError, match="blocks"):
        gif.decode(animation()[:-1])
