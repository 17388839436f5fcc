"""What each top-level name of a file means: its types, enums and constants, and those that it imports.

Declarations may come in any order, so constants and enum values are worked out when they are first used.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Literal

from binschema.base.diagnostics import FollowOn
from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, walk
from binschema.errors import Code, SchemaError, SchemaWarning, suggestion
from binschema.expr import nodes as e
from binschema.languages import Imported, Request
from binschema.languages.delbin import tree
from binschema.languages.delbin.attributes import misuse, read_attributes
from binschema.languages.delbin.expressions import Scope
from binschema.model.layout import Layout
from binschema.model.module import Enum

INTEGERS = {f"{sign}{bits}": (bits, sign == "i") for sign in "ui" for bits in (*range(8, 65, 8), 128)}
FLOATS = {"f16": 16, "f32": 32, "f64": 64}
RADIXES = {"octal": 8, "decimal": 10, "hex": 16}
OTHER_TYPES = ("uleb128", "sleb128", "str", "cstr", "uuid", "guid", *RADIXES)
_RESERVED = frozenset(f"{sign}{bits}" for sign in "ui" for bits in (8, 16, 32, 64))
# A constant that reads a variable is copied into each use, so a chain of them can double at every step.
_MOST_NODES = 2000

Order = Literal["little", "big"]


class Word(NamedTuple):
    """How an integer is stored. `bits` is None for an enum from another language, which has no width of its own."""

    bits: int | None
    signed: bool = False
    order: Order | None = None


class Symbol(NamedTuple):
    """A declared type. `home` is the symbol table of its file; it and `declaration` are None for another language's."""

    kind: Literal["struct", "bits", "enum"]
    key: str
    parameters: int = 0
    word: Word = Word(None)
    home: Declarations | None = None
    declaration: tree.Declaration | None = None


def split_order(name: str) -> tuple[str, Order | None]:
    """Split the byte order suffix off a type name: `u32be` gives `("u32", "big")`."""
    if name.endswith(("be", "le")):
        return name[:-2], "big" if name.endswith("be") else "little"
    return name, None


def repeated(name: str, again: Node, first: Node) -> SchemaError:
    line = f" on line {first.span.line}" if first.span else ""
    return SchemaError(f"`{name}` is already declared{line}", Code.REPEATED_NAME, again.span)


