"""The command around the picture; tests/formats/display/inspect/ has the pictures themselves."""

INSPECT = "inspect hex:ffff010000000000000099 --schema header.dbn --at 2"


def test_a_pipe_gets_plain_text_that_accounts_for_every_byte(cli):
    rows = cli(f"{INSPECT} --env VERSION=1 --section image=/dev/null").out.splitlines()[1:]
    assert [row[38:].split()[0] for row in rows] == ["(before)", "version", "size", "crc", "(trailing)"]


def test_damaged_data_is_shown_up_to_the_fault(cli):
    result = cli("inspect hex:0100020003 --schema header.dbn --payload image", status=1)
    assert "000002  02 00" in result.out
    assert "\n        ^^ " in result.out
    assert "crc at offset 4" in result.err


def test_all_unfolds(cli):
    line = "inspect - --schema packet.emb"
    data = b"\x01\x00\x50\x00" + bytes(0x50)
    assert "… 56 bytes" in cli(line, stdin=data).out
    assert cli(f"{line} --all", stdin=data).out.count("|........|") == 10


def test_a_terminal_gets_colour_unless_no_color_is_set(terminal):
    assert "\x1b[36m01 00\x1b[0m" in terminal(f"binschema {INSPECT}")
    assert "\x1b" not in terminal(f"NO_COLOR=1 binschema {INSPECT}")
