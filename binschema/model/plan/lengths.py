"""Which fields are inferred from what they size or place, and in which way."""

from __future__ import annotations

from enum import Enum
from itertools import combinations

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import walk
from binschema.expr import nodes as e
from binschema.expr.linear import Sum
from binschema.model import types as t
from binschema.model.layout import stored_fields
from binschema.model.lookup import Scope
from binschema.model.members import Field
from binschema.model.plan.outline import RecordOutline
from binschema.model.plan.reads import Path, Read, linear_form, locate
from binschema.model.plan.uses import RecordUses, Use, UseIndex, inner_members
from binschema.model.regions import Regions
from binschema.model.sizing import is_free
from binschema.model.timing import calls_function


class Way(Enum):
    """The strategy by which the generator finds an inferred field's value."""

    AHEAD = "The inverse of its size is evaluated first, from the length of the value that it sizes."
    DIRECT = "Its one size is solved when the content has been written, and its slot is then filled."
    ALLOCATED = "It is the offset of one member in a region outside the record, which fills its slot."
    TRACKED = "Any number of sizes or offsets, at any depth, solve it as they are written. Then it is written again."


class SizedContent(NamedTuple):
    """A byte string or array whose given value shows what a length field must be.

    It has `times * length + plus` elements: for `body: [u8; size - 2]`, `times` is 1 and `plus` is -2.
    """

    field: Field
    times: int
    plus: int


class Length(NamedTuple):
    """How one length or offset is inferred.

    It is the number at `path`, in each of the fields `holders` (several, if branches declare the same name).
    `contents` are the values that show it before they are written; unless its way is `AHEAD`, that is only a first
    guess. A `computed` one also has an `= expr`, which must be checked against what is inferred.
    """

    path: Path
    way: Way
    holders: tuple[Field, ...]
    uses: tuple[Use, ...]
    contents: tuple[SizedContent, ...]
    has_default: bool
    computed: bool

    @property
    def is_offset(self) -> bool:
        return self.uses[0].role == "offset"


def find_lengths(scope: Scope, outline: RecordOutline, found: RecordUses, index: UseIndex) -> dict[Path, Length]:
    """Decide which fields of a record are inferred, and how.

    A field that a size mentions but is not solved for must be known early, so it is added to `found.layout`.
    """
    uses = [_narrowed(scope, outline, use, found) for use in found.uses]
    by_path: dict[Path, list[Use]] = {}
    for use in uses:
        for path in use.paths:
            by_path.setdefault(path, []).append(use)
    # An array of inferred numbers shows its own length, but what it describes shows that better.
    for its in by_path.values():
        its.sort(key=lambda use: (getattr(use.member, "name", None), None) in by_path)
    lengths = {path: _length(scope, outline, path, its, index.regions) for path, its in by_path.items()}
    lengths |= {path: it._replace(way=Way.ALLOCATED) for path, it in lengths.items() if _is_allocated(scope, it, index)}
    return tracked(lengths) if any(length.way is Way.TRACKED for length in lengths.values()) else lengths


def tracked(lengths: dict[Path, Length]) -> dict[Path, Length]:
    """The lengths, with every `DIRECT` one made `TRACKED`, as one size cannot be solved for fields of both ways."""
    return {path: it._replace(way=Way.TRACKED) if it.way is Way.DIRECT else it for path, it in lengths.items()}


def _narrowed(scope: Scope, outline: RecordOutline, use: Use, found: RecordUses) -> Use:
    """The use, without the fields that are better inferred from another use.

    A size is better than an offset, and a size with one field is better than a size with several.
    """
    kept = [path for path in use.paths if _is_stored_number(scope, outline, use, path)]
    if use.role == "offset":
        kept = [path for path in kept if not any(it.role == "size" and path in it.paths for it in found.uses)]
    elif len(kept) > 1:
        kept = [
            path for path in kept if not any(it.role == "size" and it.paths == (path,) for it in found.uses)
        ] or kept
    found.layout += [(use.member, Read(scope, path)) for path in use.paths if path not in kept]
    return use._replace(paths=tuple(kept))


