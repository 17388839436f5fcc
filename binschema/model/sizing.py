"""Which fields can be inferred from the things that they size or place."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import cast

from binschema.base.node import children, nodes_of, rewrite, walk
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.expr.functions import ALIGN_UP
from binschema.expr.linear import Slope, as_sum, slopes
from binschema.model import types as t
from binschema.model.layout import Layout
from binschema.model.lookup import Names, Scope, content, members_of
from binschema.model.members import Field, Let
from binschema.model.module import Definition, Module
from binschema.model.timing import looks_ahead, looks_out, needs_inputs, reads_output
from binschema.runtime import checksums


def is_free(scope: Scope, member: Field | Let) -> bool:
    """Whether the member holds a number that nothing else dictates."""
    if isinstance(member, Let) or scope.names.layout.is_virtual(member.type):
        return False
    if isinstance(member.value, e.OffsetOf) and not member.value.owner:
        # The offset of a field that it places itself may be anything.
        placed = [field.placement.at for field in scope.table.get(member.value.name, []) if isinstance(field, Field)]
        # So may one that ends a window of bytes, which would otherwise be padded up to the old offset.
        types = (field.type for fields in scope.table.values() for field in fields if isinstance(field, Field))
        windows = [it.size for it in types if isinstance(it, t.Window) and it.inner == t.Bytes()]
        return any(use and e.Ref(member.name or "") in walk(use) for use in (*placed, *windows))
    if member.value is not None and not (scope.names.infers_measures and _measures_ahead(scope, member)):
        return False
    return scope.kind_of_member(member) in (e.INTEGER, e.ANY)


def _measures_ahead(scope: Scope, field: Field) -> bool:
    """Whether the field is computed from the size, count or offset of something that comes after it."""
    assert field.value and field.name
    nodes = walk(field.value)
    if not any(isinstance(node, (e.SizeOf, e.CountOf, e.OffsetOf)) for node in nodes):
        return False
    if needs_inputs(field.value) or reads_output(field.value):
        return False
    names = list(scope.table)
    return looks_out(field.value) or bool(looks_ahead(field.value, names[names.index(field.name) :], field.name))


def solvable(scope: Scope, expr: e.Expr) -> list[Slope]:
    """The free fields and parameters that `expr` can be solved for, each as a name that `scope` can read."""
    return slopes(expr, lambda name: _behind(scope, name))


def _behind(scope: Scope, name: e.Expr) -> list[Slope]:
    base = name = _through_aliases(scope, name)
    while isinstance(base, e.Attr) or (isinstance(base, e.Index) and _is_subscript(base.index)):
        base = base.base
    if not isinstance(base, (e.Ref, e.Outer)):
        return []
    if scope.parameter(name):
        return [Slope(name)]
    if isinstance(name, e.Index):
        return [Slope(name)] if _is_free_element(scope, name) else []
    found = scope.find(name)
    if not found:
        return []
    if all(is_free(found.scope, member) for member in found.members):
        return [Slope(name)]
    alias = found.members[0]
    if len(found.members) > 1 or not isinstance(alias, Let):
        return []
    if id(alias) not in found.scope.solved:
        found.scope.solved[id(alias)] = []
        found.scope.solved[id(alias)] = solvable(found.scope, alias.value)
    inner = found.scope.solved[id(alias)]
    if found.scope is scope:
        return inner
    moved = [(slope, _moved(slope.name, name, scope, found.scope)) for slope in inner if slope.is_fixed]
    return [slope._replace(name=new) for slope, new in moved if new]


def _is_free_element(scope: Scope, element: e.Index) -> bool:
    """Whether the element is a number in a stored array that nothing computes."""
    array: e.Expr = element
    while isinstance(array, e.Index):
        array = array.base
    found = scope.find(array)
    if not found or any(isinstance(member, Let) or member.value for member in found.members):
        return False
    return scope.kind(element.base) == e.BYTES or scope.kind(element) == e.INTEGER


def _is_subscript(index: e.Expr) -> bool:
    """Whether the index counts from the front, and follows from nothing but the place in the tree."""
    total = as_sum(index)
    return total.offset >= 0 and all(term == e.ElementIndex() and times > 0 for term, times in total.terms.items())


def _through_aliases(scope: Scope, name: e.Expr) -> e.Expr:
    """The same member, with each record on the way to it under its own name."""
    if not isinstance(name, e.Attr):
        return name
    base = _through_aliases(scope, name.base)
    while (found := scope.find(base)) and isinstance(alias := found.members[0], Let):
        target = _moved(alias.value, base, scope, found.scope)
        if target is None:
            return e.Const(None)
        base = _through_aliases(scope, target)
    return e.Attr(base, name.name)


def _moved(inner: e.Expr, alias: e.Expr, scope: Scope, home: Scope) -> e.Expr | None:
    """A name that is read in `home`, where the `alias` stands, as it is read from `scope`."""
    if isinstance(inner, e.Attr):
        base = _moved(inner.base, alias, scope, home)
        return e.Attr(base, inner.name) if base else None
    if not isinstance(inner, e.Ref):
        return None
    if isinstance(alias, e.Attr):
        return e.Attr(alias.base, inner.name) if home.holder(inner) is home else None
    depth, outer = 0, scope
    while outer is not home and outer.parent:
        depth, outer = depth + 1, outer.parent
    return e.Ref(inner.name, inner.skip + depth)


def size_expressions(scope: Scope, type_: t.Type) -> Iterator[tuple[Scope, e.Expr]]:
    """The counts and sizes in a type, and the arguments that become such in the definitions it uses."""
    yield from _sizes(scope, type_, frozenset())


def _sizes(scope: Scope, type_: t.Type, within: frozenset[str]) -> Iterator[tuple[Scope, e.Expr]]:
    match type_:
        case t.Bytes(size) | t.Text(size) | t.Array(_, size, lenient=False) | t.Window(size) if size:
            yield scope, size
        case t.Record(members) | t.Inline(members):
            inner = scope.inside(type_) if isinstance(type_, t.Record) else scope
            for member in members_of(members):
                if isinstance(member, Field):
                    yield from _sizes(inner, member.type, within)
        case t.Named(name, arguments) if arguments and name not in within:
            definition = scope.names.module.definitions[name]
            sizes = _sizes(scope.names.of(definition), definition.type, within | {name})
            sizing = {home.parameter(slope.name) for home, size in sizes for slope in solvable(home, size)}
            yield from ((scope, a) for p, a in zip(definition.parameters, arguments, strict=False) if p in sizing)
    for child in children(type_):
        if isinstance(child, t.Type):
            yield from _sizes(scope, child, within)


def sizing_names(scope: Scope) -> set[str]:
    """The record's own fields that size something in it."""
    assert scope.record and scope.parent
    return {
        slope.name.name
        for home, size in size_expressions(scope.parent, scope.record)
        for slope in solvable(home, size)
        if isinstance(slope.name, e.Ref) and home.holder(slope.name) is scope
    }


