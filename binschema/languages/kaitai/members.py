"""What the names in expressions read: attributes, parameters and instances, `_parent`, `_root` and `_io`.

An instance is evaluated when it is first used. Most value instances need none of that machinery: a use of one becomes
its expression, so that lengths are inferred through it, and one that cannot fail is a plain virtual member. The others
are lazy members, and are fetched from their record at run time.
"""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from binschema.base.node import walk
from binschema.base.source import Span
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.languages.kaitai import datatypes as d
from binschema.languages.kaitai import functions
from binschema.languages.kaitai import syntax as s
from binschema.languages.kaitai.symbols import Symbols
from binschema.languages.kaitai.values import (
    PARENT,
    ROOT,
    STREAM,
    UNKNOWN_POSITION,
    Context,
    Value,
    absent,
    cast,
    failure,
)

if TYPE_CHECKING:
    from binschema.languages.kaitai.expressions import Expressions

Timing = Literal["eager", "inlined", "fetched"]
"""How a value instance is had. An `inlined` or `fetched` one is a lazy member; only the latter is read as one."""

# In nodes. Substitution must not let a chain of instances grow without bound.
_LARGEST_INLINED, _LARGEST_BASE = 150, 12


class Members:
    """`fetched` has the names that expressions ask of each type at run time, and that its tree does not have."""

    def __init__(self, symbols: Symbols, expressions: Expressions) -> None:
        self.symbols = symbols
        self.expressions = expressions
        self.fetched: dict[s.TypeSpec, set[str]] = {spec: set() for spec in symbols.specs}
        self.users: dict[s.TypeSpec, list[tuple[s.TypeSpec, s.Attribute]]] = {spec: [] for spec in symbols.specs}
        for user in symbols.specs:
            for attribute, spec in symbols.uses(user):
                self.users[spec].append((user, attribute))
        self._types: dict[object, d.DataType | None] = {}
        self._timings: dict[int, Timing | None] = {}
        self._inlined: dict[object, Value] = {}

    # Types

    def type_of(self, spec: s.TypeSpec, attribute: s.Attribute) -> d.DataType:
        if id(attribute) not in self._types:
            self._types[id(attribute)] = None
            try:
                self._types[id(attribute)] = self._type_of(spec, attribute)
            except SchemaError:
                del self._types[id(attribute)]
                raise
        if (type_ := self._types[id(attribute)]) is None:
            message = f"the type of `{attribute.name}` depends on itself; say what it is with `.as<...>`"
            raise SchemaError(message, Code.CYCLE, attribute.span)
        return type_

    def _type_of(self, spec: s.TypeSpec, attribute: s.Attribute) -> d.DataType:
        if attribute.value is None:
            element = self.symbols.element_type(attribute, spec)
            return d.DataType("array", element=element) if attribute.repeat else element
        if attribute.enum:
            return self.symbols.enum(attribute.enum, spec)
        return self.expressions.value(attribute.value, Context.of(spec)._replace(probing=True)).type

    def is_given_parent(self, spec: s.TypeSpec) -> bool:
        """Whether some use of the type says what its parent is."""
        return any(attribute.parent for _, attribute in self.users[spec])

    def parent_of(self, spec: s.TypeSpec) -> d.DataType | None:
        """The type of `_parent`, or None if nothing uses the type. Types that nothing uses have the last say."""
        if spec not in self._types:
            self._types[spec] = None
            uses = [(user, it) for user, it in self.users[spec] if user.top is spec.top and it.parent != e.Const(False)]
            uses = [use for use in uses if use[0] in self._reached] or uses
            for user, attribute in sorted(uses, key=lambda use: use[1].parent is not None):
                # A `parent: _parent` may lead back here, and then sees the uses before it.
                with suppress(SchemaError):
                    at = Context.of(user)._replace(probing=True)
                    given = self.expressions.value(attribute.parent, at) if attribute.parent else at.own
                    self._types[spec] = d.combined(self._types[spec] or given.type, given.type)
            self._types[spec] = self._types[spec] or (None if spec.outer else d.STRUCT)
        return self._types[spec]

    @cached_property
    def _reached(self) -> set[s.TypeSpec]:
        specs = list(self.symbols.files.values())
        found = set(specs)
        for spec in specs:
            specs += (new := {used: None for _, used in self.symbols.uses(spec) if used not in found})
            found.update(new)
        return found

    def is_nested(self, spec: s.TypeSpec) -> bool:
        """Whether a top-level type is used inside its own file, where it is not the root."""
        return spec.outer is None and any(user.top is spec for user, _ in self.users[spec])

    # Names

    def name(self, node: s.Name, at: Context, optional: bool) -> Value:
        if node.name == "_":
            if at.this is None:
                raise SchemaError("`_` has a value only in `repeat-until` and `valid`", Code.FIELD, node.span)
            return at.this
        if node.name == "_index":
            lacking = failure("`_index` has a value only in an attribute that repeats", node.span)
            return Value(e.ElementIndex(span=node.span) if at.has_index else lacking, d.INTEGER, True)
        if node.name == "_sizeof":
            return self.size(self.symbols.bits_of_type(at.spec), node.span)
        return self.member(at.own, node.name, at, node.span, optional)

    def member(self, base: Value, name: str, at: Context, span: Span | None, optional: bool = False) -> Value:
        spec = base.type.spec
        if name in ("_io", "_parent") or (name == "_root" and spec):
            return self._surrounding(base, name, span)
        if spec is None or name not in spec.attributes:
            hint = suggestion(name, spec.attributes) if spec else "; cast it to one type with `.as<...>`"
            subject = f"`{spec.name}`" if spec else "this may be of several user types, so it"
            raise SchemaError(f"{subject} has no attribute `{name}`{hint}", Code.FIELD, span)
        attribute = spec.attributes[name]
        type_ = self.type_of(spec, attribute)
        if at.probing:
            return Value(e.Const(None), type_)
        if attribute.role != "instance":
            return self._stored(base, attribute, type_, at, span, optional)
        timing = self.timing(spec, attribute)
        if timing == "eager" and base.finished:
            return self._stored(base, attribute, type_, at, span, optional)
        if timing != "fetched" and not base.finished and _is_small(base.expr, _LARGEST_BASE):
            inner = Context(spec, base, at.ahead if base.expr == e.Own() else frozenset())
            key = id(attribute), inner, optional
            if key not in self._inlined:
                self._inlined[key] = self._inline(attribute, inner, optional)
            return self._inlined[key]._replace(expr=self._inlined[key].expr.replace(span=span))
        fetch = e.Fetch(self.caught_up(base.expr, at), name, optional, span=span)
        return Value(cast(fetch, type_), type_, True, attribute.value is None)

    def _stored(
        self, base: Value, attribute: s.Attribute, type_: d.DataType, at: Context, span: Span | None, optional: bool
    ) -> Value:
        """A parameter, or what a record's tree has as soon as it has been read."""
        name, is_own, is_parameter = attribute.name, base.expr == e.Own(), attribute.role == "parameter"
        if is_own and name in at.ahead:
            return Value(absent(name, span), type_, True)
        may_lack = bool(attribute.condition or (attribute.switch and attribute.cases[-1].key))
        risky = base.risky or may_lack or (is_parameter and not is_own) or not (is_own or base.finished)
        finished = not is_parameter and not (attribute.repeat and not base.finished and not is_own)
        if is_own or (base.resolved and (not is_parameter or isinstance(base.expr, e.Outer))):
            expr: e.Expr = e.Ref(name, span=span) if is_own else e.Attr(base.expr, name, span=span)
            if optional and may_lack:
                expr = e.Conditional(e.Present(expr), expr, e.Const(None), span=span)
            resolved = not (is_parameter or attribute.switch)
            return Value(cast(expr, type_) if type_.enum else expr, type_, risky, not is_parameter, resolved)
        if is_parameter and base.type.spec:
            self.fetched[base.type.spec].add(name)
        return Value(cast(e.Fetch(base.expr, name, optional and may_lack, span=span), type_), type_, risky, finished)

    def _root(self, base: Value, spec: s.TypeSpec, span: Span | None) -> Value:
        if not (spec.outer or self.is_nested(spec)):
            return base
        type_ = d.DataType("user", spec.top)
        if isinstance(base.expr, (e.Own, e.Outer)) or len(self.symbols.files) == 1:
            return Value(e.Outer(True, span=span), type_, True, resolved=True)
        # A record that is not around this one may lie in another file's root.
        self.fetched[spec].add(ROOT)
        return Value(e.Fetch(base.expr, ROOT, span=span), type_, True)

    def _is_only_in_root(self, spec: s.TypeSpec) -> bool:
        """Whether a type's `_parent` is always its `_root`, through which lengths can be inferred."""
        is_plain = not (self.is_nested(spec.top) or self.is_given_parent(spec))
        return is_plain and {user for user, _ in self.users[spec]} == {spec.top}

    def _surrounding(self, base: Value, name: str, span: Span | None) -> Value:
        spec, is_own = base.type.spec, base.expr == e.Own()
        if spec and (name == "_root" or (name == "_parent" and not is_own and self._is_only_in_root(spec))):
            return self._root(base, spec, span)
        hidden, type_ = (STREAM, d.STREAM) if name == "_io" else (PARENT, self.parent_of(spec) if spec else d.STRUCT)
        if type_ is None:
            assert spec
            raise SchemaError(f"`{spec.name}` has no `_parent`, as no attribute is of that type", Code.FIELD, span)
        if is_own and spec and name == "_parent" and not self.is_given_parent(spec):
            is_only_user = {user for user, _ in self.users[spec]} == {type_.spec}
            return Value(e.Outer(span=span), type_, True, resolved=is_only_user)
        if is_own:
            return Value(e.Ref(hidden, span=span), type_, True)
        for each in [spec] if spec else self.fetched:
            self.fetched[each].add(hidden)
        return Value(e.Fetch(base.expr, hidden, span=span), type_, True)

    # Value instances

    def definition(self, attribute: s.Attribute, at: Context, optional: bool = True) -> tuple[Value | None, Value]:
        """The `if` of a value instance, and its value."""
        assert attribute.value
        test = self.expressions.typed(attribute.condition, at, d.BOOLEAN, "an `if`") if attribute.condition else None
        value, type_ = self.expressions.value(attribute.value, at, optional), self.type_of(at.spec, attribute)
        if attribute.enum and value.type.form not in ("integer", "enum"):
            raise SchemaError(f"only an integer can have an `enum`, not {value.type}", Code.TYPE, attribute.enum.span)
        return test, value._replace(expr=cast(value.expr, type_), type=type_) if type_.enum else value

    def _inline(self, attribute: s.Attribute, at: Context, optional: bool) -> Value:
        test, value = self.definition(attribute, at, optional)
        if test is None:
            return value
        otherwise = e.Const(None) if optional else absent(attribute.name, attribute.span)
        return Value(e.Conditional(test.expr, value.expr, otherwise), value.type, True, value.finished)

    def timing(self, spec: s.TypeSpec, attribute: s.Attribute) -> Timing:
        key = id(attribute)
        if attribute.value is None or _reads_position(attribute) or self._timings.get(key, "") is None:
            self._timings[key] = "fetched"
        elif key not in self._timings:
            self._timings[key] = None
            parts = [part for part in self.definition(attribute, Context.of(spec)) if part]
            # What it fetches may depend on how far the stream has been read when this one is first used.
            fetches = self.tracks_positions and any(type(it) is e.Fetch for part in parts for it in walk(part.expr))
            if self._timings[key] or fetches or not all(_is_small(part.expr, _LARGEST_INLINED) for part in parts):
                self._timings[key] = "fetched"
            else:
                is_safe = parts[-1].type.is_scalar and not any(part.risky for part in parts)
                self._timings[key] = "eager" if is_safe else "inlined"
        return self._timings[key] or "fetched"

    # Streams and sizes

    @cached_property
    def tracks_positions(self) -> bool:
        """Whether anything asks how far a stream has been read, other than the `seq` that is reading it."""
        attributes = [(spec, it) for spec in self.symbols.specs for it in spec.attributes.values()]
        return any(_reads_position(it) or self.is_read_in_turn(spec, it) for spec, it in attributes)

    def is_read_in_turn(self, spec: s.TypeSpec, attribute: s.Attribute) -> bool:
        """Whether the attribute is an instance that has no `pos`, and so takes the bytes that its stream is at."""
        if attribute.role != "instance" or attribute.value or attribute.pos:
            return False
        each = (attribute.replace(cases=(case,), switch=None, repeat="") for case in attribute.cases)
        return any(self.symbols.bits_of(case, spec) != 0 for case in each)

    def caught_up(self, expr: e.Expr, at: Context) -> e.Expr:
        """`expr`, evaluated after the record's stream has been told how far the `seq` has got."""
        if at.position is None or at.position is UNKNOWN_POSITION or not self.tracks_positions:
            return expr
        return e.Call(functions.MOVED, (expr, e.Ref(STREAM), at.position))

    def size_of(self, node: e.Expr, at: Context, span: Span | None) -> Value:
        """`node._sizeof`."""
        at = at._replace(probing=True)
        type_ = self.expressions.value(node, at).type
        if isinstance(node, (s.Name, s.Dot)):
            home = self.expressions.value(node.base, at).type.spec if isinstance(node, s.Dot) else at.spec
            if home and (attribute := home.attributes.get(node.name)) and attribute.cases:
                return self.size(self.symbols.bits_of(attribute, home), span)
        return self.size(self.symbols.bits_of_type(type_.spec) if type_.spec else None, span)

    def size(self, bits: int | None, span: Span | None, in_bits: bool = False) -> Value:
        if bits is None:
            raise SchemaError("this has no fixed size", Code.SIZE, span)
        return Value(e.Const(bits if in_bits else (bits + 7) // 8, span=span), d.INTEGER)


def _is_small(expr: e.Expr, most: int) -> bool:
    return not any(count > most for count, _ in enumerate(walk(expr), 1))


def _reads_position(attribute: s.Attribute) -> bool:
    """Whether it may ask for `pos` or `eof` of a stream. A `seq` knows those of its own."""
    asked = (node for node in walk(attribute) if isinstance(node, s.Dot) and node.name in ("pos", "eof"))
    return any(attribute.role == "instance" or node.base != s.Name("_io") for node in asked)
