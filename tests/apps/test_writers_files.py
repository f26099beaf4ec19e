"""Graphs, tables and QUBOs from the tools that write them. A test is skipped if its tool is not installed."""

import datetime
import itertools

import networkx as nx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import sdpcli
from sdpcli import InputError, InputWarning
from sdpcli.apps.observations import observations
from sdpcli.formats.discrete.qubo import read_coefficients
from sdpcli.formats.graphs.read import read_graph
from sdpcli.formats.tables.read import read_table
from tests.apps.support import saved
from tests.apps.test_round_trips import SEEDS, edges_of, outcome, random_graph

pytestmark = pytest.mark.filterwarnings("ignore::sdpcli.base.errors.InputWarning")


def cells(source, **options):
    columns = observations(read_table(source, **options), None, None, categories=True).columns
    return {c.name: [c.levels[int(v)] if c.levels else v for v in c.values.tolist()] for c in columns}


# Graphs


@pytest.mark.parametrize("seed", SEEDS)
def test_graphs_from_igraph(tmp_path, seed):
    igraph = pytest.importorskip("igraph")
    graph, path = nx.relabel_nodes(random_graph(seed), "n-{}".format), tmp_path / "graph"
    theirs = igraph.Graph.TupleList(graph.edges(data="weight", default=1), weights=True)
    for write in (theirs.write_graphml, theirs.write_graphmlz, theirs.write_gml, theirs.write_ncol):
        write(str(path))
        assert edges_of(read_graph(path)) == edges_of(graph), write


@pytest.mark.parametrize("seed", SEEDS)
def test_an_index_holds_the_ends(tmp_path, seed):
    graph, path = random_graph(seed), tmp_path / "graph"
    indexed = nx.to_pandas_edgelist(graph).set_index(["source", "target"])
    for names in (["source", "target"], ["u", "v"], [None, None]):
        frame = indexed.rename_axis(names)
        frame.to_parquet(path)
        for source in (frame, path):
            assert edges_of(read_graph(source)) == edges_of(graph), names


def test_an_index_that_may_hold_the_ends():
    frame = pd.DataFrame([[1, 2, 5, 6], [2, 3, 6, 8], [3, 4, 7, 5]], columns=["p", "q", "lanes", "weight"])
    assert read_graph(frame.set_index(["p", "q"]).rename_axis(["u", "v"])).vertices == list("1234")
    with pytest.warns(InputWarning, match="the index is left out"):
        assert read_graph(frame.set_index(["p", "q"]).rename(columns={"weight": "b"})).vertices == list(
            "5678"
        )


@pytest.mark.parametrize("seed", SEEDS)
def test_pose_graphs_from_gtsam(tmp_path, seed):
    gtsam = pytest.importorskip("gtsam")
    rng, graph, poses = np.random.default_rng(seed), gtsam.NonlinearFactorGraph(), gtsam.Values()
    keys, kind = np.cumsum(rng.integers(1, 4, 7)).tolist(), gtsam.Pose3 if seed % 2 else gtsam.Pose2
    odometry = list(itertools.pairwise(keys))
    expected = {
        pair: float(rng.integers(1, 99)) for pair in [*odometry, (keys[0], keys[4]), (keys[2], keys[6])]
    }
    for key in keys:
        poses.insert(key, kind())
    for pair, kappa in expected.items():
        noise = gtsam.noiseModel.Diagonal.Precisions([2 * kappa] * 3 + [5] * 3 if seed % 2 else [5, 5, kappa])
        graph.add(getattr(gtsam, f"BetweenFactor{kind.__name__}")(*pair, kind(), noise))
    gtsam.writeG2o(graph, poses, str(tmp_path / "poses"))
    found = read_graph(tmp_path / "poses")
    pairs = [(keys[a], keys[b]) for a, b in found.ends]
    assert dict(zip(pairs, found.weights, strict=True)) == pytest.approx(expected)
    assert list(itertools.compress(pairs, found.odometry)) == odometry


