"""One linear model, written by each solver or modelling tool that pip can install.

Run as a program, it writes a folder of files: some of these libraries cannot share a process with HiGHS.
"""

import math
import random
import sys
from dataclasses import dataclass
from pathlib import Path


@dataclass
class Model:
    """Each column is (name, cost, lower, upper, is_integer), and each row (name, lower, upper, terms)."""

    columns: list
    rows: list
    constant: float
    maximise: bool


def random_model(seed):
    """Rows are of one sign and hold at one point within the bounds, and the optimum is finite."""
    rng, inf = random.Random(seed), math.inf
    maximise, columns, point = seed % 2 == 1, [], []
    kinds = [(0, 7, False), (0, 1, True), (1, 1, True), (0, 0, True), (-2, 5, False), (1, 6, True)]
    kinds += [(2.5, 2.5, False), (-inf, 4, False) if maximise else (0, inf, False)]
    kinds += [(0, 9, True) if maximise else (0, inf, True)]
    for k, (lower, upper, integer) in enumerate(rng.sample(kinds, len(kinds))):
        columns.append((f"x{k}", rng.randint(1, 40) / 4, lower, upper, integer))
        point.append((max(lower, 0) + min(upper, 8)) / 2)
    rows = []
    for k, (below, above) in enumerate([(1, inf), (inf, 2), (1.5, 0.5), (3, 2), (0, 0)][: 4 + seed // 2 % 2]):
        sign = rng.choice((1, 1, -1))
        terms = {at: sign * rng.randint(1, 12) / 4 for at in sorted(rng.sample(range(len(columns)), 6))}
        value = sum(factor * point[at] for at, factor in terms.items())
        rows.append((f"r{k}", value - below, value + above, terms))
    if seed % 3 == 0:
        columns.append(("unused", 0, 0, rng.choice((inf, 3)), False))
    return Model(columns, rows, rng.choice((5, -2.25, 0)), maximise)


def finite(side):
    return side if math.isfinite(side) else None


def glpk(model, stem):
    import swiglpk as glp

    def sides(lower, upper):
        kinds = [glp.GLP_FR, glp.GLP_UP], [glp.GLP_LO, glp.GLP_FX if lower == upper else glp.GLP_DB]
        return kinds[math.isfinite(lower)][math.isfinite(upper)], finite(lower) or 0, finite(upper) or 0

    lp = glp.glp_create_prob()
    glp.glp_set_obj_dir(lp, glp.GLP_MAX if model.maximise else glp.GLP_MIN)
    glp.glp_set_obj_coef(lp, 0, model.constant)
    for name, cost, lower, upper, integer in model.columns:
        at = glp.glp_add_cols(lp, 1)
        glp.glp_set_col_name(lp, at, name)
        glp.glp_set_obj_coef(lp, at, cost)
        glp.glp_set_col_bnds(lp, at, *sides(lower, upper))
        glp.glp_set_col_kind(lp, at, glp.GLP_IV if integer else glp.GLP_CV)
    for name, lower, upper, terms in model.rows:
        at = glp.glp_add_rows(lp, 1)
        glp.glp_set_row_name(lp, at, name)
        glp.glp_set_row_bnds(lp, at, *sides(lower, upper))
        columns, values = glp.intArray(len(terms) + 1), glp.doubleArray(len(terms) + 1)
        for k, (column, value) in enumerate(terms.items(), 1):
            columns[k], values[k] = column + 1, value
        glp.glp_set_mat_row(lp, at, len(terms), columns, values)
    glp.glp_write_lp(lp, None, f"{stem}.lp")
    glp.glp_write_mps(lp, glp.GLP_MPS_FILE, None, f"{stem}.mps")
    glp.glp_write_mps(lp, glp.GLP_MPS_DECK, None, f"{stem}.fixed.mps")


def gurobi(model, stem):
    import gurobipy

    lp = gurobipy.Model()
    x = [
        lp.addVar(lower, upper, cost, ("B" if upper <= 1 else "I") if integer else "C", name)
        for name, cost, lower, upper, integer in model.columns
    ]
    lp.ObjCon, lp.ModelSense = model.constant, -1 if model.maximise else 1
    for name, lower, upper, terms in model.rows:
        total = gurobipy.quicksum(value * x[at] for at, value in terms.items())
        lp.addRange(total, lower, upper, name)
    for suffix in ("lp", "mps"):
        lp.write(f"{stem}.{suffix}")


def cplex(model, stem):
    from docplex.mp.model import Model

    lp, x = Model(), []
    for name, _, lower, upper, integer in model.columns:
        add = lp.integer_var if integer else lp.continuous_var
        x.append(add(max(lower, -lp.infinity), min(upper, lp.infinity), name))
    for name, lower, upper, terms in model.rows:
        total = lp.sum(value * x[at] for at, value in terms.items())
        if math.isfinite(lower) and math.isfinite(upper):
            lp.add_range(lower, total, upper, name)
        else:
            lp.add_constraint(total >= lower if math.isfinite(lower) else total <= upper, name)
    objective = lp.dot(x, [column[1] for column in model.columns]) + model.constant
    lp.set_objective("max" if model.maximise else "min", objective)
    lp.export_as_lp(f"{stem}.docplex.lp")
    for suffix in ("lp", "mps"):
        lp.get_cplex().write(f"{stem}.{suffix}")


def or_tools(model, stem):
    from ortools.linear_solver import pywraplp

    lp = pywraplp.Solver.CreateSolver("SCIP")
    x = [lp.Var(lower, upper, integer, name) for name, _, lower, upper, integer in model.columns]
    for name, lower, upper, terms in model.rows:
        row = lp.RowConstraint(lower, upper, name)
        for at, value in terms.items():
            row.SetCoefficient(x[at], value)
    objective = sum(column[1] * x[at] for at, column in enumerate(model.columns)) + model.constant
    (lp.Maximize if model.maximise else lp.Minimize)(objective)
    Path(f"{stem}.lp").write_text(lp.ExportModelAsLpFormat(False))
    Path(f"{stem}.mps").write_text(lp.ExportModelAsMpsFormat(False, False))


def scip(model, stem):
    import pyscipopt

    lp = pyscipopt.Model()
    x = [
        lp.addVar(name, ("B" if upper <= 1 else "I") if integer else "C", finite(lower), finite(upper), cost)
        for name, cost, lower, upper, integer in model.columns
    ]
    lp.addObjoffset(model.constant)
    (lp.setMaximize if model.maximise else lp.setMinimize)()
    for name, lower, upper, terms in model.rows:
        total = pyscipopt.quicksum(value * x[at] for at, value in terms.items())
        lp.addCons(pyscipopt.ExprCons(total, finite(lower), finite(upper)), name)
    for suffix in ("lp", "mps"):
        lp.writeProblem(f"{stem}.{suffix}")


def pyomo(model, stem):
    import pyomo.environ as pyo

    lp, x = pyo.ConcreteModel(), []
    for name, _, lower, upper, integer in model.columns:
        x.append(
            pyo.Var(within=pyo.Integers if integer else pyo.Reals, bounds=(finite(lower), finite(upper)))
        )
        lp.add_component(name, x[-1])
    for name, lower, upper, terms in model.rows:
        total = sum(value * x[at] for at, value in terms.items())
        lp.add_component(name, pyo.Constraint(expr=(finite(lower), total, finite(upper))))
    objective = sum(column[1] * x[at] for at, column in enumerate(model.columns)) + model.constant
    lp.goal = pyo.Objective(expr=objective, sense=pyo.maximize if model.maximise else pyo.minimize)
    for suffix in ("lp", "mps"):
        lp.write(f"{stem}.{suffix}", io_options={"symbolic_solver_labels": True})


def highs(model, stem):
    import highspy

    lp = highspy.Highs()
    for at, (name, cost, lower, upper, integer) in enumerate(model.columns):
        lp.addCol(cost, lower, upper, 0, [], [])
        lp.passColName(at, name)
        lp.changeColIntegrality(at, highspy.HighsVarType(int(integer)))
    for at, (name, lower, upper, terms) in enumerate(model.rows):
        lp.addRow(lower, upper, len(terms), list(terms), list(terms.values()))
        lp.passRowName(at, name)
    lp.changeObjectiveOffset(model.constant)
    lp.changeObjectiveSense(highspy.ObjSense.kMaximize if model.maximise else highspy.ObjSense.kMinimize)
    for suffix in ("lp", "mps"):
        lp.writeModel(f"{stem}.{suffix}")


WRITERS = {
    "highspy": highs,
    "swiglpk": glpk,
    "gurobipy": gurobi,
    "docplex": cplex,
    "ortools": or_tools,
    "pyscipopt": scip,
    "pyomo": pyomo,
}
"""By the module that each needs."""

if __name__ == "__main__":
    module, folder, count = sys.argv[1:]
    for seed in range(int(count)):
        WRITERS[module](random_model(seed), f"{folder}/{seed}")