def _is_stored_number(scope: Scope, outline: RecordOutline, use: Use, path: Path) -> bool:
    """Whether `path` leads to a stored number that can be inferred.

    A definition that reads `@parent.size` may have other parents, in which `size` is something else.
    """
    members = [
        (home, member, rest)
        for home, member, rest in inner_members(scope, path)
        if not (home is scope and rest == path and outline[member].excludes(outline[use.member]))
    ]
    return bool(members) and all(
        is_free(home, member) if len(rest) == 1 and member.name else isinstance(member, Field)
        for home, member, rest in members
    )


def _length(scope: Scope, outline: RecordOutline, path: Path, uses: list[Use], regions: Regions) -> Length:
    members = [member for _, member, _ in inner_members(scope, path) if isinstance(member, Field)]
    holders = tuple(member for member in scope.table[str(path[0])] if isinstance(member, Field))
    # A field of the same name in a branch that has none of the uses is no length.
    holders = (
        tuple(it for it in holders if not all(outline[it].excludes(outline[use.member]) for use in uses)) or holders
    )
    contents = tuple(filter(None, (_content(scope, path, use) for use in uses)))
    computed = [holder for holder in holders if holder.value]
    implied = all(any(_implies(scope, outline, holder, use, regions) for use in uses) for holder in computed)
    items = [outline[use.member] for use in uses]
    sole = all(use.direct and use.role == "size" for use in uses) and implied
    always = all(item.is_there_with(outline[holder]) for item in items for holder in holders)
    always_there = all(any(outline[it].is_there_with(item) for it in holders) for item in items) or len(holders) > 1
    if sole and len(contents) == len(uses) and (always or len(uses) == 1):
        way = Way.AHEAD
    elif sole and always_there and len(path) == 1 and all(map(is_plain_number, holders)):
        way = Way.DIRECT if all(one.excludes(other) for one, other in combinations(items, 2)) else Way.TRACKED
    else:
        way = Way.TRACKED
    contents = contents or tuple(filter(None, (measured_content(scope, holder) for holder in computed)))
    has_default = any(member.default for member in members if len(path) == 1 or member not in holders)
    return Length(path, way, holders, tuple(uses), contents, has_default, bool(computed) and not implied)


def _is_allocated(scope: Scope, length: Length, index: UseIndex) -> bool:
    """Whether the field is the offset of one member elsewhere, and nothing else needs to know it."""
    (use, *others), name = length.uses, length.path[0]
    if others or not (use.role == "offset" and use.direct and use.expr and len(use.paths) == len(length.path) == 1):
        return False
    if not (isinstance(use.member, Field) and use.member.placement.region and scope.record):
        return False
    # If the offset reads it through a `let`, that is in the tree and may be read too.
    readers = [walk(part).count(e.Ref(str(name))) for part in (scope.record, use.expr)]
    is_read = name in index.attributes or readers != [1, 1]
    is_whole = all(isinstance(it.type, t.Int) and it.name for it in length.holders)
    is_plain = is_whole and not any(it.value or it.requires or it.default for it in length.holders)
    form = coefficients(scope, use.expr, length.path)
    return is_plain and not is_read and bool(form and form[0] > 0) and not index.depends_on_position(use.member, False)


def is_plain_number(field: Field) -> bool:
    number = field.type.inner if isinstance(field.type, t.BitField) else field.type
    return field.name is not None and isinstance(number, (t.Int, t.VarInt, t.Digits))


def coefficients(scope: Scope, size: e.Expr, path: Path) -> tuple[int, int] | None:
    """The `a` and `b` for which `size` is `a * field + b`, where the field is at `path`."""
    total = linear_form(scope, size)
    if len(total.terms) != 1 or locate(scope, name := next(iter(total.terms))) != (scope, path):
        return None
    return total.terms[name], total.offset


