"""What the caller holds: a mapping for each record and a sequence for each array."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from typing import Any, Self

from binschema.base.paths import Keys, format_path
from binschema.errors import Code, EncodeError, suggestion
from binschema.operations.views.reading import Document
from binschema.report import Report
from binschema.runtime.blob import LARGE, Blob, Pieces
from binschema.runtime.run import settled
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.records import LazyRecord, OpenRecord

_MISSING: Any = object()


def presented(document: Document, keys: Keys, value: Any) -> Any:
    """A value as the caller gets it."""
    if document.is_open:
        value = OpenRecord.of(document.cx, value)
    if isinstance(value, dict):
        return View(document, keys, value)
    if isinstance(value, (LazyArray, list)):
        return ArrayView(document, keys, value)
    if isinstance(value, Blob) and len(value) >= LARGE and not isinstance(value.source, Pieces):
        return memoryview(value.source).cast("B").toreadonly()[value.start : value.stop]
    return settled(value)


class _Part:
    """A record or array of a view, which is found again by its path after something was set."""

    __slots__ = ("_document", "_edition", "_found", "_keys", "_taken")
    _document: Document
    _keys: Keys
    _found: Any
    _edition: int
    _taken: int

    def __init__(self, document: Document, keys: Keys, value: Any) -> None:
        self._document, self._keys, self._found, self._edition = document, keys, value, document.edition
        self._taken = document.edition

    @property
    def _value(self) -> Any:
        document = self._document
        if self._edition != document.edition:
            self._found, self._edition = document.ask(document.find, self._keys), document.edition
        return self._found

    def decode(self) -> Any:
        """All of this part as plain dicts and lists, as `Schema.decode` has it with `verify=False`."""
        return self._document.decode(self._value, self._keys)

    def verify(self) -> Report:
        """The checks inside this part, which reading never makes: `view["entries"][7].verify().ok`."""
        return self._document.verify(self._value)

    def __delitem__(self, key: Any) -> None:
        raise TypeError("nothing can be deleted through a view, as it keeps every size; use `patch`")

    def __enter__(self) -> Self:
        self._document.begin()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self._document.end(commit=kind is None)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {format_path(self._keys) or self._document.engine.definition.name}>"

    def __reduce__(self) -> Any:
        raise TypeError("a view cannot be copied or pickled; its decode() gives plain values")


class View(_Part, Mapping[Any, Any]):
    """A record whose members are read when they are asked for: `view["header"]["size"]`, or `view.header.size`.

    A member that is named like a method, such as `items` or `values`, is reached only with brackets.
    """

    __slots__ = ()

    def __getitem__(self, name: Any) -> Any:
        value = self._document.ask(_member, self._value, name)
        if value is _MISSING:
            raise KeyError(name)
        return presented(self._document, (*self._keys, name), value)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name in _Part.__slots__:
            raise AttributeError(name)
        try:
            return self[name]
        except KeyError:
            path = format_path((*self._keys, name))
            raise AttributeError(f"there is no `{path}`{suggestion(name, map(str, self))}") from None

    def __setitem__(self, name: Any, value: Any) -> None:
        self._document.require_writable()
        if name not in self:
            message = f"there is no such member{suggestion(name, map(str, self))}"
            raise EncodeError(message, Code.FIELD, path=format_path((*self._keys, name)))
        self._document.set((*self._keys, name), _given(value))

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _Part.__slots__:
            object.__setattr__(self, name, value)
        else:
            self[name] = value

    def __contains__(self, name: object) -> bool:
        return self._document.ask(_shows, self._value, name)

    def _names(self) -> list[Any]:
        record = self._value
        if isinstance(record, (LazyRecord, OpenRecord)):
            return self._document.ask(record.names)
        return [name for name in record if _shows(record, name)]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._names())

    def __len__(self) -> int:
        return len(self._names())

    def __eq__(self, other: object) -> bool:
        """Members are compared, and the `$` keys of a decoded tree are not."""
        if not isinstance(other, Mapping):
            return NotImplemented
        names = self._names()
        is_alike = set(names) == {name for name in other if not _is_leftover(name)}
        return is_alike and all(self[name] == other[name] for name in names)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *(name for name in self if isinstance(name, str))]


class ArrayView(_Part, Sequence[Any]):
    """An array whose elements are read when they are asked for. A slice of it is a list."""

    __slots__ = ()

    def _position(self, index: Any) -> int:
        position = operator.index(index)
        return position + len(self) if position < 0 else position

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        position = self._position(index)
        value = self._document.ask(_element, self._value, position)
        if value is _MISSING:
            raise IndexError(f"there is no `{format_path((*self._keys, index))}`")
        return presented(self._document, (*self._keys, position), value)

    def __setitem__(self, index: Any, value: Any) -> None:
        self._document.require_writable()
        if isinstance(index, slice):
            raise TypeError("a slice of a view cannot be set; set each element, or the whole array")
        position = self._position(index)
        if self._document.ask(_start, self._value, position) is None:
            raise IndexError(f"there is no `{format_path((*self._keys, index))}`")
        self._document.set((*self._keys, position), _given(value))

    def __len__(self) -> int:
        return self._document.ask(len, self._value)

    def __bool__(self) -> bool:
        return self._document.ask(_start, self._value, 0) is not None

    def __iter__(self) -> Iterator[Any]:
        for position in count():
            if (value := self._document.ask(_element, self._value, position)) is _MISSING:
                return
            yield presented(self._document, (*self._keys, position), value)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, (ArrayView, list)):
            return NotImplemented
        return len(self) == len(other) and all(map(operator.eq, self, other, strict=True))


def _given(value: Any) -> Any:
    """A value to set, which may be or hold parts of a view."""
    if isinstance(value, _Part):
        if value._document.was_replaced(value._keys, value._taken):
            path = format_path(value._keys)
            message = f"`{path}` has been set since this part was taken; to move a value, take its decode() beforehand"
            raise EncodeError(message, Code.TYPE)
        return value.decode()
    if type(value) is dict:
        return {key: _given(item) for key, item in value.items()}
    return list(map(_given, value)) if type(value) in (list, tuple) else value


def _is_leftover(name: object) -> bool:
    return isinstance(name, str) and name.startswith("$")


def _shows(record: dict[Any, Any], name: Any) -> bool:
    return (
        record.shows(name)
        if isinstance(record, (LazyRecord, OpenRecord))
        else name in record and not _is_leftover(name)
    )


def _member(record: dict[Any, Any], name: Any) -> Any:
    if isinstance(record, OpenRecord):
        return _MISSING if (value := record.read(name)) is None else value
    return record[name] if _shows(record, name) else _MISSING


def _start(items: LazyArray | list[Any], position: int) -> int | None:
    if isinstance(items, LazyArray):
        return items.start_of(position)
    return 0 if 0 <= position < len(items) else None


def _element(items: LazyArray | list[Any], position: int) -> Any:
    return _MISSING if _start(items, position) is None else items[position]