class Declarations:
    """The symbol table of one file. Looking up a name whose declaration has a mistake raises `FollowOn`."""

    def __init__(self, file: tree.File, request: Request) -> None:
        self.request = request
        self.endian = file.endian
        self.warnings: list[SchemaWarning] = []
        self.imports: dict[str, Imported] = {}
        self.enums: dict[str, Enum] = {}
        self.accepted: dict[str, tree.Declaration] = {}
        self._types: dict[str, Symbol] = {}
        self._formulas: dict[str, Callable[[], e.Expr]] = {}
        self._values: dict[str, e.Expr] = {}
        self._pending: list[str] = []
        self._faulty: set[str] = set()

        for declaration in file.declarations:
            try:
                self._declare(declaration)
            except SchemaError as error:
                request.diagnostics.report(error)
                self._faulty.add(declaration.name)
        words = {word for span in file.skipped for word in re.findall(r"\w+", span.text)}
        self._faulty |= words - self.accepted.keys()
        self._faulty = {name for name in self._faulty if not self._is_built_in(name)}
        for name in self._formulas:
            with request.diagnostics:
                self.value(name, e.Ref(name))
        for declaration in self.accepted.values():
            if isinstance(declaration, tree.Enum):
                with request.diagnostics:
                    self._finish_enum(declaration)
        for imported in self.imports.values():
            self.enums.update(imported.module.enums)
        self.reordered = self._reordered_structs()

    def type(self, name: str) -> Symbol | None:
        """Look up a declared type. An imported one is named `module.Type`."""
        alias, dot, rest = name.partition(".")
        if alias in self._faulty:
            raise FollowOn
        imported = self.imports.get(alias)
        if not (dot and imported):
            return self._types.get(name)
        if home := _home(imported):
            return home.type(rest)
        return _foreign_type(imported, imported.prefix + rest)

    def is_unknown_type(self, name: str) -> bool:
        """Whether `name`, as a field's type, is a mistake."""
        return not (self._is_built_in(name.rpartition(".")[2]) or self.type(name))

    def _is_built_in(self, name: str) -> bool:
        stem = split_order(name)[0]
        return (
            stem in INTEGERS
            or stem in FLOATS
            or name in ("", "u", "i", tree.FLOAT.name, *OTHER_TYPES, *self.request.externals)
        )

    def type_names(self) -> list[str]:
        names = list(self._types)
        for alias, (module, prefix, *_) in self.imports.items():
            keys = [key for key in (*module.definitions, *module.enums) if key.startswith(prefix)]
            names += [f"{alias}.{key.removeprefix(prefix)}" for key in keys]
        return names

    def value(self, name: str, use: e.Expr) -> e.Expr | None:
        """Look up a constant or enum value, such as `N`, `kind.A` or `module.N`. The result takes the span of `use`."""
        alias, dot, rest = name.partition(".")
        if alias in self._faulty or name in self._faulty:
            raise FollowOn
        if dot and (imported := self.imports.get(alias)):
            home = _home(imported)
            found = home.value(rest, use) if home else _foreign_values(imported).get(rest)
        elif name in self._formulas:
            found = self._values.get(name) or self._work_out(name, use)
        else:
            found = None
        return found and found.replace(span=use.span)

    def constant(self, name: str) -> tuple[tree.Constant, Declarations] | None:
        """The declaration of the `.dbn` constant `N` or `module.N`, and the symbol table of its file."""
        alias, dot, rest = name.partition(".")
        if dot and (imported := self.imports.get(alias)) and (home := _home(imported)):
            return home.constant(rest)
        found = self.accepted.get(name)
        return (found, self) if isinstance(found, tree.Constant) else None

    def value_names(self) -> list[str]:
        names = list(self._formulas)
        for alias, imported in self.imports.items():
            home = _home(imported)
            names += [f"{alias}.{name}" for name in (home._formulas if home else _foreign_values(imported))]
        return names

    def is_namespace(self, name: str) -> bool:
        """Whether `name` is an enum or an import, so that `name.x` is a constant and not a field of a field."""
        return isinstance(self.accepted.get(name), (tree.Enum, tree.Import))

    def is_extern(self, name: str) -> bool:
        if name in self._faulty:
            raise FollowOn
        return isinstance(self.accepted.get(name), tree.Extern)

    def constants(self) -> tuple[tuple[str, e.Const], ...]:
        values = [(name, self._values.get(name)) for name in self._formulas if "." not in name]
        return tuple((name, value) for name, value in values if isinstance(value, e.Const))

    def _declare(self, declaration: tree.Declaration) -> None:
        name = declaration.name
        if name in self.accepted:
            raise repeated(name, declaration, self.accepted[name])
        if name in _RESERVED:
            raise SchemaError(f"`{name}` is a built-in type", Code.REPEATED_NAME, declaration.span)
        self.accepted[name] = declaration
        symbol = Symbol("struct", self.request.prefix + name, home=self, declaration=declaration)
        match declaration:
            case tree.Import(path=path):
                assert declaration.span
                self.imports[name] = self.request.load(path, declaration.span)
            case tree.Constant(value=value):
                self._formulas[name] = lambda: self._constant(value)
            case tree.Struct(parameters=parameters):
                self._types[name] = symbol._replace(parameters=len(parameters))
            case tree.Bits():
                self._types[name] = symbol._replace(kind="bits", word=_bits_word(declaration))
            case tree.Enum(base=base, values=values):
                self._types[name] = symbol._replace(kind="enum", word=_word(base))
                seen: dict[str, tree.Enumerator] = {}
                for previous, item in zip((None, *values), values, strict=False):
                    first = seen.setdefault(item.name, item)
                    if first is item:
                        self._formulas[f"{name}.{item.name}"] = self._enumerator(name, item, previous)
                    else:
                        self._faulty.add(f"{name}.{item.name}")
                        if tree.Unreadable() not in (first.value, item.value):
                            self.request.diagnostics.report(repeated(item.name, item, first))

    def _work_out(self, name: str, use: e.Expr) -> e.Expr:
        if name in self._pending:
            chain = " -> ".join([*self._pending[self._pending.index(name) :], name])
            raise SchemaError(f"a constant depends on itself: {chain}", Code.CYCLE, use.span)
        limits = self.request.limits
        if len(self._pending) >= limits.schema_depth:
            raise limits.refusal("schema_depth", "this chain of constants that are declared later", use.span)
        self._pending.append(name)
        try:
            self._values[name] = self._formulas[name]()
        except SchemaError:
            self._faulty.add(name)
            raise
        finally:
            self._pending.pop()
        return self._values[name]

    def _constant(self, written: e.Expr) -> e.Expr:
        value = Scope(self).folded(written)
        if any(count > _MOST_NODES for count, _ in enumerate(walk(value))):
            message = f"this constant expands to over {_MOST_NODES} operations; make it a `let`"
            raise SchemaError(message, Code.LIMIT, written.span)
        return value

    def _enumerator(self, enum: str, item: tree.Enumerator, previous: tree.Enumerator | None) -> Callable[[], e.Expr]:
        def formula() -> e.Expr:
            written = item.value or e.Const(0)
            if isinstance(written, tree.Unreadable):
                raise FollowOn
            if previous and not item.value:
                before = e.Attr(e.Ref(enum), previous.name, span=item.span)
                written = e.Binary("+", before, e.Const(1), span=item.span)
            number = Scope(self).expecting(enum).integer(written, "an enum's value")
            bits, signed, _ = self._types[enum].word
            assert bits
            low = -(1 << bits - 1) if signed else 0
            if not low <= number < low + (1 << bits):
                message = f"`{item.name}` is {number}, but `{enum}` holds {low} to {low + (1 << bits) - 1}"
                raise SchemaError(message, Code.OUT_OF_RANGE, item.span)
            return e.Const(number, self._types[enum].key)

        return formula

    def _finish_enum(self, enum: tree.Enum) -> None:
        if enum.name in self._faulty:
            return
        key = self._types[enum.name].key
        scope = Scope(self).expecting(enum.name)
        names = [(item.name, e.Attr(e.Ref(enum.name), item.name)) for item in enum.values]
        values = tuple((name, scope.integer(use, "an enum's value")) for name, use in names)
        notes = tuple(item.doc for item in enum.values)
        self.enums[key] = Enum(key, values, enum.doc, notes, span=enum.span)

    def _reordered_structs(self) -> set[str]:
        """The structs that get their byte order from the `@endian` of a field that holds them, at any depth."""
        structs = {d.name: d for d in self.accepted.values() if isinstance(d, tree.Struct)}
        free = {name for name, struct in structs.items() if not _sets_order(struct)}
        fields = {
            name: [member for member in tree.named_members(struct.members) if isinstance(member, tree.Field)]
            for name, struct in structs.items()
        }
        queue = [field for own in fields.values() for field in own if _sets_order(field)]
        found: set[str] = set()
        while queue:
            name = tree.innermost(queue.pop().type).name
            if name in free and name not in found:
                found.add(name)
                queue += fields[name]
        return found


