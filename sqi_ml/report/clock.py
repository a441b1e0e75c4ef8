"""What a page needs to show clock time (``time.js``), whatever zone its reader is in.

A browser knows only the rules of zones that have names, and prefers its own. So the page is given
what the clocks showed at the start of the recording, and after each change of the clocks.
"""

from datetime import datetime
from typing import Any

from sqi_ml.wall_clock import WallClock

_LOCAL_EPOCH = datetime(1970, 1, 1)


def clock_periods(clock: WallClock | None, duration_s: float) -> list[dict[str, Any]]:
    """The periods between changes of the clocks. There are none if the start is not known.

    Each has the second ``from`` which it holds, its ``zone`` in short, and a ``shift``. Added to a
    second of the recording, the shift gives the seconds since the clocks showed 1970-01-01 00:00.
    """
    if clock is None:
        return []
    starts_s = [0.0, *(at_s for at_s, _ in clock.changes(duration_s))]
    return [_period(clock.at(from_s) if from_s else clock.start, from_s) for from_s in starts_s]


def _period(shown: datetime, from_s: float) -> dict[str, Any]:
    shown_s = (shown.replace(tzinfo=None) - _LOCAL_EPOCH).total_seconds()
    return {"from": from_s, "shift": shown_s - from_s, "zone": shown.tzname() or ""}
