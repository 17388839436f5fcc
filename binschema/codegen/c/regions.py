"""How C functions reach the records that hold members declared elsewhere, with `@in`.

Such a record has a local `region`. The functions under it take that as `outer` if it is their parent's, and as `whole`
if it is the root's.
"""

from __future__ import annotations

from binschema.codegen.c.function import Function
from binschema.codegen.c.shapes import Struct
from binschema.model.members import Field

PARAMETERS = {name: f"@region *{name}" for name in ("outer", "whole")}


def is_host(f: Function, struct: Struct) -> bool:
    definition = struct.scope.definition
    return struct.record is definition.type and f.unit.regions.is_host(definition)


def pointer_to(f: Function, field: Field) -> str:
    """The prefix of the members of the region that a field lies in."""
    region = field.placement.region
    assert region
    if region.owner == "self" or (region.owner == "parent" and f.frame.struct is f.unit.root):
        raise f.refusal("this region", field)
    if region.owner == "parent":
        return "outer->"
    return "region." if f.whole == "&region" else "whole->"
