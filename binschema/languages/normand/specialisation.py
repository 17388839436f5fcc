"""Lowers a text for the initial state that it is run with, which is much faster than compiling it for any state."""

from __future__ import annotations

import operator
import pickle
from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

from binschema.base.collector import collector_paused
from binschema.base.diagnostics import Diagnostics
from binschema.base.recursion import deep_recursion
from binschema.errors import Fault
from binschema.expr import nodes as e
from binschema.languages.normand import functions
from binschema.languages.normand import syntax as s
from binschema.languages.normand.lowering import lower_program
from binschema.languages.normand.parser import HERE
from binschema.languages.normand.propagation import Propagated, State, propagate
from binschema.languages.normand.templates import Templates
from binschema.limits import Limits
from binschema.model import types as t
from binschema.model.members import Assign, Let
from binschema.model.module import DYNAMIC, Definition, Module
from binschema.model.passes import complete

_EMPTY = State({}, 0, None)
_MOST_STATES = 32
"""After so many different states, compiling the text for any state would have been faster."""


def lower_for(document: s.Document, limits: Limits, env: Any, args: Any) -> Module:
    """A module that is right for this `env` and these `args` only. Its errors all wait until it is run."""
    templates = Templates(document, limits)
    state = _initial_state(templates, env, args)
    return _lowered(propagate(templates, state) if state else Propagated(document), limits)


def lower_on_demand(templates: Templates) -> Module:
    """A module with a `specialiser`, for a text that is foldable. Raises the error that every run would reach."""
    document, limits, specialiser = templates.document, templates.limits, _Specialiser(templates)
    trial = propagate(templates, _EMPTY, is_trial=True)
    if not trial.is_complete and (failure := lower_program(document, limits)[1]):
        raise failure
    if trial.is_complete and not trial.has_skipped:
        specialiser.latest = _spelling(_EMPTY), _completed(_lowered(trial, limits), limits)
    general = _GeneralDefinitions(document, limits)
    return Module(
        general, {}, semantics=DYNAMIC, generates_only=True, warnings=document.warnings, specialiser=specialiser
    )


def _initial_state(templates: Templates, env: Any, args: Any) -> State | None:
    """None if anything is unusual or wrong. The generated code then has to deal with it."""
    env, args = {} if env is None else env, {} if args is None else args
    if not isinstance(env, Mapping) or not isinstance(args, Mapping):
        return None
    offset = args.get("offset")
    try:
        offset, big = functions.given_offset(0 if offset is None else offset), functions.is_big(args.get("byte_order"))
        labels = functions.given_labels(args.get("labels"))
        variables = {**labels, **env}
        roles = templates.roles(templates.document.main) if variables else {}
        for name in variables:
            functions.given(roles.get(name), name, env.get(name), labels)
    except Fault:
        return None
    is_plain = all(type(value) in (int, float, str, bool) for value in variables.values())
    return State(variables, offset, big) if is_plain and HERE not in variables else None


def _lowered(propagated: Propagated, limits: Limits) -> Module:
    """The module of the text that is left. Its final state includes that of the items which were folded."""
    module, _ = lower_program(propagated.document, limits)
    main = module.definitions["main"]
    assert isinstance(main.type, t.Record)
    known = {"final_variables": propagated.variables, "final_labels": propagated.labels}
    members = [
        it.replace(value=e.Call(e.Function(it.name, partial(operator.or_, known[it.name]), pure=False), (it.value,)))
        if isinstance(it, Let) and it.name in known
        else it
        for it in main.type.members
    ]
    if propagated.negatives:
        warn = e.Function("negatives", partial(functions.warn_of_negatives, propagated.negatives), pure=False)
        members.insert(0, Assign(None, e.Call(warn)))
    main = main.replace(type=main.type.replace(members=tuple(members)))
    return module.replace(definitions={**module.definitions, "main": main})


def _completed(module: Module, limits: Limits) -> Module:
    with deep_recursion(limits, module.definitions["main"].span):
        return complete(module, limits, Diagnostics())


class _Specialiser:
    """A module's `specialiser`. It keeps the module for the `latest` state, under that state's exact spelling."""

    def __init__(self, templates: Templates) -> None:
        self.templates = templates
        self.latest: tuple[bytes, Module] | None = None
        self.count = 0

    def __call__(self, env: Any, args: Any) -> Module | None:
        limits, latest = self.templates.limits, self.latest
        state = _initial_state(self.templates, env, args)
        if state and latest and latest[0] == _spelling(state):
            return latest[1]
        if not state or self.count >= _MOST_STATES:
            return None
        self.count += 1
        with collector_paused(), deep_recursion(limits, self.templates.document.main.span):
            module = _completed(_lowered(propagate(self.templates, state), limits), limits)
        self.latest = _spelling(state), module
        return module

    def __reduce__(self) -> tuple[Any, ...]:
        return _for_document, (self.templates.document, self.templates.limits)


def _for_document(document: s.Document, limits: Limits) -> _Specialiser:
    return _Specialiser(Templates(document, limits))


def _spelling(state: State) -> bytes:
    """Equal only for states that give the same bytes, which `1`, `1.0` and `True`, or `0.0` and `-0.0`, need not."""
    return pickle.dumps(tuple(state))


class _GeneralDefinitions(Mapping[str, Definition]):
    """The definitions for any state. They are lowered and completed when one is first read."""

    def __init__(self, document: s.Document, limits: Limits) -> None:
        self.document = document
        self.limits = limits

    @cached_property
    def _definitions(self) -> Mapping[str, Definition]:
        with deep_recursion(self.limits, self.document.main.span):
            return _completed(lower_program(self.document, self.limits)[0], self.limits).definitions

    def __getitem__(self, key: str) -> Definition:
        return self._definitions[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._definitions)

    def __len__(self) -> int:
        return len(self._definitions)
