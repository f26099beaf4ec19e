"""Plackett and Burman's (1946) designs, from Paley's (1933) Hadamard matrices. Exchanges seldom find them."""

import math

import numpy as np
import scipy.linalg

from sdpcli.base.arrays import Array


def screening_design(runs: int, factors: int) -> Array | None:
    """Return which settings (runs, factors) are high. They are orthogonal if `runs` is an order at hand.

    Otherwise a design of nearly that order loses runs, or repeats some.
    """
    for order in sorted(range(max(factors + 1, runs - 3), runs + 4), key=lambda order: abs(order - runs)):
        if (matrix := _hadamard(order)) is not None:
            return (matrix * matrix[:, :1])[np.arange(runs) % order, 1 : factors + 1] > 0
    return None


def _hadamard(order: int) -> Array | None:
    if order <= 2:
        return scipy.linalg.hadamard(order)
    if order % 4:
        return None
    if _is_prime(order - 1):
        return _conference(order - 1) + np.eye(order, dtype=int)
    if order % 8 and _is_prime(order // 2 - 1):
        off_diagonal = np.kron(_conference(order // 2 - 1), [[1, 1], [1, -1]])
        return off_diagonal + np.kron(np.eye(order // 2, dtype=int), [[1, -1], [-1, -1]])
    half = _hadamard(order // 2)
    return None if half is None else np.kron([[1, 1], [1, -1]], half)


def _conference(prime: int) -> Array:
    """Border the circulant of quadratic characters. It is symmetric or skew, as -1 is a square or is none."""
    characters = np.full(prime, -1)
    characters[np.arange(prime) ** 2 % prime] = 1
    characters[0] = 0
    matrix = np.zeros((prime + 1, prime + 1), int)
    matrix[0, 1:] = 1
    matrix[1:, 0] = characters[-1]
    matrix[1:, 1:] = scipy.linalg.circulant(characters)
    return matrix


def _is_prime(number: int) -> bool:
    return all(number % divisor for divisor in range(2, math.isqrt(number) + 1))
