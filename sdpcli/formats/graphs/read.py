"""Undirected graphs, from a file whose content tells its format, or from an object."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.content.load import Content, read_content
from sdpcli.formats.content.objects import Frame, Network, Source, data_name
from sdpcli.formats.content.workbooks import Worksheet
from sdpcli.formats.graphs.adjacency import frame_adjacency, matrix_edges, require_square, text_adjacency
from sdpcli.formats.graphs.edges import EdgeList, frame_edges, no_weights, numbered_vertices, parse_edge_list
from sdpcli.formats.graphs.g2o import consecutive, is_g2o, parse_g2o
from sdpcli.formats.graphs.gml import is_gml, parse_gml
from sdpcli.formats.graphs.graphml import is_graphml, parse_graphml
from sdpcli.formats.graphs.networks import network_edges, without_dicts
from sdpcli.formats.graphs.sums import exact_sums
from sdpcli.formats.io.number_text import Words, assume
from sdpcli.formats.io.receipts import acknowledge
from sdpcli.formats.tables.matrices import is_matrix_market, parse_matrix_market
from sdpcli.formats.tables.sheets import Sheet

LARGEST_WEIGHT = 1e150

_REMEDY = "the file was read as {}: correct it, or name its format with --format"
_COMMENTS = r"(?:[ \t]*(?:(?:[#%]|//).*)?\n)*+"
_COUNTS = re.compile(
    _COMMENTS + r"[^\S\n]*(\d{1,10})[^\S\n]+(\d{1,10})((?:[^\S\n]+\d+){0,2})[^\S\n]*(?:[#%].*)?\n"
)
_SAVED_AS_CSV = re.compile(r"\d+([,;])\d+\1?\n")
_PROBLEM = re.compile(
    r"(?:[ \t]*(?:(?:c\b|[#%]).*)?\n)*+[ \t]*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+", re.IGNORECASE
)
_OTHER = re.compile(
    r"\s*(?:<|\{|\[|\*vertices|(?:strict |di)*graph\s*(?:\w+\s*)?[\[{]|creator \")", re.IGNORECASE
)


@dataclass(frozen=True, eq=False)
class Graph:
    """A graph without loops or repeats. Each row of `ends` is increasing, and the rows are sorted."""

    name: str
    vertices: list[str]
    ends: Array  # (m, 2), positions in `vertices`
    weights: Array  # (m,), none of them zero
    odometry: Array | None = None  # (m,), in a pose graph: whether an edge joins consecutive poses
    remainders: Array | None = None  # (m, k), exactly what each weight lacks, where a sum was rounded

    @staticmethod
    def of_sums(
        name: str, vertices: list[str], ends: Array, terms: Array, remainders: Array | None
    ) -> "Graph":
        """Add up the `terms` and their `remainders` for each pair of distinct `ends`, in either order."""
        count, ends = len(vertices), np.sort(ends, axis=1).astype(np.int64)
        keys, edge = np.unique(ends @ [count, 1], return_inverse=True)
        weights, lacks = exact_sums(edge, terms, len(keys), remainders)
        kept = weights != 0
        ends = np.column_stack(np.divmod(keys[kept], count))
        return Graph(name, vertices, ends, weights[kept], remainders=lacks[kept] if lacks.size else None)


def read_graph(
    path: Source,
    format: str | None = None,
    *,
    header: bool | None = None,
    weight: str | None = None,
    weighted: bool = True,
    repeats: str | None = None,
    sheet: str | None = None,
    comments: bool | None = None,
) -> Graph:
    """Read a graph.

    Args:
        header: whether an edge list begins with the names of its columns. Detected if None.
        weight: the column or attribute that holds the weights. Detected if None.
        weighted: False gives every edge the weight 1.
        repeats: "sum" or "first". By default, weights of repeats are added; but an edge counts once if there
            are no weights, or if the file lists every edge in both directions.
        sheet: the name or number of a workbook's sheet.
        comments: whether a line that begins with a comment sign is a comment. Judged by its cells if None.
    """
    if weight is not None and not weighted:
        raise InputError("--weight names the weights and --unweighted drops them; give one of them.")
    if repeats not in (None, "sum", "first"):
        raise InputError(f"repeats is {quoted(repeats)}; give 'sum' or 'first'.")
    name, content = data_name(path), read_content(path, format, sheet)
    if format is None and isinstance(content, str):
        format = _marked_format(content)
    listed, mirrored = _parse(content, _Reading(name, format, header, weight, weighted, comments))
    del content
    if isinstance(path, Mapping) and not mirrored and set(map(str, path)) & set(listed.vertices):
        raise InputError(
            f"{name} has vertices for keys; give columns called source and target, or a networkx graph."
        )
    listed = listed if weighted else listed._replace(weights=None)
    graph = _simple(listed, name, repeats, mirrored)
    sizes = f"{counted(len(graph.vertices), 'vertex', 'vertices')}, {counted(len(graph.ends), 'edge')}"
    origin = f"weights from {listed.origin or 'the file'}" if listed.weights is not None else "no weights"
    acknowledge(name, f"{sizes}, {origin}{listed.aside}")
    return replace(graph, odometry=consecutive(graph.vertices, graph.ends)) if format == "g2o" else graph


class _Reading(NamedTuple):
    name: str
    format: str | None
    header: bool | None
    weight: str | None
    weighted: bool
    comments: bool | None

    @property
    def may_be_matrix(self) -> bool:
        return self.format == "adjacency" or (self.format != "edges" and self.weight is None)


def _marked_format(text: str) -> str | None:
    """Return the format of a text that begins as no other can."""
    tests: dict[str, Callable[[str], object]] = {
        "mtx": is_matrix_market,
        "dimacs": _PROBLEM.match,
        "g2o": is_g2o,
        "graphml": is_graphml,
        "gml": is_gml,
    }
    return next((format for format, test in tests.items() if test(text)), None)


def _parse(content: Content, how: _Reading) -> tuple[EdgeList, bool]:
    """Return the edges, and whether the format is expected to list both directions."""
    if isinstance(content, str):
        return _from_text(content, how)
    if isinstance(content, Worksheet):
        return _from_sheet(content.text, "\t", how)
    if isinstance(content, Network):
        return network_edges(content, how.name, how.weight, how.weighted), False
    if sp.issparse(content):
        no_weights(how.name, how.weight)
        return matrix_edges(content, how.name), True
    if not isinstance(content, Frame):
        content = Frame([], list(content.T))
    if how.may_be_matrix and (matrix := frame_adjacency(content, how.name, how.format == "adjacency")):
        return matrix, True
    return frame_edges(content, how.name, how.weight, how.weighted), False


def _from_text(text: str, how: _Reading) -> tuple[EdgeList, bool]:
    name, format = how.name, how.format
    if format == "g2o":
        return parse_g2o(text, name, how.weight), False
    if format in ("graphml", "gml"):
        return _parse((parse_gml if format == "gml" else parse_graphml)(text, name), how)
    if format is None and _OTHER.match(text) and not text.lstrip().startswith("<http"):
        raise InputError(
            f"{name} begins {quoted(text.lstrip(), 12)}; export the graph as an edge list, GraphML or GML."
        )
    if found := _from_numbers(text, how):
        no_weights(name, how.weight)
        return found
    if "}\n" not in text and not text.endswith("}"):
        return _from_sheet(text, None, how)
    plain, attribute = without_dicts(text, name, how.weight, how.weighted)
    if plain == text:
        return _from_sheet(text, None, how)
    header = False if how.header is None and text[: text.find("\n")].endswith("}") else how.header
    listed, _ = _from_sheet(plain, None, how._replace(format="edges", weight=None, header=header))
    return listed._replace(origin=attribute and quoted(attribute)), False


def _from_numbers(text: str, how: _Reading) -> tuple[EdgeList, bool] | None:
    """Read the formats that number their vertices and state how many there are."""
    name, format = how.name, how.format
    if format == "mtx":
        return _matrix_market(text, name), True
    if format == "dimacs":
        return _dimacs(text, name), True
    if format == "metis":
        return _metis(Words(text, name, _REMEDY.format("METIS"))), True
    if format == "gset":
        return _gset(Words(_with_spaces(text), name, _REMEDY.format("Gset"))), False
    return _with_counts(_with_spaces(text), name) if format is None and how.header is None else None


def _from_sheet(text: str, separator: str | None, how: _Reading) -> tuple[EdgeList, bool]:
    sheet = Sheet(text, how.name, separator, "# % //", how.comments)
    if how.may_be_matrix and (matrix := text_adjacency(sheet, how.header, how.format == "adjacency")):
        return matrix, True
    return parse_edge_list(sheet, how.header, how.weight, how.weighted), False


def _with_spaces(text: str) -> str:
    """Undo a spreadsheet's separators, if the first line is two whole numbers."""
    match = _SAVED_AS_CSV.match(text)
    return text.replace(match[1], " ") if match else text


