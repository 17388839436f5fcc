"""Each file in inspect/ is a schema, `---`, the data in hex, `---`, and its picture at 80 columns."""

import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len

import binschema
from binschema.base.audience import command_line
from binschema.formats.display import byte_map

CASES = sorted((Path(__file__).parent / "inspect").glob("*.txt"))
RECORDS = binschema.loads(
    """
    bits flags: u8 { low: 3; high: 5; }
    struct a_record_with_a_rather_long_name { flags: flags; size: u8; text: str(size & 15); sum: u8 = @sum8(text); }
    struct file { records_under_a_rather_long_name: [a_record_with_a_rather_long_name] @align(2); }
    """
)


def picture(schema, data, **options):
    with command_line():
        lines = byte_map.lines(data, schema.trace(data), **options)
    return ["".join(text for text, _ in line).rstrip() for line in lines]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.stem)
def test_pictures(case):
    schema, data, expected = case.read_text("utf-8").split("---\n")
    assert picture(binschema.loads(schema), bytes.fromhex(data)) == expected.splitlines()


@given(st.binary(max_size=60), st.sampled_from([64, 80, 130]))
def test_every_byte_is_shown_once_within_the_width(data, width):
    lines = picture(RECORDS, data, width=width, fold=False)
    step = 16 if width > 120 else 8
    dumps = [re.match(rf"[0-9a-f]{{6}}  ((?:[0-9a-f]{{2}} ){{0,{step}}})", line + " ") for line in lines]
    assert bytes.fromhex("".join(dump[1] for dump in dumps if dump)) == data
    assert all(cell_len(line) <= width and line.isprintable() for line in lines)


def test_a_frames_terminator_is_not_a_gap():
    schema = binschema.loads('struct p { a: u8; } struct frame { p: p @codec("cobs") @terminator(0); }')
    assert picture(schema, b"\2\7\0")[-1].split()[:4] == ["000002", "00", "1", "(terminator)"]
