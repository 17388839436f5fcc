"""Lowers `struct` declarations, member by member, to definitions."""

from __future__ import annotations

from binschema.base.diagnostics import Diagnostics
from binschema.base.node import map_children, walk
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.functions import BYTES_OF
from binschema.expr.kinds import Checker
from binschema.languages.delbin import tree
from binschema.languages.delbin.attributes import misuse, read_attributes
from binschema.languages.delbin.declarations import Declarations, repeated
from binschema.languages.delbin.expressions import Local, Scope
from binschema.languages.delbin.regions import lower_pool, lower_region
from binschema.languages.delbin.scales import value_type
from binschema.languages.delbin.types import ORDER_PARAMETER, FieldType, byte_order, fill_byte
from binschema.model import members as m
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.module import Definition, Parameter
from binschema.model.placeholders import UNKNOWN_VALUE, unknown_field
from binschema.model.timing import needs_inputs


def lower_struct(struct: tree.Struct, declared: Declarations) -> Definition:
    scope = scope_of(declared, struct.parameters, struct.members)
    parameters = [Parameter(parameter.name, span=parameter.span) for parameter in struct.parameters]
    unknown_end: tuple[m.Member, ...] = ()
    signed_by = ""
    try:
        order, align, fill = _struct_attributes(struct, scope)
        signed_by = _signed_by(struct, scope)
    except SchemaError as error:
        declared.request.diagnostics.report(error)
        order, align, fill, unknown_end = None, 1, 0, (unknown_field(None, None),)
    if struct.name in declared.reordered:
        parameters.append(Parameter(ORDER_PARAMETER, e.BOOLEAN, default=e.Const(declared.endian == "big")))
        order = e.Ref(ORDER_PARAMETER, span=struct.span)
    members = Body(scope._replace(order=order), order).block(struct.members, set()) + unknown_end
    record = t.Record(members, align=align, fill=fill, span=struct.span)
    key = declared.request.prefix + struct.name
    return Definition(key, record, tuple(parameters), doc=struct.doc, signed_by=signed_by, span=struct.span)


def _signed_by(struct: tree.Struct, scope: Scope) -> str:
    if not (name := read_attributes(struct.attributes, "a struct").get("signed_by")):
        return ""
    symbol = scope.declared.type(name.name) if isinstance(name, e.Ref) else None
    if not (symbol and isinstance(symbol.declaration, tree.Struct)) or symbol.declaration.parameters:
        raise misuse("`@signed_by` takes the name of a struct that has no parameters", name)
    return symbol.key


def _struct_attributes(struct: tree.Struct, scope: Scope) -> tuple[t.Endian | None, int, int]:
    """The struct's byte order, alignment and fill byte."""
    attributes = read_attributes(struct.attributes, "a struct")
    order = byte_order(attributes["endian"], scope) if "endian" in attributes else None
    align = Scope(scope.declared).integer(attributes["align"], "a struct's `@align`") if "align" in attributes else 1
    if align < 1:
        raise misuse(f"`@align` must be at least 1, not {align}", attributes["align"])
    return order, align, fill_byte(attributes["fill"], scope) if "fill" in attributes else 0


def placeholders(member: tree.Member) -> list[m.Member]:
    """What stands for a member that has a mistake, so that its names stay declared."""
    return [
        m.Let(each.name, UNKNOWN_VALUE) if isinstance(each, tree.Let) else unknown_field(each.name, each.span)
        for each in tree.named_members((member,))
    ]


def scope_of(declared: Declarations, parameters: tuple[tree.Parameter, ...], members: tuple[tree.Member, ...]) -> Scope:
    locals_: dict[str, list[Local]] = {}
    _refuse_repeats([*parameters, *members], {}, declared.request.diagnostics)
    named: list[Local] = [*parameters, *tree.named_members(members)]
    for local in named:
        locals_.setdefault(local.name, []).append(local)
    return Scope(declared, locals_)


def _refuse_repeats(block: list[tree.Parameter | tree.Member], around: dict[str, Local], found: Diagnostics) -> None:
    """Report a name that is declared twice in one block, or in a block and one around it."""
    own = dict(around)
    for local in block:
        if (
            isinstance(local, Local)
            and type(local) is not tree.Skipped
            and own.setdefault(local.name, local) is not local
        ):
            first, again = sorted((own[local.name], local), key=lambda node: node.span.start if node.span else 0)
            found.report(repeated(local.name, again, first))
    for member in block:
        if isinstance(member, tree.Choice):
            for arm in member.arms:
                _refuse_repeats(list(arm.members), own, found)


