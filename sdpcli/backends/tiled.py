"""The tiled back end: a block that falls apart into many small ones, all of which are factored at once."""

import math
from weakref import WeakKeyDictionary

import numpy as np
import scipy.sparse as sp

from sdpcli.backends import tuning
from sdpcli.backends.dense import ROUNDING
from sdpcli.backends.pattern import term_count, terms
from sdpcli.backends.pencil import MatrixPencil
from sdpcli.base.arrays import Array, Matrix, greatest_in_rows
from sdpcli.kernels.sparse import product
from sdpcli.model.blocks import Block, FactoredBlock, SparseBlock

_tilings: WeakKeyDictionary[Block, "Tiling | None"] = WeakKeyDictionary()


class Tiling:
    """A block as a stack of (k, k) tiles. A tile that is smaller is padded with zeros.

    `table` maps x to the tiles' upper triangles, and `padding` is the identity on the padded rows.
    """

    def __init__(self, block: Block, entries: tuple[Array, ...], tile: Array) -> None:
        order = np.argsort(tile, kind="stable")
        sizes = np.bincount(tile)
        self.count = count = len(sizes)
        self.size = k = int(sizes.max())
        within = np.empty(len(tile), int)
        within[order] = np.arange(len(tile)) - (np.cumsum(sizes) - sizes)[tile[order]]
        self._places = tile * k + within
        self._in_order = bool((self._places == np.arange(len(tile))).all()) and len(tile) == count * k
        self._upper = np.triu_indices(k)
        self._pair = np.zeros((k, k), int)
        pairs = len(self._upper[0])
        self._pair[self._upper] = self._pair[self._upper[::-1]] = np.arange(pairs)
        variable, row, col, value = (member[entries[1] <= entries[2]] for member in entries)
        places = (tile[row] * pairs + self._pair[within[row], within[col]]).astype(np.int32)
        self.table = sp.csr_array(
            (value, (places, variable.astype(np.int32))), (count * pairs, block.variables)
        )
        self._transposed = sp.csr_array(self.table.T)
        bound = sp.coo_array(block.bound_matrix())
        self.bound = np.zeros((count, k, k))
        self.bound[tile[bound.row], within[bound.row], within[bound.col]] = bound.data
        self.padding = np.eye(k) * (np.arange(k) >= sizes[:, None])[:, None]

    def combine(self, x: Array) -> Array:
        return product(self.table, x).reshape(self.count, -1)[:, self._pair]

    def inner(self, tiles: Array) -> Array:
        """Return each variable's inner product with symmetric tiles."""
        return product(
            self._transposed, (tiles[:, *self._upper] * (2 - np.eye(self.size))[self._upper]).ravel()
        )

    def greatest(self, values: Array) -> Array:
        """Given a value for each tile, return each variable's greatest among the tiles that it is in."""
        return greatest_in_rows(self._transposed, np.repeat(values, len(self._upper[0])))

    def scaled_table(self, root: Array) -> Matrix:
        """Return rows whose Gram matrix is that of the matrices root' A_i root."""
        (a, b) = self._upper
        mirror = 2 - np.eye(self.size)
        turn = root[:, a][:, :, a] * root[:, b][:, :, b] + root[:, b][:, :, a] * root[:, a][:, :, b]
        turn = (turn * (mirror[a, b][:, None] / 2) * np.sqrt(mirror[a, b])).mT
        each = np.arange(self.count + 1)
        return sp.csr_array(sp.bsr_array((turn, each[:-1], each))) @ self.table

    def gather(self, columns: Array) -> Array:
        """Turn (n, r) columns into (tiles, k, r)."""
        columns = columns.reshape(len(columns), -1)
        if not self._in_order:
            given = columns
            columns = np.zeros((self.count * self.size, columns.shape[1]))
            columns[self._places] = given
        return columns.reshape(self.count, self.size, -1)

    def scatter(self, tiles: Array) -> Array:
        rows = tiles.reshape(self.count * self.size, -1)
        return rows if self._in_order else rows[self._places]


def tiling(block: Block) -> Tiling | None:
    """Return the block's tiles, if it has many, all small and of like size."""
    if block not in _tilings:
        _tilings[block] = _find_tiling(block)
    return _tilings[block]


def _find_tiling(block: Block) -> Tiling | None:
    n = block.size
    largest = tuning.LARGEST_TILE
    whole = block.ignore is not None or block.is_rows or block.has_mean
    if n <= largest or whole or term_count(block) == np.inf:
        return None
    if sp.issparse(block.bound) and _fans_out(block.bound):
        return None
    # A vector couples its rows as a path through them does.
    bound = sp.coo_array(block.bound_matrix())
    tails, heads = (block.row, block.col) if isinstance(block, SparseBlock) else (bound.row[:0],) * 2
    if isinstance(block, FactoredBlock):
        columns = block.vectors.indices
        follows = np.ones(block.vectors.nnz + 1, bool)
        follows[block.vectors.indptr] = False
        tails = columns[follows[1:]]
        heads = columns[follows[:-1]]
    edges = np.r_[tails, bound.row], np.r_[heads, bound.col]
    if _spreads(*edges, n):
        return None
    from scipy.sparse.csgraph import connected_components

    graph = sp.csr_array((np.ones(len(edges[0]), bool), edges), (n, n))
    tile = connected_components(graph, directed=False)[1]
    sizes = np.bincount(tile)
    if sizes.max() > largest or len(sizes) * sizes.max() > tuning.MOST_PADDING * n:
        return None
    return Tiling(block, terms(block), tile)


