"""Constant propagation: rewrites the main text for one initial state, so that its items become constant bytes.

A known offset, labels and variables make expressions constant. That decides conditionals, and lets macros be inlined
and short loops unrolled. From the first top-level item that does not fold, such as a long loop or one that fails, the
text stays as it is. So only the lowering and its generated code ever report an error.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn, assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.base.source import Span
from binschema.expr.fold import Folder, for_folding
from binschema.expr.operators import FAILURES, bounded
from binschema.languages.normand import functions
from binschema.languages.normand import syntax as s
from binschema.languages.normand.constants import repeated
from binschema.languages.normand.parser import HERE
from binschema.languages.normand.residue import Forward, Labels, Residue
from binschema.languages.normand.templates import Template, Templates
from binschema.model import stored_constants

_GROWTH = 100
"""How many times as many items as the text has may be unrolled and inlined. A longer loop is faster compiled."""
_LONGEST_RUN = 1 << 16
"""A longer repetition of constants is left to the generator, which need not hold it in memory."""
_MOST_BYTES = 1 << 26
_DEEPEST_INLINED = 32


class State(NamedTuple):
    """What a text starts with. The labels that are given count as `variables`."""

    variables: Mapping[str, Any]
    offset: int
    big: bool | None


class Propagated(NamedTuple):
    """The text that is left, and the `variables` and `labels` of the items that were folded.

    It `is_complete` if nothing but bytes is left. `negatives` are the folded `uleb128` that a run must warn of.
    """

    document: s.Document
    variables: Mapping[str, Any] = {}
    labels: Mapping[str, int] = {}
    negatives: Sequence[tuple[Span | None, int]] = ()
    is_complete: bool = False
    has_skipped: bool = False


def propagate(templates: Templates, state: State, is_trial: bool = False) -> Propagated:
    """Fold as much of a text as `state` allows.

    A trial looks for an error that every run would reach: there is none if it is complete. It skips the items that
    depend on what is given, and those that it has seen, and its text is of no use if it `has_skipped` any.
    """
    count = len(templates.document.main.body.items) if templates.is_foldable else 0
    while count:
        propagation = _Propagation(templates, state, is_trial)
        try:
            return propagation.run(count)
        except (_Unknown, RecursionError, *FAILURES):
            count = 0 if is_trial else propagation.culprit
    return Propagated(templates.document)


class _Unknown(Exception):
    """The current item does not fold."""


class _Skipped(Exception):
    """The current item of a trial depends on what is given."""


class _Propagation:
    """One attempt to fold. If it fails, the top-level items before the `culprit` can be folded."""

    def __init__(self, templates: Templates, state: State, is_trial: bool) -> None:
        self.templates, self.document, self.limits = templates, templates.document, templates.limits
        self.is_trial, self.has_skipped = is_trial, False
        self.macro = self.document.main
        self.macros = {macro.name: macro for macro in self.document.macros}
        self.variables = dict(state.variables)
        self.labels: Labels = {}
        self.origin, self.position, self.big = state.offset, 0, state.big
        self.transforms = self.depth = self.culprit = 0
        self.parts: list[s.Item] = []
        self.negatives: list[tuple[Span | None, int]] = []
        self.tried: set[str] = set()
        self.room = min(_MOST_BYTES, self.limits.fill_size, self.limits.output_size, self.limits.decompressed_size)
        self.budget = min(_GROWTH * self.document.size, self.limits.turns // 2)
        self.folder = Folder(for_folding(self.limits), 2 * self.budget)

    def run(self, count: int) -> Propagated:
        """Fold the first `count` top-level items, or fewer if they use up the budget."""
        main, folder = self.macro, self.folder
        items = main.body.items
        self._declare(items)
        for self.culprit, item in enumerate(items[:count]):
            if folder.turns > self.budget:
                count = self.culprit
                break
            self._item(item)
        if self.position > self.room and sum(len(getattr(part, "data", b"")) for part in self.parts) > self.room:
            self.culprit = 0
            raise _Unknown
        roles = self.templates.roles(main)
        variables = {name: self.variables.get(name) for name, role in roles.items() if role == "variable"}
        labels = {name: value for name, value in self.labels.items() if isinstance(value, int)}
        residue, rest = (
            Residue(self.parts, self.variables, self.labels, self.origin + self.position, self.big),
            items[count:],
        )
        macros = self.document.macros if rest else ()
        document = self.document.replace(main=residue.followed_by(rest, main, roles), macros=macros)
        return Propagated(document, variables, labels, self.negatives, not rest, self.has_skipped)

    # Items

    def _declare(self, items: Sequence[s.Item]) -> list[str]:
        names = [item.name for item in items if type(item) is s.LabelItem]
        for name in names:
            self.labels[name] = []
        return names

    def _group(self, group: s.ItemGroup) -> None:
        names = self._declare(group.items)
        self.folder.turn(len(group.items))
        for item in group.items:
            self._item(item)
        for name in names:
            del self.labels[name]

    def _item(self, item: s.Item) -> None:
        # Unlike `match`, these tests take no time to speak of where they fail.
        if type(item) is s.Constant:
            self.parts.append(item)
            self.position += len(item.data)
            return
        if type(item) is s.LabelItem:
            self._reach(item.name)
            return
        if type(item) is s.Align:
            self._pad(-(self.origin + self.position) % item.size, item)
            return
        try:
            self._computed(item)
        except _Skipped:
            if isinstance(item, s.Assignment):
                self.variables.pop(item.name, None)
            elif isinstance(item, s.Choice):
                self._group(item.then)  # for what both branches assign

    def _computed(self, item: s.Item) -> None:
        match item:
            case s.Number():
                self._number(item)
            case s.Leb128():
                self._leb128(item)
            case s.Assignment():
                self.variables[item.name] = bounded(self.limits, functions.scalar(self._value(item.value)))
            case s.Expansion():
                self._inline(item)
            case s.Fill():
                count = functions.whole(self._value(item.target)) - self.origin - self.position
                self._pad(count, item) if count >= 0 else self._skip()
            case s.String():
                self._bytes(functions.encoded(self._value(item.value), item.encoding), item)
            case s.ItemGroup():
                self._group(item)
            case s.Choice():
                self._group(item.then if functions.whole(self._value(item.test)) else item.otherwise)
            case s.Repeat():
                self._repetition(item)
            case s.SetOrder():
                self.big = item.big
            case s.SetOffset():
                self.origin = item.offset - self.position
            case s.Transform():
                self._transform(item)
            case s.Raw():
                self._bytes(functions.raw(self._value(item.value)), item)
            case s.Constant() | s.LabelItem() | s.Align():
                self._item(item)
            case _:
                assert_never(item)

    def _bytes(self, data: bytes, item: s.Item) -> None:
        self.parts.append(s.Constant(data, span=item.span))
        self.position += len(data)
        if turns := len(data) >> 10:
            self.folder.turn(turns)

    def _pad(self, count: int, item: s.Align | s.Fill) -> None:
        if count > _LONGEST_RUN:
            unit = s.ItemGroup((s.Constant(item.fill.to_bytes(), span=item.span),))
            self._leave(s.Repeat(ast.Constant(count), unit, span=item.span), count)
        elif count:
            self._bytes(item.fill.to_bytes() * count, item)

    def _leave(self, run: s.Repeat, size: int) -> None:
        """Leave a long repetition of constants to the generator, if its limits are sure to allow that."""
        if self.depth or self.transforms or self.position + size > min(self.limits.fill_size, self.limits.output_size):
            raise _Unknown
        self.parts.append(run)
        self.position += size

    def _leb128(self, item: s.Leb128) -> None:
        number = functions.whole(self._value(item.value))
        if item.signed or number >= 0:
            self._bytes(stored_constants.leb128(number, item.signed, self.limits), item)
        else:
            self.negatives.append((item.span, number))
            self._bytes(functions.low_groups(number), item)

    def _number(self, item: s.Number) -> None:
        big = self.big if item.big is None else item.big
        if big is None and item.bits > 8:
            self._require_trial()
        template = self.templates[item.value]
        values = self._values(template)
        if len(values) == len(template.names) or not (later := self._later(template, values)):
            self.parts.append(self._stored(item, template, values, bool(big)))
        elif self.transforms:
            raise _Unknown
        else:
            number = Forward(item, template, values, bool(big), set(later), len(self.parts), self.culprit)
            self.parts.append(item)
            for waiting in later.values():
                waiting.append(number)
        self.position += item.bits >> 3

    def _stored(self, item: s.Number, template: Template, values: dict[str, Any], big: bool) -> s.Constant:
        word = functions.word(self._result(template, values), item.bits)
        return s.Constant(word.to_bytes(item.bits >> 3, "big" if big else "little"), span=item.span)

    def _reach(self, name: str) -> None:
        waiting, offset = self.labels[name], self.origin + self.position
        self.labels[name] = offset
        for number in waiting if isinstance(waiting, list) else ():
            number.values[name] = offset
            number.missing.remove(name)
            if not number.missing:
                current, self.culprit = self.culprit, number.top
                try:
                    self.parts[number.place] = self._stored(number.item, number.template, number.values, number.big)
                except _Skipped:
                    self.parts[number.place] = s.Constant(b"")
                self.culprit = current

    def _repetition(self, item: s.Repeat) -> None:
        count, items = functions.count(self._value(item.count)), item.body.items
        while len(items) == 1 and type(items[0]) is s.ItemGroup:
            items = items[0].items
        if constant := repeated(items, count, _LONGEST_RUN):
            self.parts.append(constant)
            self.position += len(constant.data)
            self.folder.turn(len(constant.data) >> 10)
        elif constant := repeated(items, 1, None):
            self._leave(item.replace(count=ast.Constant(count)), count * len(constant.data))
        elif self.is_trial and count > 1:
            self.has_skipped = True
            self._group(item.body)
        elif count * len(items) > self.budget * (1 - self.culprit / len(self.document.main.body.items)):
            raise _Unknown  # Compiling the loop, and so the items after it, takes less time.
        else:
            for _ in range(count):
                self._group(item.body)

    def _transform(self, item: s.Transform) -> None:
        outer = self.parts, self.origin, self.position
        self.parts = []
        self.transforms += 1
        self._group(item.body)
        self.transforms -= 1
        plain = b"".join([part.data for part in self.parts if type(part) is s.Constant])
        self.room -= len(plain)
        self.parts, self.origin, self.position = outer
        self._bytes(stored_constants.encoder(item.codec)(plain), item)

    def _inline(self, item: s.Expansion) -> None:
        if self.depth == _DEEPEST_INLINED:
            raise _Unknown
        macro, variables = self.macros[item.name], {}
        for name, argument in zip(macro.parameters, item.arguments, strict=True):
            try:
                variables[name] = functions.scalar(self._value(argument.value))
            except _Skipped:
                continue
        if self.is_trial and macro.name in self.tried:
            self._skip()
        self.tried.add(macro.name)
        outer = self.macro, self.variables, self.labels, self.origin, self.big
        self.macro, self.variables, self.labels = macro, variables, {}
        self.depth += 1
        self._group(macro.body)
        self.depth -= 1
        self.macro, self.variables, self.labels, self.origin, self.big = outer

    # Expressions

    def _value(self, node: ast.expr) -> Any:
        if type(node) is ast.Constant and type(node.value) is int:
            return bounded(self.limits, node.value)
        template = self.templates[node]
        values = self._values(template)
        if len(values) < len(template.names) and self._later(template, values):
            raise _Unknown
        return self._result(template, values)

    def _result(self, template: Template, values: dict[str, Any]) -> Any:
        try:
            return self.folder.value(template.expr, values)
        except FAILURES:
            self._skip()

    def _values(self, template: Template) -> dict[str, Any]:
        """The values of an expression's names, but for labels that come later and, in a trial, what may be given."""
        values: dict[str, Any] = {}
        for name in template.names:
            if name in self.variables:
                values[name] = self.variables[name]
            elif name == HERE:
                values[name] = self.origin + self.position
            elif name in self.labels:
                if isinstance(offset := self.labels[name], int):
                    values[name] = offset
            else:
                role = self.templates.roles(self.macro).get(name)
                if role == "label" or (self.depth and not role and name not in self.macro.parameters):
                    raise _Unknown
                self._require_trial()
        for name in template.types:
            if name in self.variables or name in self.macro.parameters or name in self.templates.roles(self.macro):
                raise _Unknown
        return values

    def _later(self, template: Template, values: dict[str, Any]) -> dict[str, list[Forward]]:
        """For each later label that an expression reads, the numbers that wait for it."""
        labels = self.labels
        return {name: it for name in template.names if name not in values and isinstance(it := labels.get(name), list)}

    def _require_trial(self) -> None:
        if not self.is_trial or self.folder.turns > self.folder.most_turns:
            raise _Unknown
        self.has_skipped = True

    def _skip(self) -> NoReturn:
        self._require_trial()
        raise _Skipped
