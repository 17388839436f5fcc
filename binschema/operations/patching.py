"""Patching: decoding, setting some paths, and encoding again around the bytes that were not read."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from binschema.base.paths import Keys, format_path, parse_path
from binschema.base.recursion import raise_recursion_limit
from binschema.errors import Code, DecodeError, EncodeError, Fault, SchemaWarning, counted
from binschema.expr.nodes import Signature
from binschema.model.module import plain_name
from binschema.model.types import Coded
from binschema.operations import decoding, encoding, verifying
from binschema.operations.arguments import named
from binschema.operations.engine import NO_INPUTS, Engine, Inputs
from binschema.operations.files import read_file
from binschema.operations.readback import differences, is_on_path, read_back
from binschema.operations.trailing import Trailing
from binschema.runtime import coercion
from binschema.runtime.blob import Blob
from binschema.runtime.encode.edits import Editor
from binschema.runtime.encode.output import Output
from binschema.runtime.encode.state import Writing
from binschema.runtime.root_extras import ROOT_VALUE, RootList


def patch(engine: Engine, data: Any, changes: Mapping[str, Any], inputs: Inputs, at: int, keep: bool) -> bytes:
    patched, cx = patch_quietly(engine, data, changes, inputs, at, keep)
    encoding.give_warnings(cx)
    return patched


def patch_quietly(
    engine: Engine, data: Any, changes: Mapping[str, Any], inputs: Inputs, at: int, keep: bool, is_changed: bool = False
) -> tuple[bytes, Writing]:
    """The new bytes, and the state that has the warnings. Data that `is_changed` has had values set in it already."""
    tree, size = decoding.read(engine, data, inputs, at, verify=False, exact=False, for_patch=True)
    if Signature in engine.reach.kinds and any(it.type == "raw" for it in inputs.keys.values()):
        verifying.verify(engine, data, inputs, at, False)  # A raw key that verifies the old data must not sign the new.
    before = tree.as_record() if isinstance(tree, RootList) else tree
    rest, sections = Blob(data, at + size, len(data)), dict(inputs.sections)
    edits: list[tuple[Keys, Any]] = [((name,), it) for name, it in sections.items() if name in engine.byte_fields]
    trailing = Trailing(engine, rest, size, bool(inputs.payload))
    trailing.pin(before)
    editor = Editor(before)
    for keys, section in edits:
        editor.set(keys, section)
    for path, value in named("changes", changes, "paths").items():
        try:
            if path == inputs.payload:
                sections[path] = coercion.octets(value, engine.limits, 0, read_file)
            else:
                keys = parse_path(path)
                engine.limits.require("data_depth", len(keys) // 3, "this path's nesting")
                raise_recursion_limit(1000 + len(keys))
                edits.append((editor.set(keys, value), value))
        except Fault as fault:
            raise EncodeError(fault.message, fault.code, path=path) from None
    if inputs.payload:
        trailing.data = rest = Blob.of(sections.setdefault(inputs.payload, rest))
    inputs = inputs._replace(sections=sections, payload=None)

    cx = _writing(engine, inputs, keep, is_changed or bool(edits), rest)
    paths = [*dict(edits)]
    value, out = encoding.write(engine, cx, editor.tree, inputs)
    if cx.has_overridden:
        cx, value, out = _reconciled(engine, cx, editor.tree, Blob(data, at, at + size), inputs, paths)
    if (cx.has_overlaps or cx.fill_is_read or engine.may_misread) and not keep:
        read_back(engine, cx, value, out, inputs, paths)
    patched = encoding.joined(out)
    if _is_signature(engine, data, at + size) and (is_changed or patched != data[at : at + size]):
        message = f"the signature after the end, a `{plain_name(engine.definition.signed_by)}`, is now stale"
        cx.warnings.append(SchemaWarning(f"{message}; take it off and sign again", Code.NOT_RECOMPUTED))
    after = trailing.after(cx, len(patched))
    if after and not keep:
        _refuse_reading_on(engine, patched, after, inputs)
    return b"".join([data[:at], patched, after]), cx


def _refuse_reading_on(engine: Engine, root: bytes, after: bytes, inputs: Inputs) -> None:
    """Refuse a patched root that has gained a member which would run on into the bytes `after` it."""
    # One that looks ahead has been read back together with them.
    if engine.reach.looking or engine.reach.live:
        return
    if engine.may_misread or engine.program.layout.is_open(engine.root.type, streams=False):
        problem = f"the patched root would run on into the {counted(len(after), 'byte')} after it"
        try:
            size = decoding.read(engine, root + after, inputs, 0, verify=False, exact=False)[1]
        except DecodeError as error:
            raise EncodeError(f"{problem}: {error.message}", Code.BAD_DATA, error.span, path=error.path) from None
        if size > len(root):
            raise EncodeError(problem, Code.BAD_DATA)


def _is_signature(engine: Engine, data: Any, at: int) -> bool:
    """Whether what follows the root verifies as the type that it is `signed_by`."""
    if not engine.definition.signed_by:
        return False
    following = Engine(engine.module, engine.definition.signed_by, engine.limits)
    return verifying.verify(following, data, NO_INPUTS, at, False)[1].ok


def _writing(engine: Engine, inputs: Inputs, keep: bool, has_changes: bool, following: Blob) -> Writing:
    cx = Writing(inputs.env, inputs.sections, engine.limits, read_file, inputs.keys)
    cx.keep, cx.patching, cx.has_changes, cx.lacks_inputs = keep, True, has_changes, True
    cx.following = following
    return cx


def _reconciled(
    engine: Engine, first: Writing, tree: Any, old: Blob, inputs: Inputs, paths: list[Keys]
) -> tuple[Writing, Any, Output]:
    """Encode a patch once more, after it has written over other fields.

    Those must be views of the same bytes, and change with what was set. Other fields may derive from them.
    """
    cx = _writing(engine, inputs, first.keep, True, first.following)
    cx.replay(first.calls)
    meant, out = encoding.write(engine, cx, tree, inputs, tree=True)
    try:
        read, _ = decoding.read(engine, encoding.joined(out), inputs, 0, verify=False, exact=False, for_patch=True)
    except DecodeError as error:
        message = f"the patched data would not decode: {error.message}"
        raise EncodeError(message, error.code, error.span, path=error.path) from None
    if not cx.keep:
        _refuse_harm(engine, bytes(old), inputs, meant, read, paths)
    editor = Editor(read.as_record() if isinstance(read, RootList) else read)
    for keys in paths:
        editor.hold(keys)
    last = _writing(engine, inputs, first.keep, True, first.following)
    last.replay(cx.calls)
    size = out.size()
    value, out = encoding.write(engine, last, editor.tree, inputs)
    if out.size() < size and not (last.keep or Coded in engine.reach.kinds):
        lost = counted(size - out.size(), "byte")
        raise EncodeError(f"the patch would end another member early, and lose {lost}", Code.OVERLAP)
    last.stranded = cx.stranded
    return last, value, out


def _refuse_harm(engine: Engine, old: bytes, inputs: Inputs, meant: Any, read: Any, paths: list[Keys]) -> None:
    """Refuse a patch that changed a stored value which shares no bytes with one that was `meant` to change."""
    trace = decoding.trace(engine, old, inputs, 0, False, verify=False, notes=True, shares=False)
    entries = {entry.keys: entry for entry in trace.entries}
    before = trace.value.get(ROOT_VALUE, trace.value) if isinstance(trace.value, dict) else trace.value

    def holder(keys: Keys) -> Any:
        return next((entries[keys[:depth]] for depth in range(len(keys), 0, -1) if keys[:depth] in entries), None)

    changed = [holder(keys) for keys in (*paths, *(keys for keys, _, _ in differences(before, meant, ())))]
    spans = [(it.offset, it.offset + it.size) for it in changed if it and it.form != "virtual"]
    for keys, wanted, actual in differences(meant, read, ()):
        entry = holder(keys)
        is_set = any(is_on_path(keys, path) for path in paths)
        is_lost = any(keys == path[: len(keys)] for path in paths)
        if entry is None or entry.form == "virtual" or wanted is None or (actual is None and not is_lost):
            continue
        if is_set or not any(
            start <= entry.offset + entry.size - bool(entry.size) and entry.offset < stop for start, stop in spans
        ):
            message = f"the patch would change this from {coercion.shown(wanted)} to {coercion.shown(actual)}"
            raise EncodeError(message, Code.OVERLAP, path=format_path(keys), offset=entry.offset)