class Body:
    """Lowers the members of one struct. `order` is the struct's own byte order, if it has one."""

    def __init__(self, scope: Scope, order: t.Endian | None) -> None:
        self.scope = scope
        self.order = order
        self.depth = 0
        self.diagnostics = scope.declared.request.diagnostics

    def block(self, members: tuple[tree.Member, ...], earlier: set[str]) -> tuple[m.Member, ...]:
        """Lower a block. `earlier` holds the names that earlier members may have declared, and is updated."""
        lowered: list[m.Member] = []
        self.depth += 1
        for member in members:
            if isinstance(member, tree.Skipped):
                others = (self.scope.locals or {}).get(member.name, ())
                is_declared = any(not isinstance(other, tree.Field) for other in others)
                lowered.append(unknown_field(None if is_declared else member.name, member.span))
                continue
            if isinstance(member, (tree.Field, tree.Let)):
                if member.name in earlier:
                    lowered.append(_not_yet_present(member))
                earlier.add(member.name)
            try:
                lowered += self._member(member, earlier)
            except SchemaError as error:
                self.diagnostics.report(error)
                lowered += placeholders(member)
        self.depth -= 1
        return tuple(lowered)

    def _member(self, member: tree.Member, earlier: set[str]) -> tuple[m.Member, ...]:
        scope = self.scope
        match member:
            case tree.Field():
                return (self.field(member),)
            case tree.Let(name, value, doc):
                return (m.Let(name, scope.value(value), notes=m.Notes(doc), span=member.span),)
            case tree.Assert(test, message, fatal):
                return (m.Assert(scope.value(test), scope.optional(message), fatal, span=member.span),)
        assert isinstance(member, tree.Choice)
        return self._choice(member, earlier)

    def field(self, written: tree.Field) -> m.Field:
        scope = self.scope
        if scope.is_pool(written):
            return lower_pool(written, scope, is_conditional=self.depth > 1)
        attributes = read_attributes(written.attributes, "a field")
        type_ = FieldType(scope, attributes, self.order).lower(written.type)
        field = plain_field(written, type_, attributes, scope)
        if "last" in attributes and not (field.value and any(isinstance(n, e.Range) for n in walk(field.value))):
            raise misuse("`@last` is for a field whose value is a checksum", attributes["last"])
        for name in ("anchored", "slack"):
            if name in attributes and (type_ != t.Bytes() or field.value):
                raise misuse(f"`@{name}` is for a `[u8]` that has no size or value", attributes[name])
        if "unless" in attributes:
            if field.value is None:
                raise misuse("`@unless` excuses a field from its `=`, and this has none", attributes["unless"])
            field = field.replace(unless=scope.value(attributes["unless"]))
        if isinstance(frozen := attributes.get("frozen"), tree.Builtin):
            test, reason = frozen.arguments
            message = scope.text(reason, "a message", Code.ATTRIBUTE)
            field = field.replace(frozen=scope.value(test), frozen_reason=message)
        return field.replace(
            at=scope.optional(attributes.get("at")),
            region=lower_region(attributes),
            floats="at" in attributes,
            align=scope.optional(attributes.get("align")),
            fill=fill_byte(attributes["fill"], scope) if "fill" in attributes else None,
            last="last" in attributes,
            anchored="anchored" in attributes or "slack" in attributes,
            slack="slack" in attributes,
            payload=isinstance(content(type_), t.Bytes) and not (field.value or field.default),
        )

    def _choice(self, choice: tree.Choice, earlier: set[str]) -> tuple[m.Member, ...]:
        before = frozenset(earlier)
        seen: dict[object, e.Expr] = {}
        arms: list[tuple[e.Expr | None, tuple[m.Member, ...], tree.Arm]] = []
        for arm in choice.arms:
            names = set(before)
            test: e.Expr | None = UNKNOWN_VALUE
            with self.diagnostics:
                test = self._test(choice.subject, arm, seen)
            arms.append((test, self.block(arm.members, names), arm))
            earlier |= names
        rest: tuple[m.Member, ...] = ()
        for test, members, arm in reversed(arms):
            rest = members if test is None else (m.If(test, members, rest, span=arm.span),)
        return rest

    def _test(self, subject: e.Expr | None, arm: tree.Arm, seen: dict[object, e.Expr]) -> e.Expr | None:
        """The condition for taking `arm`, or None for `else` and `_`. `seen` collects the cases, to refuse repeats."""
        scope = self.scope
        if subject is None:
            return scope.value(arm.tests[0]) if arm.tests else None
        switched = scope.value(subject)
        cases = [self._case(case, subject) for case in arm.tests]
        constants = {case.value: case for case in cases if isinstance(case, e.Const)}
        for value, constant in constants.items():
            if seen.setdefault(value, constant) is not constant:
                raise SchemaError(f"an earlier case already takes {value!r}", Code.REPEATED_NAME, constant.span)
        test: e.Expr | None = None
        for case in cases:
            equal = e.Binary("==", switched, case, span=case.span)
            test = equal if test is None else e.Binary("or", test, equal, span=arm.span)
        return test

    def _case(self, case: e.Expr, subject: e.Expr) -> e.Expr:
        scope = self.scope.beside(subject)
        if isinstance(case, e.Ref) and not scope.knows(case.name) and not scope.expected:
            # The subject's enum cannot be told here (a parameter, say), but only one enum has this value.
            owners = [name for name in scope.declared.value_names() if name.endswith("." + case.name)]
            if len(owners) == 1:
                scope = scope.expecting(owners[0].rpartition(".")[0])
        return scope.value(case)