def _content(scope: Scope, path: Path, use: Use) -> SizedContent | None:
    """The field that a use sizes, if its size shows in its value."""
    field = use.member
    if not (use.role == "size" and use.expr and isinstance(field, Field) and use.sized is field.type):
        return None
    is_counted = isinstance(field.type, (t.Bytes, t.Array)) and _shows_its_length(scope, field)
    is_counted &= not (isinstance(field.type, t.Array) and field.type.clamps)
    form = coefficients(scope, use.expr, path)
    return SizedContent(field, *form) if form and is_counted and None not in path else None


def _shows_its_length(scope: Scope, field: Field) -> bool:
    """Whether the field's length can be read from its given value, before the members ahead of it are written."""
    if field.value or field.placement.pool or len(scope.table.get(field.name or "", ())) != 1:
        return False
    needs = e.Ref, e.Outer, e.Stored, e.Extent, e.OffsetOf, e.Position, e.Lookahead, e.Repeated, e.Invoke
    default = field.default
    return not default or not (calls_function(default) or any(isinstance(node, needs) for node in walk(default)))


def measured_content(scope: Scope, field: Field) -> SizedContent | None:
    """What a field such as `count = @count(items)` counts, if that shows in the value."""
    match field.value:
        case e.CountOf(e.Ref(name, 0)) | e.SizeOf(e.Stored(name, None)) if members := scope.table.get(name):
            kinds = (t.Bytes, t.Array) if isinstance(field.value, e.CountOf) else t.Bytes
            if isinstance(it := members[0], Field) and isinstance(it.type, kinds) and _shows_its_length(scope, it):
                return SizedContent(it, 1, 0)
    return None


def counts_text(holder: Field, field: Field) -> bool:
    """Whether the holder is `@count(@bytes(field))` and the field is UTF-8, so that the text has no padding."""
    match holder.value, field.type:
        case e.CountOf(e.Call(e.Function("bytes", pure=True), (e.Ref(field.name, 0),))), t.Text(encoding="utf-8"):
            return True
    return False


def _implies(scope: Scope, outline: RecordOutline, holder: Field, use: Use, regions: Regions) -> bool:
    """Whether a length's `= expr` is just the inverse of its use, as in `n = @sizeof(x) + 2; x: [u8; n - 2]`."""
    field, layout = use.member, scope.names.layout
    if not (isinstance(field, Field) and use.sized is field.type and use.expr and holder.value and scope.record):
        return False
    form = coefficients(scope, use.expr, (holder.name,))
    if form is None or use.role != "size" or not outline[field].is_there_with(outline[holder]):
        return False
    if counts_text(holder, field):
        return form == (1, 0)
    each = layout.size(field.type.element) if isinstance(field.type, t.Array) else 1
    others = [other for other in stored_fields(scope.record.members) if other is not field]
    rest = layout.size(t.Inline(tuple(member for member in scope.record.members if member is not field)))
    is_plain = (
        scope.record.align == 1
        and not regions.is_host(scope.definition)
        and not any(it.placement.at or it.placement.align for it in (*others, field))
    )

    # The holder's value as a multiple of the content's length, and a number.
    total = linear_form(scope, holder.value)
    value = Sum({}, total.offset)
    for term, times in total.terms.items():
        match term:
            case e.CountOf(e.Ref(field.name, 0)) if isinstance(field.type, (t.Bytes, t.Array)):
                value = value.plus(Sum({_LENGTH: 1}, 0), times)
            case e.SizeOf(e.Stored(field.name, None, False)) if each:
                value = value.plus(Sum({_LENGTH: each}, 0), times)
            case e.SizeOf(e.Extent(None, None, None)) if each and rest is not None and is_plain:
                value = value.plus(Sum({_LENGTH: each}, rest), times)
            case _:
                return False
    return Sum({}, form[1]).plus(value, form[0]) == Sum({_LENGTH: 1}, 0)


_LENGTH = e.Ref("the content's length")
