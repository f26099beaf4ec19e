"""Edges with named attributes, as networkx, GraphML and GML have them: which attribute is the weight."""

import re
from collections import Counter
from itertools import chain

import numpy as np

from sdpcli.base.errors import InputError
from sdpcli.base.text import listed, quoted
from sdpcli.formats.content.objects import Network, cell_text
from sdpcli.formats.graphs.edges import (
    EdgeList,
    edge_list,
    named_weight,
    no_weights,
    possible_weights,
    read_weights,
)
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.numerals import is_number
from sdpcli.formats.tables.sheets import Numbering

_DICT = r"\{%s[^{}\n]*\}$"
_VALUE = r"""['"]: *(?:np\.\w+\()?([^,{})\n]*)"""
_ITEM = re.compile(r"""[{ ,]['"]([^'"\n]++)""" + _VALUE)


def without_dicts(text: str, name: str, weight: str | None, weighted: bool) -> tuple[str, str | None]:
    """Put the weight in place of each {'weight': 2} that networkx writes. Also return its attribute."""
    if weight is None and text.count(":") == text.count("'weight':"):
        chosen = "weight" if ":" in text else None
    else:
        cells: dict[str, list[str]] = {}
        for key, value in _ITEM.findall(text):
            cells.setdefault(key, []).append(value)
        chosen = choose_attribute(cells, name, weight) if weighted else None
    item = "()" if chosen is None else rf"""(?:[^{{}}\n]*['"]{re.escape(chosen)}{_VALUE})?"""
    return re.sub(_DICT % item, lambda match: match[1] or "", text, flags=re.MULTILINE), chosen


def network_edges(network: Network, name: str, weight: str | None, weighted: bool) -> EdgeList:
    if not network.edges:
        raise InputError(f"{name} has no edges; check it.")
    numbering = Numbering()
    try:
        for node in network.nodes:
            numbering[node]
        ends = np.array([numbering[node] for edge in network.edges for node in edge[:2]]).reshape(-1, 2)
    except TypeError:
        raise InputError(f"{name} has a list or the like for a vertex; give names or numbers.") from None
    vertices = list(map(cell_text, numbering))
    if len(set(vertices)) < len(vertices):
        twice = Counter(vertices).most_common(1)[0][0]
        raise InputError(f"{name} has two vertices that are both written {quoted(twice)}; rename one.")
    if "" in vertices:
        raise InputError(f"{name} has a vertex without a name; name it, or drop its edges.")
    if network.directed:
        assume(f"{name} is directed; the directions are dropped.")
    if unread := [key for key in dict.fromkeys(network.unread) if key != "id"]:
        assume(f"{name}: left out the vertices' {listed(unread)}; only edges have weights.")
    keys = dict.fromkeys(chain.from_iterable(edge[2] for edge in network.edges)) if weighted else {}
    cells = {str(key): [cell_text(edge[2].get(key)) for edge in network.edges] for key in keys}
    chosen = choose_attribute(cells, name, weight) if weighted else None
    if chosen is None:
        return edge_list(vertices, ends, None, name)
    weights = read_weights(cells[chosen], np.arange(len(ends)) + 1, ".", f"{name}, edge")
    return edge_list(vertices, ends, weights, name, chosen)


def choose_attribute(cells: dict[str, list[str]], name: str, weight: str | None) -> str | None:
    """Return the attribute that is the weight. `cells` has the values of each."""
    if not (names := list(cells)):
        no_weights(name, weight)
        return None
    at = named_weight(names, weight, name)
    others = possible_weights(names, [k for k, key in enumerate(names) if any(map(is_number, cells[key]))])
    if at is None and len(others) > 1:
        raise InputError(
            f"{name}: its edges have {listed([names[k] for k in others])}; "
            "say which is the weight with --weight, or give --unweighted."
        )
    if at is None and others:
        at = others[0]
        assume(f"{name}: {quoted(names[at])} is taken as the weight; if it is not, give --unweighted.")
    if weight is None and (
        left := [key for k, key in enumerate(names) if k != at and key not in ("id", "key")]
    ):
        assume(f"{name}: left out the edges' {listed(left)}; --weight picks the weight.")
    return None if at is None else names[at]
