"""A square Matrix Market matrix, whose entries are the weights."""

import re

import numpy as np
import scipy.sparse as sp

from sdpcli.formats.graphs.adjacency import require_square
from sdpcli.formats.graphs.edges import EdgeList, Reading, no_weights, numbered_vertices
from sdpcli.formats.tables.matrices import is_matrix_market, parse_matrix_market

looks_like = is_matrix_market


def parse_mtx(text: str, how: Reading) -> EdgeList:
    matrix = sp.coo_array(parse_matrix_market(text, how.name))
    require_square(matrix, how.name)
    no_weights(how.name, how.weight)
    ends = np.column_stack([matrix.row, matrix.col]).astype(np.int64)
    weights = None if re.search(r"(?i)MatrixMarket.*\bpattern\b", text[:4096]) else matrix.data
    return EdgeList(numbered_vertices(matrix.shape[0], how.name), ends, weights, "the entries", mirrored=True)
