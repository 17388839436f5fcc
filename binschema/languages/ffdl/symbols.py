"""The symbol table of one FFDL file, and what the file exports to importers."""

from __future__ import annotations

from binschema.base.named_tuple import NamedTuple
from binschema.base.node import Node
from binschema.base.source import Span
from binschema.errors import Code, SchemaError, suggestion
from binschema.expr import nodes as e
from binschema.expr.builtins.containers import METHODS, method
from binschema.languages import Request
from binschema.languages.ffdl import syntax as s
from binschema.model.members import Member


class Callee(NamedTuple):
    """The signature of a `fun`. `defaults` has the variable that holds each parameter's default value, or None."""

    procedure: str
    parameters: tuple[str, ...]
    defaults: tuple[e.Var | None, ...]


class ImportedFile(NamedTuple):
    """What an imported file provides.

    `values` has its `def`s and exported variables, with None for one that depends on data. `setup` has the members
    that define its variables and functions, keyed by file prefix, after those of its own imports.
    """

    values: dict[str, e.Expr | None]
    functions: dict[str, Callee]
    setup: dict[str, tuple[Member, ...]]


class SymbolTable:
    """The variables, functions, `def`s, required files and imports of one file."""

    def __init__(self, statements: tuple[s.Statement, ...], request: Request) -> None:
        self.request = request
        everything = list(s.inside(statements))
        self.variables = s.assigned(statements)
        self.bit_lists = {
            binding.name
            for block in everything
            if isinstance(block, s.Block) and block.type == "bit"
            for binding in block.bindings
        }
        self._orders = {node.order.name for node in everything if isinstance(node, s.BlockLabels) and node.order}
        directives = [node for node in everything if isinstance(node, s.Directive)]
        self.attributes = {d.name: d.value for d in directives if d.word == "def"}
        self.required = [d.name for d in directives if d.word == "require"]
        self.exported = [d.name for d in directives if d.word == "export"]
        self.libraries = {_module_name(d.name): self._load(d) for d in directives if d.word == "import"}
        self.functions: dict[str, Callee] = {}
        for fun in statements:
            if isinstance(fun, s.Fun):
                self._declare(fun)
        self.calls_change_values = bool(self.libraries) or any(
            _may_change(node) for fun in statements if isinstance(fun, s.Fun) for node in s.inside([fun])
        )
        self.file_uses = _file_uses(everything)

    def _load(self, directive: s.Directive) -> ImportedFile:
        assert directive.span
        path = directive.name if directive.name.lower().endswith(".ffdl") else f"{directive.name}.ffdl"
        try:
            imported = self.request.load(path, directive.span)
        except SchemaError as missing:
            if missing.code != Code.NO_FILE or missing.span != directive.span:
                raise
            try:
                imported = self.request.load(f"{path[:-4]}FFDL", directive.span)
            except SchemaError as error:
                raise (missing if error.code == Code.NO_FILE and error.span == missing.span else error) from None
        library: ImportedFile = imported.exports["library"]
        return library

    def _declare(self, fun: s.Fun) -> None:
        if fun.name in self.functions:
            raise SchemaError(f"there are two functions called `{fun.name}`", Code.REPEATED_NAME, fun.span)
        name = self.request.prefix + fun.name
        defaults = tuple(e.Var(f"{name}${p.name}", span=p.span) if p.default else None for p in fun.parameters)
        self.functions[fun.name] = Callee(f"{name}()", tuple(p.name for p in fun.parameters), defaults)

    def function(self, name: str) -> Callee | None:
        """This file's function, or else an imported one."""
        tables = [self.functions, *(library.functions for library in self.libraries.values())]
        return next((table[name] for table in tables if name in table), None)

    def is_order(self, written: e.Expr) -> bool:
        """Whether an `align_with` names an order that is known here. If not, it is documentation."""
        match written:
            case e.Attr(s.Name(module), name) if module in self.libraries:
                return isinstance(self.libraries[module].values.get(name), e.Var)
        return isinstance(written, s.Name) and written.name in self._orders

    def foreign(self, name: str, span: Span | None) -> e.Expr | None:
        """The value of a name that is not a variable of this file: a required file, a `def` or an import. Else None."""
        if name in self.required:
            return e.Const(name, span=span)
        if name in self.attributes:
            return e.Const(self.attributes[name], span=span)
        owners = [module for module, library in self.libraries.items() if name in library.values]
        if len(owners) > 1:
            choices = " or ".join(f"`{module}.{name}`" for module in owners)
            raise SchemaError(f"several imports have `{name}`; write {choices}", Code.REPEATED_NAME, span)
        return self.imported(owners[0], name, span) if owners else None

    def imported(self, module: str, name: str, span: Span | None) -> e.Expr:
        values = self.libraries[module].values
        if name not in values:
            raise SchemaError(f"`{module}` does not export `{name}`{suggestion(name, values)}", Code.VARIABLE, span)
        if (value := values[name]) is None:
            message = f"`{module}.{name}` has no value here: an import reads none of the blocks of `{module}`"
            raise SchemaError(message, Code.VARIABLE, span)
        return value.replace(span=span)


def _module_name(path: str) -> str:
    return path.rpartition("/")[2].partition(".")[0]


def _file_uses(everything: list[Node]) -> set[str]:
    """The methods that are called on `fileself`; "read" too if it is used in any other way."""
    file = s.Name("fileself")
    methods = [node.name for node in everything if isinstance(node, e.Attr) and node.base == file]
    return {*methods, *["read"] * (everything.count(file) > len(methods))} & METHODS


def without_data(statements: tuple[s.Statement, ...]) -> tuple[tuple[s.Statement, ...], set[str]]:
    """Split off what an importer can run. Returns those statements, and the names whose values depend on data."""
    funs = [fun for fun in statements if isinstance(fun, s.Fun)]
    tainted = {"fileself"}
    kept = list(statements)
    while True:
        dropped = [st for st in kept if s.has_blocks(st) or _free_names(st) & tainted]
        if not dropped:
            return tuple(kept), tainted
        gone = {id(statement) for statement in dropped}
        kept = [statement for statement in kept if id(statement) not in gone]
        tainted |= s.assigned(dropped) | {fun.name for fun in funs if id(fun) in gone} | _changed(dropped)


def _free_names(statement: s.Statement) -> set[str]:
    if not isinstance(statement, s.Fun):
        return s.mentioned(statement)
    return s.mentioned(statement) - s.assigned(statement.body) - {p.name for p in statement.parameters}


def _changed(statements: list[s.Statement]) -> set[str]:
    """The lists and dictionaries that the statements may change in place."""
    names: set[str] = set()
    for node in s.inside(statements):
        if base := _may_change(node):
            while isinstance(base, (e.Index, e.Attr)):
                base = base.base
            names |= s.mentioned(base)
    return names


def _may_change(node: Node) -> e.Expr | None:
    """The list, dictionary or file that the node may change in place."""
    match node:
        case s.Apply(e.Attr(base, name)) if name in METHODS and not method(name).pure:
            return base
        case s.Update(e.Index(base) | e.Slice(base)):
            return base
    return None
