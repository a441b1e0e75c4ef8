"""What the opening lines of a live text settle: its columns, its rate and its units.

They go through the reader of files, so the same rules hold. A stream has nothing to say in its
first four seconds, so holding those back delays no verdict.
"""

import re
import time
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from sqi_ml.errors import InputError, option
from sqi_ml.io.accelerometer import choose_accelerometer
from sqi_ml.io.choose import choose
from sqi_ml.io.clock.columns import Roles, sort_columns
from sqi_ml.io.clock.counters import COUNTER_WRAPS
from sqi_ml.io.clock.order import usual_step
from sqi_ml.io.clock.pairs import split_by_clock
from sqi_ml.io.clock.table import OWN_RATE_HOLES
from sqi_ml.io.clock.units import TIMER_WRAPS
from sqi_ml.io.file import File
from sqi_ml.io.live.feed import MOST_PPG_CHANNELS
from sqi_ml.io.live.gaps import Clock, ticks_of
from sqi_ml.io.live.rows import RowReader
from sqi_ml.io.names import acc_channels
from sqi_ml.io.text.layout import NoRowsError
from sqi_ml.io.text.rows import Flaws
from sqi_ml.io.text.stated import stated_rate
from sqi_ml.options import ReadOptions
from sqi_ml.recording import CHANNEL_CHOICE

_ENOUGH_S = 4.0
_ENOUGH_UNNAMED_S = 8.0  # among columns without names, the PPG is told by its pulse
_ENOUGH_FOR_ACC_S = 20.0  # an accelerometer may start late, and its unit shows only then
_FIRST_TRY_LINES, _GROWTH, _MOST_LINES = 64, 1.25, 20_000
_PATIENCE_S = {"fs": 5.0, None: 12.0}  # of arriving lines, by the option that an error asks for
_LONGEST_PAUSE_S = 0.5  # a longer one between two lines counts as this much
_SAME_RATE = 0.02
_DAY_WRAPS = (3600.0, 86_400.0)
_E4_HEAD = re.compile(rb"[1-3]\d{9}(\.\d+)?,64(\.0+)?")  # a BVP file's start time and rate
_DIGIT = re.compile(rb"\d")


@dataclass(frozen=True, eq=False)
class Setup:
    """How to read the rest of a text. Signals are given by the names of their columns.

    Attributes:
        flaws: What the reader had to choose. It also gains what goes wrong later.
        units_per_g: How many of the acceleration's units make 1 g.
        clock: The column that shows lost rows, if there is one.
        slower: The columns that are filled only in some rows, since they have their own rate.
    """

    reader: RowReader
    flaws: Flaws
    fs: float
    ppg: list[str]
    acc: list[str]
    ecg: list[str]
    units_per_g: float
    slower: list[str]
    clock: Clock | None
    start_time: datetime | None


class Opening:
    """Gathers lines until they settle how the text is to be read.

    That is tried at fixed numbers of lines, so the outcome does not depend on how they arrive.
    """

    def __init__(self, reading: ReadOptions) -> None:
        self._reading = reading
        self._lines: list[bytes] = []
        self._with_digits, self._next_try = 0, _FIRST_TRY_LINES
        self._busy_s, self._last_arrival = 0.0, time.monotonic()

    def add(self, lines: list[bytes], *, is_last: bool) -> tuple[Setup, list[bytes]] | None:
        """The setup and the lines that it has not read yet, or None if more lines are needed.

        Raises:
            InputError: The text cannot be read, and more lines are unlikely to change that.
        """
        if any(map(_DIGIT.search, lines)):
            self._busy_s += min(time.monotonic() - self._last_arrival, _LONGEST_PAUSE_S)
            self._last_arrival = time.monotonic()
        for place, line in enumerate(lines):
            self._lines.append(line)
            self._with_digits += bool(_DIGIT.search(line))
            is_full = len(self._lines) >= _MOST_LINES
            if is_full or self._with_digits >= self._next_try:
                self._next_try = round(_GROWTH * self._next_try)
                if setup := self._try(is_final=is_full):
                    return setup, lines[place + 1 :]
        setup = self._try(is_final=True) if is_last and self._lines else None
        return (setup, []) if setup else None

    def _try(self, *, is_final: bool) -> Setup | None:
        try:
            setup, enough_s = _settle(self._lines, self._reading)
        except InputError as error:
            if is_final or self._busy_s > _PATIENCE_S.get(error.needs, _PATIENCE_S[None]):
                raise
            return None
        is_final = is_final or bool(setup.reader.other_header)
        return setup if is_final or len(setup.reader.first_rows) >= enough_s * setup.fs else None


