"""Tell Gset, METIS and an edge list apart: each may begin with two whole numbers."""

import re

from sdpcli.base.errors import InputError
from sdpcli.formats.graphs.edges import EdgeList
from sdpcli.formats.graphs.gset import REMEDY, gset_edges, with_spaces
from sdpcli.formats.graphs.metis import metis_edges
from sdpcli.formats.io.number_text import Words, assume

_COMMENTS = r"(?>[ \t]*(?:(?:[#%]|//).*)?\n)*+"
_COUNTS = re.compile(
    _COMMENTS + r"[^\S\n]*(\d{1,10})[^\S\n]+(\d{1,10})((?:[^\S\n]+\d+){0,2})[^\S\n]*(?:[#%].*)?\n"
)


def counted_edges(text: str, name: str) -> EdgeList | None:
    """Read Gset or METIS, if the first line is the counts of such a file. It may as well be an edge."""
    text = with_spaces(text)
    if not (match := _COUNTS.match(text)):
        return None
    vertices = int(match[1])
    edges = int(match[2])
    more = match[3].split()
    following = [re.split("[#%]", line)[0].split() for line in text[match.end() :][:20_000].split("\n")[:-1]]
    lengths = {len(words) for words in following if words}
    # A list whose first line is like the others is read as an edge list unless the counts are exactly right.
    uniform = lengths <= {2 + len(more)} or (len(more) < 2 and lengths == {2, 3})
    if vertices == 0:  # as in the header 0 1 that pandas writes
        return None
    if uniform and not 0 < min(vertices, edges) <= text.count("\n") + 1:
        return None
    try:
        words = Words(text, name, REMEDY.format("Gset or METIS"))
    except InputError:
        if uniform:
            return None
        raise
    try:
        words.remedy = REMEDY.format("METIS")
        found = metis_edges(words)
        if uniform and lengths != {2, 3}:
            assume(f"{name} is read as METIS; if it is an edge list, give --format edges.")
        return found
    except InputError:
        if not uniform and (more or lengths != {3}):
            raise
    if more:
        return None
    try:
        words.remedy = REMEDY.format("Gset")
        found = gset_edges(words)
    except InputError:
        if uniform:
            return None
        raise
    if uniform:
        assume(
            f"{name}: the first line, '{vertices} {edges}', is taken as the numbers of vertices and edges; "
            "if it is an edge, give --format edges."
        )
    return found
