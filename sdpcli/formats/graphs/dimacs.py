"""DIMACS: a line 'p edge VERTICES EDGES', and then edges or arcs, each behind a letter."""

import re

from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.graphs.edges import EdgeList, Reading, no_weights, numbered_vertices
from sdpcli.formats.graphs.gset import REMEDY, edge_records
from sdpcli.formats.io.number_text import Words, assume

_PROBLEM = re.compile(
    r"(?>[ \t]*(?:(?:c\b|[#%]).*)?\n)*+[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+", re.IGNORECASE
)


def looks_like(text: str) -> bool:
    return bool(_PROBLEM.match(text))


def parse_dimacs(text: str, how: Reading) -> EdgeList:
    name = how.name
    if not _PROBLEM.match(text):
        raise InputError(f"{name}: expected a line 'p edge VERTICES EDGES' first; {REMEDY.format('DIMACS')}.")
    if found := re.search(r"(?i)\n[ \t]*([nv])[ \t]", text):
        assume(f"{name}: left out the lines that begin {quoted(found[1])}, which describe vertices.")
    # Without comments, vertex weights and the letters that begin its lines, the file is a Gset file.
    text = re.sub(r"(?im)^[ \t]*(?:[cnvdx]\b.*|p[ \t]+[a-z]+|[ea](?=[ \t]))", "", text)
    words = Words(text, name, REMEDY.format("DIMACS"))
    count, edges = words.header("'p edge VERTICES EDGES'", (2,))
    positions, weights = edge_records(words, None)
    # Published files count an edge that they list in both directions either once or twice.
    if edges not in (len(positions), 2 * len(positions), len(positions) / 2):
        words.records(edges, (2, 3), "edge")
    ends = words.whole(positions, 1, count, "vertex") - 1
    no_weights(name, how.weight)
    return EdgeList(numbered_vertices(count, name), ends, weights, mirrored=True)
