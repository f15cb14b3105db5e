"""From an array, a wide or long table, or a list of runs, to one block of steps by agents."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .. import arguments
from ..arguments import Array
from .dates import to_times
from .files import ROW
from .grid import remedy, show, to_steps
from .numbers import to_numbers

MOST_AGENTS = 5_000
TIME_NAME = re.compile(
    r"time|date|datetime|timestamp|year|quarter|month|week|day|period|round|step|wave", re.I
)
TRANSPOSED = "If agents are in rows and times in columns, the table is transposed: give --transpose"


@dataclass(frozen=True)
class Layout:
    """How to read a table. Each field is a keyword of :func:`fit` and an option of the command.

    Attributes:
        time: The column of times. By default, one that looks like it, or else the index.
            False takes the rows as consecutive steps.
        agent: In a long table, the column that names the agent.
        value: In a long table, the column of opinions.
        group: The column that tells separate runs of the same agents apart.
        every: Average into periods: minute, hour, day, week, month, quarter or year for dates;
            a length for numbers.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2024.
        decimal: "." or ",", for numbers such as 1,234.
        missing: More spellings of "missing", such as -99.
        ignore: Columns to leave out.
        transpose: Whether agents are in rows and times in columns.
    """

    time: Hashable = None
    agent: Hashable = None
    value: Hashable = None
    group: Hashable = None
    every: str | float | None = None
    date_order: str | None = None
    decimal: str | None = None
    missing: Collection[object] = ()
    ignore: Collection[Hashable] = ()
    transpose: bool = False

    def __post_init__(self) -> None:
        for name in ("missing", "ignore"):
            if isinstance(one := getattr(self, name), str | int | float):
                object.__setattr__(self, name, [one])


@dataclass(frozen=True)
class Panel:
    """Runs laid end to end. ``fresh`` marks each run's first row, so no step crosses two."""

    values: Array
    fresh: Array
    agents: list[Hashable]
    step: str = "one row"
    notes: list[str] = field(default_factory=list)
    rows: Array | None = None  # where each row of a wide table went; None if nothing moved

    def describe(self) -> str:
        """What was read."""
        (steps, agents), runs = self.values.shape, int(self.fresh.sum())
        unseen = np.isnan(self.values).mean()
        return (
            f"Read {agents:,} agents over {steps:,} steps{f' in {runs} runs' * (runs > 1)}; "
            f"time step: {self.step}; {'under 0.1%' if 0 < unseen < 0.001 else f'{unseen:.1%}'} missing."
        )


def to_panel(data: Any, layout: Layout) -> Panel:
    """Read any of the inputs that :func:`fit` takes."""
    if isinstance(data, pd.DataFrame):
        return _from_frame(data, layout)
    if isinstance(data, list | tuple | np.ndarray) and len(data) and np.ndim(data[0]) == 2:
        return _pool([to_panel(run, layout) for run in data])
    if np.ndim(data) == 0:
        raise ValueError(
            "z must be an array, a DataFrame or a list of runs; read_table reads a file"
        )
    values = arguments.opinions("z", data)
    if layout != Layout():
        return _from_frame(pd.DataFrame(values), layout)
    _limit(values.shape[1])
    return Panel(values, np.arange(len(values)) == 0, list(range(values.shape[1])))


def _limit(agents: int) -> None:
    if agents > MOST_AGENTS:
        raise ValueError(
            f"the table has {agents:,} agents, past the limit of {MOST_AGENTS:,}; fit a part of "
            f"them. {TRANSPOSED}"
        )


def _pool(runs: list[Panel]) -> Panel:
    agents = list(dict.fromkeys(agent for run in runs for agent in run.agents))
    _limit(len(agents))
    steps = {run.step for run in runs} - {"one period"}
    if len(steps) > 1:
        raise ValueError(f"the runs have different time steps, {sorted(steps)}; give --every")
    if len({len(run.agents) for run in runs if run.agents == list(range(len(run.agents)))}) > 1:
        raise ValueError("the runs have different numbers of agents; label them in DataFrames")
    values = np.vstack([aligned(run, agents) for run in runs])
    notes = list(dict.fromkeys(note for run in runs for note in run.notes))
    fresh = np.concatenate([run.fresh for run in runs])
    return Panel(values, fresh, agents, min(steps, default="one period"), notes)


def aligned(panel: Panel, agents: list[Hashable]) -> Array:
    """The panel's values under these agents, with NaN for any that it lacks."""
    place = {agent: column for column, agent in enumerate(agents)}
    values = np.full((len(panel.values), len(agents)), np.nan)
    values[:, [place[agent] for agent in panel.agents]] = panel.values
    return values


