"""The benchmark's instances are the problems that they are said to be."""

import numpy as np
import pytest

import sdpcli
from benchmarks import graphs, instances, problems, suite


def test_the_groups_and_their_files():
    assert [len(group) for group in suite.GROUPS.values()] == [15, 12, 11, 6, 21]
    files = {each for recipe in suite.RECIPES.values() for each in recipe if isinstance(each, str)}
    assert files == set(suite.PUBLISHED)


def test_a_missing_file_is_named_and_the_rest_is_built(tmp_path, capsys):
    (tmp_path / "data/gset").mkdir(parents=True)
    (tmp_path / "data/gset/G1.txt").write_text("3 3\n1 2 1\n2 3 1\n1 3 1\n")
    out = tmp_path / "out"
    suite.main([str(out), "--data", str(tmp_path / "data"), "cut-G22", "cut-G1", "design-poly7"])
    (line,) = capsys.readouterr().err.splitlines()
    assert "G22.txt" in line and suite.PUBLISHED["G22.txt"] in line
    optima = {"cut-G1": 2.25, "design-poly7": 19825}  # both are known in closed form
    assert {path.stem for path in out.iterdir()} == set(optima)
    for name, optimum in optima.items():
        assert sdpcli.optimize(out / f"{name}.h5", eps=0.01).upper == pytest.approx(optimum, rel=0.011)


def test_an_unknown_name_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        suite.main([str(tmp_path), "cut-G0"])
    assert "cut-G0" in capsys.readouterr().err


def test_a_lattice_has_the_spectrum_of_its_longest_path():
    edges = graphs.lattice(2, 5, 3)
    assert edges.shape == (59, 30)
    assert np.linalg.eigvalsh((edges.T @ edges).toarray())[1] == pytest.approx(2 - 2 * np.cos(np.pi / 5))


SMALL = {
    "averaging": lambda: problems.averaging(graphs.neighbours(20, 6, seed=1)),
    "blocks": lambda: instances.blocks(4, 20, 6),
    "contaminated": lambda: instances.contaminated(18, 2, 3),
    "dense_cut": lambda: instances.dense_cut(8),
    "knockoffs": lambda: instances.knockoffs(8, 2),
    "opposed_spectra": lambda: instances.opposed_spectra(20, 4, 0),
    "power_law": lambda: problems.connectivity(graphs.power_law(12, 20)),
    "ring": lambda: problems.cut(graphs.chorded_ring(12)),
    "scattered": lambda: instances.scattered(40, 6),
    "thinned_graph": lambda: instances.thinned_graph(20),
}


@pytest.mark.parametrize("kind", SMALL)
def test_a_small_one_of_each_kind_is_solved(kind, tmp_path):
    sdpcli.write(SMALL[kind](), path := tmp_path / "instance.h5")
    result = sdpcli.optimize(path, eps=0.05)
    assert 0 < result.lower <= result.upper <= 1.05 * result.lower
