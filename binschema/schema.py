"""A loaded schema: the public face of the generator and the decoder."""

from __future__ import annotations

import os
from collections.abc import Callable, Generator, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

from binschema.errors import Code, DecodeError, EncodeError, SchemaError
from binschema.limits import Limits
from binschema.model.module import Definition, Module
from binschema.operations import encoding, roots
from binschema.operations.engine import Engine
from binschema.operations.files import as_data
from binschema.runtime.root_extras import for_caller

if TYPE_CHECKING:
    from mmap import mmap

    from binschema.operations.encoding import Generated
    from binschema.operations.frames.reader import Reader
    from binschema.operations.views.reading import Document
    from binschema.report import Change, Match, Report, RoundTrip, Trace

type Data = bytes | bytearray | memoryview | mmap | os.PathLike[str]
type Named = Mapping[str, Any] | None


class Schema:
    """A module and one of its types, the root. It is immutable, thread-safe and picklable.

    The methods share these options:

    - `env`: the values of `${NAME}` variables; `args`: those of the root's parameters.
    - `sections`: named byte strings, each a buffer or a `Path`.
    - `keys`: named keys, each a `Path`, bytes or a `binschema.Key`.
    - `payload`: the name of the section that follows the root in the file.
    - `at`: the offset at which the root starts in the data, which is a buffer or a `Path`.
    - `exact`: refuse bytes after the root's end.
    """

    module: Module
    language: str
    name: str
    limits: Limits
    _key: str | None
    _others: dict[str, Schema]

    def __init__(self, module: Module, language: str, name: str, limits: Limits, key: str | None = None) -> None:
        vars(self).update(module=module, language=language, name=name, limits=limits, _key=key, _others={})

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Schema is immutable")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Schema is immutable")

    def __reduce__(self) -> tuple[Any, ...]:
        return Schema, (self.module, self.language, self.name, self.limits, self._key)

    def __repr__(self) -> str:
        return f"<Schema {self.name!r}{f' {self._key!r}' if self._key else ''}>"

    def __getitem__(self, name: str) -> Schema:
        """The same module with another root: `schema["Outer.Inner"]`."""
        if name not in self._others:
            key = roots.named_root(self.module, name)
            self._others[name] = Schema(self.module, self.language, self.name, self.limits, key)
        return self._others[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.types)

    def __contains__(self, name: object) -> bool:
        return name in roots.public_names(self.module)

    @property
    def types(self) -> tuple[str, ...]:
        """The names of the types that this file defines."""
        return tuple(key for key in self.module.definitions if ":" not in key and "#" not in key)

    @property
    def root(self) -> Definition:
        """The root's definition. Raises `SchemaError`, with the candidates, if the schema does not say which."""
        return self._engine.definition

    @cached_property
    def _engine(self) -> Engine:
        return Engine(self.module, self._key or roots.default_root(self.module), self.limits)

    def _engine_for(self, env: Named, args: Named) -> Engine:
        """The engine that generates with these inputs: that of a module made for them, if the front end offers one."""
        specialiser = self.module.specialiser
        if not (specialiser and self._key in (None, "main") and (module := specialiser(env, args))):
            return self._engine
        engine: Engine | None = vars(self).get("_specialised")
        if engine is None or engine.module is not module:
            engine = vars(self)["_specialised"] = Engine(module, "main", self.limits)
        return engine

    @cached_property
    def _read(self) -> Callable[..., tuple[Any, int]]:
        """`decoding.read`. An import in each call would be a fifth of the time that a small packet takes."""
        from binschema.operations.decoding import read

        return read

    @cached_property
    def _decoding(self) -> Engine:
        if self.module.generates_only:
            raise SchemaError(
                f"{self.name} only generates bytes, and has no values; `verify` compares data with it", Code.TYPE
            )
        return self._engine

    def encode(
        self,
        values: Any = None,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        keep: bool = False,
    ) -> bytes:
        """The bytes for a tree of values: `schema.encode({"load": 0x8000}, sections={"data": Path("zImage")})`.

        Sizes, offsets and checksums are computed. With `keep`, every value that is given is written as it is.
        """
        engine = self._engine_for(env, args) if self.module.specialiser else self._engine
        inputs = engine.inputs(EncodeError, env, sections, args, payload, keys)
        return encoding.joined(encoding.generate(engine, encoding.writing(engine, inputs, keep), values, inputs)[1])

    def generate(
        self,
        values: Any = None,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        keep: bool = False,
    ) -> Generated:
        """Like `encode`, but large sections are streamed: `file.writelines(schema.generate(sections=...))`."""
        engine = self._engine_for(env, args)
        inputs = engine.inputs(EncodeError, env, sections, args, payload, keys)
        return encoding.stream(engine, values, inputs, keep)

    def decode(
        self,
        data: Data,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        verify: bool = True,
        exact: bool = False,
    ) -> Any:
        """The tree of values in the data: `schema.decode(blob)["version"]`.

        A failed check raises `VerifyError`, which holds the tree too. With `verify` off there are no checks.
        """
        engine = self._decoding
        inputs = engine.inputs(DecodeError, env, sections, args, payload, keys)
        tree, _ = self._read(engine, as_data(data), inputs, at, verify, exact, warns=True)
        return tree if engine.is_record else for_caller(tree)

    def read(
        self,
        data: Data,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        verify: bool = True,
        exact: bool = False,
    ) -> tuple[Any, int]:
        """Like `decode`, with the number of bytes that were read: `tree, size = schema.read(blob, at=offset)`."""
        engine = self._decoding
        inputs = engine.inputs(DecodeError, env, sections, args, payload, keys)
        tree, size = self._read(engine, as_data(data), inputs, at, verify, exact, warns=True)
        return tree if engine.is_record else for_caller(tree), size

    def iter_decode(
        self,
        data: Data,
        path: str = "",
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        verify: bool = True,
        exact: bool = False,
    ) -> Generator[Any, None, int]:
        """The elements of one array, in bounded memory: `for record in schema.iter_decode(Path("log.bin"), "items")`.

        A fault is raised when it is reached, after the elements before it. The generator returns the size read.
        """
        from binschema.operations import streaming

        engine = self._decoding
        inputs = engine.inputs(DecodeError, env, sections, args, payload, keys)
        return streaming.stream(engine, as_data(data), inputs, path, at, verify, exact)

    def view(
        self,
        data: Data,
        *,
        write: bool = False,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
    ) -> Any:
        """A mapping whose members are read when they are asked for: `schema.view(Path("log.bin"))["rows"][-1]["id"]`.

        Reading makes no checks; `verify()` on the view, or on a part of it, does. With `write`, members can be set
        inside a `with` block, and they and what derives from them are written to the buffer or file at its end.
        """
        from binschema.operations.views.mappings import presented

        document = self._open(data, env, sections, keys, args, payload, at, write)
        return presented(document, (), document.root)

    def columns(
        self,
        data: Data,
        path: str = "",
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        verify: bool = True,
    ) -> dict[str, Any]:
        """A NumPy array for each leaf of an array of records: `schema.columns(data, "rows")["flags.ready"]`.

        It makes the checks that `decode` makes, unless `verify` is off.
        """
        from importlib.util import find_spec

        from binschema.operations.views.selecting import array_at

        if not find_spec("numpy"):
            raise SchemaError("columns need NumPy; install it with `pip install 'binschema[numpy]'`", Code.BAD_ARGUMENT)
        from binschema.bridges.numpy_columns import columns

        return columns(array_at(self._open(data, env, sections, keys, args, payload, at), path), verify)

    def _open(
        self,
        data: Data,
        env: Named,
        sections: Named,
        keys: Named,
        args: Named,
        payload: str | None,
        at: int,
        write: bool = False,
    ) -> Document:
        from binschema.operations.views import buffers, reading

        engine = self._decoding
        inputs = engine.inputs(DecodeError, env, sections, args, payload, keys)
        if not write:
            return reading.Document(engine, buffers.borrowed(data), inputs, at)
        from binschema.operations.views.editing import Draft

        return Draft(engine, data, inputs, at)

    def reader(
        self,
        *,
        resync: bool = False,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        verify: bool = True,
    ) -> Reader:
        """A reader of a stream of roots, with no I/O of its own: `for event in reader.feed(chunk)`, then `close()`.

        With `resync` it skips what is not a frame, and reports that. Otherwise bad data raises a `DecodeError`.
        """
        from binschema.operations.frames.reader import Reader

        engine = self._decoding
        return Reader(engine, engine.inputs(DecodeError, env, sections, args, None, keys), resync, verify)

    def verify(
        self,
        data: Data,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        exact: bool = False,
    ) -> Report:
        """Every check and its result: `[check.path for check in schema.verify(blob).failed]`.

        Data that cannot be decoded gives a report that is not `ok`, with the `error`.
        """
        engine, buffer = self._engine_for(env, args), as_data(data)
        inputs = engine.inputs(DecodeError, env, sections, args, payload, keys)
        if self.module.generates_only:
            from binschema.operations.regenerating import compare

            return compare(engine, buffer, inputs, at)
        from binschema.operations.verifying import verify

        return verify(engine, buffer, inputs, at, exact)[1]

    def trace(
        self,
        data: Data,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        exact: bool = False,
    ) -> Trace:
        """Like `verify`, with the tree and the place of each value: `schema.trace(blob).owner(0x40).path`."""
        from binschema.operations import decoding
        from binschema.report import Trace

        engine, buffer = self._engine_for(env, args), as_data(data)
        inputs = engine.inputs(DecodeError, env, sections, args, payload, keys)
        if self.module.generates_only:
            from binschema.operations.regenerating import compare

            return Trace(None, compare(engine, buffer, inputs, at), ())
        return decoding.trace(engine, buffer, inputs, at, exact, verify=True, notes=True, shares=False)

    def roundtrip(
        self,
        data: Data,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        exact: bool = False,
    ) -> RoundTrip:
        """Decode, verify, encode again and compare: `assert schema.roundtrip(blob).ok`."""
        from binschema.operations.roundtrip import roundtrip

        engine = self._engine_for(env, args)
        inputs = engine.inputs(DecodeError, env, sections, args, payload, keys)
        return roundtrip(engine, as_data(data), inputs, at, exact)

    def patch(
        self,
        data: Data,
        changes: Named = None,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        keep: bool = False,
    ) -> bytes:
        """The data with some paths set, and all that is derived refreshed: `schema.patch(blob, {"version.minor": 4})`.

        Every other byte stays. Setting a computed field is an error, unless `keep` says to write it as it is.
        """
        from binschema.operations import patching

        inputs = self._decoding.inputs(EncodeError, env, sections, args, payload, keys)
        return patching.patch(self._engine, as_data(data), changes or {}, inputs, at, keep)

    def patched(
        self,
        data: Data,
        changes: Named = None,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
        keep: bool = False,
    ) -> tuple[bytes, tuple[Change, ...]]:
        """Like `patch`, with each field that changed: `image, changes = schema.patched(blob)`."""
        from binschema.operations import comparing, patching

        engine, before = self._decoding, as_data(data)
        inputs = engine.inputs(EncodeError, env, sections, args, payload, keys)
        after = patching.patch(engine, before, changes or {}, inputs, at, keep)
        return after, comparing.changed_fields(engine, before, after, inputs, at)

    def diff(
        self,
        old: Data,
        new: Data,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
        at: int = 0,
    ) -> list[Change]:
        """What differs between two files: `[change.path for change in schema.diff(a, b) if not change.derived]`.

        The list is empty only if their bytes are the same. Checks are not made.
        """
        from binschema.operations import comparing

        inputs = self._decoding.inputs(DecodeError, env, sections, args, payload, keys)
        return comparing.diff(self._engine, as_data(old), as_data(new), inputs, at)

    def match(self, data: Data, *, args: Named = None, at: int = 0) -> Match | None:
        """The evidence that the data is in this format, or None if there is too little: `schema.match(blob).sure`."""
        from binschema.operations import identifying

        inputs = self._engine.inputs(DecodeError, None, None, args, None)
        return identifying.match(self._engine, as_data(data), inputs, at)

    def irreversible(self) -> SchemaError | None:
        """What keeps the root from being encoded, with its line; None if nothing does."""
        return self._engine.obstacle

    def lacks(
        self,
        *,
        env: Named = None,
        sections: Named = None,
        keys: Named = None,
        args: Named = None,
        payload: str | None = None,
    ) -> tuple[str, ...]:
        """The variables, sections and keys that the root may read but lacks: `("${VERSION}", "section fw")`.

        If `args` is passed, even empty, the required arguments that it leaves out follow: `"argument count"`.
        """
        required = [p.name for p in self.root.parameters if p.default is None and not p.name.startswith("$")]
        missing = [] if args is None else [f"argument {name}" for name in required if args.get(name) is None]
        return (*self._engine.lacks(env, sections, payload, keys), *missing)

    def to_python(self) -> str:
        """The generated decoder and generator, to read."""
        engine = Engine(self.module, self.root.name, self.limits)
        if not self.module.generates_only:
            engine.decoder()
        if not engine.obstacle:
            engine.encoder()
        return engine.program.source()

    def to_pydantic(self) -> Any:
        """A pydantic model of the values, whose instances `encode` takes: `schema.to_pydantic()(version=3)`."""
        from binschema.bridges.pydantic_model import to_pydantic

        return to_pydantic(self)

    def to_construct(self, *, env: Named = None, sections: Named = None, args: Named = None) -> Any:
        """A `Construct` for the root: `construct.Struct("header" / schema.to_construct())`."""
        from binschema.bridges.construct_bridge import to_construct

        return to_construct(self, env=env, sections=sections, args=args)
