"""The benchmarks of the kernels and of growth run, on small instances, and write their tables."""

import pytest

from benchmarks import growth, kernels, suite
from sdpcli import write
from sdpcli.kernels import are_compiled


def test_growth_has_a_row_for_a_family_and_a_plot(tmp_path):
    for thousands in (0.2, 0.4):
        write(suite.SPARSE_FAMILIES["mesh"](round(1000 * thousands)), tmp_path / f"mesh-{thousands}k.h5")
    growth.main([str(tmp_path), "--only", "mesh-*", "--page", str(page := tmp_path / "page.md")])
    (row,) = (line for line in page.read_text().splitlines() if line.startswith("| mesh"))
    assert row.count(" / ") == 3 and "stopped" not in row
    assert "200 / 400 rows" in page.read_text() and (tmp_path / "growth.png").stat().st_size


@pytest.mark.skipif(not are_compiled(), reason="the kernels are not compiled")
def test_each_kernel_is_set_beside_its_plain_version(tmp_path, monkeypatch):
    monkeypatch.setattr(kernels.seconds, "__defaults__", (0.0,))
    kernels.main(["--vertices", "300", "--page", str(page := tmp_path / "page.md")])
    assert all(f"| {name}" in page.read_text() for name in ("product", "scores", "relaxed_step", "factor"))
