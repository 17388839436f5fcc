"""The `$` keys of a root that is no record, and so has nowhere to carry them."""

from __future__ import annotations

import warnings
from typing import Any

from binschema.errors import Code, SchemaWarning

ROOT_VALUE = "$value"


class RootList(list[Any]):
    """A root array that needs `$` keys. As text it is a record of its indices and those keys."""

    extras: dict[str, Any]

    def as_record(self) -> dict[Any, Any]:
        return {**dict(enumerate(self)), **self.extras}


def carrying(tree: Any, extras: dict[str, Any]) -> Any:
    """Attach `$` keys to a root value of any type."""
    if isinstance(tree, list):
        items = RootList(tree)
        items.extras = extras
        return items
    return {**(tree if isinstance(tree, dict) else {ROOT_VALUE: tree}), **extras}


def for_caller(tree: Any) -> Any:
    """Unwrap a root that is a single value, with a warning if its `$` keys are lost by that."""
    if not (isinstance(tree, dict) and ROOT_VALUE in tree):
        return tree
    message = "this value is not stored in its usual form, and encoding it gives that form; a struct would keep it"
    warnings.warn(SchemaWarning(message, Code.NOT_KEPT), stacklevel=3)
    return tree[ROOT_VALUE]
