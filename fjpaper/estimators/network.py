"""Run the chosen method on a panel's numbers, and assemble one valid model from its rows."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import Array
from .influence import recover_influence
from .linear import Linear
from .regression import fit_linear
from .screening import FEWEST_STEPS, screen

if TYPE_CHECKING:
    from .planes import Row

METHODS = ("auto", "moments", "gossip")
EXACT, MEETINGS, MOMENTS = "exact", "gossip", "moments"
CLEARLY_BELOW_ONE = 3.0  # standard errors by which λ must be below 1 for u to be reported


@dataclass(frozen=True)
class Network:
    """The estimate. ``status`` says how each agent's row was found, or why it was not."""

    law: Linear
    influence: Array
    susceptibility: Array
    prejudice: Array
    status: list[str]
    method: str
    reason: str


def estimate(
    z: Array, fresh: Array, agents: list[Hashable], method: str, activity: float
) -> Network:
    """Fit ``z`` (steps by agents), in which ``fresh`` marks each row that starts a run."""
    n, left_out = z.shape[1], screen(z, fresh, agents)
    usable = np.array([i for i in range(n) if i not in left_out], dtype=int)
    if not len(usable):
        found = ", ".join(f"{agents[i]!r} is {why}" for i, why in list(left_out.items())[:5])
        raise ValueError(
            f"no agent can be fitted ({found}); a fit needs opinions that change, seen in at "
            f"least {FEWEST_STEPS + 1} rows"
        )
    law = Linear.unchanging(np.zeros(n), np.zeros(n))
    for i, why in left_out.items():
        if why != "empty":
            law.centre[i], law.spread[i] = np.nanmean(z[:, i]), np.nanvar(z[:, i])
            law.process[i] = law.spread[i]

    def fit_moments() -> None:
        law.place(fit_linear(z.take(usable, axis=1) if left_out else z, fresh), usable)

    rows: dict[int, Row] = {}
    reason = "it was asked for"
    if method == "moments":
        fit_moments()
    else:
        from . import gossip

        low, size = np.nanmin(z), np.nanmax(z) - np.nanmin(z)
        middle = low + size / 2
        table = np.ascontiguousarray((z.T - middle) / size)
        copies = [i for i, why in left_out.items() if why.startswith("a copy")]
        # Two agents who listen to one source alone move as multiples of each other, and both count.
        twins = [i for i in copies if not (z[:, usable] == z[:, [i]]).any(axis=0).any()]
        table[[i for i in copies if i not in twins]] = np.nan
        rounding = np.finfo(float).eps * (abs(middle) / size + 1)
        rows = gossip.exact_rows(table, fresh, [*usable, *twins], rounding)
        if unsolved := [i for i in usable if i not in rows]:
            fit_moments()
            scaled = law.rescaled(middle, size)
            rows |= gossip.noisy_rows(table, fresh, unsolved, usable, scaled, activity)
        method, reason = _verdict(rows, len(usable), method)
        if method == "moments":
            if not unsolved:
                fit_moments()
            rows = {}

    influence, susceptibility, prejudice = _from_moments(law, activity)
    for i, row in rows.items():
        _write_row(law, influence, i, row, activity)
        anchor = row.anchor * size + (1 - row.susceptibility) * middle
        if not unsolved or i in twins:
            law.centre[i], law.spread[i] = np.nanmean(z[:, i]), np.nanvar(z[:, i])
            law.process[i] = law.spread[i] / 2
        susceptibility[i], stubborn = row.susceptibility, 1 - row.susceptibility
        clear = stubborn > CLEARLY_BELOW_ONE * row.susceptibility_error
        prejudice[i] = anchor / stubborn if clear else np.nan
        law.intercept[i] = activity * anchor
    solved = list(rows)
    law.intercept[solved] += law.matrix[solved] @ law.centre - law.centre[solved]
    status = [
        (EXACT if rows[i].exact else MEETINGS) if i in rows else left_out.get(i, MOMENTS)
        for i in range(n)
    ]
    return Network(law, influence, susceptibility, prejudice, status, method, reason)


def _verdict(rows: dict[int, Row], size: int, asked: str) -> tuple[str, str]:
    """Which method the result rests on, and why."""
    # One plane is only a linear law, so the sign of gossip is an agent with several.
    shown = any(row.degree > 1 for row in rows.values()) and len(rows) >= 0.1 * size
    if rows and (shown or asked == "gossip" or sum(row.exact for row in rows.values()) >= size):
        exact = sum(row.exact for row in rows.values())
        return "gossip", (
            f"the steps of {len(rows)} agents fit meetings with one neighbour at a time, "
            f"{exact or 'none'} of them to rounding error"
        )
    return "moments", (
        "the steps do not show meetings with one neighbour at a time; the process may be another, "
        "or the table too noisy or too short to tell"
    )


def _from_moments(law: Linear, activity: float) -> tuple[Array, Array, Array]:
    """W, λ and u from Ā."""
    links = law.matrix - np.diag(law.matrix.diagonal())
    count, mass, n = np.count_nonzero(links, axis=1), links.sum(axis=1), len(links)
    error = (law.error * (links > 0)).sum(axis=1) / np.maximum(count, 1)
    stubborn = 1 - law.matrix.sum(axis=1)

    # The links of an agent with d neighbours sum to βλ/d. A self-loop is claimed only if no d
    # explains the sum found, even with links too weak to see.
    missed = np.arange(n)[:, None]
    shortfall = (activity - stubborn) / np.maximum(count + missed, 1) - mass
    slack = 3 * error * count**0.5
    possible = (shortfall > -slack) & (shortfall < slack + 3 * missed * error)
    looped = ~(possible & (count + missed < n)).any(axis=0)
    influence, susceptibility = recover_influence(law.matrix, activity, self_loops=looped)

    clear = (stubborn > CLEARLY_BELOW_ONE * law.sum_error + 1e-9) & ~law.wandering
    drift = law.centre - law.matrix @ law.centre + law.intercept
    return influence, susceptibility, drift / np.where(clear, stubborn, np.nan)


def _write_row(law: Linear, influence: Array, i: int, row: Row, activity: float) -> None:
    """Replace agent i's row of W, Ā and the evidence by what the meetings show."""
    influence[i], law.matrix[i], law.error[i] = 0, 0, 0
    influence[i, row.sources] = row.weights
    influence[i, i] = rest if (rest := 1 - row.weights.sum()) > 1e-12 else 0
    share = activity * row.susceptibility / row.degree
    law.matrix[i, row.sources] = share * row.weights
    law.matrix[i, i] = max(1 - activity * (1 - row.susceptibility) - law.matrix[i].sum(), 0)
    law.error[i, row.sources] = share * row.weight_errors
    scores = row.weights / row.weight_errors
    law.evidence[i] = 0 if row.exact else np.minimum(law.evidence[i], scores.min() / 2)
    law.evidence[i, row.sources] = scores
    law.wandering[i] = False
