"""The claims about x: it covers, packs within the upper bound, and keeps the limits within the excess."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from sdpcli.base.arrays import Array, Matrix, to_dense
from sdpcli.model.batches import unjoined
from sdpcli.model.certificate import LOOSENESS
from sdpcli.verify import means, rational
from sdpcli.verify.balls import PRECISIONS, Ball, add, ball, values
from sdpcli.verify.directions import unit_rows
from sdpcli.verify.exact import Exact, nonzero_rows, rounded, times
from sdpcli.verify.kernels import NEAR, SEARCH_UP_TO, ExactKernel, any_kernel, constant_kernel
from sdpcli.verify.lanczos import FAILURE
from sdpcli.verify.semidefinite import balancing, is_negative, prove, prove_each
from sdpcli.verify.terms import Data, Frame, Table
from sdpcli.verify.verdict import PROVED, Finding, assuming, refuted, together, undecided

SHORTFALL = 1e-9
"""x may cover only 1 - SHORTFALL of the bounds, if the other claims hold once it is scaled up to cover."""


def check_point(data: Data, x: Array, upper: float, excess: float) -> Finding:
    checker = Checker(data, x, upper, excess)
    if excess > 1 and (strict := Checker(data, x, upper, totals=checker.totals).check_all()).holds:
        return strict
    found = checker.check_all()
    return together([found, assuming(checker.excess_note())]) if found.holds and excess > 1 else found


@dataclass(frozen=True)
class Checker:
    """Holds the sums over all variables, which take one pass over the instance in each precision."""

    data: Data
    x: Array
    upper: float = np.inf
    excess: float = 1.0
    totals: dict[Any, Ball] = field(default_factory=dict)
    _proved: dict[float, set[int]] = field(default_factory=dict, init=False)

    @cached_property
    def _batched(self) -> list[Frame]:
        return self.data.batched()

    def total(self, frame: Frame, dtype: Any) -> Ball:
        def key(each: Frame) -> tuple[Any, int, int]:
            return dtype, each.index, len(each.members)

        if key(frame) not in self.totals:
            frames = [frame]
            if not self.data.in_memory:  # a pass over the file is dear, so it serves all that may follow
                frames = self._batched if key(frame) in map(key, self._batched) else self.data.frames
            totals: list[Any] = [None] * len(frames)
            for span, blocks in self.data.ranges(frames):
                x = ball(self.x[span], dtype)
                totals = [add(total, block.total(x)) for total, block in zip(totals, blocks, strict=True)]
            self.totals.update(zip(map(key, frames), totals, strict=True))
        return self.totals[key(frame)]

    def proved_together(self, share: float = 1.0) -> set[int]:
        """Return the indices of the blocks whose batch proves what `check` asks of them."""
        if share not in self._proved:
            batches = (frame for frame in self._batched if frame.members and self._is_claimed(frame))
            self._proved[share] = {
                k for frame in batches for k in self._inequality(frame, share).proved_members()
            }
        return self._proved[share]

    def _is_claimed(self, frame: Frame) -> bool:
        return frame.covering or frame.limit or self.upper < np.inf

    def _inequality(self, frame: Frame, share: float) -> "_Inequality":
        multiple = 1.0 if frame.covering else self.excess if frame.limit else self.upper
        return _Inequality(self, frame, (multiple, share))

    def check_all(self) -> Finding:
        frames = self.data.frames
        covering = [frame for frame in frames if frame.covering]
        packing = [frame for frame in frames if not frame.covering and self._is_claimed(frame)]
        packs = together(map(self.check, packing))
        covers = together(map(self.check, covering))
        if not covers.holds:
            covers = together(self.check(frame, 1 - SHORTFALL) for frame in covering)
            if covers.holds and packs.holds:
                packs = together(self.check(frame, 1 - SHORTFALL) for frame in packing)
                if not packs.holds:
                    packs = undecided(
                        f"x covers only to within {SHORTFALL:g}, and packs too tightly to be scaled up."
                    )
        return together([packs, covers])

    def check(self, frame: Frame, share: float = 1.0) -> Finding:
        """Compare the block's sum with `share` of what is claimed for it."""
        if frame.index in self.proved_together(share):
            return PROVED
        if frame.mean != "least":
            return self._check_mean(frame, share)
        claim = self._inequality(frame, share)
        finding = claim.decide(np.float64)
        if frame.rounded:
            return claim.exactly() or together([finding, frame.rounded_basis()])
        if finding.holds is None or finding.assurance == "conditional":
            later = map(
                claim.decide, self.data.precisions(np.count_nonzero(self.x) / max(1, len(self.x)))[1:]
            )
            finding = _best([finding, *later])
        if finding.holds is None or finding.assurance == "conditional":
            finding = _best([finding, claim.exactly() or finding])
        return finding

    def _check_mean(self, frame: Frame, share: float) -> Finding:
        claim = f"the {frame.mean} mean of C(x) in {frame.name}"
        for dtype in means.precisions(frame, self.data.precisions(np.count_nonzero(self.x) / len(self.x))):
            matrix = self.total(frame, dtype).dense()
            least, most = means.value(frame, matrix, dtype)
            if least < share <= most and dtype == np.float64:
                least, most = means.value_of_vectors(self.data, frame, self.x, matrix)
            if least >= share:
                return PROVED
            if most < share:
                return refuted(f"x does not cover: {claim} is at most {rounded(most, np.inf)!r}, not 1.")
        return undecided(f"Whether {claim} reaches 1 is too close to call: x leaves too little margin.")

    def excess_note(self) -> str:
        """Say what the upper bound assumes of the limits, and where x exceeds them most."""
        worst = (-np.inf, 0.0, "")
        for frame in self.data.frames:
            if frame.limit:
                bound = frame.bound.diagonal()
                over = self.total(frame, np.float64).mid.diagonal() - bound
                row = int((shares := over / np.where(bound > 0, bound, np.inf)).argmax())
                worst = max(worst, (shares[row], over[row], f"row {row} of {frame.name}"))
        where = f" At worst, x exceeds {worst[2]} by {worst[1]:.3g}, which is {worst[0]:.2g} of its bound."
        if self.excess <= 1 + LOOSENESS:
            note = f"Limits that hold to {LOOSENESS:g} of their bounds are taken as met."
        else:
            note = (
                "Only the lower bound is proved. The upper one assumes limits looser by the factor "
                f"{self.excess!r}."
            )
        return note + where * bool(worst[0] > 0)


