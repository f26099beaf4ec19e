"""A second opinion on a certificate for an SDPA file: python check_sdpa.py CERTIFICATE.json FILE.dat-s

The file asks for the least c'x with F(x) = x_1 F_1 + ... + x_m F_m - F_0 positive semidefinite.

    The upper end is true if F(x) is semidefinite at the certificate's x, and c'x is no larger.
    The lower end is true by weak duality. For a semidefinite Y, let r_i = c_i - <F_i, Y>. Every feasible x
    has <F(x), Y> >= 0, and so c'x >= <F_0, Y> + sum r_i x_i. Each r_i x_i is at least r_i times a bound on
    x_i. The variables of a semidefinite matrix need none if their r_i make a semidefinite matrix too.

Everything is computed in fractions, so this is for small files. It uses the standard library alone, and
shares no code with sdpcli. It checks the bracket on the objective and the status of `optimize`, and nothing
about mu.
It exits 0 if those hold, 1 if they are not shown, and 2 if it cannot read a file.
"""

import base64
import json
import re
import struct
import sys
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import combinations
from math import inf, nextafter
from statistics import median_low

Number = Fraction | float  # a float is only ever an infinity
Place = tuple[int, int]  # a block and a row in it, both from 1
Matrix = dict[tuple[Place, Place], Fraction]  # the nonzero entries of the upper triangle
Row = dict[int, Fraction]  # the coefficients of one entry of F(x), with its constant at 0

LOOSENESS = Fraction(1, 10**9)


class NotShown(Exception):
    """A claim of the certificate does not follow from its evidence."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise NotShown(fault)


def exact(number: str | float) -> Fraction:
    """In both files, decimal text stands for the nearest double."""
    return Fraction(float(number))


# Reading


def read_sdpa(text: str) -> tuple[list[Fraction], list[Matrix]]:
    """Return c and F_0 to F_m from the sparse format."""
    lines = (
        re.sub(r"[{}(),]", " ", re.split(r'(?:^|\s)[*"]', line)[0]).split() for line in text.splitlines()
    )
    rest = iter([words for words in lines if words])

    def field(count: int) -> list[str]:
        """A field of the header begins a line, and what follows its last number on a line is a remark."""
        words: list[str] = []
        while len(words) < count:
            words += next(rest)
        return [word.split("=")[0].lower().replace("d", "e") for word in words[:count]]

    variables = int(field(1)[0])
    sizes = [int(size) for size in field(int(field(1)[0]))]
    costs = [exact(cost) for cost in field(variables)]
    matrices: list[Matrix] = [{} for _ in range(variables + 1)]
    for *indices, word in rest:
        number, block, row, col = map(int, indices)
        row, col, value = min(row, col), max(row, col), exact(word.lower().replace("d", "e"))
        if number < 0 or block < 1 or row < 1 or col > abs(sizes[block - 1]):
            raise ValueError(f"entry {indices} is out of range")
        if matrices[number].setdefault(((block, row), (block, col)), value) != value:
            raise ValueError(f"entry {indices} is given twice")
    return costs, [{at: value for at, value in matrix.items() if value} for matrix in matrices]


def inequalities(matrices: list[Matrix]) -> tuple[list[Place], list[list[Place]]]:
    """Return the linear rows, which have no entry off the diagonal, and the other rows of each block."""
    coupled = {place for matrix in matrices for at in matrix if at[0] != at[1] for place in at}
    used = {place for matrix in matrices for at in matrix for place in at}
    blocks = sorted({block for block, _ in coupled})
    return sorted(used - coupled), [sorted(place for place in coupled if place[0] == k) for k in blocks]


def read_factor(value: list | dict) -> list[list[Fraction]]:
    if isinstance(value, dict):
        height, width = value["shape"]
        code = {"<f4": "f", "<f8": "d"}[value["dtype"]]
        flat = struct.unpack(f"<{height * width}{code}", base64.b64decode(value["base64"]))
        value = [flat[k * width : (k + 1) * width] for k in range(height)]
    return [[exact(entry) for entry in row] for row in value]


def read_end(value: str | float | None, absent: float) -> Number:
    return absent if value is None else float(value) if value in ("inf", "-inf") else exact(value)


# The upper end


def is_semidefinite(matrix: list[list[Fraction]]) -> bool:
    """Eliminate. A pivot may not be negative, and one that is zero needs its whole row to be."""
    while matrix:
        (pivot, *first), *others = matrix
        if pivot < 0 or (pivot == 0 and any(first)):
            return False
        matrix = [
            [a - head * b / (pivot or 1) for a, b in zip(row, first, strict=True)] for head, *row in others
        ]
    return True


def sizes_of(matrices: list[Matrix]) -> tuple[list[Fraction], Fraction]:
    """Return the size that the file's numbers give each variable, and the stretch for equalities."""
    slopes = [
        {row: abs(value) for (row, col), value in matrix.items() if row == col} for matrix in matrices[1:]
    ]
    constants: dict[Place, Fraction] = defaultdict(Fraction)
    for at, value in matrices[0].items():
        constants |= {row: max(constants[row], abs(value)) for row in at}
    constants |= {row: abs(value) for (row, col), value in matrices[0].items() if row == col}
    farthest = [max((constants[row] / a for row, a in own.items()), default=Fraction(0)) for own in slopes]

    def middle(values: list[Fraction]) -> Fraction:
        return median_low([value for value in values if value] or [Fraction(0)])

    rows = {row for own in slopes for row in own}
    bounds = (row for row in inequalities(matrices)[0] if sum(row in own for own in slopes) == 1)
    loose = {row for row in bounds if matrices[0].get((row, row), 0) < 0}
    if any(constants[row] for row in rows - loose):
        constants |= dict.fromkeys(loose, Fraction(0))
    sizes = [Fraction(0)] * len(slopes)
    for _ in range(8):
        suggested = (middle([constants[row] / a for row, a in own.items()]) for own in slopes)
        sizes = [size or other for size, other in zip(sizes, suggested, strict=True)]
        for row in rows:
            terms = [own.get(row, 0) * size for own, size in zip(slopes, sizes, strict=True)]
            constants[row] = constants[row] or middle(terms)
    sizes = [size or middle(sizes) or Fraction(1) for size in sizes]
    spread = max(far / size for far, size in zip(farthest, sizes, strict=True))
    return sizes, min(max(spread / 10**6, Fraction(1)), Fraction(1000))


