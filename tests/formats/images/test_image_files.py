"""Intel HEX, S-record and TI-TXT, with srec_cat as the other side."""

import random
import shutil
import subprocess
import warnings

import bincopy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from binschema.errors import Code, DecodeError, EncodeError, SchemaWarning
from binschema.formats.images import format_of, input_format_of, read_image, write_image
from binschema.limits import Limits

SREC_CAT_NAMES = {"ihex": "-intel", "srec": "-motorola", "ti-txt": "-ti_txt"}
DATA = random.Random(3).randbytes(300)
END = ":00000001FF\n"
each_format = pytest.mark.parametrize("format", SREC_CAT_NAMES)


def srec_cat(*arguments, data=b""):
    if not shutil.which("srec_cat"):
        pytest.skip("srec_cat is not installed")
    return subprocess.run(["srec_cat", *map(str, arguments)], input=data, capture_output=True, check=True).stdout


def generated(format, *ranges, options=()):
    """A file in which each range is full of 0x11."""
    return srec_cat("-generate", *ranges, "-constant", 0x11, *options, "-o", "-", SREC_CAT_NAMES[format])


def ranges_in(text, format):
    return [(each.address, each.end) for each in read_image(text, format, name="f", window=(0, 1)).contents.segments]


def read(text, format="ihex", **options):
    return read_image(text.encode() if isinstance(text, str) else text, format, name="app", **options)


@each_format
@pytest.mark.parametrize("base", [0, 0xFFF7, 0x0800FFF9])
def test_both_ways(format, base):
    theirs = srec_cat("-", "-binary", "-offset", base, "-o", "-", SREC_CAT_NAMES[format], data=DATA)
    assert read(theirs, format)[:2] == (DATA, base)
    ours = write_image(DATA, format, base=base)
    assert srec_cat("-", SREC_CAT_NAMES[format], "-offset", -base, "-o", "-", "-binary", data=ours) == DATA


@each_format
def test_gaps_read_as_fill(format):
    text = generated(format, 0x100, 0x102, 0x104, 0x105)
    assert read(text, format).data == b"\x11\x11\xff\xff\x11"
    assert read(text, format, gap_fill=0).data == b"\x11\x11\0\0\x11"


@each_format
def test_a_huge_gap_lists_the_segments(format):
    text = generated(format, 0x08000000, 0x08000010, 0x1FFFC000, 0x1FFFC004)
    with pytest.raises(DecodeError) as caught:
        read(text, format)
    assert "0x1fffc000:0x1fffc004  4 bytes" in caught.value.message
    assert "--range 0x08000000:0x08000010" in caught.value.message
    assert read(text, format, window=(0, 0x10000000))[:2] == (b"\x11" * 16, 0x08000000)
    assert read(text, format, window=(0x08000004, 0x08000006))[:2] == (b"\x11" * 2, 0x08000004)
    with pytest.raises(DecodeError, match="no data from 0x0 to 0x10"):
        read(text, format, window=(0, 0x10))
    with pytest.raises(DecodeError, match="fill_size"):
        read(text, format, window=(0, 1 << 32), limits=Limits(fill_size=1 << 20))


@each_format
def test_a_rewrite_keeps_gaps_and_what_is_outside_the_range(format):
    image = read(generated(format, 0, 1, 0x10, 0x14, 0x30, 0x34, 0x40, 0x42), format, window=(0x10, 0x40))
    assert ranges_in(write_image(image.data, format, like=image), format) == [
        (0, 1),
        (0x10, 0x14),
        (0x30, 0x34),
        (0x40, 0x42),
    ]

    stamped = image.data[:8] + b"\xff\x01\xff\xff" + image.data[12:] + b"\xff\xff"
    text = write_image(stamped, format, like=image)
    assert ranges_in(text, format) == [(0, 1), (0x10, 0x14), (0x18, 0x1C), (0x30, 0x36), (0x40, 0x42)]
    assert read(text, format, window=(0x10, 0x40)).data == stamped

    shrunk = write_image(image.data[:10], format, like=image)
    assert read(shrunk, format, window=(0x10, 0x40)).data == image.data[:10]
    with pytest.raises(EncodeError, match="grew to 49 bytes, but only 48 fit"):
        write_image(bytes(49), format, like=image)


