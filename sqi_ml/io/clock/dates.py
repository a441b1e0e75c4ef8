"""Dates and times of day, written as text."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sqi_ml._arrays import Floats
from sqi_ml.io.clock.stamps import Stamps, UnclearClockError

DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[A-Za-z]{3,9})[-/. ]\d{2,4}|[A-Za-z]{3,9} \d{1,2},? \d{4}"
STAMP = (
    rf"^(?:(?P<date>{DATE})(?:[T_]|,? +))?(?:(?P<h>\d{{1,3}}):)?(?P<m>\d{{1,2}}):(?P<s>\d{{1,2}})"
    r"(?:[.,:](?P<part>\d{1,12}))? ?(?P<half>[AaPp][Mm])? ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?$"
)
_DAY_S = 86_400.0
_DAY_FIRST = ("%d %m %Y", "%d %m %y")
_MONTH_FIRST = ("%m %d %Y", "%m %d %y")
_PLAIN = ("%Y %m %d", "%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d %b %y", "%Y %b %d")
_MAX_DATES = 1000


def from_datetimes(column: pd.Series) -> Stamps:
    """Read a column of datetimes or of durations."""
    first = column.loc[column.first_valid_index()]
    time_s = (column - first).dt.total_seconds().to_numpy(np.float64)
    dated = isinstance(first, pd.Timestamp) and 1 <= first.year <= 9999
    return Stamps(time_s, first.to_pydatetime(warn=False) if dated else None)


def from_text(column: pd.Series, dates: pd.Series | None = None) -> Stamps:
    """Read times of day, with a date before each or in the column ``dates``."""
    text = pa.array(column.astype("str"), pa.large_string())
    if dates is None:
        with suppress(pa.ArrowInvalid):
            return from_datetimes(text.cast(pa.timestamp("ns")).to_pandas())
    parts = pc.extract_regex(pc.utf8_trim(text, " '"), STAMP)
    time_s = _time_of_day(parts)
    if dates is None:
        dates = pc.struct_field(parts, "date").to_pandas()
    codes, days = pd.factorize(dates.where(dates.str.fullmatch(DATE)))
    if len(days) == 0:
        return Stamps(_roll_over(time_s))
    if len(days) > _MAX_DATES:
        raise UnclearClockError(f"holds over {_MAX_DATES} different dates")
    origin, day_s, warning = _calendar(list(days))
    zone_s = _zone_s(pc.struct_field(parts, "zone").to_pandas())
    if zone_s is not None:
        time_s = time_s - np.nan_to_num(zone_s - (first_s := zone_s[np.isfinite(zone_s)][0]))
        origin = origin and origin.replace(tzinfo=timezone(timedelta(seconds=first_s)))
    return Stamps(time_s + np.append(day_s, np.nan)[codes], origin, warning)


def _time_of_day(parts: pa.Array) -> Floats:
    def number(name: str) -> Floats:
        digits = pc.utf8_lpad(pc.struct_field(parts, name), 1, "0")
        return np.asarray(digits.cast(pa.float64()).to_numpy(zero_copy_only=False))

    places = pc.utf8_length(pc.struct_field(parts, "part")).to_numpy(zero_copy_only=False)
    half = pc.struct_field(parts, "half").to_pandas().str.lower()
    hours = number("h")
    if (twelve := half.isin(["am", "pm"])).any():
        hours = np.where(twelve, hours % 12 + 12 * (half == "pm").to_numpy(), hours)
    return np.asarray(3600 * hours + 60 * number("m") + number("s") + number("part") / 10.0**places)


def _roll_over(time_s: Floats) -> Floats:
    """Carry on past midnight, or past the hour where only minutes and seconds are written."""
    held = pd.Series(time_s).ffill().to_numpy()
    steps = np.nan_to_num(np.diff(held, prepend=held[0]))
    period_s = _DAY_S if (time_s >= 3600).any() else 3600.0
    turns = (steps < -period_s / 2).astype(int) - (steps > period_s - 60)
    return np.asarray(time_s + period_s * np.cumsum(turns))


def _calendar(days: list[str]) -> tuple[datetime | None, Floats, str]:
    """The first date, each date's seconds from it, and a warning if day and month could swap."""
    spaced = [re.sub(r"[-/., ]+", " ", day) for day in days]
    dotted = "." in days[0]  # only day-first countries write points
    readings = set()
    for layout in (*_PLAIN, *_DAY_FIRST, *(() if dotted else _MONTH_FIRST)):
        with suppress(ValueError):
            readings.add(tuple(datetime.strptime(day, layout) for day in spaced))
    if not readings:
        raise UnclearClockError(f"has dates like {days[0]!r} (write them as 2024-01-31)")
    best, *others = sorted(readings, key=lambda dates: max(dates) - min(dates))
    day_s = np.array([(date - best[0]).total_seconds() for date in best])
    if others and len(set(best)) == 1:
        warning = (
            f"The date {days[0]!r} may be day first or month first, so the start time is left "
            "out. Write it as 2024-01-31 to keep it."
        )
        return None, day_s, warning
    return best[0], day_s, ""


def _zone_s(zones: pd.Series) -> Floats | None:
    """Each row's offset from UTC, if any row has one."""
    codes, names = pd.factorize(zones.where(zones != ""))
    if len(names) == 0:
        return None
    digits = [re.sub(r"\D", "", name).ljust(4, "0") for name in names]
    sizes_s = np.array([3600.0 * int(d[:2]) + 60 * int(d[2:]) for d in digits])
    if sizes_s.max() >= _DAY_S:
        raise UnclearClockError("has a time zone that does not exist")
    return np.append(np.where(names.str.startswith("-"), -sizes_s, sizes_s), np.nan)[codes]
