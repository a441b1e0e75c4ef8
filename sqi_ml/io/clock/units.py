"""Which names mean time, and in what unit a column of numbers counts it."""

import re
from datetime import UTC, datetime

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.errors import option
from sqi_ml.io.clock.order import usual_step
from sqi_ml.io.clock.stamps import PROBE_ROWS, Stamps, UnclearClockError
from sqi_ml.recording import MIN_PPG_FS_HZ
from sqi_ml.wall_clock import SPREADSHEET_DAYS, SPREADSHEET_ZERO

MAX_PLAIN_FS_HZ = 2_100.0
"""The highest rate that is believed of a clock whose unit is in doubt."""

TIMER_WRAPS = (2.0**16, 2.0**24, 2.0**32)
"""Where a device's timer may overflow, and start again from zero."""

_SPELLINGS = {
    1.0: "s sec secs second seconds",
    1e-3: "ms msec msecs milli millis millisec millisecond milliseconds",
    1e-6: "us μs usec micro micros microsecond microseconds",
    1e-9: "ns nsec nano nanos nanosecond nanoseconds",
    60.0: "min mins minute minutes",
    3600.0: "h hrs hour hours",
}
SECONDS_PER = {word: scale for scale, words in _SPELLINGS.items() for word in words.split()}
_UNSTATED = {1.0: "seconds", 1e-3: "milliseconds", 1e-6: "microseconds", 1e-9: "nanoseconds"}
_TIME_WORD = re.compile(
    r"(date|unix|epoch|sys|system|run|up|local|elapsed)?time(r|s|stamps?)?(ms|us|ns)?"
    r"|stamp|elapsed|epoch|unix|utc|clock|date|zeit(stempel)?|temps|tiempo|tempo|tijd"
)
_TICKS = frozenset({"tick", "ticks", "tic", "tics", "sample", "samples"})
_LEAST_BATCH_MS, _TIMER_TICKS_MS = 25, (10, 15, 16, 20)
_LEAST_ROWS_PER_SECOND = 24.5  # packets hold fewer
_EPOCH_S = (1e9, 4.2e9)  # 2001 to 2103
_MATLAB_DAYS = (730_486, 767_011)  # the years 2000 to 2099
_MAX_INFERRED_FS_HZ = 990.0  # a step of 1 may be 1 kHz in ms, 1 Hz in s, or a row count


def words(name: str) -> list[str]:
    """The words of a name in lower case, split at punctuation and at camel case."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())


def names_time(name: str) -> bool:
    """Whether a column's name says that it holds time."""
    parts = words(name)
    if any(_TIME_WORD.fullmatch(word) for word in parts):
        return True
    return bool(parts) and all(word in SECONDS_PER or word in ("t", "ts") for word in parts)


def hints_at_time(name: str) -> bool:
    """Whether a name may be that of a time or of a signal, like ``t_ppg`` and ``X [s]``."""
    parts = words(name)
    return len(parts) <= 3 and (
        bool({"t", "ts"} & set(parts)) or parts in (["x", "s"], ["x", "ms"])
    )


def from_numbers(name: str, unit: str, values: Floats, *, is_named: bool = True) -> Stamps:
    """Read a column of numbers as time. The array is taken over, and changed.

    The unit is the stated one, or that of a Unix time, or the only one that gives a usual rate.
    ``is_named`` says whether the name calls it a time, so that it cannot be a mere counter.
    """
    _unwrap(values)
    first = int(np.isfinite(values).argmax())
    probe = values[first : first + PROBE_ROWS]
    step = usual_step(probe)
    if not step > 0:
        raise UnclearClockError("does not advance")
    middle, scale = float(np.nanmedian(probe)), _stated_scale(name, unit)
    for candidate in [scale] if scale else _UNSTATED:
        if _EPOCH_S[0] < middle * candidate < _EPOCH_S[1] and (scale or step * candidate < 1.5):
            _undo_float32(values, probe)
            values *= candidate
            reading = f"Unix time in {_unit_name(candidate)}"
            return Stamps(values, datetime.fromtimestamp(0, UTC), reading=reading)
    if scale:
        values *= scale
        return Stamps(values, reading=f"{_unit_name(scale)}, as stated")
    if SPREADSHEET_DAYS[0] < middle < SPREADSHEET_DAYS[1] and step < 1 / 86_400:
        values *= 86_400
        return Stamps(values, SPREADSHEET_ZERO, reading="a spreadsheet's day numbers")
    if _MATLAB_DAYS[0] < middle < _MATLAB_DAYS[1] and step < 1 / 86_400:
        values -= _MATLAB_DAYS[0]
        values *= 86_400
        return Stamps(values, datetime(2000, 1, 1), reading="MATLAB's day numbers")
    if not is_named and _counts_packets(probe):
        if not _LEAST_ROWS_PER_SECOND <= 1 / step <= MAX_PLAIN_FS_HZ:
            raise UnclearClockError("may count packets instead of time (name it time_s or time_ms)")
        warning = (
            f"{name!r} was read as whole seconds, which gives {1 / step:.4g} Hz. If it counts "
            f"packets instead, give the rate with {option('fs')}."
        )
        return Stamps(values, warning=warning, reading="seconds, by a guess", is_guess=True)
    return _by_rate(name, values, step)


