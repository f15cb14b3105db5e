"""A compiled Kalman filter that keeps one variance for each agent, and no covariances.

It costs one operation for each link and step, where the full filter costs n³ for each step. On
complete, noise-free rows it is exact. Opinions here are centred.
"""

import numpy as np

from ..arguments import Array
from ..compiled import compiled
from .selection import LEVERAGE

SWEEPS = 3


@compiled
def run_filter(
    z: Array, fresh: Array, links: tuple, intercept: Array, variances: tuple, tracked: Array,
    width: Array,
) -> tuple:  # fmt: skip
    """Filter the rows of ``z``; ``fresh`` marks each row that starts a run.

    ``links`` holds Ā by rows and by columns, and its diagonal. ``variances`` holds each agent's
    process noise, measurement noise and spread. Returns the state; the forecast of the next row;
    each innovation over its variance; and for each agent, over the columns (innovation, constant,
    measurement noise, the ``width`` agents in ``tracked``), the Gauss-Newton products weighted
    by 1/variance, and the same weighted by the squared standardised innovation too.
    """
    row_start, source, weight, column_start, listener, pull, own = links
    process, noise, spread = variances
    steps, n = z.shape
    state, forecast, scaled = np.zeros((steps, n)), np.zeros((steps, n)), np.zeros((steps, n))
    most = tracked.shape[1] + 3
    gram, meat, psi = np.zeros((n, most, most)), np.zeros((n, most, most)), np.zeros((n, most))
    count, precision = np.zeros(n), np.zeros(n)
    x, doubt, ahead, doubt_ahead = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    miss, shift, trust, by_noise = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    known = np.zeros(n, np.bool_)

    for k in range(steps):
        if fresh[k]:
            known[:], psi[:], by_noise[:] = False, 0.0, 0.0
            ahead[:], doubt_ahead[:] = 0.0, spread
        else:
            for i in range(n):
                seen = known[i] and not np.isnan(z[k, i])
                miss[i] = z[k, i] - forecast[k - 1, i] if seen else 0.0
                trust[i] = 1 / (process[i] + noise[i]) if seen else 0.0

            # How each forecast depends on its own row of Ā, and on the measurement noise.
            for i in range(n):
                p, m = psi[i], width[i] + 3
                p[0], p[1], p[2] = miss[i], 1 + own[i] * p[1], 0.0
                for link in range(row_start[i], row_start[i + 1]):
                    p[2] += weight[link] * by_noise[source[link]]
                for c in range(3, m):
                    p[c] = x[tracked[i, c - 3]] + own[i] * p[c]
            leverage = 0.0
            for i in range(n):
                leverage += x[i] ** 2 / (n * spread[i])
            damp = LEVERAGE / max(leverage, LEVERAGE)
            for i in range(n):
                p, m = psi[i], width[i] + 3
                own_scaled = 0.0
                if trust[i] > 0:
                    w = 1 / (doubt_ahead[i] + noise[i])
                    own_scaled = miss[i] * w
                    scaled[k, i] = damp * own_scaled
                    count[i] += 1
                    precision[i] += damp * w
                    for a in range(m):
                        first, second = damp * w * p[a], scaled[k, i] ** 2 * p[a]
                        for b in range(a + 1):
                            gram[i, a, b] += first * p[b]
                            meat[i, a, b] += second * p[b]
                    for a in range(m):
                        p[a] *= noise[i] * w
                by_noise[i] = p[2] - own_scaled

            # The new row also tells of the last one: Gauss-Seidel on its uncertain entries.
            shift[:] = 0.0
            for _ in range(SWEEPS):
                for j in range(n):
                    if doubt[j] > 0:
                        curve, slope = 1 / doubt[j], -shift[j] / doubt[j]
                        for link in range(column_start[j], column_start[j + 1]):
                            curve += pull[link] ** 2 * trust[listener[link]]
                            slope += pull[link] * trust[listener[link]] * miss[listener[link]]
                        shift[j] += slope / curve
                        for link in range(column_start[j], column_start[j + 1]):
                            miss[listener[link]] -= pull[link] * slope / curve
            for j in range(n):
                x[j] += shift[j]
                if doubt[j] > 0:
                    curve = 1 / doubt[j]
                    for link in range(column_start[j], column_start[j + 1]):
                        i = listener[link]
                        if trust[i] > 0:
                            others = doubt_ahead[i] - pull[link] ** 2 * doubt[j]
                            curve += pull[link] ** 2 / (max(others, process[i]) + noise[i])
                    doubt[j] = 1 / curve
            _propagate(x, doubt, links, intercept, process, ahead, doubt_ahead)

        for i in range(n):
            x[i], doubt[i] = ahead[i], doubt_ahead[i]
            if not np.isnan(z[k, i]):
                keep = noise[i] / (process[i] + noise[i])
                if known[i]:
                    x[i] = z[k, i] + keep * (ahead[i] - z[k, i])
                    doubt[i] = keep**2 * (doubt_ahead[i] - process[i]) + keep * process[i]
                else:  # a first sighting owes nothing to the long-run mean
                    x[i], doubt[i], known[i] = z[k, i], noise[i], True
                    psi[i], by_noise[i] = 0.0, 0.0
            state[k, i] = x[i]
        _propagate(x, doubt, links, intercept, process, forecast[k], doubt_ahead)
    for a in range(most):
        gram[:, a, a:], meat[:, a, a:] = gram[:, a:, a], meat[:, a:, a]
    return state, forecast, scaled, gram, meat, count, precision


@compiled
def _propagate(
    x: Array, doubt: Array, links: tuple, intercept: Array, process: Array, mean: Array,
    variance: Array,
) -> None:  # fmt: skip
    row_start, source, weight = links[:3]
    for i in range(len(x)):
        total, spread = intercept[i], process[i]
        for link in range(row_start[i], row_start[i + 1]):
            total += weight[link] * x[source[link]]
            spread += weight[link] ** 2 * doubt[source[link]]
        mean[i], variance[i] = total, spread
