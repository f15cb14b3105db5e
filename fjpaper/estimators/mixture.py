"""One agent's parameters from noisy steps: a mixture of planes, grown one neighbour at a time."""

from dataclasses import dataclass, replace

import numpy as np

from ..arguments import Array
from .planes import Row, Steps

STARTS, TRIPLES, SEARCH_STEPS, TRIALS = 3, 250, 300, 12
MOST_UNEXPLAINED = 0.1


@dataclass(frozen=True)
class Evidence:
    """An agent's steps, with what the moment fit knows about them."""

    steps: Steps
    candidates: Array  # agents, most likely first
    gaps: Array  # x[j] − own for each candidate; a forecast stands in for an unseen opinion
    doubt: Array  # the variance of that stand-in, and 0 where seen
    surprise: Array  # after, less the moment fit's forecast for an active agent
    activity: float
    least_noise: float  # the variance that rounding alone causes


@dataclass(frozen=True)
class Mixture:
    """Planes for the candidates in ``chosen``, and two more components: a flat plane, for a
    self-loop or links too weak to see, and a broad one for steps that nothing explains."""

    chosen: list[int]
    theta: Array  # λ, the anchor, and λW for each chosen candidate
    shares: Array  # of the planes, the flat plane and the broad component
    noise: float
    density: Array
    covariance: Array

    @property
    def likelihood(self) -> float:
        return float(np.log(self.density).sum())


def _normal(x: Array, variance: Array | float) -> Array:
    return np.exp(np.maximum(-0.5 * x**2 / variance, -60)) / np.sqrt(2 * np.pi * variance)


def _variance(noise: float, lam: float, pull: Array, doubt: Array) -> Array:
    """Of a step about its plane: all three opinions in it are measured with noise."""
    return noise * (1 + (lam - pull) ** 2 + pull**2) + pull**2 * doubt


def _improve(data: Evidence, broad: Array, start: Mixture, rounds: int = 40) -> Mixture:
    """Expectation-maximisation from ``start``."""
    own, after, k = data.steps.own, data.steps.after, len(start.chosen)
    flat = np.zeros((1, len(own)))
    gaps, doubt = (np.vstack([part[start.chosen], flat]) for part in (data.gaps, data.doubt))
    theta, shares, noise, last = start.theta, start.shares, start.noise, -np.inf
    covariance, links = np.eye(k + 2), np.arange(2, k + 2)
    for _ in range(rounds):
        pull = np.append(theta[2:], 0)[:, None]
        miss = after - theta[0] * own - theta[1] - pull * gaps
        variance = _variance(noise, theta[0], pull, doubt)
        parts = data.activity * shares[:, None] * np.vstack([_normal(miss, variance), broad])
        density = parts.sum(axis=0) + (1 - data.activity) * _normal(after - own, 2 * noise) + 1e-300
        likelihood = np.log(density).sum()
        if abs(likelihood - last) < 0.02:
            break
        last, blame = likelihood, parts / density
        shares = (blame.sum(axis=1) + 0.01) / (blame.sum() + 0.01 * len(blame))
        sharp = blame[:-1] * (doubt == 0)
        noise *= (sharp * miss**2 / variance).sum() / max(sharp.sum() - k - 2, 1)
        noise = max(noise, data.least_noise)

        # Weighted least squares, with the noise's own variance taken off the regressors.
        weight = blame[:-1] / variance
        total, pulled, base = weight.sum(axis=0), (weight * gaps)[:k], np.array([own, flat[0] + 1])
        gram = np.diag(np.append([0, 0], (pulled * gaps[:k]).sum(axis=1)))
        gram[:2, :2], gram[2:, :2] = base * total @ base.T, pulled @ base.T
        blur, seen = np.zeros_like(gram), (weight * (1 + (doubt == 0))).sum(axis=1)
        blur[0, 0], blur[links, 0], blur[links, links] = total.sum(), -weight[:k].sum(1), seen[:k]
        gram[:2, 2:], blur[0, 2:] = gram[2:, :2].T, blur[2:, 0]
        corrected = gram - noise * blur
        if not np.isfinite(corrected).all() or np.linalg.eigvalsh(corrected - gram / 4)[0] <= 0:
            corrected = gram  # the noise is as large as the movement
        covariance = np.linalg.inv(corrected + np.diag(1e-12 * gram.diagonal() + 1e-12))
        theta = covariance @ np.append(base @ (total * after), pulled @ after)
    return Mixture(start.chosen, theta, shares, noise, density, covariance)


def _first_plane(data: Evidence, rng: np.random.Generator) -> Mixture | None:
    """Of the planes through random triples, the one that a tenth of the steps lie closest to."""
    own, after = data.steps.own, data.steps.after
    moving = abs(after - own) >= np.quantile(abs(after - own), 1 - data.activity)
    best, start = np.inf, None
    for c in range(min(4, len(data.candidates))):
        usable = rng.permutation(np.flatnonzero(moving & (data.doubt[c] == 0)))[:SEARCH_STEPS]
        if len(usable) < 20:
            continue
        design = np.column_stack([own[usable], np.ones(len(usable)), data.gaps[c, usable]])
        triples = rng.integers(len(usable), size=(TRIPLES, 3))
        triples = triples[abs(np.linalg.det(design[triples])) > 1e-12]
        theta = np.linalg.solve(design[triples], after[usable][triples, None])[..., 0]
        theta = theta[(theta[:, 2] > 0) & (theta[:, 2] < theta[:, 0] + 0.1) & (theta[:, 0] < 1.1)]
        rank = 5 + len(usable) // 10
        near = np.partition(abs(theta @ design.T - after[usable]), rank, axis=1)[:, rank]
        if len(near) and near.min() < best:
            best, shares = near.min(), np.array([0.25, 0.01, 0.74])
            noise = max(2 * best**2, data.least_noise)
            start = Mixture([c], theta[near.argmin()], shares, noise, own, own)
    return start