def _settle(lines: list[bytes], reading: ReadOptions) -> tuple[Setup, float]:
    """The setup that these lines suggest, and how many seconds of them make it trustworthy."""
    if _E4_HEAD.fullmatch(b",".join(line.strip() for line in lines[:2])):
        lines, reading = lines[2:], replace(reading, fs=reading.fs or 64.0)
    flaws, file = Flaws(), File(Path(), fs=reading.fs, ppg=reading.ppg)
    try:
        reader = RowReader(lines, flaws)
        table = reader.first_table()
    except NoRowsError:
        raise _no_rows(lines) from None
    roles = sort_columns(table.columns)
    if len(split_by_clock(roles)) > 1:
        raise InputError("its signals have a time column each. Print one time for each line.")
    try:
        source = table.as_source(file)
    except InputError as error:
        raise (_mixed_rows(error) if error.needs == "select" else error) from None
    recording = choose(source, "", file.limits, fs=reading.fs, ppg=reading.ppg, ecg=reading.ecg)
    for warning in recording.warnings:
        if not warning.startswith(CHANNEL_CHOICE):  # a stream weighs all of the channels itself
            flaws.add(warning, warning.removesuffix("."))

    fs, rows = recording.ppg.fs, reader.first_rows
    ppg = [one.name for one in (recording.ppg, *recording.extra_ppg)][:MOST_PPG_CHANNELS]
    rest = [replace(one, fs=one.fs or fs) for one in source.channels if one.name not in ppg]
    accelerometer = choose_accelerometer(rest, [])
    acc = [axis.name for axis in accelerometer.axes] if accelerometer else []
    slower = [name for name in acc if _is_slower(rows[name])]
    if source.clock_name and _is_slower(rows[ppg[0]]):
        slower, rows = [*slower, *ppg], rows.dropna(subset=ppg, how="all")
    given_fs = (reading.fs, stated_rate(table.preamble, list(rows.columns)))
    setup = Setup(
        reader,
        flaws,
        fs,
        ppg,
        acc,
        ecg=[recording.ecg.name] if recording.ecg and ppg[0] not in slower else [],
        units_per_g=accelerometer.units_per_g if accelerometer else 1.0,
        slower=slower,
        clock=_clock(roles, source.clock_name, rows, fs, is_rate_given=fs in given_fs),
        start_time=recording.start_time,
    )
    is_named = table.has_header or len(table.columns) == 1
    if not acc and acc_channels(rest):
        flaws.add(
            "acceleration",
            "The first seconds of acceleration cannot be used, so it is neither read nor saved. "
            "Start the accelerometer with the PPG",
        )
        return setup, _ENOUGH_FOR_ACC_S
    return setup, _ENOUGH_S if is_named else _ENOUGH_UNNAMED_S


def _is_slower(column: pd.Series) -> bool:
    """Whether a column's empty cells come between its samples, again and again."""
    is_filled = column.notna().to_numpy()
    return bool(np.sum(is_filled[:-1] & ~is_filled[1:]) > OWN_RATE_HOLES * is_filled.sum())


def _clock(
    roles: Roles, name: str, rows: pd.DataFrame, fs: float, *, is_rate_given: bool
) -> Clock | None:
    """The time column that the reader of files chose or, without one, a counter of the rows."""
    column = next((one for one in roles.clocks if one.name == name), roles.counter)
    if column is None:
        return None
    ticks = ticks_of(rows[column.name])
    if column is roles.counter:
        rows_per_count = np.median(np.diff(np.flatnonzero(np.diff(ticks))))
        return Clock(column.name, float(rows_per_count) / fs, COUNTER_WRAPS, 0.5, gives_rate=False)
    time_s = roles.read(column).time_s[rows.index]
    if np.nanmedian(np.diff(time_s)) < 0:
        raise InputError(f"the time in {name!r} runs backwards. Put the oldest row first.")
    is_step = np.diff(ticks) > 0
    unit_s = float(np.nanmedian(np.diff(time_s)[is_step] / np.diff(ticks)[is_step]))
    unit_s = float(f"{unit_s:.3g}")  # the steps of a Unix time have lost their last digits
    rows_per_sample = 1 / (usual_step(time_s) * fs)
    is_overruled = is_rate_given and abs(rows_per_sample - 1) > _SAME_RATE
    return Clock(
        name,
        unit_s * rows_per_sample if is_overruled else unit_s,
        TIMER_WRAPS if column.holds_numbers else _DAY_WRAPS,
        least_fall=0.98,
        gives_rate=not is_overruled,
    )


def _no_rows(lines: list[bytes]) -> InputError:
    example = next((line for line in reversed(lines) if line.strip()), b"").decode(errors="replace")
    return InputError(
        f"there are no rows of numbers, only lines like {example[:60]!r}. Print a sample to a "
        "line, and check a serial port's baud rate. To replay a finished recording, give its path "
        "alone."
    )


def _mixed_rows(error: InputError) -> InputError:
    return InputError(
        f"it mixes the rows of several people or devices ({', '.join(error.choices[:4])}). Pass on "
        f"the lines of one, or replay the finished file with {option('select')}."
    )
