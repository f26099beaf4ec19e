"""The relaxation of a cut problem: the least sum of x with diag(x) >= L / 4, and how exact that is.

Max-cut and QUBOs both ask for a constant plus or minus the weight of a cut. Weights are added up exactly.
What is lost when they are then stored as doubles becomes the objective's error.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from sdpcli.apps.cuts.contraction import contract, merged
from sdpcli.apps.numerics.laplacians import adjacency, exact_laplacian
from sdpcli.apps.numerics.rounding import ROOM
from sdpcli.apps.reporting import shapes
from sdpcli.apps.reporting.answer import Solved
from sdpcli.base.arrays import Array, Matrix
from sdpcli.formats.graphs.read import Graph
from sdpcli.formats.graphs.sums import exact_total
from sdpcli.model.blocks import Block, DiagonalBlock, FactoredBlock
from sdpcli.model.instance import Instance
from sdpcli.model.objective import Objective
from sdpcli.model.positive import Whole

SIGNS = Whole("signs")

UNRECORDED = 1e-12
"""The share of its terms by which an instance from before `whole` may differ from its data."""

TINY = 2.0**-1000
"""A smaller term may lose its last bits when it is halved."""


@dataclass(frozen=True, eq=False)
class CutProblem:
    """The value of a cut of `graph` is the sum of `constants`, plus `sign` times its weight."""

    graph: Graph
    constants: Array
    sign: float = 1.0
    error: float = 0.0  # what was lost in stating it so


def relaxation(problem: CutProblem) -> Instance:
    graph = problem.graph
    shift = np.empty(0)
    count = len(graph.vertices)
    weights = graph.weights
    if not len(weights):
        bound = None
    elif weights.min() > 0:
        bound = exact_laplacian(count, graph.ends, weights / 4)[0]
    else:
        # x >= 0 follows only from a diagonal that is not negative, so the diagonal moves to the objective.
        bound = adjacency(count, graph.ends, -weights / 4)
        shift = weights / 2
    offset = float(exact_total(problem.constants, problem.sign * shift)[0])
    objective = Objective("min", problem.sign, offset, error=_error(problem, bound, offset))
    whole = None if bound is None else SIGNS
    return Instance(*_blocks(count, bound), objective, graph.vertices, whole=whole)


def _blocks(count: int, bound: Matrix | None) -> tuple[tuple[Block], tuple[Block]]:
    if bound is None:
        # No edge is left to cut. Covering at no cost has the optimum 0, exactly.
        return (DiagonalBlock(np.zeros((1, count))),), (DiagonalBlock(shapes.identity(count)),)
    return (shapes.total(count),), (FactoredBlock(shapes.identity(count), bound=bound),)


def _error(problem: CutProblem, bound: Matrix | None, offset: float) -> float:
    """Bound the difference between the problem and the instance, at any matrix with a unit diagonal.

    No edge is cut more than once, so that is their difference at the empty cut, and those of the weights.
    """
    graph = problem.graph
    count = len(problem.graph.vertices)
    bound = sp.csr_array((count, count)) if bound is None else bound
    empty = exact_total(np.array([offset]), problem.sign * bound.data, -problem.constants)
    weights = adjacency(count, graph.ends, graph.weights) + 4 * (bound - sp.diags_array(bound.diagonal()))
    remainders = 0.0 if graph.remainders is None else abs(graph.remainders).sum()
    return ROOM * float(abs(empty).sum() + abs(weights.data).sum() / 2 + remainders) + problem.error


def stored_graph(solved: Solved) -> Graph:
    """Return the graph that the blocks hold."""
    count = len(solved.x)
    bound = _bound(solved)
    upper = sp.triu(sp.csr_array((count, count)) if bound is None else bound, 1, format="coo")
    ends = np.column_stack([upper.row, upper.col]).astype(np.int64)
    return Graph("the graph", list(solved.labels), ends, -4 * upper.data)


def _bound(solved: Solved) -> Matrix | None:
    block = solved.instance.covering[0]
    bound = None if isinstance(block, DiagonalBlock) else block.bound_matrix()
    shapes.require_blocks(solved, *_blocks(len(solved.x), bound))
    if bound is not None:
        solved.require(sp.issparse(bound) and np.isrealobj(bound) and bound.diagonal().min() >= 0, "bound")
    return bound


def checked_error(solved: Solved, given: CutProblem, group: Array | None) -> float:
    """Refuse an instance that does not relax `given`, merged by `group`. Return their difference."""
    problem = given
    objective = solved.instance.objective
    count = len(solved.x)
    names = given.graph.vertices
    if group is not None:
        firsts = np.unique(group, return_index=True)[1]
        solved.require(len(firsts) == count, "group")
        solved.require([names[k] for k in firsts.tolist()] == list(solved.labels), "labels")
        if count < len(group):
            safe = contract(given.graph)[1]
            solved.require(len(np.unique(group * len(group) + safe)) == count, "group")
        problem = replace(given, graph=merged(given.graph, group))
    solved.require((objective.sense, objective.scale) == ("min", given.sign), "objective")
    error = _error(problem, _bound(solved), objective.offset)
    allowed = objective.error * ROOM
    if solved.instance.whole is None:
        allowed += UNRECORDED * (abs(given.graph.weights).sum() + abs(given.constants).sum())
    solved.require(error <= allowed, "application")
    return error


def halving_error(terms: Array) -> float:
    return 4 * math.ulp(0.0) * int(np.count_nonzero(abs(terms[terms != 0]) < TINY))
