"""The paper's two observation models."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import arguments
from .arguments import Array, Seed


@dataclass(frozen=True)
class Intermittent:
    """Each step is seen whole with probability ``rho`` (ρ), and otherwise not at all."""

    rho: float

    def __post_init__(self) -> None:
        arguments.positive("rho (ρ)", self.rho, 1)

    def rates(self, size: int) -> Array:
        """π: the probability that each of ``size`` agents is seen."""
        return np.full(size, float(self.rho))

    def pair_rates(self, size: int, lag: int = 0) -> Array:
        """Π^[lag]: the probability that i is seen now and j is seen ``lag`` steps later."""
        return np.full((size, size), float(self.rho) ** (1 + (arguments.whole("lag", lag, 0) > 0)))

    def observe(self, x: ArrayLike, seed: Seed = None) -> Array:
        """A copy of the trajectory ``x``, with NaN where unseen."""
        x = arguments.opinions("x", x)
        return np.where(np.random.default_rng(seed).random((len(x), 1)) < self.rho, x, np.nan)


@dataclass(frozen=True)
class Independent:
    """Each opinion is seen with probability ``rho`` (ρ): one number, or one for each agent."""

    rho: ArrayLike

    def __post_init__(self) -> None:
        rho = arguments.numbers("rho (ρ)", self.rho)
        if rho.ndim == 0:
            object.__setattr__(self, "rho", arguments.positive("rho (ρ)", float(rho), 1))
            return
        rho = arguments.per_agent("rho (ρ)", rho, range(len(rho)))
        rule = "rho (ρ) must be in (0, 1]"
        arguments.each_agent((rho > 0) & (rho <= 1), range(len(rho)), rule, rho)
        object.__setattr__(self, "rho", tuple(rho.tolist()))

    def rates(self, size: int) -> Array:
        """π: the probability that each of ``size`` agents is seen."""
        return arguments.per_agent("rho (ρ)", self.rho, range(size))

    def pair_rates(self, size: int, lag: int = 0) -> Array:
        """Π^[lag]: the probability that i is seen now and j is seen ``lag`` steps later."""
        rates = self.rates(size)
        pairs = np.outer(rates, rates)
        if arguments.whole("lag", lag, 0) == 0:
            np.fill_diagonal(pairs, rates)
        return pairs

    def observe(self, x: ArrayLike, seed: Seed = None) -> Array:
        """A copy of the trajectory ``x``, with NaN where unseen."""
        x = arguments.opinions("x", x)
        seen = np.random.default_rng(seed).random(x.shape) < self.rates(x.shape[1])
        return np.where(seen, x, np.nan)


Sampling = Intermittent | Independent


def checked(sampling: Sampling) -> Sampling:
    """Refuse anything but an observation model, such as a bare ρ."""
    if not isinstance(sampling, Sampling):
        raise ValueError(f"sampling must be Intermittent(ρ) or Independent(ρ); got {sampling!r}")
    return sampling
