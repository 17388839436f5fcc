"""Name resolution: finds the member that a name in an expression refers to, and its type and kind."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import assert_never, cast

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import nodes_of
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.expr.kinds import Checker, describe
from binschema.expr.linear import Slope
from binschema.expr.nodes import Expr, Kind
from binschema.model import types as t
from binschema.model.dependencies import definitions_used
from binschema.model.layout import Layout, stored_fields
from binschema.model.members import Field, If, Let, Loop, Member, Statement
from binschema.model.module import Definition, Module, Parameter, plain_name
from binschema.model.value_kinds import value_kind


def content(type_: t.Type) -> t.Type:
    """Strip the wrappers from a type: `Window(4, Coded("zlib", Text()))` gives `Text()`."""
    while isinstance(type_, t.Wrapper):
        type_ = type_.inner
    return type_


def members_of(members: Iterable[Member]) -> list[Field | Let]:
    """The fields and virtual members of a record, from all its branches and `Inline`s, in order."""
    found: list[Field | Let] = []
    stack = [*members][::-1]
    while stack:
        match member := stack.pop():
            case Field():
                found.append(member)
                if type(inner := content(member.type)) is t.Inline:
                    stack += inner.members[::-1]
            case If():
                stack += (member.then + member.otherwise)[::-1]
            case Loop():
                stack += member.members[::-1]
            case Let():
                found.append(member)
            case Statement():
                pass
            case _:
                assert_never(member)
    return found


def names_of(member: Field | Let) -> tuple[str, ...]:
    """The keys that a member adds to its record: its own name, or those that it merges in."""
    if member.name is not None:
        return (member.name,)
    assert isinstance(member, Field)
    return member.merges or ()


def is_hidden(member: Field | Let) -> bool:
    """Whether the member is a virtual one that is left out of the tree."""
    return member.hidden if isinstance(member, Let) else member.placement.pool is not None


def is_inline(field: Field) -> bool:
    """Whether the field only groups members of the enclosing record."""
    return isinstance(content(field.type), t.Inline)


def subject_of(node: Field | Let | t.Array) -> t.Type | Let:
    """The type or virtual member that `This` refers to in the node's `requires`."""
    return node.type if isinstance(node, Field) else node.element if isinstance(node, t.Array) else node


def is_plain_bytes(scope: Scope, name: str) -> bool:
    """Whether the field's value is its stored bytes, so that they can be read without the data."""
    members = scope.table.get(name, [])
    is_bytes = len(members) == 1 and isinstance(it := members[0], Field) and isinstance(it.type, t.Bytes)
    return is_bytes and not (members[0].value or is_hidden(members[0]) or _is_overlaid(scope, name))


def _is_overlaid(scope: Scope, name: str) -> bool:
    """Whether another field always lies over this one, so that it may give the bytes that this one omits."""
    fields = stored_fields(scope.record.members) if scope.record and not scope.definition.in_bits else []
    if not (scope.record and any(field.placement.at for field in fields)):
        return False
    layout = scope.names.layout
    offsets = layout.offsets(scope.record)
    spans = {
        field.name: (offsets[field.name], offsets[field.name] + size)
        for field in fields
        if field.name in offsets and (size := layout.size(field.type))
    }
    start, stop = spans.pop(name, (0, 0))
    return any(first < stop and start < last for first, last in spans.values())


class Found(NamedTuple):
    """The result of a name lookup: the members with that name, one for each branch, and their scope."""

    scope: Scope
    members: list[Field | Let]


class Typed(NamedTuple):
    """A type, with the scope in which its expressions are resolved."""

    scope: Scope
    type: t.Type