@pytest.mark.parametrize("mark", ".,")
def test_odometry_goes_to_the_next_pose_that_exists(tmp_path, mark):
    lines = [f"EDGE_SE2 {a} {b} 1 0 0 1 0 0 1 0 2{mark}5" for a, b in [(1, 2), (1, 5), (2, 5), (5, 2**56)]]
    graph = read_graph(saved(tmp_path, "\n".join(lines)))
    assert graph.odometry.tolist() == [True, False, True, False] and set(graph.weights) == {2.5}


def graphml(folder, keys, nodes, edges):
    inside = "".join(f'<node id="n{k}">{data}</node>' for k, data in enumerate(nodes))
    inside += "".join(f'<edge source="n{k}" target="n{k + 1}">{data}</edge>' for k, data in enumerate(edges))
    return saved(folder, f"<graphml>{keys}<graph>{inside}</graph></graphml>")


def test_a_default_of_a_key_without_a_name(tmp_path):
    key = '<key id="weight" for="edge"><default>5</default></key>'
    path = graphml(tmp_path, key, [""] * 3, ["", '<data key="weight">2</data>'])
    assert read_graph(path).weights.tolist() == [5, 2]


def test_labels_drawn_in_yed(tmp_path):
    keys = '<key id="a" yfiles.type="nodegraphics"/><key id="b" yfiles.type="edgegraphics"/>'
    drawn = '<data key="{0}"><y:Shape><y:{1}Label>{2}<y:LabelModel/>\n</y:{1}Label></y:Shape></data>'
    nodes = [drawn.format("a", "Node", name) for name in ("Ash", "Elm", "Oak")]
    edges = [drawn.format("b", "Edge", weight) for weight in (10, 20)]
    graph = read_graph(graphml(tmp_path, keys, nodes, edges))
    assert (graph.vertices, graph.weights.tolist()) == (["Ash", "Elm", "Oak"], [10, 20])
    path = graphml(tmp_path, keys, nodes, [edge + '<data key="miles">3</data>' for edge in edges])
    with pytest.warns(InputWarning, match="left out the edges' 'label'"):
        assert read_graph(path).weights.tolist() == [3, 3]


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gml, None])
def test_attributes_of_vertices_are_named(tmp_path, write):
    graph, path = nx.path_graph("abc"), tmp_path / "graph"
    graph.nodes["b"]["demand"] = 4
    if write:
        write(graph, path)
    with pytest.warns(InputWarning, match="left out the vertices' 'demand';"):
        read_graph(path if write else graph)


@pytest.mark.parametrize("separator", " \t,")
@pytest.mark.parametrize("width", [2, 3])
def test_a_header_of_pandas_is_never_an_edge_in_silence(tmp_path, separator, width):
    path = tmp_path / "graph"
    frame = pd.DataFrame([[0, 2, 4], [0, 3, 5], [1, 2, 6], [2, 3, 7], [3, 4, 1]]).iloc[:, :width]
    frame.to_csv(path, sep=separator, index=False)
    assert "give --header" in outcome(lambda: read_graph(path))[1]
    for header, edges in ((True, 5), (False, 6)):
        graph, said = outcome(lambda header=header: read_graph(path, header=header))
        assert len(graph.ends) == edges and "header" not in said


def test_an_error_value_for_a_vertex(tmp_path):
    with pytest.warns(InputWarning, match=r"'#NAME\?' is read as a vertex"):
        read_graph(saved(tmp_path, "from,to\na,b\n#NAME?,b\nb,c\n"))


# Tables


def random_runs(seed):
    rng = np.random.default_rng(seed)
    factors = {"dose": ["control", "10", "20", "40"], "kind": ["oil", "gas"], "heat": [1.5, 20.125, 300.0]}
    names = [list(factors)[k] for k in rng.permutation(3)][: 2 + seed % 2]
    frame = pd.DataFrame(itertools.product(*map(factors.get, names)), columns=names)
    return frame.sample(frac=1, random_state=seed) if seed % 3 == 2 else frame


@pytest.mark.parametrize("seed", range(12))
def test_tables_from_pandas_keep_every_row(tmp_path, seed):
    frame, path = random_runs(seed), tmp_path / "runs"
    for write in (frame.to_csv, frame.to_excel, frame.to_parquet):
        with open(path, "wb") as file:
            write(file, index=False)
        assert cells(path) == frame.to_dict("list"), write