@dataclass(frozen=True)
class _Inequality:
    """A(x) >= t B in a covering block, or A(x) <= t B in a packing one; t is the product of `factors`."""

    checker: Checker
    frame: Frame
    factors: tuple[float, float]

    def _sides(self, dtype: Any) -> tuple[Ball, Ball]:
        """Enclose A(x) and t B."""
        bound = self.frame.enclosed_bound(dtype)
        for factor in self.factors:
            bound = bound if factor == 1 else bound * ball(factor, dtype)
        return self.checker.total(self.frame, dtype), bound

    def proved_members(self) -> list[int]:
        """Return the blocks of a batch in which the inequality is proved. It refutes none."""
        members = np.array(self.frame.members)
        proved = np.zeros(len(members), bool)
        for dtype in PRECISIONS if self.checker.data.in_memory else PRECISIONS[:1]:
            total, bound = (side.map(lambda m: unjoined(m, len(members))) for side in self._sides(dtype))
            proved |= prove_each(total, bound) if self.frame.covering else prove_each(bound, total)
            if proved.all():
                break
        return members[proved].tolist()

    def decide(self, dtype: Any) -> Finding:
        frame = self.frame
        (total, bound) = self._sides(dtype)
        slack = total - bound if frame.covering else bound - total
        if not len(frame.ignore) and _is_diagonal(slack):
            return self._by_rows(slack.map(lambda matrix: matrix.diagonal()))
        scale = balancing(total, bound)
        return _best(self._without(kernel, slack, scale) for kernel in self._kernels(slack, scale))

    def _kernels(self, slack: Ball, scale: Array) -> Iterator[ExactKernel | None]:
        """Yield the kernels to try the proof without, the cheapest first."""
        yield (kernel := constant_kernel(slack, self._rows, exact=True))
        if kernel is not None and len(self.frame.ignore):
            yield None
        if len(scale) <= SEARCH_UP_TO:
            kernel = any_kernel(self._rows, scale.astype(float))
        else:
            kernel = constant_kernel(slack, self._rows, exact=False)
        if kernel is not None:
            yield kernel

    def _rows(self) -> Iterator[Matrix]:
        """Yield the bound and the matrices that x uses, for the search for their common kernel."""
        if self.factors[0]:
            yield self.frame.bound
        for span, (block,) in self.checker.data.ranges([self.frame]):
            yield block.rows(self.checker.x[span] != 0)[0]

    def _without(self, kernel: ExactKernel | None, slack: Ball, scale: Array) -> Finding:
        """Decide the matrix `slack`, less one row and column for each vector of `kernel`."""
        name, ignore = self.frame.name, self.frame.ignore
        if kernel is None:
            exact = True
            (assurance, suspect) = prove(slack, ignore, scale)
        else:
            kept = np.setdiff1d(np.arange(len(scale)), kernel.pivots)
            remaining, exact = _orthogonal_to(kernel, ignore)
            assurance, suspect = prove(slack[kept][:, kept], remaining[:, kept], scale[kept])
            if suspect is not None:
                suspect = _restored(suspect, kept, kernel, ignore)
        if assurance is None:
            scaled = slack * Ball(scale) * Ball(scale[:, None])
            ignored = ball(ignore, scale.dtype) * Ball(scale)
            if suspect is not None and is_negative(scaled, ignored, suspect / scale):
                return self._failure("")
            return self._open()
        findings = [PROVED]
        if assurance == "probabilistic":
            note = f"{name} is too large to factor: a randomised test passed, which a false claim does"
            findings.append(Finding(True, assurance, notes=(f"{note} with probability below {FAILURE:g}.",)))
        if not exact:
            note = f"{name} has a kernel common to its matrices and bound only up to rounding ({NEAR:g})"
            findings.append(assuming(f"{note}, which is taken as exact. List it in `ignore` to get a proof."))
        return together(findings)

    def _by_rows(self, slack: Ball) -> Finding:
        """Decide linear inequalities; in exact arithmetic those that are too close to call."""
        broken = np.flatnonzero(slack.upper < 0)
        close = np.flatnonzero(~(slack.lower >= 0))
        if len(close) and not len(broken):
            signs = self._exact_slack(close)
            if signs is None:
                return self._open()
            broken = close[signs < 0]
        return self._failure(f" in row {broken[0]}") if len(broken) else PROVED

    def _exact_slack(self, rows: Array) -> Array | None:
        """Return integers with the signs of these rows' slacks."""
        frame = self.frame
        sign = 1.0 if self.frame.covering else -1.0
        multiple = Exact.of(self.factors[0]) * Exact.of(self.factors[1])
        slack = multiple * Exact.of(-sign * frame.bound.diagonal()[rows])
        for span, (block,) in self.checker.data.ranges([frame]):
            if not isinstance(block, Table):
                return None
            places = np.arange(len(block.row))
            diagonal = sp.csr_array(
                (sign * (block.row == block.col), (block.row, places)), (block.size, len(places))
            )
            slack = slack + times(diagonal[rows] @ block.table, Exact.of(self.checker.x[span]))
        return slack.integers

    def exactly(self) -> Finding | None:
        """Decide a small inequality in fractions."""
        frame = self.frame
        if (total := rational.total(self.checker.data, frame, self.checker.x)) is None:
            return None
        multiple = Fraction(self.factors[0]) * Fraction(self.factors[1])
        slack = (total - multiple * Exact.of(to_dense(frame.bound)).fractions()) * (
            1 if frame.covering else -1
        )
        slack = rational.projected(frame, rational.projected(frame, slack).T)
        return PROVED if rational.is_semidefinite(slack) else self._failure("")

    def _claim(self) -> str:
        if self.frame.covering:
            return "C(x) >= B"
        return f"P(x) <= {'excess' if self.frame.limit else 'upper'} * B"

    def _failure(self, where: str) -> Finding:
        if self.frame.covering:
            fault = "x does not cover"
        elif self.frame.limit:
            fault = f"x exceeds a limit by more than the excess {self.factors[0]!r}"
        else:
            fault = f"x does not show the upper bound {self.factors[0]!r}"
        return refuted(f"{fault}: {self._claim()} fails{where} in {self.frame.name}.")

    def _open(self) -> Finding:
        return undecided(
            f"{self._claim()} is too close to call in {self.frame.name}: x leaves too little margin."
        )


