"""Writing a file whole or not at all."""

import errno
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO, cast

from sdpcli.base.errors import InputError
from sdpcli.base.text import printable
from sdpcli.formats.io.source import PathName

SPOOL_BYTES = 64 << 20
"""Output for a pipe or a device waits in memory up to this size, then in a temporary file."""

_REMEDIES = {
    errno.ENOENT: "create its folder, or choose another path",
    errno.EISDIR: "give the path of a file",
    errno.ENOSPC: "free some space, or choose another path",
    errno.EDQUOT: "free some space, or choose another path",
    errno.EACCES: "check the permissions of the file and its folder, or choose another path",
}


def is_stream(path: PathName) -> bool:
    """Whether `path` is standard output, an open descriptor, a pipe or a device, and so has no folder."""
    if os.fspath(path) == "-" or _descriptor(path) is not None:
        return True
    try:
        mode = os.stat(path).st_mode
    except (OSError, ValueError):
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def check_writable(path: PathName) -> None:
    """Raise `InputError` now if `atomic_write(path)` would fail for a reason that can be foreseen."""
    with _reporting(path):
        if (descriptor := _descriptor(path)) is not None:
            os.fstat(descriptor)
        elif not is_stream(path):
            with _temporary_beside(_target(path)):
                pass
        elif os.fspath(path) != "-" and not os.access(path, os.W_OK):
            raise _system_error(errno.EACCES)


@contextmanager
def atomic_write(path: PathName) -> Iterator[BinaryIO]:
    """Give a seekable binary file whose content reaches `path` only if the block ends without an error.

    An earlier file keeps its permissions, and a symbolic link its place. "-" is standard output. Failures
    become `InputError`, but for `BrokenPipeError`: a reader that has gone is no fault.
    """
    with _reporting(path), _streaming(path) if is_stream(path) else _replacing(_target(path)) as file:
        yield file


@contextmanager
def _replacing(target: str) -> Iterator[BinaryIO]:
    with _temporary_beside(target) as file:
        _copy_permissions(target, file.name)
        yield file
        file.flush()
        os.fsync(file.fileno())
        file.close()
        os.replace(file.name, target)


@contextmanager
def _streaming(path: PathName) -> Iterator[BinaryIO]:
    with tempfile.SpooledTemporaryFile(SPOOL_BYTES) as spool:
        yield cast(BinaryIO, spool)
        spool.seek(0)
        if os.fspath(path) == "-":
            if sys.stdout is None:
                raise _system_error(errno.EBADF)
            sys.stdout.flush()
            shutil.copyfileobj(spool, sys.stdout.buffer)
            sys.stdout.buffer.flush()
            return
        # Opening /dev/stdout by name would truncate a file that the shell opened with >>.
        descriptor = _descriptor(path)
        with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
            shutil.copyfileobj(spool, stream)


@contextmanager
def _reporting(path: PathName) -> Iterator[None]:
    name = "standard output" if os.fspath(path) == "-" else printable(os.fspath(path))
    if not name or "\0" in os.fspath(path):
        raise InputError(f"cannot write '{name}': it is not a possible file name; choose another path.")
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "choose another path")
        raise InputError(f"cannot write {name}: {error.strerror or error}; {remedy}.") from None


def _target(path: PathName) -> str:
    """Return the file that `path` leads to through any links, if it may be replaced."""
    if os.fspath(path).endswith(("/", os.sep)) or os.path.isdir(path):
        raise _system_error(errno.EISDIR)
    with suppress(FileNotFoundError):
        os.stat(path)  # fails for a loop of links, or a name that is too long
        if not os.access(path, os.W_OK):
            raise _system_error(errno.EACCES)
    return os.path.realpath(path)


@contextmanager
def _temporary_beside(target: str) -> Iterator[BinaryIO]:
    # Not mkstemp, whose files are private: a new file should get the permissions that the umask gives.
    temporary = os.path.join(os.path.dirname(target), f".sdpcli-{os.urandom(8).hex()}.tmp")
    try:
        with open(temporary, "x+b") as file:
            yield file
    finally:
        with suppress(OSError):
            os.unlink(temporary)


def _copy_permissions(target: str, temporary: str) -> None:
    # There may be no earlier file, or a file system without owners or modes.
    with suppress(OSError, AttributeError):
        earlier = os.stat(target)
        os.chmod(temporary, stat.S_IMODE(earlier.st_mode))
        os.chown(temporary, -1, earlier.st_gid)
        os.chown(temporary, earlier.st_uid, -1)


def _descriptor(path: PathName) -> int | None:
    if match := re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,9})", os.fspath(path)):
        return int(match[1])
    return {"/dev/stdout": 1, "/dev/stderr": 2}.get(os.fspath(path))


def _system_error(code: int) -> OSError:
    return OSError(code, os.strerror(code))
