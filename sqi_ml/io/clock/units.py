"""Which names mean time, and in what unit a column of numbers counts it."""

import re
from datetime import UTC, datetime

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.io.clock.order import mean_step
from sqi_ml.io.clock.stamps import Stamps, UnclearClockError
from sqi_ml.recording import MIN_PPG_FS_HZ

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
_EPOCH_S = (1e9, 4.2e9)  # 2001 to 2103
_SPREADSHEET_DAYS = (36_526, 73_050)  # 2000 to 2100
_WRAPS = (2.0**16, 2.0**24, 2.0**32)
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


def from_numbers(name: str, unit: str, values: Floats) -> Stamps:
    """Read a column of numbers as time.

    The unit is the stated one, or that of a Unix time, or the only one that gives a usual rate.
    """
    values = _unwrap(values)
    known = values[np.isfinite(values)]
    middle, step = float(np.median(known)), mean_step(np.sort(known))
    if not step > 0:
        raise UnclearClockError("does not advance")
    parts = [*words(name), *words(unit)[:1]]
    spelled = [re.sub(r"^time(stamp)?", "", word) if len(word) > 5 else word for word in parts]
    scale = next((SECONDS_PER[word] for word in spelled[::-1] if word in SECONDS_PER), None)
    if scale is None and {"tick", "ticks", "sample", "samples"} & set(words(unit) or parts[-1:]):
        raise UnclearClockError("counts ticks of an unknown length")
    for candidate in [scale] if scale else _UNSTATED:
        if _EPOCH_S[0] < middle * candidate < _EPOCH_S[1] and (scale or step * candidate < 1.5):
            zero = datetime.fromtimestamp(0, UTC)
            return Stamps(values * candidate, zero)
    if scale:
        return Stamps(values * scale)
    if _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1] and step < 1 / 86_400:
        return Stamps(values * 86_400, datetime(1899, 12, 30))
    return _by_rate(name, values, step)


def _by_rate(name: str, values: Floats, step: float) -> Stamps:
    if 0.99 * MIN_PPG_FS_HZ <= 1 / step <= 2_100:
        return Stamps(values)
    for scale, unit in _UNSTATED.items():
        if 0.99 * MIN_PPG_FS_HZ <= (fs := 1 / step / scale) <= _MAX_INFERRED_FS_HZ:
            warning = (
                f"{name!r} has no unit and was read as {unit}, which gives {fs:.4g} Hz. If that "
                "is wrong, put the unit in the column's name, as in time_s."
            )
            return Stamps(values * scale, warning=warning)
    raise UnclearClockError(
        f"rises by {step:.4g} a row, which leaves its unit open (name it time_s or time_ms to say)"
    )


def _unwrap(values: Floats) -> Floats:
    """Undo the overflow of a device's 16, 24 or 32-bit timer."""
    steps = np.diff(values, prepend=values[0])
    for wrap in _WRAPS:
        over = (steps < -0.98 * wrap) & (steps > -wrap)
        if over.any() and np.nanmax(values) < wrap:
            return values + wrap * np.cumsum(over)
    return values
