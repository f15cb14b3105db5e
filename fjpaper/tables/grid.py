"""Put times on an even grid, on which a skipped period is an unobserved step."""

import numpy as np
import pandas as pd

from ..arguments import Array

PERIODS = {
    "minute": "min",
    "hour": "h",
    "day": "D",
    "week": "W",
    "month": "M",
    "quarter": "Q",
    "year": "Y",
}
SECONDS = {"week": 604_800, "day": 86_400, "hour": 3_600, "minute": 60, "second": 1}
MOST_CELLS = 100_000_000
MOST_STEPS_PER_TIME = 20


def show(time: object) -> str:
    """A time, as a message gives it."""
    return f"{time:.12g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")


def remedy(times: pd.Series) -> str:
    """The option that averages these times into periods."""
    if times.dtype.kind == "M":
        return "--every week (or day, month, quarter, year) to average into periods"
    return "--every and a length of time, such as --every 1, to average into periods"


def to_steps(
    times: pd.Series, runs: Array, every: str | float | None, agents: int
) -> tuple[Array, str]:
    """Each row's step, counted from the start of its run, and the length of a step in words."""
    ticks, unit = _periods(times, every) if every is not None else _ticks(times)
    ticks = ticks - pd.Series(ticks).groupby(runs).transform("min").to_numpy()
    order = np.lexsort((ticks, runs))
    gaps = np.diff(ticks[order]) * (np.diff(runs[order]) == 0)
    if not gaps.any():
        return np.zeros(len(ticks), dtype=int), "one period"

    def around(k: int) -> str:
        return f"{show(times.iloc[order[k]])} and {show(times.iloc[order[k + 1]])}"

    step = 1.0 if every is not None else gaps[gaps > 0].min()
    if every is None:
        multiple = gaps / step
        uneven = abs(multiple - multiple.round()) > 1e-4
        # Any dates are whole days apart, so the step must also be a common gap.
        common = np.mean(multiple[gaps > 0] < 1.5) >= (0.1 if unit == "" else 0.3)
        if uneven.any() or not common:
            shortest = int(np.where(gaps > 0, gaps, np.inf).argmin())
            other = int(uneven.argmax()) if uneven.any() else int(np.argmax(multiple > 1.5))
            raise ValueError(
                f"the times are irregular: compare the gap between {around(shortest)} with that "
                f"between {around(other)}; give {remedy(times)}"
            )
    total, present = gaps.sum() / step + runs.max() + 1, np.count_nonzero(gaps) + runs.max() + 1
    if total > MOST_STEPS_PER_TIME * present or total * agents > MOST_CELLS:
        raise ValueError(
            f"the time grid would have {total:,.0f} steps for {present:,} times, past the limit "
            f"of {MOST_STEPS_PER_TIME} steps for each time and {MOST_CELLS:,} cells. The longest "
            f"gap is between {around(int(gaps.argmax()))}; correct a stray time, or give "
            f"{remedy(times)}"
        )
    steps = np.empty(len(ticks), dtype=int)
    steps[order] = np.concatenate([[0], (gaps / step).round().cumsum()])
    steps -= pd.Series(steps).groupby(runs).transform("min").to_numpy()
    return steps, _in_words(step, unit) if every is None else f"{unit} (averaged)"


def _periods(times: pd.Series, every: str | float) -> tuple[Array, str]:
    if times.dtype.kind == "M":
        if every not in PERIODS:
            raise ValueError(f"--every must be one of {list(PERIODS)} for dates; got {every!r}")
        return times.dt.to_period(PERIODS[str(every)]).array.asi8.astype(float), f"1 {every}"
    length = float(pd.to_numeric(every, errors="coerce"))
    if not 0 < length < np.inf:
        raise ValueError(f"the times are numbers, so --every must be one above 0; got {every!r}")
    return np.floor((times - times.min()).to_numpy() / length + 1e-9), f"{length:g}"


def _ticks(times: pd.Series) -> tuple[Array, str]:
    """The times as numbers, in a unit in which they may be evenly spaced."""
    if times.dtype.kind != "M":
        return times.to_numpy(dtype=float), ""
    day = times.dt.day
    same_day = (day == np.minimum(day.max(), times.dt.days_in_month)).all()
    if (same_day or times.dt.is_month_end.all()) and times.dt.time.nunique() == 1:
        return (12 * times.dt.year + times.dt.month).to_numpy(dtype=float), "month"
    return (times - times.min()).dt.total_seconds().to_numpy(), "second"


def _in_words(step: float, unit: str) -> str:
    sizes = {"month": {"year": 12, "month": 1}, "second": SECONDS}.get(unit, {})
    name, size = next(((name, size) for name, size in sizes.items() if step % size == 0), (unit, 1))
    return f"{step / size:g} {name}{'s' if name and step != size else ''}".strip()