@pytest.mark.parametrize(
    ("format", "options", "record"),
    [
        ("ihex", (), b":04000005"),
        ("ihex", ("-address-length=3",), b":04000003"),
        ("srec", (), b"S9"),
        ("srec", ("-address-length=4",), b"S7"),
    ],
)
def test_a_rewrite_keeps_the_start_record(format, options, record):
    text = generated(format, 0x100, 0x180, options=("-execution-start-address=0x121", "-crlf", *options))
    image = read(text, format)
    (line,) = (line for line in text.splitlines(keepends=True) if line.startswith(record))
    assert line in write_image(bytes(0x80), format, like=image)
    other = "srec" if format == "ihex" else "ihex"
    converted = write_image(image.data, other, like=image)
    assert b"S9030121" in srec_cat("-", SREC_CAT_NAMES[other], data=converted)


def test_a_rewrite_keeps_the_header_and_record_size():
    text = generated("srec", 0x100, 0x180, options=("-header", "boot", "-execution-start-address=0x100"))
    image = read(text, "srec")
    assert write_image(image.data, "srec", like=image) == text


def test_an_offset_wraps_within_a_segment():
    assert read(":020000021000EC\n:02FFFF000102FD\n" + END)[:2] == (b"\2" + b"\xff" * 0xFFFE + b"\1", 0x10000)


def test_records_may_repeat_and_come_in_any_order():
    assert read(":0100010002FC\n:020000000102FB\n" + END).data == b"\1\2"


@each_format
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", " \t\n\n"])
def test_files_as_people_save_them(format, encoding, newline):
    text = write_image(DATA, format, base=0x4000).decode().strip().lower().replace("\n", newline)
    assert read(text.encode(encoding), format)[:2] == (DATA, 0x4000)


@pytest.mark.parametrize(
    ("format", "text", "line", "cause"),
    [
        ("ihex", ":0100000001FE\n:0100010002FD\n" + END, 2, "expected checksum 'FC', but got 'FD'"),
        ("ihex", ":0100000001FE\n", 1, "cut short"),
        ("ihex", END + ":0100000001FE\n", 2, "after the last record"),
        ("ihex", ":01000000ZZFE\n" + END, 1, "hex digits"),
        ("ihex", "DEADBEEFDEADBEEF\n", 1, "not starting with a ':'"),
        ("ihex", ":00000004FC\n" + END, 1, "type 04 with 0 bytes"),
        ("ihex", ":0400000500000001F6\n:0400000500000002F5\n" + END, 2, "start address 0x1"),
        ("ihex", ":0100000001FE\n:0100000002FD\n" + END, None, "0x0 is given both 0x01 and 0x02"),
        ("ihex", ":020000040000FA\n:0400000A9900C0DEBB\n" + END, 2, "micro:bit Universal Hex"),
        ("ihex", ":010000000102FC\n" + END, 1, "INHX16"),
        ("ihex", "; note\n" + END, 1, "not starting with a ':'"),
        ("ihex", END + "; note\n:0100000001FE\n", 3, "after the last record"),
        ("srec", "S104000001FA\nS5030002FA\n", 2, "counts 2 data records, but there are 1"),
        ("srec", "S104000001FB\n", 1, "checksum"),
        ("srec", "S10200FD\n", 1, "too short"),
        ("srec", "", 1, "empty"),
        ("ti-txt", "01 02\nq\n", 1, "`@` address"),
        ("ti-txt", "@-10\n01\nq\n", 1, "hex digits"),
        ("ti-txt", "@10\n01 2\nq\n", 2, "hex digits"),
        ("ti-txt", "@10\n01\n", 2, "cut short"),
    ],
)
def test_bad_file(format, text, line, cause):
    with pytest.raises(DecodeError, match=cause) as caught:
        read(text, format)
    assert caught.value.line == line


@each_format
@pytest.mark.filterwarnings("ignore::binschema.SchemaWarning")
@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(at=st.integers(0, 120), cut=st.integers(0, 40), text=st.text(":S@q0129AF \n\0\xe9", max_size=4))
def test_any_damage_gives_an_image_or_an_error(format, at, cut, text):
    whole = write_image(DATA[:40], format, base=0x1FFF0).decode()
    try:
        image = read(whole[:at] + text + whole[at + cut :], format)
    except DecodeError as error:
        assert error.code in (Code.FILE_FORMAT, Code.OVERLAP)
    else:
        assert read(write_image(image.data, format, like=image), format)[:2] == image[:2]


