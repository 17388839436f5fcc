"""What the passes know about each type and member. Comments name the pass that fills each part in."""

from __future__ import annotations

import re
from typing import Literal

from binschema.base.diagnostics import FollowOn
from binschema.errors import Code, SchemaError
from binschema.expr.bounds import UNBOUNDED, Bounds
from binschema.expr.nodes import BOOLEAN, FLOAT, INTEGER, RECORD, Const, Expr, Kind
from binschema.languages import Imported, Request
from binschema.languages.emboss import syntax as s


class TypeSymbol:
    """A type. The module's own scope is one too, with no `parent`."""

    def __init__(self, syntax: s.TypeDefinition, key: str = "", parent: TypeSymbol | None = None) -> None:
        self.syntax = syntax
        self.form = syntax.form
        self.name = syntax.name
        self.key = key
        self.parent = parent
        self.faulty = False
        """Whether a mistake leaves its size or attributes unknown."""
        # declarations: `members` are those that others can name, and `local` adds the abbreviations.
        self.types: dict[str, TypeSymbol] = {}
        self.items: list[Symbol] = []
        self.members: dict[str, Symbol] = {}
        self.local: dict[str, Symbol] = {}
        self.parameters: list[Symbol] = []
        # member_resolution: `ends` are the hidden members that stand for long `$next` sums.
        self.kind = Kind("enum", key) if self.form == "enum" else RECORD
        self.size: Expr | None = None
        self.size_bounds = UNBOUNDED
        self.ends: dict[str, Symbol] = {}
        # attributes: `unit` is the bits in one step of an offset.
        self.unit = 8 if self.form == "struct" else 1
        self.fixed_bits: int | None = None
        self.signed = False
        self.maximum_bits = 64
        self.byte_order: s.Attribute | None = None
        self.requires: Expr | None = None

    @property
    def is_record(self) -> bool:
        return self.form in ("struct", "bits")

    @property
    def is_builtin(self) -> bool:
        return not self.key


class Symbol:
    """A field, parameter or enum value. The class attributes are the defaults until a pass sets them."""

    faulty = False
    """Whether it has a mistake, or depends on one."""
    # declarations: `holder` is the anonymous `bits` field that it lies in; `previous` is what `$next` ends.
    type: TypeSymbol
    use: s.TypeUse
    holder: Symbol | None = None
    previous: Symbol | None = None
    # member_resolution: `route` is the physical fields through which a record, or an alias of one, is reached.
    settled = False
    placed = False
    kind: Kind = INTEGER
    bounds: Bounds = UNBOUNDED
    condition: Expr | None = None
    value: Expr | None = None
    start: Expr
    size: Expr
    end: Expr
    end_bounds: Bounds
    end_symbol: Symbol | None = None
    arguments: tuple[Expr, ...] = ()
    dimensions: tuple[Expr | None, ...] = ()
    route: tuple[Symbol, ...] = ()
    # attributes
    requires: Expr | None = None
    endian: Literal["little", "big"] = "little"
    brief = True
    # constraints: the size of the field's type, or of its innermost elements.
    bits: int | None = None

    def __init__(self, name: str, syntax: s.Item, owner: TypeSymbol) -> None:
        self.name = name
        self.syntax = syntax
        self.owner = owner
        self.physical = type(syntax) is s.Physical
        self.parameter = type(syntax) is s.Formal

    @property
    def constant(self) -> Const | None:
        return self.value if type(self.value) is Const else None


class Unit:
    """One file on its way through the passes. `types` lists its types, outer ones first."""

    def __init__(self, request: Request, file: s.File) -> None:
        self.request = request
        self.file = file
        self.scope = TypeSymbol(s.TypeDefinition("struct", "", attributes=file.attributes))
        self.types: list[TypeSymbol] = []
        self.imports: dict[str, Imported] = {}
        self._doubtful: set[str] = set()
        self.doubt(file.skipped)

    def doubt(self, text: str) -> None:
        """Note that `text` has a mistake, so that any name in it may have been meant as a declaration."""
        self._doubtful.update(map(_plain, re.findall(r"\w+", text)))

    def is_doubtful(self, name: str) -> bool:
        return _plain(name) in self._doubtful

    def report(self, error: SchemaError, culprit: Symbol | TypeSymbol | None = None) -> None:
        """Report a mistake, and mark the `culprit` as faulty. An unknown name that is in doubt is a follow-on."""
        is_unknown_name = error.code in (Code.FIELD, Code.TYPE_NAME)
        is_follow_on = is_unknown_name and error.span and self.is_doubtful(error.span.text)
        self.request.diagnostics.report(FollowOn(error) if is_follow_on else error)
        if culprit:
            culprit.faulty = True


def _plain(name: str) -> str:
    """A name without its style, as the mistake in `struct my_type` leaves `MyType` undeclared."""
    return name.replace("_", "").lower()


def _builtin(name: str, kind: Kind, fixed_bits: int | None = None) -> TypeSymbol:
    symbol = TypeSymbol(s.TypeDefinition("external", name))
    symbol.kind, symbol.fixed_bits, symbol.signed = kind, fixed_bits, name == "Int"
    return symbol


PRELUDE = {
    "UInt": _builtin("UInt", INTEGER),
    "Int": _builtin("Int", INTEGER),
    "Bcd": _builtin("Bcd", INTEGER),
    "Flag": _builtin("Flag", BOOLEAN, 1),
    "Float": _builtin("Float", FLOAT),
}
