"""The gossip method over all agents: exact where the steps allow it, and a mixture where not."""

from collections.abc import Callable

import numpy as np

from ..arguments import Array
from ..progress import progress
from .exact import solve_exact
from .linear import Linear
from .mixture import Evidence, solve_noisy
from .planes import Row, Steps

PROBES = 8  # agents tried before concluding that none will fit
MOST_STEPS, MOST_CANDIDATES = 20_000, 200


def _probe_then_solve(
    table: Array, agents: list[int], solve: Callable[[int, bool], Row | None], label: str
) -> dict[int, Row]:
    """Try some agents, from calm to lively, and go on only if one of them fits."""
    agents = sorted(agents, key=lambda i: float(np.nanvar(table[i, :MOST_STEPS])))
    probes = agents[:: max(len(agents) // PROBES, 1)]
    if not any(solve(i, True) for i in reversed(probes)):
        return {}
    return {i: row for i in progress(agents, label) if (row := solve(i, False))}


def exact_rows(table: Array, fresh: Array, agents: list[int], rounding: float) -> dict[int, Row]:
    """Rows that explain every step. ``table`` is agents by time, scaled to a range of 1;
    ``rounding`` is the floating-point error of its entries."""
    tolerance = 1e-9 + 32 * rounding

    def solve(i: int, probing: bool) -> Row | None:
        steps = Steps.of(table, fresh, i, MOST_STEPS)
        return solve_exact(steps, tolerance, 512 if probing else 2048)

    return _probe_then_solve(table, agents, solve, "Solving for meetings")


def _agrees(row: Row, law: Linear, i: int, activity: float) -> bool:
    """Whether the moment fit allows this row. It is less precise, but blurred planes do not
    mislead it, as they can a count of neighbours."""
    effects = np.zeros(len(law.matrix))
    effects[row.sources] = activity * row.susceptibility * row.weights / row.degree
    links = np.setdiff1d(np.flatnonzero(law.matrix[i]), [i])
    return bool((abs(effects - law.matrix[i])[links] <= 5 * law.error[i, links]).all())


def noisy_rows(
    table: Array, fresh: Array, agents: list[int], sources: Array, law: Linear, activity: float
) -> dict[int, Row]:
    """Rows that explain nearly every step up to noise, searched among ``sources``."""
    forecast = law.forecast(table.T, fresh).T
    stand_in = np.where(fresh, law.centre[:, None], np.roll(forecast, 1, axis=1))
    doubt = np.zeros(len(table))
    doubt[sources] = np.nanmean((table - stand_in)[sources] ** 2, axis=1)

    def solve(i: int, probing: bool) -> Row | None:
        steps = Steps.of(table, fresh, i, MOST_STEPS // 4)
        others = sources[sources != i]
        if not len(others) or len(levels := np.unique(steps.own)) < 2:
            return None
        candidates = others[np.argsort(-law.evidence[i, others], kind="stable")][:MOST_CANDIDATES]
        gaps = steps.gaps(candidates)
        unseen = np.isnan(gaps)
        gaps[unseen] = (stand_in[np.ix_(candidates, steps.times)] - steps.own)[unseen]
        surprise = steps.after - steps.own - (forecast[i, steps.times] - steps.own) / activity
        rounding = max(np.diff(levels).min() ** 2 / 12, 1e-20)
        doubts = unseen * doubt[candidates, None]
        row = solve_noisy(Evidence(steps, candidates, gaps, doubts, surprise, activity, rounding))
        return row if row and _agrees(row, law, i, activity) else None

    return _probe_then_solve(table, agents, solve, "Fitting meetings")
