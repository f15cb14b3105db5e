"""The step from Ā to W and λ."""

import numpy as np
from numpy.typing import ArrayLike

from .. import arguments
from ..arguments import Array


def recover_influence(
    mean_matrix: ArrayLike,
    activity: float = 1.0,
    *,
    threshold: float = 0.0,
    self_loops: ArrayLike = False,
) -> tuple[Array, Array]:
    """W and λ from Ā, or from an estimate of it. The result is always a valid model.

    Row i of Ā sums to 1 − β + βλᵢ, which gives λᵢ. Off the diagonal, Āᵢⱼ = βλᵢWᵢⱼ/dᵢ, which
    gives the proportions of W's row. A row with no link gets ``W[i, i] = 1``.

    Args:
        mean_matrix: Ā.
        activity: β.
        threshold: An entry off the diagonal is a link if it exceeds this.
        self_loops: Whether agents may listen to themselves: one answer, or one for each agent.
            Where they may, W's diagonal takes the weight that the links leave over. A missed
            link leaves weight over too, so leave this off for a noisy estimate.
    """
    a = arguments.square("mean_matrix", mean_matrix)
    agents = range(len(a))
    total = arguments.per_agent("mean_matrix", a.sum(axis=1), agents)
    beta = arguments.rounded_activity(activity, len(a))
    if threshold != 0:
        arguments.positive("threshold", threshold)
    susceptibility = np.clip((total - 1 + beta) / beta, 0, 1)

    links = np.where(a > threshold, a, 0.0)
    np.fill_diagonal(links, 0)
    mass = links.sum(axis=1)
    looped = beta * susceptibility / (np.count_nonzero(links, axis=1) + 1)
    allowed = arguments.per_agent("self_loops", self_loops, agents) != 0
    whole = np.where(allowed, np.maximum(mass, looped), mass)
    whole[whole == 0] = 1
    return links / whole[:, None] + np.diag(1 - mass / whole), susceptibility
