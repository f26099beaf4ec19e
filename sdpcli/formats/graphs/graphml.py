"""GraphML, as networkx, igraph, Gephi and yEd write it."""

import re
from typing import Any
from xml.parsers import expat

from sdpcli.base.errors import InputError
from sdpcli.base.text import quoted
from sdpcli.formats.content.markup import xml_parser
from sdpcli.formats.content.objects import Network
from sdpcli.formats.graphs.edges import EdgeList, Reading
from sdpcli.formats.graphs.networks import network_edges
from sdpcli.formats.io import limits
from sdpcli.formats.io.number_text import assume

_ROOT = re.compile(r"<(?:\w+:|!DOCTYPE\s+)?graphml\b")
_DRAWN = "\0label"
"""The key for the label that yEd draws on a node or an edge. No XML holds this character."""

_SERIAL = re.compile(r"n[0-9]+")


def looks_like(text: str) -> bool:
    return text[:4096].lstrip().startswith("<") and _ROOT.search(text, 0, 4096) is not None


def parse_graphml(text: str, how: Reading) -> EdgeList:
    return network_edges(_network(text, how.name), how.name, how.weight, how.weighted)


def _network(text: str, name: str) -> Network:
    document = _Document(name)
    try:
        document.parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{name}, line {error.lineno}: {expat.ErrorString(error.code)}; correct the GraphML file."
        ) from None
    return document.network()


class _Document:
    """Gathers the keys, nodes and edges while the parser goes through the text."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.parser = xml_parser(name)
        self.parser.StartElementHandler, self.parser.EndElementHandler = self._start, self._end
        self.parser.CharacterDataHandler = self._characters
        self._keys: dict[str, dict[str, str]] = {}
        self._nodes: dict[str, dict[str, str]] = {}
        self._edges: list[tuple[str, str, dict[str, str]]] = []
        self._open: list[tuple[str, Any]] = [("", None)]  # each tag, and what its content goes into
        self._graphs = 0
        self._nested = False
        self._directed = False

    def network(self) -> Network:
        if self._nested:
            assume(f"{self.name} has graphs inside vertices; they are read as one graph.")
        nodes = dict(zip(self._nodes, self._attributes("node", list(self._nodes.values())), strict=True))
        names = _names(nodes)
        unread = [key for node, data in nodes.items() for key in data if data[key] not in ("", names[node])]
        if lost := [end for edge in self._edges for end in edge[:2] if end not in names]:
            raise InputError(f"{self.name} has an edge at {quoted(lost[0])}, but no such node; add the node.")
        attributes = self._attributes("edge", [data for _, _, data in self._edges])
        edges = [
            (names[tail], names[head], data)
            for (tail, head, _), data in zip(self._edges, attributes, strict=True)
        ]
        return Network(edges, list(names.values()), self._directed, unread)

    def _attributes(self, kind: str, items: list[dict[str, str]]) -> list[dict[str, str]]:
        """Return the data of each node or edge under the keys' names, with their defaults."""
        titles = {key: about.get("attr.name", key) for key, about in self._keys.items()}
        drawing = {key for key, about in self._keys.items() if "yfiles.type" in about}
        defaults = {
            key: about["default"]
            for key, about in self._keys.items()
            if about.get("default") and about.get("for", "all") in (kind, "all")
        }
        items = [defaults | data for data in items]
        # What is written beside an edge is taken for its weight only if the edge has nothing else.
        filled = {key for data in items for key in data if data[key]} - drawing
        is_weight = kind == "edge" and filled == {_DRAWN}
        titles[_DRAWN] = "drawn label" if is_weight or "label" in map(titles.get, filled) else "label"
        return [{titles.get(key, key): data[key] for key in data if key not in drawing} for data in items]

    def _error(self, complaint: str) -> InputError:
        return InputError(f"{self.name}, line {self.parser.CurrentLineNumber}: {complaint}.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self._open) > limits.MAX_GRAPH_DEPTH:
            raise self._error(f"nested more than {limits.MAX_GRAPH_DEPTH} deep, which is the cap; flatten it")
        tag = tag.rpartition(":")[2]
        try:
            self._open.append((tag, self._begin(tag, attributes, *self._open[-1])))
        except KeyError as error:
            raise self._error(f"<{tag}> needs the attribute {error}; add it") from None

    def _begin(self, tag: str, attributes: dict[str, str], parent: str, owner: Any) -> Any:
        match parent, tag:
            case "graph", "edge":
                self._directed |= attributes.get("directed") == "true"
                self._edges.append((attributes["source"], attributes["target"], {}))
                return self._edges[-1][2]
            case "graph", "node":
                return self._nodes.setdefault(attributes["id"], {})
            case ("edge" | "node", "data") | ("key", "default") if isinstance(owner, dict):
                return owner, attributes["key"] if tag == "data" else tag, []
            case _, "NodeLabel" | "EdgeLabel":
                owners = [
                    data for above, data in self._open if above in ("node", "edge") and data is not None
                ]
                if owners and not owners[-1].get(_DRAWN):
                    return owners[-1], _DRAWN, []
            case "graphml", "key":
                return self._keys.setdefault(attributes["id"], attributes)
            case _, "graph":
                self._graphs += parent == "graphml"
                self._nested |= parent != "graphml"
                self._directed |= attributes.get("edgedefault") == "directed"
                if self._graphs > 1:
                    raise self._error("a second graph begins; keep one graph in the file")
            case _, "hyperedge" | "locator":
                raise self._error(f"<{tag}> is not read; give edges of two vertices, all in this file")
            case _, "edge" | "node" if not any(above == "data" for above, _ in self._open):
                raise self._error(f"<{tag}> is not directly inside a <graph>; move it there")
        return None

    def _characters(self, text: str) -> None:
        if isinstance(content := self._open[-1][1], tuple):
            content[2].append(text)

    def _end(self, _tag: str) -> None:
        if isinstance(content := self._open.pop()[1], tuple):
            owner, key, parts = content
            owner[key] = "".join(parts).strip()


def _names(nodes: dict[str, dict[str, str]]) -> dict[str, str]:
    """Return what each node is called: its id, unless the ids are n0, n1, ... and it has a better name."""
    for key in ("name", "label", "drawn label") if all(map(_SERIAL.fullmatch, nodes)) else ():
        names = {node: data.get(key, "") for node, data in nodes.items()}
        if len(set(names.values()) - {""}) == len(nodes):
            return names
    return {node: node for node in nodes}