@each_format
def test_addresses_have_32_bits(format):
    assert read(write_image(b"ab", format, base=0xFFFFFFFE), format).base == 0xFFFFFFFE
    with pytest.raises(EncodeError, match="3 bytes at 0xfffffffe"):
        write_image(b"abc", format, base=0xFFFFFFFE)


def test_extensions(tmp_path):
    names = ["a.HEX", "a.s19", "a.srec", "a.txt", "a.elf", "a.bin", "hex"]
    assert [format_of(name) for name in names] == ["ihex", "srec", "srec", "ti-txt", "elf", None, None]
    path = tmp_path / "app.TXT"
    path.write_text("\n@F000\n01\nq\n", "utf-16")
    assert input_format_of(path) == "ti-txt"
    path.write_text("@echo off\n")
    assert input_format_of(path) is None


@pytest.mark.parametrize("text", [b"S1030000FC\n", b"S5030000FC\n"])
def test_s_records_with_nothing_in_them_are_refused(text):
    with pytest.raises(DecodeError, match="it holds no data"):
        read_image(text, "srec", name="empty.srec")


def lines_changed(old, new):
    pairs = zip(old.splitlines(keepends=True), new.splitlines(keepends=True), strict=True)
    return [after for before, after in pairs if before != after]


def objcopy(folder, format, data, base):
    if not shutil.which("objcopy"):
        pytest.skip("objcopy is not installed")
    (folder / "app.bin").write_bytes(data)
    line = ["objcopy", "-I", "binary", "-O", format, f"--change-addresses={base}", "app.bin", "app.out"]
    subprocess.run(line, cwd=folder, check=True)
    return (folder / "app.out").read_bytes()


@pytest.mark.parametrize("format", ["ihex", "srec"])
@pytest.mark.parametrize("base", [0, 0x1FF80, 0xFFF80, 0x08000000])
@pytest.mark.parametrize("size", [100, 300, 400])
def test_a_rewrite_of_objcopys_file_is_what_objcopy_writes(tmp_path, format, base, size):
    """That takes type 02 records below 1 MiB and 04 above, CRLF, its start record, and no count record."""
    image = read(objcopy(tmp_path, format, DATA, base), format)
    new = random.Random(4).randbytes(size)
    assert write_image(new, format, like=image) == objcopy(tmp_path, format, new, base)


@each_format
@pytest.mark.parametrize("end", [0x140, 0x1A3])
@pytest.mark.parametrize("restyle", [bytes, lambda text: text.lower().replace(b"s", b"S").replace(b"\n", b"\r")])
def test_a_rewrite_of_srec_cats_file_is_what_srec_cat_writes(format, end, restyle):
    def text(byte, end):
        style = () if format == "ti-txt" else ("-obs=24", "-execution-start-address=0x1AB")
        return restyle(srec_cat("-generate", 0xF0, end, "-constant", byte, "-o", "-", SREC_CAT_NAMES[format], *style))

    image = read(text(0xAB, 0x180), format)
    assert write_image(b"\xcd" * (end - 0xF0), format, like=image) == text(0xCD, end)


def test_a_rewrite_changes_only_the_records_that_it_must():
    text = b":0100040005f6 \r\n\n:020000020000FC\n  :03000000010203f7\n:0100030004f8\n:00000001FF\x1a"
    image = read(text)
    assert write_image(image.data, "ihex", like=image) == text
    assert lines_changed(text, write_image(b"\1\xaa\3\4\5", "ihex", like=image)) == [b"  :0300000001aa034f\n"]


@pytest.mark.parametrize("data", [b"\2", b"\2\3"])
def test_comments_after_the_end_are_kept(data):
    comments = b';PIC18F4550\r\n;CRC=1A2B  CREATED="05-f\xe9vr.-21"\r\n'
    image = read(b":0100000001FE\r\n:00000001FF\r\n" + comments)
    written = write_image(data, "ihex", like=image)
    assert written.endswith(b"\r\n:00000001FF\r\n" + comments)
    assert read(written).data == data


