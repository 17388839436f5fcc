"""A root's generated functions. Each is written and compiled when it is first called."""

from __future__ import annotations

import linecache
from _thread import RLock
from collections.abc import Callable, Hashable
from functools import cached_property
from itertools import count
from typing import TYPE_CHECKING, Any
from weakref import finalize

from binschema.base.node import walk
from binschema.base.recursion import deep_recursion
from binschema.codegen.source import Globals, SourceBuilder
from binschema.codegen.usage import Reach
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.limits import Limits
from binschema.model import types as t
from binschema.model.lookup import Names
from binschema.model.module import Definition, Module, plain_name
from binschema.model.regions import Regions
from binschema.runtime.locations import LINE_TABLES, LineTable

if TYPE_CHECKING:
    from binschema.model.plan import Planner

Writer = Callable[[SourceBuilder, str], None]
"""Writes the function of the given name."""

_serial = count(1)


class Program:
    def __init__(self, module: Module, root: Definition, limits: Limits) -> None:
        self.module = module
        self.limits = limits
        self.names = Names(module, infers_measures=True)
        self.layout = self.names.layout
        self.root = self._as_bytes(root)
        with deep_recursion(limits, root.span):
            self.reach = Reach(module, self.root)
        self.globals = Globals()
        self._lock = RLock()
        self._names: dict[Hashable, str] = {}
        self._pending: dict[str, tuple[Definition, Writer]] = {}
        self._sources: dict[str, str] = {}
        self._shared: dict[Hashable, Any] = {}

    @cached_property
    def regions(self) -> Regions:
        return Regions(self.module, self.root)

    @cached_property
    def planner(self) -> Planner:
        from binschema.model.plan import Planner

        return Planner(self.names, self.root)

    def definition(self, key: str) -> Definition:
        """The definition with this key. The root's may be one that the module does not have."""
        return self.root if key == self.root.name else self.module.definitions[key]

    def _as_bytes(self, root: Definition) -> Definition:
        if not root.in_bits:
            return root
        size, endian = root.word or (((self.layout.size(root.type, in_bits=True) or 0) + 7) // 8, "little")
        inner = t.Named(root.name, tuple(e.Ref(parameter.name) for parameter in root.parameters))
        return root.replace(name=f"{root.name} as bytes", type=t.Bits(size, inner, endian), in_bits=False)

    def shared[T](self, make: Callable[..., T], *arguments: Hashable) -> T:
        """`make(*arguments)`, cached so that the whole program shares one result."""
        if (make, arguments) not in self._shared:
            self._shared[make, arguments] = make(*arguments)
        return self._shared[make, arguments]  # type: ignore[no-any-return]

    def declare(self, definition: Definition, variant: str, detail: Hashable, writer: Writer) -> str:
        """Reserve a global name for a function, and return it. `writer` writes the function when it is first called."""
        with self._lock:
            key = definition.name, variant, detail
            if key not in self._names:
                name = self._names[key] = self.globals.reserve(f"{variant}_{plain_name(definition.name)}")
                self._pending[name] = definition, writer
                self.globals.values[name] = lambda *arguments: self.function(name)(*arguments)
            return self._names[key]

    def function(self, name: str) -> Callable[..., Any]:
        with self._lock:
            if name in self._pending:
                self._compile(name, *self._pending[name])
                del self._pending[name]
            function: Callable[..., Any] = self.globals.values[name]
            return function

    def _compile(self, name: str, definition: Definition, writer: Writer) -> None:
        code, filename = SourceBuilder(), f"<binschema {next(_serial)}: {name[1:]}>"
        with deep_recursion(self.limits, definition.span):
            try:
                writer(code, name)
            except (LookupError, TypeError, ValueError) as bug:
                # This runs in the middle of generated code, where those would pass for faults in the data.
                raise RuntimeError(f"binschema has a bug: it failed to write the function {name}") from bug
            lines = code.finished()
            source = "".join([f"{'    ' * line.depth}{line.text}\n" for line in lines])
            try:
                compiled = compile(source, filename, "exec", dont_inherit=True)
            except (SyntaxError, MemoryError) as error:
                if isinstance(error, SyntaxError) and "too many" not in error.msg:
                    raise
                message = (
                    f"`{plain_name(definition.name)}` nests deeper than Python can compile (about 18 loops, or 90 "
                    "blocks or brackets); move a part of it into a definition of its own"
                )
                span = next((node.span for node in walk(definition) if node.span), None)
                raise SchemaError(message, Code.LIMIT, span) from None
        linecache.cache[filename] = len(source), None, source.splitlines(keepends=True), filename
        finalize(self, linecache.cache.pop, filename, None).atexit = False
        self._sources[name] = source
        table = LineTable(name, [line.place for line in lines], code.is_dynamic)
        self.globals.values.setdefault(LINE_TABLES, {})[filename] = table
        exec(compiled, self.globals.values)

    def source(self) -> str:
        """Every function that has been declared, with those that it calls, and a list of the constants."""
        with self._lock:
            while self._pending:
                self.function(next(iter(self._pending)))
            constants = [
                f"# {name} = {_described(value)}" for name, value in self.globals.values.items()
                if name not in self._sources and not name.startswith("__")
            ]  # fmt: skip
            return "\n\n".join(["\n".join(constants) + "\n", *self._sources.values()])


def _described(value: Any) -> str:
    if isinstance(value, (str, bytes, int, dict, frozenset)):
        shown = sorted(value, key=str) if isinstance(value, frozenset) else value
        return "a long number" if isinstance(value, int) else ascii(shown)[:90]
    if owner := getattr(value, "__self__", None):
        return ascii(f"{value.__name__} of {getattr(owner, 'format', type(owner).__name__)}")[1:-1]
    kind = value if hasattr(value, "__qualname__") else type(value)
    return ascii(f"{kind.__module__}.{kind.__qualname__}{'' if kind is value else '(...)'}")[1:-1]
