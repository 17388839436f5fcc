"""What the functions of one header share: its names, types, hooks and finished parts."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from binschema.base.node import Node, children
from binschema.codegen.c.library import Part, identifiers, support_parts
from binschema.codegen.c.shapes import Sequence, Shape, Struct
from binschema.codegen.c.text import Namespace, macro_name
from binschema.expr import nodes as e
from binschema.limits import Limits
from binschema.model import types as t
from binschema.model.module import plain_name
from binschema.model.plan import Planner

INDEX = "$index"
"""The parameter through which a struct gets `@index`."""


@dataclass
class Facts:
    """What later code needs of earlier code. The header is written again until a round adds nothing.

    `spans` has the offsets that each record must keep, by its `id`. `parameters` has the shape that holds every
    argument of a parameter, by its definition and name. `laid_out` has the computed members and parameters that the
    writer needs for the layout, by their record's `id` and their name, and `solved_parameters` those whose arguments
    can be inferred. `text_variables` says of each variable
    whether it is text.
    """

    spans: dict[int, dict[str, None]] = field(default_factory=dict)
    parameters: dict[tuple[str, str], Shape] = field(default_factory=dict)
    laid_out: set[tuple[int, str]] = field(default_factory=set)
    solved_parameters: set[tuple[int, str]] = field(default_factory=set)
    text_variables: dict[str, bool] = field(default_factory=dict)
    changed: bool = False


@dataclass
class Hook:
    """Macros that the user may define. `supplied` is the C condition that they are usable; `lines` give defaults."""

    macro: str
    supplied: str
    summary: str
    lines: list[str]


class Unit:
    """One round of writing a header.

    `refills` says that a backfilled value reads something that was worked out from the bytes before they were final.
    `confirms` says that members may overwrite each other. `outward_fields` counts the backfilled fields that read an
    outer record, and `work` counts the expression nodes that have been translated.
    """

    root: Struct
    root_label: str

    def __init__(self, planner: Planner, limits: Limits, prefix: str, facts: Facts) -> None:
        self.planner = planner
        self.names = planner.names
        self.regions = planner.uses.regions
        self.module = self.names.module
        self.layout = self.names.layout
        self.limits = limits
        self.prefix = prefix
        self.facts = facts
        self.support = support_parts(prefix)
        public = (f"{prefix}_{name}" for name in ("t", "verify", "decode", "encode", "init"))
        self.globals = Namespace({*public, *(name for part in self.support for name in identifiers(part.text))})
        self.structs: dict[tuple[int, Struct | None], Struct] = {}
        self.types: list[Struct | Sequence] = []
        self.functions: list[Part] = []
        self.prototypes: dict[str, str] = {}
        self.hooks: dict[tuple[str, str], Hook] = {}
        self.enums: dict[str, list[str]] = {}
        self.refills = self.confirms = False
        self.outward_fields = 0
        self.work = 0
        self._indexed: dict[str, bool] = {}
        self.crc_names: dict[tuple[object, ...], str] = {}

    def expand(self, code: str) -> str:
        """Put the prefix for each `@`: `@fail` gives `uimage_fail`, and `@OK` gives `UIMAGE_OK`."""
        return re.sub(r"@(?=[A-Z])", f"{self.prefix.upper()}_", code).replace("@", f"{self.prefix}_")

    def claim(self, *words: str) -> str:
        """A new global name."""
        return self.globals.claim("_".join(filter(None, (self.prefix, *words))))

    def claim_macro(self, *words: str) -> str:
        return self.globals.claim("_".join((self.prefix, *words)).upper())

    def enum_macros(self, key: str) -> list[str]:
        """The macro of each value of an enum."""
        if key not in self.enums:
            names = (macro_name(plain_name(key), name) for name, _ in self.module.enums[key].values)
            self.enums[key] = list(map(self.claim_macro, names))
        return self.enums[key]

    def enum_macro(self, key: str, number: int) -> str | None:
        pairs = zip(self.enum_macros(key), self.module.enums[key].values, strict=True)
        return next((macro for macro, (_, value) in pairs if value == number), None)

    def arguments_of(self, use: t.Named) -> dict[str, e.Expr]:
        """The expression for each parameter of the definition that is used."""
        parameters = self.module.definitions[use.name].parameters
        defaults = [parameter.default or e.Const(None) for parameter in parameters[len(use.arguments) :]]
        found = {parameter.name: it for parameter, it in zip(parameters, [*use.arguments, *defaults], strict=True)}
        return found | ({INDEX: e.ElementIndex(span=use.span)} if self._reads_index(t.Named(use.name)) else {})

    def _reads_index(self, node: Node) -> bool:
        """Whether something reads the index of an element that lies around it."""
        if isinstance(node, t.Named) and node.name not in self._indexed:
            self._indexed[node.name] = self._reads_index(self.module.definitions[node.name].type)
        if isinstance(node, e.ElementIndex) or (isinstance(node, t.Named) and self._indexed[node.name]):
            return True
        if isinstance(node, t.Array):
            return node.count is not None and self._reads_index(node.count)
        return any(map(self._reads_index, children(node)))
