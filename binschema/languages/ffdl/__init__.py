"""The front end for FFDL, the File Format Description Language. A description becomes one definition, `main`.

In FFDL a *block*, or *sentence*, is `[count]<type>(labels)` or `[count]{...}(labels)`, and C-like statements stand
between blocks. `parser` builds the `syntax` tree, and `statements` lowers it.
"""

from __future__ import annotations

from typing import Any

from binschema.base.node import map_children, walk
from binschema.base.source import Span
from binschema.errors import Code, SchemaError
from binschema.expr import nodes as e
from binschema.expr.builtins import containers
from binschema.expr.builtins.files import OPEN
from binschema.languages import Request
from binschema.languages.ffdl import syntax as s
from binschema.languages.ffdl.calls import needs_data
from binschema.languages.ffdl.label_parser import codec_name
from binschema.languages.ffdl.parser import leading_comment, parse
from binschema.languages.ffdl.scope import Scope, StorageStyle
from binschema.languages.ffdl.statements import StatementLowering
from binschema.languages.ffdl.symbols import ImportedFile, SymbolTable, without_data
from binschema.model import types as t
from binschema.model.members import Assign, Field, Member
from binschema.model.module import DYNAMIC, Definition, Module


def lower(request: Request) -> Module:
    statements = parse(request.source, request.limits)
    if not (statements or request.prefix):
        end = Span(request.source, len(request.source.text), len(request.source.text))
        raise SchemaError("this description is empty, so every file would match it", Code.END_OF_TEXT, end)
    names = SymbolTable(statements, request)
    span = Span(request.source, 0, len(request.source.text))
    setup = {prefix: part for library in names.libraries.values() for prefix, part in library.setup.items()}
    members = [member for part in setup.values() for member in part]
    if needs_data(names.file_uses):
        use = next(node.span for node in s.inside(statements) if node == s.Name("fileself"))
        members.append(Assign("fileself", e.Call(OPEN, (e.Remaining(span=use), e.Const("rb")), span=use), span=use))
    record = _without_unused_assignments(t.Record((*members, *_members(statements, names)), span=span))
    _refuse_unknowable_offsets(record)
    if request.prefix:
        request.exports["library"] = _library(statements, names, setup)
    doc, key = leading_comment(request.source.text), f"{request.prefix}main"
    return Module({key: Definition(key, record, doc=doc, span=span)}, {}, semantics=DYNAMIC, doc=doc, span=span)


def _members(statements: tuple[s.Statement, ...], names: SymbolTable) -> tuple[Member, ...]:
    style = StorageStyle(plaintext=names.attributes.get("filetype", "").lower() in ("plaintext", "text"))
    for directive in s.inside(statements):
        if isinstance(directive, s.Directive) and (directive.word, directive.name) == ("def", "encode"):
            style = style._replace(encoding=codec_name(directive.value, directive.span))
    scope = Scope(names.request.prefix, style)
    StatementLowering(scope, names).file(statements)
    return tuple(scope.members)


def _library(
    statements: tuple[s.Statement, ...], names: SymbolTable, setup: dict[str, tuple[Member, ...]]
) -> ImportedFile:
    prefix = names.request.prefix
    kept, unknown = without_data(statements)
    values: dict[str, e.Expr | None] = {name: e.Const(value) for name, value in names.attributes.items()}
    functions = {}
    for name in names.exported:
        if name in unknown:
            values[name] = None
        elif callee := names.function(name):
            functions[name] = callee
        else:
            values[name] = e.Var(prefix + name) if name in names.variables else names.foreign(name, None)
    return ImportedFile(values, functions, {**setup, prefix: _members(kept, names)})


def _refuse_unknowable_offsets(record: t.Record) -> None:
    """Refuse offsets inside lines and runs of bits, which are decoded from a buffer of their own."""
    for part in walk(record):
        for node in walk(part) if isinstance(part, (t.Delimited, t.Over, t.Coded, t.Bits)) else ():
            if isinstance(node, e.Position) or (isinstance(node, Field) and node.placement.absolute):
                message = "offsets cannot be used among bits, or inside braces that run to an end mark"
                raise SchemaError(message, Code.ATTRIBUTE, node.span)


def _without_unused_assignments(record: t.Record) -> t.Record:
    """Drop assignments to variables that nothing reads, as they would keep a record off the fast paths."""
    read = {node.name for node in walk(record) if isinstance(node, e.Var)}

    def has_no_effect(member: Member) -> bool:
        match member:
            case Assign(str(name), e.Call(function, (value,))) if function == containers.DETACH:
                return name not in read and isinstance(value, e.Ref)
            case Assign(str(name), e.Const() | e.Ref() | e.CountOf(e.Ref())):
                return name not in read
        return False

    def visit(node: Any) -> Any:
        if isinstance(node, e.Expr):
            return node
        node = map_children(node, visit)
        for name in ("members", "then", "otherwise"):
            if isinstance(members := getattr(node, name, None), tuple) and any(map(has_no_effect, members)):
                node = node.replace(**{name: tuple(member for member in members if not has_no_effect(member))})
        return node

    pruned: t.Record = visit(record)
    return pruned
