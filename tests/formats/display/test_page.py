"""The inspector's page, in headless Chromium."""

import random
import zlib
from pathlib import Path

import pytest

import binschema
from binschema.cli.dispatch import run
from binschema.formats.display import page
from tests.support.browser import PROGRAM, Browser

SCHEMA = """
enum mode: u8 {
    /// Nothing is sent.
    OFF,
    ON,
}
bits flags: u8 { ready: 1; level: 7; }
struct item { tag: u16; text: str(6); }
struct main {
    magic: [u8; 2] = @bytes("BS");
    mode:  mode;
    flags: flags;
    /// How many items follow.
    count: u8;
    items: [item; count];
    crc:   u32 = @crc32(items);
}
"""
ITEMS = [{"tag": 0x1000 + index, "text": f"item{index}"} for index in range(100)]
DATA = binschema.loads(SCHEMA).encode({"items": ITEMS})
TITLE, SELECTED = "#details h2", "#tree .selected .label"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    if not PROGRAM:
        pytest.skip("chromium is not installed")
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.close()


@pytest.fixture
def show(browser, tmp_path, monkeypatch):
    """Opens the page for some data. The page must throw nothing, and load nothing but itself."""
    monkeypatch.chdir(tmp_path)

    def show(data=DATA, schema=SCHEMA, *flags, status=0, name="data.bin", schema_file="s.dbn", **view):
        Path(name).write_bytes(data)
        Path(schema_file).write_text(schema)
        assert run(["inspect", name, "--schema", schema_file, "-o", "page.html", *flags]) == status
        browser.open("page.html", **view)
        return browser

    yield show
    errors, browser.errors = browser.errors, []
    assert errors == []
    assert all("/page.html?" in url or url.startswith("data:") for url in browser.requests)


def byte(offset):
    return f'.digits [data-offset="{offset}"]'


def search(tab, text):
    tab.run("document.getElementById('tree').focus()")
    tab.press("/", *text, "Enter")
    return tab.text("#hits")


def test_hovering_on_either_side_lights_the_other(show):
    tab = show()
    tab.mouse(byte(4))
    assert tab.text("#tree .hovered .label") == "count"
    assert all(text in tab.text("#details") for text in ["u8", "derived", "100 (0x64)", "How many items", "s.dbn:14"])
    tab.mouse("#field-1")
    assert (tab.text(".digits .hovered"), tab.text(".letters .hovered")) == ("42 53", "B S")
    tab.mouse("#field-2")
    assert "OFF: Nothing is sent." in tab.text("#details")


def test_clicking_a_byte_opens_the_tree_at_its_field(show):
    tab = show()
    tab.click(byte(5 + 8 * 20 + 1))
    assert (tab.text(TITLE), tab.text(SELECTED), tab.text(".digits .selected")) == ("items[20].tag", "tag", "14 10")
    assert tab.texts("#numbers td")[2:4] == [str(0x6910), str(0x1069)]
    assert 'tag: 4117, text: "item21"' in tab.texts("#tree .value")
    tab.click("#map", across=0.9995)
    assert tab.text(TITLE) == "crc"


def test_the_keys(show):
    tab = show()
    tab.press("ArrowDown", "ArrowDown", "ArrowDown", "ArrowRight", "ArrowRight", "ArrowDown")
    assert tab.text(TITLE) == "flags.level"
    assert "bits 7 to 1 of 1 byte at 0x3" in tab.text("#details")
    tab.press("ArrowLeft", "ArrowLeft", "ArrowDown", "ArrowDown", "*", "End", "ArrowUp")
    assert tab.text(TITLE) == "items[99].text"
    tab.click(byte(len(DATA) - 1))
    tab.press("Home", "ArrowDown", "ArrowRight")
    assert (tab.text(TITLE), tab.text(".digits .cursor")) == ("items[1].text", f"{DATA[17]:02x}")


