"""The paper's moment estimates, equations (4) and (5), accumulated in chunks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import arguments
from .arguments import Array
from .sampling import Sampling, checked


class Moments(NamedTuple):
    """x̂, Σ̂⁰ and Σ̂¹, and the number of rows N behind them."""

    mean: Array
    lag0: Array
    lag1: Array
    steps: int

    def target(self, drift: ArrayLike) -> Array:
        """Σ̂¹ − x̂b̄ᵀ, which Theorem 2 equates with Σ̂⁰Āᵀ."""
        drift = arguments.per_agent("drift (b̄)", drift, range(len(self.mean)))
        return self.lag1 - np.outer(self.mean, drift)


@dataclass(frozen=True, eq=False)
class MomentSums:
    """Sums over consecutive rows, of a size that does not grow with their number.

    ``MomentSums.of(a) + MomentSums.of(b)`` equals the sums of ``a`` followed by ``b``.
    """

    steps: int
    total: Array
    lag0: Array
    lag1: Array
    first: Array
    last: Array
    seen: Array

    @classmethod
    def of(cls, z: ArrayLike) -> MomentSums:
        """The sums of one chunk of observations, with NaN where unseen."""
        z = arguments.opinions("z", z)
        if not len(z):
            raise ValueError("z has too few rows: it has none")
        unseen = np.isnan(z)
        if unseen.any():
            z = np.where(unseen, 0.0, z)  # the paper's z = Px
        ends, seen = (z[0].copy(), z[-1].copy()), np.logical_not(unseen.all(axis=0))
        return cls(len(z), z.sum(axis=0), z.T @ z, z[:-1].T @ z[1:], *ends, seen)

    def __add__(self, later: MomentSums) -> MomentSums:
        if len(later.total) != len(self.total):
            raise ValueError(f"chunks have {len(self.total)} and {len(later.total)} agents")
        return MomentSums(
            self.steps + later.steps,
            self.total + later.total,
            self.lag0 + later.lag0,
            self.lag1 + later.lag1 + np.outer(self.last, later.first),
            self.first,
            later.last,
            self.seen | later.seen,
        )

    def estimate(self, sampling: Sampling) -> Moments:
        """Divide by the number of rows, and by the probability of being seen."""
        t, n = self.steps, len(self.total)
        if t < 2:
            raise ValueError(f"z has too few rows: lag 1 needs at least 2, and it has {t}")
        if not self.seen.all():
            raise ValueError(f"z never shows agent {np.argmin(self.seen)}; observe more rows")
        return Moments(
            self.total / (t * checked(sampling).rates(n)),
            self.lag0 / (t * sampling.pair_rates(n, 0)),
            self.lag1 / ((t - 1) * sampling.pair_rates(n, 1)),
            t,
        )


def sample_moments(z: ArrayLike, sampling: Sampling) -> Moments:
    """x̂, Σ̂⁰ and Σ̂¹ from all rows of ``z``, with NaN where unseen."""
    return MomentSums.of(z).estimate(sampling)
