"""The public functions of a C codec: verify, decode and encode."""

from __future__ import annotations

from binschema.codegen.c import numbers
from binschema.codegen.c.backfill import filler_of
from binschema.codegen.c.checker import checker_of
from binschema.codegen.c.defaults import write_initialiser
from binschema.codegen.c.function import Function, Signature
from binschema.codegen.c.shapes import INTEGER_TYPES, Integer
from binschema.codegen.c.unit import Unit
from binschema.codegen.c.writer import settler_of, writer_of

_DATA = {"data": "const uint8_t *data", "size": "size_t size"}
_ERROR = {"error": "@error *error"}


def write_decoding(unit: Unit) -> None:
    root = unit.root
    # A parameter's own name could hide one of the others.
    arguments = {f"with_{slot.name}": slot for slot in root.parameters}
    extra = {name: f"{slot.shape.c_type} {name}" for name, slot in arguments.items()}

    f = Function(unit, root)
    f.line('@reader c = {data != NULL ? data : (const uint8_t *)"", size, error, 0};')
    f.line("size_t p = 0;")
    f.line("@clear(error);")
    f.line(f'if (@is_too_large(size)) return @fail(error, @TOO_LARGE, 0, "{f.label}");')
    for name, slot in arguments.items():
        shape = slot.shape
        assert isinstance(shape, Integer)
        if shape.c_type in INTEGER_TYPES:
            given = numbers.whole(name, shape.c_type)
            tests = (numbers.compare(op, given, numbers.known(end)) for op, end in zip("<>", shape[1:], strict=True))
            f.when(numbers.logical("||", *tests).code, f'return @fail(error, @OUT_OF_RANGE, 0, "{slot.name}");')
        f.line(f"out->{slot.name} = {name};")
    call = {"c": "&c", "self": "out", "root": "out", "position": "&p", "end": "size"}
    read = root.reader
    f.line(f"@TRY({read.call(call)});")
    f.line(f"out->{root.size_member} = p;")
    if unit.module.whole_input:
        f.line(f'if (p != size) return @fail(error, @BAD_LENGTH, p, "{f.label}");')
    check = checker_of(unit, root)
    if "c" not in (*read.parameters, *(check.parameters if check else ())):
        f.line("(void)c;")
    f.line(f"return {check.call(call) if check else '@OK'};")
    doc = "Read and verify the data. On success `out` has its values, which point into `data`."
    decode = f.finish(f"{unit.prefix}_decode", {**_DATA, "out": "@t *out", **_ERROR, **extra}, doc=doc)

    f = Function(unit, root)
    f.line("@t values;")
    f.line(f"return {decode.call({name: name for name in decode.parameters} | {'out': '&values'})};")
    f.finish(f"{unit.prefix}_verify", {**_DATA, **_ERROR, **extra}, doc="Make every check that the schema states.")


def write_encoding(unit: Unit) -> None:
    root = unit.root
    write_initialiser(unit, root)
    settle, write = settler_of(unit, root), writer_of(unit, root)
    fillers = [filler_of(unit, root, outward) for outward in (False, True)]

    f = Function(unit, root)
    call = {"c": "&c", "in": "in", "root_in": "in", "self": "&values", "root": "&values"}
    f.line("@writer c = {buffer, capacity, 0, error, @OK, @MEASURE, false, false};")
    f.line("@t values = *in;")
    f.line("@clear(error);")
    f.line(f"@TRY({settle.call(call)});")
    f.line("if (size != NULL) *size = c.p;")
    f.line(f'if (c.p > capacity) return @fail(error, @NO_ROOM, capacity, "{f.label}");')
    f.line("c.size = c.p;")
    f.line("c.p = 0;")
    f.line("c.mode = @STORE;")
    f.line(f"@TRY({write.call(call)});")
    if unit.confirms:
        f.line("@t laid_out = values;")
    _finish_output(f, fillers)
    if unit.confirms:
        f.line("c.p = 0;")
        f.line("c.mode = @CONFIRM;")
        f.line(f"@TRY({write.call(call | {'self': '&laid_out', 'root': '&laid_out'})});")
    f.line("if (reason != @OK) return reason;")
    failure = f'@fail(error, @BAD_LENGTH, values.{root.size_member}, "{f.label}")'
    f.line(f"return values.{root.size_member} == c.size ? @OK : {failure};")
    parameters = {"in": "const @t *in", "buffer": "uint8_t *buffer", "capacity": "size_t capacity"}
    doc = (
        "Write the values, with their lengths and computed fields worked out, and verify the result.\n"
        f"`size` gets the bytes that they take, also with {unit.prefix.upper()}_NO_ROOM. It may be NULL."
    )
    f.finish(f"{unit.prefix}_encode", {**parameters, "size": "size_t *size", **_ERROR}, doc=doc)


def _finish_output(f: Function, fillers: list[Signature | None]) -> None:
    """Read the output back, fill in what is computed from it, and verify it into the local `reason`."""
    unit, root = f.unit, f.unit.root
    read = root.reader
    call = {"c": "&output", "buffer": "buffer", "self": "&values", "root": "&values", "position": "&p", "end": "c.size"}
    arguments = ["buffer", "c.size", "&values", "error", *(f"in->{slot.name}" for slot in root.parameters)]
    verify = f"{unit.prefix}_decode({', '.join(arguments)})"

    def fill(function: Signature | None) -> None:
        if function:
            f.line("p = 0;")
            f.line(f"@TRY({read.call(call)});")
            f.line(f"@TRY({function.call(call)});")

    if any(fillers):
        f.line('@reader output = {buffer != NULL ? buffer : (const uint8_t *)"", c.size, error, 0};')
        f.line("size_t p;")
    for function in fillers:
        fill(function)
    f.line(f"int reason = {verify};")
    if any(fillers) and (unit.refills or all(fillers) or unit.outward_fields > 1):
        f.comment("A value may have been computed from bytes that were not yet final.")
        with f.block(f"for (unsigned turn = 0; turn < {2 * unit.outward_fields + 4} && reason == @MISMATCH; turn++)"):
            arms = []
            for function in fillers:
                with f.capture() as lines:
                    fill(function)
                arms.append(lines)
            f.choose("(turn % 2 == 0)", *arms)
            f.line(f"reason = {verify};")