def equalities(matrices: list[Matrix]) -> set[Place]:
    """Return the linear rows whose negatives are rows too."""
    lines = {
        row: tuple(matrix.get((row, row), 0) for matrix in matrices) for row in inequalities(matrices)[0]
    }
    negated = {tuple(-entry for entry in line) for line in lines.values()}
    return {row for row, line in lines.items() if line in negated}


def tolerances(matrices: list[Matrix], weights: list[Fraction], length: Fraction) -> dict[Place, Fraction]:
    """Return 1e-9 of each diagonal entry's terms, with each x_i cut to `length` times its size."""
    (sizes, stretch), equal = sizes_of(matrices), equalities(matrices)
    gains: dict[Place, Fraction] = defaultdict(Fraction)
    for weight, most, matrix in zip(weights, [1, *(length * size for size in sizes)], matrices, strict=True):
        for (row, col), value in matrix.items():
            if row == col:
                gains[row] += (
                    LOOSENESS * abs(value) * min(abs(weight), most * (stretch if row in equal else 1))
                )
    return gains


def holds(matrices: list[Matrix], weights: list[Fraction], gains: dict[Place, Fraction]) -> bool:
    """Whether sum weights_i F_i is semidefinite once `gains` are added to its diagonal."""
    total: Matrix = defaultdict(Fraction, {(row, row): gain for row, gain in gains.items()})
    for weight, matrix in zip(weights, matrices, strict=True):
        for (row, col), value in matrix.items():
            total[row, col] += weight * value
    linear, blocks = inequalities(matrices)
    squares = ([[total[min(i, j), max(i, j)] for j in rows] for i in rows] for rows in blocks)
    return all(total[row, row] >= 0 for row in linear) and all(map(is_semidefinite, squares))


def check_point(
    costs: list[Fraction], matrices: list[Matrix], vector: list | None, name: str
) -> tuple[Fraction, bool]:
    """Return c'x and whether F(x) is semidefinite exactly. For the ray, F_0 is left out."""
    require(vector is not None and len(vector) == len(costs), f"{name} needs {len(costs)} entries")
    x = [exact(entry) for entry in vector or ()]
    weights = [Fraction(0 if name == "ray" else -1), *x]
    value, length = sum((c * entry for c, entry in zip(costs, x, strict=True)), Fraction(0)), Fraction(1)
    if name == "ray":  # it is measured where it has gained the objective's terms
        require(value < 0, "the objective does not fall along the ray")
        length = -value / sum(abs(c) * size for c, size in zip(costs, sizes_of(matrices)[0], strict=True))
    exactly = holds(matrices, weights, {})
    require(
        exactly or holds(matrices, weights, tolerances(matrices, weights, length)), f"{name} is not feasible"
    )
    return value, exactly


