"""The base of every expression and model node.

A node is frozen and typed. It compares and hashes by its fields, leaving out `span`, which every node takes as a
keyword. It stands in for `dataclasses`, whose classes take about a millisecond each to define: with some seventy kinds
of node that would be a third of a command's running time. It has no slots, as they would need a metaclass, and that
makes each `isinstance` and `match` several times slower.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from itertools import compress
from operator import attrgetter, is_not
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast, dataclass_transform

from binschema.base.constructors import constructor
from binschema.base.source import Span

if TYPE_CHECKING:
    from dataclasses import KW_ONLY


_PLAIN_HINTS = {"bool", "int", "float", "str", "bytes", "None", "tuple[str, ...]"}
# What a node remembers in its `__dict__`, beside its fields.
_CACHES = "_children", "_descendants", "_hash"


def _init(names: list[str]) -> str:
    parameters = ", ".join(["self", *names, "*, span=None, **other"])
    stores = "".join(f"; _fields[{name!r}] = {name}" for name in (*names, "span"))
    return f"def __init__({parameters}):\n _fields = self.__dict__{stores}\n if other: self._absorb(other)"


@cache
def _is_plain(hint: object) -> bool:
    """Whether a field's annotation rules out nodes, so that walks can pass it over."""
    return str(hint).startswith("Literal[") or set(str(hint).split(" | ")) <= _PLAIN_HINTS


@dataclass_transform(frozen_default=True)
class _Frozen:
    """Turns a subclass's annotations into its `__init__` and `__match_args__`."""

    __match_args__: ClassVar[tuple[str, ...]] = ()
    _defaults: ClassVar[dict[str, Any]] = {}
    _holders: ClassVar[tuple[str, ...]] = ()
    _groups: ClassVar[tuple[str, ...]] = ()
    _key: ClassVar[attrgetter[Any]]
    _children: ClassVar[Sequence[Node] | None] = None
    _descendants: ClassVar[Sequence[Node] | None] = None
    _hash: ClassVar[int | None] = None

    if not TYPE_CHECKING:

        def __init_subclass__(cls):
            hints, body = cls.__annotations__, vars(cls)
            own = tuple(hints)
            groups = tuple(name for name in own if getattr(body.get(name), "_is_group", False))
            cls._groups += groups
            cls._holders += tuple(name for name in own if not _is_plain(hints[name]) and name not in groups)
            cls._defaults = cls._defaults | {name: body[name] for name in own if name in body}
            cls.__match_args__ += own
            cls._key = attrgetter("__class__", *cls.__match_args__)
            cls.__init__ = constructor(_init, cls.__name__, cls.__match_args__, cls._defaults)
            cls._children = cls._descendants = None if cls._holders or cls._groups else ()
            for name in body.keys() & own:
                delattr(cls, name)
            for group in groups:
                for inner in cls._defaults[group].__match_args__:
                    setattr(cls, inner, property(attrgetter(f"{group}.{inner}")))

        def __setattr__(self, name, value):
            raise AttributeError(f"{type(self).__name__} is frozen")