def _from_frame(frame: pd.DataFrame, layout: Layout) -> Panel:
    notes = list(frame.attrs.get("notes", []))
    if isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index()
    if layout.transpose:
        if frame.index.name == ROW or frame.dtypes.iloc[0].kind not in "fiu":
            frame = frame.set_index(frame.columns[0])
        frame = frame.T.rename_axis(index="time", columns=None)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"two columns are named {twice!r}; rename one, or check --header-row")
    if (layout.agent is None) != (layout.value is None):
        raise ValueError("a long table needs both --agent and --value")
    time = None if layout.time is False or layout.time == frame.index.name else layout.time
    roles = [name for name in (time, layout.agent, layout.value, layout.group) if name is not None]
    for name in (*roles, *layout.ignore):
        if name not in frame.columns:
            raise ValueError(f"there is no column {name!r}; there are {list(frame.columns)[:20]}")
    if len(set(roles)) < len(roles):
        raise ValueError("--time, --agent, --value and --group must name different columns")
    rest = [name for name in frame.columns if name not in roles and name not in layout.ignore]
    long = layout.agent is not None
    if not long:
        _limit(len(rest) - 1)
        _refuse_transposed(frame, rest)
    if layout.time is None and (time := _time_column(frame, rest)) is not None:
        rest.remove(time)
        notes.append(f"Column {time!r} was taken as the time (see --time).")
    if frame.index.name == ROW and (time is not None or layout.group is not None):
        frame = frame[(frame != "").any(axis=1)]  # without a time, an empty row is an unseen step
    if frame.empty or not (long or rest):
        raise ValueError("the table has too few rows, or no column of opinions")

    runs = np.zeros(len(frame), dtype=int)
    if layout.group is not None:
        runs = _codes(frame[layout.group])[0]
    if long:
        columns, agents = _codes(frame[layout.agent])
    else:
        columns, agents = np.zeros(len(frame), dtype=int), rest
    _limit(len(agents))
    values = to_numbers(frame[[layout.value] if long else rest], layout.decimal, layout.missing)

    times = None if layout.time is False else _times(frame, time, layout, notes)
    if times is None:
        if layout.every is not None or (long and layout.time is None):
            raise ValueError("no column of times was found; name it with --time")
        steps, step = pd.Series(runs).groupby([runs, columns]).cumcount().to_numpy(), "one row"
    else:
        steps, step = to_steps(times, runs, layout.every, len(agents))
    lengths = pd.Series(steps).groupby(runs).max().to_numpy() + 1
    starts = lengths.cumsum() - lengths
    rows = starts[runs] + steps

    table = np.full((lengths.sum(), len(agents)), np.nan)
    cells = rows * len(agents) + columns
    repeated = pd.Index(cells).duplicated()
    if repeated.any():
        if layout.every is None:
            k = int(repeated.argmax())
            who = f" for agent {agents[columns[k]]!r}" * long
            raise ValueError(
                f"row {frame.index[k]} repeats the time {show(times.iloc[k])}{who}; give "  # type: ignore[union-attr]
                f"{remedy(times)}, or --group if these are separate runs"
            )
        means = pd.DataFrame(values).groupby(cells).mean()
        cells, values = means.index.to_numpy(), means.to_numpy()
    if long:
        table.flat[cells] = values[:, 0]
    else:
        table[cells // len(agents)] = values
    panel = Panel(table, np.isin(np.arange(len(table)), starts), list(agents), step, notes)
    return panel if long else replace(panel, rows=rows)


def _codes(labels: pd.Series) -> tuple[Array, list[Hashable]]:
    """Number the labels in sorted order, so that the order of the rows does not matter."""
    blank = labels.isna() | (labels.astype(object) == "")
    if blank.any():
        raise ValueError(f"row {labels.index[blank.argmax()]}, column {labels.name!r} is empty")
    codes, found = pd.factorize(labels, sort=True)
    return codes, found.tolist()


def _reads_as_time(cells: pd.Series) -> bool:
    """Dates, or counted periods: different whole numbers that nearly fill their range."""
    cells = cells[cells.notna() & (cells.astype(object) != "")]
    for order in ("dmy", "mdy"):
        try:
            times = to_times(cells.iloc[:200], order)
        except ValueError:
            continue
        if times.dtype.kind == "M" or len(times) < 7:
            return len(times) > 0 and times.dtype.kind == "M"
        times = pd.to_numeric(cells, errors="coerce").dropna() if len(cells) > 200 else times
        gaps = np.diff(np.sort(times))
        return bool(len(gaps) and gaps.min() > 0 and np.mean(np.isclose(gaps, gaps.min())) > 0.7)
    return False


def _time_column(frame: pd.DataFrame, names: list[Hashable]) -> Hashable:
    if not names or frame.index.dtype.kind in "Mm" or isinstance(frame.index, pd.PeriodIndex):
        return None
    if frame.index.name not in (None, ROW):
        return None
    for name in names:
        if TIME_NAME.fullmatch(str(name)) or frame[name].dtype.kind == "M":
            return name
    unnamed = re.fullmatch(r"|t|index|Unnamed: 0", str(names[0]))
    return names[0] if unnamed or _reads_as_time(frame[names[0]]) else None


def _times(
    frame: pd.DataFrame, time: Hashable, layout: Layout, notes: list[str]
) -> pd.Series | None:
    if time is not None:
        return to_times(frame[time], layout.date_order)
    index = frame.index.to_series(name=frame.index.name or "index")
    counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    if frame.index.name == ROW or (counts_rows and (layout.agent, layout.group) != (None, None)):
        return None
    if frame.index.dtype.kind == "O" and not index.astype(str).str.contains(r"\d").any():
        notes.append("The index holds no times, so the rows were taken as consecutive steps.")
        return None
    return to_times(index, layout.date_order)


def _refuse_transposed(frame: pd.DataFrame, names: list[Hashable]) -> None:
    """Times across the top, and words down the side."""
    if len(names) > 7 and len(frame):
        side = frame[names[0]] if frame.index.dtype.kind in "iu" else frame.index.to_series()
        words = side.astype(str).str.contains(r"[^\W\d_eE]").all() and side.is_unique
        named_time = TIME_NAME.fullmatch(str(side.name))
        if (
            words
            and not named_time
            and not _reads_as_time(side)
            and _reads_as_time(pd.Series(names[1:]))
        ):
            raise ValueError(f"the header holds times, not agents. {TRANSPOSED}")
