"""The Markdown export, as a CommonMark renderer sees it."""

import html
import re

from markdown_it import MarkdownIt

import binschema
from binschema.export.markdown import to_markdown

TAGS = {"h1", "h2", "p", "code", "ul", "li", "table", "thead", "tbody", "tr", "th", "td"}


def rendered(schema):
    return MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(to_markdown(schema))


def rows(schema):
    cells = [re.findall(r"<td>(.*?)</td>", row) for row in rendered(schema).split("<tr>")]
    return [[html.unescape(re.sub("</?code>", "", cell)) for cell in row] for row in cells if row]


def test_only_our_own_markup_appears(any_schema):
    assert {"h1"} <= set(re.findall(r"<(\w+)", rendered(any_schema))) <= TAGS


def test_a_layout_table(load):
    table = rows(load("header"))
    assert ["0", "4", "magic", "[u8; 4]", '"FWHD"', "Marks the start of an image."] in table
    assert ["40", "4", "image_size", "u32", "inferred", "The image's length in bytes."] in table
    assert ["44", "4", "image_crc", "u32", "@crc32(image)", "CRC-32 of the image."] in table
    assert ["12", "4", "slot", "u4", "", "The flash slot to install it in."] in table
    assert ["RISCV32", "4", "0x4"] in table
    assert "Numbers: little-endian." in to_markdown(load("header"))


def test_conditions_constraints_and_bits(load):
    table = rows(load("overlaps"))
    assert ["bit 1", "3 bits", "mode", "Mode (u3)", "", ""] in table
    assert ["8", "3", "odd", "i24, big-endian", "", ""] in table
    assert [
        "22",
        "2",
        "speed",
        "u16, little-endian",
        "",
        "Only if mode == Mode.RUN. Requires 100 <= this <= 200.",
    ] in table


def test_a_switch_names_each_case(load):
    notes = [row[-1] for row in rows(load("kinds")) if row[2] == "body"]
    assert notes[:2] == ["Only if tag == NUMBER.", "Only if tag == TEXT."]


def test_documentation_stays_text(load):
    assert ["0", "1", "class", "u8", "", "*/ int broken; /* | <img src=x> \\"] in rows(load("awkward"))
    assert "# <script>alert(1)</script> | [a](b) ![c](d) *e* f | <g> \\" in html.unescape(rendered(load("awkward")))


def test_control_characters_are_spelt_out():
    assert "\x1b" not in to_markdown(binschema.loads("/// red \x1b[31m\nstruct s { a: u8; }"))


def test_enum_values_have_their_documentation():
    schema = binschema.loads("enum Op:\n  READ = 1\n    -- Fetch | it.\n  SKIP = 2\n", "emboss")
    assert rows(schema) == [["READ", "1", "0x1", "Fetch | it."], ["SKIP", "2", "0x2", ""]]


def test_tables_show_nothing_that_only_the_lowering_made():
    assert rows(binschema.loads("aa bb", "normand")) == [["0", "2", "", "[u8; 2]", "aa bb", ""]]
    assert rows(binschema.loads("[1]<uint8; ={1, 5}; :r>", "ffdl"))[0][-1] == "Requires this == 1 or this == 5."
    bits = "transform main = struct { <- struct { .a <- uint_be(8); } <- bits_be <- known_length(1); };"
    assert [row[3] for row in rows(binschema.loads(bits, "bithenge"))] == ["bit fields (u8)", "u8"]
