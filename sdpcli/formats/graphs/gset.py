"""Gset: the numbers of vertices and edges, and then one edge a line."""

import re

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.text import counted
from sdpcli.formats.graphs.edges import EdgeList, Reading, no_weights, numbered_vertices
from sdpcli.formats.io.number_text import Words, assume

REMEDY = "the file was read as {}: correct it, or name its format with --format"

_SAVED_AS_CSV = re.compile(r"\d+([,;])\d+\1?\n")


def parse_gset(text: str, how: Reading) -> EdgeList:
    found = gset_edges(Words(with_spaces(text), how.name, REMEDY.format("Gset")))
    no_weights(how.name, how.weight)
    return found


def gset_edges(words: Words) -> EdgeList:
    count, edges = words.header("the numbers of vertices and edges", (2,))
    positions, weights = edge_records(words, edges)
    ends = words.whole(positions, 0, 2**53, "vertex")
    first = int(ends.min(initial=1))
    if ends.max(initial=0) >= first + count:
        numbers, renumbered = np.unique(ends, return_inverse=True)
        if len(numbers) == count:
            return EdgeList(list(map(str, numbers.tolist())), renumbered.reshape(-1, 2), weights)
        words.whole(positions, first, first + count - 1, "vertex")
    return EdgeList(numbered_vertices(count, words.name, first), ends - first, weights)


def edge_records(words: Words, edges: int | None) -> tuple[Array, Array | None]:
    """Return the positions (m, 2) of the words that are vertices, and the weights."""
    starts, counts = words.records(edges, (2, 3), "edge")
    if not (counts == 3).any():
        return starts[:, None] + np.arange(2), None
    if (counts == 2).any():
        assume(
            f"{words.name}: weight 1 is assumed for {counted((counts == 2).sum(), 'edge')} without a weight."
        )
    return starts[:, None] + np.arange(2), np.where(counts == 3, words.values[starts + counts - 1], 1.0)


def with_spaces(text: str) -> str:
    """Undo a spreadsheet's separators, if the first line is two whole numbers."""
    match = _SAVED_AS_CSV.match(text)
    return text.replace(match[1], " ") if match else text
