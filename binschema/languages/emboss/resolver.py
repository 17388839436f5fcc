"""Resolves the names in an expression, checks its kinds and folds it.

The result reads only members of the record's tree, and the record's own parameters and hidden members. Constants,
`$next`, sizes and other records' parameters are replaced by what they stand for.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import pairwise
from typing import Literal

from binschema.base.diagnostics import FollowOn
from binschema.base.named_tuple import NamedTuple
from binschema.base.node import map_children
from binschema.base.scanner import Token
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.expr.bounds import UNBOUNDED, Bounds, bounds
from binschema.expr.fold import fold
from binschema.expr.functions import MAX
from binschema.expr.kinds import Checker, describe
from binschema.expr.nodes import INTEGER, Const, Expr, Kind
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.declarations import find_type, refuse_ambiguity
from binschema.languages.emboss.substitution import path_of, refuse_oversized, to_outer_scope
from binschema.languages.emboss.symbols import Symbol, TypeSymbol, Unit

type Step = tuple[Literal["settle", "place"], Symbol] | tuple[Literal["measure"], TypeSymbol]


class Needs(FollowOn):
    """The expression cannot be resolved before `step` has been taken. In later passes, it means that step failed."""

    def __init__(self, step: Step) -> None:
        super().__init__()
        self.step = step


class Reached(NamedTuple):
    """Where a path such as `a.b.c` leads: to `member` of the type `owner`, or to a size field if that is None.

    `route` lists the physical fields on the way. `shown` is the same route with its conditional aliases kept, as
    reading through an absent one is an error.
    """

    member: Symbol | None
    owner: TypeSymbol
    route: tuple[Symbol, ...]
    shown: tuple[Symbol, ...]


# An expression of no more characters than this cannot be oversized until something is substituted into it.
_SHORT = 80
_BUILTIN_PLACES = {
    "$next": "in the offset of a physical field",
    "$is_statically_sized": "in the requirements of an `external` type",
    "$static_size_in_bits": "in the requirements of an `external` type",
}


class Resolver:
    """Resolves the expressions of one type, or with `this`, of one field's attributes, which can name only it."""

    def __init__(self, unit: Unit, scope: TypeSymbol, this: Symbol | None = None) -> None:
        self.unit = unit
        self.scope = scope
        self.this = this
        self._builtins: Mapping[str, Expr | Symbol | None] = {}
        self._substituted = False
        self._checker = Checker(self._kind_of_leaf, strict=True)

    def resolve(
        self, written: Expr, wanted: Kind, role: str, builtins: Mapping[str, Expr | Symbol | None] = {}
    ) -> Expr:
        """Resolve an expression that must be of the kind `wanted`. `role` names it in errors.

        `builtins` has the `$` words that are allowed here; `$next` is given as the previous field.
        """
        if type(written) is Const and wanted is INTEGER and type(written.value) is int:
            return written
        self._builtins = builtins
        self._substituted = False
        if written.span and written.span.end - written.span.start > _SHORT:
            refuse_oversized(written, self.unit.request.limits)
        return self._finish(self._expression(written), wanted, role)

    def _finish(self, expr: Expr, wanted: Kind, role: str) -> Expr:
        limits = self.unit.request.limits
        if self._substituted:
            refuse_oversized(expr, limits)
        kind = self._checker.require(expr, wanted, role)
        if type(expr) is Const or type(expr) is e.Ref:
            return expr
        if type(expr) is e.Conditional and kind.name not in ("integer", "boolean", "enum"):
            message = f"`?:` chooses between integers, booleans or enums, not {describe(kind)}"
            raise SchemaError(message, Code.TYPE, expr.span)
        folded = fold(expr, limits)
        if kind == INTEGER and type(folded) is not Const:
            low, high = self.bounds(folded)
            if isinstance(low, int) and low == high and low.bit_length() <= limits.integer_bits:
                return Const(low, span=expr.span)
        return folded

    def kind_of(self, expr: Expr) -> Kind:
        return self._checker.kind_of(expr)

    def bounds(self, expr: Expr) -> Bounds:
        if type(expr) is Const and type(expr.value) is int:
            return Bounds(expr.value, expr.value)
        return bounds(expr, self._bounds_of_leaf)

    def _symbol(self, leaf: Expr) -> Symbol:
        if isinstance(leaf, e.Attr):
            return self._symbol(leaf.base).route[-1].type.members[leaf.name]
        if isinstance(leaf, e.Ref):
            return self.scope.members.get(leaf.name) or self.scope.ends[leaf.name]
        assert self.this
        return self.this

    def _kind_of_leaf(self, leaf: Expr) -> Kind:
        return self._symbol(leaf).kind

    def _bounds_of_leaf(self, leaf: Expr) -> Bounds:
        return self._symbol(leaf).bounds if isinstance(leaf, (e.Ref, e.Attr, e.This)) else UNBOUNDED

    def _expression(self, written: Expr) -> Expr:
        match written:
            case Const():
                return written
            case s.Path(names, static):
                if static:
                    return _at(self._static(names, written), written)
                if self.this and [token.text for token in names] == ["this"]:
                    return e.This(span=written.span)
                return self._read(self.reach(names), written)
            case s.Builtin():
                return _at(self._builtin(written), written)
            case s.Application():
                return self._application(written)
        return map_children(written, self._expression)

    def _builtin(self, written: s.Builtin) -> Expr:
        if written.name not in self._builtins:
            message = f"`{written.name}` may stand only {_BUILTIN_PLACES[written.name]}"
            raise SchemaError(message, Code.BAD_SYNTAX, written.span)
        meaning = self._builtins[written.name]
        if meaning is None:
            message = "`$next` is the end of the previous physical field, and there is none"
            raise SchemaError(message, Code.BAD_SYNTAX, written.span)
        if isinstance(meaning, Expr):
            return meaning
        if not meaning.placed:
            raise Needs(("place", meaning))
        self._substituted = True
        return meaning.end

    def _application(self, written: s.Application) -> Expr:
        name, span = written.name, written.span
        if not written.arguments or (name != "$max" and len(written.arguments) > 1):
            wanted = "at least one argument" if name == "$max" else "exactly one argument"
            raise SchemaError(f"`{name}` takes {wanted}", Code.TYPE, span)
        first = written.arguments[0]
        if name == "$present":
            if not isinstance(first, s.Path) or first.static:
                raise SchemaError("the argument of `$present` must be a field", Code.TYPE, first.span)
            return _at(self._presence(self.reach(first.names), written), written)
        if name == "$max":
            return e.Call(MAX, tuple(map(self._expression, written.arguments)), span=span)
        low, high = self.bounds(self._finish(self._expression(first), INTEGER, f"the argument of `{name}`"))
        return _bound(high if name == "$upper_bound" else low, written)

    def _presence(self, reached: Reached, written: Expr) -> Expr:
        """Resolve `$present`: the field's own condition, whether or not the records around it are there."""
        member = reached.member
        if member is None:
            return Const(True)
        holder = _holder(member, reached.owner)
        conditions = [each.condition for each in (holder, member) if each and each.condition]
        if not conditions:
            return Const(True)
        if not reached.route and not all(isinstance(condition, Const) for condition in conditions):
            return e.Present(e.Ref(member.name, span=written.span))
        test = conditions[0] if len(conditions) == 1 else e.Binary("and?", *conditions, span=written.span)
        return self._to_outer_scope(test, reached)

    def _to_outer_scope(self, expr: Expr, reached: Reached) -> Expr:
        self._substituted = True
        return to_outer_scope(expr, reached.route, self.unit.request.limits)

    def reach(self, names: tuple[Token, ...]) -> Reached:
        """Follow a path of fields. All the members on it are settled."""
        first, owner = names[0], self.scope
        refuse_ambiguity(self.unit, first, owner)
        if self.this or not (first.text in owner.local or first.kind == "builtin"):
            raise self._unknown_field(first)
        member = owner.local.get(first.text)
        route: tuple[Symbol, ...] = ()
        shown: tuple[Symbol, ...] = ()
        for before, token in pairwise(names):
            if member is None or not _settled(member, owner).route:
                what = describe(member.kind) if member else "an integer"
                raise SchemaError(f"`{before.text}` is {what}, and has no fields", Code.FIELD, before.span)
            route += member.route
            shown += (member,) if member.condition else member.route
            owner = route[-1].type
            member = owner.members.get(token.text)
            if member is None and token.kind != "builtin":
                raise _no_member(owner, token)
        return Reached(member and _settled(member, owner), owner, route, shown)

    def _unknown_field(self, name: Token) -> SchemaError:
        scope, text = self.scope, name.text
        if self.this:
            message = f"a field's attribute can name no field but `this`, so not `{text}`"
        elif text == "this":
            message = "`this` may stand only in the attributes of a field"
        elif scope.parent and text in scope.parent.local:
            message = f"`{text}` belongs to `{scope.parent.name}`, and is out of reach of the types inside it"
        else:
            message = f"there is no field `{text}`{suggestion(text, scope.local)}"
        return SchemaError(message, Code.FIELD, name.span)

    def _read(self, reached: Reached, written: s.Path) -> Expr:
        member = reached.member
        if member is None:
            size = _size(reached.owner, written.names[-1], written)
            return _at(self._to_outer_scope(size, reached), written)
        if member.constant:
            return _at(member.constant, written)
        if member.parameter:
            return _at(self._to_outer_scope(e.Ref(member.name), reached), written)
        if member.condition and member.value and not isinstance(member.value, (e.Ref, e.Attr)):
            # Emboss computes a virtual field whether or not it is present, unless it is an alias.
            return _at(self._to_outer_scope(member.value, reached), written)
        return path_of((*reached.shown, member), written.span)

    def _static(self, names: tuple[Token, ...], written: Expr) -> Expr:
        *types, last = names
        owner = find_type(self.unit, types, self.scope) if types else self.scope
        member = owner.members.get(last.text)
        if last.kind == "builtin":
            value: Expr | None = _size(owner, last, written)
        elif member is None and not types:
            message = f"there is no `{last.text}` here; outside its enum, a value is written `Enum.{last.text}`"
            raise SchemaError(message, Code.FIELD, last.span)
        elif member is None:
            raise _no_member(owner, last)
        else:
            value = None if member.physical else _settled(member, owner).value
        if not isinstance(value, Const):
            path = ".".join(token.text for token in names)
            message = f"`{path}` is not a constant, so it must be read through a field"
            raise SchemaError(message, Code.TYPE, written.span)
        return value