def _stated_scale(name: str, unit: str) -> float | None:
    """The seconds in one unit, which may be a multiple, as in ``2.5 ms``."""
    parts = [*words(name), *words(unit)[:1]]
    spelled = [re.sub(r"^time(stamp)?", "", word) if len(word) > 5 else word for word in parts]
    scale = next((SECONDS_PER[word] for word in spelled[::-1] if word in SECONDS_PER), None)
    if scale is None and _TICKS & set(words(unit) or parts[-1:]):
        raise UnclearClockError("counts ticks of an unknown length")
    multiple = re.fullmatch(r"(\d{1,4}(?:\.\d{1,6})?) ?[mμun]?s", unit)
    return scale * float(multiple[1]) if scale and multiple else scale


def _unit_name(scale: float) -> str:
    return _UNSTATED.get(scale, f"units of {scale:g} s")


def _by_rate(name: str, values: Floats, step: float) -> Stamps:
    if 0.99 * MIN_PPG_FS_HZ <= 1 / step <= MAX_PLAIN_FS_HZ:
        return Stamps(values, reading="seconds, the one unit that gives a usual rate")
    for scale, unit in _UNSTATED.items():
        if 0.99 * MIN_PPG_FS_HZ <= (fs := 1 / step / scale) <= _MAX_INFERRED_FS_HZ:
            warning = (
                f"{name!r} has no unit and was read as {unit}, which gives {fs:.4g} Hz. If that "
                "is wrong, put the unit in the column's name, as in time_s."
            )
            values *= scale
            return Stamps(values, warning=warning, reading=f"{unit}, by a guess", is_guess=True)
    raise UnclearClockError(
        f"rises by {step:.4g} a row, which leaves its unit open (name it time_s or time_ms to say)"
    )


def _counts_packets(values: Floats) -> bool:
    """Whether it repeats whole numbers, too close together to be the milliseconds of batches."""
    steps = np.diff(values[np.isfinite(values)])
    rises = np.abs(steps[steps != 0])
    repeats = len(rises) < 0.75 * len(steps) and bool(np.all(steps % 1 == 0))
    rise = float(np.median(rises))
    return repeats and rise < _LEAST_BATCH_MS and rise not in _TIMER_TICKS_MS


def _undo_float32(values: Floats, probe: Floats) -> None:
    """Restore the even ticks of a Unix time that was rounded to 32 bits, and maybe to 8 digits.

    Such a stamp is the middle of its tick of two minutes. It is moved to the start.
    """
    distinct = np.unique(probe[probe > 0])[:100]
    with np.errstate(over="ignore"):
        narrow = distinct.astype(np.float32)
    printed = narrow.astype(str).astype(np.float64)
    if np.array_equal(narrow, distinct) or np.array_equal(printed, distinct):
        with np.errstate(over="ignore"):
            values[:] = values.astype(np.float32)
        values -= float(np.spacing(narrow[len(narrow) // 2])) / 2


def _unwrap(values: Floats) -> None:
    """Undo the overflow of a device's 16, 24 or 32-bit timer, in place."""
    rows = np.flatnonzero(values[1:] < values[:-1]) + 1
    falls = values[rows - 1] - values[rows]
    for wrap in TIMER_WRAPS:
        over = rows[(falls > 0.98 * wrap) & (falls < wrap)]
        if len(over) and np.nanmax(values) < wrap:
            for turns, part in enumerate(np.split(values, over)):
                part += wrap * turns
            return
