"""Keeps a patch from changing what was not set: padding, a window's unowned bytes, and values in another branch."""

from __future__ import annotations

from collections.abc import Container
from typing import TYPE_CHECKING, Any

from binschema.base.paths import Keys, format_path
from binschema.errors import Code, counted
from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.encode.derivation import is_set
from binschema.runtime.encode.edits import Edits, part_of
from binschema.runtime.encode.inference import Origin, Terms, is_only_resized
from binschema.runtime.encode.output import Rank

if TYPE_CHECKING:
    from binschema.runtime.encode.state import Writing


def was_exact(cx: Writing, values: Any, padding: Any) -> bool:
    """Whether content in a patch filled its size exactly, which therefore shrinks with it."""
    return padding is None and not cx.is_fresh(values)


def warn_of_factors(cx: Writing, terms: Terms, rank: Rank) -> None:
    """Warn if a patch sets `w` in a size `w * h` and, by its `rank`, not the content, so that `h` changes instead."""
    if is_only_resized(cx, terms, rank):
        other = next(format_path(it.path) for it in terms if it.origin is Origin.HELD)
        for term in (it for it in terms if it.is_product and it.is_solved):
            name = format_path(term.path)
            cx.warn(f"the patch sets `{other}` but not this, so `{name}` changes to {term.current}", Code.OTHER_FACTOR)


def unmoved(cx: Writing, rest: Any, count: int, fill: int, terms: Terms | None, rank: Rank) -> Any:
    """The unowned `rest` of a window, as its last `count` bytes. If a patch sets only its size, they stay in place."""
    if not (rest and is_only_resized(cx, terms, rank)):
        return rest
    cx.limits.require("fill_size", count, "this window's padding")
    return (cx.stored_form(rest) or b"").ljust(count, bytes((fill,)))


def least_window(cx: Writing, values: Any, length: int, rest: Any, fill: int) -> int:
    """The size that a window needs in a patch for `length` bytes of content and its unowned `rest`.

    Blank bytes at the start of that give way.
    """
    if not rest or cx.keep or cx.is_fresh(values):
        return length
    kept = cx.stored_form(rest) or b""
    return length + min(len(kept.lstrip(bytes((blank,)))) for blank in (fill, 0, 0xFF))


def warn_of_overwritten(cx: Writing, count: int) -> None:
    what = counted(count, "byte")
    cx.warn(f"this grows over {what} of its padding that no field describes, but that are not blank", Code.UNOWNED)


def refuse_fill(cx: Writing, values: Any, name: str | None, count: int, terms: Terms | None) -> None:
    """Refuse to pad an open byte string that a patch has not set, as its window has grown with another member."""
    is_asked = not terms or any(term.origin is Origin.HELD for term in terms) or (name and is_set(values, name))
    if not (is_asked or cx.keep or cx.is_fresh(values)):
        cx.refuse(f"this would gain {counted(count, 'byte')} of fill, as its size changes; set it too", Code.SIZE)


def warn_of_swap(cx: Writing, values: Any, absent: frozenset[str], bare: frozenset[str]) -> None:
    """Warn if a patch drops values that are `absent` now, and gives none to a new member that is `bare` of defaults."""
    if not cx.is_fresh(values) and (blank := sorted(bare - absent - values.keys())):
        dropped = " and ".join(f"`{name}`" for name in values if name in absent)
        cx.warn(f"the patch drops {dropped}, and `{blank[0]}` in its place is blank, as it is not set", Code.DROPPED)


def refuse_respelling(cx: Writing, values: Any, name: str, written: Any, rounded: Container[str]) -> None:
    """Refuse a patch in which another type changes a member's old value.

    It may take that for a spelling of its own, as text is for hex, or round it, if its name is one of those `rounded`.
    """

    def compare(holder: Any, key: Any, new: Any, below: Keys, may_round: bool) -> None:
        old = part_of(holder, key)
        if old is None or old == new or (isinstance(holder, Edits) and key in holder.held):
            return
        if isinstance(old, (dict, list)) and isinstance(new, (dict, list)):
            for inner, item in new.items() if isinstance(new, dict) else enumerate(new):
                compare(old, inner, item, (*below, inner), inner in rounded if isinstance(inner, str) else may_round)
        elif _is_respelled(old, new) or (may_round and isinstance(old, (int, float)) and old == old):
            change = f"from {coercion.shown(old)} to {coercion.shown(new)}"
            message = f"the patch gives this another type, which would change it {change}; set it too"
            cx.refuse(message, Code.TYPE, below)

    if not cx.is_fresh(values):
        compare(values, name, written, (), name in rounded)


def _is_respelled(old: Any, new: Any) -> bool:
    return isinstance(old, (str, bytes)) and not isinstance(new, (type(old), Blob)) and coercion.same(new, old)
