"""Pose graphs in the text format of g2o.

An edge's weight is the concentration of its rotation, kappa, or the precision of its translation, tau: the
isotropic stand-ins for the information matrix that SE-Sync and MAC (MarineRoboticsGroup/mac) use.
"""

import re
from collections import Counter, defaultdict

import numpy as np

from sdpcli.base.arrays import Array
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted, quoted
from sdpcli.formats.graphs.edges import EdgeList, Reading
from sdpcli.formats.io.number_text import assume
from sdpcli.formats.io.numerals import plain_floats

_FIRST = re.compile(r"(?>[ \t]*(?:#.*)?\n)*+[ \t]*(?:(?:VERTEX|EDGE|PARAMS)_[A-Z][A-Z0-9_:]*|FIX)[ \t]+\d")
_RECORD = re.compile(r"^[ \t]*(?:VERTEX|EDGE)_SE[23]", re.MULTILINE)
_POSES = ("VERTEX_SE2", "VERTEX_SE3:QUAT")
_EDGES = {"EDGE_SE2": (2, 3, 3), "EDGE_SE3:QUAT": (3, 7, 6)}
"""The dimension of space, the length of a measurement, and the order of the information matrix."""

_POSE = re.compile(r"[0-9]{1,20}")


def looks_like(text: str) -> bool:
    return bool(_FIRST.match(text) and _RECORD.search(text))


def parse_g2o(text: str, how: Reading) -> EdgeList:
    name, weight = how.name, how.weight
    if weight not in (None, "kappa", "tau"):
        raise InputError(f"{name} has no weight {quoted(weight)}; give --weight kappa or --weight tau.")
    poses, skipped = set[int](), Counter[str]()
    records: dict[str, list[tuple[int, list[str]]]] = defaultdict(list)
    for line, content in enumerate(text.split("\n"), 1):
        tag, *words = content.partition("#")[0].split() or ["FIX"]
        if tag in _POSES or tag in _EDGES:
            count = 1 + (tag in _EDGES)
            if len(words) < count or not all(map(_POSE.fullmatch, words[:count])):
                raise InputError(
                    f"{name}, line {line}: expected {counted(count, 'pose number')}; correct it."
                )
            poses.update(map(int, words[:count]))
            if tag in _EDGES:
                records[tag].append((line, words))
        elif tag != "FIX":
            skipped[tag] += 1
    if not records:
        raise InputError(f"{name} has no line of {' or '.join(_EDGES)}; give a pose graph, or --format.")
    if skipped:
        kinds = ", ".join(map(quoted, list(skipped)[:5]))
        assume(f"{name}: skipped {counted(skipped.total(), 'line')} of {kinds}; only poses are read.")
    position = {pose: k for k, pose in enumerate(sorted(poses))}
    ends = [[position[int(word)] for word in words[:2]] for rows in records.values() for _, words in rows]
    weights = [_weights(tag, rows, name, weight == "tau") for tag, rows in records.items()]
    return EdgeList(
        list(map(str, position)), np.array(ends), np.concatenate(weights), weight or "kappa", are_poses=True
    )


def consecutive(poses: list[str], ends: Array) -> Array:
    """Mark the edges from a pose to the next that exists. `poses` are in order, and may skip numbers."""
    robots = np.array([int(pose) >> 56 for pose in poses])  # GTSAM keeps a trajectory's letter in this byte
    first, second = ends.T
    return np.asarray((abs(first - second) == 1) & (robots[first] == robots[second]))


def _weights(tag: str, rows: list[tuple[int, list[str]]], name: str, translation: bool) -> Array:
    def require(right: Array, complaint: str) -> None:
        if not right.all():
            raise InputError(f"{name}, line {rows[right.argmin()][0]}: {complaint}; correct the line.")

    space, measured, order = _EDGES[tag]
    upper = np.triu_indices(order)
    length = 2 + measured + len(upper[0])
    require(np.array([len(words) == length for _, words in rows]), f"{tag} needs {length} numbers")
    cells = [word for _, words in rows for word in words]
    if "," in (joined := "".join(cells)):  # g2o writes numbers in the user's locale
        cells = [word.replace(",", ".") for word in cells]
    values = plain_floats(cells, joined).reshape(-1, length)
    require(abs(values).max(axis=1) < 1e150, "a word is not a finite number")
    information = np.zeros((len(rows), order, order))
    information[:, upper[0], upper[1]] = information[:, upper[1], upper[0]] = values[:, 2 + measured :]
    block = information[:, :space, :space] if translation else information[:, space:, space:]
    spectrum = np.linalg.eigvalsh(block)
    require(spectrum[:, 0] > 1e-150, "the information matrix is not positive definite")
    if block.shape[1] == 1:
        return spectrum[:, 0]
    return space / (1 / spectrum).sum(axis=1) / (1 if translation else 2)
