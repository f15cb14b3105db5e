"""Find the columns that a fit can learn nothing from, before they disturb the others."""

from collections.abc import Hashable

import numpy as np

from ..arguments import Array

FEWEST_STEPS = 6
COPY = 1 - 1e-6  # the correlation of a copy, allowing for rounding in a file


def screen(z: Array, fresh: Array, agents: list[Hashable]) -> dict[int, str]:
    """For each unusable column, why: it is empty, constant, seldom seen, or a copy of another."""
    low, high = np.fmin.reduce(z), np.fmax.reduce(z)
    complete = not np.isnan(z.sum())
    seen = np.full(z.shape[1], len(z)) if complete else (~np.isnan(z)).sum(axis=0)
    runs = np.flatnonzero(fresh)
    if len(runs) > 1 or not complete:
        in_runs = np.add.reduceat(~np.isnan(z), runs, dtype=int)
        steps = np.maximum(in_runs - 1, 0).sum(axis=0)
    else:
        steps = seen - 1
    reasons = {}
    for i in range(z.shape[1]):
        if seen[i] == 0:
            reasons[i] = "empty"
        elif steps[i] < FEWEST_STEPS:
            reasons[i] = "seen too seldom"
        elif high[i] - low[i] <= 1e-14 * abs(high[i]):
            reasons[i] = "constant"

    # Look for copies in a sample of rows, and confirm them in all.
    wanted = 300 * (z.size / max(seen.sum(), 1)) ** 2
    sample = z[np.unique(np.linspace(0, len(z) - 1, int(min(wanted, len(z)))).astype(int))]
    for later, earlier in np.argwhere(np.tril(~(_correlation(sample)[0] < COPY), -1)):
        if later not in reasons and earlier not in reasons:
            correlation, overlap = _correlation(z[:, [later, earlier]])
            if correlation[0, 1] >= COPY and overlap[0, 1] >= 0.9 * seen[[later, earlier]].min():
                drop, keep = (earlier, later) if seen[later] > seen[earlier] else (later, earlier)
                reasons[int(drop)] = f"a copy or multiple of {agents[keep]!r}"
    return reasons


def _correlation(z: Array) -> tuple[Array, Array]:
    """The size of each pair's correlation over the rows that show both (0 if those rows are few;
    NaN if one is constant in them), and the number of those rows."""
    seen = (~np.isnan(z)).astype(float)
    x = np.nan_to_num(z - np.nansum(z, axis=0) / np.maximum(seen.sum(axis=0), 1))
    overlap, sums = seen.T @ seen, x.T @ seen
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = (x * x).T @ seen - sums**2 / overlap
        correlation = abs(x.T @ x - sums * sums.T / overlap) / np.sqrt(squares * squares.T)
    return np.where(overlap > FEWEST_STEPS, correlation, 0), overlap
