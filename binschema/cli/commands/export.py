"""`binschema export`: a schema for other tools and for readers."""

from __future__ import annotations

from binschema.cli.call import LOADING, Args, UsageError
from binschema.cli.job import Job
from binschema.cli.output import Destination

HELP = """Write a schema as C, JSON Schema, Markdown or Python.

c is a header with packed structs and static assertions; c-codec is one with functions that verify, decode and
encode; json-schema gives editors completion for value files; markdown is layout tables; python is the generated
code, to read."""
EXAMPLES = (
    "binschema export header.dbn --to c -o header.h",
    "binschema export uimage --to c-codec --prefix boot -o boot.h",
)
OPTIONS = (Args.source, Args.target, Args.prefix, Args.output, *LOADING)


def run(call: Args) -> int:
    if call.source is None:
        raise UsageError("say which SCHEMA to export; see `binschema export --help`")
    if call.prefix is not None and call.target != "c-codec":
        raise UsageError("--prefix is for --to c-codec")
    with Job(call) as job:
        match call.target:
            case "c":
                from binschema.export.c_header import to_c

                text = to_c(job.schema)
            case "c-codec":
                from binschema.export.c_codec import to_c_codec

                text = to_c_codec(job.schema, call.prefix)
            case "json-schema":
                from binschema.export.json_schema import to_json_schema

                text = to_json_schema(job.schema)
            case "markdown":
                from binschema.export.markdown import to_markdown

                text = to_markdown(job.schema)
            case _:
                text = job.schema.to_python()
        job.refuse_warnings()
    Destination(call.output).write_text([text.rstrip("\n") + "\n"])
    return 0