def is_padding(scope: Scope, count: e.Expr | None) -> bool:
    """Whether a length is what it takes to reach an offset or a multiple, and not a field's to say."""
    if count is None or solvable(scope, count):
        return False
    if nodes_of((e.OffsetOf, e.Extent, e.Stored, e.Position), count):
        return True
    operators = nodes_of((e.Binary, e.Unary), count)
    if not (any(it.op in ("%", "&") for it in operators) or ALIGN_UP in walk(count)):
        return False
    # `-n % 4` and `@align_up(n, 4) - n` take a length away, and `n % 2` is tiny. `@align_up(n, 4)` is a payload.
    taken = (children(it)[-1] for it in operators if it.op in ("-", "~", "~64"))
    from binschema.expr.bounds import UNBOUNDED, bounds

    return any(constant(cast(e.Expr, it)) is None for it in taken) or bounds(count, lambda _: UNBOUNDED).high < 4


def sizers(scope: Scope, size: e.Expr, at: e.Expr | None) -> list[Slope]:
    """What a size is solved for: in `start [+end - start]` it is `end`, as `start` places the field too."""
    found = solvable(scope, size)
    placing = {slope.name for slope in solvable(scope, at)} if at and len(found) > 1 else set()
    return [slope for slope in found if slope.name not in placing] or found


def placers(scope: Scope, at: e.Expr) -> list[Slope]:
    """What an offset is solved for: the fields and parameters in it that size nothing in the record."""
    found = [slope for slope in solvable(scope, at) if slope.is_fixed]
    if not found or not scope.record:
        return []
    if scope.sizing is None:
        fields = [member for member in members_of(scope.record.members) if isinstance(member, Field)]
        sizes = [(*size, other.placement.at) for other in fields for size in size_expressions(scope, other.type)]
        scope.sizing = {slope.name for size in sizes for slope in sizers(*size)}
    return [slope for slope in found if slope.name not in scope.sizing]


def placing_slope(scope: Scope, field: Field) -> Slope | None:
    """The one field that places `field` and sizes nothing, if there is one."""
    at = field.placement.at
    found = [slope for slope in placers(scope, at) if not scope.parameter(slope.name)] if at else []
    return found[0] if len(found) == 1 else None


