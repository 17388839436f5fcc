"""The front ends. Each package has `lower(request) -> Module`: it parses and lowers, and touches no data."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from binschema.base.diagnostics import Diagnostics
from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Source, Span
from binschema.limits import Limits
from binschema.model.module import Module
from binschema.model.types import Handler

EXTENSIONS = {
    ".dbn": "delbin",
    ".emb": "emboss",
    ".bh": "bithenge",
    ".nt": "normand",
    ".normand": "normand",
    ".ffdl": "ffdl",
    ".ksy": "kaitai",
}


class Imported(NamedTuple):
    """Another file's lowered module, whose own keys start with `prefix`.

    `exports` is whatever its front end left in `Request.exports`, for an importer in the same language.
    """

    module: Module
    prefix: str
    language: str
    exports: Mapping[str, Any]


class Request(NamedTuple):
    """One file to lower. Its text has LF line ends and no byte order mark.

    `prefix` goes before the key of each definition and enum in it. `load(path, span)` lowers an imported file,
    in any language, once; it raises `SchemaError` at `span` for a missing file or a cycle. A front end that can go
    on after a mistake reports it to `diagnostics`; any other raises it.

    A front end that lowers all its files together has `read(path, span, is_relative)` instead of `load`. It gives
    the same `Source` each time for one file. A path that is not relative is looked for in the import folders alone.
    """

    source: Source
    prefix: str
    load: Callable[[str, Span], Imported]
    limits: Limits
    functions: Mapping[str, Callable[..., Any]]
    externals: Mapping[str, Handler]
    exports: dict[str, Any]
    diagnostics: Diagnostics
    read: Callable[[str, Span, bool], Source]
    codecs: Mapping[str, object] = {}
