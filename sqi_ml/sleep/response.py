"""Deciding whether three fitted steps show a response to an arousal, and measuring it.

The response is the largest step in the expected direction, if it is over 5% of the series' mean and
leaves the series that far beyond its first level. A considerable step back after it is a recovery.
The signs of the steps, and which of them are considerable, put each fit in one of 16 classes.

The table of classes of Luukinen et al. 2024 is in a supplement. Ours are made from the paper's text
and from the two examples of its Figure 2, and docs/sleep.md lists them.
"""

import math
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.sleep.frequency_amplitude import WINDOW_S
from sqi_ml.sleep.step_fit import Steps

CONSIDERABLE = 0.05
"""A step counts if it is over this share of the mean fitted value."""

RISE, FALL = 1, -1

_ROUNDING_S = 1e-9  # the first and the last sample lie exactly on the edge of their plateaus


@dataclass(frozen=True)
class Response:
    """The class of a fit, and its response if it has one. Levels are in the series' unit.

    Attributes:
        number: The class, from 1 to 16.
        found: Whether there is a response. If not, the fields below are empty.
        delay_s: The time from the arousal's start to the middle of the change.
        before: The median of the series before the response.
        after: Its median during the response.
        fit_before: The fit's own level before the response, which the paper uses.
        fit_after: Its level during the response. It falls short in a brief response, because the
            steps are sharper than any smoothed change.
        recovered: Whether a considerable step back follows.
    """

    number: int
    found: bool = False
    delay_s: float = math.nan
    before: float = math.nan
    after: float = math.nan
    fit_before: float = math.nan
    fit_after: float = math.nan
    recovered: bool | None = None

    @property
    def magnitude(self) -> float:
        """The size of the change, which is positive for a rise and for a fall."""
        return abs(self.after - self.before)

    @property
    def fit_magnitude(self) -> float:
        """The paper's magnitude, between the fit's own levels."""
        return abs(self.fit_after - self.fit_before)


def read_response(steps: Steps, time_s: Floats, values: Floats, direction: int) -> Response:
    """Look for a response in a fitted series.

    Args:
        steps: What ``fit_steps`` gave for the series.
        time_s: The series' times, counted from the arousal's start.
        values: The series.
        direction: Which change is a response, ``RISE`` or ``FALL``.
    """
    curve, sizes = steps(time_s), direction * steps.heights
    least = CONSIDERABLE * curve.mean()
    considerable = np.abs(sizes) > least
    number = (
        1 + 8 * int(sizes[0] - sizes[1] + sizes[2] < 0) + int(considerable @ np.array([4, 2, 1]))
    )
    main = int(sizes.argmax())
    split = main != 1 and _is_split(steps, considerable)
    first, last = (0, 2) if split else (main, main)
    change = float(steps.heights[: last + 1].sum())
    recovered = last < 2 and bool(considerable[last + 1])
    end_s = steps.times_s[last + 1] if recovered else time_s[-1] + WINDOW_S
    before = _plateau(time_s, values, time_s[0] - WINDOW_S, steps.times_s[first])
    after = _plateau(time_s, values, steps.times_s[last], end_s)
    if min(sizes[main], direction * change) <= least or direction * (after - before) <= 0:
        return Response(number)
    halfway = np.argmax(direction * (curve - steps.level - change / 2) >= 0)
    delay_s = float(time_s[halfway] if split else steps.times_s[main])
    fit_levels = steps.level, steps.level + change
    return Response(number, True, delay_s, before, after, *fit_levels, recovered)


def _plateau(time_s: Floats, values: Floats, from_s: float, to_s: float) -> float:
    """The median between two steps, clear of their blur; or else the value half way between."""
    off_centre_s = np.abs(time_s - (from_s + to_s) / 2)
    reach_s = max((to_s - from_s) / 2 - WINDOW_S, off_centre_s.min())
    return float(np.median(values[off_centre_s <= reach_s + _ROUNDING_S]))


def _is_split(steps: Steps, considerable: Bools) -> bool:
    """Whether the outer steps are one change. Smoothing makes any change slower than a step."""
    close = steps.times_s[2] - steps.times_s[0] <= 2 * WINDOW_S
    return bool(not considerable[1] and (close or (considerable[0] and considerable[2])))