def test_s_records_that_were_cut_short_draw_a_warning():
    lines = generated("srec", 0, 0x80, options=("-execution-start-address=0",)).splitlines(keepends=True)
    header, *data, count, end = lines
    with pytest.warns(SchemaWarning, match="app has a header but .* may be cut short"):
        assert read(b"".join([header, *data[:2]]), "srec").data == b"\x11" * 0x40
    with warnings.catch_warnings(action="error"):
        for whole in ([header, *data, count], [header, *data, end], data):
            assert read(b"".join(whole), "srec").data == b"\x11" * 0x80


def test_gaps_that_dwarf_the_data_draw_a_warning():
    pic18 = generated("ihex", 0, 108, 0x300000, 0x30000E)
    with pytest.warns(
        SchemaWarning, match="only 122 of data; crop it first with the command.*--range 0x00000000:0x0000006c"
    ):
        assert len(read(pic18).data) == 0x30000E
    with warnings.catch_warnings(action="error"):
        assert len(read(pic18, window=(0, 0x400000)).data) == 0x30000E
        assert len(read(generated("ihex", 0x4400, 0x4410, 0xFFFE, 0x10000)).data) == 0xBC00


@pytest.mark.parametrize(("format", "method"), [("ihex", "ihex"), ("srec", "srec"), ("ti-txt", "ti_txt")])
def test_addresses_that_count_words(format, method):
    theirs = bincopy.BinFile(word_size_bits=16)
    theirs.add_binary(DATA, 0x3FFFF0)
    text = getattr(theirs, f"as_{method}")()
    image = read(text, format, word=2)
    assert image[:2] == (DATA, 0x3FFFF0 * 2)
    assert read(text, format, word=2, window=(0x3FFFF1, 0x3FFFF3)).data == DATA[2:6]
    assert write_image(DATA, format, like=image) == text.encode()
    written = write_image(DATA, format, base=0x3FFFF0, word=2).decode()
    if format == "ti-txt":  # bincopy writes its addresses as words, but reads them as bytes.
        assert written.split() == text.split()
    else:
        ours = bincopy.BinFile(word_size_bits=16)
        ours.add(written)
        assert (ours.minimum_address, ours.as_binary()) == (0x3FFFF0, DATA)
    with pytest.raises(EncodeError, match="301 bytes at 0x3ffff0 are not whole words of 16 bits"):
        write_image(DATA + b"!", format, like=image)


@pytest.mark.parametrize("format", ["ihex", "srec"])
def test_the_wrong_word_size_is_pointed_out(format):
    with pytest.raises(DecodeError, match="the command `binschema merge --word-size 16"):
        read(write_image(DATA, format, base=0x8000, word=2), format)
    with pytest.warns(SchemaWarning, match="seem to count bytes"):
        read(write_image(DATA, format, base=0x8000), format, word=2)


@pytest.mark.parametrize("format", ["ihex", "srec"])
def test_damage_in_the_middle_of_a_block_names_its_line(format):
    lines = write_image(DATA, format, base=0x4000).decode().splitlines(keepends=True)
    for column in range(2, len(lines[9]) - 1):
        damaged = lines[9][:column] + ("7" if lines[9][column] != "7" else "8") + lines[9][column + 1 :]
        with pytest.raises(DecodeError) as caught:
            read("".join([*lines[:9], damaged, *lines[10:]]), format)
        assert caught.value.line == 10


@pytest.mark.parametrize(
    ("format", "text"),
    [("ihex", ":02FFFE000102FE\n:020000000304F7\n" + END), ("srec", "S105FFFE0102FA\nS10500000304F3\n")],
)
def test_a_record_at_0_does_not_follow_on_from_the_highest_address(format, text):
    assert ranges_in(text.encode(), format) == [(0, 2), (0xFFFE, 0x10000)]


@pytest.mark.parametrize("ending", ["\n", "\r\n", " \n"])
@pytest.mark.parametrize("second", [":01000100BB43", ":01000100bb43", " :01000100BB43"])
def test_a_line_that_does_not_change_keeps_its_spelling(second, ending):
    def file(first):
        return ending.join([first, second, ":01000200CC31", ":00000001FF", ""]).encode()

    image = read_image(file(":01000000AA55"), "ihex", name="app.hex")
    assert write_image(b"\xdd\xbb\xcc", "ihex", like=image) == file(":01000000DD22")
