"""Where a command's files go, checked before any work is done."""

import os
import sys
from pathlib import Path

from sdpcli.base.errors import InputError
from sdpcli.cli.messages import is_terminal
from sdpcli.formats.io.output import check_writable, is_stream


def certificate_path(instance: str, output: str | None) -> str:
    """Return `output`; or standard output, unless that is a terminal; or NAME.cert.json in this folder."""
    if output is not None:
        return output
    if sys.stdout is not None and not is_terminal(sys.stdout):
        return "-"
    name = Path("stdin" if instance == "-" else instance).name
    if name.endswith((".gz", ".bz2", ".xz")):
        name = Path(name).stem
    return f"{Path(name).stem}.cert.json"


def check_outputs(source: str, outputs: dict[str, str | None]) -> None:
    """Refuse an output that cannot be written, or that would overwrite `source` or another output.

    The keys of `outputs` say what each is, for the message.
    """
    taken = {} if source == "-" else {_identity(source): "the instance"}
    for role, path in outputs.items():
        if path is None:
            continue
        check_writable(path)
        if path != "-" and is_stream(path):
            continue
        if (other := taken.setdefault(_identity(path), role)) != role:
            name = "standard output" if path == "-" else path
            raise InputError(f"{name} is both {other} and {role}; choose another path for {role}")


def _identity(path: str) -> str:
    return path if path == "-" or "\0" in path else os.path.realpath(path)
