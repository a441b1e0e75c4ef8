"""What every format's reader returns: a list of channels, none of them loaded yet."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from sqi_ml._arrays import Floats


@dataclass(frozen=True, eq=False)
class Channel:
    """One evenly sampled series in a file.

    Attributes:
        fs: The rate in Hz, or None if the file does not say.
        load: Reads the samples, with NaN in gaps.
        start_s: Time of the first sample, from the source's ``start_time``.
    """

    name: str
    fs: float | None
    load: Callable[[], Floats]
    unit: str = ""
    start_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Source:
    """An opened file or folder."""

    channels: list[Channel]
    start_time: datetime | None = None
    warnings: list[str] = field(default_factory=list)
