"""What one call of a decoder or generator is given, and the work that it has done so far."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import TYPE_CHECKING, Any

from binschema.base.audience import spelled
from binschema.base.recursion import raise_recursion_limit
from binschema.errors import Code, Fault, FinalFault, suggestion
from binschema.expr.functions import bytes_of
from binschema.limits import Limits
from binschema.runtime import coercion
from binschema.runtime.blob import LARGE, Blob, Filler, masked, open_file
from binschema.runtime.checksums import Algorithm
from binschema.runtime.variables import Missing, Numeral, as_number, missing, typed

if TYPE_CHECKING:
    from binschema.runtime.crypto.keys import NamedKey

# Enough for the generated code, and for writing the tree as YAML afterwards.
_FRAMES_PER_LEVEL = 12
_BRANCHES_PER_BYTE = 8
_COST_OF_A_CALL = 8


class LoggedCall:
    """A call of the caller's own function."""

    __slots__ = ("arguments", "result", "site")

    def __init__(self, site: Any, arguments: tuple[Any, ...], result: Any) -> None:
        self.site = site
        self.arguments = arguments
        self.result = result


class Run:
    """The state that both directions share. The class's attributes are its starting values."""

    uses_defaults = False
    depth = 0
    turns = 0
    origin = 0
    expanded = 0
    _branches = 0
    _room = 32
    _replayed: Any = ()
    _retried: Any = ()
    _made: list[LoggedCall] | None = None
    _memory: dict[Any, Any] | None = None

    def __init__(
        self,
        env: Mapping[str, Any],
        sections: Mapping[str, Any],
        limits: Limits,
        read_file: coercion.FileReader = open_file,
        keys: Mapping[str, NamedKey] = {},
    ) -> None:
        self.env = env
        # What depends only on the variables, once it is worked out: each as a number, and defaults.
        self.known: dict[str, Any] = {}
        self.sections = sections
        self.limits = limits
        self.read_file = read_file
        self.keys = keys

    @cached_property
    def calls(self) -> list[LoggedCall]:
        """Each call so far of a function that the caller gave."""
        return []

    def warn(self, message: str, code: str) -> None:
        """Give a warning. Only the generator has any, so this does nothing."""

    def once(self, key: Any, compute: Callable[[], Any]) -> Any:
        """The result of `compute`, cached under `key` for the run."""
        if self._memory is None:
            self._memory = {}
        if key not in self._memory:
            self._memory[key] = compute()
        return self._memory[key]

    def raw_variable(self, name: str, default: Callable[[], Any] | None = None) -> Any:
        if name in self.env:
            return self.env[name]
        if default and self.uses_defaults:
            return default()
        raise missing(self.env, name)

    def variable(self, name: str, default: Callable[[], Any] | None = None) -> Any:
        return typed(self.raw_variable(name, default))

    def number(self, name: str, default: Callable[[], Any] | None = None) -> Any:
        value = as_number(name, self.raw_variable(name, default))
        if name in self.env:
            self.known[name] = value
        return value

    def section(self, name: str, is_field: bool = False) -> Blob:
        if name not in self.sections:
            how = spelled(python=f'sections={{"{name}": ...}}', command=f"--section {name}=FILE")
            hint = suggestion(name, self.sections) or f"; give it with {how}"
            hint += f"; for the field of that name, write @self.{name}" * is_field
            raise Missing(f"the section `{name}` is not given{hint}", Code.SECTION)
        return Blob.of(self.sections[name])

    def key(self, name: str) -> NamedKey:
        if name not in self.keys:
            how = spelled(python=f'keys={{"{name}": ...}}', command=f"--key {name}=FILE")
            raise Missing(f"the key `{name}` is not given; give it with {how}", Code.KEY)
        return self.keys[name]

    def optional(self, compute: Callable[[], Any]) -> Any:
        """The value, or None if it needs a variable or section that was not given."""
        try:
            return compute()
        except Missing:
            return None

    def optional_let(self, value: Any, name: str, defaulted: tuple[str, ...]) -> Any:
        """The `value` of a `let`, which is None if that lacks an input. It may also lack a `defaulted` variable."""
        for variable in () if self.uses_defaults else defaulted:
            self.raw_variable(variable)
        if value is None:
            raise Missing(f"`{name}` needs a variable, a section or a key that is not given", Code.VARIABLE)
        return value

    def between(self, start: int, stop: int, first: int, last: int | None) -> tuple[int, int]:
        """The span from `start` to `stop`, which must lie in the record that runs from `first` to `last`."""
        if stop < start:
            raise Fault(f"the range {start - first}..{stop - first} ends before it starts", Code.RANGE)
        if start < first or (last is not None and stop > last):
            raise Fault(f"the range {start - first}..{stop - first} is outside the record", Code.RANGE)
        return start, stop

    def stored(self, data: Any, span: tuple[int, int], zeros: tuple[tuple[int, int], ...] = ()) -> list[Blob]:
        """A span of the data, with `zeros` read as zeros."""
        if span[1] > len(data):
            raise Fault(f"the range ends at {span[1]}, after the {len(data)} bytes that there are", Code.RANGE)
        return masked(data, *span, zeros) if zeros else [Blob(data, *span)]

    def checksum(self, algorithm: Algorithm, *ranges: list[Blob]) -> Any:
        if len(ranges) == 1 == len(ranges[0]) and (only := ranges[0][0]).stop - only.start < LARGE:
            return algorithm.run((only.source[only.start : only.stop],))
        return algorithm.run(chain.from_iterable(map(Blob.chunks, chain(*ranges))))

    def call(self, site: Any, *arguments: Any) -> Any:
        """Call the caller's function, which is that of the node `site`."""
        return self.invoke(site, partial(_call_out, site.function), *arguments)

    def invoke(self, site: Any, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function once for a field, and log the call. If it is being replayed, the earlier result is reused."""
        arguments = tuple(bytes(a) if isinstance(a, Blob) else a for a in arguments)
        if self._retried and (known := self._retried.pop(0)).site is site and known.arguments == arguments:
            return known.result
        earlier = next((call for call in self._replayed if call.site is site), None)
        if earlier:
            self._replayed.remove(earlier)
        result = earlier.result if earlier and earlier.arguments == arguments else function(*arguments)
        self.calls.append(call := LoggedCall(site, arguments, result))
        if self._made is not None:
            self._made.append(call)
        return result

    def retriable(self, compute: Callable[[], Any]) -> Callable[[], Any]:
        """`compute`, such that trying it again does not repeat the calls that it made before it had to wait."""
        made: list[LoggedCall] = []

        def attempt() -> Any:
            outer, self._made, self._retried = (self._made, self._retried), made, made.copy()
            try:
                return compute()
            finally:
                self._made, self._retried = outer

        return attempt

    def replay(self, calls: Sequence[LoggedCall]) -> None:
        """Queue earlier calls, so that fields which are processed again get the same results without calling again."""
        if calls:
            self._replayed = self._replayed or deque()
            self._replayed.extendleft(reversed(calls))

    def stored_form(self, value: Any) -> bytes | None:
        """The bytes under a `$` key."""
        return None if value is None else bytes(coercion.octets(value, self.limits))

    def repeated(self, byte: int, count: int, what: str = "this run of bytes") -> Any:
        """`count` of one byte, taking no memory if that is many."""
        if count < LARGE:
            return bytes((byte,)) * count if byte else bytes(max(count, 0))
        self.limits.require("output_size", count, what)
        return Blob(Filler(byte), 0, count)

    def turn(self, count: int = 1) -> None:
        """Charge loop turns to the limit `turns`. It bounds the work that the size of the data does not."""
        self.turns += count
        if self.turns > self.limits.turns:
            raise self.limits.exceeded("turns", "the number of loop turns, calls and empty elements")

    def branch(self, calls: int, size: int) -> None:
        """Charge a definition's `calls` to the limit `turns`, once there are more than `size` bytes of data explain."""
        self._branches += 1
        if self._branches > size * _BRANCHES_PER_BYTE:
            self.turn(calls * _COST_OF_A_CALL)

    def counted(self, items: Iterable[Any]) -> Iterable[Any]:
        """Charge a turn for each item that a comprehension goes through, and return the items."""
        if type(items) is not list:
            return self._counting(items)
        self.turn(len(items))
        return items

    def _counting(self, items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            self.turn()
            yield item

    def held(self, item: Any) -> Any:
        """Charge turns for the size of a comprehension's item, and return it. That bounds the list's memory."""
        if isinstance(item, (str, bytes, list, tuple, dict, set)):
            self.turn(len(item) >> 6)
        elif isinstance(item, int):
            self.turn(item.bit_length() >> 9)
        return item

    def built(self, value: Any) -> Any:
        """Charge turns for the length of a sum, a repetition or a slice, and return it.

        That bounds repeated copying.
        """
        if type(value) is not int and isinstance(value, (str, bytes, list, tuple)):
            self.turn(len(value) >> (12 if isinstance(value, (str, bytes)) else 5))
        return value

    def metered(self, function: Any, /, *arguments: Any, **named: Any) -> Any:
        """Call a `Function` that has a cost, and charge that as turns."""
        result = (
            function.run(self.limits, *arguments, **named) if function.limited else function.run(*arguments, **named)
        )
        if cost := function.cost(result, *arguments):
            self.turn(cost)
        return result

    def descend(self) -> None:
        """Enter a recursive definition or procedure. Its end lowers `depth` again."""
        self.depth += 1
        if self.depth > self.limits.data_depth:
            raise self.limits.exceeded("data_depth", "the nesting")
        if self.depth > self._room:
            self._room *= 2
            raise_recursion_limit(1000 + self._room * _FRAMES_PER_LEVEL)


def _call_out(function: Any, *arguments: Any) -> Any:
    try:
        result = function.run(*arguments)
    except Exception as error:
        raise FinalFault(f"the function `{function.name}` raised {type(error).__name__}: {error}") from error
    if result is None:
        raise FinalFault(f"the function `{function.name}` returned nothing", Code.TYPE)
    return bytes(result) if isinstance(result, (bytearray, memoryview)) else result


def settled(value: Any) -> Any:
    """An expression's result as a plain value for the tree: bytes for a `Blob`, and an `int` for a `Numeral`."""
    return bytes(value) if type(value) is Blob else int(value) if type(value) is Numeral else value


def as_range(value: Any) -> list[Blob]:
    """A byte string or text, for a checksum to read."""
    return [Blob.of(value if isinstance(value, Blob) else bytes_of(value))]


def joined(blobs: Iterable[Blob]) -> bytes:
    return b"".join(map(bytes, blobs))