def _not_yet_present(member: tree.Field | tree.Let) -> m.Assert:
    """An assertion that no earlier branch has given this name a value.

    Separate `if`s may declare one name, provided that at most one of them is taken.
    """
    span = member.span
    absent = e.Unary("not", e.Present(e.Ref(member.name, span=span), span=span), span=span)
    message = f"two branches that both declare `{member.name}` were taken"
    return m.Assert(absent, e.Const(message, span=span), fatal=True, span=span)


def plain_field(written: tree.Field, type_: t.Type, attributes: dict[str, e.Expr], scope: Scope) -> m.Field:
    """Lower what ordinary fields and bit fields have in common: the value, the default and the constraint."""
    held = content(type_)
    of_type = scope.expecting(tree.innermost(written.type).name)
    value = written.value and _initialiser(written.value, held, of_type, is_default=False)
    default = attributes.get("default")
    if value and default and not needs_inputs(value):
        raise misuse("this `=` needs no variable or section, so the `@default` would never be used", default)
    default = default and _initialiser(default, held, of_type, is_default=True)
    return m.Field(
        written.name,
        type_,
        value,
        default,
        requires=scope._replace(this=value_type(written, scope.declared)).optional(attributes.get("requires")),
        policy=m.Policy(wraps=value is not None and isinstance(held, (t.Int, t.Bytes, t.Array))),
        notes=m.Notes(written.doc),
        span=written.span,
    )


def _initialiser(written: e.Expr, type_: t.Type, scope: Scope, *, is_default: bool) -> e.Expr:
    """The lowered value or default of a field, held to Delbin's rules for what an array can be given."""
    value = map_children(written, scope.value) if isinstance(written, e.Repeated) else scope.value(written)
    kind = Checker(lambda _: e.ANY, dynamic=True).kind_of(value)
    is_array = isinstance(type_, (t.Bytes, t.Array, t.Mapped))
    is_string = kind == e.TEXT or (kind == e.BYTES and isinstance(written, e.Const))
    if not is_default and any(isinstance(n, e.Items) and n.form == "dict" for n in walk(value)):
        fault = "`{...}` can only be a `@default`; give the struct's own fields their `=`"
    elif kind == e.LIST and not is_array and not isinstance(type_, (t.Named, t.External)):
        fault = "only an array can be given an array of values"
    elif not is_array:
        return value
    elif isinstance(type_, t.Array) and (kind in (e.BYTES, e.TEXT)):
        fault = "bytes can only be given to an array of `u8`"
    elif is_string and is_default:
        return e.Call(BYTES_OF, (value,), span=value.span)
    elif is_string:
        fault = 'an array cannot be given a string; write `@bytes("...")`'
    elif isinstance(value, e.Env) and not isinstance(type_, t.Array):
        variable = f"${{{value.name}}}"
        fault = f"say how it becomes bytes: `@bytes({variable})`, `@hex({variable})` or `[{variable}; _]`"
    elif kind.name in ("integer", "boolean", "float", "enum"):
        fault = "an array cannot be given a number; write `[value; _]` to repeat it"
    else:
        return value
    raise SchemaError(fault, Code.TYPE, written.span)
