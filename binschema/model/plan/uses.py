"""How a definition uses each stored value: to state a size, to state an offset, or to decide the layout otherwise.

A size or an offset can be solved for a field in it. Any other use by the layout, such as a condition, needs the
field's final value where it stands. Computed fields and constraints are not listed, as they can wait.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Literal, assert_never

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, children, nodes_of, walk
from binschema.expr import nodes as e
from binschema.expr.linear import Slope
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.dependencies import used_by
from binschema.model.lookup import Names, Scope
from binschema.model.module import Definition, Parameter
from binschema.model.plan.reads import Owner, Path, Read, ReadFinder, locate
from binschema.model.regions import Regions
from binschema.model.sizing import placers, sizers
from binschema.model.timing import is_value, ranges_read

Role = Literal["size", "offset", "layout"]


class Use(NamedTuple):
    """A size or an offset that can be solved for the fields at `paths` of one record.

    It is part of the record's `member`. A `direct` one is stated by the member's own type, `sized`, and evaluated
    once. Any other lies deeper, in an element, a nested record or another definition, has terms elsewhere too,
    has one field in several terms, or rounds.
    """

    role: Role
    member: m.Member
    paths: tuple[Path, ...]
    expr: e.Expr | None = None
    sized: t.Type | None = None
    direct: bool = False


class RecordUses:
    """One record's `uses`, which can be solved, and its `layout` reads, whose values are needed where they stand."""

    def __init__(self) -> None:
        self.uses: list[Use] = []
        self.layout: list[tuple[m.Member, Read]] = []


class UseIndex:
    """The uses in every definition that a root reaches."""

    def __init__(self, names: Names, root: Definition) -> None:
        self.names = names
        self.root = root
        self.reader = ReadFinder()
        self.regions = Regions(names.module, root)
        self._collected: dict[str, _Collector] = {}
        self._open: set[str] = set()
        self._reentered = False

    def of(self, scope: Scope) -> RecordUses:
        return self._collect(scope.definition).records.get(id(scope)) or RecordUses()

    def external(self, definition: Definition) -> set[tuple[Role, Read]]:
        """What the definition reads from outside: its parameters and the records around it."""
        return self._collect(definition).external

    @cached_property
    def attributes(self) -> set[str]:
        """The names that any expression reads after a dot."""
        definitions = [self.root, *used_by(self.names.module, self.root.type)]
        return {node.name for definition in definitions for node in walk(definition.type) if isinstance(node, e.Attr)}

    def solved_parameters(self, definition: Definition) -> dict[str, bool]:
        """The parameters that state a size or an offset in the definition, each with whether it is only an offset."""
        external = self.external(definition) if definition.parameters else set()
        roles = {it.name: {role for role, read in external if read.owner == it} for it in definition.parameters}
        return {name: "size" not in its for name, its in roles.items() if its - {"layout"}}

    def depends_on_position(self, node: Node, outward: bool = True, ahead: bool = True) -> bool:
        """Whether a type's or member's bytes depend on where it is put or, if `outward`, on the records around it.

        With `ahead`, looking ahead in the window counts too.
        """
        kinds = {e.Position, e.Substream, *[e.Outer] * outward, *[e.Peek, e.BytesLeft, e.WindowEnd] * ahead}
        if any(type(part) in kinds for part in walk(node)) or (outward and self.regions.below(node)):
            return True
        return any(kinds & self._collect(definition).kinds for definition in used_by(self.names.module, node))

    def reads_own_bytes(self, node: Node) -> bool:
        """Whether a definition that a member or type uses reads its bytes from the output."""
        return any(reads_bytes(self.names, definition) for definition in used_by(self.names.module, node))

    def waits_beyond(self, definition: Definition, member: m.Member, pool: str | None) -> bool:
        """Whether something inside a member of the definition may have to wait for more than its pool so named."""
        has_other_region = not self.regions.below(member) <= self.regions.names_of(definition, pool)
        return has_other_region or any(
            e.Outer in self._collect(used).kinds for used in used_by(self.names.module, member)
        )

    def is_measured_from_inside(self, scope: Scope) -> bool:
        """Whether the record, or a definition in it, may ask for bytes or places through `@parent` or `@root`."""
        used = [scope.definition, *used_by(self.names.module, scope.definition.type)]
        return any(node.owner for it in used for node in nodes_of((e.Stored, e.Extent, e.OffsetOf), it.type))

    def _collect(self, definition: Definition) -> _Collector:
        """Collect a definition's uses, once. Recursive ones are repeated until their outside reads stop growing."""
        key = definition.name
        if key in self._open:
            self._reentered = True
        elif key not in self._collected:
            self._open.add(key)
            done, outer = set(self._collected), self._reentered
            collector = self._collected[key] = _Collector(self, definition)
            while True:
                before, self._reentered = len(collector.external), False
                collector.run()
                if not self._reentered or len(collector.external) == before:
                    break
                self._collected = {name: self._collected[name] for name in (*done, key)}
            self._reentered |= outer
            self._open.remove(key)
        return self._collected[key]


