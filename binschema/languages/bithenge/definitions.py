"""Lowers named transforms to definitions.

The same text can read bytes, bits or a value, and take arguments of any type, so a transform is lowered once
for each `Signature` that it is used with. The first that reads bytes gets the transform's name as its key.
"""

from __future__ import annotations

from functools import partial

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, walk
from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.languages.bithenge import combinators, functions, primitives
from binschema.languages.bithenge import syntax as s
from binschema.languages.bithenge.expressions import ExpressionLowering
from binschema.languages.bithenge.scope import (
    Binding,
    ReadContext,
    Scope,
    ScopedTransform,
    parameter,
    steps_of,
    variable,
)
from binschema.languages.bithenge.shapes import (
    BITS,
    BYTES,
    NEVER,
    UNKNOWN,
    Shape,
    ShapedExpr,
    ShapedType,
    TypeMismatch,
    join,
    trim,
)
from binschema.languages.bithenge.transforms import TransformLowering
from binschema.limits import Limits
from binschema.model import types as t
from binschema.model.module import Definition, Parameter


class Signature(NamedTuple):
    """The types that a transform is used with: its arguments' shapes, and those of its input.

    The input is a byte blob, a blob of `bits`, or a `value`, which is passed as an extra argument.
    """

    arguments: tuple[Shape, ...]
    bits: bool = False
    value: Shape | None = None


class _Variant:
    """A transform lowered for one signature. While `definition` is None, `shape` is the result that recursive calls
    assume.
    """

    def __init__(self, key: str, signature: Signature) -> None:
        self.key = key
        self.signature = signature
        self.shape = NEVER
        self.definition: Definition | None = None


class _TransformInfo:
    """A named transform, with the facts that decide how to lower it and its variants so far."""

    def __init__(self, index: int, syntax: s.NamedTransform) -> None:
        nodes = walk(syntax.body)
        self.syntax = syntax
        self.recursive = any(isinstance(node, s.Invocation) and node.index == index for node in nodes)
        self.reads_input = s.reads_definition_input(syntax.body)
        self.compound = any(isinstance(node, (s.Struct, s.Repeat, s.DoWhile)) for node in nodes)
        self.sized_by_struct = any(map(_is_sized_by_struct, nodes))
        self.variants: list[_Variant] = []
        self.inlined = False


