"""Where `///` comments end up, and the shipped example header."""

import hashlib
import struct
import zlib

import pytest

import binschema
from binschema.export.c_header import to_c
from binschema.export.markdown import to_markdown

SOURCE = """
/// The file.
///
/// More about it.

/// An enum.
enum e: u8 {
    /// First.
    A,
    B, /// Second.
    C
}

/// A struct,
// not this
///   on two lines.
struct s {
    /// Before.
    a: u8; /// Beside.
    //// A banner.
    b: e;
    /* /// Hidden. */
    c: u8;
    /// Virtual.
    let d = 1;
}
"""


@pytest.mark.parametrize("export", [to_c, to_markdown])
def test_exports_keep_the_comments_on_enum_values(export):
    assert "Second." in export(binschema.loads(SOURCE))


def test_comments_document_what_they_touch():
    module = binschema.loads(SOURCE).module
    assert module.doc == "The file.\n\nMore about it."
    assert module.enums["e"].doc == "An enum."
    assert module.enums["e"].notes == ("First.", "Second.", "")
    assert module.definitions["s"].doc == "A struct,\n  on two lines."
    members = module.definitions["s"].type.members
    assert [member.doc for member in members] == ["Before.\n\nBeside.", "", "", "Virtual."]


def test_the_example_header_needs_no_flags():
    schema = binschema.load("header")
    data = schema.encode()
    assert (len(data), data[:4]) == (128, b"FWHD")
    assert schema.roundtrip(data).ok


def test_the_example_header_describes_its_image():
    image = bytes(range(200))
    data = binschema.load("header").encode(env={"MAJOR": 2, "PATCH": 5, "NAME": "pump"}, sections={"image": image})
    fields = (b"FWHD", 128, 0x02000005, 0, b"pump", 2, 0, 0x08000000, len(image), zlib.crc32(image))
    front = (struct.pack("<4sIII16sHHIII", *fields) + hashlib.sha256(image).digest()).ljust(124, b"\xff")
    assert data == front + struct.pack("<I", zlib.crc32(front)) + image


def test_a_legacy_code_page_is_harmless_only_in_comments():
    schema = binschema.loads("/// café\nstruct s { a: u8 = 1; } // é".encode("cp1252"))
    assert schema.encode() == b"\1"
    assert schema.root.doc.encode().startswith(b"caf")
    with pytest.raises(binschema.SchemaError, match="code page"):
        binschema.loads('struct s { a: str(4) = "é"; }'.encode("cp1252"))
