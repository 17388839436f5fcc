"""Kaitai Struct's compiler from npm, and the values that its generated Python parsers read."""

from __future__ import annotations

import enum
import json
import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

PACKAGE = "kaitai-struct-compiler@0.11"
_DEEPEST = 12

# Some of the compiler's refusals are thrown outside its promise.
_COMPILE = """
const compiler = require("kaitai-struct-compiler"), fs = require("fs"), results = [];
let refuse;
process.on("uncaughtException", error => refuse(error));
(async () => {
    for (const description of JSON.parse(fs.readFileSync(0, "utf8"))) {
        let timer;
        const files = new Promise((resolve, reject) => {
            refuse = reject;
            timer = setTimeout(reject, 2000);
            compiler.compile("python", description, null, false).then(resolve, reject);
        });
        results.push(await files.then(made => Object.values(made)[0], () => null));
        clearTimeout(timer);
    }
    fs.writeFileSync(process.argv[1], JSON.stringify(results));
})();
"""


def installed() -> Path:
    """The folder in which the compiler is installed, when it is first needed."""
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "binschema-kaitai"
    if not (folder / "node_modules" / "kaitai-struct-compiler" / "package.json").exists():
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["npm", "install", "--silent", "--prefix", ".", PACKAGE], cwd=folder, check=True)
    return folder


def parsers(descriptions: list[dict[str, Any]]) -> list[Any]:
    """The parser class for each description, which imports nothing; None for one that the compiler refuses."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "sources.json"
        command = ["node", "-e", _COMPILE, str(output)]
        subprocess.run(
            command, cwd=installed(), input=json.dumps(descriptions).encode(), capture_output=True, check=True
        )
        sources = json.loads(output.read_text("utf-8"))
    classes = []
    for description, source in zip(descriptions, sources, strict=True):
        module: dict[str, Any] = {}
        exec(source or "", module)
        classes.append(source and module["".join(map(str.capitalize, description["meta"]["id"].split("_")))])
    return classes


def tree_of(value: Any, ancestors: tuple[int, ...] = ()) -> Any:
    """A parsed value in the forms of our trees. It lacks the instances that fail, or lead back to an ancestor."""
    from kaitaistruct import KaitaiStream, KaitaiStruct

    if isinstance(value, list):
        return [tree_of(item, (*ancestors, id(value))) for item in value]
    if not isinstance(value, KaitaiStruct):
        return value.name if isinstance(value, enum.Enum) else value
    if id(value) in ancestors or len(ancestors) > _DEEPEST:
        raise RecursionError
    code, tree = type(value).__init__.__code__, {}
    names = [name for name in vars(value) if name[0] != "_" and name not in code.co_varnames[: code.co_argcount]]
    for name in (*names, *(name for name, it in vars(type(value)).items() if isinstance(it, property))):
        position = value._io.pos()
        try:
            if (member := getattr(value, name)) is not None and not isinstance(member, KaitaiStream):
                tree[name] = tree_of(member, (*ancestors, id(value)))
        except Exception:
            value._io.seek(position)
    return tree
