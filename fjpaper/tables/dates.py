"""Times as people write them, turned into numbers or into dates."""

import re
from datetime import datetime

import numpy as np
import pandas as pd

from .numbers import MISSING

ORDERS = {"dmy": "%d/%m/{year}", "mdy": "%m/%d/{year}", "ymd": "{year}/%m/%d"}
NAMED = ("%d/{month}/%Y", "{month}/%d/%Y", "%Y/{month}/%d", "{month}/%Y", "%Y/{month}")
CLEAR = (
    "%Y/%m/%d", "%Y/%m", "%m/%Y", "%YM%m", "%d/%b/%y", "%b/%y",
    *(form.format(month=month) for form in NAMED for month in ("%b", "%B")),
)  # fmt: skip
CLOCK = re.compile(
    r"[ T,]+(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AaPp][Mm])?) ?(Z|UTC|[-+][\d:]+)?$"
)
WEEKDAY = re.compile(r"^(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?\b[.,]* *", re.I)


def to_times(cells: pd.Series, order: str | None = None) -> pd.Series:
    """Floats, or dates without a time zone. An error names the row."""
    if order not in (None, *ORDERS):
        raise ValueError(f"--date-order must be one of {list(ORDERS)}; got {order!r}")
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    if cells.dtype.kind == "m":
        cells = pd.Timestamp(0) + cells
    if cells.dtype.kind == "M" and not cells.isna().any():
        if cells.dt.tz is None:
            return cells
        local = cells.dt.tz_localize(None)  # days follow the wall clock, hours the sun
        return local if local.dt.time.nunique() == 1 else cells.dt.tz_convert(None)

    texts = cells.map(lambda cell: "" if pd.isna(cell) else str(cell).strip()).astype(object)

    def place(text: str) -> str:
        return f"row {texts.index[(texts == text).argmax()]}, column {cells.name!r} holds {text!r}"

    unique = list(texts.unique())
    for text in unique:
        if text.casefold() in MISSING:
            raise ValueError(f"{place(text)}: the time is missing; fill it in or remove the row")
    for pattern, form in ((r"(19|20)\d{6}", "%Y%m%d"), (r"(19|20)\d\d(0[1-9]|1[0-2])", "%Y%m")):
        if all(re.fullmatch(pattern, text) for text in unique):
            dates = pd.to_datetime(texts, format=form, errors="coerce")
            if not dates.isna().any():
                return dates
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").astype(float)
    year_dot_month = all(
        re.fullmatch(r"(19|20)\d\d\.(0[1-9]|1[0-2])|\d\d\.\d{4}", t) for t in unique
    )
    if np.isfinite(numbers).all() and not year_dot_month:
        return numbers
    counted = texts.str.extract(r"^([^\W\d]+[ _#-]*)(\d+)$")  # such as "round 3"
    if counted[0].nunique(dropna=False) == 1 and not counted[1].isna().any():
        return counted[1].astype(float)

    readings = {
        name: [_date(text, name) for text in unique] for name in ([order] if order else ORDERS)
    }
    whole = {tuple(dates): name for name, dates in readings.items() if None not in dates}
    if len(whole) > 1:
        first, second = list(whole)[:2]
        text = next(text for text, a, b in zip(unique, first, second, strict=True) if a != b)
        options = " or ".join(f"--date-order {name}" for name in whole.values())
        raise ValueError(f"{place(text)}, which is ambiguous; give {options}")
    if not whole:
        best = min(readings.values(), key=lambda dates: dates.count(None))
        text = unique[best.index(None)]
        if np.isfinite(numbers).mean() > 0.5:
            text = texts[~np.isfinite(numbers)].iloc[0]
        raise ValueError(
            f"{place(text)}, which is not a time like the others; write a number or a date such "
            "as 2024-01-31, or choose the column with --time"
        )
    found = dict(zip(unique, next(iter(whole)), strict=True))
    zoned = any(date.tzinfo for date in found.values() if date)
    if zoned and len({date.time() for date in found.values() if date}) > 1:
        return pd.to_datetime(texts.map(found), utc=True).dt.tz_convert(None)
    naive = {text: date and date.replace(tzinfo=None) for text, date in found.items()}
    return pd.Series(np.array([naive[t] for t in texts], "datetime64[us]"), texts.index)


def _date(text: str, order: str) -> datetime | None:
    """One date, where ``order`` settles forms such as 01/02/2024."""
    if re.match(r"\d{4}-(\d\d-\d\d|W\d\d)", text):
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            pass
    if (q := re.search(r"Q([1-4])", text, re.I)) and (
        year := re.fullmatch(r"[-/ ]?([12]\d{3})[-/ ]?", text.replace(q[0], ""))
    ):
        return datetime(int(year[1]), 3 * int(q[1]) - 2, 1)
    clock = CLOCK.search(text)
    day = WEEKDAY.sub("", text[: clock.start()] if clock else text)
    day = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", re.sub(r"\bSept\b", "Sep", day))
    day = re.sub(r"[-./,\s年月日]+", "/", day).strip("/")
    years = ("%Y", "%y") if order != "ymd" or "/" not in text else ("%Y",)
    for form in (*CLEAR, *(ORDERS[order].format(year=year) for year in years)):
        try:
            date = datetime.strptime(day, form)
            if clock:
                time = pd.Timestamp(f"2000-01-01 {clock[1]} {clock[2] or ''}").to_pydatetime()
                return datetime.combine(date, time.timetz())
            return date
        except ValueError:
            continue
    return None