def _with_counts(text: str, name: str) -> tuple[EdgeList, bool] | None:
    """Read Gset or METIS, if the first line is the counts of such a file. It may as well be an edge."""
    if not (match := _COUNTS.match(text)):
        return None
    vertices, edges, more = int(match[1]), int(match[2]), match[3].split()
    following = [re.split("[#%]", line)[0].split() for line in text[match.end() :][:20_000].split("\n")[:-1]]
    lengths = {len(words) for words in following if words}
    # A list whose first line is like the others is read as an edge list unless the counts are exactly right.
    uniform = lengths <= {2 + len(more)} or (len(more) < 2 and lengths == {2, 3})
    if vertices == 0:  # as in the header 0 1 that pandas writes
        return None
    if uniform and not 0 < min(vertices, edges) <= text.count("\n") + 1:
        return None
    try:
        words = Words(text, name, _REMEDY.format("Gset or METIS"))
    except InputError:
        if uniform:
            return None
        raise
    try:
        words.remedy = _REMEDY.format("METIS")
        found = _metis(words)
        if uniform and lengths != {2, 3}:
            assume(f"{name} is read as METIS; if it is an edge list, give --format edges.")
        return found, True
    except InputError:
        if not uniform and (more or lengths != {3}):
            raise
    if more:
        return None
    try:
        words.remedy = _REMEDY.format("Gset")
        found = _gset(words)
    except InputError:
        if uniform:
            return None
        raise
    if uniform:
        assume(
            f"{name}: the first line, '{vertices} {edges}', is taken as the numbers of vertices and edges; "
            "if it is an edge, give --format edges."
        )
    return found, False


