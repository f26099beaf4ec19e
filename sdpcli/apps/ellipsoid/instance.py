"""The least ellipsoid around a table's rows: a D-optimal design for the rows with a 1 in front.

Weights with covariance S show that no enclosing ellipsoid in n dimensions has a volume below
sqrt(n^n det S) unit balls, and the witness is the matrix of one that encloses (Titterington, 1975).
"""

import math
from collections.abc import Sequence

import numpy as np

from sdpcli.apps.numerics import rounding
from sdpcli.apps.observations import Observations
from sdpcli.apps.reporting import claims, shapes
from sdpcli.apps.reporting.answer import (
    Answer,
    AtLeast,
    AtMost,
    Chart,
    Fact,
    Listing,
    Points,
    Solved,
    digits_for,
    largest_first,
    ranking,
)
from sdpcli.base.arrays import Array, squared_row_norms, to_dense
from sdpcli.base.errors import InputError
from sdpcli.base.text import counted
from sdpcli.formats.graphs.sums import two_sum
from sdpcli.model.blocks import FactoredBlock
from sdpcli.model.instance import Application, Instance
from sdpcli.model.objective import Objective

KIND = "ellipsoid"

FLAT = 1e-12
"""The rows lie in a plane if their correlations have an eigenvalue below this."""


def build(rows: Observations) -> Instance:
    """The rows are centred, so that a large offset does not spoil the conditioning."""
    lifted = np.ones((len(rows.labels), len(rows.columns) + 1))
    centre = np.array([column.values.mean() for column in rows.columns])
    errors = np.zeros(len(centre) + 1)
    for k, column in enumerate(rows.columns):
        lifted[:, k + 1], lacks = two_sum(column.values, -centre[k])
        errors[k + 1] = abs(lacks).max()
    with np.errstate(all="ignore"):
        gram = lifted.T @ lifted
        unit = gram / np.outer(*[np.sqrt(gram.diagonal())] * 2)
    if not np.isfinite(unit).all() or np.linalg.eigvalsh(unit)[0] < FLAT:
        raise InputError(
            f"{rows.name}: its {counted(len(lifted), 'row')} lie in a plane, so the least ellipsoid has no "
            "volume; leave out the columns that the others determine, with --columns."
        )
    error = rounding.combined(rounding.information_change(lifted, errors, len(lifted)))
    remedy = "leave out the columns that the others nearly determine, with --columns"
    data = {"columns": [column.name for column in rows.columns], "centre": centre}
    return Instance(
        (shapes.total(len(lifted)),),
        (FactoredBlock(lifted, mean="geometric"),),
        Objective("max", relative_error=rounding.require_slight(error, rows.name, remedy)),
        rows.labels,
        application=Application(KIND, data | claims.WIDENED),
    )


