"""An undo log for lists and dictionaries, for when an element of an open count fails after changing them.

Generated code already undoes that element's assignments. Here each change is logged, a variable holds the log's
length after each successful element, and the entries beyond it are undone when the block ends.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from binschema.base.node import Node
from binschema.expr import nodes as e
from binschema.languages.ffdl import syntax as s

GROWING = ("append", "extend")

type _Journal = list[tuple[Any, Any, Any]]
"""A container, an index, key or slice of it, and what was there."""
_NOTHING = object()


def is_needed(body: Iterable[Node]) -> bool:
    """Whether the statements may change a list or dictionary in place."""
    for node in s.inside(body):
        match node:
            case s.Apply(e.Attr(_, name)) if name in GROWING:
                return True
            case s.Update(e.Index()):
                return True
            case s.Update(_, value, "+") if not isinstance(value, e.Const):
                return True
    return False


def _note_length(journal: _Journal, items: Any) -> Any:
    if isinstance(items, list):
        journal.append((items, slice(len(items), None), []))
    return items


def _note_item(journal: _Journal, container: Any, key: Any) -> None:
    if isinstance(container, dict):
        journal.append((container, key, container.get(key, _NOTHING)))
    elif isinstance(container, list):
        journal.append((container, key, container[key]))


def _undo(journal: _Journal, mark: int) -> None:
    while len(journal) > mark:
        container, key, before = journal.pop()
        if before is _NOTHING:
            container.pop(key, None)
        else:
            container[key] = before


NOTE_LENGTH = e.Function("note_length", _note_length, pure=False)
"""Gives the list that is about to grow."""
NOTE_ITEM = e.Function("note_item", _note_item, pure=False)
UNDO = e.Function("undo", _undo, pure=False)