def _sets_order(owner: tree.Struct | tree.Field) -> bool:
    return any(attribute.name == "endian" for attribute in owner.attributes)


def _word(base: tree.TypeName) -> Word:
    name, order = split_order(base.name)
    if name not in INTEGERS:
        message = f"expected an integer type such as `u8`, not `{base.name}`{suggestion(name, INTEGERS)}"
        raise SchemaError(message, Code.TYPE, base.span)
    return Word(*INTEGERS[name], order)


def _bits_word(bits: tree.Bits) -> Word:
    word = _word(bits.base) if bits.base else Word(None)
    match read_attributes(bits.attributes, "`bits`").get("endian"):
        case None:
            return word
        case given if bits.base is None:
            raise misuse(
                "`bits` without an integer type have no byte order; `@msb_first` chooses their bit order", given
            )
        case e.Ref("big" | "little" as order) if word.order is None:
            return word._replace(order="big" if order == "big" else "little")
        case other:
            raise misuse("`bits` take one byte order, `big` or `little`; a field can choose at run time", other)


def _home(imported: Imported) -> Declarations | None:
    return imported.exports["declarations"] if imported.language == "delbin" else None


def _foreign_type(imported: Imported, key: str) -> Symbol | None:
    module = imported.module
    if key in module.enums:
        return Symbol("enum", key, word=Word(None, any(number < 0 for _, number in module.enums[key].values)))
    definition = module.definitions.get(key)
    if definition is None:
        return None
    count = sum(parameter.default is None for parameter in definition.parameters)
    if not definition.in_bits:
        return Symbol("struct", key, count)
    return Symbol("bits", key, count, Word(Layout(module).size(definition.type, in_bits=True)))


def _foreign_values(imported: Imported) -> dict[str, e.Expr]:
    module, prefix = imported.module, imported.prefix
    values: dict[str, e.Expr] = {name.removeprefix(prefix): value for name, value in module.constants}
    for key, enum in module.enums.items():
        if key.startswith(prefix):
            values |= {f"{key.removeprefix(prefix)}.{name}": e.Const(n, key) for name, n in enum.values}
    return values
