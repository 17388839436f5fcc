"""Finds where a failure is: its path in the tree and its span in the schema, from the generated code's line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import CodeType, FrameType
from typing import Any

from binschema.base.named_tuple import NamedTuple
from binschema.base.paths import Keys, format_path
from binschema.base.source import Span
from binschema.errors import Code, Error, Fault

# Python's messages for a value of the wrong type, and ours.
_TYPE_ERRORS = {
    r"'(?P<a>\w+)' object cannot be interpreted as an integer": "expected an integer, not {a}",
    r"(?:\w+ )?indices must be integers.*not '?(?P<a>\w+)'?": "an index must be an integer, not {a}",
    r"slice indices must be integers.*": "the bounds of a slice must be integers",
    r"unsupported operand .* for (?P<op>[^\s:]+).*: '(?P<a>\w+)' and '(?P<b>\w+)'": "`{op}` cannot take {a} and {b}",
    r"'(?P<op>\S+)' not supported between instances of '(?P<a>\w+)' and '(?P<b>\w+)'": "cannot compare {a} with {b}",
    r"bad operand type for unary (?P<op>\S+): '(?P<a>\w+)'": "`{op}` cannot take {a}",
    r"can only concatenate (?P<a>\w+) \(not .(?P<b>\w+).\).*": "`+` cannot take {a} and {b}",
    r"can't concat (?P<b>\w+) to (?P<a>\w+)": "`+` cannot take {a} and {b}",
    r"'(?P<a>\w+)' object is not (?:subscriptable|iterable)": "expected an array, not {a}",
    r"object of type '(?P<a>\w+)' has no len\(\)": "expected an array, not {a}",
    r"a bytes-like object is required, not '(?P<a>\w+)'": "expected bytes, not {a}",
}
# No value can make these call a function with the wrong arguments.
_DIRECTIONS = "binschema.runtime.encode.", "binschema.runtime.decode.", "binschema.runtime.view."
_WRONG_CALL = r"\(\) (?:takes|missing|got) .*argument"
_KINDS = {
    **dict.fromkeys(("int", "Numeral"), "an integer"),
    **dict.fromkeys(("list", "tuple"), "an array"),
    "bool": "a boolean",
    "float": "a float",
    "str": "text",
    "Blob": "bytes",
    "dict": "a record",
    "NoneType": "nothing",
}


class Site(str):
    """A member's name, or "" if it has none, with its place in the schema.

    A failure at a member without a name is reported at the one inside it that it `stands_for`.
    """

    stands_for: str | None = None
    span: Span | None
    source_of: Callable[[int], Span] | None

    def __new__(cls, name: str, span: Span | None, source_of: Callable[[int], Span] | None = None) -> Site:
        self = super().__new__(cls, name)
        self.span = span
        self.source_of = source_of
        return self


type Place = tuple[Place, str | int] | None
"""A chain of names and indices from the root, which is None. It is cheap to extend, and it is its own key."""


def _steps(place: Place) -> list[str | int]:
    steps = []
    while place:
        place, step = place
        steps.append(step)
    return steps[::-1]


def keys_of(place: Place) -> Keys:
    return tuple(step if isinstance(step, int) else str(step) for step in _steps(place) if step != "")


def path_of(place: Place) -> str:
    return format_path(keys_of(place))


def spans_of(place: Place) -> list[Span]:
    return [step.span for step in _steps(place) if isinstance(step, Site) and step.span]


def innermost_span(place: Place) -> Span | None:
    return next(reversed(spans_of(place)), None)


class IndexVariable(NamedTuple):
    """A step of a path that is an array index, which is in the generated code's local `variable`.

    That may hold the iterator of a list or tuple instead, which costs less than counting.
    """

    variable: str

    def value(self, frame: FrameType) -> int:
        held = frame.f_locals.get(self.variable, 0)
        if isinstance(held, int):
            return held
        _, _, *position = held.__reduce__()
        return int(position[0]) - 1 if position else 0


class LineTable(NamedTuple):
    """Maps each line of a generated `function` to its path, relative to the function's own value.

    One that `is_dynamic` has operands whose kinds only the data tells.
    """

    function: str
    places: Sequence[tuple[Site | IndexVariable | int, ...]]
    is_dynamic: bool


LINE_TABLES = "__line_tables__"
"""The global of generated code that has the `LineTable` for each file name."""


def _table_of(frame: FrameType) -> LineTable | None:
    table: LineTable | None = frame.f_globals.get(LINE_TABLES, {}).get(frame.f_code.co_filename)
    return table


def _place_of(frames: Iterable[tuple[FrameType, int]], place: Place) -> Place:
    """The place in the tree that a stack of generated lines, outermost first, leads to from `place`."""
    outer: Place = None
    owner: FrameType | None = None
    for frame, line in frames:
        if table := _table_of(frame):
            # A lambda or a procedure is a part of its function, and says more exactly where in it.
            if frame.f_code.co_name == table.function:
                outer, owner = place, frame
            elif owner is None or owner.f_code.co_filename != frame.f_code.co_filename:
                continue
            place = outer
            for step in table.places[line - 1]:
                place = place, step.value(owner) if isinstance(step, IndexVariable) else step
    return place


def place_of_stack(frame: FrameType | None, entry: FrameType | CodeType, base: Place = None) -> Place:
    """The place that the generated code between the stack frames `entry` and `frame` is working on.

    As `entry`, a function's code stands for its latest call.
    """
    frames = []
    while frame is not None and frame is not entry and frame.f_code is not entry:
        frames.append((frame, frame.f_lineno))
        frame = frame.f_back
    return _place_of(reversed(frames), base)


def _unwound(failure: BaseException) -> Iterator[tuple[FrameType, int]]:
    entry = failure.__traceback__
    while entry:
        yield entry.tb_frame, entry.tb_lineno
        entry = entry.tb_next


def place_of_failure(failure: BaseException, base: Place = None) -> Place:
    """The place that the generated code was working on, from a failure's traceback."""
    return _place_of(_unwound(failure), base)


