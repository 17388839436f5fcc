from pathlib import Path

import pytest

VERIFY = "--schema header.dbn --payload image --env VERSION=1"


@pytest.fixture(autouse=True)
def images(cli):
    good = cli("encode header.dbn --section image=app.bin --payload image --env VERSION=1").data
    Path("good.img").write_bytes(good)
    Path("bad.img").write_bytes(good[:-1] + b"\xff")


def test_each_file_gets_a_line_and_the_field_is_named(cli):
    result = cli(f"verify bad.img good.img {VERIFY}", status=1)
    assert result.out == "bad.img: FAILED at crc (checks: 2 passed, 1 failed)\ngood.img: ok (checks: 3 passed)\n"
    assert result.err.startswith("bad.img: error: crc at offset 4 (0x4): ")
    assert "--> header.dbn:4:" in result.err


def test_a_missing_file_does_not_stop_the_others(cli):
    result = cli(f"verify none.img good.img {VERIFY}", status=2)
    assert result.out.startswith("good.img: ok")
    assert result.err == "error: cannot read none.img: No such file or directory [E05001]\n"


def test_a_skipped_check_never_counts_as_passed(cli):
    line = "verify good.img --schema header.dbn --payload image"
    assert cli(line).out == "good.img: ok (checks: 2 passed, 1 skipped)\n"
    assert "  skipped  0x00000000  version\n" in cli(f"{line} --verbose").out
    assert "FAILED" in cli(f"{line} --strict", status=1).out


def test_data_that_ends_early(cli):
    assert "crc at offset 4 (0x4)" in cli("verify hex:0100000000 --schema header.dbn", status=1).err


def test_many_failures_are_counted_not_listed(cli):
    Path("ones.dbn").write_text("struct one { n: u8 = 1; } struct ones { all: [one]; }")
    err = cli("verify - --schema ones.dbn", stdin=bytes(50), status=1).err
    assert (err.count("error:"), "30 more checks failed" in err) == (20, True)


def test_normand_text_names_the_line_of_the_first_difference(cli):
    Path("x.nt").write_text("aa bb\n[n : 8]\ndd\n")
    cli("verify hex:aabb07dd --schema x.nt -v n=7")
    assert "x.nt:2:" in cli("verify hex:aabb08dd --schema x.nt -v n=7", status=1).err
    assert "`verify` compares" in cli("inspect hex:aabb07dd --schema x.nt", status=2).err
