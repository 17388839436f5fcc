"""The plan: how and when the generator writes each field. It is data, for any back end to read.

Most fields are written where they stand, from a value that is given, defaulted or computed from what is known.
`RecordPlan` lists the others of a record:

- `lengths`: the fields that are inferred from what they size or place, each with its `Way`.
- `steps`: the work that must wait for later members, such as filling in a checksum, in the order that it is done.
- `assumed`: the members of a true cycle. Their values are needed before they can be known, so the record is written
  with a guess, and again while the guess is wrong.

`reads` finds what an expression depends on, `uses` collects that for a whole definition, `lengths` decides how each
length is inferred, and `schedule` orders the steps.

>>> plan = Planner(Names(module, infers_measures=True), root).of(scope)
>>> [(step.kind, step.member.name) for step in plan.steps]
[('infer', 'size'), ('compute', 'crc')]
"""

from __future__ import annotations

from functools import cached_property

from binschema.model.lookup import Names, Scope
from binschema.model.module import Definition
from binschema.model.plan.schedule import RecordPlan
from binschema.model.plan.urgency import UrgentReads
from binschema.model.plan.uses import UseIndex

__all__ = ["Planner", "RecordPlan"]


class Planner:
    """The plans of the records that `root` reaches, each made when it is first asked for.

    A plan is asked for by its record's scope. That must come from `names`, which must infer measures.
    """

    def __init__(self, names: Names, root: Definition) -> None:
        assert names.infers_measures
        self.names = names
        self.uses = UseIndex(self.names, root)
        self._plans: dict[int, RecordPlan] = {}

    @cached_property
    def urgent(self) -> UrgentReads:
        return UrgentReads(self.names.module, self.uses.root)

    def of(self, scope: Scope) -> RecordPlan:
        if id(scope) not in self._plans:
            self._plans[id(scope)] = RecordPlan(scope, self.uses)
        return self._plans[id(scope)]
