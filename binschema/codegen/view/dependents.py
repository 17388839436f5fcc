"""What a change to some members can affect: the layout, or other members' checks.

Members are known by name alone and anything unfamiliar counts as reading everything, so this can only overstate.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache, cached_property, partial

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children, walk
from binschema.codegen.program import Program
from binschema.expr import nodes as e
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.dependencies import used_by
from binschema.model.module import Definition
from binschema.model.timing import ranges_read

#: The expressions that read nothing but their operands and the caller's inputs.
_PURE = {
    e.Const, e.This, e.Env, e.Section, e.Unary, e.Binary, e.Conditional, e.Call, e.Items, e.Repeated, e.Index, e.Slice,
    e.Attr, e.CountOf, e.Checksum,
}  # fmt: skip
#: Those that read only their own definition's members and bytes, unless they have an `Outer` in them.
_LOCAL = _PURE | {
    e.Ref, e.Var, e.Present, e.Invoke, e.Comprehension, e.Stored, e.Extent, e.SizeOf, e.OffsetOf,
}  # fmt: skip
#: Those whose inputs `Reads` can name.
_UNDERSTOOD = _LOCAL | {e.Outer, e.Position, e.ElementIndex, e.BytesLeft, e.WindowEnd, e.Key, e.Signature}


class Reads(NamedTuple):
    """What some expressions read, through any virtual members.

    - `own`: the values of members of their definition; `dotted`: those that are named after a dot.
    - `ranges`: stored bytes. `anything`: what cannot be said. `outward`: some of it is in an enclosing definition.
    """

    own: frozenset[str] = frozenset()
    dotted: frozenset[str] = frozenset()
    ranges: bool = False
    anything: bool = False
    outward: bool = False


class Changed(NamedTuple):
    """The `names` on the paths of the values that changed, and the definitions in which some of them are `members`."""

    names: frozenset[str]
    members: frozenset[tuple[str, str]]

    def is_read(self, reads: Reads, definition: str | None) -> bool:
        """Whether expressions that stand in this definition read a changed value, leaving their ranges aside."""
        if reads.anything or not self.names.isdisjoint(reads.dotted):
            return True
        return any(home == definition and name in reads.own for home, name in self.members)


def checks_of(node: Node) -> list[e.Expr]:
    """The expressions that verifying evaluates for a member or an array itself."""
    match node:
        case m.Assert(test, _, False):
            return [test]
        case m.Field():
            return [expr for expr in (node.value, node.requires) if expr]
        case m.Let() | t.Array():
            return [node.requires] if node.requires else []
    return []


def checked_by(node: Node) -> list[e.Expr]:
    """The same, with the value of a virtual member, which must be possible to compute."""
    return [*checks_of(node), node.value] if isinstance(node, m.Let) else checks_of(node)


def _parts(node: Node) -> Iterator[Node]:
    """The types and members in and under a node."""
    yield node
    for child in children(node):
        if not isinstance(child, e.Expr):
            yield from _parts(child)


def _only_checks(choice: m.If) -> bool:
    return all(isinstance(part, m.If) or (isinstance(part, m.Assert) and not part.fatal) for part in _parts(choice))


def _expressions(node: Node, of_layout: bool) -> Iterator[e.Expr]:
    """The expressions under a node that decide what is read and where, or else those that only check it."""
    for part in _parts(node):
        checks = [part.test] if isinstance(part, m.If) and _only_checks(part) else checked_by(part)
        if not of_layout:
            yield from checks
        elif not isinstance(part, (m.Let, m.Assert)) or getattr(part, "fatal", False):
            others = [*checks, part.default] if isinstance(part, m.Field) else checks
            yield from (it for it in children(part) if isinstance(it, e.Expr) and all(it is not x for x in others))
        if of_layout and isinstance(part, t.Array) and part.lenient:
            yield from _expressions(part, of_layout=False)


class Dependents:
    """Answers for the definitions that a program's root reaches."""

    def __init__(self, program: Program) -> None:
        self._program = program
        self._reached = cache(partial(used_by, program.module))
        self._definitions = [program.root, *self._reached(program.root.type)]
        self._lets: dict[str, list[tuple[Definition, m.Let]]] = {}
        for definition in self._definitions:
            for let in (part for part in _parts(definition.type) if isinstance(part, m.Let)):
                self._lets.setdefault(let.name, []).append((definition, let))
        self._known: dict[tuple[str, int], tuple[Node, Reads]] = {}

    def _remembered(self, question: str, node: Node, exprs: Iterator[e.Expr], definition: Definition) -> Reads:
        if (question, id(node)) not in self._known:
            self._known[question, id(node)] = node, self._reads(list(exprs), definition)
        return self._known[question, id(node)][1]

    def _reads(self, exprs: list[e.Expr], home: Definition) -> Reads:
        own, dotted, seen = set[str](), set[str](), set[int]()
        ranges, anything, outward = any(ranges_read(expr) for expr in exprs), False, False
        stack: list[tuple[Node, Definition, bool]] = [(expr, home, True) for expr in exprs]
        while stack:
            node, definition, is_used = stack.pop()
            outward |= isinstance(node, e.Outer)
            anything |= isinstance(node, e.Expr) and type(node) not in _UNDERSTOOD and is_used
            if isinstance(node, (e.Ref, e.Attr)):
                if is_used:
                    (own if isinstance(node, e.Ref) and definition is home else dotted).add(node.name)
                for its_home, let in self._lets.get(node.name, ()):
                    if id(let) not in seen and (isinstance(node, e.Attr) or its_home is definition):
                        seen.add(id(let))
                        anything |= any(ranges_read(let.value))
                        stack.append((let.value, its_home, True))
            # Of `header.size` only `size` is used, and of `@count(rows)` nothing that can be set.
            passed = children(node)[:1] if isinstance(node, (e.Attr, e.CountOf, e.Present)) else []
            for child in children(node):
                is_base = isinstance(node, e.Index) and child is node.base
                is_path = isinstance(child, (e.Ref, e.Attr, e.Index, e.Remaining))
                stack.append((child, definition, is_used if is_base else not (is_path and passed)))
        return Reads(frozenset(own), frozenset(dotted), ranges, anything, outward)

    @cached_property
    def _layouts(self) -> list[tuple[str, Reads]]:
        return [(it.name, self._reads(list(_expressions(it.type, True)), it)) for it in self._definitions]

    def moves_layout(self, changed: Changed) -> bool:
        """Whether a size, offset or condition outside the changed part may depend on it."""
        return any(reads.ranges or changed.is_read(reads, name) for name, reads in self._layouts)

    def of_checks(self, member: m.Member, definition: Definition, guards: list[e.Expr]) -> Reads:
        """What a member's own checks read, with the conditions that it is under."""
        reads = self._remembered("checks", member, iter([*checked_by(member), *guards]), definition)
        return reads._replace(anything=True) if any(any(ranges_read(guard)) for guard in guards) else reads

    def is_exposed(self, type_: t.Type, definition: Definition, changed: Changed) -> bool:
        """Whether a check inside a value of this type may depend on a change outside that value."""
        direct = self._remembered("inside", type_, _expressions(type_, False), definition)
        if direct.ranges or changed.is_read(direct, definition.name):
            return True
        for inner in self._reached(type_):
            reads = self._outward_checks(inner)
            if reads.ranges or changed.is_read(reads, None):
                return True
        return False

    def _outward_checks(self, definition: Definition) -> Reads:
        exprs = (it for it in _expressions(definition.type, False) if self._looks_out(it, definition))
        return self._remembered("outward", definition, exprs, definition)

    def _looks_out(self, expr: e.Expr, definition: Definition) -> bool:
        reads = self._reads([expr], definition)
        return reads.outward or reads.anything

    def is_self_contained(self, field: m.Field) -> bool:
        """Whether the field's bytes can be decoded and encoded with nothing around them."""
        usages = [self._program.reach.usages[definition.name] for definition in self._reached(field.type)]
        inside = {kind for usage in usages for kind in usage.kinds if issubclass(kind, e.Expr)}
        own = {type(node) for node in walk(field) if isinstance(node, e.Expr)}
        return own <= _PURE and inside <= _LOCAL and not self.escapes(field.type)

    def escapes(self, type_: t.Type) -> bool:
        """Whether a value of this type may have members whose bytes lie outside its own."""
        return self._program.shared(_escapes, self._program, type_)

    def can_locate(self, element: t.Type) -> bool:
        """Whether a skim finds the spans of such members: their regions are outside, and no layout reads them."""
        reached = self._reached(element)
        if not isinstance(element, t.Named) or any(map(self._program.regions.is_host, reached)):
            return False
        fields = [part for it in reached for part in _parts(it.type) if isinstance(part, m.Field)]
        if any(field.placement.absolute or field.placement.pool for field in fields):
            return False
        names = {field.name for field in fields if field.placement.region}
        layouts = [expr for it in reached for expr in _expressions(it.type, True)] + list(element.arguments)
        layouts += [part.value for it in reached for part in _parts(it.type) if isinstance(part, m.Let)]
        return not any(getattr(node, "name", "") in names for expr in layouts for node in walk(expr))


def _escapes(program: Program, type_: t.Type) -> bool:
    types = [type_, *(definition.type for definition in used_by(program.module, type_))]
    return any(isinstance(part, m.Field) and part.placement.is_elsewhere for it in types for part in _parts(it))


def is_recomputable(expr: e.Expr) -> bool:
    """Whether the decoder's code for an expression gives the value to store. A signature's only verifies."""
    nodes = walk(expr)
    is_pure = all(node.pure for node in nodes if isinstance(node, e.Function))
    return is_pure and all(type(node) in _UNDERSTOOD - {e.Signature} for node in nodes if isinstance(node, e.Expr))
