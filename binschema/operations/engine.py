"""One root, ready to run: its generated functions, and the inputs of a call in the form that they take."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

from binschema.base.audience import spelled
from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, walk
from binschema.base.recursion import deep_recursion
from binschema.codegen.program import Program
from binschema.errors import Code, Error, Fault, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.limits import Limits
from binschema.model import types as t
from binschema.model.dependencies import nodes_reached
from binschema.model.lookup import content, members_of
from binschema.model.members import Field
from binschema.model.module import Definition, Module, Parameter, plain_name
from binschema.operations.arguments import named, refusal
from binschema.operations.files import read_file
from binschema.runtime import coercion
from binschema.runtime.run import Run
from binschema.runtime.scalars import Integer

NOTHING: Mapping[str, Any] = {}


class Inputs(NamedTuple):
    """The variables, sections, keys and arguments of one call. `payload` names the section that follows the root."""

    env: Mapping[str, Any]
    sections: Mapping[str, Any]
    arguments: tuple[Any, ...]
    payload: str | None
    keys: Mapping[str, Any] = NOTHING


NO_INPUTS = Inputs(NOTHING, NOTHING, (), None)


def _is_bytes(type_: t.Type) -> bool:
    match type_:
        case t.Mapped(result=t.Computed(e.Call(function))):
            return function.result == e.BYTES
    return isinstance(type_, t.Bytes)


class Engine:
    # Each call reads these, and CPython is slow to find the attributes of an object that has a `cached_property`.
    __slots__ = (
        *("__dict__", "_encoders", "_has_parameters", "has_lazy_members", "is_record", "limits", "outward"),
        *("pauses_collector", "reach", "takes_only_values"),
    )

    def __init__(self, module: Module, key: str, limits: Limits) -> None:
        self.module = module
        self.limits = limits
        with deep_recursion(limits, None):
            self.definition: Definition = module.definitions[key]
        self.program = Program(module, self.definition, limits)
        self.root = self.program.root
        self.reach = self.program.reach
        self.is_record = isinstance(self.root.type, t.Record)
        self._has_parameters = bool(self.root.parameters)
        self._encoders: dict[tuple[Any, ...], Callable[..., Any]] = {}
        self.outward = self.root.name in self.reach.outward
        self.has_lazy_members = bool(self.reach.live) or e.Substream in self.reach.kinds
        # Such a run keeps many objects until its end.
        self.pauses_collector = bool(self.reach.has_regions or self.reach.tallied or self.reach.live)
        # The root function's place and enclosing record, if it takes them.
        self.surroundings = (None,) * ((self.root.name in self.reach.deferring) + self.outward)
        is_wrapped = self.reach.absolute or self.has_lazy_members or module.generates_only
        # Whether the root's function, called on the given values alone, writes the whole output.
        self.takes_only_values = self.is_record and not (self.surroundings or is_wrapped)

    def decoder(
        self, traced: bool = False, stream: tuple[str, ...] | None = None, counts: bool = False
    ) -> Callable[..., Any]:
        from binschema.codegen.decode.decoder import DecodeMode, decoder

        return self.program.function(decoder(self.program, self.root, DecodeMode(traced, stream, counts)))

    def encoder(
        self, holding: bool = False, tree: bool = False, sources: bool = False, run: Run | None = None
    ) -> Callable[..., Any]:
        """The root's encoding function. One that is made for a `run` serves only those that have the same inputs."""
        inputs = None
        if self.reach.optional and run:
            given: dict[type, Mapping[str, Any]] = {e.Env: run.env, e.Section: run.sections, e.Key: run.keys}
            inputs = frozenset([it for it in self.reach.optional if it[1] in given[it[0]]])
        if not (function := self._encoders.get(key := (holding, tree, sources, inputs))):
            from binschema.codegen.encode.encoder import EncodeMode, encoder
            from binschema.codegen.encode.specialisation import Facts

            if self.obstacle:
                raise self.obstacle.with_traceback(None)
            mode = EncodeMode(holding, tree, self.reach.absolute, sources, Facts(inputs))
            function = self._encoders[key] = self.program.function(encoder(self.program, self.root, mode))
        return function

    @cached_property
    def fast_decoder(self) -> Callable[..., Any]:
        return self.decoder()

    @cached_property
    def verifier(self) -> Callable[..., Any]:
        return self.decoder(counts=True)

    @cached_property
    def link_count(self) -> int:
        """How many of the root's parameters a size is solved for. At the root no field stands behind them."""
        return len(self.program.planner.uses.solved_parameters(self.root))

    @cached_property
    def may_misread(self) -> bool:
        """Whether right bytes for each part may still decode as other values, since the data says how far parts run."""
        if self.reach.looking or self.reach.live:
            return True
        if not self.reach.is_data_driven or self.module.generates_only:
            return False
        from binschema.model.ambiguity import is_self_delimiting

        return not is_self_delimiting(self.program.layout, self.root.type)

    @cached_property
    def obstacle(self) -> SchemaError | None:
        """The reason why the root cannot be encoded, if there is one."""
        if not self.reach.kinds & {e.Remaining, t.Mapped, t.Over}:
            return None
        from binschema.model.reversal import obstacle

        with deep_recursion(self.limits, self.definition.span):
            return obstacle(self.module, self.definition.name)

    @cached_property
    def byte_fields(self) -> frozenset[str]:
        """The byte strings of the root that a section of the same name fills."""
        members = members_of(self.root.type.members) if isinstance(self.root.type, t.Record) else ()
        fields = (
            member for member in members if isinstance(member, Field) and not (member.value or member.placement.pool)
        )
        return frozenset(field.name for field in fields if field.name and _is_bytes(content(field.type)))

    @cached_property
    def default_sections(self) -> dict[str, str]:
        """Each section that only the default of one of the root's fields reads, and that field's name."""
        members = members_of(self.root.type.members) if isinstance(self.root.type, t.Record) else ()
        found: dict[str, str] = {}
        for field in members:
            if isinstance(field, Field) and field.name and field.default and not field.value:
                for name, times in _sections_read(walk(field.default)).items():
                    everywhere = _sections_read(nodes_reached(self.module, self.root.type))
                    found |= {name: field.name} if times == everywhere[name] and name not in self.byte_fields else {}
        return found

    @cached_property
    def _other_fields(self) -> frozenset[str]:
        """The root's arrays, texts and records, which a section of the same name would silently fail to fill."""
        if not isinstance(self.root.type, t.Record):
            return frozenset()
        scope = self.program.names.of(self.root).inside(self.root.type)
        read = {node.name for usage in self.reach.usages.values() for node in usage.inputs}
        return frozenset(
            name
            for name, (member, *_) in scope.table.items()
            if not member.value and name not in read and scope.kind_of_member(member) in (e.LIST, e.TEXT, e.RECORD)
        )

    def inputs(
        self, error: type[Error], env: Any, sections: Any, args: Any, payload: str | None, keys: Any = None
    ) -> Inputs:
        if not (env or sections or args or payload or keys or self._has_parameters):
            return NO_INPUTS
        if not isinstance(payload, str | None):
            raise refusal("payload", "the name of a section", payload)
        env, args, opened = named("env", env), named("args", args), {}
        for name, section in named("sections", sections).items():
            if name in self._other_fields:
                raise error(f"a section can fill only a byte array, which `{name}` is not", Code.SECTION, path=name)
            try:
                opened[name] = coercion.buffer(section, read_file)
            except Fault as fault:
                raise error(f"the section `{name}`: {fault.message}", fault.code) from None
        # A payload that is a field of the root is in the file already.
        payload = None if payload in self.byte_fields else payload
        return Inputs(env, opened, self._arguments(args), payload, self._keys(error, keys) if keys else NOTHING)

    def _keys(self, error: type[Error], keys: Any) -> dict[str, Any]:
        """Prepare the caller's keys. An unused one is refused, or a misspelt name would leave an image unsigned."""
        from binschema.runtime.crypto.keys import NamedKey

        known = sorted(self.reach.keys)
        for name in named("keys", keys).keys() - self.reach.keys:
            others = f"; it uses {', '.join(f'`{each}`' for each in known)}" if known else ", nor any other"
            raise SchemaError(f"the schema uses no key of the name `{name:.24}`{others}", Code.KEY)
        try:
            return {name: NamedKey(name, source) for name, source in keys.items()}
        except Fault as fault:
            raise error(fault.message, fault.code) from None

    def _arguments(self, args: Mapping[str, Any]) -> tuple[Any, ...]:
        names = [parameter.name for parameter in self.root.parameters if not parameter.name.startswith("$")]
        root = plain_name(self.definition.name)
        for name in args.keys() - set(names):
            raise SchemaError(f"`{root}` has no parameter `{name}`{suggestion(name, names)}", Code.ARGUMENT)
        arguments = []
        for parameter in self.root.parameters:
            try:
                if args.get(parameter.name) is not None:
                    arguments.append(self._argument(parameter, args[parameter.name]))
                elif isinstance(parameter.default, e.Const):
                    arguments.append(parameter.default.value)
                else:
                    name = parameter.name
                    how = spelled(python=f'args={{"{name}": ...}}', command=f"--arg {name}=VALUE")
                    raise Fault(f"it is not given; give it with {how}")
            except Fault as fault:
                message = f"the parameter `{parameter.name}` of `{root}`: {fault.message}"
                raise SchemaError(message, Code.ARGUMENT, parameter.span) from None
        return tuple(arguments)

    def _argument(self, parameter: Parameter, value: Any) -> Any:
        kind = parameter.kind
        if kind.name == "boolean":
            return coercion.boolean(value)
        if kind.name in ("integer", "enum"):
            names = self.module.enums[kind.enum].values if kind.enum else ()
            number = self.program.shared(Integer, 64, False, False, names).number(value)
            low, high = parameter.low, parameter.high
            if low is not None and high is not None and not low <= number <= high:
                raise Fault(f"{coercion.shown(number)} is not from {low} to {high}")
            return number
        if kind != e.ANY or self.module.generates_only:
            return value
        if isinstance(value, str):
            number_ = coercion.as_integer(value)
            return {"true": True, "false": False}.get(value, value) if number_ is None else number_
        return coercion.narrowed(value) if self.definition.semantics.coerces else value

    def lacks(self, env: Any, sections: Any, payload: str | None, keys: Any = None) -> tuple[str, ...]:
        """The variables, sections and keys that the root reads and that are not among these."""
        names: dict[str, None] = {}
        for usage in self.reach.usages.values():
            for node in usage.inputs:
                if isinstance(node, e.Env) and node.name not in (env or ()):
                    names[f"${{{node.name}}}"] = None
                elif isinstance(node, e.Section) and node.name not in (*(sections or ()), payload):
                    names[f"section {node.name}"] = None
                elif isinstance(node, e.Key) and node.name not in (keys or ()):
                    names[f"key {node.name}"] = None
        return tuple(sorted(names))


def _sections_read(nodes: Iterable[Node]) -> Counter[str]:
    """How often each section's bytes are read. Asking whether it is there does not count."""
    times: Counter[str] = Counter()
    for node in nodes:
        match node:
            case e.Section(name):
                times[name] += 1
            case e.Present(e.Section(name)):
                times[name] -= 1
    return +times
