"""Groups neighbouring `bit` blocks into runs that share bytes.

A run ends as soon as its bits are known to fill whole bytes, and otherwise after its last bit block. The rest of
that byte is unused.
"""

from __future__ import annotations

from collections.abc import Sequence

from binschema.errors import Code, SchemaError
from binschema.languages.ffdl import syntax as s

_WIDEST_WORD = 1024


def run_length(statements: Sequence[s.Statement], start: int) -> int:
    """The number of statements in the run that begins at `start`; 0 if none does."""
    first = statements[start]
    if not _is_bits(first) or _fills_own_bytes(first):
        return 0
    end, total = start + 1, width(first)
    for index in range(start + 1, len(statements)):
        statement = statements[index]
        if total is not None and total % 8 == 0:
            break
        if _is_bits(statement):
            more = width(statement)
            end, total = index + 1, None if total is None or more is None else total + more
        elif found := s.leaves(statement):
            if found[0].type == "bit" and not _is_placed(statement):
                message = "these bits would start inside a byte, so they cannot share braces with other types"
                raise SchemaError(message, Code.SIZE, found[0].span)
            break
    return end - start


def word_size(run: Sequence[s.Statement]) -> int | None:
    """The size of the run in bytes if it can be one `Bits` word, which needs plain blocks with constant counts."""
    total = _total(run)
    plain = all(isinstance(st, s.Block) and st.type for st in run if s.has_blocks(st))
    return -(-total // 8) if plain and total and total <= _WIDEST_WORD else None


def width(statement: s.Statement) -> int | None:
    """The number of bits that a statement of a run takes, or None if that varies."""
    match statement:
        case s.Block(type=type_, body=body):
            count, each = s.fixed_count(statement), 1 if type_ else _total(body)
            return None if count is None or each is None else count * each
        case s.Choice(branches):
            widths = {_total(branch.body) for branch in branches} | ({0} if branches[-1].test else set())
            return widths.pop() if len(widths) == 1 else None
    return None if s.has_blocks(statement) else 0


def _total(statements: Sequence[s.Statement]) -> int | None:
    widths = [width(statement) for statement in statements]
    if None in widths or any(isinstance(node, s.Jump) for node in s.inside(statements)):
        return None
    return sum(filter(None, widths))


def _is_bits(statement: s.Statement) -> bool:
    return {leaf.type for leaf in s.leaves(statement)} == {"bit"} and not _is_placed(statement)


def _is_placed(statement: s.Statement) -> bool:
    """Whether it contains a `goto`, or braces with an offset, size, end mark or separator, which all need whole
    bytes.
    """
    for node in s.inside([statement]):
        match node:
            case s.Goto():
                return True
            case s.Block(type=None, unit=unit, labels=labels):
                if unit != "elements" or labels.offset or labels.end or labels.separator:
                    return True
    return False


def _fills_own_bytes(statement: s.Statement) -> bool:
    match statement:
        case s.Choice(branches):
            bodies = [branch.body for branch in branches]
        case s.Block(type=None, body=body) | s.While(body=body) | s.ForEach(body=body):
            bodies = [body]
        case _:
            return False
    return all((total := _total(body)) is not None and total % 8 == 0 for body in bodies)
