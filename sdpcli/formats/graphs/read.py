"""Undirected graphs, from a file whose content tells its format, or from an object."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from types import ModuleType

import numpy as np
import scipy.sparse as sp

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.content.load import Content, read_content
from sdpcli.formats.content.objects import Frame, Network, Source, Worksheet, data_name
from sdpcli.formats.graphs.adjacency import frame_adjacency, matrix_edges, text_adjacency
from sdpcli.formats.graphs.counted import counted_edges
from sdpcli.formats.graphs.edges import (
    EdgeList,
    Reading,
    frame_edges,
    no_weights,
    parse_edge_list,
    with_ends_from_index,
)
from sdpcli.formats.graphs.g2o import consecutive
from sdpcli.formats.graphs.networks import network_edges, without_dicts
from sdpcli.formats.graphs.sums import exact_sums
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.receipts import acknowledge
from sdpcli.formats.tables.sheets import Sheet
from sdpcli.model.formats import GRAPH_TEXTS

LARGEST_WEIGHT = 1e150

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
        count = len(vertices)
        ends = np.sort(ends, axis=1).astype(np.int64)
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
    weight = None if weight is None else str(weight)  # a column may be given by its number
    if repeats not in (None, "sum", "first"):
        raise InputError(f"repeats is {quoted(repeats)}; give 'sum' or 'first'.")
    name = data_name(path)
    content = read_content(path, format, sheet)
    if format is None and isinstance(content, str):
        format = _marked_format(content)
    listed = _parse(content, Reading(name, format, header, weight, weighted, comments))
    del content
    if isinstance(path, Mapping) and not listed.mirrored and set(map(str, path)) & set(listed.vertices):
        raise InputError(
            f"{name} has vertices for keys; give columns called source and target, or a networkx graph."
        )
    listed = listed if weighted else listed._replace(weights=None)
    graph = _simple(listed, name, repeats)
    sizes = f"{counted(len(graph.vertices), 'vertex', 'vertices')}, {counted(len(graph.ends), 'edge')}"
    origin = f"weights from {listed.origin or 'the file'}" if listed.weights is not None else "no weights"
    acknowledge(name, f"{sizes}, {origin}")
    return replace(graph, odometry=consecutive(graph.vertices, graph.ends)) if listed.are_poses else graph


def _module(format: str) -> ModuleType:
    return import_module(f"sdpcli.formats.graphs.{format}")


def _marked_format(text: str) -> str | None:
    """Return the format of a text that begins as no other can."""
    for format in GRAPH_TEXTS:
        if (looks_like := getattr(_module(format), "looks_like", None)) and looks_like(text):
            return format
    return None


def _parse(content: Content, how: Reading) -> EdgeList:
    if isinstance(content, str):
        return _from_text(content, how)
    if isinstance(content, Worksheet):
        return _from_sheet(content.text, "\t", how)
    if isinstance(content, Network):
        return network_edges(content, how.name, how.weight, how.weighted)
    if sp.issparse(content):
        no_weights(how.name, how.weight)
        return matrix_edges(content, how.name)
    if not isinstance(content, Frame):
        content = Frame([], list(content.T))
    if how.format != "adjacency":
        content = with_ends_from_index(content, how.name)
    if how.may_be_matrix and (matrix := frame_adjacency(content, how.name, how.format == "adjacency")):
        return matrix
    return frame_edges(content, how.name, how.weight, how.weighted)


def _from_text(text: str, how: Reading) -> EdgeList:
    name, format = how.name, how.format
    if format in GRAPH_TEXTS:
        return getattr(_module(format), f"parse_{format}")(text, how)
    if format is None and _OTHER.match(text) and not text.lstrip().startswith("<http"):
        raise InputError(
            f"{name} begins {quoted(text.lstrip(), 12)}; export the graph as an edge list, GraphML or GML."
        )
    if format is None and how.header is None and (found := counted_edges(text, name)):
        no_weights(name, how.weight)
        return found
    if "}\n" not in text and not text.endswith("}"):
        return _from_sheet(text, None, how)
    plain, attribute = without_dicts(text, name, how.weight, how.weighted)
    if plain == text:
        return _from_sheet(text, None, how)
    header = False if how.header is None and text[: text.find("\n")].endswith("}") else how.header
    listed = _from_sheet(plain, None, how._replace(format="edges", weight=None, header=header))
    return listed._replace(origin=attribute and quoted(attribute))


def _from_sheet(text: str, separator: str | None, how: Reading) -> EdgeList:
    sheet = Sheet(text, how.name, separator, "# % //", how.comments)
    if how.may_be_matrix and (matrix := text_adjacency(sheet, how.header, how.format == "adjacency")):
        return matrix
    return parse_edge_list(sheet, how.header, how.weight, how.weighted)


def _simple(listed: EdgeList, name: str, repeats: str | None) -> Graph:
    """Drop loops and zero weights, and merge repeats."""
    count = len(listed.vertices)
    (tails, heads) = listed.ends.T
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
    merged = weights[first]
    lacks = np.empty((len(keys), 0))
    if len(keys) < len(key):
        both = not exact_sums(edge, np.where(tails < heads, weights, -weights), len(keys)).values.any()
        if repeats == "sum" or (repeats is None and listed.weights is not None):
            once = both and (listed.mirrored or not repeats)
            merged, lacks = exact_sums(edge, weights * (tails < heads) if once else weights, len(keys))
        if both and len(key) == 2 * len(keys):
            if not listed.mirrored and not repeats:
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
