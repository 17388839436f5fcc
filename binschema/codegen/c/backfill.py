"""Writes the functions that fill computed fields in, once the output has been laid out and read back.

Inner structs come first, then a struct's own fields in the order of its plan. Fields that read an outer struct have
a pass of their own, as what they read is finished after them.
"""

from __future__ import annotations

from binschema.codegen.c import checks, computed, members, numbers, ranges
from binschema.codegen.c.checker import TreeWalker
from binschema.codegen.c.function import Signature, bare
from binschema.codegen.c.read_scalars import is_big
from binschema.codegen.c.shapes import Data, Number, Struct, Value, value_of
from binschema.codegen.c.structs import assign
from binschema.codegen.c.unit import Unit
from binschema.codegen.c.write_values import is_backfilled
from binschema.model import types as t
from binschema.model.lookup import content
from binschema.model.members import Field, Member
from binschema.model.timing import looks_out


def filler_of(unit: Unit, struct: Struct, outward: bool) -> Signature | None:
    """The function that fills in the fields that look outward, or the others. None if there are none."""
    verb = "fill_outward" if outward else "fill"
    if verb not in struct.functions:
        f = _Filler(unit, struct, outward)
        for batch in [None, *_batches(f, struct, outward)]:
            f.batch, f.frame.bound = batch, {}
            f.members(struct.record.members)
        parameters = {"c": "const @reader *c", "buffer": "uint8_t *buffer", **f.context(own="")}
        struct.functions[verb] = f.finish_if_any(verb, parameters)
    return struct.functions[verb]


def _batches(f: TreeWalker, struct: Struct, outward: bool) -> list[set[int]]:
    """The fields by `id`, in runs that one walk through the record meets in the plan's order."""
    plan = f.unit.planner.of(struct.scope)
    steps = {id(step.member): (step.time, rank) for rank, step in enumerate(plan.steps) if step.kind == "compute"}
    items = [item for item in plan.outline.items if isinstance(field := item.member, Field) and field.value]
    batches: list[set[int]] = []
    last = None
    for item in sorted(items, key=lambda item: steps.get(id(item.member), (item.first, -1))):
        field = item.member
        assert isinstance(field, Field) and field.value
        if is_backfilled(f, struct, field) and looks_out(field.value) == outward:
            batches += [set()] * (last is None or item.first < last)
            batches[-1].add(id(field))
            last = item.first
            f.unit.outward_fields += outward
    return batches


class _Filler(TreeWalker):
    """`batch` has the fields to fill in on this walk; with None, it fills those of the structs inside."""

    is_encoding = True

    def __init__(self, unit: Unit, struct: Struct, outward: bool) -> None:
        super().__init__(unit, struct)
        self.outward = outward
        self.batch: set[int] | None = None

    def member(self, member: Member) -> None:
        if not (isinstance(member, Field) and member.name):
            return
        slot = self.frame.bound[member.name]
        value = value_of(self.frame[slot.name], slot.shape, self.frame)
        if self.batch is None:
            self.offset = "0"
            self.descend(value, lambda struct: filler_of(self.unit, struct, self.outward))
        elif id(member) in self.batch and member.value:
            self.offset = self.position = members.field_span(self, self.frame, member.name)[0]
            wanted = computed.supplied(self, member.value)
            wanted = numbers.logical("&&", wanted, numbers.negation(checks.is_exempt(self, member, value)))
            with self.branch() as lines, computed.computing(self, member):
                self._fill(member, value, self.frame[slot.name])
            self.nest("" if wanted == numbers.TRUE else f"if ({bare(wanted.code)})", lines)

    def _fill(self, field: Field, value: Value, target: str) -> None:
        assert field.value
        at, stored = "buffer" + f" + {self.offset}" * (self.offset != "0"), content(field.type)
        if function := ranges.user_function(self, field.value):
            size = checks.stored_bytes(self, field, value)[1]
            state = function.fed(self)
            self.fail_if(f"!{function.hook.macro}_SIGN({state}, {at}, {size})", "MISMATCH")
        elif isinstance(value, Data):
            result = computed.bytes_of(self, field)
            data = computed.cut(self, result, value.size)
            misfit = numbers.compare(">" if result.fill else "!=", numbers.size(data.size), numbers.size(value.size))
            self.fail_if(misfit.code, "BAD_LENGTH")
            fill = numbers.cast(result.fill or numbers.known(0), "uint8_t")
            self.line(f"@store_bytes({at}, {value.size}, {data.data}, {bare(data.size)}, {fill});")
        else:
            assert isinstance(stored, (t.Int, t.Digits)) and isinstance(value, Number)
            shape = self.frame.bound[field.name or ""].shape
            assign(self, target, shape, computed.integer(self, field, stored, field.value, "OUT_OF_RANGE"))
            if isinstance(stored, t.Digits):
                self.line(f"@to_digits({at}, {stored.count}, {stored.radix}, {target});")
                return
            pattern = f"@to_bcd({target})" if stored.bcd else f"(uint64_t){target}" if stored.signed else target
            self.line(f"@store({at}, {pattern}, {stored.bits // 8}, {is_big(self, stored.endian)});")