@pytest.mark.parametrize("seed", SEEDS)
def test_tables_from_polars_and_xlsxwriter(tmp_path, seed):
    polars = pytest.importorskip("polars")
    pytest.importorskip("xlsxwriter")
    columns, path = random_runs(seed).to_dict("list"), tmp_path / "runs.xlsx"
    frame = polars.DataFrame(columns)
    for write in (frame.write_csv, frame.write_excel, frame.write_parquet):
        write(path)
        assert cells(path) == columns, write


@pytest.mark.parametrize(
    ("text", "rows", "first"),
    [
        ("dose\ncontrol\ncontrol\n10\n10\n20\n20\n40\n40\n", 8, "dose"),
        ("dose,kind\ncontrol,a\n10,a\n20,b\n40,b\n", 4, "dose"),
        ("name,dose\nann,control\nbob,10\ncy,20\ndi,40\n", 4, "name"),
        ("3+,a\n3+,b\n1,a\n1,b\n2,a\n2,b\n", 6, "column 1"),
        ("Trial of May\ndose,time\nlow,early\nlow,late\n1,early\n1,2\n2,3\n2,2\n3,1\n", 7, "dose"),
        ("kind,dose\nkind,mg\na,1\nb,2\nc,3\n", 3, "kind"),
        (",dose\nann,control\nbob,10\ncy,20\ndi,40\n", 4, "column 1"),
        ("dose,kind,heat\nlow,a,1\nlow,b,\n1,a,2\n1,b,3\n2,a,1\n2,b,2\n", 6, "dose"),
        ("dose,time\nmg,min\n1,2\n2,3\n3,1\n", 3, "dose"),
        ("name,dose\n,mg\na,2\nb,3\nc,1\n", 3, "name"),
        ("dose,time\n1,2\n2,3\ndose,time\n3,1\n4,4\n", 4, "dose"),
        ("dose,time\n1,2\n#NAME?,3\n#SPILL!,1\n#WERT!,1\n4,4\n", 5, "dose"),
    ],
)
def test_a_row_with_the_tables_shape_is_data(tmp_path, text, rows, first):
    table = read_table(saved(tmp_path, text))
    assert (table.rows, table.columns[0].name) == (rows, first)


def test_notes_above_a_header_are_no_rows(tmp_path):
    assert read_table(saved(tmp_path, "Date:,May\nname,dose\na,1\nb,2\nc,3\n")).rows == 3


def test_an_unknown_error_value_is_not_skipped_in_silence(tmp_path):
    with pytest.warns(InputWarning, match="line 3: '#ARVO! 3'"):
        read_table(saved(tmp_path, "dose,time\n1,2\n#ARVO!,3\n4,4\n5,1\n"))


def test_recurring_text_among_numbers_is_an_error_where_numbers_are_needed(tmp_path):
    table = read_table(saved(tmp_path, "a,b\n" + "1,0\n2,1\n3,n.d.\n" * 2))
    with pytest.raises(InputError, match=r"line 4, 'b': 'n\.d\.' is not a finite number"):
        observations(table, None, None, categories=False)


