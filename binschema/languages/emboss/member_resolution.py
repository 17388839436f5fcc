"""The pass that resolves every member's expressions, each after those that it depends on.

There are three kinds of step: "place" resolves a field's offset and size, "settle" the whole of a member, and
"measure" a record's size. A step that needs another raises `Needs`, and is run again after that one. This keeps long
chains off Python's stack, and a step that needs itself is a cycle.
"""

from __future__ import annotations

from binschema.base.diagnostics import FollowOn
from binschema.errors import Code, SchemaError, counted
from binschema.expr.bounds import UNBOUNDED, Bounds
from binschema.expr.fold import constant
from binschema.expr.nodes import ANY, BOOLEAN, INTEGER, LIST, Const, Expr, Kind, Var
from binschema.languages.emboss import syntax as s
from binschema.languages.emboss.extents import set_end, set_size
from binschema.languages.emboss.resolver import Needs, Resolver, Step
from binschema.languages.emboss.symbols import Symbol, TypeSymbol, Unit

_UNKNOWN_OFFSET = Var("?", INTEGER)


def settle(unit: Unit) -> None:
    settler = _Settler(unit)
    for scope in unit.types:
        for member in (*scope.parameters, *scope.items):
            if not member.settled:
                settler.run(("settle", member))
    for scope in unit.types:
        if scope.is_record and scope.size is None:
            settler.run(("measure", scope))


class _Settler:
    def __init__(self, unit: Unit) -> None:
        self.resolvers = {scope: Resolver(unit, scope) for scope in unit.types}
        self.conditions: dict[int, Expr] = {}
        self.unit = unit
        self.failed: set[Step] = set()

    def run(self, first: Step) -> None:
        waiting = {} if first in self.failed else {first: None}
        while waiting:
            try:
                match next(reversed(waiting)):
                    case "settle", Symbol() as member:
                        self._settle(member)
                    case "place", Symbol() as member:
                        self._place(member)
                    case _, TypeSymbol() as record:
                        self._measure(record)
                waiting.popitem()
            except Needs as needs:
                if needs.step in waiting:
                    steps = list(waiting)
                    cycle = steps[steps.index(needs.step) :]
                    refusal = _cycle(cycle)
                    for _ in cycle:
                        self._fail(waiting.popitem()[0], refusal)
                elif needs.step in self.failed:
                    self._fail(waiting.popitem()[0], needs)
                else:
                    waiting[needs.step] = None
            except SchemaError as error:
                self._fail(waiting.popitem()[0], error)

    def _fail(self, step: Step, error: SchemaError) -> None:
        self.failed.add(step)
        self.unit.report(error, step[1])

    def _settle(self, member: Symbol) -> None:
        item = member.syntax
        self._condition(member)
        if member.faulty:
            raise FollowOn
        if isinstance(item, s.Valued):
            self._value(member, item.value)
        elif member.parameter:
            self._parameter(member)
        else:
            self._field(member)
        member.settled = True

    def _condition(self, member: Symbol) -> None:
        written = member.syntax.condition
        if written:
            if id(written) not in self.conditions:
                resolver = self.resolvers[member.owner]
                self.conditions[id(written)] = resolver.resolve(written, BOOLEAN, "a condition")
            member.condition = self.conditions[id(written)]

    def _value(self, member: Symbol, written: Expr) -> None:
        owner, resolver = member.owner, self.resolvers[member.owner]
        if owner.form == "enum":
            value = written if type(written) is Const else resolver.resolve(written, ANY, "a value")
            if not isinstance(value, Const) or type(value.value) is not int:
                message = "the value of an enum must be an integer of at most 64 bits"
                raise SchemaError(message, Code.TYPE, written.span)
            member.value = Const(value.value, owner.key, span=written.span)
            return
        member.value = resolver.resolve(written, ANY, "a value")
        member.kind = resolver.kind_of(member.value)
        if member.kind == INTEGER:
            member.bounds = resolver.bounds(member.value)
        elif isinstance(written, s.Path) and not written.static:
            reached = resolver.reach(written.names)
            if reached.member and reached.member.route:
                member.route = reached.route + reached.member.route

    def _parameter(self, parameter: Symbol) -> None:
        use, kind = parameter.use, self._kind(parameter.type)
        if use.dimensions or use.arguments or kind.name not in ("integer", "enum"):
            raise SchemaError("a parameter must be an integer or an enum", Code.TYPE, use.span)
        if kind != INTEGER and use.bits is not None:
            raise SchemaError("an enum parameter takes no size", Code.SIZE, use.span)
        if kind == INTEGER and not 1 <= (use.bits or 0) <= 64:
            message = f"an integer parameter needs a size of 1 to 64 bits, as in `{parameter.type.name}:8`"
            raise SchemaError(message, Code.SIZE, use.span)
        parameter.kind, parameter.bounds = kind, _range(parameter.type, use.bits)

    def _place(self, field: Symbol) -> None:
        if field.placed:
            return
        item, resolver, before = field.syntax, self.resolvers[field.owner], field.previous
        assert isinstance(item, s.Physical)
        if type(item.start) is s.Builtin and item.start.name == "$next" and before and before.placed:
            field.start, start = before.end, before.end_bounds
        else:
            is_lost = before and (not before.physical or ("place", before) in self.failed)
            field.start = resolver.resolve(
                item.start, INTEGER, "a field's offset", {"$next": _UNKNOWN_OFFSET if is_lost else before}
            )
            start = resolver.bounds(field.start)
        field.size = resolver.resolve(item.size, INTEGER, "a field's size")
        size = resolver.bounds(field.size)
        try:
            set_end(field, Bounds(start.low + size.low, start.high + size.high))
        except OverflowError:  # an integer too large to meet an infinity
            set_end(field, UNBOUNDED)
        field.placed = True

    def _field(self, field: Symbol) -> None:
        self._place(field)
        use, resolver, parameters = field.use, self.resolvers[field.owner], field.type.parameters
        if len(use.arguments) != len(parameters):
            message = f"`{field.type.name}` takes {counted(len(parameters), 'argument')}, not {len(use.arguments)}"
            raise SchemaError(message, Code.ARGUMENT, use.span)
        if parameters:
            field.arguments = tuple(
                map(self._argument, [resolver] * len(parameters), parameters, use.arguments, strict=False)
            )
        if use.dimensions:
            role = "an array's length"
            field.dimensions = tuple(each and resolver.resolve(each, INTEGER, role) for each in use.dimensions)
            field.kind = LIST
        elif field.type.is_record:
            field.kind, field.route = field.type.kind, (field,)
        else:
            field.kind, size = self._kind(field.type), constant(field.size)
            field.bounds = _range(field.type, use.bits or (size and size * field.owner.unit))

    def _argument(self, resolver: Resolver, parameter: Symbol, written: Expr) -> Expr:
        if not parameter.settled:
            raise Needs(("settle", parameter))
        return resolver.resolve(written, parameter.kind, f"the argument `{parameter.name}`")

    def _kind(self, symbol: TypeSymbol) -> Kind:
        """The kind of a type's values. An `external` type says in an attribute whether it is an integer."""
        if symbol.form == "external" and symbol in self.resolvers:
            for attribute in symbol.syntax.attributes:
                if attribute.name == "is_integer" and not attribute.back_end:
                    answer = self.resolvers[symbol].resolve(attribute.value, BOOLEAN, "`is_integer`")
                    return INTEGER if constant(answer) else symbol.kind
        return symbol.kind

    def _measure(self, record: TypeSymbol) -> None:
        if record.faulty:
            raise FollowOn
        for field in record.items:
            if field.physical:
                if not field.placed:
                    raise Needs(("place", field))
                self._condition(field)
        set_size(record)