def _best(attempts: Iterable[Finding]) -> Finding:
    """Return the first unconditional success, or else the most telling attempt.

    A conditional success outranks a refutation: rounded data may well be negative along its near-kernel.
    """
    others = []
    for finding in attempts:
        if finding.holds and finding.assurance != "conditional":
            return finding
        others.append(finding)
    return min(others, key=lambda finding: (True, False, None).index(finding.holds))


def _is_diagonal(matrix: Ball) -> bool:
    def count(array: Matrix) -> int:
        return int(np.count_nonzero(values(array)))

    return all(count(part) == np.count_nonzero(part.diagonal()) for part in (matrix.mid, matrix.radius))


def _orthogonal_to(kernel: ExactKernel, ignore: Array) -> tuple[Array, bool]:
    """Return the ignored directions that still bind once multiples of the kernel may be added to a vector.

    They are those orthogonal to the kernel. Also return whether that, and the kernel, are exact.
    """
    touched = np.array([nonzero_rows(kernel.vectors, row).any() for row in ignore], bool)
    if not touched.any():
        return ignore, kernel.exact
    rows = unit_rows(Ball(ignore[touched])).mid
    overlap = kernel.vectors @ rows.T
    size = abs(kernel.vectors) @ abs(rows.T)
    overlap /= np.maximum(size.max(axis=1, keepdims=True), np.finfo(float).tiny)
    _, singular, right = la.svd(la.qr(overlap, mode="raw")[1])
    mixed = right[np.count_nonzero(singular > NEAR) :] @ rows
    mixed = mixed[np.linalg.norm(mixed, axis=1) > NEAR]
    return np.r_[ignore[~touched], mixed], kernel.exact and not len(mixed)


def _restored(short: Array, kept: Array, kernel: ExactKernel, ignore: Array) -> Array:
    """Put back a vector's dropped coordinates, and move it along the kernel off the ignored directions."""
    vector = np.zeros(ignore.shape[1], short.dtype)
    vector[kept] = short
    overlap = (kernel.vectors @ ignore.T).T
    along = (ignore @ vector).astype(float)
    if len(ignore) and np.isfinite(overlap).all() and np.isfinite(along).all():
        vector -= kernel.vectors.T @ la.lstsq(overlap, along, cond=NEAR)[0]
    return vector
