"""Peeks at the bytes ahead, and tells from a record's values which branch a peek would take."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

from binschema.base.named_tuple import NamedTuple
from binschema.errors import Code, Fault, counted
from binschema.expr.operators import FAILURES
from binschema.limits import Limits
from binschema.runtime import coercion
from binschema.runtime.run import Run
from binschema.runtime.scalars import Integer

if TYPE_CHECKING:
    from binschema.runtime.decode.state import Reading

Test = Callable[[bytes], Any] | None
"""A branch's condition, given the first bytes ahead. It is None where the condition does not look ahead."""


class PastEnd(Fault):
    """A peek needs bytes beyond the window."""

    def __init__(self, size: int, left: int) -> None:
        super().__init__(
            f"`@peek` needs {counted(size, 'byte')}, but the window has {max(left, 0)} left", Code.TRUNCATED
        )


def fail(failure: Exception) -> NoReturn:
    raise failure


def peeked(cx: Run, decode: Callable[..., Any], data: bytes) -> Any:
    """The value of some bytes ahead. Its checks are not made: they are not yet known to be of that type."""
    from binschema.runtime.decode.state import Reading

    reading = Reading(cx.env, cx.sections, cx.limits, cx.read_file)
    reading.checking = False
    return decode(reading, data, 0, len(data))


def keep_footer(
    cx: Reading, extras: dict[str, Any], key: str, data: Any, ends: tuple[int, int], spans: Any, numbers: Any, fill: int
) -> int | None:
    """Keep under `$` keys what is needed to put a footer's members, which have these `numbers`, back where they were.

    `ends` are the record's start and its window's end. The result is where the first of them starts, if any is there.
    """
    base, end = ends
    start: int | None = min((first for first, _, number in spans if number in numbers), default=None)
    if start is not None:
        slack = start - max([base, *(last for _, last, number in spans if number not in numbers)])
        if slack:
            extras[f"{key}:end"] = end - base if slack > 0 else slack
        cx.keep_gaps(extras, f"{key}:footer", data, start, end, spans, fill)
    return start


def first_bytes(ahead: bytes, size: int) -> bytes:
    return ahead[:size] if size <= len(ahead) else unknown()


def unknown() -> NoReturn:
    raise Fault("the values do not tell this")


class Lead(NamedTuple):
    """The field that a branch starts with: a number of the type `scalar` in a byte `order`, or else bytes."""

    path: tuple[str, ...]
    scalar: Integer | None
    order: Any
    default: Any

    def stored(self, values: Any) -> bytes:
        for name in self.path:
            values = coercion.dumped(values)
            values = values.get(name) if isinstance(values, Mapping) else None
        value = self.default if values is None else values
        if value is None:
            return b""
        if self.scalar:
            return self.scalar.pack(self.scalar.accept(value), self.order)
        return bytes(value[:64]) if isinstance(value, bytes) else bytes(coercion.octets(value, Limits())[:64])


class BranchKeys(NamedTuple):
    """The keys that a branch adds to its record: its own `names`, and for each record among them, those `inside` it."""

    names: frozenset[str]
    inside: Mapping[str, frozenset[str]]
    lead: Lead | None


class Branches:
    """Chooses a branch from given values. It has each one's keys by number; the last is taken if no test holds."""

    def __init__(self, shapes: Mapping[int, BranchKeys]) -> None:
        self.shapes = shapes
        self.names = frozenset[str]().union(*(shape.names for shape in shapes.values()))

    def choose(self, values: Mapping[str, Any], tests: Sequence[Test], kept: Any = None) -> int:
        """The branch that has a place for all the values, and whose first bytes would lead a decoder to it.

        Of several, it is the one that was `kept` when decoding, or else the one that leaves the least omitted.
        """
        given = {name for name in values if name in self.names and values[name] is not None}
        ranks = []
        for number, shape in self.shapes.items():
            strangers, omitted = len(given - shape.names), len(shape.names - given)
            for name, keys in shape.inside.items():
                if name in given and isinstance(inner := coercion.dumped(values[name]), Mapping):
                    strangers += sum(key not in keys and not str(key).startswith("$") for key in inner)
            is_ruled_out = not strangers and _is_ruled_out(shape.lead, values, tests, number)
            ranks.append((strangers, is_ruled_out, number != kept, omitted, number))
        return min(ranks)[-1]


def _is_ruled_out(lead: Lead | None, values: Any, tests: Sequence[Test], number: int) -> bool:
    """Whether the branch's first bytes would fail its own test, or pass an earlier one."""

    def outcome(test: Test) -> bool | None:
        try:
            return bool(test(ahead)) if test else None
        except FAILURES:
            return None

    try:
        ahead = lead.stored(values) if lead else b""
    except Fault:
        return True
    return bool(ahead) and (outcome(tests[number]) is False or any(map(outcome, tests[:number])))