class DefinitionLowering:
    """Lowers all the named transforms of a script, and decides which uses to inline."""

    def __init__(self, script: s.Script, prefix: str, limits: Limits) -> None:
        self.script = script
        self.prefix = prefix
        self.limits = limits
        self.entries = [_TransformInfo(index, syntax) for index, syntax in enumerate(script.definitions)]
        self.by_name = {entry.syntax.name: entry for entry in self.entries}
        self.expressions = ExpressionLowering(limits)
        self.transforms = TransformLowering(self, self.expressions)
        self._extra_keys = 0

    def lower(self) -> dict[str, Definition]:
        main = self.by_name.get("main")
        # A script that is only imported from needs no `main`.
        if main is None and not self.prefix:
            last = self.entries[-1].syntax.span if self.entries else self.script.span
            raise SchemaError("a script must define a transform called `main`", Code.ROOT, last)
        # Those without parameters go first and in order, which keeps a long chain of them off the stack.
        # The others go after their callers, which tell the types of their arguments.
        plain = [entry for entry in self.entries if not entry.syntax.parameters]
        failures: list[tuple[_TransformInfo, TypeMismatch]] = []
        for entry in [*plain, *(entry for entry in self.entries[::-1] if entry.syntax.parameters)]:
            try:
                self._lower_by_name(entry)
            except TypeMismatch as failure:
                if entry is main:
                    raise
                failures.append((entry, failure))
        for entry, error in failures:
            if not (entry.inlined or entry.variants or self._reads_something_else(entry)):
                raise error
        # A transform that cannot read bytes keeps its name, for messages, and says why if it is tried.
        definitions = [self._error_definition(entry, error) for entry, error in failures if self._is_current(entry)]
        definitions += [v.definition for entry in self.entries for v in entry.variants if v.definition]
        definitions.sort(key=lambda d: ("#" in d.name, d.span.start if d.span else 0))
        return {definition.name: definition for definition in definitions}

    def is_recursive(self, use: s.Invocation) -> bool:
        return self.entries[use.index].recursive

    def inlines(self, use: s.Invocation, wanted: bool) -> bool:
        """Whether to inline a use of a transform instead of calling it.

        It is inlined if that is `wanted`, or if it is a small alias. So is one that takes a length from a member of
        a struct argument, because the encoder infers lengths only through integer arguments.
        """
        entry = self.entries[use.index]
        if entry.recursive or entry.reads_input:
            return False
        return wanted or entry.sized_by_struct or (not entry.compound and combinators.is_small(entry.syntax.body))

    def inlined(self, use: s.Invocation, scope: Scope, given: Binding | None) -> list[ScopedTransform]:
        """The stages of the transform's body, with its arguments bound. `given` is its input, if that is a value."""
        entry = self.entries[use.index]
        entry.inlined = True

        def argument(expr: e.Expr, depth: int, _: Span | None) -> ShapedExpr:
            return self.expressions.lower(expr, scope, depth)

        for expr in use.arguments:
            # A wrong name is reported even in an argument that the body never reads.
            argument(expr, self.limits.schema_depth, None)
        pairs = zip(entry.syntax.parameters, use.arguments, strict=True)
        return steps_of(entry.syntax.body, Scope({name: partial(argument, expr) for name, expr in pairs}, given, []))

    def call(self, use: s.Invocation, scope: Scope, place: ReadContext, given: ShapedExpr | None) -> ShapedType:
        """A call of the transform on the blob at `place`, or on the `given` value."""
        values = [self.expressions.lower(expr, scope, place.depth) for expr in use.arguments]
        signature = Signature(tuple(trim(value.shape) for value in values), place.bits, given and trim(given.shape))
        variant = self._variant(self.entries[use.index], signature)
        arguments = tuple(value.expr for value in (*values, given) if value)
        return ShapedType(t.Named(variant.key, arguments, span=use.span), variant.shape)

    def _lower_by_name(self, entry: _TransformInfo) -> None:
        """Make the transform available as a root and to importers."""
        if self._is_named(entry):
            return
        unknown = self._variant(entry, Signature((UNKNOWN,) * len(entry.syntax.parameters)))
        assert unknown.definition
        # With no caller to tell them, the arguments have the types that the body checks them for.
        checked = _checked_names(unknown.definition.type)
        arguments = tuple(checked.get(name, UNKNOWN) for name in entry.syntax.parameters)
        if arguments != unknown.signature.arguments:
            before, entry.variants = entry.variants, [v for v in entry.variants if v is not unknown]
            try:
                self._variant(entry, Signature(arguments))
            except TypeMismatch:
                entry.variants = before

    def _reads_something_else(self, entry: _TransformInfo) -> bool:
        """Whether an unused transform that cannot read bytes could read bits or a value."""
        arguments = (UNKNOWN,) * len(entry.syntax.parameters)
        for signature in (Signature(arguments, bits=True), Signature(arguments, value=UNKNOWN)):
            try:
                self._variant(entry, signature)
            except TypeMismatch:
                continue
            entry.variants.clear()
            return True
        return False

    def _error_definition(self, entry: _TransformInfo, error: TypeMismatch) -> Definition:
        syntax = entry.syntax
        refusal = combinators.error_type(f"`{syntax.name}` cannot read bytes: {error.message}", error.span)
        parameters = tuple(Parameter(name, span=syntax.span) for name in syntax.parameters)
        return Definition(self.prefix + syntax.name, refusal, parameters, doc=syntax.doc, span=syntax.span)

    def _is_current(self, entry: _TransformInfo) -> bool:
        """Whether this is the last definition of its name."""
        return self.by_name[entry.syntax.name] is entry

    def _is_named(self, entry: _TransformInfo) -> bool:
        return any(variant.key == self.prefix + entry.syntax.name for variant in entry.variants)

    def _variant(self, entry: _TransformInfo, signature: Signature) -> _Variant:
        for variant in entry.variants:
            self.expressions.count_step(entry.syntax.span)
            if variant.signature == signature:
                return variant
        key = self.prefix + entry.syntax.name
        if signature.bits or signature.value or not self._is_current(entry) or self._is_named(entry):
            self._extra_keys += 1
            key += f"#{self._extra_keys}"
        variant, earlier = _Variant(key, signature), entry.variants
        try:
            while variant.definition is None:
                # Variants made during a round rest on its assumption, so they go with it.
                entry.variants = [*earlier, variant]
                self._lower_once(entry, variant)
        except TypeMismatch:
            entry.variants = earlier
            raise
        return variant

    def _lower_once(self, entry: _TransformInfo, variant: _Variant) -> None:
        """Lower the body. If the result is wider than recursive calls assumed, widen the assumption for another try."""
        syntax, signature = entry.syntax, variant.signature
        span = syntax.span
        shapes = dict(zip(syntax.parameters, signature.arguments, strict=True))
        scope = Scope({name: parameter(name, shape) for name, shape in shapes.items()}, None, [])
        if signature.value:
            shapes["in"] = signature.value
            given = parameter("in", signature.value)
            body = self.transforms.calculate(steps_of(syntax.body, scope._replace(input=given)), given, 0)
        else:
            body = self._read_body(entry, scope, signature.bits)
        if entry.recursive and (wider := join(variant.shape, trim(body.shape))) != variant.shape:
            variant.shape = wider
            return
        parameters = tuple(Parameter(name, shape.kind, span=span) for name, shape in shapes.items())
        variant.shape = body.shape
        variant.definition = Definition(variant.key, body.type, parameters, doc=syntax.doc, span=span)

    def _read_body(self, entry: _TransformInfo, scope: Scope, bits: bool) -> ShapedType:
        span = entry.syntax.body.span
        is_root = entry is self.by_name.get("main") and not (self.prefix or entry.recursive)
        place = ReadContext(bits=bits, whole=is_root and entry is self.entries[-1])
        if not entry.reads_input:
            return self.transforms.read(steps_of(entry.syntax.body, scope), place, span)
        name = self.transforms.new_variable()
        remaining: t.Type = t.Computed(e.Remaining(span=span), span=span)
        scope = scope._replace(input=variable(name, BITS if bits else BYTES))
        body = self.transforms.read(steps_of(entry.syntax.body, scope), place, span)
        source = primitives.converted(remaining, functions.BIT_BLOB) if bits else remaining
        return ShapedType(t.Mapped(source, name, body.type, span=span), body.shape)


def _is_sized_by_struct(node: Node) -> bool:
    match node:
        case s.Builtin("known_length", (size,)) | s.Repeat(e.Expr() as size):
            return any(isinstance(part, e.Attr) and isinstance(part.base, s.ParameterRef) for part in walk(size))
    return False


def _checked_names(type_: t.Type) -> dict[str, Shape]:
    """Infer the shapes of parameters from the run-time checks that `type_` makes on them."""
    found: dict[str, Shape] = {}
    for node in walk(type_):
        match node:
            case e.Call(function, (e.Ref(name), *_)) if function in functions.REQUIRE.values():
                shape = next(Shape(wanted) for wanted, check in functions.REQUIRE.items() if check == function)
                found[name] = join(found.get(name, NEVER), shape)
    return found
