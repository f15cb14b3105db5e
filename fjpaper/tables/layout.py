"""Which column of a table is the time, the agent, the run, or an opinion."""

import re
from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .dates import to_times
from .files import ROW
from .numbers import MISSING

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


def limit_agents(agents: int) -> None:
    """Refuse a table past the size limit, before any work is done on it."""
    if agents > MOST_AGENTS:
        raise ValueError(
            f"the table has {agents:,} agents, past the limit of {MOST_AGENTS:,}; fit a part of "
            f"them. {TRANSPOSED}"
        )


def assign_roles(
    frame: pd.DataFrame, layout: Layout, notes: list[str]
) -> tuple[pd.DataFrame, Layout, list[Hashable]]:
    """The table the right way up, the layout with its columns found, and the opinion columns."""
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

    def column(name: Hashable) -> Hashable:
        if name is None or name is False or name in frame.columns:
            return name
        alike = [other for other in frame.columns if str(other).casefold() == str(name).casefold()]
        if len(alike) != 1:
            raise ValueError(f"there is no column {name!r}; there are {list(frame.columns)[:20]}")
        return alike[0]

    time = None if layout.time == frame.index.name else column(layout.time)
    agent, value, group = map(column, (layout.agent, layout.value, layout.group))
    roles = [name for name in (time, agent, value, group) if name is not None and name is not False]
    if len(set(roles)) < len(roles):
        raise ValueError("--time, --agent, --value and --group must name different columns")
    taken = {*roles, *map(column, layout.ignore)}
    rest = [name for name in frame.columns if name not in taken]
    if agent is None:
        limit_agents(len(rest) - 1)
        _refuse_transposed(frame, rest)
    if layout.time is None and (time := _time_column(frame, rest)) is not None:
        rest.remove(time)
        notes.append(f"Column {time!r} was taken as the time (see --time).")
    timed = time is not None and time is not False
    if timed and agent is None and (words := [name for name in rest if _holds_words(frame[name])]):
        rest = [name for name in rest if name not in words]
        notes.append(f"The columns {words} hold only words, and were left out.")
    if frame.index.name == ROW and (timed or group is not None or agent is not None):
        frame = frame[(frame != "").any(axis=1)]  # otherwise an empty row is an unseen step
    opinions = rest if value is None else [value]
    if frame.empty or not opinions:
        raise ValueError("the table has too few rows, or no column of opinions")
    return frame, replace(layout, time=time, agent=agent, value=value, group=group), opinions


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


def _holds_words(cells: pd.Series) -> bool:
    """Text, and not one number."""
    if cells.dtype.kind != "O":
        return False
    texts = cells.dropna().astype(str)
    starts_like_number = texts.str.match(r"\W*\d").any()
    return not starts_like_number and not texts.str.casefold().isin(MISSING).all()


def times_of(frame: pd.DataFrame, layout: Layout, notes: list[str]) -> pd.Series | None:
    """Each row's time, from its column or from the index. None if rows are consecutive steps."""
    if layout.time is not None and layout.time is not False:
        return to_times(frame[layout.time], layout.date_order)
    index = frame.index.to_series(name=frame.index.name or "index")
    counts_rows = frame.index.name is None and frame.index.dtype.kind in "iu"
    several = (layout.agent, layout.group) != (None, None)
    if layout.time is None and frame.index.name != ROW and not (counts_rows and several):
        if frame.index.dtype.kind != "O" or index.astype(str).str.contains(r"\d").any():
            return to_times(index, layout.date_order)
        notes.append("The index holds no times, so the rows were taken as consecutive steps.")
    if layout.every is not None or (layout.agent is not None and layout.time is None):
        raise ValueError("no column of times was found; name it with --time")
    return None


def _refuse_transposed(frame: pd.DataFrame, names: list[Hashable]) -> None:
    """Times across the top, and words down the side."""
    if len(names) > 7 and len(frame):
        side = frame[names[0]] if frame.index.dtype.kind in "iu" else frame.index.to_series()
        words = side.astype(str).str.contains(r"[^\W\d_eE]").mean() > 0.5 and side.is_unique
        named_time = TIME_NAME.fullmatch(str(side.name))
        if (
            words
            and not named_time
            and not _reads_as_time(side)
            and _reads_as_time(pd.Series(names[1:]))
        ):
            raise ValueError(f"the header holds times, not agents. {TRANSPOSED}")
