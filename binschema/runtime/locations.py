"""Where generated code is: in the schema, in the tree, and among the records that enclose it."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar

from binschema.base.paths import Keys, format_path
from binschema.base.source import Span
from binschema.errors import Code, Error, Fault
from binschema.expr.operators import absent

E = TypeVar("E", bound=Error)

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


Place: TypeAlias = "tuple[Place, str | int] | None"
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


def as_fault(failure: Exception) -> Fault:
    """What an expression raised, in our words."""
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
        case NameError():
            return Fault("this needs something that is not known until later", Code.CYCLE)
        case TypeError():
            for pattern, message in _TYPE_ERRORS.items():
                if found := re.fullmatch(pattern, str(failure)):
                    parts = {name: _KINDS.get(part, part) for name, part in found.groupdict().items()}
                    return Fault(message.format(**parts), Code.TYPE)
    return Fault(
        f"cannot evaluate this: {failure!s:.200}", Code.TYPE if isinstance(failure, TypeError) else Code.EVALUATION
    )


def locate(kind: type[E], failure: Exception, place: Place, offset: int | None = None) -> E:
    fault, spans = as_fault(failure), spans_of(place)
    span = spans.pop() if spans else None
    if place and isinstance(site := place[1], Site) and site.stands_for:
        place = place, site.stands_for
    return kind(fault.message, fault.code, span, path=path_of(place), offset=offset, trail=tuple(spans))


class Frame:
    """A record as the definitions inside it see it, filled in as it is read or written."""

    __slots__ = ("at", "data", "parent", "plain", "root", "spans", "start", "stop", "values")

    def __init__(self, parent: Frame | None, data: Any, start: int, at: Place) -> None:
        self.parent = parent
        self.root: Frame = parent.root if parent else self
        self.data = data
        self.start = start
        self.stop: int | None = None
        self.at = at
        self.values: dict[str, Any] = {}
        self.spans: dict[str, tuple[int, int]] = {}
        self.plain: dict[str, bytes] = {}

    def outer(self) -> Frame:
        if self.parent is None:
            raise Fault("this needs an enclosing record, but it is the root", Code.FIELD)
        return self.parent

    def value(self, name: str) -> Any:
        return self.values[name] if name in self.values else absent(name)

    def span(self, name: str) -> tuple[int, int]:
        span: tuple[int, int] = self.spans[name] if name in self.spans else absent(name)
        return span

    def end(self) -> int:
        if self.stop is None:
            raise Fault("this needs the size of a record that it is part of", Code.CYCLE)
        return self.stop


class Mark:
    """A label. It is set where it stands, and may be read by what is backfilled."""

    __slots__ = ("data", "name", "position", "value")
    data: Any
    position: int
    value: int

    def __init__(self, name: str) -> None:
        self.name = name

    def set(self, value: int, data: Any, position: int) -> None:
        self.value, self.data, self.position = value, data, position

    def until(self, last: Mark) -> tuple[int, int]:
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
