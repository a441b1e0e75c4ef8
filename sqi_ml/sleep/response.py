"""Reading a response from three fitted steps.

The paper's table of classes is in a supplement. These classes are ours, made from its text and from
the two examples of its Figure 2. docs/sleep.md lists them.
"""

import math
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.sleep.characteristics import WINDOW_S
from sqi_ml.sleep.steps import Steps

CONSIDERABLE = 0.05
"""A step counts if it is over this share of the mean fitted value."""

RISE, FALL = 1, -1


@dataclass(frozen=True)
class Response:
    """The class of a fit, from 1 to 16, and its response if it has one."""

    number: int
    found: bool = False
    delay_s: float = math.nan
    before: float = math.nan
    after: float = math.nan
    recovered: bool | None = None

    @property
    def magnitude(self) -> float:
        """The size of the change, which is positive for a rise and for a fall."""
        return abs(self.after - self.before)


def read_response(steps: Steps, time_s: Floats, direction: int) -> Response:
    """The ``RISE`` or ``FALL`` in a fit, whose times count from the arousal's start."""
    curve, sizes = steps(time_s), direction * steps.heights
    least = CONSIDERABLE * curve.mean()
    counts = np.abs(sizes) > least
    number = 1 + 8 * int(sizes[0] - sizes[1] + sizes[2] < 0) + int(counts @ np.array([4, 2, 1]))
    if sizes.max() <= least:
        return Response(number)
    main = int(sizes.argmax())
    split = main != 1 and _is_split(steps, counts)
    last = 2 if split else main
    change = float(steps.heights[: last + 1].sum())
    if direction * change <= least:  # it only undoes an earlier step
        return Response(number)
    halfway = np.argmax(direction * (curve - steps.level - change / 2) >= 0)
    delay_s = float(time_s[halfway] if split else steps.times_s[main])
    recovered = last < 2 and bool(counts[last + 1])
    return Response(number, True, delay_s, steps.level, steps.level + change, recovered)


def _is_split(steps: Steps, counts: Bools) -> bool:
    """Whether the outer steps are one change. Smoothing makes any change slower than a step."""
    close = steps.times_s[2] - steps.times_s[0] <= 2 * WINDOW_S
    return bool(not counts[1] and (close or (counts[0] and counts[2])))
