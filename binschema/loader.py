"""From files and text to a `Schema`: finding the language, following imports, and running the passes."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from binschema.base.audience import spelled
from binschema.base.collector import collector_paused
from binschema.base.diagnostics import Diagnostics, FollowOn
from binschema.base.node import walk
from binschema.base.recursion import deep_recursion
from binschema.base.source import Source, Span
from binschema.base.text_encoding import LossyText, decode_lossy, normalise
from binschema.errors import Code, Error, SchemaError, cannot_read, suggestion
from binschema.expr.nodes import Const
from binschema.languages import EXTENSIONS, Imported, Request
from binschema.limits import Limits
from binschema.model.module import Module
from binschema.model.passes import complete
from binschema.operations.arguments import checked_limits, named, refusal
from binschema.schema import Schema

# Paths are strings here, as importing `pathlib` would be a thirtieth of a command's time.
if TYPE_CHECKING:
    from pathlib import Path

PathLike = str | os.PathLike[str]


def load(
    path: PathLike,
    *,
    language: str | None = None,
    import_dirs: Iterable[PathLike] = (),
    functions: Mapping[str, Callable[..., Any]] | None = None,
    externals: Mapping[str, Any] | None = None,
    codecs: Mapping[str, Any] | None = None,
    limits: Limits | None = None,
) -> Schema:
    """The schema in a file, or a shipped one: `load("fmt.emb", import_dirs=["."])`, `load("uimage")`.

    The extension gives the language unless `language` does. Imports are found beside the importing file, then
    in `import_dirs`; nothing outside the schema's folder and those is read. `functions` are the caller's own,
    for `@name(...)`, and `externals` are construct objects for types that the schema leaves undefined. `codecs` are
    objects with `encode(bytes)` and `decode(bytes)`, for `@codec("name")`.

    A schema with mistakes raises a `SchemaError` for the first, whose `.errors` holds the rest.
    """
    file, folders = os.fspath(path), _listed(import_dirs)
    if not os.path.exists(file) or os.path.isdir(file):
        file = _shipped_files().get(file, file)
    if file != os.path.normpath(file):
        from pathlib import Path

        # It drops `./` and doubled slashes from the name but, unlike `normpath`, not `..`, which may follow a link.
        file = str(Path(file))
    loader = _Loader([os.path.dirname(file) or os.curdir, *folders], functions, externals, codecs, limits)
    loader.tries_working_folder = not folders
    return loader.schema(_read(file, None), language or _language_of(file, None), file)


def loads(
    text: str | bytes,
    language: str = "delbin",
    *,
    name: str = "<text>",
    import_dirs: Iterable[PathLike] = (),
    functions: Mapping[str, Callable[..., Any]] | None = None,
    externals: Mapping[str, Any] | None = None,
    codecs: Mapping[str, Any] | None = None,
    limits: Limits | None = None,
) -> Schema:
    """The schema in `text`: `loads("struct h { size: u8; data: [u8; size]; }", language="delbin")`.

    Messages call it `name`. Imports are found in `import_dirs`, or in the working folder if none is given.
    """
    if not isinstance(text, (str, bytes)):
        raise refusal("text", "a schema's text (`load` reads a file)", text)
    source = LossyText(Source(normalise(text), name)) if isinstance(text, str) else decode_lossy(text, name)
    folders = _listed(import_dirs) or [os.curdir]
    return _Loader(folders, functions, externals, codecs, limits).schema(source, language, None)


def shipped() -> dict[str, Path]:
    """The schemas that come with the package, by name."""
    from pathlib import Path

    return {name: Path(file) for name, file in _shipped_files().items()}


def _shipped_files() -> dict[str, str]:
    package = os.path.dirname(__file__)
    folder = os.path.join(package, "schemas")
    folder = folder if os.path.isdir(folder) else os.path.join(os.path.dirname(package), "schemas")
    names = map(os.path.splitext, sorted(os.listdir(folder)))
    return {stem: os.path.join(folder, stem + suffix) for stem, suffix in names if suffix in EXTENSIONS}


def finish(module: Module, language: str, name: str, limits: Limits) -> Schema:
    """The schema for a lowered module: runs the passes, and gives the warnings."""
    diagnostics = Diagnostics()
    with diagnostics.raising():
        module = _completed(module, limits, diagnostics)
    return _schema(module, language, name, limits)


def _completed(module: Module, limits: Limits, diagnostics: Diagnostics) -> Module:
    if module.specialiser:
        return module
    with deep_recursion(limits, next((definition.span for definition in module.definitions.values()), None)):
        return complete(_stamped(module, ""), limits, diagnostics)


def _schema(module: Module, language: str, name: str, limits: Limits) -> Schema:
    for warning in {str(warning): warning for warning in module.warnings}.values():
        warnings.warn(warning, stacklevel=4)
    return Schema(module, language, name, limits)


def _stamped(module: Module, prefix: str) -> Module:
    """The module with its `semantics` on each of its own definitions, which keep it when they are imported."""
    if module.specialiser:
        return module
    definitions = dict(module.definitions)
    for key, definition in definitions.items():
        own = key.startswith(prefix) if prefix else ":" not in key
        if own and (definition.semantics, definition.name) != (module.semantics, key):
            definitions[key] = definition.replace(semantics=module.semantics, name=key)
    return module.replace(definitions=definitions)


def _constants(imported: Imported) -> list[Const]:
    parts = [*imported.module.definitions.values(), *(value for _, value in imported.module.constants)]
    return [node for part in parts for node in walk(part) if isinstance(node, Const)]


def _listed(folders: Iterable[PathLike] | None) -> list[str]:
    listed = [folders] if isinstance(folders, (str, os.PathLike)) else folders or ()
    return [os.fspath(folder) or os.curdir for folder in listed]


def _language_of(file: str, span: Span | None) -> str:
    if language := EXTENSIONS.get(os.path.splitext(file)[1].lower()):
        return language
    message = f"cannot tell the language of {file}: its extension is not one of {', '.join(EXTENSIONS)}"
    how = spelled(python="language=", command="--language")
    raise SchemaError(message + ("" if span else f"; name it with {how}"), Code.FILE_FORMAT, span)


def _read(file: str, span: Span | None) -> LossyText:
    try:
        with open(file, "rb") as opened:
            return decode_lossy(opened.read(), file)
    except FileNotFoundError:
        hint = suggestion(file, _shipped_files())
        raise SchemaError(f"there is no schema {file}{hint}", Code.NO_FILE, span) from None
    except (OSError, ValueError) as error:
        raise SchemaError(*cannot_read(file, error), span) from None


def _custom_codec(name: str, codec: object) -> object:
    from binschema.runtime.codecs.custom import Custom

    if not all(callable(getattr(codec, method, None)) for method in ("encode", "decode")):
        raise refusal(f"codecs[{name!r}]", "an object with `encode` and `decode`", codec)
    return Custom(codec)


class _Loader:
    def __init__(
        self,
        folders: list[str],
        functions: Mapping[str, Callable[..., Any]] | None,
        externals: Mapping[str, Any] | None,
        codecs: Mapping[str, Any] | None,
        limits: Limits | None,
    ) -> None:
        self.folders = folders
        self.tries_working_folder = False
        self.functions = named("functions", functions)
        self.limits = checked_limits(limits)
        self.externals = {}
        if externals:
            from binschema.bridges.construct_bridge import handler

            self.externals = {name: handler(external) for name, external in named("externals", externals).items()}
        self.codecs = {name: _custom_codec(name, codec) for name, codec in named("codecs", codecs).items()}
        self.loaded: dict[str, Imported] = {}
        self.failed: set[str] = set()
        self.diagnostics = Diagnostics()
        self.open: list[str] = []
        self.count = 0

    def schema(self, loose: LossyText, language: str, file: str | None) -> Schema:
        if language not in EXTENSIONS.values():
            known = ", ".join(dict.fromkeys(EXTENSIONS.values()))
            raise SchemaError(f"there is no language {language!r}; there are {known}", Code.BAD_ARGUMENT)
        self.open = [os.path.realpath(file)] if file else []
        with collector_paused(), self.diagnostics.raising():
            with deep_recursion(self.limits, Span(loose.source, 0, 0)):
                module = self._lower(loose, language, file, "").module
            inherited = [warning for imported in self.loaded.values() for warning in imported.module.warnings]
            module = _completed(module.replace(warnings=(*inherited, *module.warnings)), self.limits, self.diagnostics)
        return _schema(module, language, loose.source.name, self.limits)

    def _lower(self, loose: LossyText, language: str, file: str | None, prefix: str) -> Imported:
        """Bytes that are not UTF-8 do no harm where any reading of them gives the same schema: in a comment."""
        if loose.decode_error is None:
            return self._lower_text(loose.source, language, file, prefix)
        other = Source(loose.source.text.replace("\ufffd", "\ufffc"), loose.source.name)
        diagnostics, failures = self.diagnostics, self.diagnostics.failures

        def explained(error: Error) -> Error:
            span = error.span
            return loose.refusal(span) if span and span.source is loose.source and "\ufffd" in span.line_text else error

        try:
            lowered = [self._lower_text(loose.source, language, file, prefix)]
        except SchemaError as error:
            raise explained(error) from None
        finally:
            diagnostics.errors[:] = map(explained, diagnostics.errors)
        if diagnostics.failures > failures:
            return lowered[0]
        lowered.append(self._lower_text(other, language, file, prefix))
        for one, another in zip(*map(_constants, lowered), strict=False):
            if repr(one.value) != repr(another.value):
                raise loose.refusal(one.span)
        return lowered[0]

    def _lower_text(self, source: Source, language: str, file: str | None, prefix: str) -> Imported:
        def load_import(path: str, span: Span) -> Imported:
            return self._import(self._find(path, file, language, span), span)

        files = {source: file}
        sources = {os.path.realpath(file): source} if file else {}

        def read_import(path: str, span: Span, is_relative: bool) -> Source:
            found = self._find(path, files[span.source] if is_relative else None, language, span)
            if (identity := os.path.realpath(found)) not in sources:
                loose = _read(found, span)
                if loose.decode_error:
                    raise loose.refusal(None)
                sources[identity], files[loose.source] = loose.source, found
            return sources[identity]

        given = self.functions, self.externals
        request = Request(
            source, prefix, load_import, self.limits, *given, {}, self.diagnostics, read_import, self.codecs
        )
        module: Module = import_module(f"binschema.languages.{language}").lower(request)
        return Imported(_stamped(module, prefix), prefix, language, request.exports)

    def _import(self, file: str, span: Span) -> Imported:
        identity = os.path.realpath(file)
        if identity in self.open:
            chain = map(os.path.basename, [*self.open[self.open.index(identity) :], identity])
            raise SchemaError(f"the imports form a cycle: {' -> '.join(chain)}", Code.CYCLE, span)
        if identity in self.failed:
            raise FollowOn
        if identity not in self.loaded:
            if len(self.open) >= self.limits.schema_depth:
                raise self.limits.refusal("schema_depth", "this chain of imports", span)
            language = _language_of(file, span)
            self.open.append(identity)
            self.count += 1
            try:
                stem = os.path.splitext(os.path.basename(file))[0]
                self.loaded[identity] = self._lower(_read(file, span), language, file, f"{stem}#{self.count}:")
            except SchemaError:
                self.failed.add(identity)
                raise
            finally:
                self.open.pop()
        return self.loaded[identity]

    def _find(self, path: str, importer: str | None, language: str, span: Span) -> str:
        from binschema.operations.import_search import find_import

        return find_import(path, importer, self.folders, language == "emboss" and self.tries_working_folder, span)
