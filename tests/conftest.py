import sys
from pathlib import Path

import pytest

import sdpcli.solver.driver  # noqa: F401  (so that `kernels` finds every user of the loops)
from sdpcli.kernels import INSTRUCTIONS, are_compiled, loops, plain

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of public data beside the checkout. Tests that need it skip where it is absent."""
    folder = ROOT.parent / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("no public data beside the checkout")
    return folder


@pytest.fixture(params=["plain", *INSTRUCTIONS])
def kernels(request, monkeypatch):
    """Run a test on the plain kernels, and on the compiled ones with each width of vector."""
    if request.param == "plain":
        for name, module in list(sys.modules.items()):
            if name.startswith("sdpcli") and vars(module).get("loops") is loops:
                monkeypatch.setattr(module, "loops", plain)
        yield plain
        return
    if not are_compiled():
        pytest.skip("the kernels are not compiled")
    usual = loops.instructions()
    loops.restrict(request.param)
    try:
        if loops.instructions() != request.param:
            pytest.skip(f"this processor lacks {request.param}")
        yield loops
    finally:
        loops.restrict(usual)


def pytest_make_parametrize_id(val, argname):
    """Number a file's bytes instead of showing them. An archive holds a time, which differs by process."""
    return argname if isinstance(val, bytes) else None