def _at(expr: Expr, written: Expr) -> Expr:
    if type(expr) is Const:
        return Const(expr.value, expr.enum, span=written.span)
    return expr.replace(span=written.span)


def _holder(member: Symbol, scope: TypeSymbol) -> Symbol | None:
    """The anonymous `bits` field through which `scope` sees `member`."""
    return None if member.owner is scope else member.holder


def _settled(member: Symbol, scope: TypeSymbol) -> Symbol:
    for each in (member, _holder(member, scope)):
        if each and not each.settled:
            raise Needs(("settle", each))
    return member


def _no_member(owner: TypeSymbol, name: Token) -> SchemaError:
    message = f"`{owner.name or 'the module'}` has no `{name.text}`"
    if name.text in owner.local:
        message += ": an abbreviation is known only inside its own type"
    else:
        message += suggestion(name.text, owner.members)
    return SchemaError(message, Code.FIELD, name.span)


def _size(owner: TypeSymbol, name: Token, written: Expr) -> Expr:
    """Resolve `$size_in_bytes`, `$max_size_in_bits` and the like, in terms of `owner`'s own fields."""
    if not owner.is_record or not owner.parent:
        raise SchemaError(f"only a `struct` or `bits` has `{name.text}`", Code.FIELD, name.span)
    unit = "bytes" if owner.form == "struct" else "bits"
    if not name.text.endswith(unit):
        message = f"a `{owner.form}` has no `{name.text}`: it is measured in {unit}"
        raise SchemaError(message, Code.FIELD, name.span)
    if owner.size is None:
        raise Needs(("measure", owner))
    if name.text.startswith("$size"):
        return owner.size
    return _bound(owner.size_bounds.high if name.text.startswith("$max") else owner.size_bounds.low, written)


def _bound(value: float, written: Expr) -> Const:
    if not isinstance(value, int):
        raise SchemaError("this has no bound that can be known", Code.TYPE, written.span)
    return Const(value, span=written.span)
