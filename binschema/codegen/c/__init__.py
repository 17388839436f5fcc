"""The C back end: one header that verifies, decodes and encodes a format. `docs/c.md` is its manual.

`header` assembles it. `supported` refuses what the rest does not know. `reader` lays out the C structs (`shapes`)
as it writes the functions that fill them, and `checker` verifies the filled structs. `writer` lays values out as
bytes, and `backfill` completes those. They all write through a `function`, and translate with `expressions`,
whose arithmetic is in `numbers` and whose checksums are in `ranges`. `hooks` are the macros that the user may define.
The C that is the same for every schema is in `support/`.

`names` and `text` also serve the other exporters of C.
"""
