"""The passes that refuse circular definitions. A checksum that reads itself as zeros is not circular."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator

from binschema.base.diagnostics import Diagnostics
from binschema.base.node import Node, children, rewrite, walk
from binschema.errors import Code, SchemaError, SchemaWarning
from binschema.expr import nodes as e
from binschema.expr.fold import constant
from binschema.model import types as t
from binschema.model.lookup import content, members_of
from binschema.model.members import Field, Let
from binschema.model.module import Definition, plain_name
from binschema.model.passes.context import Context, map_records
from binschema.model.placeholders import unknown_type
from binschema.model.timing import Coverage, ranges_read


def find_cycle[T](nodes: Iterable[T], needs: Callable[[T], Iterable[T]]) -> list[T] | None:
    """A chain of nodes, each of which needs the next, that ends where it starts."""
    finished: set[T] = set()
    for start in nodes:
        chain = {} if start in finished else {start: iter(needs(start))}
        while chain:
            last = next(reversed(chain))
            needed = next((node for node in chain[last] if node not in finished), None)
            if needed is None:
                finished.add(last)
                del chain[last]
            elif needed in chain:
                return [*list(chain)[list(chain).index(needed) :], needed]
            else:
                chain[needed] = iter(needs(needed))
    return None


def refuse_endless_types(definitions: dict[str, Definition], keys: list[str], diagnostics: Diagnostics) -> None:
    """Report each cycle of types that always contain each other, and break it with a placeholder."""

    def without(definition: Definition, key: str) -> Definition:
        return rewrite(definition, lambda n: unknown_type(None) if isinstance(n, t.Named) and n.name == key else None)

    def always_holds(type_: t.Type) -> Iterator[str]:
        match content(type_):
            case t.Named(name):
                yield name
            case t.Array(element, count) if constant(count):
                yield from always_holds(element)
            case t.Record(members):
                for member in members:
                    if isinstance(member, Field):
                        yield from always_holds(member.type)

    checked = [key for key in keys if definitions[key].semantics.static_checks]
    while cycle := find_cycle(checked, lambda key: always_holds(definitions[key].type)):
        message = f"a type cannot always contain itself: {' -> '.join(map(plain_name, cycle))}"
        diagnostics.report(SchemaError(message, Code.CYCLE, definitions[cycle[0]].span))
        definitions[cycle[0]] = without(definitions[cycle[0]], cycle[1])


def _values_read(node: Node) -> Iterator[str]:
    """The members whose values an expression reads; counting an array's elements does not."""
    if isinstance(node, e.Ref) and not node.skip:
        yield node.name
    elif not isinstance(node, e.CountOf):
        for child in children(node):
            yield from _values_read(child)


def _refuse(members: list[Field | Let], needs: Callable[[Field | Let], Iterable[Field | Let]]) -> None:
    places = {id(member): index for index, member in enumerate(members)}

    def needed(index: int) -> Iterator[int]:
        return (places[id(other)] for other in needs(members[index]) if id(other) in places)

    if cycle := find_cycle(range(len(members)), needed):
        message = f"these depend on each other: {' -> '.join(members[i].name or '?' for i in cycle)}"
        raise SchemaError(message, Code.CYCLE, members[cycle[0]].span)


def _by_name(members: list[Field | Let]) -> Callable[[Field | Let], list[Field | Let]]:
    table: dict[str | None, list[Field | Let]] = {}
    for member in members:
        table.setdefault(member.name, []).append(member)

    def read_by(reader: Field | Let) -> list[Field | Let]:
        return [member for name in _values_read(reader.value or e.Const(0)) for member in table.get(name, [])]

    return read_by


def refuse_circular_lets(definition: Definition, context: Context) -> Definition:
    """Refuse `let`s that depend on themselves. It must run before any pass that expands a `let`."""

    def check(record: t.Record) -> t.Record:
        lets: list[Field | Let] = [member for member in members_of(record.members) if isinstance(member, Let)]

        def used(let: Field | Let) -> list[Field | Let]:
            names = {node.name for node in walk(let.value or let) if isinstance(node, e.Ref)}
            return [other for other in lets if other.name in names]

        _refuse(lets, used)
        return record

    return map_records(definition, check) if definition.semantics.static_checks else definition


def refuse_circular_values(definition: Definition, context: Context) -> Definition:
    def check(record: t.Record) -> t.Record:
        coverage = Coverage(record, context.layout)
        inner = {id(field): ranges for field in coverage.fields if (ranges := _parent_ranges(context, field))}
        computed = [member for member in members_of(record.members) if member.value or id(member) in inner]
        read_by = _by_name([member for member in computed if member.value])

        def covered(range_: e.Range, but: list[Field]) -> Iterator[Field]:
            # A bound that is a number may leave out just the part of a nested record that reads.
            by_name = not any(isinstance(node, e.Const) for node in walk(range_))
            for field in coverage.fields:
                waits = field.value or (by_name and id(field) in inner)
                if waits and coverage.covers(range_, field) and not any(field is other for other in but):
                    yield field

        def needs(reader: Field | Let) -> Iterator[Field | Let]:
            yield from read_by(reader)
            if isinstance(reader, Let):
                return
            for range_ in inner.get(id(reader), ()):
                yield from covered(range_, [reader])
            for range_ in ranges_read(reader.value) if reader.value else ():
                zeroed = coverage.zeroed(reader, range_)
                context.warnings += [_reads_zeros(reader, f) for f in zeroed if f is not reader and not f.policy.last]
                yield from covered(range_, zeroed)

        _refuse(computed, needs)
        return record

    return map_records(definition, check) if definition.semantics.static_checks else definition


def _parent_ranges(context: Context, field: Field) -> list[e.Range]:
    """The ranges of the field's own record that the record inside the field always reads."""
    use = field.type.inner if isinstance(field.type, t.Window) else field.type
    body = context.module.definitions[use.name].type if isinstance(use, t.Named) else None
    values = [m.value for m in body.members if isinstance(m, Field) and m.value] if isinstance(body, t.Record) else []

    def own(node: Node) -> Node | None:
        owned = isinstance(node, (e.Stored, e.OffsetOf)) and node.owner == e.Outer()
        return node.replace(owner=None) if owned else None

    ranges = (r for value in values for r in ranges_read(value) if getattr(r, "owner", None) == e.Outer())
    return [rewrite(range_, own).replace(owner=None) for range_ in ranges]


def _reads_zeros(reader: Field, other: Field) -> SchemaWarning:
    advice = "" if reader.policy.last else f"; mark `{reader.name}` @last to have it cover the final value"
    message = f"this checksum reads `{other.name}`, which is computed after it, as zeros{advice}"
    return SchemaWarning(message, Code.READS_ZEROS, reader.span, path=reader.name)