def inferred_fields(names: Names, keys: Iterable[str]) -> set[int]:
    """The `id` of each field that a size or an offset in these definitions can be solved for."""
    found: list[tuple[Scope, Slope]] = []
    for key in keys:
        definition = names.module.definitions.get(key)
        if definition is None:
            continue
        scope = names.of(definition)
        found += [(home, it) for home, size in size_expressions(scope, definition.type) for it in solvable(home, size)]
        if isinstance(record := content(definition.type), t.Record):
            scope = scope.inside(record)
            offsets = [it.placement.at for it in members_of(record.members) if isinstance(it, Field)]
            found += [(scope, slope) for at in offsets if at for slope in placers(scope, at)]
    return {id(member) for home, slope in found if (named := home.find(slope.name)) for member in named.members}


def derived_names(module: Module, record: t.Record) -> set[str]:
    """The members of `record` that encoding computes or infers."""
    owners = (d for d in module.definitions.values() if any(node is record for node in walk(d.type)))
    scope = Names(module).of(next(owners, Definition("", record))).inside(record)
    names = sizing_names(scope)
    for member in members_of(record.members):
        computed = isinstance(member, Let) or member.value or scope.names.layout.is_virtual(member.type)
        if computed and member.name is not None:
            names.add(member.name)
        if isinstance(member, Field) and (slope := placing_slope(scope, member)) and isinstance(slope.name, e.Ref):
            names.add(slope.name.name)
    return names


def is_length(layout: Layout, record: t.Record, value: e.Expr, most: int) -> bool:
    """Whether `value` is the length of some data, so that cutting it down to `most` would corrupt the file.

    That is arithmetic on sizes, counts and offsets, at least one of which depends on the content. Where the
    fixed numbers in it already take over half of the field's range, it is taken as arithmetic meant to wrap.
    """

    def settled(node: object) -> e.Expr | None:
        if isinstance(node, e.OffsetOf) or (isinstance(node, e.SizeOf) and isinstance(node.range, e.Extent)):
            known = layout.measure(record, node)
            return node if known is None else e.Const(known)
        return None

    fixed, measured = 0, False
    parts = [rewrite(value, settled)]
    for part in parts:
        match part:
            case e.Const(int(number)):
                fixed += abs(number)
            case e.SizeOf() | e.OffsetOf() | e.CountOf():
                measured = True
            case e.Binary("+" | "-" | "*" | "//", left, right):
                parts += [left, right]
            case e.Call(function, arguments) if function == ALIGN_UP:
                parts.append(arguments[0])
            case _:
                return False
    return measured and fixed <= most // 2


def digest_size(value: e.Expr) -> int | None:
    """The number of bytes in a digest, an Ed25519 signature, or a constant slice or a choice of those; else None."""
    match value:
        case e.Checksum("hash", algorithm):
            return checksums.resolve("hash", algorithm).size
        case e.Signature(e.Const(scheme)):
            return 64 if str(scheme).startswith("ed25519") else None
        case e.Signature(e.Conditional(test, then, otherwise)):
            return digest_size(e.Conditional(test, value.replace(scheme=then), value.replace(scheme=otherwise)))
        case e.Conditional(_, then, otherwise):
            return size if (size := digest_size(then)) == digest_size(otherwise) else None
        case e.Slice(base, start, stop, None) if (whole := digest_size(base)) is not None:
            first, last = (None if bound is None else constant(bound) for bound in (start, stop))
            if (start and first is None) or (stop and last is None):
                return None
            if value.checked and not 0 <= (first or 0) <= (whole if last is None else last) <= whole:
                raise SchemaError(f"this slice is outside the digest's {whole} bytes", Code.RANGE, value.span)
            return len(range(whole)[first:last])
    return None


def may_be_negative(scope: Scope, expr: e.Expr) -> bool:
    """Whether the types of the fields that `expr` reads leave that open."""
    from binschema.expr.bounds import UNBOUNDED, Bounds, bounds

    def leaf(name: e.Expr) -> Bounds:
        found = scope.find(name)
        types = [member.type if isinstance(member, Field) else None for member in found.members] if found else []
        unsigned = types and all(
            isinstance(type_, t.Digits) or (isinstance(type_, (t.Int, t.VarInt)) and not type_.signed)
            for type_ in types
        )
        return Bounds(0, UNBOUNDED.high) if unsigned else UNBOUNDED

    return bounds(expr, leaf).low < 0
