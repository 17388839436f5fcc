"""Converts between value trees and construct's containers."""

from __future__ import annotations

from typing import Any

from construct import Container, EnumIntegerString, ListContainer

from binschema.runtime.root_extras import RootList


def to_containers(tree: Any) -> Any:
    """Convert a tree to construct's containers, whose keys are attributes too, as `this.header.size` needs."""
    if isinstance(tree, RootList):
        return tree
    if isinstance(tree, dict):
        return Container({key: to_containers(value) for key, value in tree.items()})
    return ListContainer(map(to_containers, tree)) if isinstance(tree, list) else tree


def from_containers(value: Any) -> Any:
    """Convert what construct parsed to plain dicts, lists and scalars, without its bookkeeping keys."""
    if isinstance(value, RootList):
        value = value.as_record()
    if isinstance(value, dict):
        # A container's field may hide the method of the same name.
        pairs = dict.items(value)
        return {key: from_containers(item) for key, item in pairs if not _is_bookkeeping(key, item)}
    if isinstance(value, (list, tuple)):
        return [from_containers(item) for item in value]
    if isinstance(value, EnumIntegerString):
        return str(value)
    if type(value).__module__.startswith("construct."):
        return next((kind(value) for kind in (int, bytes) if isinstance(value, kind)), value)
    return value


def _is_bookkeeping(key: Any, value: Any) -> bool:
    return bool(key == "_flagsenum" or (key == "_io" and hasattr(value, "read")))