# The lower end


def products(matrices: list[Matrix], multipliers: dict) -> list[list[Fraction]]:
    """Return <F_i, Y_k> for each i from 0, and each inequality k. Every Y_k is semidefinite by its form."""
    linear, blocks = inequalities(matrices)
    rows, given = multipliers["rows"], multipliers["blocks"]
    require((len(rows), len(given)) == (len(linear), len(blocks)), "the multipliers do not fit the file")
    parts = [([place], weight, [[Fraction(1)]]) for place, weight in zip(linear, rows, strict=True)]
    parts += [(own, b["weight"], read_factor(b["factor"])) for own, b in zip(blocks, given, strict=True)]
    table = [[Fraction(0)] * len(parts) for _ in matrices]
    for k, (places, weight, factor) in enumerate(parts):  # Y_k = weight W W', for the factor W
        require(weight >= 0 and len(factor) == len(places), "a multiplier is negative, or has the wrong size")
        vectors = dict(zip(places, factor, strict=True))
        for i, matrix in enumerate(matrices):
            for (row, col), value in matrix.items():
                if row in vectors:
                    entry = sum(a * b for a, b in zip(vectors[row], vectors[col], strict=True))
                    table[i][k] += exact(weight) * value * entry * (1 if row == col else 2)
    return table


def variable_bounds(matrices: list[Matrix]) -> list[list[Number]]:
    """A diagonal entry of F(x) is not negative. So one in which only x_i appears is a bound on x_i."""
    present = defaultdict(list)
    for i, matrix in enumerate(matrices[1:]):
        for (row, col), value in matrix.items():
            if row == col:
                present[row].append((i, value))
    bounds: list[list[Number]] = [[-inf, inf] for _ in matrices[1:]]
    for row, ((i, slope), *others) in present.items():
        if not others:
            end, tighter = (0, max) if slope > 0 else (1, min)
            bounds[i][end] = tighter(bounds[i][end], matrices[0].get((row, row), 0) / slope)
    return bounds


def implied_bounds(costs: list[Fraction], matrices: list[Matrix], cutoff: Number) -> list[list[Number]]:
    """Return bounds on each feasible x with c'x <= cutoff. Every entry of F(x) gives some."""
    entries: dict[tuple[Place, Place], Row] = defaultdict(dict)
    for i, matrix in enumerate(matrices):
        for at, value in matrix.items():
            entries[at][i] = value if i else -value
    linear, blocks = inequalities(matrices)
    twins = twins_of([entries[row, row] for row in linear])
    pairs = [pair for a, b in combinations(blocks, 2) if len(a) == len(b) for pair in zip(a, b, strict=True)]
    bounds: list[list[Number]] = [[Fraction(1)] * 2, *([-inf, inf] for _ in costs)]

    def added(*terms: tuple[int, Row]) -> Row:
        total: Row = defaultdict(Fraction)
        for sign, row in terms:
            for i, a in row.items():
                total[twins.get(i, i)] += sign * a
        return {i: a for i, a in total.items() if a}

    def greatest(row: Row, without: int = -1) -> Number:
        return sum(a * bounds[i][a > 0] for i, a in row.items() if i != without)

    def tighten(row: Row, spare: Number) -> None:
        """The row's value is at least -spare."""
        for i, a in row.items():
            if i and (rest := greatest(row, i) + spare) < inf:
                end = Fraction(nextafter(float(-rest / abs(a)), -inf))  # short numbers keep this quick
                bounds[i][a < 0] = max(bounds[i][0], end) if a > 0 else min(bounds[i][1], -end)

    for _ in range(12):
        tops = {row: greatest(added((1, entries[row, row]))) for rows in blocks for row in rows}
        for a, b in pairs:
            both = greatest(added((1, entries[a, a]), (1, entries[b, b])))
            tops[a], tops[b] = min(tops[a], both), min(tops[b], both)
        for (row, col), entry in entries.items():
            for sign in (1,) if row == col else (1, -1):
                tighten(added((sign, entry)), 0 if row == col else (abs(tops[row]) + abs(tops[col])) / 2)
        tighten(added((-1, dict(enumerate(costs, 1)))), cutoff)
    return [bounds[twins.get(i, i)] for i in range(1, len(bounds))]


