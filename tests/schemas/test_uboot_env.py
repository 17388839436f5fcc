"""U-Boot's environment, against mkenvimage and fw_printenv."""

import json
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
def test_the_other_form_is_named_and_not_patched(mkenvimage, root, options):
    schema, data = binschema.load("uboot-env")[root], mkenvimage(VARIABLES, options)
    assert "redundant" in schema.verify(data).failed[-1].message
    with pytest.raises(binschema.DecodeError, match="redundant"):
        schema.patch(data, {"variables[0]": "a=1"})


@pytest.mark.parametrize("root", ["main", "redundant"])
@pytest.mark.parametrize("options", ["-b", "-b -r"])
def test_a_big_endian_one_is_not_patched(mkenvimage, root, options):
    with pytest.raises(binschema.DecodeError, match="big-endian"):
        binschema.load("uboot-env")[root].patch(mkenvimage(VARIABLES, options), {"variables[0]": "a=1"})


def test_identify_knows_the_redundant_form(mkenvimage, cli):
    mkenvimage(VARIABLES, "-r")
    assert "env.bin: uboot-env --type redundant (sure" in cli("identify env.bin")
    assert '"bootdelay=3"' in cli("decode env.bin --select variables[0]")


def test_an_edited_tree_keeps_its_size(mkenvimage):
    schema = binschema.load("uboot-env")
    tree = json.loads(binschema.to_json(schema.decode(mkenvimage(VARIABLES))))
    for variables in (["a=1"], [*VARIABLES, "more=1"]):
        assert schema.encode(tree | {"variables": variables}) == mkenvimage(variables)
