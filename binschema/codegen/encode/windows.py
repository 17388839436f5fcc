"""Writes the generator's code for peeks, for the window's end, and for members placed back from that end."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from binschema.base.node import nodes_of, walk
from binschema.codegen.enclosures import region_of
from binschema.codegen.lookahead import peek_size
from binschema.codegen.record_state import ExtrasKey
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.lookahead import from_the_end
from binschema.model.members import Field, Region

if TYPE_CHECKING:
    from binschema.codegen.encode.encoder import Encoder


def spot_of(w: Encoder, node: e.Lookahead) -> str:
    """The source of the `Spot` that a `Lookahead` at the position looks from."""
    out, offset = (w.record.data, w.record.base) if isinstance(node, e.WindowEnd) else (w.data, w.position())
    return f"({w.window}, {out}, {offset})"


def assumed(w: Encoder, node: e.Lookahead, spot: str) -> str:
    """The source of the guess for a `Lookahead`, which is confirmed when the output is complete."""
    key = w.questions.setdefault(id(node), len(w.questions))
    from binschema.runtime.encode import windows

    if isinstance(node, e.Peek):
        return w.call(windows.peek, "cx", key, spot, peek_size(w, node))
    return w.call(windows.bytes_left, "cx", key, spot)


def final_anchors(w: Encoder, *exprs: e.Expr | None) -> dict[int, str]:
    """The source of the true answer to each anchored `Lookahead` in the expressions, which waits for the end."""
    return {id(node): _final(w, node) for expr in exprs if expr for node in nodes_of(e.Lookahead, expr)}


def _final(w: Encoder, node: e.Lookahead) -> str:
    from binschema.runtime.encode import windows

    if isinstance(node, e.Peek):
        return w.call(windows.final_peek, "cx", w.spots[id(node)], peek_size(w, node))
    return w.call(windows.final_left, "cx", w.spots[id(node)])


@contextmanager
def window(w: Encoder, applies: bool = True) -> Iterator[None]:
    """Wrap a window's content and fill in the code that records where it ends, if anything looks ahead in it."""
    if not (applies and w.definition.name in w.reach.looking):
        yield
        return
    from binschema.runtime.encode import windows

    name = w.code.optional("window", w.call(windows.WindowBounds))
    with w.setting(window=name):
        yield
    w.code.line(f"{name}.close({w.data}, {w.position()})", name)


def open_region(w: Encoder, pool: Field | None) -> None:
    """Write the code that gives a pool of the record, or with None the record itself, a window for its members."""
    if w.definition.name in w.reach.looking:
        from binschema.runtime.encode import windows

        bounds = w.call(windows.WindowBounds) if pool and _ends_early(pool) else w.window
        w.code.line(f"{region_of(w, Region('self', pool.name if pool else None), 'windows')} = {bounds}")


def close_pool(w: Encoder, pool: Field, out: str, size: str) -> None:
    """Write the code that ends a pool's window after `size` bytes. Its members are in the output `out`."""
    if w.definition.name in w.reach.looking and _ends_early(pool):
        w.code.line(f"{region_of(w, Region('self', pool.name), 'windows')}.close({out}, {size})")


def _ends_early(pool: Field) -> bool:
    return isinstance(pool.type, t.Window) or has_reserve(pool)


def has_reserve(field: Field) -> bool:
    """Whether room is reserved for later members, which is then not part of this one's window."""
    return field.placement.reserve not in (None, e.Const(0))


def of_member(w: Encoder, field: Field) -> str:
    """The source of the window that a placed field lies in."""
    region = field.placement.region
    if region and w.definition.name in w.reach.looking:
        return w.code.optional("window", region_of(w, region, "windows"))
    return w.window


class FooterWriter:
    """Writes the code for the fields that are placed back from the window's end.

    `name` is the variable for the run-time `FooterWriter`, and `offsets` has each such field's offset by `id`.
    """

    def __init__(self, w: Encoder, fields: list[Field]) -> None:
        found = [(field, at) for field in fields if w.usage.looks_ahead and (at := from_the_end(w.scope, field))]
        self.w = w
        self.offsets = {id(field): at for field, at in found}
        from binschema.runtime.encode import windows

        self.name = w.code.assign("footer", w.call(windows.Footer, "cx", w.window)) if found else ""
        uses = w.program.planner.uses
        self._can_move = not any(uses.depends_on_position(field, outward=False, ahead=False) for field, _ in found)

    def anchors(self, at: e.Expr) -> dict[int, str]:
        """The writer's anchors, with each `@end` in the offset `at` bound to the footer's assumed end."""
        return self.w.anchors | {id(node): f"{self.name}.end" for node in walk(at) if isinstance(node, e.WindowEnd)}

    def close(self, key: ExtrasKey, fill: int) -> None:
        w = self.w
        if self.name:
            kept = w.stored(key, "end"), f"({w.stored(key, 'gaps')}, {w.stored(key, 'footer')})"
            arguments = w.data, w.record.region.base, fill, *kept, w.marks, self._can_move
            w.code.line(f"{self.name}.close({', '.join(map(str, arguments))})")
