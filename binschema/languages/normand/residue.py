"""Puts together the text that constant propagation leaves: the folded bytes, the state after them, and the rest."""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import walk
from binschema.languages.normand import syntax as s
from binschema.languages.normand.constants import repeated
from binschema.languages.normand.parser import HERE
from binschema.languages.normand.templates import Template


class Forward(NamedTuple):
    """A number that waits for the labels in `missing`. It is at `place` in the parts, and in the top-level item `top`.

    `values` are those that its other names had there.
    """

    item: s.Number
    template: Template
    values: dict[str, Any]
    big: bool
    missing: set[str]
    place: int
    top: int


type Labels = dict[str, int | list[Forward]]
"""The labels in scope: the offset of each that is reached, or else the numbers that wait for it."""


class Residue(NamedTuple):
    """The `parts` that the first items of the main text were folded into, and the state after them."""

    parts: list[s.Item]
    variables: Mapping[str, Any]
    labels: Labels
    offset: int
    big: bool | None

    def followed_by(self, rest: Sequence[s.Item], main: s.Macro, roles: Mapping[str, str]) -> s.Macro:
        """The main text in which the parts come before `rest`. It sets and declares only the names that it needs."""
        waiting = {it.place: it for each in self.labels.values() if isinstance(each, list) for it in each}
        for place, number in waiting.items():
            # A label of the main group is set once, before everything.
            own = _setting({name: value for name, value in number.values.items() if name not in self.labels}, roles)
            here, item = s.SetOffset(number.values.get(HERE, 0)), number.item.replace(big=number.big)
            self.parts[place] = s.ItemGroup((*own, here, item))
        needed = _names_in(s.ItemGroup((*rest, *(number.item for number in waiting.values()))))
        items = _setting({name: at for name, at in self.labels.items() if name in needed and type(at) is int}, roles)
        for _, run in groupby(self.parts, type):
            parts = list(run)
            constant = repeated(parts, 1, None)
            items += [constant] if constant else parts
        items += _setting({name: value for name, value in self.variables.items() if name in needed}, roles)
        items += [s.SetOffset(self.offset), *([] if self.big is None else [s.SetOrder(self.big)]), *rest]
        declarations = tuple([each for each in main.declarations if each.name in needed])
        return main.replace(body=s.ItemGroup(tuple(items)), declarations=declarations)


def _setting(values: Mapping[str, Any], roles: Mapping[str, str]) -> list[s.Item]:
    """Items that set the text's own labels and variables. A boolean is still as it was given, as none is assigned."""
    items: list[s.Item] = []
    for name, value in values.items():
        if roles.get(name) == "label":
            items += s.SetOffset(value), s.LabelItem(name)
        elif name in roles and not isinstance(value, bool):
            items.append(s.Assignment(name, ast.Constant(value)))
    return items


def _names_in(group: s.ItemGroup) -> set[str]:
    """The names that items declare or read, and those of the functions that they call."""
    names: set[str] = set()
    for node in walk(group):
        if isinstance(node, (s.LabelItem, s.Assignment)):
            names.add(node.name)
        for part in node.parts():
            if isinstance(part, ast.expr):
                names.update(each.id for each in ast.walk(part) if isinstance(each, ast.Name))
    return names
