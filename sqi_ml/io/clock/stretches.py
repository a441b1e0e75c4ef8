"""Finding the stamps that carry timing, and the breaks where samples were lost."""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp.ndimage import minimum_filter1d
from sqi_ml.io.clock.order import mean_step

_BURST_STEPS = 0.25
_BREAK_STEPS = 0.6
_BREAK_SIGMAS = 5.0
_LASTING_STAMPS = 5
_ROUNDING_ROWS = 256
_HOST_TICK_S = 0.017  # just over the coarsest tick of a system clock
_HOST_DELAY_S = 0.04  # batches are stamped by a computer, which may be this late for no reason


@dataclass(frozen=True, eq=False)
class Stretches:
    """One stamp for each batch of rows that arrived together, in unbroken stretches.

    Attributes:
        rows: The last row of each batch, and ``time_s`` its stamp.
        stretch: The number of the stretch that each batch lies in.
        first_rows: The row at which each stretch begins.
    """

    rows: Ints
    time_s: Floats
    stretch: Ints
    first_rows: Ints


def find_stretches(time_s: Floats) -> Stretches:
    """Split sorted stamps wherever they jump and do not come back."""
    step_s = mean_step(time_s)
    rows = _batch_ends(time_s, step_s)
    stamps_s = time_s[rows]
    steps_s, counts = np.diff(stamps_s), np.diff(rows)
    tick_s = _coarse_tick_s(stamps_s)
    least_s = 1.05 * tick_s
    if len(rows) < 0.9 * len(time_s):
        least_s = max(least_s, _HOST_DELAY_S)
    elif not tick_s:
        step_s = float(np.median(steps_s / counts))
    for _ in range(2):
        limit_s = max(min(_BREAK_STEPS * step_s, _HOST_TICK_S), least_s)
        breaks = _breaks(steps_s - counts * step_s, limit_s)
        if not breaks.all():
            step_s = steps_s[~breaks].sum() / counts[~breaks].sum()
    first_rows = np.append(0, rows[:-1][breaks] + 1)
    return Stretches(rows, stamps_s, np.append(0, np.cumsum(breaks)), first_rows)


def _batch_ends(time_s: Floats, step_s: float) -> Ints:
    apart = np.diff(time_s, append=np.inf) > _BURST_STEPS * step_s
    rows = np.flatnonzero(apart)
    if len(rows) < 2:
        return np.array([0, len(time_s) - 1])
    sizes = np.diff(rows)
    cut_short = len(rows) > 2 and sizes[-1] < np.median(sizes)
    return rows[:-1] if cut_short else rows


def _coarse_tick_s(time_s: Floats) -> float:
    """The tick of a clock that is rounded so coarsely that it seems to skip, or else 0.

    Rounding skips on a strict beat, so that long spans differ by one tick at most. Lost samples
    come at random.
    """
    span = min(_ROUNDING_ROWS, len(time_s) // 4)
    if span < 16:
        return 0.0
    tick_s = float(np.quantile(np.diff(time_s), 0.02))
    low, high = np.quantile(time_s[span:] - time_s[:-span], [0.2, 0.8])
    skips = low / span > 1.02 * tick_s and np.quantile(np.diff(time_s), 0.98) > 1.9 * tick_s
    return tick_s if skips and high - low < 1.01 * tick_s else 0.0


def _breaks(excess_s: Floats, least_s: float) -> Bools:
    """Where lateness changes for good. A stamp that is only delayed is caught up by the next."""
    sigma_s = 1.48 * np.median(np.abs(excess_s - np.median(excess_s)))
    limit_s = max(least_s, _BREAK_SIGMAS * sigma_s)
    late_s = np.append(0, np.cumsum(excess_s))
    half = _LASTING_STAMPS // 2
    before = minimum_filter1d(late_s, _LASTING_STAMPS, origin=half, mode="nearest")[:-1]
    after = minimum_filter1d(late_s, _LASTING_STAMPS, origin=-half, mode="nearest")[1:]
    shift_s = (after - before) * np.sign(excess_s)
    return np.asarray((np.abs(excess_s) > limit_s) & (shift_s > limit_s))
