"""The command line: the edge of the program. Output files, terminals and exit statuses are handled here."""

from __future__ import annotations

import gc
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
