"""The macros through which the user supplies variables, sections, checksums and functions."""

from __future__ import annotations

from collections.abc import Callable

from binschema.codegen.c.function import Function
from binschema.codegen.c.unit import Hook, Unit
from binschema.expr import nodes as e


def _hook(unit: Unit, kind: str, name: str, make: Callable[[str], Hook]) -> Hook:
    if (kind, name) not in unit.hooks:
        unit.hooks[kind, name] = make(unit.claim_macro(*filter(None, (kind, name))))
    return unit.hooks[kind, name]


def _optional(macro: str, tested: str, summary: str, stand_ins: list[str]) -> Hook:
    """A hook that may be left out. The stand-ins let the code that is then skipped compile."""
    flag = f"{macro}_SUPPLIED"
    lines = [f"#ifdef {tested}", f"#define {flag} 1", "#else", f"#define {flag} 0"]
    return Hook(macro, flag, summary, [*lines, *(f"#define {text}" for text in stand_ins), "#endif"])


def variable(f: Function, env: e.Env, is_text: bool | None = None) -> Hook:
    """The hook for `${NAME}`. Its use tells whether it is text; one that is only tested for is either."""
    unit = f.unit
    is_text = unit.facts.text_variables.get(env.name) if is_text is None else is_text
    if is_text is not None and env.name not in unit.facts.text_variables:
        unit.facts.text_variables[env.name], unit.facts.changed = is_text, True
    if unit.facts.text_variables.get(env.name) != is_text:
        raise f.refusal(f"using the variable `{env.name}` both as text and as a number", env)

    def make(macro: str) -> Hook:
        summary = f"{macro}: the variable ${{{env.name}}}, as {'a string literal' if is_text else 'an integer'}."
        return _optional(macro, macro, summary, [f'{macro} ""' if is_text else f"{macro} 0"])

    return _hook(unit, "var", env.name, make)


def section(unit: Unit, name: str) -> Hook:
    def make(macro: str) -> Hook:
        summary = f"{macro}_DATA and _SIZE: the address and the size of the section `{name}`."
        return _optional(macro, f"{macro}_DATA", summary, [f'{macro}_DATA ""', f"{macro}_SIZE 0"])

    return _hook(unit, "section", name, make)


def _idle(macro: str) -> list[str]:
    update = f"{macro}_UPDATE(state, data, size) ((void)(state), (void)(data), (void)(size))"
    return [f"{macro}_STATE int", f"{macro}_INIT(state) (void)(*(state) = 0)", update]


def digest(unit: Unit, name: str, size: int) -> Hook:
    """The hook for a digest that has no code here."""

    def make(macro: str) -> Hook:
        summary = f"{macro}_STATE, _INIT, _UPDATE and _FINAL(state, digest): the digest {name}."
        final = f"{macro}_FINAL(state, digest) memset(digest, 0, {size})"
        return _optional(macro, f"{macro}_UPDATE", summary, [*_idle(macro), final])

    return _hook(unit, "", name, make)


def function(unit: Unit, name: str, what: str) -> Hook:
    """The hook for a signature or another function of the caller's. Only encoding needs its `_SIGN`."""

    def make(macro: str) -> Hook:
        summary = f"{macro}_STATE, _INIT, _UPDATE, _VERIFY(state, data, size) and, to encode, _SIGN: {what}."
        refuse = "(state, data, size) ((void)(state), (void)(data), (void)(size), false)"
        hook = _optional(macro, f"{macro}_VERIFY", summary, [*_idle(macro), f"{macro}_VERIFY{refuse}"])
        hook.lines += _optional(f"{macro}_SIGN", f"{macro}_SIGN", "", [f"{macro}_SIGN{refuse}"]).lines
        return hook

    return _hook(unit, "", name, make)


def built_in(unit: Unit, name: str, what: str, macros: Callable[[], tuple[str, str, str, str]]) -> Hook:
    """The hook for a checksum whose code is here: its state's type, and the bodies of the other three macros."""

    def make(macro: str) -> Hook:
        state, init, update, final = map(unit.expand, macros())
        head = "_FINAL(state, digest)" if "digest" in final else "_FINAL(state)"
        heads = ("_STATE", "_INIT(state)", "_UPDATE(state, data, size)", head)
        lines = [f"#define {macro}{a} {b}" for a, b in zip(heads, (state, init, update, final), strict=True)]
        summary = f"{macro}_STATE, _INIT, _UPDATE and {head}: your own {what}."
        return Hook(macro, "true", summary, [f"#ifndef {macro}_UPDATE", *lines, "#endif"])

    return _hook(unit, "", name, make)
