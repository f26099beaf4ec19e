"""GML, the Graph Modelling Language: keys, each followed by a value or by more keys in brackets."""

import html
import re
from collections.abc import Iterator
from typing import Any

from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.content.objects import Network
from sdpcli.formats.graphs.edges import EdgeList, Reading
from sdpcli.formats.graphs.networks import network_edges
from sdpcli.formats.io import limits
from sdpcli.formats.io.number_text import assume

Entries = list[tuple[str, Any, int]]
"""Each key, its text or its own entries, and its position in the file."""

_GAP = r"(?>\s|#.*)*+"
_ENTRY = re.compile(rf'{_GAP}(?:(\])|([A-Za-z_]\w*+){_GAP}(?:(\[)|"([^"]*+)"|([^\s\[\]"]++))|\Z)')
_START = re.compile(rf'(?>{_GAP}(?:Creator|Version)\s+(?:"[^"]*+"|\S++))*+{_GAP}graph\s*\[', re.IGNORECASE)
_SKIP = re.compile(_GAP)
_REFERENCE = re.compile(r"&#?\w{1,10};")


def looks_like(text: str) -> bool:
    return _START.match(text) is not None


def parse_gml(text: str, how: Reading) -> EdgeList:
    return network_edges(_network(text, how.name), how.name, how.weight, how.weighted)


def _network(text: str, name: str) -> Network:
    def error(position: int, complaint: str) -> InputError:
        return _error(text, name, position, complaint)

    def records(kind: str, *needed: str) -> Iterator[tuple[dict[str, str], int]]:
        for key, entries, position in graph:
            if key == kind:
                record = _record(entries if isinstance(entries, list) else [])
                if absent := [word for word in needed if word not in record]:
                    raise error(position, f"this {kind} has no {absent[0]}")
                yield record, position

    graphs = [value for key, value, _ in _entries(text, name) if key.lower() == "graph"]
    if len(graphs) != 1 or not isinstance(graph := graphs[0], list):
        raise InputError(f"{name} must hold one 'graph [ ... ]'; correct it, or give another --format.")
    labels: dict[str, str] = {}
    unread = []
    for node, position in records("node", "id"):
        if node["id"] in labels:
            raise error(position, f"a second node has the id {quoted(node['id'])}")
        naming = next((key for key in ("label", "name") if node.get(key)), "id")
        labels[node["id"]] = node[naming]
        unread += [key for key, value in node.items() if value not in ("", node[naming])]
    if len(set(labels.values())) < len(labels):
        assume(f"{name}: some nodes share a label, so all are called by their ids.")
        labels = {node: node for node in labels}
    edges = []
    for edge, position in records("edge", "source", "target"):
        ends = edge.pop("source"), edge.pop("target")
        if lost := [end for end in ends if end not in labels]:
            raise error(position, f"no node has the id {quoted(lost[0])}")
        edges.append((labels[ends[0]], labels[ends[1]], edge))
    if odd := [key for key, value, _ in graph if key not in ("node", "edge") and isinstance(value, list)]:
        assume(f"{name}: skipped {quoted(odd[0])}, which is neither a node nor an edge.")
    return Network(edges, list(labels.values()), _record(graph).get("directed") == "1", unread)


def _record(entries: Entries) -> dict[str, str]:
    """Return the plain values. A key that is repeated holds a list, which is no number."""
    record: dict[str, str] = {}
    for key, value, _ in entries:
        if isinstance(value, str):
            record[key] = "[...]" if key in record else value
    return record


def _entries(text: str, name: str) -> Entries:
    lists: list[Entries] = [[]]
    position = 0
    while (match := _ENTRY.match(text, position)) and match.lastindex:
        closing, key, opening, string, word = match.groups()
        if closing:
            if len(lists) == 1:
                raise _error(text, name, position, "this bracket closes nothing")
            lists.pop()
        elif opening:
            if len(lists) > limits.MAX_GRAPH_DEPTH:
                raise _error(text, name, position, f"nested more than {limits.MAX_GRAPH_DEPTH} deep, the cap")
            lists[-1].append((key, inner := Entries(), position))
            lists.append(inner)
        else:
            value = word or _REFERENCE.sub(lambda reference: html.unescape(reference[0]), string)
            lists[-1].append((key, value, position))
        position = match.end()
    if not match:
        raise _error(text, name, position, "expected a key and its value")
    if len(lists) > 1:
        raise _error(text, name, position, "a bracket is not closed, so the file may be cut short")
    return lists[0]


def _error(text: str, name: str, position: int, complaint: str) -> InputError:
    gap = _SKIP.match(text, position)
    line = text.count("\n", 0, gap.end() if gap else position) + 1
    return InputError(f"{name}, line {line}: {complaint}; correct the GML file.")