@pytest.mark.parametrize(
    ("text", "hits", "path"),
    [
        ("crc", "1 of 1: field", "crc"),
        ("items[42].tag", "1 of 1: field", "items[42].tag"),
        ("item77", "1 of 2: value", "items[77].text"),
        ("07 10 69", "1 of 1: bytes", "items[7].tag"),
        ("@13", "1 of 1: offset", "items[1].tag"),
        ("absent", "Nothing found", "main"),
    ],
)
def test_search(show, text, hits, path):
    tab = show()
    assert (search(tab, text), tab.text(TITLE)) == (hits, path)


def test_a_link_points_at_a_field(show):
    assert show(fragment="#items[50].text").text(TITLE) == "items[50].text"
    assert show(fragment="#%zz").text(TITLE) == "main"


def test_the_theme_follows_the_system_and_the_key(show):
    paper = "getComputedStyle(document.body).backgroundColor"
    light = show().run(paper)
    tab = show(theme="dark")
    assert tab.run(paper) != light
    tab.press("t")
    assert tab.run(paper) == light


def test_failed_checks_come_first(show):
    tab = show(b"XX" + DATA[2:-1] + b"!", status=1)
    assert (tab.texts("#problems b"), tab.text(TITLE)) == (["✗ magic", "✗ crc"], "magic")
    tab.press("f")
    assert tab.text(TITLE) == "crc"
    assert len(tab.texts(".digits .failed")) == 4


def test_data_that_does_not_decode_is_shown_up_to_the_fault(show):
    tab = show(DATA[:18], status=1)
    assert "needs 6 bytes, but only 3 are left" in tab.text("#problems")
    assert (tab.text(TITLE), tab.text("#details code")) == ("items[1].text", "str(6)")
    assert tab.texts("#tree .label")[-4:] == ["[1]", "tag", "text", "(not decoded)"]
    assert show(b"", status=1).text(TITLE) == "magic"


def test_every_byte_has_an_owner(show):
    packed = zlib.compress(b"\7")
    schema = 'struct in { x: u8; } struct main { a: u8; z: in @at(3) @codec("zlib"); }'
    tab = show(b"..a--" + packed + b"!", schema, "--at", "2")
    owners = []
    for offset in (0, 2, 3, 6, 5 + len(packed)):
        tab.mouse(byte(offset))
        owners.append(tab.text(TITLE))
    assert owners == ["(before)", "a", "(gap)", "z", "(trailing)"]
    assert show(b"\1\2", "transform main = uint16le;", schema_file="s.bh").text("#tree .value") == "513 (0x201)"


def test_text_from_the_data_the_schema_and_the_file_name_stays_text(show):
    markup = "</script><img src=x onerror=alert(1)>$script<!--"
    schema = f'struct main {{\n/// {markup}\ntext: str({len(markup)}); assert text == "", "{markup}"; }}'
    tab = show(markup.encode(), schema, status=1, name="<b>$packed&amp;.bin")
    tab.click("#field-1")
    assert tab.text("#details").count(markup) == 2
    assert markup in tab.text("#problems")
    assert tab.text("h1") == tab.run("document.title") == "<b>$packed&amp;.bin"
    assert tab.texts("img, h1 b") == []


def test_only_the_rows_in_view_exist_and_the_end_of_a_large_file_is_reached(show):
    data = random.Random(1).randbytes(40_000) + bytes(16 << 20) + b"The end."
    tab = show(data, "struct main { words: [u16; 20000]; rest: [u8]; }")
    search(tab, "words[19999]")
    assert tab.text(".digits .selected") == data[39_998:40_000].hex(" ")
    tab.run("""new Promise((done) => {
        const view = document.getElementById("hex");
        view.addEventListener("scroll", () => requestAnimationFrame(done));
        view.scrollTop = 1e9;
    })""")
    assert "".join(tab.texts("#hex .letters i")).endswith("The end.")
    assert tab.run("document.querySelectorAll('*').length") < 3000


def test_a_file_that_no_browser_could_hold_is_refused(tmp_path, capsys):
    with open(tmp_path / "disk", "wb") as file:
        file.truncate(page.LARGEST + 1)
    assert run(["inspect", file.name, "--schema", "gpt", "--format", "html"]) == 2
    assert "a page holds up to 256 MiB" in capsys.readouterr().err
