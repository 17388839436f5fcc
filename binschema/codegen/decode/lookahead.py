"""Writes the decoder's code for peeks, for the window's end, and for members placed back from that end."""

from __future__ import annotations

from typing import TYPE_CHECKING

from binschema.codegen.lookahead import peek_size
from binschema.codegen.record_state import ExtrasKey
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookahead import from_the_end
from binschema.model.lookup import Scope
from binschema.model.members import Field, Member
from binschema.runtime import lookahead

if TYPE_CHECKING:
    from binschema.codegen.decode.decoder import Decoder


def look(w: Decoder, node: e.Lookahead) -> str:
    """The source of the bytes or the number that the node stands for."""
    here = w.anchors.get(id(node))
    with w.setting(cursor=(here, 0) if here else w.cursor):
        start = w.position()
        if not isinstance(node, e.Peek):
            return f"({w.end} - {w.record.base if isinstance(node, e.WindowEnd) else f'({start})'})"
        stop = w.position(size := peek_size(w, node))
        return f"({w.data}[{start}:{stop}] if {stop} <= {w.end} else {w.call(lookahead.fail, w.past_end(size))})"


def stop_unless(w: Decoder, test: e.Expr, stop: str = "break") -> None:
    """Write the code that runs the statement `stop` if the test fails, or peeks beyond the window."""
    with w.code.block("try"):
        w.code.when(f"not ({w.number(test)})", stop)
    with w.code.block(f"except {w.constant(lookahead.PastEnd)}"):
        w.code.line(stop)


def _footer(scope: Scope, members: tuple[Member, ...]) -> list[Field]:
    return [field for field in stored_fields(members) if from_the_end(scope, field)]


def keep_footer(w: Decoder, members: tuple[Member, ...], key: ExtrasKey, fill: int) -> str | None:
    """Write the code that extends a record with a footer to its window's end.

    The result is the source of the offset at which its ordinary gaps stop, or None if it has no footer.
    """
    region, fields = w.record.region, _footer(w.scope, members) if w.usage.looks_ahead else []
    if not (fields and region.spans):
        return None
    numbers = ascii(tuple(map(w.record.number_of, fields)))
    arguments = key.extras.name, key.source(), w.data, f"({region.base}, {w.end})", region.spans, numbers, fill
    start = w.code.assign("footer", w.call(lookahead.keep_footer, "cx", *arguments))
    w.code.when(f"{start} is not None", f"{region.top} = {w.end}")
    return f"{region.top} if {start} is None else {start}"


def forget_end(w: Decoder, window: t.Window, target: str) -> None:
    """Write the code that drops the `$:end` key of a record in a window of constant size, where it says nothing new."""
    home, record = w.scope.resolve(window.inner)
    if (
        isinstance(window.size, e.Const)
        and isinstance(record, t.Record)
        and _footer(home.inside(record), record.members)
    ):
        w.code.when(f"{target}.get('$:end', 0) > 0", f"del {target}['$:end']")
