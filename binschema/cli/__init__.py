"""The command line: the edge of the program. Output files, terminals and exit statuses are handled here."""

from __future__ import annotations

import gc
import os
import sys
from typing import NoReturn


def main() -> NoReturn:
    """Run the command in `sys.argv` and exit with its status."""
    # Modules and value trees are many objects and no garbage, so frequent collections find nothing.
    gc.set_threshold(200_000, 20, 20)
    try:
        from binschema.cli.dispatch import run

        status = run(sys.argv[1:])
    except KeyboardInterrupt:
        status = 130
    gc.freeze()
    sys.exit(status)


def script() -> NoReturn:
    """The `binschema` program: `main`, and then an exit that skips freeing each module and object.

    That would be a twentieth of a short command. A command has closed its files by then, and runs no one else's code.
    """
    try:
        main()
    except SystemExit as leaving:
        try:
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
        except OSError, ValueError:
            raise leaving from None
        if isinstance(leaving.code, int):
            os._exit(leaving.code)
        raise
