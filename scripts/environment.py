"""Create or refresh the checkout's virtual environment: environment.py FOLDER [EXTRA ...].

It uses only the standard library, and prints only to standard error.
"""

import fcntl
import os
import shutil
import subprocess
import sys
import zlib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

ROOT = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
KERNELS = os.path.join(ROOT, "sdpcli", "kernels")
OLDEST = (3, 11)


def call(*command):
    # Standard input may hold the user's instance, and standard output is for the certificate.
    return subprocess.call(command, stdin=subprocess.DEVNULL, stdout=sys.stderr) == 0


def suitable_python():
    names = [sys.executable, "python3", *(f"python3.{minor}" for minor in range(20, OLDEST[1] - 1, -1))]
    for python in filter(None, map(shutil.which, names)):
        test = [python, "-c", f"import sys; sys.exit(sys.version_info < {OLDEST})"]
        if subprocess.call(test, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) == 0:
            return python
    sys.exit(f"error: sdpcli needs Python {OLDEST[0]}.{OLDEST[1]} or later; install it, and try again")


def install(folder, extras):
    python = os.path.join(folder, "bin", "python")
    target = ROOT + (f"[{','.join(extras)}]" if extras else "")
    print(f"Installing sdpcli into {folder}, and compiling its kernels; this happens once.", file=sys.stderr)
    # If the new kernels cannot be built, those of an older source must not stand in for them.
    for module in Path(KERNELS).glob(f"compiled{EXTENSION_SUFFIXES[0]}"):
        module.unlink()
    base = suitable_python()
    if not call(base, "-m", "venv", "--without-pip", folder):
        sys.exit(f"error: cannot create {folder}; set SDPCLI_VENV to a folder that can be written")
    # Debian's Python has no ensurepip, but its own pip can install into another environment.
    has_pip = subprocess.run([python, "-m", "ensurepip"], capture_output=True).returncode == 0
    pip = [python, "-m", "pip"] if has_pip else [base, "-m", "pip", "--python", python]
    if not call(*pip, "install", "--quiet", "--disable-pip-version-check", "--editable", target):
        sys.exit("error: pip failed, as above; it needs the network, and on Debian the package python3-venv")
    # pip compiles what it copies, but not an editable package, and Python may be told never to.
    call(python, "-m", "compileall", "-q", os.path.join(ROOT, "sdpcli"))


def kernel_sources():
    paths = [*sorted(Path(KERNELS).glob("*.h")), Path(KERNELS, "compiled.pyx"), Path(ROOT, "setup.py")]
    return b"".join(path.read_bytes() for path in paths)


def main(folder, *extras):
    with open(os.path.join(ROOT, "pyproject.toml"), "rb") as project:
        # A moved checkout, like a changed dependency or kernel, needs a new installation.
        state = zlib.crc32(project.read() + os.fsencode(ROOT) + kernel_sources())
        stamps = [os.path.join(folder, f".installed-{extra}-{state:08x}") for extra in ("base", *extras)]
        fcntl.flock(project, fcntl.LOCK_EX)  # both ends of a pipeline may start at once
        if not all(map(os.path.exists, [*stamps, os.path.join(folder, "bin", "python")])):
            install(folder, extras)
            for stamp in stamps:
                open(stamp, "w").close()


if __name__ == "__main__":
    main(*sys.argv[1:])
