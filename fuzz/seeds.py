"""Inputs to start from: the shipped schemas, the tests' cases and sample files, and the manual's examples."""

from __future__ import annotations

import re
import struct
import tomllib
from functools import cache
from pathlib import Path

import binschema
from binschema.formats.images import format_of, read_image
from binschema.languages import EXTENSIONS
from fuzz.properties import LIMITS

ROOT = Path(__file__).parents[1]
_CASES = {
    "delbin": ["delbin/golden"],
    "emboss": ["emboss/examples", "emboss/refused"],
    "kaitai": ["kaitai/cases"],
    "bithenge": ["bithenge/cases"],
    "normand": ["normand/cases"],
    "ffdl": ["ffdl/cases"],
}
LANGUAGES = tuple(_CASES)
_HEX_BYTES = r"\b(?:[0-9a-f]{2})+(?: (?:[0-9a-f]{2})+)*\b"


@cache
def texts(language: str) -> list[tuple[str, bytes]]:
    """Schemas in a language, each with some bytes that it may decode."""
    files = [file for file in sorted((ROOT / "schemas").iterdir()) if EXTENSIONS.get(file.suffix) == language]
    found = [(file.read_text("utf-8"), bytes(64)) for file in files]
    for folder in _CASES[language]:
        for file in sorted((ROOT / "tests" / "languages" / folder).iterdir()):
            text, _, expected = file.read_text("utf-8").partition("\n---")
            data = re.search(_HEX_BYTES, expected)
            found.append((text + "\n", bytes.fromhex(data[0]) if data else bytes(16)))
    for page in sorted((ROOT / "docs").rglob("*.md")):
        blocks = re.findall(r'(?ms)^```\w+ title="[^"]*(\.\w+)"\n(.*?)^```', page.read_text("utf-8"))
        found += [(text, bytes(16)) for extension, text in blocks if EXTENSIONS.get(extension) == language]
    return found


@cache
def samples() -> dict[str, tuple[binschema.Schema, bytes]]:
    """Each shipped schema with each of its real files, by a name for the pair."""
    folder, found = ROOT / "schemas", {}
    for entry in tomllib.loads((folder / "binschema.toml").read_text("utf-8"))["roundtrip"]:
        schema = binschema.load(folder / entry["schema"], limits=LIMITS)
        for file in sorted(file for pattern in entry["files"] for file in folder.glob(pattern)):
            data = file.read_bytes()
            if image_format := format_of(file):
                data = read_image(data, image_format, name=file.name).data
            root = entry.get("type")
            found[f"{root}-{file.name}" if root else file.name] = schema[root] if root else schema, data
    return found


VALUE_FILES = {
    "json": '{"a": [1, -2.5e3, "0x10", null], "b": {"c": true, "d": "\\u00e9\\n"}}',
    "yaml": '%YAML 1.1\n---\na: &x [1, ON, "0010", ~]\nb: &m {c: *x}\nd:\n  <<: *m\n  e: |\n    text\n  f: !!str 1\n',
    "toml": "a = [1, 0x10, \"00 ff\"]\nt = 1979-05-27\n[b]\nc = true\n[[d]]\ne.f = 'x'\n",
    "emboss": "{ a: 0x1_0, b: { [0]: 1, 2, }, c: { d: true e: NAME f: -1.5 } } # note\n",
    "env": "# note\nexport A=0x10\nB=\"x\\n\" # note\nC='$y'\n",
}


def elf() -> bytes:
    """A 32-bit executable with one loaded segment of four bytes."""
    header = struct.pack("<4sBBB9xHHIIIIIHHHHHH", b"\x7fELF", 1, 1, 1, 2, 40, 1, 0x8000, 52, 0, 0, 52, 32, 1, 40, 0, 0)
    return header + struct.pack("<8I", 1, 84, 0x8000, 0x8000, 4, 4, 5, 4) + b"code"
