"""What all the records, or all the arrays, of one place in the schema share: their steps and their functions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from binschema.codegen.program import Program
from binschema.codegen.source import SourceBuilder
from binschema.codegen.view.outline import Outline, Step, is_sequential
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.dependencies import used_by
from binschema.model.lookup import Scope
from binschema.model.module import Definition
from binschema.runtime.locations import Site


class Form(dict[tuple[str, str], Callable[..., Any]]):
    """The functions for a record or an array, by role and label. Each is written when it is first looked up.

    `type` stands in the step `step` of the record `owner`, whose members its expressions can read. `size` is its
    size if that is constant.
    """

    def __init__(
        self, program: Program, definition: Definition, type_: t.Type, owner: RecordForm | None, step: Step | None
    ) -> None:
        self.program = program
        self.definition = definition
        self.type = type_
        self.owner = owner
        self.step = step
        self.size = program.layout.size(type_)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} in {self.definition.name}>"

    def __bool__(self) -> bool:
        return True

    def __missing__(self, slot: tuple[str, str]) -> Callable[..., Any]:
        from binschema.codegen.view import functions

        def write(code: SourceBuilder, name: str) -> None:
            functions.write(self, code, name, *slot)

        variant = "_".join(filter(None, ["view", *slot, "of"]))
        function = self[slot] = self.program.function(self.program.declare(self.definition, variant, id(self), write))
        return function


class RecordForm(Form):
    """The form of a record. A definition that is no record has one too, without steps, which holds its arguments."""

    def __init__(
        self, program: Program, definition: Definition, type_: t.Type, owner: RecordForm | None, step: Step | None
    ) -> None:
        super().__init__(program, definition, type_, owner, step)
        self.scope: Scope = owner.scope if owner else program.names.of(definition)
        self.is_outermost = self.scope.record is None
        self.record = type_ if isinstance(type_, t.Record) else None
        if self.record:
            self.scope = self.scope.inside(self.record)
        self.outline = Outline(self.record or t.Record(()), program.layout)
        self.steps, self.givers = self.outline.steps, self.outline.givers
        self.order = self.record.order if self.record else None
        self.sites = {label: _site(step) for label, step in self.steps.items()}
        members = [step.member for step in self.steps.values()]
        self.has_placed = any(isinstance(member, m.Field) and member.placement.at for member in members)
        usage = program.reach.usages[definition.name]
        is_whole = is_sequential(usage) or bool(program.reach.live)
        self.is_lazy = not is_whole and self.outline.is_separable(usage.measured | program.reach.outer_measured)


class ArrayForm(Form):
    """The form of an array. `stride` is the size of its elements, where an index alone says where one lies.

    One that `skims` has a function of that role.
    """

    def __init__(self, program: Program, array: t.Array, owner: RecordForm, step: Step | None) -> None:
        super().__init__(program, owner.definition, array, owner, step)
        self.array = array
        self.least = program.layout.least(array.element)
        self.has_test = bool(array.until or array.proceed)
        self.stride = None if self.has_test else program.layout.size(array.element) or None
        # Members that are placed may lie far away, or lead back to the element.
        usages = [program.reach.usages[definition.name] for definition in used_by(program.module, array.element)]
        self.skims = bool(usages) and not (self.has_test or any(usage.placed for usage in usages))


def _site(step: Step) -> Site:
    site = Site(step.member.name or "" if isinstance(step.member, (m.Field, m.Let)) else "", step.member.span)
    site.stands_for = step.names[0] if step.is_group and step.names else None
    return site


class Forms:
    """A program's forms, each made once."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._made: dict[tuple[int, ...], Any] = {}

    def _once(self, key: tuple[object, ...], make: Callable[[], Any]) -> Any:
        ids = tuple(map(id, key))
        return self._made[ids] if ids in self._made else self._made.setdefault(ids, make())

    def of_definition(self, definition: Definition) -> RecordForm:
        form: RecordForm = self._once(
            (definition,), lambda: RecordForm(self.program, definition, definition.type, None, None)
        )
        return form

    def of_record(self, record: t.Record, owner: RecordForm, step: Step | None) -> RecordForm:
        form: RecordForm = self._once(
            (record, owner, step), lambda: RecordForm(self.program, owner.definition, record, owner, step)
        )
        return form

    def of_array(self, array: t.Array, owner: RecordForm, step: Step | None) -> ArrayForm:
        form: ArrayForm = self._once((array, owner, step), lambda: ArrayForm(self.program, array, owner, step))
        return form


def forms_of(program: Program) -> Forms:
    return program.shared(Forms, program)
