"""`binschema schemas`: the shipped schemas, which any command takes by name."""

from __future__ import annotations

import warnings

from binschema.cli.call import Args
from binschema.cli.output import Destination
from binschema.errors import Code, SchemaError, suggestion

HELP = """List the schemas that can be used by name, or print the source of one, to start your own from.

--verbose adds the file of each to the list."""
EXAMPLES = ("binschema schemas", "binschema schemas bundle > mine.dbn", "binschema export uimage --to markdown")
OPTIONS = (Args.source, Args.verbose)


def run(call: Args) -> int:
    from binschema.loader import load, shipped

    files = shipped()
    if call.source is not None:
        if call.source not in files:
            raise SchemaError(f"no schema `{call.source}` is shipped{suggestion(call.source, files)}", Code.NO_FILE)
        Destination().write_text([files[call.source].read_text("utf-8")])
        return 0
    column = max(map(len, files), default=0)
    lines = []
    for name, path in sorted(files.items()):
        with warnings.catch_warnings(action="ignore"):
            schema = load(path)
        paragraph = " ".join((schema.module.doc or schema.root.doc).partition("\n\n")[0].split())
        summary = paragraph.partition(". ")[0].removesuffix(".")
        lines.append(f"{name:<{column}}  {schema.language:<8}  {summary}".rstrip() + "\n")
        if call.verbose:
            lines.append(f"{'':<{column}}  {path}\n")
    Destination().write_text(lines)
    return 0
