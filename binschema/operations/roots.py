"""Choosing the root of a module."""

from __future__ import annotations

from binschema.base.audience import spelled
from binschema.errors import Code, SchemaError, suggestion
from binschema.model.dependencies import definitions_used
from binschema.model.module import Module
from binschema.model.passes import as_lowered


def public_names(module: Module) -> dict[str, str]:
    """The key of each definition that can be a root, by the name that users call it."""
    names = {key: key for key in module.definitions if ":" not in key}
    for alias, prefix in module.imports:
        names |= {f"{alias}.{key.removeprefix(prefix)}": key for key in module.definitions if key.startswith(prefix)}
    return names


def named_root(module: Module, name: str) -> str:
    names = public_names(module)
    if name not in names:
        hint = suggestion(name, names) or f"; there are {_listed(list(names))}"
        raise SchemaError(f"there is no type `{name}`{hint}", Code.TYPE_NAME)
    return names[name]


def default_root(module: Module) -> str:
    """The one that the language names, else `main`, else the one struct that no other uses."""
    if module.root:
        return module.root
    if "main" in module.definitions:
        return "main"
    own = {key: definition for key, definition in as_lowered(module).items() if ":" not in key}
    used = {name for key, definition in own.items() for name in definitions_used(definition) if name != key}
    used |= {definition.signed_by for key, definition in own.items() if definition.signed_by != key}
    candidates = [key for key in own if key not in used]
    candidates = [key for key in candidates if not own[key].in_bits] or candidates
    candidates = [key for key in candidates if "." not in key] or candidates
    if len(candidates) == 1:
        return candidates[0]
    if not own:
        raise SchemaError("the schema has no struct", Code.ROOT)
    how = spelled(python="schema[NAME]", command="--type")
    raise SchemaError(f"choose a root with {how}: {_listed(candidates or list(own))}", Code.ROOT)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:30]) + (f" and {len(names) - 30} more" if len(names) > 30 else "") or "none"
