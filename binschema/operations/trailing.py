"""The bytes after the root, in a patch.

They follow the root, unless it places members by offsets in the data. Offsets that the schema does not describe may
then point at them, as in a TIFF whose pixels it leaves out, so they stay where they are, like a gap between members.
"""

from __future__ import annotations

from typing import Any

from binschema.base.audience import spelled
from binschema.errors import Code, EncodeError, SchemaWarning, counted
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.operations.engine import Engine
from binschema.runtime.blob import Blob, is_all
from binschema.runtime.encode.state import Writing

_ERASED = 0xFF


class Trailing:
    """The `data` after a root of `size` bytes. If it `is_payload`, the caller has said that it follows the root."""

    def __init__(self, engine: Engine, data: Blob, size: int, is_payload: bool) -> None:
        self.data = data
        self._size = size
        self._is_payload = is_payload
        self._fill = engine.root.type.fill if isinstance(engine.root.type, t.Record) else 0
        is_plain = is_payload or not len(data) or not _has_offsets(engine)
        self._may_be_addressed = not (is_plain or is_all(data.source, data.start, data.stop, _ERASED))
        self._can_stay = not (engine.reach.absolute or engine.reach.looking)
        self._stays = False

    def pin(self, tree: Any) -> None:
        """If the bytes must stay where they are, add them to the gaps of the root's decoded `tree`."""
        if self._may_be_addressed and self._can_stay and "$:gaps:spans" in tree:
            self._stays = True
            tree["$:gaps"] = [*tree.get("$:gaps", ()), {"at": self._size, "bytes": self.data}]
            tree["$:gaps:spans"][-2] = (self._size + len(self.data),) * 2

    def after(self, cx: Writing, size: int) -> bytes:
        """What comes after the patched root, of `size` bytes: the gaps that it no longer reaches, and the rest."""
        out = bytearray()
        for offset, data in cx.stranded:
            if self._is_payload or offset < size:
                what = f"{counted(len(data), 'byte')} at offset {offset}, which no field describes"
                raise EncodeError(f"the root would end before the {what}, and could not keep them", Code.OVERLAP)
            out += bytes((self._fill,)) * (offset - size - len(out)) + bytes(data)
        if self._may_be_addressed and size != self._size:
            cx.warnings.append(SchemaWarning(self._warning(size), Code.UNOWNED))
        return bytes(out) if self._stays else bytes(out) + bytes(self.data)

    def _warning(self, size: int) -> str:
        what = (
            f"the root's size changes from {self._size} to {size}, and the {counted(len(self.data), 'byte')} after it"
        )
        how = spelled(python='payload="rest"', command="--payload rest")
        if self._stays:
            return f"{what} stay in place, as offsets may point at them; if they should follow it, add {how}"
        return f"{what} move, though offsets may point at them; if they should follow it, say so with {how}"


def _has_offsets(engine: Engine) -> bool:
    """Whether the root has a member, its own or another record's, at an offset that is read from the data."""
    record = engine.root.type
    if engine.has_lazy_members or not isinstance(record, t.Record):
        return False
    offsets = (field.placement.at for field in stored_fields(record.members) if not field.placement.region)
    is_placed = any(at and constant(at) is None for at in offsets)
    return is_placed or engine.reach.absolute or engine.program.regions.is_host(engine.root)