def twins_of(rows: list[Row]) -> dict[int, int]:
    """Return the i of each j > i of which two rows say x_i = x_j, where neither is in another such pair."""
    ordered = {
        tuple(sorted(row, key=row.__getitem__))
        for row in rows
        if 0 not in row and len(row) == 2 and not sum(row.values())
    }
    equal = [pair for pair in ordered if pair[::-1] in ordered]
    partners = Counter(i for i, _ in equal)
    return {j: i for i, j in equal if i < j and partners[i] == partners[j] == 1}


def matrices_of_variables(matrices: list[Matrix], multipliers: dict) -> list[dict[int, Matrix]]:
    """Return the F_i, by i from 0, of each block with weight 0 that is a matrix of variables."""
    found: list[dict[int, Matrix]] = []
    taken: set[int] = set()
    blocks = list(zip(inequalities(matrices)[1], multipliers["blocks"], strict=True))
    for rows, given in sorted(blocks, key=lambda pair: (len(pair[0]), pair[0]), reverse=True):
        constant, *parts = ({at: v for at, v in matrix.items() if at[0] in rows} for matrix in matrices)
        own = {i: part for i, part in enumerate(parts) if part}
        places = [at for part in parts for at in part]
        off = any(all(row != col for row, col in part) for part in own.values())
        if not constant and off and len(set(places)) == len(places) and taken.isdisjoint(own):
            taken |= set(own)
            found += [own] * (given["weight"] == 0)
    return found


def absorbs(parts: dict[int, Matrix], residuals: list[Fraction]) -> bool:
    """R = sum r_i F_i / <F_i, F_i> has <F_i, R> = r_i. If it is semidefinite, then sum r_i x_i >= 0."""
    total: Matrix = defaultdict(Fraction)
    for i, part in parts.items():
        norm = sum(value**2 * (1 if row == col else 2) for (row, col), value in part.items())
        total |= {at: residuals[i] * value / norm for at, value in part.items()}
    rows = sorted({place for at in total for place in at})
    return is_semidefinite([[total[min(i, j), max(i, j)] for j in rows] for i in rows])


def dual_bound(
    costs: list[Fraction],
    table: list[list[Fraction]],
    bounds: list[list[Number]],
    scales: list[Fraction],
    implied: list[dict[int, Matrix]],
) -> Number:
    """Return the bound of weak duality for the sum of scales_k Y_k. Any scales >= 0 give a true one."""
    constant, *paid = (sum(g * s for g, s in zip(row, scales, strict=True)) for row in table)
    residuals = [cost - share for cost, share in zip(costs, paid, strict=True)]
    if not all(absorbs(parts, residuals) for parts in implied):
        return -inf
    residuals = [r * all(i not in parts for parts in implied) for i, r in enumerate(residuals)]
    terms = [(r, lower if r > 0 else upper) for r, (lower, upper) in zip(residuals, bounds, strict=True) if r]
    if min(scales, default=0) < 0 or any(end in (inf, -inf) for _, end in terms):
        return -inf
    return constant + sum(r * end for r, end in terms)


def balancing_scales(
    costs: list[Fraction], table: list[list[Fraction]], bounds: list[list[Number]], *, every: bool
) -> list[Fraction]:
    """Guess scales near 1 that remove the residuals which are only rounding. Nothing rests on the guess.

    Unless it is to remove `every` one, it leaves those that have a bound to lean on.
    """
    equations = [[*row, cost - sum(row)] for cost, row in zip(costs, table[1:], strict=True)]
    tiny = [i for i, (*row, r) in enumerate(equations) if abs(r) <= LOOSENESS * sum(map(abs, row))]
    tiny = [i for i in tiny if every or abs(bounds[i][equations[i][-1] < 0]) == inf]
    tiny.sort(key=lambda i: (abs(bounds[i][equations[i][-1] < 0]) < inf, min(bounds[i][0], -bounds[i][1])))
    pivots: list[tuple[int, list[Fraction]]] = []
    for row in (equations[i] for i in tiny):
        for k, earlier in pivots:
            row = [a - row[k] / earlier[k] * b for a, b in zip(row, earlier, strict=True)]
        size, k = max(((abs(a), k) for k, a in enumerate(row[:-1])), default=(0, 0))
        if size and abs(row[-1]) <= size / 10**6:
            pivots.append((k, row))
    moves = [Fraction(0)] * len(table[0])
    for k, (*row, right) in reversed(pivots):
        moves[k] = (right - sum(a * move for a, move in zip(row, moves, strict=True))) / row[k]
    return [1 + move for move in moves]


