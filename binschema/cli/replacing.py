"""Replacing a file so that it is, at every moment and after any failure, the old one or the new one."""

from __future__ import annotations

import errno
import os
import signal
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, NoReturn

from binschema.runtime.blob import close_maps

_STOP_SIGNALS = ("SIGTERM", "SIGHUP")


@contextmanager
def replacing(path: str, *, durable: bool = False) -> Iterator[BinaryIO]:
    """A new file that takes the place and the permissions of `path` when the block ends well.

    A symbolic link is followed. With `durable` the bytes reach the disk first, which is slow, and is meant
    for a file that cannot be made again. Maps of the old file are closed, so nothing may read them afterwards.
    """
    target = os.path.realpath(path)
    exists = os.path.exists(target)
    if exists and not os.access(target, os.W_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    temporary = os.path.join(os.path.dirname(target), f".binschema-{os.urandom(6).hex()}.tmp")
    # Until it has the old file's permissions, nobody else may open the new one.
    mode = 0o600 if exists else 0o666
    with _exiting_on_signals():
        try:
            with open(temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            if exists:
                _copy_permissions(target, temporary)
                close_maps(target)
            os.replace(temporary, target)
        except BaseException:
            with suppress(OSError):
                os.unlink(temporary)
            raise


def _copy_permissions(old: str, new: str) -> None:
    """Copy the owner, group, ACL and mode where that is allowed; only root can give a file away."""
    status = os.stat(old)
    if hasattr(os, "chown"):
        for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    if hasattr(os, "setxattr"):
        with suppress(OSError):
            os.setxattr(new, "system.posix_acl_access", os.getxattr(old, "system.posix_acl_access"))
    if os.stat(new).st_mode != status.st_mode:
        os.chmod(new, stat.S_IMODE(status.st_mode))


@contextmanager
def _exiting_on_signals() -> Iterator[None]:
    """Turn signals that would kill us outright into an exit, so that the temporary file is removed."""

    def leave(number: int, _: object) -> NoReturn:
        raise SystemExit(128 + number)

    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    caught = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in caught:
        signal.signal(number, leave)
    try:
        yield
    finally:
        for number in caught:
            signal.signal(number, signal.SIG_DFL)