def _edge_records(words: Words, edges: int | None) -> tuple[Array, Array | None]:
    """Return the positions (m, 2) of the words that are vertices, and the weights."""
    starts, counts = words.records(edges, (2, 3), "edge")
    if not (counts == 3).any():
        return starts[:, None] + np.arange(2), None
    if (counts == 2).any():
        assume(
            f"{words.name}: weight 1 is assumed for {counted((counts == 2).sum(), 'edge')} without a weight."
        )
    return starts[:, None] + np.arange(2), np.where(counts == 3, words.values[starts + counts - 1], 1.0)


def _gset(words: Words) -> EdgeList:
    count, edges = words.header("the numbers of vertices and edges", (2,))
    positions, weights = _edge_records(words, edges)
    ends = words.whole(positions, 0, 2**53, "vertex")
    first = int(ends.min(initial=1))
    if ends.max(initial=0) >= first + count:
        numbers, renumbered = np.unique(ends, return_inverse=True)
        if len(numbers) == count:
            return EdgeList(list(map(str, numbers.tolist())), renumbered.reshape(-1, 2), weights)
        words.whole(positions, first, first + count - 1, "vertex")
    return EdgeList(numbered_vertices(count, words.name, first), ends - first, weights)


def _metis(words: Words) -> EdgeList:
    head = words.header("the numbers of vertices and edges, and perhaps a format code", (2, 3, 4))
    count, edges, code, constraints = head + [0, 1][len(head) - 2 :]
    if code not in (0, 1, 10, 11, 100, 101, 110, 111):
        raise words.error(0, f"{code} is not a format code")
    step, leading = 1 + code % 10, code // 100 + (code // 10 % 10) * max(constraints, 1)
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
    return EdgeList(numbered_vertices(count, words.name), np.column_stack([owners, others]), weights)


