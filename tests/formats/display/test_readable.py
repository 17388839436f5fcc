import pytest

from binschema.formats.display.hex_dump import dump
from binschema.formats.display.readable import show


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (-255, "-255 (-0xff)"),
        (True, "true"),
        (1.5, "1.5"),
        (1 << 20000, "0x1" + "0" * 31 + "… (20001 bits)"),
        ('é"\\\x1b\u202e', r'"é\"\\\x1b\u202e"'),
        ("x" * 300, f'"{"x" * 200}"… (300 characters)'),
        (b"", "(0 bytes)"),
        (b"PK\0", '504b00 "PK"'),
        (bytes(32), "00" * 32),
        (bytes(33), "00" * 16 + "… (33 bytes)"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_show(value, text):
    assert show(value) == text


def test_a_dump_folds_repeated_rows_across_chunks():
    assert "".join(dump([b"A" * 20, memoryview(b"A" * 44), b"\x1b\xff"])).splitlines() == [
        "00000000  41 41 41 41 41 41 41 41  41 41 41 41 41 41 41 41  |AAAAAAAAAAAAAAAA|",
        "*",
        "00000040  1b ff                                             |..|",
        "00000042",
    ]
