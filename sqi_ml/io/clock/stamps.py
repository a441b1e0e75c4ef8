"""What every kind of time column becomes."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from sqi_ml._arrays import Floats

PROBE_ROWS = 2**20
"""Enough rows of a long table to tell a clock's unit and its usual step."""


class UnclearClockError(Exception):
    """A time column does not give a rate. The file stays usable if the user supplies one.

    Its message goes on from the column's name, as "does not advance" does.
    """


@dataclass(frozen=True, eq=False)
class Stamps:
    """A time for each row.

    Attributes:
        time_s: Seconds from any origin, or NaN where the row has no time.
        origin: The date and time at which ``time_s`` is 0, if known.
        warning: What had to be inferred or left open.
        reading: How the column was read, such as "Unix time in seconds".
        is_guess: Whether its unit was guessed from the rate that it gives.
        is_time_of_day: Whether ``time_s`` counts from a midnight, whose date may be unknown.
    """

    time_s: Floats
    origin: datetime | None = None
    warning: str = ""
    reading: str = "dates and times"
    is_guess: bool = False
    is_time_of_day: bool = False

    def moment(self, time_s: float) -> datetime | None:
        """The date and time of a stamp, if known."""
        try:
            return self.origin + timedelta(seconds=time_s) if self.origin else None
        except (OverflowError, ValueError):
            return None