def workbook(folder, rows, merged=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_merged_cells(tmp_path):
    rows = [["Trial"], ["kind", "a", "b"], ["oil", 1, 2], [None, 3], ["gas", 4, 5], [None, None, 6]]
    path = workbook(tmp_path, rows, ["A1:C1", "A3:A4", "A5:A6", "B4:C4", "B5:B6"])
    assert cells(path) == {"kind": ["oil", "oil", "gas", "gas"], "a": [1, 3, 4, 4], "b": [2, 3, 5, 6]}


def test_durations_are_seconds(tmp_path):
    seconds = [1.125, 600, 200_000]
    durations = [datetime.timedelta(seconds=each) for each in seconds]
    frame = pd.DataFrame({"time": durations})
    frame.to_parquet(tmp_path / "runs")
    book = workbook(tmp_path, [["time"], *zip(durations, strict=True)])
    for source in (book, frame, tmp_path / "runs", {"time": durations}, {"time": frame["time"].to_numpy()}):
        assert cells(source) == {"time": seconds}
    times = [["time"], [datetime.time(0, 10)], [datetime.time(1, 0, 5)]]
    assert cells(workbook(tmp_path, times)) == {"time": [600, 3605]}


def test_formulas_without_values(tmp_path):
    with pytest.raises(InputError, match="'B3' of the sheet 'Sheet' were never computed"):
        read_table(workbook(tmp_path, [["a", "b"], [1, 2], [3, "=1+2"]]))


def test_formulas_from_xlsxwriter(tmp_path):
    xlsxwriter = pytest.importorskip("xlsxwriter")

    def written(*value, calculated=False):
        with xlsxwriter.Workbook(tmp_path / "book.xlsx") as book:
            book.calc_on_load = not calculated
            sheet = book.add_worksheet()
            sheet.write_column("A1", ["a", 1])
            sheet.write_formula("A3", "=A2-1", None, *value)
        return tmp_path / "book.xlsx"

    with pytest.raises(InputError, match=r"'A3' .* never computed"):
        read_table(written())
    assert cells(written(7)) == {"a": [1, 7]}
    assert cells(written(0, calculated=True)) == {"a": [1, 0]}


# QUBOs


def energy(model, point):
    values = np.array([point[name] for name in model.variables])
    first, second = model.ends.T
    terms = model.values * np.where(first == second, 1, 1 + model.symmetric)
    return model.offset + terms @ (values[first] * np.where(first == second, 1, values[second]))


def random_qubo(seed):
    """Return the terms, the constant, and every point with its value."""
    rng = np.random.default_rng(seed)
    names, constant = [f"x{k}" for k in range(4)], int(rng.integers(-9, 9))
    terms = {
        pair: int(rng.integers(1, 9)) * rng.choice([0.25, -1.0])
        for pair in itertools.combinations_with_replacement(names, 2)
    }
    points = [dict(zip(names, values, strict=True)) for values in itertools.product((0, 1), repeat=4)]
    values = [constant + sum(q * point[a] * point[b] for (a, b), q in terms.items()) for point in points]
    return terms, constant, list(zip(points, values, strict=True))


def by_dimod(terms, constant, path):
    dimod = pytest.importorskip("dimod")
    path.write_text(dimod.lp.dumps(dimod.CQM.from_bqm(dimod.BQM.from_qubo(terms, constant))))
    return False


def by_docplex(terms, constant, path):
    model = pytest.importorskip("docplex.mp.model").Model()
    x = {a: model.binary_var(a) for a, b in terms if a == b}
    model.maximize(sum(q * x[a] * x[b] for (a, b), q in terms.items()) + constant)
    model.export_as_lp(str(path))
    return True


def by_gurobi(terms, constant, path):
    model = pytest.importorskip("gurobipy").Model()
    x = {a: model.addVar(vtype="B", name=a) for a, b in terms if a == b}
    model.setObjective(sum(q * x[a] * x[b] for (a, b), q in terms.items()) + constant, -1)
    model.write(str(path))
    return True


def by_pyomo(terms, constant, path):
    pyo = pytest.importorskip("pyomo.environ")
    model, x = pyo.ConcreteModel(), {a: pyo.Var(within=pyo.Binary) for a, b in terms if a == b}
    for name, variable in x.items():
        model.add_component(name, variable)
    model.goal = pyo.Objective(expr=sum(q * x[a] * x[b] for (a, b), q in terms.items()) + constant)
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    return False


def by_pandas(terms, constant, path):
    frame = pd.DataFrame([(*pair, q) for pair, q in terms.items()], columns=["i", "j", "q"])
    path.write_text(f"# offset: {constant}\n{frame.to_csv(index=False)}")


@pytest.mark.parametrize("write", [by_dimod, by_docplex, by_gurobi, by_pyomo, by_pandas])
@pytest.mark.parametrize("seed", SEEDS)
def test_qubos_from_their_writers(tmp_path, write, seed):
    terms, constant, table = random_qubo(seed)
    maximize = write(terms, constant, tmp_path / "model.lp")
    model = read_coefficients(tmp_path / "model.lp")
    assert model.maximize is maximize
    assert [energy(model, point) for point, _ in table] == [value for _, value in table]


def test_a_header_of_pandas_is_never_a_term_in_silence(tmp_path):
    path = saved(tmp_path, "0 1 2\n0 0 1\n1 1 -3\n1 2 4\n2 2 1\n")
    with pytest.warns(InputWarning, match="give --header"):
        assert read_coefficients(path).values.sum() == 5
    assert read_coefficients(path, header=True).values.sum() == 3


@pytest.mark.parametrize("symmetric", [False, True])
@pytest.mark.parametrize(("head", "best"), [("# ObjectiveOffset 40\n", 37), ("1\n", 2)])
def test_collections_that_list_one_triangle(tmp_path, symmetric, head, best):
    path = saved(tmp_path, head + "2 3\n1 1 2\n2 2 1\n1 2 -3\n")
    instance = sdpcli.problems.qubo(path, symmetric=symmetric)
    assert sdpcli.answer(sdpcli.optimize(instance), instance).value == best


def test_triples_in_any_table(tmp_path):
    terms, constant, table = random_qubo(0)
    frame = pd.DataFrame([(*pair, q) for pair, q in terms.items()], columns=["i", "j", "q"])
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.set_index(["i", "j"]).to_parquet(tmp_path / "b")
    for source in (frame, tmp_path / "a.xlsx", tmp_path / "b"):
        model = read_coefficients(source)
        assert all(energy(model, point) + constant == value for point, value in table)


QUADRATIC = "Maximize\n obj: 3 a + 2 Constant - [ 4 a*b - x[0] ^ 2\n + 2 b * x[0] ] / 2 - 5\nSubject To\n"
QUADRATIC += "Bounds\n Constant = 1\nBinaries\n a b x[0]\nEnd\n"


@pytest.mark.parametrize(
    ("text", "at_ones", "maximize"),
    [
        (QUADRATIC, 3 + 2 - 2.5 - 5, True),
        ("c ObjectiveOffset -1.5\np qubo 0 2 1 1\n0 0 2\n0 1 3\n", 3.5, None),
        ("# ObjectiveOffset 40\n# Vars Non-zeros\n2 2\n1 1 -6\n2 2 1\n", 35, None),
        ("# the offset is not given\n2 2\n1 1 -6\n2 2 1\n", -5, None),
        ("1\n3 3\n1 1 2\n1 2 -3\n2 3 4\n", 2 - 6 + 8, True),
        (" 2\n 2 2\n 1 2 5\n 2 2 1\n 2 1\n 1 1 9\n", 11, True),
        ("a,1,2\n1,2,3\n2,3,4\n3,3,1\n1,1,1\n", 11, None),
    ],
)
def test_what_a_qubos_file_says_of_it(tmp_path, text, at_ones, maximize):
    model = read_coefficients(saved(tmp_path, text))
    assert (energy(model, dict.fromkeys(model.variables, 1)), model.maximize) == (at_ones, maximize)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (QUADRATIC.replace("To\n", "To\n one: a + b <= 1\n"), "the constraint 'one'"),
        (QUADRATIC.replace(" a b x[0]", " a x[0]"), "'b' is not free to be 0 or 1"),
        (QUADRATIC.replace("Bounds\n", "Bounds\n a = 1\n"), "'a' is not free to be 0 or 1"),
        (QUADRATIC.replace("] / 2", "]"), r"line 2: .* must be written as \[ \.\.\. \] / 2"),
        (QUADRATIC.replace("2 b * x", "2 a * b * x"), "line 3: .* cannot be read"),
        ("2\n2 1\n1 1 9\n", "the problem count is 2, but the file has 1"),
        ("1\n2 2\n1 1 9\n", "the term count is 2, but 1 follow"),
        ("# offset 1\n# offset 2\na b 1\n", "2 comments that give the objective's constant"),
    ],
)
def test_files_that_are_no_qubo(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_coefficients(saved(tmp_path, text))
