"""The macros through which the user supplies variables, sections, checksums and functions."""

from __future__ import annotations

from collections.abc import Callable

from binschema.base.node import walk
from binschema.codegen.c.function import Function
from binschema.codegen.c.unit import Hook, Unit
from binschema.expr import nodes as e

KEY = "key "
"""Starts the name of the variable that has a key's type, and of the sections that have its public half."""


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
    if env.name.startswith(KEY):
        return _key(unit, env.name.removeprefix(KEY))
    is_text = unit.facts.text_variables.get(env.name) if is_text is None else is_text
    if is_text is not None and env.name not in unit.facts.text_variables:
        unit.facts.text_variables[env.name], unit.facts.changed = is_text, True
    if unit.facts.text_variables.get(env.name) != is_text:
        raise f.refusal(f"using the variable `{env.name}` both as text and as a number", env)

    def make(macro: str) -> Hook:
        summary = f"{macro}: the variable ${{{env.name}}}, as {'a string literal' if is_text else 'an integer'}."
        return _optional(macro, macro, summary, [f'{macro} ""' if is_text else f"{macro} 0"])

    return _hook(unit, "var", env.name, make)


def _key(unit: Unit, name: str) -> Hook:
    def make(macro: str) -> Hook:
        summary = f'{macro}: the type of the key `{name}`, as a string literal such as "ecdsa-p256".'
        return _optional(macro, macro, summary, [f'{macro} ""'])

    return _hook(unit, "key", name, make)


def section(unit: Unit, name: str) -> Hook:
    key, _, form = name.removeprefix(KEY).rpartition(" ")
    is_key = name.startswith(KEY)

    def make(macro: str) -> Hook:
        what = f"the public key `{key}` in the form {form}" if is_key else f"the section `{name}`"
        summary = f"{macro}_DATA and _SIZE: the address and the size of {what}."
        return _optional(macro, f"{macro}_DATA", summary, [f'{macro}_DATA ""', f"{macro}_SIZE 0"])

    return _hook(unit, "key", f"{key} {form}", make) if is_key else _hook(unit, "section", name, make)


def _idle(macro: str, has_scheme: bool = False) -> list[str]:
    update = f"{macro}_UPDATE(state, data, size) ((void)(state), (void)(data), (void)(size))"
    init = "(state, scheme) (void)((void)(scheme), *(state) = 0)" if has_scheme else "(state) (void)(*(state) = 0)"
    return [f"{macro}_STATE int", f"{macro}_INIT{init}", update]


def digest(unit: Unit, name: str, size: int) -> Hook:
    """The hook for a digest that has no code here."""

    def make(macro: str) -> Hook:
        summary = f"{macro}_STATE, _INIT, _UPDATE and _FINAL(state, digest): the digest {name}."
        final = f"{macro}_FINAL(state, digest) memset(digest, 0, {size})"
        return _optional(macro, f"{macro}_UPDATE", summary, [*_idle(macro), final])

    return _hook(unit, "", name, make)


def function(unit: Unit, name: str, key: str | None = None) -> Hook:
    """The hook for a function of the caller's, or for a signature by a `key`. Only encoding needs its `_SIGN`."""

    def make(macro: str) -> Hook:
        what = f"the function `{name}`" if key is None else f"a signature by the key `{key}`"
        init = "_INIT" if key is None else "_INIT(state, scheme)"
        summary = f"{macro}_STATE, {init}, _UPDATE, _VERIFY and, to encode, _SIGN: {what}."
        refuse = "(state, data, size) ((void)(state), (void)(data), (void)(size), false)"
        hook = _optional(macro, f"{macro}_VERIFY", summary, [*_idle(macro, key is not None), f"{macro}_VERIFY{refuse}"])
        hook.lines += _optional(f"{macro}_SIGN", f"{macro}_SIGN", "", [f"{macro}_SIGN{refuse}"]).lines
        needs = [(f"{macro}_SIGN_SUPPLIED", hook.supplied, f"{macro}_VERIFY")]
        if key is not None and _asks_for_key(unit, key):
            # Without the key, the schema would not insist that there is a signature to verify.
            needs.append((hook.supplied, _key(unit, key).supplied, _key(unit, key).macro))
        for given, needed, name_ in needs:
            hook.lines += [f"#if {given} && !{needed}", f'#error "{name_} must be defined too"', "#endif"]
        return hook

    return _hook(unit, "", name, make)


def _asks_for_key(unit: Unit, key: str) -> bool:
    return any(e.Env(KEY + key) in walk(definition) for definition in unit.module.definitions.values())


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