def explain(solved: Solved) -> Answer:
    names = solved.names("columns")
    weights = solved.x / solved.x.sum()
    size = len(names)
    offset = solved.numbers("centre", len(names))
    block = shapes.factored(solved, solved.instance.covering[0])
    shapes.require_blocks(
        solved, (shapes.total(len(weights)),), (FactoredBlock(block.vectors, mean="geometric"),)
    )
    shapes.require_objective(solved, "max")
    lifted = to_dense(block.vectors)
    solved.require(
        block.size == size + 1 and np.isrealobj(lifted) and bool((lifted[:, 0] == 1).all()), "vectors"
    )
    points = lifted[:, 1:]
    centre, root, distances = _enclosing(solved, points, weights)
    reached = _log_ball(size) - float(np.linalg.slogdet(root)[1])
    low, high = solved.bounds
    least = _log_volume(size, low.value, -1)
    most = _log_volume(size, high.value, 1)
    # A row that touches the best ellipsoid has weight, and lies within about eps of this one's surface. One
    # of little weight may lie further in, since only the product of the two need be small.
    touching = (weights > 1e-3 / (size + 1)) & (distances > 1 - max(2 * solved.certificate.eps, 1e-4))
    touching |= distances > 1 - 1e-9
    fits = max(abs(reached), abs(least), abs(most)) < 500
    name, shown = ("volume", math.exp) if fits else ("log volume", float)
    facts: list[Fact] = [
        (
            "rows",
            f"{len(points):,} in {counted(size, 'dimension')}, of which {touching.sum():,} touch the "
            "ellipsoid",
        ),
        (
            name,
            "at most ",
            AtMost(shown(most)),
            " for the least ellipsoid; none that encloses the rows has less than ",
            AtLeast(shown(least)),
        ),
        ("this one", f"has a {name} of about ", shown(reached)),
        *claims.caveat(solved, "the centred rows"),
    ]
    estimates = _principal_axes(points, offset, centre, root)
    semi_axes = estimates["axes"] * estimates["radii"][:, None]
    summary: dict[str, Array | Sequence[str]] = {"column": names, "centre": estimates["centre"]}
    summary |= {f"semi-axis {k + 1}": semi_axis for k, semi_axis in enumerate(semi_axes)}
    # An error in any direction must be small beside the shortest semi-axis.
    digits = {key: digits_for(np.asarray(summary[key]), estimates["radii"][-1]) for key in list(summary)[1:]}
    columns: dict[str, Array | Sequence[str]] = {"row": solved.labels, "touches": touching.astype(int)}
    columns |= {"weight": weights, "distance": distances}
    coordinates = {
        f"{n} (column)" if n in columns else n: points[:, k] + offset[k] for k, n in enumerate(names)
    }
    columns |= coordinates
    order = largest_first(touching + np.where(touching, weights, distances - 1))
    charts: list[Chart] = ranking("Rows by weight", "weight", solved.labels, weights)[:1]
    if size > 1:
        angles = np.linspace(0, 2 * np.pi, 600)
        shadow = np.linalg.qr(semi_axes[:, :2], mode="r")
        outline = np.c_[np.cos(angles), np.sin(angles)] @ shadow + centre[:2]
        groups = {"rows and the outline": np.r_[points[:: 1 + len(points) // 15_000, :2], outline]}
        groups = {
            key: group + offset[:2] for key, group in (groups | {"touching": points[touching, :2]}).items()
        }
        charts.append(
            Points("The ellipsoid" + ", seen in two columns" * (size > 2), (names[0], names[1]), groups)
        )
    listing = Listing(columns, order, {key: digits_for(v, v.std()) for key, v in coordinates.items()})
    return Answer(facts, listing, charts, Listing(summary, np.arange(size), digits), estimates=estimates)


def _principal_axes(points: Array, offset: Array, centre: Array, root: Array) -> dict[str, Array]:
    """Return the centre in the table's units, unit axes as rows, and their radii, longest first.

    Rounding moves the centre and turns the axes, so the radii are fitted to the rows once more.
    """
    turn, radii, _ = np.linalg.svd(np.linalg.inv(root).T)
    stated = offset + centre
    furthest = math.sqrt(squared_row_norms((points - (stated - offset)) @ (turn / radii)).max())
    margin = 16 * rounding.UNIT * len(radii) * float((abs(points).max(axis=0) @ abs(turn) / radii).sum())
    return {"centre": stated, "axes": turn.T, "radii": radii * furthest * (1 + margin)}


def _log_ball(size: int) -> float:
    return size / 2 * math.log(math.pi) - math.lgamma(size / 2 + 1)


def _log_volume(size: int, value: float, outwards: int) -> float:
    """Turn a bound on the D-value into one on the least volume's logarithm, with room to take its exp."""
    if not value > 0:
        return -math.inf
    terms = _log_ball(size), size * math.log(size) / 2, (size + 1) * math.log(value) / 2
    return sum(terms) + outwards * 64 * rounding.UNIT * (size + sum(map(abs, terms)))


def _enclosing(solved: Solved, points: Array, weights: Array) -> tuple[Array, Array, Array]:
    """Return c and R for the smaller of two ellipsoids |(p - c) R| <= 1, and that norm for each row."""
    mean = weights @ points
    centred = points - mean
    options = []
    try:
        options.append((mean, np.linalg.inv(np.linalg.cholesky(centred.T * weights @ centred)).T))
    except np.linalg.LinAlgError:
        raise InputError("the certificate's weights lie in a plane; solve again.") from None
    parts = solved.certificate.witness.covering if solved.certificate.witness else ()
    if len(parts) == 1 and parts[0].shape == (len(mean) + 1,) * 2 and np.isrealobj(factor := parts[0]):
        centre = -np.linalg.lstsq(factor[1:].T, factor[0])[0]
        options.append((centre, np.asarray(np.linalg.qr(factor[1:].T, mode="r")).T))
    found = []
    for centre, root in options:
        distances = np.sqrt(squared_row_norms((points - centre) @ root))
        if (furthest := distances.max()) > 0:
            found.append((centre, root / furthest, distances / furthest))
    return max(found, key=lambda option: np.linalg.slogdet(option[1])[1])
