"""The base of every expression and model node.

A node is frozen, slotted and typed. It compares and hashes by its fields, leaving out `span`, which every
node takes as a keyword. It stands in for `dataclasses`, whose classes take about a millisecond each to
define: with some seventy kinds of node that would be a third of a command's running time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from operator import attrgetter, is_not
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar, cast, dataclass_transform

from binschema.base.source import Span

if TYPE_CHECKING:
    from dataclasses import KW_ONLY

N = TypeVar("N", bound="Node")

_PLAIN_HINTS = {"bool", "int", "float", "str", "bytes", "None", "tuple[str, ...]"}


def _first_init(self: Node, *args: Any, **fields: Any) -> None:
    """Generate the class's real `__init__` on its first use, then call it."""
    kind: Any = type(self)
    names = kind.__match_args__
    parameters = "".join(f"{n}=defaults[{n!r}], " if n in kind._defaults else f"{n}, " for n in names)
    body = "".join(f"\n set_{n}(self, {n})" for n in (*names, "span"))
    scope = {f"set_{n}": getattr(kind, n).__set__ for n in (*names, "span")} | {"defaults": kind._defaults}
    body += "\n if other: self._absorb(other)"
    exec(f"def __init__(self, {parameters}*, span=None, **other):{body}", scope)
    kind.__init__ = scope["__init__"]
    kind.__init__(self, *args, **fields)


def _is_plain(hint: object) -> bool:
    """Whether a field's annotation rules out nodes, so that walks can pass it over."""
    return str(hint).startswith("Literal[") or set(str(hint).split(" | ")) <= _PLAIN_HINTS


@dataclass_transform(frozen_default=True)
class _NodeClass(type):
    """The metaclass that turns a node's annotations into slots, defaults and `__match_args__`."""

    def __new__(cls, name: str, bases: tuple[type, ...], body: dict[str, Any]) -> _NodeClass:
        if bases:
            parent: Any = bases[0]
            hints = body.get("__annotations__", {})
            own = tuple(hints)
            groups = tuple(n for n in own if getattr(body.get(n), "_is_group", False))
            body["_groups"] = parent._groups + groups
            body["_holders"] = parent._holders + tuple(n for n in own if not _is_plain(hints[n]) and n not in groups)
            body["_defaults"] = parent._defaults | {n: body.pop(n) for n in own if n in body}
            body["__match_args__"] = parent.__match_args__ + own
            body["__slots__"] = own
            body["__init__"] = _first_init
            for group in groups:
                for inner in body["_defaults"][group].__match_args__:
                    body[inner] = property(attrgetter(f"{group}.{inner}"))
        return super().__new__(cls, name, bases, body)


class _Frozen(metaclass=_NodeClass):
    __slots__ = ("span",)
    __match_args__ = ()
    _defaults: ClassVar[dict[str, Any]] = {}
    _holders: ClassVar[tuple[str, ...]] = ()
    _groups: ClassVar[tuple[str, ...]] = ()

    if not TYPE_CHECKING:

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
        return tuple([getattr(self, name) for name in field_names(self)])

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed. Those of a `FieldGroup` may be named directly."""
        fields = {name: getattr(self, name) for name in field_names(self)}
        return type(self)(**{**fields, "span": self.span, **changes})

    def _absorb(self, keywords: dict[str, Any]) -> None:
        """Take constructor keywords that name the fields of a group: `Field(name, type, at=offset)`."""
        for group in self._groups:
            part = getattr(self, group)
            if changes := {name: keywords.pop(name) for name in field_names(part) if name in keywords}:
                object.__setattr__(self, group, part.replace(**changes))
        if keywords:
            raise TypeError(f"{type(self).__name__} has no field {next(iter(keywords))!r}")

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and self.parts() == other.parts())

    def __hash__(self) -> int:
        return hash((type(self), self.parts()))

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


def _rebuild(kind: Callable[..., N], parts: tuple[Any, ...], span: Span | None) -> N:
    return kind(*parts, span=span)


# `isinstance` is slow for a class with a metaclass, and these two are most of the time that a large schema takes.
def children(node: Node) -> list[Node]:
    """The nodes directly inside `node`, in the order of its fields."""
    found: list[Node] = []
    for name in node._holders:
        part = getattr(node, name)
        if type(type(part)) is _NodeClass:
            found.append(part)
        elif type(part) is tuple and part:
            found += [item for item in part if type(type(item)) is _NodeClass]
    for name in node._groups:
        if (part := getattr(node, name)) is not node._defaults[name]:
            found += children(part)
    return found


def walk(node: Node) -> Iterator[Node]:
    """Yield `node` and all its descendants, parents first."""
    stack = [node]
    while stack:
        node = stack.pop()
        yield node
        if node._holders:
            stack += reversed(children(node))


def map_children(node: N, change: Callable[[Any], Any]) -> N:
    """`node` with `change` applied to each direct child; `node` itself if nothing changed."""
    changes: dict[str, Any] = {}
    for name in node._holders:
        part = getattr(node, name)
        if type(type(part)) is _NodeClass:
            if (new := change(part)) is not part:
                changes[name] = new
        elif type(part) is tuple and part:
            items = tuple([change(item) if type(type(item)) is _NodeClass else item for item in part])
            if any(map(is_not, items, part)):
                changes[name] = items
    for name in node._groups:
        if (part := getattr(node, name)) is not node._defaults[name] and (
            new := map_children(part, change)
        ) is not part:
            changes[name] = new
    return node.replace(**changes) if changes else node


def rewrite(node: N, replacement: Callable[[Node], Node | None]) -> N:
    """Return `node` with subtrees replaced, from the top down.

    `replacement` returns the new node for a subtree, which is not entered further, or None to look inside it.
    """
    new = replacement(node)
    return map_children(node, lambda child: rewrite(child, replacement)) if new is None else cast(N, new)
