"""Turns any text into an identifier that C and C++ accept after `<stddef.h>` and `<stdint.h>` are included."""

from __future__ import annotations

import re

_RESERVED = """
    alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept const
    consteval constexpr constinit const_cast continue co_await co_return co_yield decltype default delete do
    double dynamic_cast else enum explicit export extern false float for friend goto if inline int long main
    mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public register
    reinterpret_cast requires restrict return short signed sizeof static static_assert static_cast struct
    switch template this thread_local throw true try typedef typeid typename typeof typeof_unqual union
    unsigned using virtual void volatile while xor xor_eq NULL offsetof i386 linux unix
"""
_FROM_HEADERS = (
    r"(u?int|size|ptrdiff|w?char|max_align|nullptr)\w*_t"
    r"|(U?INT|SIZE|PTRDIFF|WCHAR|WINT|SIG)\w*_(MIN|MAX|WIDTH|C)"
)


def c_identifier(text: str) -> str:
    """Replace invalid characters with `_`, and avoid reserved names: `a-b` gives `a_b`, and `int` gives `int_`."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", text)
    if not name or re.match(r"[0-9]|_[A-Z_]", name):
        return f"data_{name}".removesuffix("_")
    return f"{name}_" if name in _RESERVED.split() or re.fullmatch(_FROM_HEADERS, name) else name