def is_fault(failure: BaseException) -> bool:
    """Whether one of `FAILURES` is the fault of the data or the schema, and not a bug in this package.

    A `TypeError` counts only if an expression's operation raised it, or code whose operands may be of any kind.
    """
    if not isinstance(failure, TypeError) or failure.__traceback__ is None:
        return True
    for frame, _ in reversed(list(_unwound(failure))):
        if table := _table_of(frame):
            return table.is_dynamic
        module = frame.f_globals.get("__name__", "")
        if module.startswith(("binschema.expr.", "binschema.languages.")):
            return True
        if module.startswith(_DIRECTIONS) and re.search(_WRONG_CALL, str(failure)):
            return False
    return False


def as_fault(failure: BaseException) -> Fault:
    """Convert what an expression raised to a `Fault` with a plain message. A bug is raised again."""
    if not is_fault(failure):
        raise failure
    match failure:
        case Fault():
            return failure
        case MemoryError():
            return Fault("this needs more memory than there is", Code.LIMIT)
        case ZeroDivisionError():
            return Fault("division by zero")
        case KeyError():
            return Fault(f"there is no {failure.args[0]!r:.80}", Code.FIELD)
        case IndexError():
            return Fault(str(failure), Code.RANGE)
        case TypeError():
            for pattern, message in _TYPE_ERRORS.items():
                if found := re.fullmatch(pattern, str(failure)):
                    parts = {name: _KINDS.get(part, part) for name, part in found.groupdict().items()}
                    return Fault(message.format(**parts), Code.TYPE)
    return Fault(
        f"cannot evaluate this: {failure!s:.200}", Code.TYPE if isinstance(failure, TypeError) else Code.EVALUATION
    )


def locate[E: Error](kind: type[E], failure: BaseException, place: Place, offset: int | None = None) -> E:
    fault, spans = as_fault(failure), spans_of(place)
    span = spans.pop() if spans else None
    if place and isinstance(site := place[1], Site) and site.stands_for:
        place = place, site.stands_for
    return kind(fault.message, fault.code, span, path=path_of(place), offset=offset, trail=tuple(spans))


class NotYet(Fault):
    """Raised when an expression reads something that the generator has not written yet."""

    def __init__(self, message: str = "this needs something that is not known until later") -> None:
        super().__init__(message, Code.CYCLE)


class LabelState:
    """A label at run time: its value and its position, which backfilled fields may read."""

    __slots__ = ("data", "name", "position", "value")
    data: Any
    position: int
    value: int

    def __init__(self, name: str) -> None:
        self.name = name

    def set(self, value: int, data: Any, position: int) -> None:
        self.value, self.data, self.position = value, data, position

    def until(self, last: LabelState) -> tuple[int, int]:
        """The span from this label to `last`."""
        if last.data is not self.data:
            raise Fault(f"`{self.name}` and `{last.name}` are not in the same transformed block", Code.RANGE)
        if last.position < self.position:
            raise Fault(f"the range ends at `{last.name}`, before it starts at `{self.name}`", Code.RANGE)
        return self.position, last.position

    def __getattr__(self, _: str) -> Any:
        raise Fault(f"the label `{self.name}` has not been reached", Code.FIELD)


class _Unset:
    def __repr__(self) -> str:
        return "UNSET"


UNSET = _Unset()


def unset(name: str) -> Any:
    raise Fault(f"the variable `{name}` has no value here", Code.VARIABLE)
