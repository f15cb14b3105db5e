"""How far an estimate is from the truth."""

import numpy as np
from numpy.typing import ArrayLike

from . import arguments
from .arguments import Array


def _pair(estimate: ArrayLike, truth: ArrayLike) -> tuple[Array, Array]:
    a, b = arguments.numbers("estimate", estimate), arguments.numbers("truth", truth)
    if a.shape != b.shape:
        raise ValueError(f"estimate has shape {a.shape}, but truth has shape {b.shape}")
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise ValueError("estimate and truth must be finite")
    return a, b


def relative_error(estimate: ArrayLike, truth: ArrayLike) -> float:
    """‖estimate − truth‖ / ‖truth‖, in the Frobenius norm."""
    a, b = _pair(estimate, truth)
    if not b.any():
        raise ValueError("truth is zero, so an error relative to it is not defined")
    return float(np.linalg.norm(a - b) / np.linalg.norm(b))


def jaccard(estimate: ArrayLike, truth: ArrayLike, threshold: float) -> float:
    """Links in both matrices over links in either, the diagonal left out.

    An entry of ``estimate`` is a link if its size exceeds ``threshold``; an entry of ``truth``,
    if it is not zero. Two empty networks score 1.
    """
    a, b = _pair(arguments.square("estimate", estimate), truth)
    if threshold != 0:
        arguments.positive("threshold", threshold)
    off = ~np.eye(len(a), dtype=bool)
    found, true = abs(a[off]) > threshold, b[off] != 0
    either = np.count_nonzero(found | true)
    return float(np.count_nonzero(found & true) / either) if either else 1.0


def exact_rows(estimate: ArrayLike, truth: ArrayLike, tolerance: float = 1e-6) -> float:
    """The share of rows in which every entry is within ``tolerance`` of the truth."""
    a, b = _pair(estimate, truth)
    return float(np.mean(abs(a - b).max(axis=1) <= tolerance))
