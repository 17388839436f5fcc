"""`--key NAME=FILE`, with a passphrase from a named variable of the process or from a prompt."""

from __future__ import annotations

import os
import re
import sys
from functools import partial
from pathlib import Path

from binschema.base.safe_text import printable
from binschema.cli import messages
from binschema.cli.call import Args, UsageError
from binschema.errors import Code, Fault
from binschema.runtime.crypto.keys import Key, NamedKey


def read_keys(call: Args) -> dict[str, Key]:
    """The keys, already read, so that a prompt comes before any work. No message repeats what may be a secret."""
    variables = {name: variable for name, _, variable in (text.rpartition("=") for text in call.passphrases)}
    keys: dict[str, Key] = {}
    for text in call.keys:
        name, _, file = text.partition("=")
        if not (name and file):
            raise UsageError("--key takes NAME=FILE, such as signing=key.pem", Code.BAD_ARGUMENT)
        if name in keys:
            raise UsageError(f"the key `{name}` is given twice", Code.REPEATED_NAME)
        keys[name] = Key(Path(file), partial(_passphrase, name, variables.get(name, variables.get(""))))
        try:
            material = NamedKey(name, keys[name]).material
        except Fault as fault:
            raise UsageError(fault.message, fault.code) from None
        if call.output and os.path.isfile(call.output) and os.path.samefile(call.output, file):
            raise UsageError(f"-o would overwrite the file of the key `{name}`", Code.BAD_ARGUMENT)
        if isinstance(material, bytes) and re.fullmatch(rb"[0-9A-Fa-f]{32,}\s*", material):
            messages.note(f"the key `{name}` looks like hex digits, but its text is the key; `xxd -r -p` converts it")
    if variables.keys() - {"", *keys} or not keys:
        raise UsageError("--passphrase-env is for a key that no --key gives", Code.BAD_ARGUMENT)
    return keys


def _passphrase(name: str, variable: str | None) -> str:
    if variable is not None:
        if variable not in os.environ:
            raise UsageError("the process has no variable of the name that --passphrase-env gives", Code.VARIABLE)
        return os.environ[variable]
    if not (sys.stdin and sys.stdin.isatty()):
        return ""
    from getpass import getpass

    try:
        return getpass(f"Passphrase for the key `{printable(name)}`: ")
    except EOFError:
        return ""
