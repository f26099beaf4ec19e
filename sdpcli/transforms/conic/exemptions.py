"""What a positive program may have beside semidefinite matrices, since it only states a weight or a cost."""

import numpy as np

from sdpcli.base.arrays import Array, to_dense
from sdpcli.model.program import MatrixInequality, Program
from sdpcli.transforms.conic.definitions import epigraphs
from sdpcli.transforms.conic.harmonic import corner_entries

PROBES = 3

NEGLIGIBLE = 1e-10
"""An eigenvalue below this share of the largest is rounding."""


def exempt_variables(program: Program) -> Array:
    """Mark the entries off the diagonal of each matrix weight, and of each Y in [[M(x), C], [C', Y]] >= 0.

    A matrix weight is a PSD matrix of variables that adds a semidefinite term to other matrix inequalities,
    as each block of S does in S <= 2 Sigma.
    """
    exempt = np.zeros(program.variables, bool)
    for weight in program.matrix_variables:
        hosts = [
            m for m in program.matrices if m is not weight and np.isin(weight.variables, m.variables).any()
        ]
        if hosts and all(_adds_semidefinite(program, weight, host) for host in hosts):
            exempt[weight.variables[weight.block.variable[weight.block.row != weight.block.col]]] = True
    for inequality in program.matrices:
        if not inequality.lists_variables and (corner := corner_entries(inequality, np.ones_like(exempt))):
            exempt[corner[1].variable[corner[1].row != corner[1].col]] = True
    return exempt


def exempt_rows(program: Program) -> Array:
    """Mark the rows that bound the distance of one variable from a constant."""
    rows = epigraphs(program, program.entries[program.block[program.entries.row] == 0]).row
    exempt = np.zeros(program.size, bool)
    exempt[rows] = np.diff(program.linear[0].indptr)[rows] <= 2
    return exempt


def _adds_semidefinite(program: Program, weight: MatrixInequality, host: MatrixInequality) -> bool:
    """Try random weights of rank one. A wrong guess only admits a program that could have been refused."""
    block = weight.block
    x = np.zeros(program.variables)
    for vector in np.random.default_rng(0).normal(size=(PROBES, block.size, 1)):
        x[weight.variables] = block.inner(vector) / weight.squared_norms
        term = host.block.combine(x[host.variables])
        used = np.flatnonzero(abs(term).sum(axis=0))
        values = np.linalg.eigvalsh(to_dense(term[used][:, used])) if len(used) else np.zeros(1)
        if min(-values[0], values[-1]) > NEGLIGIBLE * abs(values).max():
            return False
    return True
