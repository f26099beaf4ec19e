"""Fedorov's exchanges among a pool of edges, on a small model of the Laplacian's inverse.

The model is N = U' L^+ U for the low modes U, and its largest eigenvalue is about 1 / connectivity. An
exchange changes L by rank two, so Woodbury's identity updates N exactly from the pool's resistances, and
prices all exchanges at once. The eigenvalue itself is too flat to guide them. They lower the barrier
trace((t I - N)^-1), with t a little above it.
"""

from dataclasses import dataclass

import numpy as np

from sdpcli.base.arrays import Array

MOST_STEPS, PATIENCE = 80, 6
"""The model drifts from the graph as it is changed. It is also left after so many steps without a gain."""

TENURE = 3
"""Steps for which an edge that has left may not come back."""

SINGULAR = 1e-7
"""A pivot this small means that an exchange disconnects the graph, or nearly."""

STEP_NANOSECONDS, PAIR_NANOSECONDS = 2.5e5, 10
"""The cost of a step, and what each pair of the pool's edges adds to it."""


@dataclass(eq=False)
class Pool:
    """For weighted incidence rows B: which are in the graph, B L^+ B', B L^+ U, and the diagonal of N."""

    chosen: Array
    resistances: Array
    potentials: Array
    inverse_values: Array


def rearranged(pool: Pool, gap: float) -> tuple[Array, float]:
    """Return the best choice that the model finds, and the modelled nanoseconds. `pool` is used up."""
    best, record = pool.chosen.copy(), pool.inverse_values.max()
    barred_until = np.zeros(len(best), int)
    last_gain = 0
    step = 0
    while step < min(MOST_STEPS, last_gain + PATIENCE):
        step += 1
        entering = np.flatnonzero(~pool.chosen & (barred_until < step))
        if (pair := _best_pair(pool, np.flatnonzero(pool.chosen), entering, gap)) is None:
            break
        _exchange(pool, pair)
        barred_until[pair[0]] = step + TENURE
        if (top := pool.inverse_values.max()) < record * (1 - 1e-9):
            best = pool.chosen.copy()
            record = top
            last_gain = step
    return best, step * (STEP_NANOSECONDS + PAIR_NANOSECONDS * len(best) ** 2)


def _best_pair(pool: Pool, leaving: Array, entering: Array, gap: float) -> list[int] | None:
    """Return the exchange [out, in] that leaves the least barrier, of those that stay within it."""
    top = pool.inverse_values.max()
    slack = (1 + gap) * top - pool.inverse_values
    once = pool.potentials / np.sqrt(slack)
    twice = once * np.sqrt(top / slack)
    d = pool.resistances.diagonal() + np.square(once).sum(axis=1)
    e = np.square(twice).sum(axis=1)
    cross = pool.resistances[leaving][:, entering] + once[leaving] @ once[entering].T
    ratio = np.outer(1 - d[leaving], 1 + d[entering]) + cross**2
    change = np.outer(e[leaving], 1 + d[entering]) - np.outer(1 - d[leaving], e[entering])
    change -= 2 * cross * (twice[leaving] @ twice[entering].T)
    if not (allowed := ratio > SINGULAR * (1 + d[entering])).any():
        return None
    change = np.divide(change, ratio, out=np.full_like(change, np.inf), where=allowed)
    row, column = np.unravel_index(change.argmin(), change.shape)
    return [int(leaving[row]), int(entering[column])]


def _exchange(pool: Pool, pair: list[int]) -> None:
    """Update the model, and turn U so that N is diagonal again."""
    pivot = np.linalg.inv(pool.resistances[np.ix_(pair, pair)] + np.diag([-1, 1]))
    moved = pool.potentials[pair]
    coupling = pool.resistances[:, pair] @ pivot
    pool.inverse_values, turn = np.linalg.eigh(np.diag(pool.inverse_values) - moved.T @ pivot @ moved)
    pool.potentials = (pool.potentials - coupling @ moved) @ turn
    pool.resistances -= coupling @ pool.resistances[pair]
    pool.chosen[pair] = False, True
