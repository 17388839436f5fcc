"""The source of the `Enclosure`s through which expressions reach `@parent`, `@root` and regions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.expr import nodes as e
from binschema.model.members import Region

if TYPE_CHECKING:
    from binschema.codegen.writer import FunctionWriter


def frame_of(w: FunctionWriter, owner: e.Outer) -> str:
    """The source of the `Enclosure` of the parent or the root."""
    if owner.root:
        return f"{w.frame}.root"
    return w.up if w.frame == w.up and w.scope.record else f"{w.frame}.outer()"


def region_of(w: FunctionWriter, region: Region, table: str = "regions") -> str:
    """The source of a region, or of its entry in another `table`, which its owner's `Enclosure` has."""
    owner = w.frame if region.owner == "self" else frame_of(w, e.Outer(region.owner == "root"))
    return f"{owner}.{table}[{region.pool!a}]"


def with_value(w: FunctionWriter, owner: e.Outer, name: str) -> str:
    """The source of the `Enclosure`, which raises `NotYet` if the writer `waits` and the value is not final."""
    return frame_of(w, owner) + f".with_value({name!a})" * w.waits


def with_span(w: FunctionWriter, owner: e.Outer, name: str | None) -> str:
    """The same, for a member's span."""
    return frame_of(w, owner) + f".with_span({name!a})" * w.waits
