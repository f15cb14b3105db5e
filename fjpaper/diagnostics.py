"""How far to trust a fit: its error on steps it has not seen, and signs that the model is wrong."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .arguments import Array
from .estimators.network import MOMENTS, Network, estimate
from .tables.panel import Panel

CLEAR = 4.5  # the z-score of a sign worth reporting, among the many that are looked for
RECENT = 2_000  # rows whose residuals are examined


class HeldOut(NamedTuple):
    """Root mean squared one-step errors on the last quarter, after fitting the rest."""

    model: float
    no_change: float


def listed(labels: Sequence[Hashable], most: int = 6) -> str:
    """Some labels, for a sentence."""
    more = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(map(repr, labels[:most])) + more


def held_out(panel: Panel, method: str, activity: float) -> HeldOut | None:
    """None where too little is left to fit or to test. "No change" is the last value seen."""
    z, fresh = panel.values, panel.fresh
    starts = np.flatnonzero(fresh)
    cut = starts[len(starts) * 3 // 4] if len(starts) >= 4 else len(z) * 3 // 4
    try:
        law = estimate(z[:cut], fresh[:cut], panel.agents, method, activity).law
    except ValueError:
        return None
    last_seen = pd.DataFrame(z).groupby(fresh.cumsum()).ffill().to_numpy()
    errors = [
        (guess[cut - 1 : -1] - z[cut:])[~fresh[cut:]]
        for guess in (law.forecast(z, fresh), last_seen)
    ]
    tested = ~np.isnan(errors[1])
    return (
        HeldOut(*(float(np.mean(e[tested] ** 2) ** 0.5) for e in errors)) if tested.any() else None
    )


def _correlation(a: Array, b: Array) -> tuple[Array, Array]:
    """Of each column of ``a`` with the same column of ``b``, and the number of rows used."""
    both = ~np.isnan(a + b)
    count = np.maximum(both.sum(axis=0), 1)
    a, b = (np.where(both, x - np.where(both, x, 0).sum(axis=0) / count, 0) for x in (a, b))
    return (a * b).sum(axis=0) / (
        np.sqrt((a * a).sum(axis=0) * (b * b).sum(axis=0)) + 1e-300
    ), count


def cautions(panel: Panel, network: Network, test: HeldOut | None) -> list[str]:
    """Sentences on trends, and on each way in which the data depart from the model."""
    z, fresh, found = panel.values, panel.fresh, []
    linear = np.array(network.status) == MOMENTS

    def who(flags: Array) -> str:
        return listed([panel.agents[i] for i in np.flatnonzero(flags & linear)])

    clock = np.arange(len(z)) - np.flatnonzero(fresh)[fresh.cumsum() - 1]
    stride = len(z) // RECENT + 1
    trend, count = _correlation(z[::stride], clock[::stride, None] * 1.0)
    if names := who((abs(trend) > np.maximum(0.5, 3 / count**0.5)) | network.law.wandering):
        found.append(
            f"Trend: the opinions of {names} drift, or are not shown to return to a level. Series "
            "that drift together can look linked."
        )
    if test and test.model > test.no_change:
        found.append('Poor fit: on held-out steps the model forecasts worse than "no change".')
    if names := who(network.law.evidence.min(axis=1) < -CLEAR):
        found.append(f"Poor fit: negative effects, which the model forbids, act on {names}.")

    z, fresh = z[-RECENT:], np.append(True, fresh[-RECENT:][1:])
    residual = z[1:] - network.law.forecast(z, fresh)[:-1]
    residual[fresh[1:]] = np.nan
    echo, count = _correlation(residual[1:], residual[:-1])
    if names := who(abs(echo) > np.maximum(0.15, CLEAR / count**0.5)):
        found.append(f"Poor fit: the errors of {names} follow a pattern that one step back misses.")
    seen = ~np.isnan(residual)
    scaled = np.nan_to_num(residual) / (np.sqrt(np.nansum(residual**2, axis=0)) + 1e-300)
    scaled *= seen.sum(axis=0) ** 0.5
    together, count = _correlation(
        np.where(seen, scaled, np.nan), scaled.sum(axis=1)[:, None] - scaled
    )
    if names := who(abs(together) > np.maximum(0.25, CLEAR / count**0.5)):
        found.append(
            f"Poor fit: surprises reach {names} in the same step as others. That suggests a common "
            "cause, or influence faster than the time step."
        )
    return found
