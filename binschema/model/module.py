"""A whole schema: definitions and enums by key.

A key is the name that users write (`Outer.Inner`). What comes from an imported file has that file's
`Request.prefix`, which ends in a colon, before it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from binschema.base.node import Node
from binschema.errors import SchemaWarning
from binschema.expr.nodes import ANY, Const, Expr, Kind
from binschema.model.types import Endian, Type


class Semantics(Node):
    """What a language leaves to the shared passes and code generators. The defaults are those of `.dbn`.

    - `prechecked`: the front end has checked names and kinds and folded constants, so the passes only complete a
      definition, when it is first used.
    - `static_checks`: the passes refuse wrong names, kinds, sizes and cycles at load. Otherwise that is left to
      the front end, or to run time.
    - `looks_ahead`: virtual members and constraints may use what comes after them.
    - `coerces`: a variable that is given as text counts as a number where one is needed, text equals its bytes, and
      a function that is not pure is the caller's own.
    - `data_driven`: the data decides how far a thing runs, so the generator decodes its output again to be sure.
    """

    prechecked: bool = False
    static_checks: bool = True
    looks_ahead: bool = True
    coerces: bool = True
    data_driven: bool = False


STATIC = Semantics()
PRECHECKED = Semantics(prechecked=True, static_checks=False, looks_ahead=False, coerces=False)
DYNAMIC = Semantics(static_checks=False, looks_ahead=False, coerces=False, data_driven=True)


class Enum(Node):
    """A set of named numbers. Numbers without a name are allowed too, and one with several shows as its first.

    `notes` has the documentation of each value, in order, or is empty.
    """

    name: str
    values: tuple[tuple[str, int], ...]
    doc: str = ""
    notes: tuple[str, ...] = ()


class Parameter(Node):
    """A parameter of a definition, which expressions read with `Ref`.

    For the root, the caller gives the argument. It must lie within `low..high` if those are set, and is `default` if
    omitted.
    """

    name: str
    kind: Kind = ANY
    low: int | None = None
    high: int | None = None
    default: Expr | None = None


class Definition(Node):
    """A named type, usually a `Record`.

    An `in_bits` definition describes bit fields and is used inside `Bits`. As the root it is read from `word`, a
    (size in bytes, byte order) pair, or else from the fewest little-endian bytes that hold it. The loader copies
    `semantics` from the module. `signed_by` is the key of a type that describes a signature which may follow this
    one in a file.

    One that `is_root` is the root for all that is inside it, wherever it is used. One that `is_fetched` keeps its
    parameters and hidden members for `Fetch`.
    """

    name: str
    type: Type
    parameters: tuple[Parameter, ...] = ()
    in_bits: bool = False
    doc: str = ""
    semantics: Semantics = STATIC
    word: tuple[int, Endian] | None = None
    signed_by: str = ""
    is_root: bool = False
    is_fetched: bool = False


class Module(Node):
    """A loaded schema, as a front end returns it. `definitions` and `enums` include those of its imports.

    - `imports`: the prefix of each imported file, by the name that the schema gave it.
    - `constants`: named constants, for importers and exporters; uses of them are already replaced.
    - `semantics`: what the language leaves to the passes. The keyword `typing` names the usual three: "checked"
      for `STATIC`, "proven" for `PRECHECKED` and "dynamic" for `DYNAMIC`.
    - `whole_input`: the root must take all the data. `generates_only`: the schema has no values to decode, and
      verifying compares the data with what it generates.
    - `root`: the key of the root, where the language says which it is.
    - `specialiser`: for a module that only generates. From the caller's `env` and `args` it may give a complete module
      whose `main` is right for those alone. The front end then completes `definitions` itself, when they are read.
    """

    definitions: Mapping[str, Definition]
    enums: Mapping[str, Enum]
    imports: tuple[tuple[str, str], ...] = ()
    constants: tuple[tuple[str, Const], ...] = ()
    semantics: Semantics = STATIC
    whole_input: bool = False
    generates_only: bool = False
    warnings: tuple[SchemaWarning, ...] = ()
    doc: str = ""
    root: str = ""
    specialiser: Callable[[Any, Any], Module | None] | None = None

    def _absorb(self, keywords: dict[str, Any]) -> None:
        if "typing" in keywords:
            named = {"checked": STATIC, "proven": PRECHECKED, "dynamic": DYNAMIC}
            object.__setattr__(self, "semantics", named[keywords.pop("typing")])
        super()._absorb(keywords)


def plain_name(key: str) -> str:
    """A key without its import prefix."""
    return key.rpartition(":")[2]
