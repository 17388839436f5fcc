"""What the writers of a decoder and of a generator share.

A writer goes through a definition once, and appends lines to `code`. Each member's value, as the tree has it,
is in a local named after it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from binschema.base.node import Node, nodes_of, walk
from binschema.codegen import references
from binschema.codegen.program import Program
from binschema.codegen.record_state import RecordState
from binschema.codegen.source import Setting, SourceBuilder, free_variables, mentions
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.emit import CHOICE, OR, Emitter
from binschema.model import types as t
from binschema.model.lookup import Scope, members_of
from binschema.model.members import Assert, Assign, Field, If, Labels, Let, Loop, Member, Procedure
from binschema.model.module import Definition
from binschema.model.timing import needs_inputs
from binschema.runtime.locations import Site
from binschema.runtime.scalars import Boolean, Floating, Integer, Scalar

# A definition is written out in its user's function while that stays under this many nodes.
_INLINE_BUDGET = 400
_NEVER_INLINED = {Assign, Procedure, Labels, e.Outer}


class FunctionWriter(ABC):
    """The base of the writers of one decoding or encoding function.

    - `data` is the variable for what is read or written, and `this` the one that `This` means.
    - `index` is the source of the nearest element's index. The function's own `given_index` may be None.
    - `anchors` has, by `id`, what was noted for a `Lookahead` at the start of its member. While the writer
      `predicts` a branch, the bytes that are known to come are in the variable `ahead`.
    - `reader` is the field whose `= expr` is being written, and `own_value` the source of its stored or given value.
      `late` says that it runs after the record's end. `here` is the variable for its `Position`, if it has one.
    - `plain` and `field_fill` belong to the current field: the variable for its bytes before its codec, and its fill.
    """

    writes: bool
    traced = False
    waits = False
    """Whether what an enclosing record does not know yet raises `NotYet`, so that the expression can be deferred."""

    def __init__(self, program: Program, code: SourceBuilder, definition: Definition, data: str) -> None:
        self.program = program
        self.module = program.module
        self.layout = program.layout
        self.reach = program.reach
        self.code = code
        self.data = data
        self.records: dict[int, RecordState] = {}
        self.variables: dict[str, str] = {}
        self.assigned: set[str] = set()
        self.labels: dict[str, str] = {}
        self.procedures: dict[str, str] = {}
        self.this = ""
        self.anchors: dict[int, str] = {}
        self.predicts = False
        self.index = self.given_index = code.fresh("element_index") if definition.name in self.reach.indexed else "None"
        self.reader: Field | None = None
        self.own_value = "None"
        self.here = ""
        self.late = False
        self.branches = 0
        self.up = "up"
        self.plain: str | None = None
        self.field_fill: int | None = None
        # By `id`, the fields that a projection picks; when tracing, each with the variable that saves `cx.notes`.
        self.picked: dict[int, str] = {}
        self._budget = _INLINE_BUDGET
        self._open(definition, {parameter.name: code.fresh(parameter.name) for parameter in definition.parameters})

    def _open(self, definition: Definition, parameters: dict[str, str]) -> None:
        self.definition = definition
        self.parameters = parameters
        self.usage = self.reach.usages[definition.name]
        self.scope: Scope = self.program.names.of(definition)
        self.emitter = Emitter(self, self._kind_of, definition.semantics.coerces)
        self.code.is_dynamic |= definition.semantics.data_driven or bool(self.usage.inputs or self.usage.calls_out)

    def _kind_of(self, name: e.Expr) -> e.Kind:
        kind = self.scope.kind(name)
        self.code.is_dynamic |= kind in (e.ANY, e.LIST, e.RECORD)
        return kind

    def may_inline(self, name: str) -> bool:
        """Whether a definition could be inlined here in place of a call."""
        usage = self.reach.usages[name]
        if name in self.reach.branching or name in self.reach.deferring or self.branches > 4:
            return False
        return usage.size <= self._budget and not usage.kinds & _NEVER_INLINED

    def inlines(self, name: str) -> bool:
        """Whether to inline a definition in place of a call. If so, its size is taken from the function's budget."""
        if fits := self.may_inline(name):
            self._budget -= self.reach.usages[name].size
        return fits

    def setting(self, **attributes: Any) -> Setting:
        """Within the block, give some of the writer's attributes other values."""
        return Setting(self, attributes)

    @contextmanager
    def inlined(self, use: t.Named) -> Iterator[t.Type]:
        """Write a definition's body here, in place of a call."""
        definition = self.module.definitions[use.name]
        pairs = zip(definition.parameters, self.arguments(use), strict=True)
        parameters = {parameter.name: self.code.assign(parameter.name, text) for parameter, text in pairs}
        outer = self.definition, self.parameters, self.usage, self.scope, self.emitter, self.up
        self.up = self.frame
        self._open(definition, parameters)
        yield definition.type
        self.definition, self.parameters, self.usage, self.scope, self.emitter, self.up = outer

    @property
    def record(self) -> RecordState:
        return self.records[id(self.scope)]

    @property
    def fill(self) -> int:
        return self.scope.record.fill if self.scope.record else 0

    def fill_of(self, own: int | None) -> int:
        """The fill of a type that may have its `own`, else its field's, else its record's."""
        return next(fill for fill in (own, self.field_fill, self.fill) if fill is not None)

    @property
    def frame(self) -> str:
        """The variable for the innermost `Enclosure`."""
        scope: Scope | None = self.scope
        while scope and scope.record:
            if frame := self.records[id(scope)].frame:
                return frame
            scope = scope.parent
        return self.up

    # Expressions

    def source(self, expr: e.Expr, least: int = CHOICE) -> str:
        return self.emitter.source(expr, least)

    def number(self, expr: e.Expr, least: int = CHOICE) -> str:
        return self.emitter.source(expr, least, number=True)

    def size(self, expr: e.Expr, hint: str = "size") -> str:
        """A literal or variable that holds a count or size."""
        text = self.number(expr)
        if self.emitter.kind_of(expr).name not in ("integer", "enum", "boolean"):
            text = self.call(references.whole_number, text)
        elif text.isidentifier() and isinstance(expr, e.Ref):
            return text
        return text if text.isdigit() else self.code.assign(hint, text)

    def arguments(self, use: t.Named) -> list[str]:
        parameters = self.module.definitions[use.name].parameters
        defaults = [parameter.default or e.Const(None) for parameter in parameters[len(use.arguments) :]]
        return list(map(self.source, [*use.arguments, *defaults]))

    def context_parameters(self) -> list[str]:
        """The function's last parameters, which say where its definition is used. The root is given none of them."""
        return [f"{self.given_index}=None"] * (self.definition.name in self.reach.indexed)

    def context_arguments(self, use: t.Named) -> list[str]:
        return [self.index] * (use.name in self.reach.indexed)

    def order(self, endian: t.Endian) -> str:
        match endian:
            case e.Conditional(test, e.Const(True), e.Const(False)) | (e.Expr() as test):
                return f"('big' if {self.number(test, OR)} else 'little')"
        return repr(endian)

    def keeping_position(self, *exprs: e.Expr | None) -> Setting:
        """Within the block, `Position` in these expressions is the present one, however late they are evaluated."""
        is_read = e.Position in self.usage.kinds and any(expr and nodes_of(e.Position, expr) for expr in exprs)
        return self.setting(here=self.code.optional("here", references.position(self)) if is_read else "")

    def changing(self, *exprs: object) -> list[str]:
        """The locals in the expressions that may hold something else later: variables, labels and the position."""
        held: dict[str, None] = {}
        for node in (node for expr in exprs if isinstance(expr, e.Expr) for node in walk(expr)):
            match node:
                case e.Var(name) if name in self.variables:
                    held[self.variables[name]] = None
                case e.ElementIndex() if self.index.isidentifier():
                    held[self.index] = None
                case e.LabelValue(name):
                    held[self.labels[name]] = None
                case e.Position() if (position := self.here or self.position()).isidentifier():
                    held[position] = None
        return list(held)

    def closure(self, text: str, *exprs: e.Expr | None) -> str:
        """The source of a lambda that returns `text`, with the variables of `exprs` bound to their present values."""
        # What a closure shares with its function is slower there too, so it gets its own `cx` and `up`.
        return _lambda([*self.changing(*exprs), *(name for name in ("cx", "up") if mentions(text, name))], text)

    def capturing(self, function: str) -> str:
        """Rewrite the source of a lambda to take its free variables as default arguments, so that it is no closure."""
        body = function[8:] if function.startswith("lambda: ") else f"({function})()"
        return _lambda(free_variables(body), body)

    def leaf(self, expr: e.Expr) -> str:
        return references.source(self, expr)

    def needs_inputs(self, expr: e.Expr) -> bool:
        """Whether `expr` needs a variable, section or key, itself or through a `let`."""
        names = nodes_of((e.Ref, e.Attr), expr) if self.reach.optional_lets else ()
        return needs_inputs(expr) or any(references.optional_lets(self, name) for name in names)

    def may_be_absent(self, expr: e.Expr) -> bool:
        return any(isinstance(node, (e.Ref, e.Attr)) and not references.is_certain(self, node) for node in walk(expr))

    @contextmanager
    def binding(self, variables: tuple[str, ...], names: list[str] | None = None) -> Iterator[list[str]]:
        outer, assigned = self.variables, self.assigned
        names = names or [self.code.fresh(variable) for variable in variables]
        self.variables = outer | dict(zip(variables, names, strict=True))
        self.assigned = assigned | set(variables)
        yield names
        self.variables, self.assigned = outer, assigned

    @contextmanager
    def about(self, value: str, what: t.Type | Let) -> Iterator[None]:
        """Within the block, `This` in expressions means the variable `value`."""
        self.this, self.scope.this = value, what
        yield
        self.scope.this = None

    def is_needed(self, field: Field) -> bool:
        """Whether some expression may read the field's value, beyond counting it."""
        nodes = walk(field.requires) if field.requires else []
        return self.is_read(field.name) or nodes.count(e.This()) > nodes.count(e.CountOf(e.This()))

    def is_read(self, name: str | None) -> bool:
        """Whether some expression may read the value of a member so named."""
        return name in self.usage.refs or name in self.reach.attrs or self.is_tallied(name)

    # Constants

    def constant(self, value: Any, hint: str = "") -> str:
        return self.program.globals.constant(value, hint)

    def call(self, function: Callable[..., Any], *arguments: object) -> str:
        return self.emitter.call(function, *map(str, arguments))

    def site(self, member: Node, name: str | None = None) -> str:
        """The name of a global that holds the member's `Site`."""
        return self.constant(site := self.site_of(member, name), f"site_{site}" if site else "site")

    def site_of(self, member: Node, name: str | None = None) -> Site:
        name = None if id(member) in self.picked else name
        source_of = member.notes.source_of if isinstance(member, Field) else None
        site = Site(name or "", member.span, source_of)
        if not name and isinstance(member, (Field, If)) and id(member) not in self.picked:
            site.stands_for = next((inner.name for inner in members_of([member]) if inner.name), None)
        return site

    def scalar(self, type_: t.Int | t.Flag | t.Float | t.Digits) -> Scalar:
        if isinstance(type_, (t.Int, t.Digits)):
            return self.integer(type_)
        return self.program.shared(Floating, type_.bits) if isinstance(type_, t.Float) else self.program.shared(Boolean)

    def integer(self, type_: t.Int | t.Digits) -> Integer:
        if isinstance(type_, t.Digits):
            from binschema.codegen import numbers

            return numbers.ascii_integer(self, type_)
        names = self.module.enums[type_.enum].values if type_.enum else ()
        return self.program.shared(Integer, type_.bits, type_.signed, type_.bcd, names)

    def scalar_name(self, type_: t.Int | t.Flag | t.Float | t.Digits | t.Uuid | t.Scaled) -> str:
        if isinstance(type_, (t.Digits, t.Uuid, t.Scaled)):
            from binschema.codegen import numbers

            return numbers.converter(self, type_)
        letter = "f" if isinstance(type_, t.Float) else "i" if isinstance(type_, t.Int) and type_.signed else "u"
        return self.constant(self.scalar(type_), "flag" if isinstance(type_, t.Flag) else f"{letter}{type_.bits}")

    def enum(self, key: str) -> str:
        return self.constant(self.integer(t.Int(64, enum=key)), "enum")

    def named(self, number: str, enum: str) -> str:
        """The tree's form of the enum value in the variable `number`."""
        return f"{self.constant(self.integer(t.Int(64, enum=enum)).names, 'names')}.get({number}, {number})"

    def characters(self, text: t.Text) -> str:
        from binschema.runtime.texts import Characters

        return self.constant(
            self.program.shared(Characters, text.encoding, text.padded, text.strict, text.snug), "text"
        )

    def delimiter(self, type_: t.Delimited) -> str:
        if type_.ending:
            from binschema.runtime.terminators import Terminator

            terminator = self.program.shared(Terminator, type_.delimiter, type_.step, *type_.ending.parts())
            return self.constant(terminator, "terminator")
        from binschema.runtime.texts import Delimiter

        return self.constant(self.program.shared(Delimiter, type_.delimiter, type_.pattern, type_.step), "delimiter")

    def codec(self, coded: t.Coded) -> str:
        """A constant for the codec or, if an option depends on the data, a variable that is set here."""
        known = coded.known_options()
        from binschema.runtime import codecs

        if len(known) == len(coded.options):
            return self.constant(codecs.resolve(coded.codec, known, coded.custom), coded.codec)
        options = ", ".join(f"{name!a}: {self.source(it)}" for name, it in zip(coded.names, coded.options, strict=True))
        resolve = self.constant(partial(codecs.resolve, coded.codec, custom=coded.custom), coded.codec)
        return self.code.assign("codec", f"{resolve}({{{options}}})")

    def handler(self, type_: t.External) -> str:
        if type_.handler is None:
            message = f"`{type_.name}` is external: give its implementation with load(..., externals={{...}})"
            raise SchemaError(message, Code.TYPE_NAME, type_.span)
        return self.constant(type_.handler, type_.name)

    # What each direction does its own way

    @abstractmethod
    def position(self) -> str:
        """The source of the offset of the next byte in `data`."""

    @abstractmethod
    def sync(self) -> None:
        """Write the lines that were queued to be merged with later ones. It is called before any control flow."""

    @abstractmethod
    def prepare(self, members: tuple[Member, ...], index: int) -> None:
        """Called before each member, with those that follow it, so that a run of them can be handled together."""

    def conclude(self, member: Member) -> None:  # noqa: B027
        """Called after each member, to write the work that has waited for it."""

    def whole_loop(self, loop: Loop) -> bool:
        """Write the whole loop as one operation and return True, if that can be done."""
        return False

    def truth(self, choice: If, test: e.Expr) -> bool | None:
        """The result of one of the tests of the chain `choice`, if it is known now and its arms can be left out."""
        return None

    def skip(self, members: tuple[Member, ...]) -> None:  # noqa: B027
        """Called in place of writing an arm that `truth` has ruled out."""

    def is_blank(self, field: Field) -> bool:
        """Whether the field's bytes are known to be zeros at this point."""
        return False

    def final_value(self, name: str, local: str) -> str:
        """The source of the value of the current record's member, whose `local` may hold only a placeholder."""
        return local

    def final_holder(self, name: e.Attr, record: str) -> str:
        """The source of the `record` that `name` is read from, in which that member may be only a placeholder."""
        return record

    def final_parts(self, name: e.Expr, value: str) -> str:
        """The source of the `value` of a name, which may be a record or an array that has placeholders in it."""
        return value

    def is_tallied(self, name: str | None) -> bool:
        """Whether a count of matching elements may read a member so named."""
        return name in self.reach.tallied

    def written_apart(self, name: str) -> str | None:
        """The source of a member's bytes as a range, if they are not in `data` at this point."""
        return None

    @abstractmethod
    def look(self, node: e.Lookahead) -> str:
        """The source of the bytes that a peek reads, or of the number that another `Lookahead` gives."""

    @abstractmethod
    def anchor(self, node: e.Lookahead) -> str:
        """Save what `look` will need to answer later as it would here, and return the variable."""

    @abstractmethod
    def decoder_of(self, type_: t.Type) -> str:
        """The name of a function that gives the value of a type that depends on nothing but its bytes."""

    @abstractmethod
    def substream(self, node: e.Substream) -> str: ...

    @abstractmethod
    def live_record(self, shape: str, enclosure: str) -> str:
        """The source of a new `LiveRecord`. `enclosure` has the arguments that an `Enclosure` takes."""

    @abstractmethod
    def lazy_function(self, lazy: If, name: str) -> str:
        """The name of the function that evaluates a lazy member of this definition."""

    @abstractmethod
    def remaining(self) -> str: ...

    @abstractmethod
    def located(self, member: Node, text: str) -> str:
        """The expression `text`, such that its failure is reported at `member`."""

    @abstractmethod
    def field(self, field: Field) -> None: ...

    @abstractmethod
    def let(self, let: Let) -> None: ...

    @abstractmethod
    def constraint(self, constraint: Assert) -> None: ...


def _lambda(held: list[str], text: str) -> str:
    return f"lambda{' ' * bool(held)}{', '.join(f'{name}={name}' for name in held)}: {text}"