def lower_bound(
    costs: list[Fraction], matrices: list[Matrix], multipliers: dict, *, priced: bool = True
) -> Number:
    table, bounds = products(matrices, multipliers), variable_bounds(matrices)
    cutoff: Number = inf
    if multipliers.get("cutoff") is not None:  # any other x costs more than the cutoff
        cutoff = exact(multipliers["cutoff"]) if priced else inf
        ends = zip(bounds, implied_bounds(costs, matrices, cutoff), strict=True)
        bounds = [[max(a[0], b[0]), min(a[1], b[1])] for a, b in ends]
    if any(lower > upper for lower, upper in bounds):
        return cutoff
    choices = [balancing_scales(costs, table, bounds, every=every) for every in (False, True)]
    choices.append([Fraction(1)] * len(table[0]))
    implied = matrices_of_variables(matrices, multipliers)
    shown = (dual_bound(costs, table, bounds, scales, own) for scales in choices for own in ([], implied))
    return min(max(shown), cutoff)


# The certificate


def check(certificate: dict, text: str) -> str:
    """Return "proved", or "conditional" if x meets the rows only to 1e-9 of their terms.

    Or raise `NotShown`.
    """
    costs, matrices = read_sdpa(text)
    if (certificate.get("instance") or {}).get("nonnegative"):
        print("assuming x >= 0, which the file does not state")
        for i, matrix in enumerate(matrices[1:]):
            matrix[(0, i), (0, i)] = Fraction(1)
        certificate["multipliers"]["rows"][:0] = [0] * len(costs)
    require(
        certificate["version"] in (2, 3) and certificate["problem"] == "optimize",
        "only `optimize`, version 2 or 3",
    )
    objective, status, eps = certificate["objective"], certificate["status"], exact(certificate["eps"])
    require(objective["sense"] == "min", "an SDPA file minimises")
    low, high = read_end(objective.get("lower"), -inf), read_end(objective.get("upper"), inf)
    require(low <= high, "the bracket's ends are in the wrong order")

    if low == inf:  # with no costs, a feasible x would have 0 >= the bound
        require(
            lower_bound([Fraction(0)] * len(costs), matrices, certificate["multipliers"], priced=False) > 0,
            "infeasibility is not shown",
        )
    elif low > -inf:
        require(lower_bound(costs, matrices, certificate["multipliers"]) >= low, "the lower end is not shown")

    exactly = True
    if high < inf:
        value, exactly = check_point(costs, matrices, certificate.get("x"), "x")
        require(high == -inf or value <= high, "c'x is above the upper end")
        counted = zip(costs, certificate["x"], sizes_of(matrices)[0], strict=True)
        terms = sum(abs(c) * min(max(1, abs(exact(x))), size) for c, x, size in counted)
        require(low - value <= eps * abs(value) + LOOSENESS * terms, "x beats the lower end by missing rows")
    if high == -inf:
        exactly &= check_point(costs, matrices, certificate.get("ray"), "ray")[1]

    require(status in ("optimal", "infeasible", "unbounded", "stopped"), "the status is unknown")
    require(status != "infeasible" or low == inf, "the bracket is not empty")
    require(status != "unbounded" or high == -inf, "the bracket has an upper end")
    if status == "optimal":
        require(-inf < low and high < inf, "the bracket lacks an end")
        allowed = LOOSENESS * terms if low <= 0 <= high else (eps + Fraction(1, 2**50)) * max(low, -high)
        require(high - low <= allowed, "the bracket is not within eps")
    return "proved" if exactly else "conditional"


def main(arguments: list[str]) -> int:
    try:
        certificate_path, sdpa_path = arguments
        with open(certificate_path, "rb") as first, open(sdpa_path, encoding="utf-8-sig") as second:
            certificate = json.load(first)
            assurance = check(certificate, second.read())
    except NotShown as fault:
        print(f"not shown: {fault}")
        return 1
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        ArithmeticError,
        StopIteration,
        struct.error,
    ) as error:
        print(f"cannot check this ({error!a}); give a certificate and a sparse SDPA file", file=sys.stderr)
        return 2
    ends = [certificate["objective"].get(end) for end in ("lower", "upper")]
    print(f"accepted ({assurance}): {certificate['status']}, minimum in {ends}")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