def _range(symbol: TypeSymbol, bits: int | None) -> Bounds:
    if not symbol.is_builtin or bits is None or not 1 <= bits <= 64:
        return UNBOUNDED
    if symbol.name == "Bcd":
        return Bounds(0, (10 ** (bits // 4) << bits % 4) - 1)
    return Bounds.of_bits(bits, symbol.signed)


def _label(member: Symbol, home: TypeSymbol) -> str:
    if not member.name:
        return "this `bits`"
    return f"`{member.name}`" if member.owner is home else f"`{member.owner.name}.{member.name}`"


def _cycle(steps: list[Step]) -> SchemaError:
    """The error for a cycle of steps. Like Emboss, it points at the member whose name sorts first."""
    members = list(dict.fromkeys(subject for _, subject in steps if isinstance(subject, Symbol)))
    if not members:
        record = steps[0][1]
        assert isinstance(record, TypeSymbol)
        members = [each for each in record.items if each.syntax.condition and not each.condition][:1]
    first = min(members, key=lambda each: (not each.name, each.owner.key, each.name))
    index = members.index(first)
    names = [_label(each, first.owner) for each in (*members[index:], *members[: index + 1])]
    shown = names if len(names) <= 12 else [*names[:10], "...", names[-1]]
    sized = ", through a size field" if any(step == "measure" for step, _ in steps) else ""
    chain = f": {' -> '.join(shown)}" if len(members) > 1 else ""
    return SchemaError(f"{names[0]} depends on itself{sized}{chain}", Code.CYCLE, first.syntax.span)