def _with_another(data: Evidence, now: Mixture, rng: np.random.Generator) -> Mixture | None:
    """Try a plane through each of some ill-explained steps, for each candidate; keep the best."""
    lam, own = now.theta[0], data.steps.own
    moves = data.steps.after - lam * own - now.theta[1]
    ordinary = np.flatnonzero(abs(moves) <= np.quantile(abs(moves), 0.99))
    worst = ordinary[np.argsort(now.density[ordinary])[: max(len(own) // 6, TRIALS)]]
    through, judges = rng.choice(worst, TRIALS), rng.permutation(len(own))[:SEARCH_STEPS]
    with np.errstate(divide="ignore", invalid="ignore"):
        pulls = moves[through] / data.gaps[:, through]
    pulls[now.chosen] = np.nan
    who, which = np.nonzero((pulls > 0) & (pulls < 1.1 * lam - now.theta[2:].sum()))
    if not len(who):
        return None
    pull, at = pulls[who, which][:, None], np.ix_(who, judges)
    variance = _variance(2 * now.noise, lam, pull, data.doubt[at])
    density = _normal(moves[judges] - pull * data.gaps[at], variance)
    best = np.log(0.9 + 0.1 * density / now.density[judges]).sum(axis=1).argmax()
    shares = np.insert(0.8 * now.shares + 0.01, len(now.chosen), 0.2)
    theta = np.append(now.theta, pull[best])
    return replace(now, chosen=[*now.chosen, who[best]], theta=theta, shares=shares / shares.sum())


def _without(now: Mixture, place: int) -> Mixture:
    shares = np.delete(now.shares, place)
    shares[-2:] += now.shares[place] / 2
    chosen = now.chosen[:place] + now.chosen[place + 1 :]
    return replace(now, chosen=chosen, theta=np.delete(now.theta, 2 + place), shares=shares)


def solve_noisy(data: Evidence) -> Row | None:
    """The row, if planes explain nearly all steps, and better than a linear law does."""
    count, rng = len(data.surprise), np.random.default_rng(0)
    if count < 30:
        return None
    penalty = np.log(count * len(data.steps.table))
    size = abs(data.surprise)
    spread = max(np.quantile(size, 1 - 0.32 * data.activity) ** 2, data.least_noise)
    # Heavy tails, so that planes get no credit for being merely non-Gaussian.
    broad = 0.9 * _normal(size, spread) + 0.1 * _normal(size, max(9 * spread, 3 * np.mean(size**2)))
    for _ in range(STARTS):
        if (start := _first_plane(data, rng)) is None:
            return None
        now, failures = _improve(data, broad, start), 0
        while failures < 2 and len(now.chosen) < count / 15 and now.shares[-2:].sum() > 0.02:
            grown = _with_another(data, now, rng)
            grown = grown and _improve(data, broad, grown)
            if grown and grown.likelihood > now.likelihood + penalty:
                now, failures = grown, 0
            else:
                failures += 1
        for place in reversed(range(len(now.chosen))):
            clear = now.theta[2 + place] ** 2 > 400 * now.covariance[2 + place, 2 + place]
            if len(now.chosen) > 1 and not (clear and now.shares[place] > 0.1):
                smaller = _improve(data, broad, _without(now, place))
                now = smaller if smaller.likelihood > now.likelihood - penalty else now

        idle = (1 - data.activity) * _normal(data.steps.after - data.steps.own, 2 * now.noise)
        rivals = broad, _normal(size, max(float(np.mean(size**2)), data.least_noise))
        linear = max(np.log(idle + data.activity * rival).sum() for rival in rivals)
        row = _as_row(data, now)
        if row and now.likelihood > linear + penalty * (1 if row.degree > 1 else -1):
            return row
    return None


def _as_row(data: Evidence, found: Mixture) -> Row | None:
    """Read the mixture as a row of W, if it is one: the weights must sum to 1."""
    theta, covariance, k = found.theta, found.covariance, len(found.chosen)
    if found.shares[-1] > MOST_UNEXPLAINED or theta[0] <= 0 or theta[2:].min() <= 0:
        return None
    on_planes = found.shares[:k].sum() / found.shares[:-1].sum()
    degree = max(k, round(k / max(on_planes, 1e-3)))
    if degree > len(data.steps.table) or found.shares[:k].min() < 0.4 / degree:
        return None  # each neighbour is met equally often
    rest = np.concatenate([[1, 0], -np.ones(k)])
    left, variance = rest @ theta, rest @ covariance @ rest
    invisible = 3 * (found.noise / np.mean(data.gaps[found.chosen] ** 2)) ** 0.5
    looped = degree > k and left > 4 * variance**0.5 + invisible
    if not looped:
        if abs(left) > 4 * variance**0.5 + invisible:
            return None
        if degree == k:
            follow = covariance @ rest / variance
            theta, covariance = (
                theta - follow * left,
                covariance - variance * np.outer(follow, follow),
            )
    errors = np.sqrt(covariance.diagonal().clip(1e-30))
    if theta[0] > 1 + 4 * errors[0] + 0.01 or theta[2:].min() <= 0:
        return None
    weights = theta[2:] / (theta[0] if looped else theta[2:].sum())
    sources = data.candidates[found.chosen].tolist()
    lam = min(theta[0], 1.0)
    anchor = theta[1] + (theta[0] - lam) * data.steps.own.mean()
    return Row(sources, weights, errors[2:] / theta[0], degree, lam, errors[0], anchor, False)