class Names:
    """The symbol table of a module. It creates each definition's `Scope` on first use."""

    def __init__(self, module: Module, infers_measures: bool = False) -> None:
        self.module = module
        # Whether a field such as `size = @sizeof(body)` counts as a length that `body` can be solved for.
        self.infers_measures = infers_measures
        self.layout = Layout(module)
        self._scopes: dict[int, Scope] = {}
        self._sources: dict[int, dict[int, Expr]] = {}
        self._users: dict[str, list[str]] | None = None

    def of(self, definition: Definition) -> Scope:
        """The definition's outermost scope, which holds only its parameters."""
        if id(definition) not in self._scopes:
            self._scopes[id(definition)] = Scope(self, definition, None, None)
        return self._scopes[id(definition)]

    def source_of(self, definition: Definition, variable: e.Var) -> Expr | None:
        """The array that a comprehension's variable iterates over. None in languages without static checks."""
        if not definition.semantics.static_checks:
            return None
        if id(definition) not in self._sources:
            sources = self._sources[id(definition)] = {}
            for whole in nodes_of(e.Comprehension, definition.type):
                for index, clause in enumerate(whole.clauses):
                    inside = [whole.item, *clause.tests, *whole.clauses[index + 1 :]]
                    uses = (node for part in inside for node in nodes_of(e.Var, part))
                    sources |= {id(use): clause.source for use in uses if (use.name,) == clause.targets}
        return self._sources[id(definition)].get(id(variable))

    def around(self, key: str, *, root: bool) -> list[str]:
        """The keys of the definitions that can enclose `key`.

        These are its direct users or, with `root`, all that can be the root above it: its users at any distance, and
        itself.
        """
        if self._users is None:
            self._users = {}
            for user, definition in self.module.definitions.items():
                for name in definitions_used(definition):
                    self._users.setdefault(name, []).append(user)
        if not root:
            return self._users.get(key, [])
        found = [key]
        for inner in found:
            if self.module.definitions[inner].is_root:
                return [inner]
            found += [user for user in self._users.get(inner, []) if user not in found]
        return found[::-1]


