"""Published values, on public data."""

import numpy as np
import pytest

from sdpcli.formats.discrete.orlib import read_orlib
from sdpcli.formats.graphs.read import read_graph
from tests.apps.support import Solution, numbers, refusal, run


@pytest.mark.parametrize(
    ("name", "bound"),
    [
        ("gset/G1.txt", 12083.2),
        ("gset/G14.txt", 3191.57),
        ("formats/G14_utf16_crlf.txt", 3191.57),
        ("gset/G48.txt", 6000),
    ],
)
def test_cut_bounds(shared, tmp_path, name, bound):
    assert Solution(tmp_path, "maxcut", shared / "data" / name).brackets(bound, 5e-6)


@pytest.mark.parametrize("name", ["G1", "G22"])
def test_rounded_cuts(shared, tmp_path, name):
    path = shared / "data" / "gset" / f"{name}.txt"
    solution = Solution(tmp_path, "maxcut", path, eps=0.05)
    facts, rows = solution.show()
    side = {row["vertex"]: row["side"] for row in rows}
    weight = sum(
        int(w) for u, v, w in map(str.split, path.read_text().splitlines()[1:]) if side[u] != side[v]
    )
    assert numbers(facts["cut"])[0] == weight >= 0.9 * solution.upper


@pytest.mark.parametrize("name", ["karate.graph", "karate.mtx"])
def test_karate_with_five_more_edges(shared, tmp_path, name):
    assert Solution(tmp_path, "connectivity", shared / "data/graphs" / name, "--add", 5).brackets(
        1.37887, 1e-5
    )


def test_rail507(shared, tmp_path):
    assert Solution(tmp_path, "setcover", shared / "data/orlib/rail507.txt").brackets(172.14557, 1e-7)


@pytest.mark.parametrize(
    ("name", "scale", "value"),
    [("ash219", "columns", 4.194), ("mesh1e1", "columns", 15.0), ("mesh1e1", "rows", 15.0)],
)
def test_preconditioners(shared, tmp_path, name, scale, value):
    solution = Solution(tmp_path, "precondition", shared / "data/mtx" / f"{name}.mtx", "--scale", scale)
    assert solution.brackets(value, 5e-4)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("orlib/fast0507.mps.gz", 172.14557),
        ("orlib/seymour.mps.gz", 403.84647),
        ("orlib/stein27.mps.gz", 13),
        ("orlib/stein45.mps.gz", 22),
        ("orlib/air03.mps.gz", 338864.25),
        ("formats/pack1.mps", 1.5),
    ],
)
def test_linear_relaxations(shared, tmp_path, name, value):
    solution = Solution(tmp_path, instance=shared / "data" / name)
    # Where x exceeds a limit, the upper bound is for looser limits and may lie below the optimum.
    exact = (solution.certificate.get("excess") or 1) == 1
    assert solution.brackets(value, 1e-7) if exact else 0.98 * value <= solution.lower <= value
    assert len(solution.show()[1]) == len(solution.certificate["x"])


def test_afiro_is_refused(shared):
    assert "sign" in refusal("optimize", shared / "data/formats/afiro.mps")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("name", "vertices", "edges"),
    [
        ("4elt.graph", 15606, 45878),
        ("ca-GrQc.txt", 5242, 14484),
        ("email-Eu-core.txt", 1005, 16064),
        ("facebook_combined.txt", 4039, 88234),
        ("games120.col", 120, 638),
        ("hep-th.graph", 8361, 15751),
        ("jazz.graph", 198, 2742),
        ("lesmis.graph", 77, 254),
        ("power.graph", 4941, 6594),
    ],
)
def test_sizes_of_public_graphs(shared, name, vertices, edges):
    graph = read_graph(shared / "data/graphs" / name)
    assert (len(graph.vertices), len(graph.ends)) == (vertices, edges)


@pytest.mark.parametrize(
    ("kind", "pattern"),
    [
        ("maxcut", "gset/*"),
        ("design", "tables/*"),
        ("robust-mean", "tables/*"),
        ("precondition", "mtx/*"),
        ("setcover", "orlib/scp*"),
    ],
)
def test_every_public_file_makes_an_instance(shared, kind, pattern):
    paths = sorted((shared / "data").glob(pattern))
    assert paths
    for path in paths:
        assert run("make", kind, path).stdout_bytes.startswith(b"\x89HDF")


@pytest.mark.parametrize(("name", "best"), [("scp41", 429), ("scpnrg1", 176), ("rail507", 174)])
def test_whole_covers(shared, tmp_path, name, best):
    cover = read_orlib(path := shared / "data/orlib" / f"{name}.txt")
    chosen = np.zeros(len(cover.costs))
    for row in Solution(tmp_path, "setcover", path, eps=0.05).show()[1]:
        chosen[int(row["set"]) - 1] = int(row["chosen"])
    assert (cover.members @ chosen).all() and cover.costs @ chosen <= 1.03 * best


def test_loop_closures_reach_the_connectivity_of_mac(shared, tmp_path):
    making = "connectivity", shared / "data/posegraphs/sphere2500.g2o", "--add", 1225
    facts, rows = Solution(tmp_path, *making, eps=0.05).show()
    assert len(rows) == 1225 and numbers(facts["connectivity"])[0] >= 0.1838
