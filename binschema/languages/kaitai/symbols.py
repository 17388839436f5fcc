"""The files of one schema, and what the names of types and enums in them mean.

Kaitai Struct's imports may form cycles, and a file may use any file that is loaded, so all are lowered together.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce

from binschema.base.source import Source
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from binschema.languages import Request
from binschema.languages.kaitai import datatypes as d
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai import yaml_nodes
from binschema.languages.kaitai.attribute_parser import number_of
from binschema.languages.kaitai.parser import FileParser
from binschema.model.module import Enum

_PURE_TYPES = {"bytes": d.BYTES, "str": d.TEXT, "bool": d.BOOLEAN, "struct": d.STRUCT, "io": d.STREAM, "any": d.ANY}


class Symbols:
    """`files` has the top-level type of each file by its `id`; the first is the schema's own, `main`."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.files: dict[str, s.TypeSpec] = {}
        self.enums: dict[str, Enum] = {}
        self._sizes: dict[s.TypeSpec, int | None] = {}
        self.spare_bits: dict[s.TypeSpec, int | None] = {}
        sources = [request.source]
        for source in sources:
            for spec in self._add(source, len(self.files)):
                for path, span in spec.imports:
                    with request.diagnostics:
                        imported = request.read(f"{path.lstrip('/')}.ksy", span, not path.startswith("/"))
                        sources += [imported] if imported not in sources else []
        self.main = next(iter(self.files.values()))
        self.specs = [spec for top in self.files.values() for spec in top.descendants()]

    def _add(self, source: Source, number: int) -> list[s.TypeSpec]:
        limits = self.request.limits
        top = FileParser(limits, self.request.diagnostics).file(yaml_nodes.read(source, limits))
        if other := self.files.get(top.name):
            if other.span.source.text == source.text:
                return []
            raise SchemaError(f"{other.span.source.name} has the id `{top.name}` too", Code.REPEATED_NAME, top.span)
        self.files[top.name] = top
        prefix = self.request.prefix + f"{top.name}#{number}:" * bool(number)
        for spec in top.descendants():
            spec.key = f"{spec.outer.key}.{spec.name}" if spec.outer else prefix + spec.name
            self.enums |= {
                f"{spec.key}.{name}": it.replace(name=f"{spec.key}.{name}") for name, it in spec.enums.items()
            }
        return list(top.descendants())

    # Names

    def find_type(self, path: s.Path, home: s.TypeSpec) -> s.TypeSpec | None:
        first, *rest = path.names
        around = [] if path.absolute else _outwards(home)
        starts = [it for outer in around for it in (outer.types.get(first), outer) if it and it.name == first]
        for start in (*starts, self.files.get(first), home.top.types.get(first)):
            if found := reduce(lambda spec, name: spec and spec.types.get(name), rest, start):
                return found
        return None

    def type(self, path: s.Path, home: s.TypeSpec) -> s.TypeSpec:
        if found := self.find_type(path, home):
            return found
        known = [*self.files, *(name for outer in _outwards(home) for name in outer.types)]
        raise SchemaError(f"there is no type `{path}`{suggestion(path, known)}", Code.TYPE_NAME, path.span)

    def used_type(self, use: s.UserType, home: s.TypeSpec) -> s.TypeSpec | None:
        """The type of an attribute. None is an opaque type, which the caller implements."""
        is_opaque = home.meta.opaque_types or str(use.path) in self.request.externals
        return self.find_type(use.path, home) if is_opaque else self.type(use.path, home)

    def enum(self, path: s.Path, home: s.TypeSpec) -> d.DataType:
        *outer, name = path.names
        owners = [self.type(path.replace(names=tuple(outer)), home)] if outer else _outwards(home)
        for owner in owners[-1:] if path.absolute else owners:
            if name in owner.enums:
                return d.DataType("enum", enum=f"{owner.key}.{name}")
        known = [name for owner in owners for name in owner.enums]
        raise SchemaError(f"there is no enum `{path}`{suggestion(name, known)}", Code.TYPE_NAME, path.span)

    # Types

    def declared_type(self, path: s.Path, home: s.TypeSpec) -> d.DataType:
        """The type of a parameter or a cast."""
        if path.is_array:
            return d.DataType("array", element=self.declared_type(path.replace(is_array=False), home))
        if number := _pure_number(path):
            return _of_number(number)
        return _PURE_TYPES.get(str(path)) or self._of_case(s.UserType(path), home)

    def element_type(self, attribute: s.Attribute, home: s.TypeSpec) -> d.DataType:
        """The type of a parameter or a stored attribute; if that repeats, of one element."""
        if attribute.declared:
            found = self.declared_type(attribute.declared, home)
            if attribute.enum and found.form not in ("integer", "boolean"):
                raise SchemaError("only an integer can have an `enum`", Code.TYPE, attribute.enum.span)
        else:
            found = reduce(d.combined, (self._of_case(case.type, home) for case in attribute.cases))
        return self.enum(attribute.enum, home) if attribute.enum else found

    def _of_case(self, type_: s.Number | s.Raw | s.UserType, home: s.TypeSpec) -> d.DataType:
        if isinstance(type_, s.UserType):
            return d.DataType("user", spec) if (spec := self.used_type(type_, home)) else d.STRUCT
        return _of_number(type_) if isinstance(type_, s.Number) else d.TEXT if type_.encoding else d.BYTES

    def uses(self, home: s.TypeSpec) -> Iterator[tuple[s.Attribute, s.TypeSpec]]:
        """Each user type that `home` has an attribute of."""
        for attribute in home.attributes.values():
            for case in attribute.cases:
                if isinstance(case.type, s.UserType) and (spec := self.find_type(case.type.path, home)):
                    yield attribute, spec

    # Sizes in bits, as `sizeof` counts them: without regard to `if`, or to the rest of a byte after bit fields

    def bits_of_name(self, path: s.Path, home: s.TypeSpec) -> int | None:
        if path.is_array or str(path) in _PURE_TYPES:
            return None
        return number.bits if (number := _pure_number(path)) else self.bits_of_type(self.type(path, home))

    def bits_of_type(self, spec: s.TypeSpec) -> int | None:
        if spec not in self._sizes:
            self._sizes[spec] = None
            sizes = [self.bits_of(attribute, spec) for attribute in spec.with_role("seq")]
            self._sizes[spec] = None if None in sizes else sum(filter(None, sizes))
        return self._sizes[spec]

    def bits_of(self, attribute: s.Attribute, home: s.TypeSpec) -> int | None:
        only = attribute.cases[0].type if attribute.cases and not attribute.switch else None
        if isinstance(only, s.Number):
            each: int | None = only.bits
        elif attribute.is_bounded:
            each = None if (size := literal(attribute.size)) is None else size * 8
        else:
            spec = self.used_type(only, home) if isinstance(only, s.UserType) else None
            each = self.bits_of_type(spec) if spec else None
        count = literal(attribute.repeat_test) if attribute.repeat == "expr" else None if attribute.repeat else 1
        return None if each is None or count is None else each * count


def literal(expr: e.Expr | None) -> int | None:
    """The value of arithmetic on integer literals."""
    return constant(fold(expr)) if expr else None


def _outwards(spec: s.TypeSpec) -> list[s.TypeSpec]:
    return [spec, *_outwards(spec.outer)] if spec.outer else [spec]


def _pure_number(path: s.Path) -> s.Number | None:
    return None if str(path).endswith("e") else number_of(str(path), s.Meta())


def _of_number(number: s.Number) -> d.DataType:
    if number.form == "b":
        return d.BOOLEAN if number.bits == 1 else d.INTEGER
    return d.FLOAT if number.form == "f" else d.BYTE if number.bits == 8 else d.INTEGER