class _Collector:
    """Walks one definition and collects its uses. `current` has the member being visited in each open record."""

    def __init__(self, index: UseIndex, definition: Definition) -> None:
        self.index = index
        self.definition = definition
        self.external: set[tuple[Role, Read]] = set()
        self.kinds: set[type] = set()

    def run(self) -> None:
        self.records: dict[int, RecordUses] = {}
        self.current: dict[int, m.Member] = {}
        self.top: Scope | None = None
        nodes = walk(self.definition.type)
        self.kinds = set(map(type, nodes))
        self.variables = {node.name for node in nodes if isinstance(node, e.Var)}
        self._type(self.index.names.of(self.definition), self.definition.type, None, False)

    def _type(self, scope: Scope, type_: t.Type, at: e.Expr | None, direct: bool) -> None:
        match type_:
            case t.Record(members):
                inner = scope.inside(type_)
                self.top = self.top or inner
                self.records[id(inner)] = RecordUses()
                outer_bound, inner.bound = inner.bound, {}
                self._members(inner, members)
                inner.bound = outer_bound
                self.current.pop(id(inner), None)
                return
            case t.Inline(members):
                outer = self.current[id(scope)]
                self._members(scope, members)
                self.current[id(scope)] = outer
                return
            case t.Named():
                self._named(scope, type_, at)
                return
            case t.Bytes(size) | t.Text(size) | t.Window(size) | t.Array(_, size, lenient=False) if size:
                self._solved(scope, size, "size", sizers(scope, size, at), type_ if direct else None)
            case _:
                size = None
        if isinstance(type_, t.Array) and (bound := counted_bound(type_)):
            self._solved(scope, bound, "size", sizers(scope, bound, at), None)
        is_single = isinstance(type_, t.Wrapper)
        for child in children(type_):
            if isinstance(child, e.Expr):
                self._layout(scope, () if child is size else (child,))
            elif isinstance(child, t.BaseType):
                self._type(scope, child, at, direct and is_single)  # type: ignore[arg-type]

    def _members(self, scope: Scope, members: tuple[m.Member, ...]) -> None:
        for member in members:
            self.current[id(scope)] = member
            match member:
                case m.Field():
                    self._field(scope, member)
                    if member.name:
                        scope.bound[member.name] = member
                case m.Let(_, value, requires):
                    self._deferred(scope, value, waits=False)
                    self._deferred(scope, requires)
                case m.Assert(test, message, False):
                    self._deferred(scope, test)
                    self._deferred(scope, message)
                case m.Assign(name, e.Ref() | e.Attr()) if name is not None and name not in self.variables:
                    pass
                case m.If(is_lazy=True, then=(m.Let(),)):
                    pass
                case m.If(test, then, otherwise):
                    self._layout(scope, (test,))
                    self._arm(scope, then)
                    self._arm(scope, otherwise)
                case m.Loop(inner, count, proceed):
                    self._layout(scope, (count, proceed))
                    self._arm(scope, inner)
                case m.Assert() | m.Assign() | m.Procedure() | m.Return() | m.Labels() | m.Label():
                    self._layout(scope, (member,))
                case _:
                    assert_never(member)

    def _arm(self, scope: Scope, members: tuple[m.Member, ...]) -> None:
        """Visit a branch, in which a name means the branch's own member, whatever others have that name."""
        bound = dict(scope.bound)
        self._members(scope, members)
        scope.bound = bound

    def _field(self, scope: Scope, field: m.Field) -> None:
        at, align = field.placement.at, field.placement.align
        self._layout(scope, (field.default, align, align and e.Position(), field.placement.stream, field.policy.frozen))
        self._deferred(scope, field.value)
        self._deferred(scope, field.requires)
        if at:
            self._solved(scope, at, "offset", [] if self.definition.in_bits else placers(scope, at), field.type)
        # A lazy field is written after its record, whose slots have been filled by then.
        self._type(scope, field.type, at, field.placement.stream is None)

    def _deferred(self, scope: Scope, expr: e.Expr | None, waits: bool = True) -> None:
        """Note the reads of an expression that can be postponed to its record's end.

        Only what it reads from outside the record, such as an argument, must be known where it stands.
        """
        for read in self.index.reader.reads(scope, expr) if expr else ():
            if read.owner is not scope and not (waits and isinstance(read.owner, e.Outer)):
                self._note(read)

    def _layout(self, scope: Scope, parts: Iterable[Node | None]) -> None:
        for part in parts:
            for read in self.index.reader.reads(scope, part) if part else ():
                self._note(read)

    def _solved(self, scope: Scope, expr: e.Expr, role: Role, slopes: list[Slope], sized: t.Type | None) -> None:
        """Note a size or an offset that is solved for the fields in `slopes`. Whatever else it reads must be known."""
        terms = list(dict.fromkeys(filter(None, (locate(scope, slope.name) for slope in slopes))))
        is_exact = len(terms) >= len(slopes) and not any(slope.may_round for slope in slopes)
        for owner in dict.fromkeys(owner for owner, _ in terms):
            paths = tuple(path for its, path in terms if its == owner)
            own = sized if owner is scope and len(paths) == len(terms) else None
            self._use(owner, role, paths, expr, own, bool(own) and is_exact)
        for read in self.index.reader.reads(scope, expr, linear=True):
            if not (read.linear and (read.owner, read.path) in terms):
                self._note(read)
        for slope in slopes:
            # Which field a varying index picks must be known where it stands.
            self._layout(scope, (node.index for node in walk(slope.name) if isinstance(node, e.Index)))

    def _named(self, scope: Scope, use: t.Named, at: e.Expr | None) -> None:
        definition = self.index.names.module.definitions[use.name]
        external = list(self.index.external(definition))
        for parameter, argument in zip(definition.parameters, use.arguments, strict=False):
            roles = {role for role, read in external if read.owner == parameter}
            if "size" in roles:
                self._solved(scope, argument, "size", sizers(scope, argument, at), None)
            elif "offset" in roles:
                self._solved(scope, argument, "offset", placers(scope, argument), None)
            self._layout(scope, (argument,) if "layout" in roles or not roles else ())
        for role, read in external:
            if isinstance(read.owner, e.Outer):
                self._from_inside(role, read)

    def _from_inside(self, role: Role, read: Read) -> None:
        """Note what a nested definition reads through `@parent` or `@root`."""
        is_root = read.owner == e.Outer(True)
        if (is_root and not self.definition.is_root) or self.top is None:
            self.external.add((role, read))
        if self.top is None or (is_root and not (self.definition is self.index.root or self.definition.is_root)):
            return
        if role != "layout":
            self._use(self.top, role, (read.path,), None, None, False)
        elif read.measure or not read.path:
            self._note(read._replace(owner=self.top))
        else:
            self._layout(self.top, (_spelled(read.path),))

    def _use(
        self, owner: Owner, role: Role, paths: tuple[Path, ...], expr: e.Expr | None, sized: t.Type | None, direct: bool
    ) -> None:
        if isinstance(owner, Scope):
            self.records[id(owner)].uses.append(Use(role, self.current[id(owner)], paths, expr, sized, direct))
            return
        for path in paths:
            self._outside(role, Read(owner, path))

    def _note(self, read: Read) -> None:
        if not isinstance(read.owner, Scope):
            self._outside("layout", Read(read.owner, read.path, read.measure))
        elif id(read.owner) in self.current:
            self.records[id(read.owner)].layout.append((self.current[id(read.owner)], read))

    def _outside(self, role: Role, read: Read) -> None:
        if read.owner == e.Outer(True):
            self._from_inside(role, read)
        else:
            self.external.add((role, Read(read.owner, ()) if isinstance(read.owner, Parameter) else read))


