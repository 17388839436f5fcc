"""Supplies a sample's variables, sections and arguments: the caller's where given, and random ones otherwise."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children
from binschema.errors import Fault
from binschema.expr import nodes as e
from binschema.expr.bounds import Bounds
from binschema.expr.fold import constant
from binschema.expr.functions import HEX
from binschema.model import types as t
from binschema.model.dependencies import reachable
from binschema.model.lookup import content
from binschema.model.members import Field
from binschema.model.module import Definition, Module, Parameter
from binschema.operations.files import read_file
from binschema.runtime import coercion
from binschema.testing.sampling import scalars
from binschema.testing.sampling.solver import LONGEST, UNKNOWN, Solver


class InputUse(NamedTuple):
    """A variable or section that the schema reads.

    `type` is that of the field that it helps to compute, and `in_hex` says that it is parsed as hex digits. It is
    `optional` if the schema tests for its presence; the schema may then even forbid it.
    """

    node: e.Env | e.Section
    type: t.Type | None
    in_hex: bool
    optional: bool = False


def inputs_used(module: Module, root: Definition) -> list[InputUse]:
    """The variables and sections that the root can read."""
    found, optional = dict[e.Expr, InputUse](), set[e.Expr]()

    def visit(node: Node, type_: t.Type | None, in_hex: bool) -> None:
        match node:
            case e.Present(e.Env() | e.Section() as asked):
                optional.add(_key(asked))
            case e.Env() | e.Section():
                found.setdefault(_key(node), InputUse(node, type_, in_hex))
        for child in children(node):
            if isinstance(node, Field):
                type_ = content(node.type) if child is node.value or child is node.default else None
            visit(child, type_, isinstance(node, e.Call) and node.function == HEX)

    for definition in reachable(module, [root.name]):
        visit(definition, None, False)
    return [need._replace(optional=key in optional) for key, need in found.items()]


def _key(node: e.Env | e.Section) -> e.Expr:
    return e.Env(node.name) if isinstance(node, e.Env) else node


class SampleInputs:
    """The inputs of one attempt. `cells` has them keyed by the nodes that read them, and `arguments` by name."""

    def __init__(
        self,
        solver: Solver,
        module: Module,
        root: Definition,
        needs: Iterable[InputUse],
        run: Mapping[str, Any],
    ) -> None:
        self.solver = solver
        self.random = solver.random
        self.module = module
        self.run = run
        self.drawn: dict[str, dict[str, e.Var]] = {"env": {}, "sections": {}, "args": {}}
        self.cells: dict[e.Expr, e.Expr] = {e.Env(name): _known(value) for name, value in self._given("env").items()}
        self.cells |= {e.Section(name): _section(value) for name, value in self._given("sections").items()}
        self.cells |= {e.Key(name): UNKNOWN for name in self._given("keys")}
        payload = [InputUse(e.Section(run["payload"]), None, False)] if run.get("payload") else []
        for need in (*needs, *payload):
            if (key := _key(need.node)) not in self.cells:
                kind = "env" if isinstance(key, e.Env) else "sections"
                self.cells[key] = self.drawn[kind][need.node.name] = self._cell(need)
        self.arguments = {parameter.name: self._argument(parameter) for parameter in root.parameters}

    def keywords(self) -> dict[str, Any]:
        """The keyword arguments for `encode` and `decode`."""
        made = self.made()
        return {**self.run, **{kind: {**made.get(kind, {}), **self._given(kind)} for kind in self.drawn}}

    def made(self) -> dict[str, dict[str, Any]]:
        """The values of the inputs that were drawn at random."""
        return {
            kind: {name: self.solver.evaluate(cell) for name, cell in cells.items()}
            for kind, cells in self.drawn.items()
            if cells
        }

    def _given(self, kind: str) -> Mapping[str, Any]:
        return self.run.get(kind) or {}

    def _cell(self, need: InputUse) -> e.Var:
        random, type_ = self.random, need.type
        if isinstance(need.node, e.Section):
            return self.solver.cell(lambda: random.randbytes(random.randint(1, 16) * random.choice((1, 4, 16))))
        preset = need.node.default.value if isinstance(need.node.default, e.Const) else None
        room = constant(type_.count) if isinstance(type_, t.Bytes) else None

        def draw() -> Any:
            if preset is not None and random.random() < 0.5 and not isinstance(preset, bytes):
                return preset
            if need.in_hex:
                return random.randbytes(min(room or 4, LONGEST)).hex()
            if isinstance(preset, (str, bytes)) or isinstance(type_, t.Text):
                return scalars.text(random, random.randint(1, 4), "ascii", None)
            return random.getrandbits(random.choice((3, 7)))

        return self.solver.cell(draw, Bounds(0, (1 << 64) - 1))

    def _argument(self, parameter: Parameter) -> e.Expr:
        enum = self.module.enums.get(parameter.kind.enum)
        numbers = dict(enum.values if enum else ())
        if parameter.name in (arguments := self._given("args")):
            value = arguments[parameter.name]
            return _known(numbers.get(value, value) if isinstance(value, str) else value)
        if parameter.default is not None:
            return parameter.default if isinstance(parameter.default, e.Const) else UNKNOWN
        range_ = Bounds(parameter.low or 0, 255 if parameter.high is None else parameter.high)
        draw = partial(scalars.integer, self.random, range_, list(numbers.values()) or range(5))
        cell = self.solver.cell(
            partial(self.random.choice, (False, True)) if parameter.kind == e.BOOLEAN else draw, range_
        )
        self.drawn["args"][parameter.name] = cell
        return cell


def _known(value: Any) -> e.Expr:
    """The expression for a value that the caller gave. Text that spells a number becomes that number."""
    if isinstance(value, str) and (number := coercion.parse_integer(value)) is not None:
        return e.Const(number)
    return e.Const(value) if isinstance(value, (int, float, str, bytes)) else UNKNOWN


def _section(value: Any) -> e.Expr:
    try:
        data = coercion.buffer(value, read_file)
    except Fault:
        return UNKNOWN  # The encoder says what is wrong with it.
    return e.Const(data)
