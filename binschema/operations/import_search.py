"""Finds the file that a schema imports. Nothing outside the schema's folder and the import folders is found."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from binschema.base.audience import spelled
from binschema.base.source import Span
from binschema.errors import Code, SchemaError


def find_import(path: str, importer: str | None, folders: Sequence[str], tries_working_folder: bool, span: Span) -> str:
    """The file that `path` names: beside the `importer` if there is one, or else in one of the `folders`."""
    if "\0" in path:
        raise SchemaError("a file's name cannot hold a NUL", Code.NO_FILE, span)
    allowed = [os.path.realpath(folder) for folder in folders]
    searched = list(dict.fromkeys([*([Path(importer).parent] if importer else []), *map(Path, folders)]))
    candidates = [folder / path for folder in searched]
    inside = [c for c in candidates if any(Path(os.path.realpath(c)).is_relative_to(a) for a in allowed)]
    for candidate in inside:
        if os.path.isfile(candidate):
            return str(candidate)
    if tries_working_folder and _is_under_working_folder(Path(path)):
        return str(Path(path))
    how = spelled(python="import_dirs=", command="--import-dir")
    if len(inside) < len(candidates):
        message = f"{path} is outside the schema's folder and the import folders; add its own with {how}"
        raise SchemaError(message, Code.READ, span)
    message = f"cannot find {path} in {', '.join(map(str, searched))}; add its folder with {how}"
    raise SchemaError(message, Code.NO_FILE, span)


def _is_under_working_folder(file: Path) -> bool:
    """That is Emboss's import folder when none is given. Only a path from it counts, not one that strays into it."""
    is_plain = not file.is_absolute() and ".." not in file.parts
    return is_plain and os.path.isfile(file) and Path(os.path.realpath(file)).is_relative_to(os.path.realpath("."))
