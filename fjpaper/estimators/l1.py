"""Solvers for: minimise Σ|M| subject to |gram @ M − target| ≤ η. Each returns M, or None."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..arguments import Array

if TYPE_CHECKING:
    from highspy import Highs


def as_stated(gram: Array, target: Array, eta: float) -> Array | None:
    """The whole problem in cvxpy, with the constraint in units of η so that tolerances suit it."""
    import cvxpy as cp

    m = cp.Variable(gram.shape)
    miss = (gram / eta) @ m - target / eta
    try:
        cp.Problem(cp.Minimize(cp.sum(cp.abs(m))), [miss <= 1, miss >= -1]).solve(cp.HIGHS)
    except (cp.SolverError, ValueError):  # cvxpy raises ValueError for an unknown status
        return None
    return m.value


def _highs() -> Highs:
    from highspy import Highs

    highs = Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("small_matrix_value", 1e-12)
    return highs


def _load(highs: Highs, cost: Array, lower: Array, upper: Array, rows: Array, rhs: Array) -> None:
    """Set up: minimise cost·v with lower ≤ v ≤ upper and rows @ v = rhs."""
    row, column = np.nonzero(rows)
    starts = np.searchsorted(row, np.arange(len(rows))).astype(np.int32)
    highs.passModel(
        len(cost), len(rows), len(row), 2, 1, 0.0, cost, lower, upper, rhs, rhs,  # row-wise, min
        starts, column.astype(np.int32), rows[row, column], np.zeros(len(cost), np.int32),
    )  # fmt: skip


def _solve(highs: Highs) -> Array | None:
    highs.run()
    optimal = highs.getModelStatus().name == "kOptimal"
    return np.array(highs.getSolution().col_value) if optimal else None


def from_dense(gram: Array, target: Array, eta: float) -> Array | None:
    """Start from the dense solution. Only for a small η and an invertible ``gram``.

    A column is feasible exactly when it is dense + η gram⁻¹ r with r in [−1, 1]ⁿ. An entry that
    cannot change sign in that box is linear in r, so only the others need a constraint.
    """
    if not np.linalg.cond(gram) < 1e11:
        return None
    n, highs = len(gram), _highs()
    dense, move = np.linalg.solve(gram, target), eta * np.linalg.inv(gram)
    reach = abs(move).sum(axis=1)
    if np.mean(abs(dense) < reach[:, None]) > 0.7:  # η is not small, so nothing is saved
        return None
    unit, price = move / reach[:, None], reach / np.median(reach)
    solution = np.empty_like(dense)
    for column, start in enumerate(dense.T):
        loose = abs(start) < reach
        k = int(loose.sum())
        slope = (np.sign(start) * price * ~loose) @ unit
        # The variables are r, then each loose entry's positive and negative part over its reach.
        _load(
            highs,
            np.concatenate([slope, price[loose], price[loose]]),
            np.repeat([-1.0, 0.0], [n, 2 * k]),
            np.repeat([1.0, np.inf], [n, 2 * k]),
            np.hstack([-unit[loose], np.eye(k), -np.eye(k)]),
            (start / reach)[loose],
        )
        if (v := _solve(highs)) is None:
            return None
        solution[:, column] = start + move @ v[:n]
        solution[loose, column] = reach[loose] * (v[n : n + k] - v[n + k :])
    return solution


def by_columns(gram: Array, target: Array, eta: float) -> Array | None:
    """Any ``gram``: one model, warm-started from column to column."""
    n, highs = len(gram), _highs()
    scale = max(eta, 1e-6 * abs(gram).max())  # small enough that the tolerance is far below η
    # The variables are the positive and negative parts of a column, then its miss.
    _load(
        highs,
        np.repeat([1.0, 0.0], [2 * n, n]),
        np.repeat([0.0, -eta / scale], [2 * n, n]),
        np.repeat([np.inf, eta / scale], [2 * n, n]),
        np.hstack([gram / scale, -gram / scale, np.eye(n)]),
        np.zeros(n),
    )
    solution = np.empty_like(target)
    for column, rhs in enumerate(target.T / scale):
        for row, value in enumerate(rhs):
            highs.changeRowBounds(row, value, value)
        if (v := _solve(highs)) is None:
            return None
        solution[:, column] = v[:n] - v[n : 2 * n]
    return solution


SOLVERS = {"highs": (from_dense, by_columns), "cvxpy": (as_stated,)}
