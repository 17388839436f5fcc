"""Lowers expressions: settles what each name means, and whether it stands for a value or for stored bytes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Literal

from binschema.base.diagnostics import FollowOn
from binschema.base.named_tuple import NamedTuple
from binschema.base.node import map_children, rewrite
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.expr.fold import constant, fold
from binschema.expr.functions import BYTES_OF
from binschema.expr.kinds import COMPARISONS, Checker
from binschema.languages.delbin import tree
from binschema.languages.delbin.functions import lower_call
from binschema.languages.delbin.scales import value_type

if TYPE_CHECKING:
    from binschema.languages.delbin.declarations import Declarations
    from binschema.model.types import Endian

Local = tree.Field | tree.Let | tree.Parameter
Written = tree.TypeName | tree.ArrayOf


class Scope(NamedTuple):
    """The names that an expression can see, and the methods that lower it.

    `locals` holds the struct's members and parameters, as lists because several branches may declare one name; it is
    None outside a struct. `this` is the type of `this`, where that has a meaning. `expected` names an enum whose
    values may be written without its name. `variables` are those of the enclosing comprehensions. `order`
    is the struct's own byte order, if it has one.
    """

    declared: Declarations
    locals: Mapping[str, list[Local]] | None = None
    this: Written | None = None
    expected: str = ""
    variables: frozenset[str] = frozenset()
    order: Endian | None = None

    def expecting(self, enum: str) -> Scope:
        return self._replace(expected=enum)

    def value(self, expr: e.Expr) -> e.Expr:
        """Lower `expr` where a value is wanted: a field's name means its decoded value."""
        match expr:
            case e.Const():
                return expr
            case e.Ref(name):
                return self._name(name, expr)
            case e.Attr(tree.Place(owner) as place, name):
                self._require_struct(place)
                return e.Attr(owner, name, span=expr.span) if owner else e.Ref(name, span=expr.span)
            case e.Attr() if found := self._qualified(expr):
                return found
            case tree.Place() | e.Slice(tree.Place()):
                return self.range(expr)
            case tree.Builtin():
                return lower_call(expr, self)
            case e.Binary("and" | "or", left, right):
                return expr.replace(left=self._truth(left), right=self._truth(right))
            case e.Binary(op, left, right) if op in COMPARISONS:
                first, second = self.beside(right).value(left), self.beside(left).value(right)
                return expr.replace(left=first, right=second)
            case e.Binary("//") if self.is_float(expr):
                expr = expr.replace(op="/")
            case e.Comprehension():
                return self._comprehension(expr)
            case tree.Applied():
                raise SchemaError("a function's name starts with `@`", Code.SYNTAX, expr.span)
            case e.Position() | e.ElementIndex() | e.Lookahead():
                self._require_struct(expr)
            case e.Repeated():
                raise SchemaError("`[value; count]` can only be an array's whole value", Code.TYPE, expr.span)
        return map_children(expr, self.value)

    def optional(self, expr: e.Expr | None) -> e.Expr | None:
        return expr and self.value(expr)

    def range(self, expr: e.Expr) -> e.Expr:
        """Lower `expr` where stored bytes are wanted, as in a checksum: a name means a field's bytes or a section."""
        match expr:
            case e.Ref(name) if name in self.variables or (name == "this" and self.this):
                return self.value(expr)
            case e.Ref(name):
                return e.Stored(name, span=expr.span) if self.is_content(name) else e.Section(name, span=expr.span)
            case tree.Place(owner):
                self._require_struct(expr)
                return e.Extent(owner=owner, span=expr.span)
            case e.Attr(tree.Place(owner) as place, name):
                self._require_struct(place)
                return e.Stored(name, owner, of_self=owner is None, span=expr.span)
            case e.Slice(tree.Place(owner) as place, start, stop):
                self._require_struct(place)
                return e.Extent(self._offset(start, owner), self._offset(stop, owner), owner, span=expr.span)
            case e.Slice(e.Ref() | e.Attr(tree.Place()) as base, start, stop):
                written = self.type_of(base)
                if isinstance(written, tree.ArrayOf) and written.element != tree.TypeName("u8"):
                    message = "this slice could count elements or bytes; for bytes, write `@bytes(name)[a..b]`"
                    raise SchemaError(message, Code.RANGE, expr.span)
                whole = e.Call(BYTES_OF, (self.range(base),), span=base.span)
                return expr.replace(base=whole, start=self.optional(start), stop=self.optional(stop))
        return self.value(expr)

    def nested(self, path: e.Expr, wanted: Literal["offset", "size", "bytes"]) -> e.Nested | None:
        """Lower a path into a field, such as `header.size`, to its offset, size or bytes. None for anything else."""
        match tree.head(path):
            case first if first is path:
                return None
            case e.Ref(name) if name in self.variables or not self.fields(name):
                return None
            case e.Ref() | e.Attr(tree.Place()):
                return e.Nested(self.value(path), wanted, span=path.span)
        return None

    def is_content(self, name: str) -> bool:
        """Whether `name` in a range means a field and not a section: an array, text or struct that has no `=`."""
        for field in self.fields(name):
            if field.value is not None:
                continue
            if isinstance(field.type, tree.ArrayOf):
                return True
            if symbol := self.declared.type(field.type.name):
                if symbol.kind == "struct":
                    return True
            elif field.type.name in ("str", "cstr", "pool", *self.declared.request.externals):
                return True
        return False

    def is_pool(self, field: tree.Field) -> bool:
        """Whether the field is a pool, and not of a type that the schema or the caller has so named."""
        is_taken = self.declared.type("pool") or "pool" in self.declared.request.externals
        return field.type == tree.TypeName("pool") and not is_taken

    def knows(self, name: str) -> bool:
        """Whether `name` is a member, parameter, constant or enum value here."""
        return name in (self.locals or ()) or self._unqualified(name, e.Ref(name)) is not None

    def fields(self, name: str) -> list[tree.Field]:
        return [local for local in (self.locals or {}).get(name, ()) if isinstance(local, tree.Field)]

    def folded(self, expr: e.Expr) -> e.Expr:
        """Lower, check and fold `expr` at once, for places where the model needs a plain value and no expression."""
        value = self.value(expr)
        Checker(lambda _: e.ANY).kind_of(value)
        return fold(value, self.declared.request.limits, self.declared.warnings)

    def integer(self, expr: e.Expr, role: str) -> int:
        number = constant(self.folded(expr))
        if number is None:
            raise SchemaError(f"{role} must be a constant integer", Code.TYPE, expr.span)
        return int(number)

    def text(self, expr: e.Expr, role: str, code: str) -> str:
        match expr if isinstance(expr, e.Ref) and not self.knows(expr.name) else self.folded(expr):
            case e.Const(str(text)):
                return text
        raise SchemaError(f"{role} must be a constant string, in quotes", code, expr.span)

    def beside(self, other: e.Expr) -> Scope:
        """The scope for an operand that is compared with `other`. If that is an enum, `kind == A` means `kind.A`."""
        type_ = self.type_of(other)
        return self.expecting(type_.name if isinstance(type_, tree.TypeName) else "")

    def _name(self, name: str, use: e.Expr) -> e.Expr:
        if name in self.variables:
            return e.Var(name, span=use.span)
        if name == "this" and self.this:
            return e.This(span=use.span)
        if name in (self.locals or ()):
            return use
        if found := self._unqualified(name, use):
            return found
        values = self.declared.value_names()
        qualified = [value for value in values if value.endswith("." + name)]
        hint = f"; write `{qualified[0]}`" if qualified else suggestion(name, [*(self.locals or ()), *values])
        if name == "this":
            hint = "; it has a meaning only in `@requires` and `@until`"
        wanted = "constant" if self.locals is None else "field, `let`, parameter or constant"
        error = SchemaError(f"there is no {wanted} called `{name}`{hint}", Code.FIELD, use.span)
        # Beside a field whose type is a mistake, this may be a value of the enum that was meant.
        raise FollowOn(error) if self.declared.is_unknown_type(self.expected) else error

    def _unqualified(self, name: str, use: e.Expr) -> e.Expr | None:
        found = self.declared.value(f"{self.expected}.{name}", use) or self.declared.value(name, use)
        if found is None and name in ("true", "false"):
            return e.Const(name == "true", span=use.span)
        return found

    def _qualified(self, expr: e.Attr) -> e.Expr | None:
        """Resolve a dotted name to an enum value or imported constant, or None if it is a path of fields.

        A field may be named like its enum, as in `kind: kind`, so either can follow the same first name.
        """
        names: list[str] = []
        part: e.Expr = expr
        while isinstance(part, e.Attr):
            names.append(part.name)
            part = part.base
        if not (isinstance(part, e.Ref) and self.declared.is_namespace(part.name)):
            return None
        name = ".".join([part.name, *reversed(names)])
        found = self.declared.value(name, expr)
        if found is None and part.name not in (*(self.locals or ()), *self.variables):
            hint = suggestion(name, self.declared.value_names())
            raise SchemaError(f"there is no constant or enum value `{name}`{hint}", Code.FIELD, expr.span)
        return found

    def _comprehension(self, expr: e.Comprehension) -> e.Expr:
        scope, clauses = self, []
        for clause in expr.clauses:
            source = scope.value(clause.source)
            scope = scope._replace(variables=scope.variables | set(clause.targets))
            clauses.append(clause.replace(source=source, tests=tuple(map(scope.value, clause.tests))))
        return expr.replace(item=scope.value(expr.item), clauses=tuple(clauses))

    def _truth(self, expr: e.Expr) -> e.Expr:
        """Lower an operand of `&&` or `||` to a boolean, as the model's `and` and `or` return an operand."""
        value = self.value(expr)
        match value:
            case e.Binary(op) if op in COMPARISONS or op in ("and", "or"):
                return value
            case e.Unary("not") | e.Present():
                return value
        return e.Binary("!=", value, e.Const(0, span=expr.span), span=expr.span)

    def is_float(self, expr: e.Expr) -> bool:
        """Whether a float takes part in this arithmetic, so that its division is not to be floored."""
        parts, followed = [expr], set()
        for part in parts:
            match part:
                case e.Const(float()):
                    return True
                case e.Binary("+" | "-" | "*" | "//" | "/" | "%", first, second) | e.Conditional(_, first, second):
                    parts += [first, second]
                case e.Unary("-", operand):
                    parts.append(operand)
                case tree.Builtin("sum" | "min" | "max", items) | e.Items(items):
                    parts += items
                case e.Comprehension(item, clauses):
                    for clause in reversed(clauses):
                        item = _with_element(item, clause)
                    parts.append(item)
                case _ if type_ := self.type_of(part) or self._outer_type_of(part):
                    stem = tree.innermost(type_).name
                    if stem.endswith(tree.FLOAT.name) or (
                        stem[:3] in ("f16", "f32", "f64") and not self.declared.type(stem)
                    ):
                        return True
                case e.Ref(name) if name not in followed:
                    followed.add(name)
                    if own := (self.locals or {}).get(name):
                        parts += [let.value for let in own if isinstance(let, tree.Let)]
                    elif found := self.declared.value(name, part):
                        parts.append(found)
        return False

    def _offset(self, bound: e.Expr | None, owner: e.Outer | None) -> e.Expr | None:
        if not isinstance(bound, tree.Bound):
            return self.optional(bound)
        first = tree.head(bound.path)
        assert isinstance(first, e.Ref)
        if not self.fields(first.name) and (self.knows(first.name) or self.declared.is_namespace(first.name)):
            return self.value(bound.path)
        if first is bound.path:
            return e.OffsetOf(first.name, owner, span=bound.span)
        field = e.Attr(tree.Place(owner), first.name, span=first.span)
        return self.nested(rewrite(bound.path, lambda node: field if node is first else None), "offset")

    def type_of(self, expr: e.Expr) -> Written | None:
        """The written type of a path of fields, as far as this file declares them."""
        match expr:
            case e.Ref("this") if self.this:
                return self.this
            case e.Ref(name) | e.Attr(tree.Place(None), name):
                return next((value_type(field, self.declared) for field in self.fields(name)), None)
            case tree.Builtin("peek", (argument,)):
                return tree.as_type(argument)
            case e.Index(base):
                array = self.type_of(base)
                return array.element if isinstance(array, tree.ArrayOf) else None
            case e.Attr(base, name) if isinstance(record := self.type_of(base), tree.TypeName):
                if self.declared.is_unknown_type(record.name):
                    return record
                symbol = self.declared.type(record.name)
                if symbol and isinstance(symbol.declaration, (tree.Struct, tree.Bits)):
                    alias = record.name[: record.name.rfind(".") + 1]
                    for member in tree.named_members(symbol.declaration.members):
                        if isinstance(member, tree.Field) and member.name == name:
                            return _seen_through(alias, value_type(member, symbol.home or self.declared))
        return None

    def _outer_type_of(self, expr: e.Expr) -> Written | None:
        """The type of `@parent.name` or `@root.name`, if this file's other structs agree on what that name holds."""
        if not (isinstance(expr, e.Attr) and isinstance(expr.base, tree.Place) and expr.base.owner):
            return None
        structs = (it for it in self.declared.accepted.values() if isinstance(it, tree.Struct))
        named = (it for struct in structs for it in tree.named_members(struct.members) if it.name == expr.name)
        others = [it for it in named if not any(it is own for own in self.fields(expr.name))]
        types = {value_type(it, self.declared) if isinstance(it, tree.Field) else None for it in others}
        return types.pop() if len(types) == 1 else None

    def _require_struct(self, place: e.Expr) -> None:
        if self.locals is None and not (isinstance(place, tree.Place) and place.owner):
            raise SchemaError("this has a meaning only inside a struct", Code.RANGE, place.span)


def _with_element(expr: e.Expr, clause: e.Clause) -> e.Expr:
    """`expr` with the first element of a comprehension's source in place of its variable."""
    element = e.Index(clause.source, e.Const(0))
    return rewrite(expr, lambda node: element if isinstance(node, e.Ref) and node.name in clause.targets else None)


def _seen_through(alias: str, type_: Written) -> Written:
    """Rename a type that an imported file uses to what this file calls it: `header` becomes `module.header`."""
    if isinstance(type_, tree.ArrayOf):
        return type_.replace(element=_seen_through(alias, type_.element))
    return type_.replace(name=alias + type_.name)
