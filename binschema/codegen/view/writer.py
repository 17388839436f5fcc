"""The writer of one of a view's functions."""

from __future__ import annotations

from binschema.codegen.decode.decoder import DecodeMode, Decoder
from binschema.codegen.enclosures import region_of
from binschema.codegen.record_state import ExtrasKey, RecordState
from binschema.codegen.source import LazyLocal, SourceBuilder
from binschema.codegen.view.forms import RecordForm, forms_of
from binschema.codegen.view.outline import Cursor, Step, is_indexable
from binschema.expr import nodes as e
from binschema.model import types as t
from binschema.model.members import Field, Let
from binschema.model.sizing import may_be_negative
from binschema.runtime.decode.state import short
from binschema.runtime.view.arrays import LazyArray
from binschema.runtime.view.lazy import whole
from binschema.runtime.view.records import LazyRecord

_SCALARS = ("integer", "boolean", "float", "text", "enum")


class ViewWriter(Decoder):
    """A decoder that stands at `step` of the record in the variable `record`, and reads other members from that.

    While it is `lazy`, a record or array is not read: its value is an object that reads it later. That object is also
    left in `p`, for whoever wants to know where it stops, unless it is `bounded` by a wrapper that knows. While it is
    `skipping`, only the position matters. `place` is the source of the current value's path.
    """

    def __init__(self, form: RecordForm, step: Step | None, code: SourceBuilder, mode: DecodeMode) -> None:
        super().__init__(form.program, code, form.definition, mode)
        self.form, self.step = form, step
        self.forms = forms_of(form.program)
        self.lazy = self.bounded = self.skipping = False
        self.place = "record.place"
        self.index = self.given_index = "record.index"
        self._passed_through: set[int] = set()

    def enter_scopes(self) -> ExtrasKey:
        """Make the names of the record, and of those around it, readable. The key's `$` keys are dropped."""
        self.up = "record.up"
        self.parameters = {name: f"record.arguments[{index}]" for index, name in enumerate(self.parameters)}
        extras = LazyLocal(self.code, "extras", "{}")
        form: RecordForm | None = self.form
        step, variable = self.step, "record"
        while form and form.record:
            state = RecordState(self.code, form.scope, self.layout, f"{variable}.data", extras, "", f"{variable}.start")
            self.records[id(form.scope)] = state
            state.builds, state.ahead, state.stop = False, set(), f"{variable}.stop"
            for name, members in form.scope.table.items():
                state.locals[name] = f"{variable}[{name!a}]"
                if isinstance(members[0], Field) and not form.givers[name][0].is_group:
                    state.spans[name] = f"{variable}.start_of({name!a})", f"{variable}.stop_of({name!a})"
                    state.plain[name] = f"{variable}.plain_of({name!a})"
            if form.is_outermost and self.definition.name in self.reach.outward:
                state.frame = f"{variable}.enclosure"
            form.scope.bound = {it.name: it for it in (step.earlier() if step else ()) if it.name}
            step, form, variable = form.step, form.owner, f"{variable}.owner"
        self.scope = self.form.scope
        for name, (member, *_) in self.scope.table.items():
            if isinstance(member, Field) and member.placement.region:
                self.record.sources[name] = f"{region_of(self, member.placement.region)}.data"
        return ExtrasKey(extras, "$")

    def move_to(self, cursor: Cursor) -> None:
        """Stand at a position in the record, which is worked out only if something uses it."""
        self.cursor = self.code.optional("here", self.source_of(cursor._replace(offset=0))), cursor.offset

    def source_of(self, cursor: Cursor) -> str:
        base = "record.start" if cursor.after is None else f"record['stop', {cursor.after!a}]"
        return f"{base} + {cursor.offset}" if cursor.offset else base

    # Values

    def read(self, type_: t.Type, target: str, key: ExtrasKey) -> None:
        if self.skipping and self._skip(type_, target):
            return
        if self.lazy:
            self._read_lazily(type_, target, key)
            return
        is_transparent = isinstance(type_, (t.Named, t.Select, t.Record, t.Array)) and not getattr(type_, "until", None)
        with self.setting(skipping=self.skipping and is_transparent):
            super().read(type_, target, key)

    def _read_lazily(self, type_: t.Type, target: str, key: ExtrasKey) -> None:
        match type_:
            case t.Named(name) if (form := self.forms.of_definition(self.module.definitions[name])).is_lazy:
                self._defer_named(type_, form, target)
            case t.Record() if (form := self.forms.of_record(type_, self.form, self.step)).is_lazy:
                self._defer(type_, target, LazyRecord, form, "record.up", "record.arguments", "record")
            case t.Array(_, size) if is_indexable(type_):
                count = self.size(size, "count") if size else None
                if type_.clamps:
                    count = f"max({count}, 0)"
                elif size and may_be_negative(self.scope, size):
                    self.code.when(f"{count} < 0", f"raise {self.call(short, count, 0)}")
                self._defer(type_, target, LazyArray, self.forms.of_array(type_, self.form, self.step), count, "record")
            case t.Window() | t.Delimited() | t.Coded(ragged=False):
                with self.setting(bounded=True):
                    super().read(type_, target, key)
            case t.Select():
                super().read(type_, target, key)
            case _:
                # Its `$` keys must be the ones that `decode` gives.
                with self.setting(lazy=False, lossless=True, shares=isinstance(type_, t.Bytes)):
                    super().read(type_, target, key)

    def _skip(self, type_: t.Type, target: str) -> bool:
        """Move past a type without reading it, if the schema or an expression says how long it is."""
        if self.ready:
            return False
        match type_:
            case _ if (size := self.layout.size(type_)) is not None:
                self.advance(size)
            case t.Window(count) | t.Bytes(count) | t.Text(count):
                self.cursor = self.claim(count) if count else self.end, 0
            case t.Array(element, count, None, None, False) if count and (size := self.layout.size(element)):
                if type_.clamps:
                    count = e.Conditional(e.Binary("<", count, e.Const(0)), e.Const(0), count)
                self.cursor = self.claim(e.Binary("*", count, e.Const(size))), 0
            case t.Delimited():
                search = f"{self.delimiter(type_)}.read({self.data}, {self.position()}, {self.end})"
                self.cursor = self.code.assign("after", f"{search}[1]"), 0
            case _:
                return False
        self.code.line(f"{target} = None")
        return True

    def _is_wanted(self, name: str | None) -> bool:
        """Whether a member must be read even though its record is being skipped."""
        return name is None or self.is_read(name) or name in self.usage.tested or name in self.usage.measured

    def field(self, field: Field) -> None:
        with self.setting(skipping=self.skipping and not self._is_wanted(field.name), shares=self.shares or self.skims):
            super().field(field)

    def let(self, let: Let) -> None:
        super().let(let.replace(value=e.Const(None)) if self.skipping and not self._is_wanted(let.name) else let)

    def _defer_named(self, use: t.Named, form: RecordForm, target: str) -> None:
        if use.name in self.reach.recursive:
            self.code.line("cx.descend()")
        if calls := self.reach.branching.get(use.name):
            self.code.line(f"cx.branch({calls}, len({self.data}))")
        for argument in use.arguments:
            self.pass_through(argument)
        arguments = "".join(f"{argument}, " for argument in self.arguments(use))
        up = self.frame if use.name in self.reach.outward else None
        if form.record:
            self._defer(use, target, LazyRecord, form, up, f"({arguments.strip()})")
        else:
            holder = self._lazy(LazyRecord, form, up, f"({arguments.strip()})")
            self.code.line(f"{target}, p = {holder}['read', '']")
            self.cursor = (self.end if self.bounded else "p"), 0

    def _lazy(self, kind: type, form: object, *more: object) -> str:
        where = self.data, self.position(), self.end, self.place
        return self.call(kind, self.constant(form, "form"), "record.cx", *where, *more)

    def _defer(self, type_: t.Type, target: str, kind: type, form: object, *more: object) -> None:
        self.code.line(f"{target} = {self._lazy(kind, form, *more)}")
        if self.bounded:
            self.cursor = self.end, 0
        elif (size := self.layout.size(type_)) is not None:
            self.advance(size)
        else:
            self.code.line(f"p = {target}")
            self.cursor = "p", 0

    def localize(self, step: Step) -> str:
        """Give variables to a step's members, so that it can be read here. The result is the source of their dict."""
        state = self.record
        for name in step.names:
            state.locals[name] = self.code.assign(name, "None")
            state.ahead.add(name)
            if name in state.spans:
                state.spans[name] = self.code.fresh(f"{name}_start"), self.code.fresh(f"{name}_stop")
                state.plain[name] = self.code.optional(f"{name}_plain", "None")
        return f"{{{', '.join(f'{name!a}: {state.locals[name]}' for name in step.names)}}}"

    # Expressions

    def pass_through(self, expr: e.Expr) -> None:
        """Let a record or array that the expression names stay unread."""
        self._passed_through.add(id(expr))
        if isinstance(expr, e.Conditional):
            self.pass_through(expr.then)
            self.pass_through(expr.otherwise)

    def leaf(self, expr: e.Expr) -> str:
        """A path such as `rows[3].id` reads only its last step. An operator or function gets the whole value."""
        match expr:
            case e.Attr(inner) | e.Index(inner) | e.CountOf(inner) | e.Present(inner):
                self.pass_through(inner)
        text = super().leaf(expr)
        is_name = isinstance(expr, (e.Ref, e.Attr, e.Index, e.This))
        if is_name and id(expr) not in self._passed_through and self.scope.kind(expr).name not in _SCALARS:
            return self.call(whole, text)
        return text