def _fans_out(bound: Matrix) -> bool:
    """Whether the bound alone joins more rows than a tile has, near its fullest row. It reads no others."""
    pointers = bound.indptr
    reached = [int(np.diff(pointers).argmax())]
    for row in reached:
        reached += {*bound.indices[pointers[row] : pointers[row + 1]].tolist()} - {*reached}
        if len(reached) > tuning.LARGEST_TILE:
            return True
    return False


def _spreads(tails: Array, heads: Array, size: int) -> bool:
    """Whether a few steps from one row already reach more rows than a tile has. Most patterns end here."""
    reached = np.zeros(size, bool)
    reached[tails[tails != heads][:1]] = True
    for _ in range(4):
        touching = reached[tails] | reached[heads]
        reached[tails[touching]] = reached[heads[touching]] = True
        if np.count_nonzero(reached) > tuning.LARGEST_TILE:
            return True
    return False


class TiledPencil(MatrixPencil):
    """A witness part of k columns holds every tile's whole multiplier, since only a tile's own rows meet."""

    name = "tiled"

    def __init__(self, block: Block, covering: bool, rng: np.random.Generator, tiles: Tiling) -> None:
        super().__init__(block, covering, rng, tiles.bound, exact=True)
        self.full_rank = tiles.size
        self._tiles = tiles
        self._slack: Array = np.empty((0, tiles.size, tiles.size))
        self._inverse: Array = self._slack
        self._known: Array | None = None

    def load(self, x: Array) -> None:
        self._matrix = self._tiles.combine(x)
        self.level = math.nan

    def factor(self, level: float) -> bool:
        self._slack = self._slack_at(level)
        self._known = None
        inverse = _inverse(self._slack)
        self._inverse = self._slack if inverse is None else inverse
        self.level = math.nan if inverse is None else level
        return inverse is not None

    def is_clearly_definite(self, level: float) -> bool:
        (a, b) = self._weights(level)
        k = self._tiles.size
        sizes = (abs(a * self._matrix) + abs(b * self._bound)) * np.eye(k)
        return _inverse(self._slack_at(level) - 4 * (k + 4) ** 2 * ROUNDING * sizes) is not None

    def solve(self, right: Array, guess: Array | None = None, *, roughly: bool = False) -> Array:
        return self._times(self._inverse, right)

    def probes(self, rank: int) -> Array:
        return self._tiles.scatter(_root(self._slack))

    def merged(self, columns: Array) -> Array:
        tiles = self._tiles.gather(columns)
        return self._tiles.scatter(_root(tiles @ tiles.mT + self._tiles.padding))

    def inner(self, part: Array) -> Array:
        tiles = self._tiles.gather(part)
        return self._tiles.inner(tiles @ tiles.mT)

    def times_larger(self, block: Array) -> Array:
        return self._times(self.level * self._matrix if self.covering else self._bound, block)

    def sum_times(self, weights: Array, part: Array) -> Array:
        return self._times(self._tiles.combine(weights), part)

    def larger_diagonal(self) -> Array:
        larger = self.level * self._matrix if self.covering else self._bound
        return self._tiles.scatter(np.einsum("tii->ti", larger))[:, 0]

    def _times(self, tiles: Array, columns: Array) -> Array:
        return self._tiles.scatter(tiles @ self._tiles.gather(columns)).reshape(columns.shape)

    def _slack_at(self, level: float) -> Array:
        a, b = self._weights(level)
        return a * self._matrix + b * self._bound + self._tiles.padding

    def eigenvalues_by_variable(self) -> Array | None:
        if math.isnan(self.level) or not np.isfinite(ratios := self._ratios()).all():
            return None
        return self._tiles.greatest(self.level * np.maximum(ratios, 0) / (1 + np.maximum(ratios, 0)))

    def _largest_ratio(self) -> float:
        return float(self._ratios().max())

    def _ratios(self) -> Array:
        """Return each tile's greatest eigenvalue of S^-1 times the smaller term."""
        if self._known is None:
            root = _root(self._inverse)
            reduced = root.mT @ (self._bound if self.covering else self._matrix / self.level) @ root
            finite = np.isfinite(reduced).all()
            self._known = np.linalg.eigvalsh(reduced)[:, -1] if finite else np.full(len(root), math.nan)
        return self._known

    def _diagonal_ratio(self) -> float:
        smaller, larger = self._terms
        diagonal = np.einsum("tii->ti", larger)
        scales = np.where(diagonal > 0, diagonal, np.inf) ** -0.5
        return float(np.einsum("ti,tij,tj->ti", scales, abs(smaller), scales).max()) or 1.0


def _inverse(tiles: Array) -> Array | None:
    """Invert every tile by Gauss-Jordan elimination, or return None if one is not positive definite."""
    work = np.moveaxis(tiles, 0, -1).copy()  # with the tiles along the last axis, each step is one long loop
    for j in range(len(work)):
        if not (work[j, j].min() > 0 and work[j, j].max() < math.inf):
            return None
        pivot = 1 / work[j, j]
        column = work[:, j] * pivot
        work -= column[:, None] * work[j]
        work[:, j] = work[j] = column
        work[j, j] = -pivot
    return np.negative(np.moveaxis(work, -1, 0), order="C")


def _root(tiles: Array) -> Array:
    """Return the Cholesky factors of semidefinite tiles. A pivot lost to rounding gives a zero column."""
    work = np.moveaxis(tiles, 0, -1).copy()
    for j in range(len(work)):
        work[:j, j] = 0.0
        work[j:, j] /= np.sqrt(np.where(work[j, j] > 0, work[j, j], np.inf))
        work[j + 1 :, j + 1 :] -= work[j + 1 :, j, None] * work[j + 1 :, j]
    return np.ascontiguousarray(np.moveaxis(work, -1, 0))
