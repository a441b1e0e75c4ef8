"""What every format's reader returns: a list of channels, none of them loaded yet."""

import errno
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime, time

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError
from sqi_ml.recording import Marks, Signal, adopt_samples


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


def why_left_out(error: InputError | OSError) -> str:
    """Why a recording is read without a file beside it. A full disk is no reason, and is raised."""
    if not isinstance(error, OSError):
        return str(error)
    if is_disk_full(error):
        raise error
    return str(error.strerror)


def damaged(what: str) -> InputError:
    """The error for a file that its parser could not follow."""
    return InputError(f"{what} is damaged or cut short. Export or copy it again.")
