"""The inspector as one web page that needs no network.

The page's own text comes only from the files in this folder. All that comes from the data or the schema, but for
the escaped title, is embedded as base64, and the scripts show it with `textContent`, so none of it is ever markup.
"""

from __future__ import annotations

import json
import zlib
from base64 import b64encode
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from binschema.runtime.blob import Blob, Chunk

LARGEST = 256 << 20
"""The most bytes that a page takes. A browser cannot hold a string of much more than their base64."""

_SCRIPTS = ("model", "scroller", "tree", "hex", "map", "details", "search", "main")


def write(data: Any, description: Mapping[str, Any]) -> Iterator[str]:
    """The page for a buffer and what `outline.describe` says of it, in pieces."""
    style = _asset("page.css")
    script = '"use strict";\n' + "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    policy = f"default-src 'none'; img-src data:; style-src '{_hash(style)}'; script-src '{_hash(script)}'"
    values = {"title": escape(description["file"]), "policy": policy, "style": style, "script": script}
    start, middle, end = (Template(part).substitute(values) for part in _asset("page.html").split("$packed"))
    yield start
    yield from _packed([json.dumps(description, separators=(",", ":")).encode()])
    yield middle
    yield from _packed(Blob.of(data).chunks())
    yield end


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text("utf-8")


def _hash(text: str) -> str:
    return "sha256-" + b64encode(sha256(text.encode()).digest()).decode()


def _packed(chunks: Iterable[Chunk]) -> Iterator[str]:
    """A zlib stream, as lines that are each whole base64, so that the page can unpack one at a time."""
    compressor = zlib.compressobj(3)
    for chunk in chunks:
        yield b64encode(compressor.compress(chunk)).decode() + "\n"
    yield b64encode(compressor.flush()).decode() + "\n"