class Node(_Frozen):
    """An immutable tree node. Subclass it like a dataclass: annotated fields, in order, with optional defaults.

    The module must use `from __future__ import annotations`.
    """

    if TYPE_CHECKING:
        _: KW_ONLY
        span: Span | None = None

    def parts(self) -> tuple[Any, ...]:
        """The fields' values, in order."""
        return tuple(map(self.__dict__.__getitem__, self.__match_args__))

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Those of a `FieldGroup` may be named directly."""
        copy = object.__new__(type(self))
        fields = copy.__dict__
        fields.update(self.__dict__)
        for name in _CACHES:
            fields.pop(name, None)
        grouped: dict[str, Any] = {}
        for name, value in changes.items():
            (fields if name in fields else grouped)[name] = value
        if grouped:
            copy._absorb(grouped)
        return copy

    def _absorb(self, keywords: dict[str, Any]) -> None:
        """Take constructor keywords that name the fields of a group: `Field(name, type, at=offset)`."""
        for group in self._groups:
            part = getattr(self, group)
            if changes := {name: keywords.pop(name) for name in field_names(part) if name in keywords}:
                self.__dict__[group] = part.replace(**changes)
        if keywords:
            raise TypeError(f"{type(self).__name__} has no field {next(iter(keywords))!r}")

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and self._key(self) == self._key(other))

    def __hash__(self) -> int:
        if (known := self._hash) is None:
            known = self.__dict__["_hash"] = hash(self._key(self))
        return known

    def __repr__(self) -> str:
        fields = zip(field_names(self), self.parts(), strict=True)
        shown = [f"{n}={v!r}" for n, v in fields if n not in self._defaults or v != self._defaults[n]]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self.parts(), self.span)


class FieldGroup(Node):
    """A set of related fields that another node holds as one attribute, as `Field.placement` does.

    An instance must be that attribute's default. Its fields can be read and passed on the owner directly, and tree
    walks treat its children as the owner's.
    """

    _is_group = True


def field_names(node: Node) -> tuple[str, ...]:
    return node.__match_args__


def _rebuild[N: Node](kind: Callable[..., N], parts: tuple[Any, ...], span: Span | None) -> N:
    return kind(*parts, span=span)


def children(node: Node) -> Sequence[Node]:
    """The nodes directly inside `node`, in the order of its fields."""
    if (known := node._children) is not None:
        return known
    fields = node.__dict__
    found: list[Node] = []
    for name in node._holders:
        part = fields[name]
        if type(part) is tuple:
            found += [item for item in part if isinstance(item, Node)] if part else ()
        elif part is not None and isinstance(part, Node):
            found.append(part)
    for name in node._groups:
        found += children(fields[name])
    fields["_children"] = found
    return found


def walk(node: Node) -> list[Node]:
    """`node` and all its descendants, parents first."""
    if (known := node._descendants) is not None:
        return [node, *known]
    found: list[Node] = []
    stack = [*reversed(children(node))]
    while stack:
        found.append(part := stack.pop())
        if (known := part._descendants) is None:
            stack += children(part)[::-1]
        else:
            found += known
    node.__dict__["_descendants"] = found
    return [node, *found]


@cache
class _Subclasses(dict[type, bool]):
    """Whether each class is among `kinds`. Looking that up is several times as quick as an `isinstance` that fails."""

    def __init__(self, kinds: Any) -> None:
        self._kinds = kinds

    def __missing__(self, kind: type) -> bool:
        return self.setdefault(kind, issubclass(kind, self._kinds))


def nodes_of(kinds: Any, node: Node) -> list[Any]:
    """The nodes that `walk` gives that are instances of `kinds`, which is as for `isinstance`."""
    nodes = walk(node)
    return [*compress(nodes, map(_Subclasses(kinds).__getitem__, map(type, nodes)))]


def map_children[N: Node](node: N, change: Callable[[Any], Any]) -> N:
    """`node` with `change` applied to each direct child; `node` itself if nothing changed."""
    if not (old := children(node)):
        return node
    new = [change(child) for child in old]
    return _with_children(node, iter(new).__next__) if any(map(is_not, new, old, strict=True)) else node


def _with_children[N: Node](node: N, take: Callable[[], Any]) -> N:
    """`node` with each of its children, in order, replaced by the result of `take`."""
    changes: dict[str, Any] = {}
    for name in node._holders:
        part = getattr(node, name)
        if type(part) is tuple:
            changes[name] = tuple([take() if isinstance(item, Node) else item for item in part])
        elif isinstance(part, Node):
            changes[name] = take()
    for name in node._groups:
        changes[name] = map_children(getattr(node, name), lambda _: take())
    return node.replace(**changes)


def rewrite[N: Node](node: N, replacement: Callable[[Node], Node | None]) -> N:
    """Return `node` with subtrees replaced, from the top down.

    `replacement` returns the new node for a subtree, which is not entered further, or None to look inside it.
    """

    def visit(part: Node) -> Node:
        new = replacement(part)
        return map_children(part, visit) if new is None else new

    return cast(N, visit(node))
