"""The writer of one C function: its lines, locals and ways to fail, and its walk through a record's members."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import takewhile

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node, walk
from binschema.base.source import Span
from binschema.codegen.c.library import Part, identifiers
from binschema.codegen.c.shapes import Frame, Struct, Value, address
from binschema.codegen.c.supported import refusal
from binschema.codegen.c.text import Namespace, comment, literal
from binschema.codegen.c.unit import Hook, Unit
from binschema.errors import SchemaError
from binschema.model.members import Field, Let

_INDENT = "    "
_WIDTH = 120
_DECLARATION = re.compile(r"( *)(?:const )?(?!return )\w+ (\w+)(?: = .*)?;$")
_FIXED_NAMES = (
    "c p end position self parent root in parent_in root_in item given index array status buffer region outer whole"
)


class Signature(NamedTuple):
    """A finished function, with the names of the parameters that it turned out to use."""

    name: str
    parameters: tuple[str, ...]

    def call(self, arguments: Mapping[str, str]) -> str:
        return f"{self.name}({', '.join(arguments[name] for name in self.parameters)})"


def bare(code: str) -> str:
    """An expression without the brackets around all of it."""
    depth = 0
    for index, character in enumerate(code):
        depth += (character == "(") - (character == ")")
        if depth == 0:
            return code[1:-1] if index == len(code) - 1 and index else code
    return code


def string(data: bytes | str) -> str:
    """A string literal that holds no `@` and no bracket, which `Unit.expand` and `bare` would take for code."""
    text = literal(data) or ""
    return text.replace("@", r"\100").replace("(", r"\050").replace(")", r"\051")


def _with_voids(lines: list[str]) -> list[str]:
    """The lines, with a cast to void for each local that nothing reads, as when bounds decide a comparison."""
    result = []
    for index, line in enumerate(lines):
        result.append(line)
        if found := _DECLARATION.match(line):
            later = takewhile(lambda other, margin=found[1]: other.startswith(margin), lines[index + 1 :])  # type: ignore[misc]
            word = re.compile(rf"(?<![\w.>]){found[2]}\b(?! = )")
            if not any(map(word.search, later)):
                result.append(f"{found[1]}(void){found[2]};")
    return result


class Function:
    """A function about one struct, which it reaches as `self`. In its lines, `@` stands for the prefix.

    A failure is reported at `offset`, for the field `label`; a refusal at `span`. `position`, `this`, `index` and
    `variables` are what those mean in expressions, and `computing` is the field whose value is being written.
    `current_field` names the one that has an offset but no value yet. `knows_end` says that the record's own size
    can be asked for, and `assumed` has conditions that hold here. `outer` and `whole` are the regions to pass on.
    With `results_outlast`, a value is needed after the block that computes it.
    """

    is_reading = False
    is_laying_out = False
    is_encoding = False

    def __init__(self, unit: Unit, struct: Struct) -> None:
        self.unit = unit
        self.layout = unit.layout
        self.lines: list[str] = []
        self.preamble: list[str] = []
        self.frame = self._frames(struct, "self", "parent")
        self.root = self.frame if struct is unit.root else Frame(unit.root, "*root")
        self.offset = self.position = "p"
        self.label = struct.label or unit.root_label
        self.span: Span | None = struct.record.span
        self.this: Value | None = None
        self.index: str | None = None
        self.variables: dict[str, Value] = {}
        self.computing: Field | None = None
        self.current_field: str | None = None
        self.knows_end = True
        self.outer, self.whole = "&region", "&region" if struct is unit.root else "whole"
        self.is_guarded = self.results_outlast = False
        self.assumed: set[str] = set()
        self._locals = Namespace(_FIXED_NAMES.split())

    @staticmethod
    def _frames(struct: Struct, own: str, parent: str) -> Frame:
        return Frame(struct, f"*{own}", Frame(struct.parent, f"*{parent}") if struct.parent else None)

    # Lines

    def line(self, code: str) -> None:
        self.lines.append(self.unit.expand(code))

    def comment(self, text: str) -> None:
        self.lines += comment(text)

    def fresh(self, hint: str) -> str:
        return self._locals.claim(hint)

    def local(self, c_type: str, hint: str, code: str, *, const: bool = True) -> str:
        name = self.fresh(hint)
        self.line(f"{'const ' * const}{c_type} {name} = {bare(code)};")
        return name

    def hoisted(self, c_type: str, name: str, count: int) -> str:
        """An array that lasts as long as the function."""
        self.preamble.append(f"{c_type} {name}[{count}];")
        return name

    @contextmanager
    def capture(self) -> Iterator[list[str]]:
        """Collect the lines that are written meanwhile, instead of adding them."""
        outer, self.lines = self.lines, []
        try:
            yield self.lines
        finally:
            self.lines = outer

    @contextmanager
    def branch(self) -> Iterator[list[str]]:
        """Collect the lines of an arm of an `if`. What is bound in it is not certain after it."""
        frame, bound, names = self.frame, dict(self.frame.bound), set(self._locals.taken)
        with self.capture() as lines:
            yield lines
        frame.bound, self._locals.taken = bound, names

    @contextmanager
    def ahead_of(self, arms: list[list[str]]) -> Iterator[None]:
        """Write lines that go before these arms of an `if`, with locals that the arms' own will not shadow."""
        theirs = {name for lines in arms for name in identifiers("\n".join(lines))} - self._locals.taken
        self._locals.taken |= theirs
        yield
        self._locals.taken -= theirs

    @staticmethod
    def mentions(lines: list[str], name: str) -> bool:
        return name in identifiers("\n".join(lines))

    @staticmethod
    def declares(lines: list[str]) -> bool:
        """Whether the lines need a block of their own, as the names of their locals may be used again."""
        return any(re.match(r"(const )?(?!return )\w+ \w+[ ;\[]", line) for line in lines)

    def nest(self, header: str, lines: list[str]) -> None:
        self.line(f"{header} {{".lstrip())
        self.lines += [line and _INDENT + line for line in lines]
        self.line("}")

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        with self.capture() as lines:
            yield
        self.nest(header, lines)

    def choose(self, test: str, then: list[str], otherwise: list[str]) -> None:
        """Write an `if`, with an `else` or an `else if` where there is something for it to do."""
        if then == otherwise and not self.declares(then):
            self.lines += then
            return
        if not then:
            then, otherwise, test = otherwise, [], f"!{test}"
        if then:
            self.nest(f"if ({bare(test)})", then)
        outermost = [line for line in otherwise[1:] if not line.startswith(_INDENT)]
        if outermost and otherwise[0].startswith("if (") and all(line.startswith("}") for line in outermost):
            self.lines[-1:] = [f"}} else {otherwise[0]}", *otherwise[1:]]
        elif otherwise:
            self.lines.pop()
            self.nest("} else", otherwise)

    def when(self, test: str, statement: str) -> None:
        if test == "true":
            self.line(statement)
        elif len(self.unit.expand(line := f"if ({bare(test)}) {statement}")) > _WIDTH - 2 * len(_INDENT):
            self.nest(f"if ({bare(test)})", [self.unit.expand(statement)])
        elif test != "false":
            self.line(line)

    # Failing

    @property
    def site(self) -> str:
        return f'{self.offset}, "{self.label}"'

    def fail_if(self, test: str, reason: str) -> None:
        if test != "false":
            # A bare `return` would leave the lines after it unreachable, which some compilers warn of.
            self.when(f"({test})" if test == "true" else test, f"return @fail(c->error, @{reason}, {self.site});")

    def require_supplied(self, hook: Hook) -> None:
        """Fail without a macro, unless the code around has tested for it. The layout cannot skip one."""
        if not (self.is_guarded or hook.supplied in (*self.assumed, "true")):
            self.fail_if(f"!{hook.supplied}", "NOT_SUPPLIED")

    @contextmanager
    def guarded(self, is_guarded: bool = True) -> Iterator[None]:
        """Around code that runs only if the macros that it reads are defined."""
        outer, self.is_guarded = self.is_guarded, is_guarded
        yield
        self.is_guarded = outer

    def refusal(self, what: str, node: Node | None = None) -> SchemaError:
        return refusal(what, (node and node.span) or self.span)

    @contextmanager
    def about(self, member: Node) -> Iterator[None]:
        """Report failures and refusals at this member."""
        outer = self.label, self.span, self.offset, self.position, self.this
        named = (node.name for node in walk(member) if isinstance(node, (Field, Let)) and node.name)
        if isinstance(member, (Field, Let)) and (name := next(named, None)):
            self.label = ".".join(filter(None, [self.frame.struct.label, re.sub(r"\W", "_", name, flags=re.A)]))
        self.span = member.span or self.span
        yield
        self.label, self.span, self.offset, self.position, self.this = outer

    # Calling and finishing

    def arguments(self, frame: Frame) -> dict[str, str]:
        """What a function about the struct `frame` may need."""
        found = {"c": "c", "position": "&p", "buffer": "buffer", "outer": self.outer, "whole": self.whole}
        for name, each in (("self", frame), ("parent", frame.parent), ("root", self.root)):
            if each:
                found[name] = address(each.lvalue)
                found["in" if name == "self" else f"{name}_in"] = address((each.given or each).lvalue)
        return found

    def context(self, own: str = "const ", outer: str = "const ") -> dict[str, str]:
        """The declarations of the parameters that stand for the struct and those around it."""
        struct = self.frame.struct
        found = {"self": f"{own}{struct.c_type} *self"}
        if struct.parent:
            found["parent"] = f"{outer}{struct.parent.c_type} *parent"
        return found | {"root": f"{outer}@t *root"}

    def finish(self, name: str, parameters: dict[str, str], result: str = "int", doc: str | None = None) -> Signature:
        """Add the function to the header, with those of `parameters` that it uses. With `doc` it is public."""
        uses = set(identifiers("\n".join(self.lines)))
        used = {parameter: declared for parameter, declared in parameters.items() if parameter in uses}
        head = self.unit.expand(f"static inline {result} {name}({', '.join(used.values()) or 'void'})")
        if len(head) >= _WIDTH:
            head = head.replace("(", f"(\n{_INDENT}", 1)
        body = _with_voids(self.preamble + self.lines)
        text = "\n".join([head, "{", *(line and _INDENT + line for line in body), "}"])
        self.unit.functions.append(Part(name, text))
        if doc is not None:
            self.unit.prototypes[name] = "\n".join([*comment(doc), f"{head};"])
        return Signature(name, tuple(used))
