"""U-Boot's environment, against mkenvimage and fw_printenv."""

from pathlib import Path

import pytest

import binschema

VARIABLES = ["bootdelay=3", "bootcmd=run a; run b", "empty=x"]


@pytest.fixture
def mkenvimage(tool):
    def made(variables, options=""):
        Path("env.txt").write_text("".join(f"{each}\n" for each in variables))
        tool(f"mkenvimage -s 256 {options} -o env.bin env.txt")
        return Path("env.bin").read_bytes()

    return made


@pytest.mark.parametrize(("root", "options"), [("main", ""), ("redundant", "-r")])
def test_equals_mkenvimage(mkenvimage, accepted, blamed, root, options):
    schema, theirs = binschema.load("uboot-env")[root], mkenvimage(VARIABLES, options)
    assert accepted(schema, theirs)["variables"] == VARIABLES
    assert schema.encode({"variables": VARIABLES}, env={"SIZE": 256}) == theirs
    assert blamed(schema, theirs, 255) == ["crc"]
    for line in ("a=1", "bootcmd=" + "x" * 100):
        assert schema.patch(theirs, {"variables[1]": line}) == mkenvimage([VARIABLES[0], line, VARIABLES[2]], options)


def test_a_patch_of_one_that_is_filled_with_zeros(mkenvimage, tool):
    Path("env.bin").write_bytes(
        binschema.load("uboot-env").patch(mkenvimage(VARIABLES, "-p 0"), {"variables[0]": "a=1"})
    )
    Path("config").write_text(f"{Path('env.bin').resolve()} 0 0x100\n")
    assert sorted(tool("fw_printenv -c config").splitlines()) == ["a=1", *VARIABLES[1:]]


def test_it_never_changes_size(mkenvimage):
    schema = binschema.load("uboot-env")
    with pytest.raises(binschema.EncodeError, match="room"):
        schema.patch(mkenvimage(VARIABLES), {"variables[0]": "a=" + "x" * 250})
    with pytest.raises(binschema.EncodeError):
        schema.encode({"variables": VARIABLES}, env={"SIZE": 16})
    with pytest.raises(binschema.Error, match="SIZE"):
        schema.encode({"variables": VARIABLES})


@pytest.mark.parametrize(("root", "options"), [("main", "-r"), ("redundant", "")])
def test_verify_says_that_it_is_the_other_form(mkenvimage, root, options):
    report = binschema.load("uboot-env")[root].verify(mkenvimage(VARIABLES, options))
    assert "redundant" in report.failed[-1].message
