"""The front door: from a table of opinions to a fitted network."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from . import arguments
from .diagnostics import listed
from .estimators.network import EXACT, MEETINGS, METHODS, MOMENTS, Network, estimate
from .estimators.screening import FEWEST_STEPS
from .result import Fit
from .tables.layout import TRANSPOSED, Layout
from .tables.panel import Panel, to_panel


class FitWarning(UserWarning):
    """A doubtful fit. The same sentence stands in the fit's summary."""


def fit(z: Any, method: str = "auto", activity: float = 1.0, **layout: Any) -> Fit:
    """Estimate who influences whom, from the observations alone.

    Args:
        z: An array of shape (steps, agents) with NaN where unseen; a wide or long DataFrame; or a
            list of either, holding separate runs of the same agents.
        method: ``"moments"`` suits any data that are roughly linear in the mean. ``"gossip"`` uses
            the fact that each step is a meeting, and is exact on noise-free data from the model;
            an agent whose steps do not fit it keeps its moment estimate. ``"auto"`` tests for
            meetings and chooses.
        activity: β, the share of agents who are active in a step.
        **layout: How to read a table; see :class:`Layout`. Messages name these as the command
            does, so ``--date-order`` is ``date_order``.
    """
    if method not in METHODS:
        raise ValueError(f"method must be one of {list(METHODS)}; got {method!r}")
    reading = Layout(**layout)
    panel = to_panel(z, reading)
    rows, n = panel.values.shape
    if n < 2:
        raise ValueError(
            f"a network needs at least 2 agents, and the table has only {listed(panel.agents)}; "
            "check --separator, or give --agent and --value for a long table"
        )
    activity = arguments.rounded_activity(activity, n)
    if rows - panel.fresh.sum() < FEWEST_STEPS:
        hint = f". It has more columns than rows. {TRANSPOSED}" if n > rows else ""
        raise ValueError(
            f"the table has too few rows: {rows} for {n} agents, where a fit needs "
            f"{FEWEST_STEPS + 1} in one run, or {FEWEST_STEPS} steps over several{hint}"
        )
    if np.may_share_memory(panel.values, z if isinstance(z, np.ndarray) else ()):
        panel = replace(panel, values=panel.values.copy())  # the summary reads it later
    network = estimate(panel.values, panel.fresh, panel.agents, method, activity)

    doubts = _doubts(panel, network, method, activity)
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    law = network.law
    np.fill_diagonal(law.evidence, 0)
    return Fit(
        panel.agents, law.matrix, network.influence, network.susceptibility, network.prejudice,
        law.evidence, activity, network.method, network.reason, network.status,
        [*panel.notes, *doubts, *_remarks(panel, network)],
        _network=network, _panel=panel, _layout=reading,
    )  # fmt: skip


def _doubts(panel: Panel, network: Network, asked: str, activity: float) -> list[str]:
    (rows, n), status, doubts = panel.values.shape, network.status, []
    for why in dict.fromkeys(status):
        if why not in (EXACT, MEETINGS, MOMENTS):
            who = [agent for agent, its in zip(panel.agents, status, strict=True) if its == why]
            doubts.append(f"Not fitted, because {why}: {listed(who, len(who))}.")
    if n > rows and MOMENTS in status:
        doubts.append(
            f"The table has more columns than rows ({n} agents, {rows} rows), which is too few "
            f"rows for all but the strongest links. {TRANSPOSED}."
        )
    elif rows < 30 and MOMENTS in status:
        doubts.append(f"With {rows} rows, there are too few rows for all but the strongest links.")
    if asked == "gossip" and network.method != "gossip":
        doubts.append("No agent's steps fit the gossip rule, so this is the moment fit.")
    if EXACT in status:
        moves = np.diff(panel.values[:2000], axis=0)[:, np.array(status) == EXACT]
        moves = moves[~panel.fresh[1:2000]]
        count = max(int(np.count_nonzero(~np.isnan(moves))), 1)
        active = 1 - np.count_nonzero(moves == 0) / count
        if abs(active - activity) > 0.2 + 2 / count**0.5:
            doubts.append(
                f"Agents move in {active:.0%} of steps, but activity (β) is {activity:g}. W does "
                "not depend on it here; the effects do."
            )
    return doubts


def _remarks(panel: Panel, network: Network) -> list[str]:
    law, remarks = network.law, []
    fitted = np.isin(network.status, (EXACT, MEETINGS, MOMENTS))

    def who(flags: arguments.Array) -> str:
        return listed([panel.agents[i] for i in np.flatnonzero(flags & fitted)])

    linked = np.count_nonzero(law.matrix, axis=1) > (law.matrix.diagonal() != 0)
    if not linked.any():
        target, source = np.unravel_index(law.evidence.argmax(), law.evidence.shape)
        best = f", {panel.agents[source]!r} → {panel.agents[target]!r}," * bool(source != target)
        remarks.append(
            f"No link was found: the best candidate{best} has a z-score of "
            f"{law.evidence.max():.1f}, which chance can explain. Influence may be absent, or too "
            "weak for this many steps."
        )
    elif names := who(~linked):
        remarks.append(f"No source was found for {names}; W shows that as a self-loop.")
    if network.method == "gossip" and (names := who(np.array(network.status) == MOMENTS)):
        remarks.append(
            f"The meetings of {names} were not resolved; those rows are moment estimates."
        )
    if law.noise.any():
        remarks.append(f"Measurement noise of about {law.noise.max() ** 0.5:.2g} was allowed for.")
    if names := who(np.isnan(network.prejudice)):
        remarks.append(f"The prejudice u is not identified for {names}: λ is not clearly below 1.")
    if np.isnan(panel.values.sum()):
        seen = ~np.isnan(panel.values)
        meets = seen[:-1].T.astype(np.float32) @ (seen[1:] & ~panel.fresh[1:, None])
        np.fill_diagonal(meets, 1)
        pairs = np.argwhere((meets == 0) & np.outer(fitted, fitted))
        if len(pairs):
            source, target = (panel.agents[i] for i in pairs[0])
            remarks.append(
                f"In {len(pairs)} possible links, such as {source!r} → {target!r}, the source was "
                "never seen one step before the target, so the data say little about them."
            )
    return remarks
