"""Round-trip tests on random valid values, which are generated from the schema.

A candidate value that the encoder refuses is discarded, and another is drawn. One that it accepts must verify,
decode to what was given, and encode to the same bytes again, through JSON too.

`values`, `records` and `arrays` walk the types and draw a symbolic value (`symbolic`). On the way they turn the
schema's constraints into `goals`, which the `solver` meets by changing the random cells that the value is made of.
"""

from __future__ import annotations

import json
import warnings
from collections.abc import Iterator, Mapping
from random import Random
from typing import TYPE_CHECKING, Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.base.recursion import deep_recursion
from binschema.errors import Code, EncodeError, Error, SchemaError, SchemaWarning
from binschema.expr import nodes as e
from binschema.formats.values.json_values import textual, to_json
from binschema.testing.outcome import describe
from binschema.testing.sampling.analysis import SchemaFacts
from binschema.testing.sampling.goals import Goals
from binschema.testing.sampling.inputs import SampleInputs, inputs_used
from binschema.testing.sampling.records import DrawContext
from binschema.testing.sampling.solver import Solver
from binschema.testing.sampling.symbolic import SymbolicScope
from binschema.testing.sampling.values import ValueSampler

if TYPE_CHECKING:
    from binschema.schema import Schema

_ATTEMPTS = 300
_ATTEMPTS_TO_FULL_CAUTION = 20
_MOST_WORK = 20_000
"""The budget of evaluations and cells. Once it is spent, the search ends after one attempt at full caution."""
_LONGEST_QUOTE = 2000


class Sample(NamedTuple):
    """The result of one random round trip: encoding `values` with the keywords in `inputs` gave `data`."""

    ok: bool
    values: Any
    data: bytes
    message: str = ""
    inputs: Mapping[str, Any] = {}


def random_roundtrips(schema: Schema, count: int, seed: int = 0, **run: Any) -> Iterator[Sample]:
    """Yield `count` samples, the same for the same `seed`. `run` takes `env`, `sections`, `keys`, `args` and `payload`.

    Where no valid value can be made, one failed sample says so and is the last. A schema that cannot encode
    is a `SchemaError`.
    """
    if obstacle := schema.irreversible():
        raise obstacle
    return _RoundTripSearch(schema, run).samples(count, seed)


class _RoundTripSearch:
    """Draws candidates until the encoder accepts one, more cautiously each time, and tests its round trip."""

    def __init__(self, schema: Schema, run: Mapping[str, Any]) -> None:
        self.schema = schema
        self.run = run
        self.facts = SchemaFacts(schema.module)
        with deep_recursion(schema.limits, None):
            needs = inputs_used(schema.module, schema.root)
        self.needs = [need for need in needs if not need.optional]
        self.on_demand = {f"`{need.node.name}`": need for need in needs if need.optional}

    def samples(self, count: int, seed: int) -> Iterator[Sample]:
        for index in range(count):
            # Random variables are often cut to fit, which is not what is being tested.
            with warnings.catch_warnings(), deep_recursion(self.schema.limits, None):
                warnings.simplefilter("ignore", SchemaWarning)
                found = self._search(Random(f"{seed}/{index}"))
            if isinstance(found, str):
                yield Sample(False, None, b"", f"no valid value could be made; the last attempt: {found}")
                return
            yield found

    def _search(self, random: Random) -> Sample | str:
        """A sample, or why the last candidate was refused."""
        work, refusal = 0, ""
        for attempt in range(_ATTEMPTS):
            solver = Solver(random)
            try:
                return self._attempt(solver, min(1, attempt / _ATTEMPTS_TO_FULL_CAUTION))
            except EncodeError as error:
                refusal = str(error)
                if error.code == Code.VARIABLE:
                    self.needs += [self.on_demand.pop(name) for name in [*self.on_demand] if name in error.message]
            work += solver.evaluations + len(solver.cells)
            if work > _MOST_WORK and attempt > _ATTEMPTS_TO_FULL_CAUTION:
                break
        return refusal

    def _attempt(self, solver: Solver, caution: float) -> Sample:
        """Draw and test one candidate. Raises `EncodeError` if it is not a valid value."""
        schema, goals = self.schema, Goals(solver, caution)
        inputs = SampleInputs(solver, schema.module, schema.root, self.needs, self.run)
        sampler, values, expected = ValueSampler(self.facts, goals), None, None
        if not schema.module.generates_only:
            place = DrawContext(SymbolicScope(inputs.cells, None, e.Const(0)), e.Const(0))
            value = sampler.definition(schema.root, inputs.arguments, place).value
            values = goals.tree(value, set(goals.omitted))
            # A size that does not fit is replaced, by design.
            expected = goals.tree(value, {*goals.omitted, *goals.inferable})
        run = inputs.keywords()
        try:
            data = schema.encode(values, **run)
        except SchemaError as error:
            if error.code != Code.CYCLE:
                raise
            # These offsets make checksums cover each other; others may not.
            raise EncodeError(error.message, error.code, error.span, path=error.path) from None
        try:
            fault = self._fault(values, expected, data, run)
        except Error as error:
            fault = str(error)
        if fault is None:
            return Sample(True, values, data, inputs=run)
        if sampler.ambiguous:
            raise EncodeError(f"the data is read in another way than it was meant: {fault}")
        given = "".join(f"; {kind} {_quoted(made)}" for kind, made in {"values": values, **inputs.made()}.items())
        return Sample(False, values, data, f"{fault}{given}; data {_quoted(data)}", run)

    def _fault(self, values: Any, expected: Any, data: bytes, run: Mapping[str, Any]) -> str | None:
        """Describe how the round trip of `data` fails, or return None if it succeeds."""
        schema = self.schema
        if not (roundtrip := schema.roundtrip(data, exact=True, **run)).ok:
            return f"what was encoded does not round-trip: {describe(roundtrip)}"
        if schema.module.generates_only:
            return None
        tree = schema.decode(data, **run)
        if difference := _difference(textual(expected), textual(tree), ()):
            return difference
        if schema.encode(_through_json(values), **run) != data:
            return "the same values as JSON give other bytes"
        if schema.encode(_through_json(tree), keep=True, **run) != data:
            return "the decoded values as JSON give other bytes"
        return None


def _through_json(tree: Any) -> Any:
    return json.loads(to_json(tree, indent=None))


def _quoted(tree: Any) -> str:
    text = to_json(tree, indent=None)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…"


def _difference(given: Any, decoded: Any, keys: Keys) -> str | None:
    """Describe the first given value that decodes as something else, or return None."""
    if isinstance(given, list) and isinstance(decoded, dict):
        given = dict(enumerate(given))  # An array at the root has keys when it needs `$` keys beside them.
    if isinstance(given, dict) and isinstance(decoded, dict):
        parts = [(key, item, decoded.get(key)) for key, item in given.items()]
    elif isinstance(given, list) and isinstance(decoded, list) and len(given) == len(decoded):
        parts = [(index, item, decoded[index]) for index, item in enumerate(given)]
    elif given is None or repr(given) == repr(decoded):
        return None
    else:
        name = f"`{format_path(keys)}`" if keys else "the root"
        return f"{name} was given {_quoted(given)}, but decodes as {_quoted(decoded)}"
    return next(filter(None, (_difference(item, other, (*keys, key)) for key, item, other in parts)), None)
