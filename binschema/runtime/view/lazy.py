"""What lazy records and arrays share: their place in the data, and how their generated functions are run."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from binschema.base.recursion import raise_recursion_limit
from binschema.errors import FinalFault
from binschema.expr.operators import FAILURES
from binschema.runtime.blob import Blob
from binschema.runtime.decode.regions import Area
from binschema.runtime.decode.state import Reading
from binschema.runtime.locations import Place, as_fault, path_of

if TYPE_CHECKING:
    from binschema.codegen.view.forms import Form
    from binschema.runtime.view.arrays import Offsets
    from binschema.runtime.view.records import LazyRecord

_FEW_QUESTIONS = 64
_QUESTIONS_PER_LEVEL = 6
_FRAMES_PER_QUESTION = 8


class Viewing(Reading):
    """The state that all the values of one view share.

    `failed` is the latest failure, with the value and the step or index that it came from. `offsets`, if it is set,
    keeps what arrays have learnt for longer than the arrays. `has_lent` says that code which builds a tree has been
    given a lazy value, which may now be in the tree. `areas` are the regions that have been read from.
    `nesting` counts the generated functions that are running.
    """

    checking = False
    shares = True
    has_lent = False
    nesting = 0
    most_nesting = _FEW_QUESTIONS
    areas: dict[object, Area]
    failed: tuple[BaseException, Lazy, str | int | None] | None = None
    offsets: dict[Place, Offsets] | None = None

    def allow_nesting(self) -> None:
        """Make room on Python's stack for more questions that wait on others."""
        if self.nesting > self.limits.data_depth * _QUESTIONS_PER_LEVEL + _FEW_QUESTIONS:
            raise self.limits.exceeded("data_depth", "the nesting")
        self.most_nesting = self.nesting + _FEW_QUESTIONS
        raise_recursion_limit(1000 + self.most_nesting * _FRAMES_PER_QUESTION)

    def renew(self) -> None:
        """Start on a new question: the limits apply to each, and no check is waiting."""
        self.turns = self.expanded = self._branches = 0
        self.later, self.absolutes, self.areas = [], [], {}


class Lazy:
    """A value that starts at `start` in `data`, in a window that stops at `end`, and has not been read yet."""

    form: Form
    cx: Viewing
    data: Any
    start: int
    end: int
    place: Place
    owner: LazyRecord | None
    origin: int
    depth: int

    @property
    def stop(self) -> int:
        raise NotImplementedError

    @property
    def index(self) -> int | None:
        """The index of the nearest element that this is, or is in."""
        place = self.place
        while place and not isinstance(place[1], int):
            place = place[0]
        return place[1] if place and isinstance(place[1], int) else None

    def run(self, part: str | int | None, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a generated function, in the state that the decoder would be in at this value."""
        cx = self.cx
        outer = cx.origin, cx.depth, cx.checking, cx.attempts
        cx.origin, cx.depth, cx.checking, cx.attempts = self.origin, self.depth, False, 0
        cx.nesting += 1
        try:
            if cx.nesting > cx.most_nesting:
                cx.allow_nesting()
            return function(self, *arguments)
        except (*FAILURES, RecursionError) as failure:
            if not (cx.failed and cx.failed[0] is failure):
                cx.failed = failure, self, part
            if outer[3] and isinstance(failure, FAILURES):
                # Damage elsewhere must not pass for the end of the lenient array that asked.
                final = FinalFault((fault := as_fault(failure)).message, fault.code)
                cx.failed = final, *cx.failed[1:]
                raise final from None
            raise
        finally:
            cx.nesting -= 1
            cx.origin, cx.depth, cx.checking, cx.attempts = outer

    def decode(self) -> Any:
        """The whole value, as the decoder gives it without checks."""
        tree = self.run(None, self.form["decode", ""], self.cx)[0]
        return settle(tree) if self.cx.has_lent else tree

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {path_of(self.place)} at {self.start}>"

    def __eq__(self, other: object) -> bool:
        return self is other or bool(self.decode() == whole(other))

    def __ne__(self, other: object) -> bool:
        return not self == other


def stop_of(position: int | Lazy) -> int:
    return position.stop if isinstance(position, Lazy) else position


def whole(value: Any) -> Any:
    """A value as expressions expect it: read to its end, and copied."""
    return value.decode() if isinstance(value, Lazy) else bytes(value) if type(value) is Blob else value


def settle(tree: Any) -> Any:
    """A copy of a tree with nothing lazy in it."""
    if type(tree) is dict:
        return {key: settle(item) for key, item in tree.items()}
    return list(map(settle, tree)) if isinstance(tree, list) else whole(tree)