def _dimacs(text: str, name: str) -> EdgeList:
    if not _PROBLEM.match(text):
        raise InputError(
            f"{name}: expected a line 'p edge VERTICES EDGES' first; {_REMEDY.format('DIMACS')}."
        )
    if found := re.search(r"(?i)\n[ \t]*([nv])[ \t]", text):
        assume(f"{name}: left out the lines that begin {quoted(found[1])}, which describe vertices.")
    # Without comments, vertex weights and the letters that begin its lines, the file is a Gset file.
    text = re.sub(r"(?im)^[ \t]*(?:[cnvdx]\b.*|p[ \t]+[a-z]+|[ea](?=[ \t]))", "", text)
    words = Words(text, name, _REMEDY.format("DIMACS"))
    count, edges = words.header("'p edge VERTICES EDGES'", (2,))
    positions, weights = _edge_records(words, None)
    # Published files count an edge that they list in both directions either once or twice.
    if edges not in (len(positions), 2 * len(positions), len(positions) / 2):
        words.records(edges, (2, 3), "edge")
    return EdgeList(numbered_vertices(count, name), words.whole(positions, 1, count, "vertex") - 1, weights)


def _matrix_market(text: str, name: str) -> EdgeList:
    matrix = sp.coo_array(parse_matrix_market(text, name))
    require_square(matrix, name)
    ends = np.column_stack([matrix.row, matrix.col]).astype(np.int64)
    pattern = re.search(r"(?i)MatrixMarket.*\bpattern\b", text[:4096])
    return EdgeList(
        numbered_vertices(matrix.shape[0], name), ends, None if pattern else matrix.data, "the entries"
    )


def _simple(listed: EdgeList, name: str, repeats: str | None, mirrored: bool) -> Graph:
    """Drop loops and zero weights, and merge repeats."""
    count, (tails, heads) = len(listed.vertices), listed.ends.T
    weights = np.ones(len(tails)) if listed.weights is None else listed.weights
    if abs(weights).max(initial=0) > LARGEST_WEIGHT:
        raise InputError(f"{name} has a weight beyond {LARGEST_WEIGHT:g}; divide the weights by a constant.")
    if (loops := tails == heads).any():
        assume(
            f"{name}: ignored {counted(loops.sum(), 'loop')}, "
            f"the first at {quoted(listed.vertices[tails[loops][0]])}."
        )
        tails, heads, weights = tails[~loops], heads[~loops], weights[~loops]
    key = np.minimum(tails, heads).astype(np.int64) * count + np.maximum(tails, heads)
    keys, first, edge = np.unique(key, return_index=True, return_inverse=True)
    merged, lacks = weights[first], np.empty((len(keys), 0))
    if len(keys) < len(key):
        both = not exact_sums(edge, np.where(tails < heads, weights, -weights), len(keys)).values.any()
        if repeats == "sum" or (repeats is None and listed.weights is not None):
            once = both and (mirrored or not repeats)
            merged, lacks = exact_sums(edge, weights * (tails < heads) if once else weights, len(keys))
        if both and len(key) == 2 * len(keys):
            if not mirrored and not repeats:
                assume(f"{name} lists every edge in both directions; each counts once.")
        elif repeats is None:
            done = "each edge counts once" if listed.weights is None else "their weights are added"
            assume(
                f"{name} has {counted(len(key) - len(keys), 'repeat')} of edges, and {done}; "
                "or give --repeats."
            )
    kept = merged != 0
    if not kept.any():
        raise InputError(
            f"{name} has no edges with a weight other than zero; check the file, or give --format."
        )
    ends = np.column_stack(np.divmod(keys[kept], count))
    return Graph(name, listed.vertices, ends, merged[kept], remainders=lacks[kept] if lacks.size else None)
