"""Lowers parsed expressions to the shared nodes, and resolves their names.

An assignment inside an expression, such as `i++`, is emitted as a member before the one that holds the expression.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from contextlib import contextmanager

from binschema.base.node import map_children, walk
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.expr.builtins import containers
from binschema.expr.fold import constant, fold
from binschema.expr.kinds import Checker
from binschema.expr.nodes import Expr, Function, Kind
from binschema.languages.ffdl import functions, journal
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import CallLowering, call
from binschema.languages.ffdl.scope import Scope
from binschema.languages.ffdl.symbols import SymbolTable
from binschema.model.members import Assert, Assign

_NUMBERS = (e.INTEGER, e.FLOAT, e.BOOLEAN)

# Only integer fields are read with `Ref` and `Attr`; everything else goes through a variable.
_CHECKER = Checker(lambda leaf: e.INTEGER if isinstance(leaf, (e.Ref, e.Attr)) else e.ANY, dynamic=True)


def kind_of(expr: Expr) -> Kind:
    return _CHECKER.kind_of(expr)


def is_number(expr: Expr) -> bool:
    return kind_of(expr) in _NUMBERS


class ExpressionLowering:
    def __init__(self, scope: Scope, names: SymbolTable) -> None:
        self.scope = scope
        self.names = names
        self.limits = names.request.limits
        self.locals: frozenset[str] = frozenset()
        self.calls = CallLowering(self)
        self._conditional = False

    def value(self, expr: Expr) -> Expr:
        """Lower `expr` for its value."""
        span = expr.span
        match expr:
            case s.Character(code):
                return e.Const(code, span=span)
            case s.Name(name):
                return self._name(name, expr)
            case s.Apply():
                return self.calls.lower(expr)
            case s.Update():
                return self._used_update(expr)
            case s.Lambda():
                raise SchemaError("a `lambda` can only be a `key=` or a `sorted_fun`", Code.SYNTAX, span)
            case e.Attr():
                return self._attribute(expr)
            case e.Binary("and" | "or"):
                test = self.test(expr)
                return e.Conditional(test, e.Const(1, span=span), e.Const(0, span=span), span=span)
            case e.Binary():
                return self._binary(expr)
            case e.Unary(op, operand):
                return e.Unary(op, self.test(operand) if op == "not" else self.number(operand), span=span)
            case e.Conditional(test, then, otherwise):
                test = self.test(test)
                with self.conditional():
                    return e.Conditional(test, self.value(then), self.value(otherwise), span=span)
            case e.Items(items, "set"):
                # The order of a set differs from run to run, and the bytes must not.
                return e.Items(tuple(map(self.value, items)), span=span)
            case e.Comprehension(item, clauses):
                return self._comprehension(item, clauses).replace(span=span)
        return map_children(expr, self.value)

    def test(self, expr: Expr) -> Expr:
        """Lower `expr` as a condition."""
        if isinstance(expr, e.Binary) and expr.op in ("and", "or"):
            left = self.test(expr.left)
            with self.conditional():
                return e.Binary(expr.op, left, self.test(expr.right), span=expr.span)
        return self.number(expr)

    def number(self, expr: Expr) -> Expr:
        """Lower `expr` as a number. A block of bits is converted to the integer that it spells."""
        value = self.value(expr)
        is_bits = isinstance(expr, s.Name) and expr.name in self.names.bit_lists
        return call(functions.NUMBER, value) if is_bits and not is_number(value) else value

    def whole(self, expr: Expr) -> Expr:
        """Lower a count or an offset, which must be a whole number."""
        value = self.evaluated_once(fold(self.value(expr), self.limits))
        match value:
            case e.Binary("/", left, right) if constant(right) and kind_of(left) == e.INTEGER:
                # Written this way, the core can solve it for the field in `left`.
                rest = e.Binary("%", left, right, span=value.span)
                message = e.Const("a count or an offset must be a whole number", span=value.span)
                self.scope.emit(Assert(e.Unary("not", rest, span=value.span), message, span=value.span))
                return value.replace(op="//")
        return value if kind_of(value) == e.INTEGER else fold(call(functions.WHOLE, value), self.limits)

    def run(self, expr: Expr) -> None:
        """Evaluate `expr` for its effect."""
        if isinstance(expr, s.Update):
            self._update(expr)
        elif not self.calls.has_no_effect(expr):
            self.scope.emit(Assign(None, self.value(expr), span=expr.span))

    def store(self, target: Expr, value: Expr) -> None:
        """Emit the assignment of a lowered `value` to a parsed `target`."""
        scope, span = self.scope, target.span
        match target:
            case s.Name(name) if name != "fileself":
                scope.assign(name, value)
            case e.Items(items, "tuple" | "list"):
                held = scope.temporary(call(containers.UNPACK, value, e.Const(len(items), span=span)))
                for index, item in enumerate(items):
                    self.store(item, e.Index(held, e.Const(index, span=span), span=span))
            case e.Index(base, index):
                place = [self.value(base), self.value(index)]
                if scope.journal:
                    value = scope.temporary(value)
                    place = [scope.temporary(part) for part in place]
                    scope.emit(Assign(None, call(journal.NOTE_ITEM, scope.journal, *place), span=span))
                scope.emit(Assign(None, e.Call(containers.STORE, (*place, value), span=span), span=span))
            case e.Slice(base, start, stop, step):
                bounds = [self.value(bound or e.Const(None, span=span)) for bound in (start, stop, step)]
                scope.emit(Assign(None, call(containers.STORE_SLICE, self.value(base), *bounds, value), span=span))
            case _:
                raise SchemaError("only a variable or an element of one can be assigned to", Code.SYNTAX, span)

    def growing(self, items: Expr) -> Expr:
        """Wrap a list that is about to be extended, so that the journal can undo that."""
        notes = self.scope.journal
        return e.Call(journal.NOTE_LENGTH, (notes, items), span=items.span) if notes else items

    def keys(self, key: Expr, items: Expr) -> Expr:
        """The list of sort keys: the function `key` applied to each of the lowered `items`."""
        if not isinstance(key, s.Lambda):
            key = s.Lambda("$item", s.Apply(key, (s.Name("$item", span=key.span),), span=key.span), span=key.span)
        clause = e.Clause((self.scope.prefix + key.parameter,), items, span=key.span)
        with self.shadowing([key.parameter]), self.conditional():
            return e.Comprehension(self.value(key.body), (clause,), span=key.span)

    def is_variable(self, name: str) -> bool:
        return name in self.locals or name in self.names.variables

    def is_module(self, name: str) -> bool:
        return name in self.names.libraries and not self.is_variable(name)

    def evaluated_once(self, value: Expr) -> Expr:
        """Move `value` into a temporary if it has effects or depends on the position.

        Generated code may evaluate a count or a check later, twice or not at all.
        """
        for node in walk(value):
            changes = isinstance(node, e.Call) and not node.function.pure
            if (
                changes
                or isinstance(node, e.Position)
                or (isinstance(node, e.Invoke) and self.names.calls_change_values)
            ):
                return self.scope.temporary(value)
        return value

    @contextmanager
    def shadowing(self, names: Collection[str]) -> Iterator[None]:
        """A context in which `names` are local variables that hide any others."""
        saved = self.locals, self.scope.known
        self.locals = self.locals.union(names)
        self.scope.known = self.scope.known | dict.fromkeys(names)
        yield
        self.locals, self.scope.known = saved

    @contextmanager
    def conditional(self) -> Iterator[None]:
        """A context for code that may be skipped or repeated, in which assignments are therefore refused."""
        saved, self._conditional = self._conditional, True
        yield
        self._conditional = saved

    def _name(self, name: str, expr: Expr) -> Expr:
        if name == "fileself":
            return e.Var(name, span=expr.span)
        if self.is_variable(name):
            return self.scope.read(name).replace(span=expr.span)
        if foreign := self.names.foreign(name, expr.span):
            return foreign
        if name in ("true", "false"):
            return e.Const(name == "true", span=expr.span)
        if self.names.function(name):
            raise SchemaError(f"`{name}` is a function, and can only be called", Code.TYPE, expr.span)
        hint = suggestion(name, self.locals | self.names.variables)
        raise SchemaError(f"nothing gives `{name}` a value{hint}", Code.VARIABLE, expr.span)

    def _attribute(self, expr: e.Attr) -> Expr:
        if isinstance(expr.base, s.Name):
            if (dotted := f"{expr.base.name}.{expr.name}") in self.names.required:
                return e.Const(dotted, span=expr.span)
            if self.is_module(expr.base.name):
                return self.names.imported(expr.base.name, expr.name, expr.span)
        return e.Index(self.value(expr.base), e.Const(expr.name, span=expr.span), span=expr.span)

    def _binary(self, expr: e.Binary) -> Expr:
        op, span = expr.op, expr.span
        if op in ("in", "not in"):
            found = call(functions.CONTAINS, self.value(expr.left), self.value(expr.right)).replace(span=span)
            return found if op == "in" else e.Unary("not", found, span=span)
        left, right = self.value(expr.left), self.value(expr.right)
        left = self._coerce_operand(expr.left, left, expr.right, right)
        right = self._coerce_operand(expr.right, right, expr.left, left)
        if op in ("==", "!=") and not (is_number(left) and is_number(right)):
            same = call(functions.EQUAL, left, right).replace(span=span)
            return same if op == "==" else e.Unary("not", same, span=span)
        return e.Binary(op, left, right, span=span)

    def _coerce_operand(self, written: Expr, value: Expr, other_written: Expr, other: Expr) -> Expr:
        """Convert an operand to suit the other: text to a code beside a character, and bits to an integer beside a
        number.
        """
        conversion: Function | None = None
        if isinstance(other_written, s.Character):
            conversion = functions.CODE
        elif isinstance(written, s.Name) and written.name in self.names.bit_lists and is_number(other):
            conversion = functions.NUMBER
        return call(conversion, value) if conversion and not is_number(value) else value

    def _comprehension(self, item: Expr, clauses: tuple[e.Clause, ...]) -> e.Comprehension:
        first, *rest = clauses
        source = self.value(first.source)
        with self.shadowing(first.targets), self.conditional():
            targets = tuple(self.scope.prefix + name for name in first.targets)
            clause = first.replace(targets=targets, source=source, tests=tuple(map(self.test, first.tests)))
            inner = self._comprehension(item, tuple(rest)) if rest else e.Comprehension(self.value(item), ())
        return inner.replace(clauses=(clause, *inner.clauses))

    def _used_update(self, update: s.Update) -> Expr:
        if self._conditional:
            message = "an assignment cannot stand in a part of an expression that may be skipped or repeated"
            raise SchemaError(message, Code.SYNTAX, update.span)
        if update.postfix:
            old = self.scope.temporary(self.value(update.target))
            self._update(update)
            return old
        self._update(update)
        return self.scope.temporary(self.value(update.target))

    def _update(self, update: s.Update) -> None:
        target, span = update.target, update.span
        if update.op is None:
            return self.store(target, self.value(update.value))
        if isinstance(target, e.Index):
            # Its parts are evaluated once, as in `counts[i++] += 1`.
            base, index = (self.scope.temporary(self.value(part)) for part in (target.base, target.index))
            target = e.Index(base, index, span=target.span)
        value = self._binary(e.Binary(update.op, target, update.value, span=span))
        if isinstance(value, e.Binary) and value.op == "+" and not is_number(value.right):
            in_place = call(containers.GROW, self.growing(value.left), value.right).replace(span=span)
            value = e.Conditional(call(containers.IS_LIST, value.left), in_place, value, span=span)
        return self.store(target, value)
