"""The start and the end of an epoch, as people write them, in seconds of one recording."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Any

import pandas as pd

from sqi_ml.errors import InputError, option
from sqi_ml.io.clock.dates import DATE, dates_meant
from sqi_ml.wall_clock import (
    SPREADSHEET_DAYS,
    SPREADSHEET_ZERO,
    UNIX_TIMES_S,
    WallClock,
    moments_of,
    parse_zone,
)

_MOMENT = re.compile(
    rf"(?:(?P<date>{DATE})(?:T|,? +))?(?P<h>\d\d?):(?P<m>\d\d)(?::(?P<s>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[AaPp][Mm])? ?(?P<zone>Z|UTC|[-+]\d\d(?::?\d\d)?)?"
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?")
_DAY_S = 86_400.0


@dataclass
class SpanReader:
    """Reads the rows of one table of epochs.

    Where a text could stand for several moments, the one within the recording is meant. If that
    does not settle it, the row is refused.

    Attributes:
        source: What messages call the table.
        clock: That of the recording, if its start is known.
        duration_s: That of the recording.
        zero_s: The second of the recording from which plain numbers count.
        has_local_times: Whether a clock time without a zone has been read.
    """

    source: str
    clock: WallClock | None
    duration_s: float
    zero_s: float = 0.0
    has_local_times: bool = False

    def spans(self, rows: pd.DataFrame) -> Iterator[tuple[str, float, float]]:
        """Each row's label, start and end. The end of a mere mark is its start."""
        rows = self._with_dates_for_day_numbers(rows)
        has_ends = any(rows["end"])
        for line, row in zip(rows.index, rows.to_dict("records"), strict=True):
            try:
                yield (row["label"], *self._span(row, needs_end=has_ends))
            except InputError as error:
                raise error.about(f"{self.source}, row {line}") from None

    def _with_dates_for_day_numbers(self, rows: pd.DataFrame) -> pd.DataFrame:
        """A spreadsheet may save dates as its count of days, such as 45366.375.

        They are taken so if all could be such counts, and a row falls on the recording's own days.
        As seconds, that row would have to lie within two or three particular ones.
        """
        if self.clock is None or rows.empty:
            return rows
        days = rows[["start", "end"]].apply(
            lambda column: pd.to_numeric(column.str.replace(",", "."), errors="coerce")
        )
        later = days - (self.clock.start.date() - SPREADSHEET_ZERO.date()).days
        is_near = (later >= -1) & (later <= self.duration_s / _DAY_S + 2)
        is_day = is_near["start"] & (is_near["end"] | (rows["end"] == ""))
        if not is_day.any() or not days["start"].between(*SPREADSHEET_DAYS).all():
            return rows
        if not (days["end"].between(*SPREADSHEET_DAYS) | (rows["end"] == "")).all():
            return rows
        dates = days.map(
            lambda day: str(SPREADSHEET_ZERO + timedelta(0, round(day * _DAY_S))),
            na_action="ignore",
        )
        return rows.assign(start=dates["start"], end=dates["end"].astype("str").fillna(""))

    def _span(self, row: dict[Any, str], *, needs_end: bool) -> tuple[float, float]:
        for name in ("label", "start", *(["end"] if needs_end and not row["duration"] else [])):
            if not row[name]:
                raise InputError(f"the {name} is empty. Fill it in, or delete the row.")
        starts_s, lacks_date = self._readings(row["start"], row["date"])
        if not row["end"]:
            length_s = _length_s(row["duration"])
            return self._meant([(start_s, start_s + length_s) for start_s in starts_s], row)
        ends_s, is_time_of_day = self._readings(row["end"], row["end_date"])
        if is_time_of_day:  # it is the first such time after the start, on whichever day
            spans = [(one, end_s) for one in starts_s for end_s in self._next(row["end"], one)]
        else:
            spans = [(one, end_s) for one in starts_s for end_s in ends_s if end_s > one]
            # Both dates are day first, or both month first. A mixture is over 26 days long.
            longest_s = _DAY_S if lacks_date else 26 * _DAY_S
            spans = [span for span in spans if span[1] - span[0] < longest_s] or spans
        if not spans:
            raise InputError(f"the end, {row['end']!r}, is not after the start. Correct it.")
        return self._meant(spans, row)

    def _meant(self, spans: list[tuple[float, float]], row: dict[Any, str]) -> tuple[float, float]:
        def away_s(span: tuple[float, float]) -> float:
            return max(span[0] - self.duration_s, -span[1])

        inside = [span for span in spans if away_s(span) <= 0]
        if len(inside) > 1:
            raise InputError(
                f"{row['start']!r} to {row['end'] or 'its end'!r} comes more than once in this "
                "recording. Write it with its date, as 2024-01-31 09:30, and with its offset if "
                "the clocks went back."
            )
        return min(spans, key=away_s)

    def _readings(self, text: str, day: str) -> tuple[list[float], bool]:
        """Every second that a text could stand for, and whether it is a time without a date."""
        if _NUMBER.fullmatch(text):
            return [self._number_s(text)], False
        parts = _MOMENT.fullmatch(text)
        if parts is None:
            raise InputError(
                f"{text[:60]!r} is neither seconds nor a clock time. Write it as 90.5, as "
                "2024-01-31 09:30:00 or as 09:30."
            )
        day = parts["date"] or re.sub(r"[ T]00:00:00$", "", day)
        if day:
            days = dates_meant(day)
            if not days:
                raise InputError(f"{day[:60]!r} is no date. Write it as 2024-01-31.")
        else:
            first = self._clock(text).start.date()
            count = math.ceil(self.duration_s / _DAY_S) + 2
            days = [first + timedelta(later) for later in range(-1, count)]
        seconds = [one for day_meant in days for one in self._on_day(parts, day_meant)]
        if not seconds:
            raise InputError(f"{text!r} does not exist, since the clocks went forward. Correct it.")
        return seconds, not day

    def _next(self, text: str, after_s: float) -> list[float]:
        parts, day = _MOMENT.fullmatch(text), self._clock(text).at(after_s).date()
        assert parts is not None
        by_day = (self._on_day(parts, day + timedelta(later)) for later in range(-1, 3))
        later_ones = ([one for one in own if one >= after_s] for own in by_day)
        ends_s = next(filter(None, later_ones), [after_s])
        # An end just before its start is a slip, and not an epoch of nearly a day.
        if not 0 < ends_s[0] - after_s <= 0.75 * _DAY_S:
            raise InputError(
                f"the end, {text!r}, is not after the start. Correct it, or add dates."
            )
        return ends_s

    def _on_day(self, parts: re.Match[str], day: date) -> list[float]:
        clock, hour = self._clock(parts[0]), int(parts["h"])
        seconds = float((parts["s"] or "0").replace(",", "."))
        if hour > (12 if parts["half"] else 24) or int(parts["m"]) > 59 or seconds >= 61:
            raise InputError(
                f"{parts[0]!r} is no time of day. Write time since the start as plain seconds."
            )
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
        later = timedelta(hours=hour, minutes=int(parts["m"]), seconds=seconds)
        local = datetime.combine(day, time()) + later
        if parts["zone"]:
            return [self._zoned_s(local.replace(tzinfo=parse_zone(parts["zone"])), parts[0])]
        self.has_local_times = True
        return [clock.seconds_until(moment) for moment in moments_of(local, clock.start.tzinfo)]

    def _number_s(self, text: str) -> float:
        """Seconds from the start, or a Unix time in seconds or milliseconds."""
        number = _number(text)
        if abs(number) < UNIX_TIMES_S[0]:
            return self.zero_s + number
        for unix_s in (number, number / 1000):
            if UNIX_TIMES_S[0] <= unix_s < UNIX_TIMES_S[1]:
                return self._zoned_s(datetime.fromtimestamp(unix_s, UTC), text)
        raise InputError(f"{text[:60]!r} is neither seconds nor a Unix time. Correct it.")

    def _zoned_s(self, moment: datetime, text: str) -> float:
        if self._clock(text).start.tzinfo is None:
            raise InputError(
                f"{text!r} is a time in a zone, and the recording's start has none. Say where it "
                f"was made, with {option('timezone', 'NAME')}."
            )
        return self._clock(text).seconds_until(moment)

    def _clock(self, text: str) -> WallClock:
        if self.clock is None:
            raise InputError(
                f"{text!r} is a clock time, and the recording's start is unknown. Give "
                f"{option('start_time')}, or write seconds from the start."
            )
        return self.clock


def _length_s(text: str) -> float:
    """A duration in seconds, or as hours, minutes and seconds. Without one it is 0."""
    if parts := re.fullmatch(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:\.\d*)?)", text):
        return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3])
    with suppress(ValueError):
        if 0 <= (length_s := _number(text or "0")) < UNIX_TIMES_S[0]:
            return length_s
    raise InputError(f"the duration {text[:60]!r} is not a number of seconds. Correct it.")


def _number(text: str) -> float:
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
        raise InputError(f"{text!r} may have a thousands mark or a decimal comma. Use a point.")
    return float(text.replace(",", "."))
