"""Random linear models, written by the real writers, are read back with the same region and objective."""

import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import sdpcli
from sdpcli.formats.instances.files import read_instance
from tests.formats import lp_writers

pytestmark = pytest.mark.filterwarnings("ignore::sdpcli.base.errors.InputWarning")

SEEDS = 6


def least_of_model(model, costs):
    table = np.array([[row[3].get(at, 0) for at in range(len(costs))] for row in model.rows])
    sides = np.r_[[row[2] for row in model.rows], [-row[1] for row in model.rows]]
    finite = np.isfinite(sides)
    bounds = [column[2:4] for column in model.columns]
    return linprog(costs, np.r_[table, -table][finite], sides[finite], bounds=bounds).fun


def least_of_program(program, costs):
    entries = program.entries
    table = sp.csr_array((entries.value, (entries.row, entries.variable)), (program.size, program.variables))
    return linprog(costs, -table, -program.constant.diagonal(), bounds=(None, None)).fun


@pytest.mark.parametrize("module", lp_writers.WRITERS)
def test_models_are_read_as_they_were_written(tmp_path, module):
    if not find_spec(module):
        pytest.skip(f"needs {module}")
    subprocess.run([sys.executable, lp_writers.__file__, module, tmp_path, str(SEEDS)], check=True)
    paths = sorted(tmp_path.iterdir())
    assert len(paths) >= 2 * SEEDS
    for path in paths:
        seed = int(path.name.partition(".")[0])
        model, rng = lp_writers.random_model(seed), np.random.default_rng(seed)
        turn = -1 if model.maximise else 1
        costs = np.array([column[1] for column in model.columns])
        optimum = turn * least_of_model(model, turn * costs) + model.constant
        if model.maximise and (module, path.suffix) == ("swiglpk", ".mps"):
            with pytest.warns(
                sdpcli.InputWarning, match="GLPK leaves the sense out.*OBJSENSE MAX above ROWS"
            ):
                read_instance(path)
            path.write_text(path.read_text().replace("\nROWS", "\nOBJSENSE MAX\nROWS"))
        program = read_instance(path)
        if model.maximise and not program.maximise and (module, path.suffix) == ("docplex", ".mps"):
            optimum = 2 * model.constant - optimum  # CPLEX negates the costs alone, and reads that back
        found = program.turn * (least_of_program(program, program.costs) + program.offset)
        assert found == pytest.approx(optimum), path.name
        for _ in range(3):
            direction = {column[0]: rng.normal() * (column[1] != 0) for column in model.columns}
            found = least_of_program(program, [direction.get(label, 0) for label in program.labels])
            assert found == pytest.approx(least_of_model(model, list(direction.values()))), path.name
        if seed < 2:
            bounds = sdpcli.optimize(path, 1e-3).objective
            assert bounds.lower - 1e-6 <= optimum <= bounds.upper + 1e-6, path.name
