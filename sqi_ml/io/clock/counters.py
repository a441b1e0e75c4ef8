"""Columns that count samples or packets. They give no rate, but show where rows were lost."""

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.io.clock.order import fill_missing
from sqi_ml.io.clock.stamps import PROBE_ROWS
from sqi_ml.io.limits import Limits
from sqi_ml.io.table import Column

_MAX_LOST_PER_ROW = 10
_SHORT_WRAP = 2**4
COUNTER_WRAPS = (_SHORT_WRAP, 2**8, 2**12, 2**16)
"""Where a counter may start again from zero."""


def samples_by_counter(signal: Column, counter: Column | None, limits: Limits) -> Floats:
    """A signal's samples, with NaN for those that the counter skips."""
    values = signal[:]
    if counter is None:
        return values
    numbers = counter[:]
    rows = np.isfinite(numbers) | np.isfinite(values)
    steps, _ = _steps(numbers if rows.all() else numbers[rows])
    del numbers
    most = min(_MAX_LOST_PER_ROW * len(values), limits.samples)
    if steps.min() < 1 or steps.sum() > most or (steps.max() == 1 and rows.all()):
        return values
    samples = np.full(int(steps.sum()) + 1, np.nan)
    values = values if rows.all() else values[rows]
    samples[0], samples[np.cumsum(steps, dtype=np.intp)] = values[0], values[1:]
    return samples


def warn_of_short_counter(counter: Column) -> list[str]:
    """A warning, if rows were lost and the counter starts again too soon to tell how many."""
    if np.fmax.reduce(counter[:PROBE_ROWS]) >= _SHORT_WRAP:
        return []
    steps, wrap = _steps(counter[:])
    if not wrap or steps.max() == 1:
        return []
    return [
        f"Rows were lost, first before data row {(steps > 1).argmax() + 2}. {counter.name!r} "
        f"counts only to {wrap}, so a gap may be longer by a multiple of that, which would make "
        "later times early."
    ]


def _steps(numbers: Floats) -> tuple[Floats, int | None]:
    """How many samples each row is after the one before, and where the counter starts again."""
    numbers = fill_missing(numbers)
    wrap = next((w for w in COUNTER_WRAPS if 0.9 * w <= numbers.max() < w), None)
    steps = np.diff(np.round(numbers, out=numbers))
    rises = np.flatnonzero(steps[:PROBE_ROWS])
    packet_rows = np.median(np.diff(rises)) if len(rises) > 1 else 1
    if wrap == _SHORT_WRAP:
        steps[steps <= 0 if packet_rows == 1 else steps < 0] += wrap
    elif wrap:
        steps[steps < -wrap / 4] += wrap
    if packet_rows > 1:
        steps = np.where(steps == 0, 1, (steps - 1) * round(packet_rows) + 1)
    return steps, wrap
