"""Theorem 3 with constants, the error to expect in practice, and how many steps that takes.

Appendix B of the book proves each formula. All hold for a trajectory that starts at u, and
allow λ = 1 wherever the path assumption holds. ``steps`` is the number of rows observed.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from .. import arguments
from ..arguments import Array
from ..model import GossipModel
from ..sampling import Sampling, checked


def memory(model: GossipModel) -> Array:
    """h = (I − Ā)⁻¹1: for how many steps a disturbance stays with each agent."""
    model.require_paths()
    return np.linalg.solve(np.eye(model.size) - model.mean_matrix, np.ones(model.size))


def _size_and_range(model: GossipModel) -> tuple[float, float]:
    return float(abs(model.prejudice).max()), float(np.ptp(model.prejudice))


def _overlap(sampling: Sampling, size: int) -> Array:
    """The covariance of the weights p(k)/π."""
    rates = checked(sampling).rates(size)
    return sampling.pair_rates(size, 0) / np.outer(rates, rates) - 1


def mean_square_bound(model: GossipModel, sampling: Sampling, steps: int) -> float:
    """An upper bound on E‖x̂ − E x(∞)‖²."""
    size, spread = _size_and_range(model)
    terms = size**2 * _overlap(sampling, model.size).diagonal()
    terms = terms + spread**2 * (2 * memory(model) - 1)
    return float(terms.sum() / arguments.whole("steps", steps, 1))


def moment_square_bound(model: GossipModel, sampling: Sampling, steps: int, lag: int = 0) -> float:
    """An upper bound on E‖Σ̂^[lag] − Σ^[lag](∞)‖², in the Frobenius norm."""
    lag = arguments.whole("lag", lag, 0)
    size, spread = _size_and_range(model)
    h = memory(model)
    unseen = 2 * (lag > 0) * _overlap(sampling, model.size)
    unseen += 1 / sampling.pair_rates(model.size, lag) - 1
    terms = size**4 * unseen + 4 * (size * spread) ** 2 * (2 * lag + np.add.outer(h, h))
    return float(terms.sum() / (arguments.whole("steps", steps, lag + 1) - lag))


def _markov(mean_square: float, epsilon: float) -> float:
    return min(1.0, mean_square**0.5 / arguments.positive("epsilon", epsilon)) ** 2


def mean_error_bound(model: GossipModel, sampling: Sampling, steps: int, epsilon: float) -> float:
    """An upper bound, at most 1, on P(‖x̂ − E x(∞)‖ ≥ epsilon)."""
    return _markov(mean_square_bound(model, sampling, steps), epsilon)


def moment_error_bound(
    model: GossipModel, sampling: Sampling, steps: int, epsilon: float, lag: int = 0
) -> float:
    """An upper bound, at most 1, on P(‖Σ̂^[lag] − Σ^[lag](∞)‖ ≥ epsilon), in the Frobenius norm."""
    return _markov(moment_square_bound(model, sampling, steps, lag), epsilon)


def matrix_error_bound(
    model: GossipModel, sampling: Sampling, steps: int, epsilon: float, eta: float = 0.0
) -> float:
    """An upper bound, at most 1, on P(‖Â − Ā‖ ≥ epsilon), in the Frobenius norm.

    With ``eta=0`` it is for the dense estimator; otherwise for the sparse one at that η. It is 1
    where Σ⁰(∞) is singular, since equation (3) then does not determine Ā.
    """
    epsilon = arguments.positive("epsilon", epsilon)
    slack = 1.01 * model.size * arguments.positive("eta", eta) if eta != 0 else 0.0
    spectrum = np.linalg.eigvalsh(model.second_moment())
    room = epsilon * (spectrum[0] - 1e-12 * spectrum[-1]) - slack
    gain = np.linalg.norm(model.mean_matrix, 2) + epsilon
    root = (
        moment_square_bound(model, sampling, steps, 1) ** 0.5
        + np.linalg.norm(model.drift) * mean_square_bound(model, sampling, steps) ** 0.5
        + gain * moment_square_bound(model, sampling, steps, 0) ** 0.5
    )
    return _markov(float(root) ** 2, room) if room > 0 else 1.0


def _long_run_covariance(model: GossipModel, sampling: Sampling) -> Array:
    """Γ, the limit of t·Cov(x̂)."""
    c = model.covariance
    summed = np.linalg.solve(np.eye(model.size) - model.mean_matrix, c)
    return summed + summed.T - c + model.second_moment() * _overlap(sampling, model.size)


def _start_up(model: GossipModel) -> Array:
    """The sum over all k of E x(k) − E x(∞)."""
    gap = model.prejudice - model.equilibrium
    return np.linalg.solve(np.eye(model.size) - model.mean_matrix, gap)


def mean_squared_error(model: GossipModel, sampling: Sampling, steps: int) -> float:
    """E‖x̂ − E x(∞)‖², exact for large ``steps``: tr(Γ)/t, plus the bias from starting at u."""
    t = arguments.whole("steps", steps, 1)
    bias = _start_up(model)
    bias = (bias - np.linalg.matrix_power(model.mean_matrix, t) @ bias) / t
    return float(np.trace(_long_run_covariance(model, sampling)) / t + bias @ bias)


class Plan(NamedTuple):
    """Numbers of steps: ``guaranteed`` is proved, and ``realistic`` is a normal approximation.

    The approximation leaves out the larger fluctuations of the first steps, so it can be too low
    when it asks for less than a few thousand.
    """

    guaranteed: int
    realistic: int


def steps_needed(model: GossipModel, sampling: Sampling, epsilon: float, delta: float) -> Plan:
    """How many steps make ‖x̂ − E x(∞)‖ < epsilon with probability at least 1 − delta."""
    from scipy.stats import chi2

    epsilon, delta = arguments.positive("epsilon", epsilon), arguments.positive("delta", delta, 1)
    guaranteed = max(1, ceil(mean_square_bound(model, sampling, 1) / (delta * epsilon**2)))

    # t‖x̂ − E x(∞)‖² tends to a weighted sum of χ² variables; match its first three cumulants.
    weights = np.linalg.eigvalsh(_long_run_covariance(model, sampling)).clip(0)
    quantile = 0.0
    if weights.any():
        c1, c2, c3 = (np.sum((weights / weights.max()) ** power) for power in (1, 2, 3))
        freedom = c2**3 / c3**2
        quantile = weights.max() * (c1 + (chi2.isf(delta, freedom) - freedom) * c3 / c2)
    bias = np.linalg.norm(_start_up(model))
    realistic = (quantile + np.hypot(quantile, 2 * bias * epsilon)) / (2 * epsilon**2)
    return Plan(guaranteed, min(guaranteed, max(1, ceil(realistic))))
