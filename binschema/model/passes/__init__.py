"""The passes that check a lowered module and complete it for the code generators.

Each takes one definition and gives it back, changed or not. Definitions that their front end has proven go
through the passes only when they are first used, so a large schema costs little more than its parsing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from threading import RLock
from typing import Any

from binschema.limits import Limits
from binschema.model.lookup import definitions_used
from binschema.model.module import Definition, Module
from binschema.model.passes import checks, constants, cycles, lookahead, nested, reserves, sequence
from binschema.model.passes.context import Context

PASSES: tuple[Callable[[Definition, Context], Definition], ...] = (
    constants.fold_constants,
    cycles.refuse_circular_lets,
    nested.measure_nested,
    checks.check_expressions,
    lookahead.settle_lookahead,
    checks.check_sizes,
    constants.fit_constants,
    cycles.refuse_circular_values,
    sequence.simplify_layout,
    reserves.reserve_room,
)


def complete(module: Module, limits: Limits) -> Module:
    """The module after the passes. Raises `SchemaError` for the first fault."""
    definitions = _Definitions(module, limits)
    eager = [key for key, definition in module.definitions.items() if not definition.semantics.prechecked]
    cycles.refuse_endless_types(module, eager)
    for key in eager:
        definitions[key]
    return module.replace(definitions=definitions, warnings=module.warnings + tuple(definitions.context.warnings))


def as_lowered(module: Module) -> Mapping[str, Definition]:
    """The definitions, complete or not: for questions that the passes cannot change the answer to."""
    definitions = module.definitions
    return definitions.context.module.definitions if isinstance(definitions, _Definitions) else definitions


class _Definitions(Mapping[str, Definition]):
    """Definitions that are completed when they are read, each after those that it uses."""

    def __init__(self, module: Module, limits: Limits) -> None:
        self._current = dict(module.definitions)
        self._done: set[str] = set()
        self._lock = RLock()
        self.context = Context(module.replace(definitions=self._current), limits)

    def __getitem__(self, key: str) -> Definition:
        if key not in self._done:
            with self._lock:
                for name in self._unfinished(key):
                    for step in PASSES:
                        self._current[name] = step(self._current[name], self.context)
                    self._done.add(name)
        return self._current[key]

    def _unfinished(self, key: str) -> Iterator[str]:
        stack, seen = [(key, False)], set()
        while stack:
            name, ready = stack.pop()
            if ready:
                yield name
            elif name not in seen and name not in self._done:
                seen.add(name)
                stack.append((name, True))
                stack += [(used, False) for used in definitions_used(self._current[name])]

    def __contains__(self, key: object) -> bool:
        return key in self._current

    def __iter__(self) -> Iterator[str]:
        return iter(self._current)

    def __len__(self) -> int:
        return len(self._current)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
