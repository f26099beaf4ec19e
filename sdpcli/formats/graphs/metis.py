"""METIS: the numbers of vertices and edges, and then the neighbours of one vertex a line."""

import numpy as np

from sdpcli.formats.graphs.edges import EdgeList, Reading, no_weights, numbered_vertices
from sdpcli.formats.graphs.gset import REMEDY
from sdpcli.formats.io.number_text import Words, assume


def parse_metis(text: str, how: Reading) -> EdgeList:
    found = metis_edges(Words(text, how.name, REMEDY.format("METIS")))
    no_weights(how.name, how.weight)
    return found


def metis_edges(words: Words) -> EdgeList:
    head = words.header("the numbers of vertices and edges, and perhaps a format code", (2, 3, 4))
    count, edges, code, constraints = head + [0, 1][len(head) - 2 :]
    if code not in (0, 1, 10, 11, 100, 101, 110, 111):
        raise words.error(0, f"{code} is not a format code")
    step = 1 + code % 10
    leading = code // 100 + (code // 10 % 10) * max(constraints, 1)
    counts = words.counts[(words.counts > 0).argmax() + 1 :]
    if counts[count:].any():
        raise words.error(len(head) + counts[:count].sum(), f"more lines follow the {count:,} vertices")
    counts = counts[:count]
    starts = len(head) + np.cumsum(counts) - counts
    if (wrong := (counts < leading) | ((counts - leading) % step > 0)).any():
        raise words.error(starts[wrong.argmax()], f"the numbers do not fit the format code {code}")
    degrees = (counts - leading) // step
    if degrees.sum() != 2 * edges:
        raise words.error(
            0, f"{edges:,} edges need {2 * edges:,} neighbours, but the file lists {degrees.sum():,}"
        )
    owners = np.repeat(np.arange(len(counts)), degrees)
    positions = (starts + leading)[owners] + step * (
        np.arange(len(owners)) - (np.cumsum(degrees) - degrees)[owners]
    )
    others = words.whole(positions, 1, count, "vertex") - 1
    weights = words.values[positions + 1] if step == 2 else None
    forward, backward = owners * count + others, others * count + owners
    if not np.array_equal(np.sort(forward), np.sort(backward)):
        at = (~np.isin(backward, forward)).argmax()
        raise words.error(
            positions[at], f"vertex {owners[at] + 1} lists {others[at] + 1}, but not the other way"
        )
    if leading:
        assume(f"{words.name}: left out the weights and sizes of the vertices.")
    return EdgeList(
        numbered_vertices(count, words.name), np.column_stack([owners, others]), weights, mirrored=True
    )
