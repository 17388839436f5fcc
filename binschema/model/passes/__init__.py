"""The passes that check a lowered module and complete it for the code generators.

Each takes one definition and gives it back, changed or not. Definitions that their front end has proven go
through the passes only when they are first used, so a large schema costs little more than its parsing.
"""

from __future__ import annotations

from _thread import RLock
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from binschema.base.diagnostics import Diagnostics, FollowOn
from binschema.errors import SchemaError
from binschema.limits import Limits
from binschema.model.dependencies import definitions_used
from binschema.model.module import Definition, Module
from binschema.model.passes import (
    checks,
    coded,
    constants,
    cycles,
    lookahead,
    nested,
    peeks,
    regions,
    reserves,
    sequence,
)
from binschema.model.passes.context import Context
from binschema.model.placeholders import is_placeholder

PASSES: tuple[Callable[[Definition, Context], Definition], ...] = (
    constants.fold_constants,
    cycles.refuse_circular_lets,
    nested.measure_nested,
    regions.check_regions,
    peeks.check_peeks,
    checks.check_expressions,
    coded.confine_codecs,
    lookahead.settle_lookahead,
    checks.check_sizes,
    constants.fit_constants,
    cycles.refuse_circular_values,
    sequence.simplify_layout,
    reserves.reserve_room,
)


def complete(module: Module, limits: Limits, diagnostics: Diagnostics) -> Module:
    """The module after the passes. Mistakes go to `diagnostics`; without `static_checks` the first is raised."""
    definitions = _Definitions(module, limits, diagnostics)
    eager = [key for key, definition in module.definitions.items() if not definition.semantics.prechecked]
    cycles.refuse_endless_types(definitions.current, eager, diagnostics)
    for key in eager:
        definitions[key]
    return module.replace(definitions=definitions, warnings=module.warnings + tuple(definitions.context.warnings))


def as_lowered(module: Module) -> Mapping[str, Definition]:
    """The definitions without running the passes on them, for questions whose answer the passes cannot change."""
    definitions = module.definitions
    return definitions.context.module.definitions if isinstance(definitions, _Definitions) else definitions


class _Definitions(Mapping[str, Definition]):
    """Definitions that are completed when they are read, each after those that it uses."""

    def __init__(self, module: Module, limits: Limits, diagnostics: Diagnostics) -> None:
        self.current = dict(module.definitions)
        self._diagnostics = diagnostics
        self._done: set[str] = set()
        self._lock = RLock()
        self.context = Context(module.replace(definitions=self.current), limits)

    def __getitem__(self, key: str) -> Definition:
        if key not in self._done:
            with self._lock:
                for name in self._unfinished(key):
                    self._run_passes(name)
                    self._done.add(name)
        return self.current[key]

    def _run_passes(self, key: str) -> None:
        """Run the passes on one definition. After a mistake they start again, without the member at fault."""
        while True:
            lowered = self.current[key]
            try:
                for step in PASSES:
                    self.current[key] = step(self.current[key], self.context)
                return
            except SchemaError as error:
                if not lowered.semantics.static_checks or is_placeholder(lowered.type):
                    raise
                from binschema.model.passes import recovery

                self.current[key] = lowered
                is_follow_on = self._diagnostics.failures and recovery.is_follow_on(error, lowered, self.context)
                self._diagnostics.report(FollowOn(error) if is_follow_on else error)
                self.current[key] = recovery.without_mistake(lowered, error)

    def _unfinished(self, key: str) -> Iterator[str]:
        stack, seen = [(key, False)], set()
        while stack:
            name, ready = stack.pop()
            if ready:
                yield name
            elif name not in seen and name not in self._done:
                seen.add(name)
                stack.append((name, True))
                stack += [(used, False) for used in definitions_used(self.current[name])]

    def __contains__(self, key: object) -> bool:
        return key in self.current

    def __iter__(self) -> Iterator[str]:
        return iter(self.current)

    def __len__(self) -> int:
        return len(self.current)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)
