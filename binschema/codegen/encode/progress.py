"""What the encoder's writer keeps for each record that it is inside, beyond the shared `RecordState`."""

from __future__ import annotations

from collections.abc import Callable

from binschema.base.named_tuple import NamedTuple
from binschema.model.plan import RecordPlan
from binschema.model.plan.reads import Path
from binschema.model.plan.schedule import PlanStep


class OffsetSlot(NamedTuple):
    """The variables for an offset that a region fills in: whether it is `omitted`, and `where` it is stored.

    There is a `job` if something may read it before that, and then `is_used` if its member may be absent.
    """

    omitted: str
    where: str
    job: str
    is_used: str


class Progress:
    """A record's plan, and how far it has been carried out. The strings name variables, and members go by `id`.

    - `values` has what is given, `held` the keys of it that must stay, and `inference` what is learned, if anything.
      `given` has the values as they were before those for `let`s were passed on to their fields.
    - `after` has the steps that follow each member, and `closing` those that follow the record's last byte.
    - `finishers` write each step. `guards` say whether its branch was taken. `blank` has the slots that hold zeros.
    - `fetched` has the values that were got before their fields, and `agreed` the fields whose size is right by that,
      each with whether its length field rules out a large one.
    - `pieces` has the placed members that are not in the output yet, by name. `offsets` has the variables that say
      where each step is to write, so that an insertion can move them.
    - `offset_slots` has the variables for each offset that a region fills in.
    - `late` has the paths of the values that a job may supply, and `jobs` the variable for that job, by member name.
      `first_job` has the number of the record's first job, if an insertion may move what those refer to.
    - It `is_lazy` in the function of a lazy member, when the rest of the record has been written.
    - `taken` has a bit for each branch that was taken, and `branches` the bit of each list of members. The members
      that are `skipped` lie in a branch that is known not to be.
    """

    def __init__(self, plan: RecordPlan, values: str) -> None:
        self.plan = plan
        self.values = self.given = values
        self.held = "()"
        self.inference = ""
        self.after: dict[int, list[PlanStep]] = {}
        self.closing: list[PlanStep] = []
        for step in plan.steps:
            (self.after.setdefault(id(step.anchor), []) if step.anchor else self.closing).append(step)
        self.finishers: dict[PlanStep, Callable[[], None]] = {}
        self.guards: dict[int, str] = {}
        self.blank: set[int] = set()
        self.fetched: dict[int, str] = {}
        self.agreed: dict[int, bool] = {}
        self.pieces: dict[str, str] = {}
        self.offsets: dict[PlanStep, list[str]] = {}
        self.offset_slots: dict[str, OffsetSlot] = {}
        self.late: list[Path] = []
        self.jobs: dict[str, str] = {}
        self.first_job = ""
        self.taken = ""
        self.branches: dict[int, int] = {}
        self.skipped: set[int] = set()
        self.is_closed = False
        self.is_lazy = False