class Scope:
    """The names that are visible to the expressions in one record.

    - `table`: the members by name, from all branches.
    - `bound`: the members that are certainly present at the current point. Code that walks the record updates it.
    - `this`: what `This` means at the current point. The same code updates it.
    - `solved` and `sizing`: caches for `model.sizing`.
    """

    def __init__(self, names: Names, definition: Definition, record: t.Record | None, parent: Scope | None) -> None:
        self.names = names
        self.definition = definition
        self.record = record
        self.parent = parent
        self.table: dict[str, list[Field | Let]] = {}
        self.bound: dict[str, Field | Let] = {}
        self.this: t.Type | Let | None = None
        self.solved: dict[int, list[Slope]] = {}
        self.sizing: set[Expr] | None = None
        self._inner: dict[int, Scope] = {}
        self._kinds: dict[int, Kind] = {}
        for member in members_of(record.members if record else ()):
            for name in names_of(member):
                self.table.setdefault(name, []).append(member)

    def inside(self, record: t.Record) -> Scope:
        """The scope of a record that is nested in this one."""
        if id(record) not in self._inner:
            self._inner[id(record)] = Scope(self.names, self.definition, record, self)
        return self._inner[id(record)]

    @cached_property
    def lazy_members(self) -> set[int]:
        """The `id` of each of the record's members that is lazy."""
        members = self.record.members if self.record else ()
        return {id(it.then[0]) for it in members if isinstance(it, If) and it.is_lazy}

    def holder(self, ref: e.Ref) -> Scope | None:
        """The enclosing scope that declares the member `ref`, or None if `ref` names no member."""
        scope: Scope | None = self
        for _ in range(ref.skip):
            scope = scope.parent if scope else None
        while scope and ref.name not in scope.table:
            scope = scope.parent
        return scope

    def parameter(self, expr: Expr) -> Parameter | None:
        """The definition's parameter that `expr` names, if it names one."""
        if isinstance(expr, e.Ref) and not self.holder(expr):
            return next((p for p in self.definition.parameters if p.name == expr.name), None)
        return None

    def find(self, expr: Expr) -> Found | None:
        """The members that a `Ref` or `Attr` reads, if that can be known."""
        match expr:
            case e.Ref(name) if scope := self.holder(expr):
                return Found(scope, [scope.bound[name]] if name in scope.bound else scope.table[name])
            case e.Attr(base, name):
                holders = [scope for scope in self.records(base) if name in scope.table]
                return Found(holders[0], holders[0].table[name]) if holders else None
        return None

    def candidates(self, expr: Expr) -> list[tuple[Scope, Field | Let]]:
        """Each member that a name may be, with its scope. Unlike `find`, it looks in every record that may hold it."""
        if isinstance(expr, e.Attr):
            return [(scope, it) for scope in self.records(expr.base) for it in scope.table.get(expr.name, ())]
        found = self.find(expr)
        return [(found.scope, it) for it in found.members] if found else []

    def records(self, expr: Expr) -> list[Scope]:
        """The scopes of the records that `expr` may be."""
        if isinstance(expr, e.Outer):
            keys = self.names.around(self.definition.name, root=expr.root)
            definitions = [self.names.module.definitions[key] for key in keys]
            options = [self.names.of(it).resolve(it.type) for it in definitions]
        else:
            options = self.types(expr)
        return [scope.inside(type_) for scope, type_ in options if isinstance(type_, t.Record)]

    def resolve(self, type_: t.Type) -> Typed:
        """Strip a type's wrappers and follow `Named` types, until the type that holds the value is reached."""
        scope, seen = self, set()
        while isinstance(type_ := content(type_), t.Named) and type_.name not in seen:
            seen.add(type_.name)
            definition = self.names.module.definitions[type_.name]
            scope, type_ = self.names.of(definition), definition.type
        return Typed(scope, type_)

    def types(self, expr: Expr) -> list[Typed]:
        """The types that the member or element `expr` may be stored as. Virtual aliases are followed."""
        if isinstance(expr, e.Index):
            arrays = self.types(expr.base)
            return [scope.resolve(array.element) for scope, array in arrays if isinstance(array, t.Array)]
        if isinstance(expr, e.Var):
            source = self.names.source_of(self.definition, expr)
            return self.types(e.Index(source, e.Const(0))) if source else []
        if isinstance(expr, e.Peek):
            return [self.resolve(cast(t.Type, expr.type))]
        if isinstance(expr, e.Conditional):
            return self.types(expr.then) + self.types(expr.otherwise)
        if isinstance(expr, e.This):
            if isinstance(self.this, Let):
                return self.types(self.this.value)
            return [self.resolve(self.this)] if self.this else []
        options: list[Typed] = []
        for scope, member in self.candidates(expr):
            if isinstance(member, Let):
                options += scope.types(member.value)
            elif member.name is not None:
                options.append(scope.resolve(member.type))
        return options

    def kinds(self, expr: Expr) -> list[Kind]:
        """The kinds that a name may have; none if it is not known."""
        if parameter := self.parameter(expr):
            return [parameter.kind]
        if isinstance(expr, e.This) and isinstance(self.this, Let):
            return [self.kind_of_member(self.this)]
        if candidates := self.candidates(expr):
            return [scope.kind_of_member(member) for scope, member in candidates]
        return [scope.kind_of_type(type_) for scope, type_ in self.types(expr)]

    def kind(self, expr: Expr) -> Kind:
        """The single kind of a name, or `ANY` if branches disagree. A `Checker` takes this as its `leaf`."""
        kinds = set(self.kinds(expr))
        if len(kinds) > 1 and all(kind.name in ("integer", "enum") for kind in kinds):
            return e.INTEGER
        return kinds.pop() if len(kinds) == 1 else e.ANY

    def kind_of_member(self, member: Field | Let) -> Kind:
        if isinstance(member, Field) and id(member) not in self._kinds:
            self._kinds[id(member)] = e.ANY if member.name is None else self.kind_of_type(member.type)
        elif isinstance(member, Let) and id(member) not in self._kinds:
            self._kinds[id(member)] = e.ANY
            kind = Checker(self.kind, dynamic=True).kind_of(member.value)
            self._kinds[id(member)] = e.BYTES if kind == e.RANGE else kind
        return self._kinds[id(member)]

    def kind_of_type(self, type_: t.Type) -> Kind:
        return value_kind(self.resolve(type_).type)

    def require(self, expr: e.Ref | e.Attr) -> None:
        """Raise a `SchemaError` if the name certainly does not exist."""
        if self.find(expr) or self.parameter(expr):
            return
        if isinstance(expr, e.Ref):
            known = [*self.table, *(parameter.name for parameter in self.definition.parameters)]
            message = f"there is no field `{expr.name}`{suggestion(expr.name, known)}"
        elif records := self.records(expr.base):
            parameters = [p.name for record in records for p in record.definition.parameters]
            if isinstance(expr.base, e.Outer) and expr.name in parameters:
                return
            known = [name for record in records for name in record.table]
            owner = plain_name(records[0].definition.name)
            message = f"`{owner}` has no field `{expr.name}`{suggestion(expr.name, known)}"
        elif not isinstance(expr.base, e.Outer) and (kind := self.kind(expr.base)) not in (e.ANY, e.RECORD):
            raise SchemaError(f"{describe(kind)} has no field `{expr.name}`", Code.TYPE, expr.span)
        else:
            return
        raise SchemaError(message, Code.FIELD, expr.span)
