"""What every format's reader returns: a list of channels, none of them loaded yet."""

import errno
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime, time

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError
from sqi_ml.recording import MAX_DURATION_S, Marks, Signal, adopt_samples


@dataclass(frozen=True, eq=False)
class Channel:
    """One evenly sampled series in a file.

    Attributes:
        fs: The rate in Hz, or None if the file does not say.
        load: Reads the samples, with NaN in gaps.
        start_s: Time of the first sample, from the source's ``start_time``.
        alias: Another name by which the user may ask for it.
    """

    name: str
    fs: float | None
    load: Callable[[], Floats]
    unit: str = ""
    start_s: float = 0.0
    alias: str = ""

    def as_signal(self) -> Signal:
        """Load the samples, which the signal takes over without a copy. The rate must be known."""
        return adopt_samples(self.load(), self.fs or 0, start_s=self.start_s, name=self.name)


@dataclass(frozen=True, eq=False)
class Source:
    """An opened file or folder.

    Attributes:
        warnings: Loading a channel may add to them.
        hint: What to add to the message if the PPG or its rate cannot be told.
        explanations: Each choice that was made in reading it, for ``sqi-ml info``.
        clock_s: What the file's clock read at second 0, if it has one. Dates give a Unix time.
        clock_name: The time column by which its rows were placed, if it is a table with one.
        clock_problem: Why its time column gives no rate.
        time_of_day: The time of second 0, in a file that has no date.
        has_local_stamps: Whether its rows were placed by local times, which jump with the clocks.
        read_marks: Reads the button presses, annotations or events that came with it.
    """

    channels: list[Channel]
    start_time: datetime | None = None
    warnings: list[str] = field(default_factory=list)
    hint: str = ""
    explanations: list[str] = field(default_factory=list)
    clock_s: float | None = None
    clock_name: str = ""
    clock_problem: str = ""
    time_of_day: time | None = None
    has_local_stamps: bool = False
    read_marks: Callable[[], Marks] = Marks

    def marks(self) -> Marks:
        """Its marks, or what is wrong with them. That never keeps the signals from being read."""
        try:
            return self.read_marks()
        except (InputError, OSError) as error:
            return Marks(problem=str(getattr(error, "strerror", None) or error))


def joined(main: Source, others: Sequence[Source]) -> Source:
    """The channels of several tables that one clock has stamped, on the time base of the first."""
    channels, warnings = list(main.channels), list(main.warnings)
    for other in others:
        later_s = seconds_later(other, main)
        if abs(later_s) > MAX_DURATION_S:
            warnings.append(f"{other.channels[0].name!r} was left out: it is from another time.")
            continue
        channels += [replace(one, start_s=one.start_s + later_s) for one in other.channels]
        warnings += other.warnings
    return replace(main, channels=channels, warnings=warnings)


def seconds_later(other: Source, main: Source) -> float:
    """How long after ``main`` a source starts. A local time is taken to be in the other's zone."""
    if main.clock_s is None or other.clock_s is None:
        return 0.0
    later_s = other.clock_s - main.clock_s
    if main.has_local_stamps != other.has_local_stamps:
        later_s += _utc_offset_s(other) - _utc_offset_s(main)
    return later_s


def _utc_offset_s(source: Source) -> float:
    offset = source.start_time.utcoffset() if source.start_time else None
    return offset.total_seconds() if offset else 0.0


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Turn a parser's failure into a message. On damaged bytes, libraries raise anything."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        if isinstance(error, OSError) and (error.filename or is_disk_full(error)):
            raise
        raise damaged(what) from error


def is_disk_full(error: OSError) -> bool:
    """Whether a write found no room. A reader writes only to the temporary folder."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


def damaged(what: str) -> InputError:
    """The error for a file that its parser could not follow."""
    return InputError(f"{what} is damaged or cut short. Export or copy it again.")