def reads_bytes(names: Names, definition: Definition) -> bool:
    """Whether a definition reads bytes from the output, and not only those that its given values hold."""
    record = definition.type
    scope = names.of(definition).inside(record) if isinstance(record, t.Record) else None
    return not all(scope and is_value(scope, range_) for range_ in ranges_read(record))


def counted_bound(array: t.Array) -> e.Expr | None:
    """The `n` of an array that goes on while a counter is below it."""
    match array.proceed:
        case e.Binary("<" | "<=", e.Var() | e.ElementIndex(), bound):
            return bound
    return None


def _spelled(path: Path) -> e.Expr:
    """The expression that reads a path."""
    name: e.Expr = e.Ref(str(path[0]))
    for step in path[1:]:
        name = e.Attr(name, step) if isinstance(step, str) else e.Index(name, e.Const(-1 if step is None else step))
    return name


def inner_members(scope: Scope, path: Path) -> Iterator[tuple[Scope, m.Field | m.Let, Path]]:
    """Each member on the way to the value at `path`, with the record that it is in and the path from there."""
    members = scope.table.get(str(path[0]), [])
    for member in members:
        yield scope, member, path
        rest = path[1:] if member.name else path
        if isinstance(member, m.Field):
            home, type_ = scope.resolve(member.type)
            while isinstance(type_, t.Array) and rest:
                (home, type_), rest = home.resolve(type_.element), rest[1:]
            if isinstance(type_, t.Record) and rest:
                yield from inner_members(home.inside(type_), rest)
