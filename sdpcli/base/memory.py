"""How much memory there is, and the refusal of a job that needs more."""

import os
import sys
from contextlib import suppress
from pathlib import Path

from sdpcli.base.errors import InputError


def memory_bytes() -> int:
    """Return the memory that this process may use: the machine's, or less under a cgroup or `ulimit -v`."""
    found = [sys.maxsize]
    with suppress(AttributeError, ValueError, OSError):
        found.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for setting in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            found.append(int(Path("/sys/fs/cgroup", setting).read_text()))
    if sys.platform != "win32":
        import resource

        found.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min(size for size in found if size > 0)


def require_memory(needed: float, what: str) -> None:
    """Refuse `what`, which names the file and the place, if it needs more bytes than there are."""
    if needed > 16 << 20 and needed > (available := memory_bytes()):
        raise InputError(
            f"{what} needs {format_bytes(needed)} of memory, and there is {format_bytes(available)}; "
            "check the sizes in the file, or use a machine with more memory."
        )


def format_bytes(size: float) -> str:
    size = min(size, 1e300)  # a product of a file's extents may be too large for a float
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1024
    return f"{size:.3g} PiB"
