"""The dual of a program in PSD matrix variables, which is positive if their measurements are semidefinite.

min <C, X> subject to <A_k, X> >= b_k and X >= 0 becomes min -b'y subject to C - sum y_k A_k >= 0, y >= 0.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix
from sdpcli.model.blocks import SparseBlock
from sdpcli.model.program import Entries, Names, Program, laid_out, quarter_turn
from sdpcli.transforms.conic.dualisation import Dualisation


def dualised(program: Program) -> Dualisation | None:
    """Return the dual, or None unless every matrix inequality says that a matrix of variables is PSD."""
    own = program.matrix_variables
    in_matrix = np.zeros(program.variables, bool)
    for inequality in own:
        in_matrix[inequality.variables] = True
    repeats = (m for m in program.matrices if m not in own)
    if not own or not all(_is_whole(m.block) for m in own):
        return None
    if not all(_is_whole(m.block) and m.is_variable and in_matrix[m.variables].all() for m in repeats):
        return None

    # A scalar's sign makes its row of the dual an inequality, and so needs no multiplier.
    matrix, right = program.linear
    lone = program.lone_entries
    signs = lone[~in_matrix[lone.variable] & (right[lone.row] == 0)]
    priced = program.block == 0
    priced[signs.row] = False
    rows = _one_side_each(program, np.flatnonzero(priced), in_matrix)
    if not len(rows):
        return None
    scalars = _scalar_rows(signs, in_matrix)

    # Line 0 of the table gives F_0, and line k + 1 the matrix of y_k.
    table = -sp.vstack([sp.csr_array(program.costs[None]), matrix[rows]], format="csr")
    spread, row, col, starts = _places(program, scalars)
    bounded = np.flatnonzero(program.opposites[rows] < 0)
    signed = sp.csr_array((np.ones(len(bounded)), (bounded + 1, bounded)), shape=(len(rows) + 1, len(rows)))
    after = starts[-1] + np.arange(len(rows))
    entries = Entries.of(
        sp.hstack([table @ spread, signed], format="csr"), np.r_[row, after], np.r_[col, after]
    )
    origins = np.concatenate([*(m.rows for m in own), np.full(scalars.shape[1] + len(rows), -1)])
    starts = np.r_[starts, len(origins)]
    dual, declared = laid_out(-right[rows] + 0.0, entries, starts, _names(program, rows, origins, scalars))
    first = starts[-3]
    weights = sp.csr_array(
        (np.ones(dual.size), (declared, np.arange(dual.size))), shape=(len(origins), dual.size)
    )[first : first + scalars.shape[1]]
    dual = replace(dual, offset=0.0 - program.offset)
    return Dualisation(program, dual, rows, origins[declared], scalars @ weights)


def _is_whole(block: SparseBlock) -> bool:
    """Whether a block of variables ranges over all symmetric matrices, or all [[Re, -Im], [Im, Re]]."""
    if block.variables == len(block.value) == block.size * (block.size + 1) // 2:
        return True
    half = block.size // 2
    if block.size % 2 or block.variables != half**2:
        return False
    probe = block.combine(np.arange(1.0, block.variables + 1)).toarray()
    return bool((probe == quarter_turn(probe)).all())


def _one_side_each(program: Program, rows: Array, in_matrix: Array) -> Array:
    """Keep one side of each equality: that which pulls on the matrices as the inequalities do."""
    lone = program.lone_entries
    traces = np.zeros(program.variables)
    diagonal = lone[program.block[lone.row] > 0]
    traces[diagonal.variable] = np.sign(diagonal.value)
    pull = np.sign(program.linear[0] @ (traces * in_matrix))
    opposite = program.opposites
    wanted = 1 if pull[rows[opposite[rows] < 0]].sum() > 0 else -1
    first = (pull[rows] == 0) & (rows < opposite[rows])
    return rows[(opposite[rows] < 0) | (pull[rows] == wanted) | first]


def _scalar_rows(signs: Entries, in_matrix: Array) -> Matrix:
    """Return a column e_i for each scalar that may be positive, and -e_i for each that may be negative."""
    barred = np.array([in_matrix, in_matrix])
    barred[1 * (signs.value > 0), signs.variable] = True
    negative, variable = np.nonzero(~barred)
    return sp.csr_array(
        (1.0 - 2 * negative, (variable, np.arange(len(variable)))), shape=(len(in_matrix), len(variable))
    )


def _places(program: Program, scalars: Matrix) -> tuple[Matrix, Array, Array, Array]:
    """Return the map from a linear function of x to the entries of its matrix, and where those lie.

    That is their rows and columns, and the first row of each block, with the scalars as the last block.
    """
    parts = []
    rows = []
    cols = []
    starts = [0]
    for inequality in program.matrix_variables:
        block = inequality.block
        order = np.lexsort((block.col, block.row))
        values = (block.value / inequality.squared_norms[block.variable])[order]
        places = inequality.variables[block.variable[order]], np.arange(len(order))
        parts.append(sp.csr_array((values, places), shape=(program.variables, len(order))))
        rows.append(starts[-1] + block.row[order])
        cols.append(starts[-1] + block.col[order])
        starts.append(starts[-1] + block.size)
    each = starts[-1] + np.arange(scalars.shape[1])
    spread = sp.hstack([*parts, scalars], format="csr")
    return (
        spread,
        np.concatenate([*rows, each]),
        np.concatenate([*cols, each]),
        np.r_[starts, starts[-1] + len(each)],
    )


def _names(program: Program, rows: Array, origins: Array, scalars: Matrix) -> Names:
    names = program.names
    first = np.count_nonzero(origins >= 0)
    owners = sp.csc_array(scalars).indices

    def row(index: int) -> str:
        if index < first:
            return program.constraint(int(origins[index]))
        if index < first + len(owners):
            return f"the column of {names.variable(int(owners[index - first]))}"
        return names.row(int(rows[index - first - len(owners)]))

    return replace(
        names,
        variable=lambda k: f"the multiplier of {names.row(int(rows[k]))}",
        matrix=lambda k: f"the matrix of {names.row(int(rows[k]))}",
        block=lambda number: names.block(program.matrix_variables[number - 1].number),
        row=row,
    )
