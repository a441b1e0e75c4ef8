"""Signals as they were recorded: each at its own rate, with NaN where a sample is missing."""

import math
from dataclasses import dataclass, field
from datetime import datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError, LimitError, WrongTypeError

MIN_PPG_FS_HZ = 8.0
MAX_FS_HZ = 20_000.0
MAX_DURATION_S = 31 * 86_400.0

LARGEST_SAMPLE = 1e30
"""Devices write larger values to mark a missing sample, and their powers would overflow."""

CHANNEL_CHOICE = "Of the PPG channels"
"""How the warning begins in which a reader says which of several channels it put first."""


@dataclass(frozen=True, init=False, eq=False)
class Signal:
    """Evenly spaced, read-only samples.

    A signal keeps its own copy, so it does not change when the caller's array later does.

    Args:
        samples: Numbers in any unit; n x 3 and in g for acceleration. NaN, None, infinite and
            masked values are missing samples.
        fs: Sampling rate in Hz.
        start_s: Time of the first sample, in seconds from the recording's start.
        name: What the file calls this channel.
    """

    samples: Floats = field(repr=False)
    fs: float
    start_s: float
    name: str

    def __init__(
        self, samples: ArrayLike, fs: float, *, start_s: float = 0.0, name: str = ""
    ) -> None:
        self._fill(_as_floats(samples, copy=True), fs, start_s, name)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An array arrives in another process writable.
        self._fill(_as_floats(state["samples"]), state["fs"], state["start_s"], state["name"])

    def _fill(self, samples: Floats, fs: float, start_s: float, name: str) -> None:
        if not math.isfinite(start_s):
            raise InputError(f"start_s must be a number of seconds, not {start_s!r}.")
        vars(self).update(samples=samples, fs=check_rate(fs), start_s=float(start_s), name=name)

    @property
    def end_s(self) -> float:
        """Where the signal ends, in seconds from the recording's start."""
        return self.start_s + len(self.samples) / self.fs


def adopt_samples(samples: ArrayLike, fs: float, *, start_s: float = 0.0, name: str = "") -> Signal:
    """A ``Signal`` that takes over an array instead of copying it, as a long recording needs.

    It is for readers, whose arrays nobody else will write to.
    """
    signal = Signal.__new__(Signal)
    signal._fill(_as_floats(samples), fs, start_s, name)
    return signal


@dataclass(frozen=True)
class Marks:
    """What was marked while a recording was made. It is no part of the public API.

    Attributes:
        spans: The label, start and end of each, in seconds. A mere moment ends as it starts.
        scan_start_s: For a BIDS recording, the second from which the onsets of events count.
        problem: Why they could not be read. It matters only to a user who asks for them.
    """

    spans: tuple[tuple[str, float, float], ...] = ()
    scan_start_s: float = 0.0
    problem: str = ""


@dataclass(frozen=True, eq=False)
class Recording:
    """A PPG, and what was recorded with it.

    Attributes:
        ppg: One channel, at 8 Hz or more.
        acc: Acceleration, n x 3, in g with gravity included.
        ecg: One lead, in any unit.
        extra_ppg: Further PPG channels of the same person, such as other colours of light. The
            classic kind of model does not read them.
        start_time: The date and time of second 0, if known.
        time_of_day: The time of second 0 where only that is known, as in an anonymised EDF file.
        name: A title for reports, usually the file's name.
        warnings: What the reader had to choose or drop. They carry over into the result.
        path: The file or folder that ``read`` took it from. Results are never saved over it.
    """

    ppg: Signal
    acc: Signal | None = None
    ecg: Signal | None = None
    extra_ppg: tuple[Signal, ...] = ()
    start_time: datetime | None = field(default=None, kw_only=True)
    time_of_day: time | None = field(default=None, kw_only=True)
    name: str = field(default="", kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)
    path: Path | None = field(default=None, kw_only=True)
    _marks: Marks = field(default=Marks(), kw_only=True, repr=False)
    _has_local_stamps: bool = field(default=False, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        for role, signal in (("ppg", self.ppg), ("acc", self.acc), ("ecg", self.ecg)):
            if not isinstance(signal, Signal) and (role == "ppg" or signal is not None):
                raise InputError(
                    f"{role} must be a Signal, which carries its sampling rate: "
                    f"Recording({role}=Signal(samples, fs=...))."
                )
        if self.start_time and not hasattr(self.start_time, "isoformat"):
            raise WrongTypeError(
                f"start_time takes a datetime, not {self.start_time!r:.80}. For text, use "
                "datetime.fromisoformat."
            )
        if not isinstance(self.time_of_day, time | None):
            raise WrongTypeError(
                f"time_of_day takes a datetime.time, not {self.time_of_day!r:.80}."
            )
        _check_ppg(self.ppg)
        object.__setattr__(self, "extra_ppg", _checked_extra_ppg(self.extra_ppg))

    @property
    def duration_s(self) -> float:
        """Seconds from the start to the end of the PPG, gaps included."""
        return self.ppg.end_s


def check_rate(fs: float) -> float:
    """Return ``fs`` as a float, or refuse what cannot be a sampling rate."""
    try:
        rate = float(fs)
    except (TypeError, ValueError, OverflowError):
        rate = math.nan
    if not 0 < rate <= MAX_FS_HZ:
        raise InputError(
            f"The sampling rate must be above 0 and at most {MAX_FS_HZ:,.0f} Hz, not {fs!r}. "
            "Give it in samples per second."
        )
    return rate


def check_ppg_rate(fs: float) -> float:
    """Return ``fs`` as a float, or refuse what cannot be the sampling rate of a PPG."""
    rate = check_rate(fs)
    if rate < MIN_PPG_FS_HZ:
        raise InputError(
            f"The PPG's rate is {rate:g} Hz, and a pulse waveform needs {MIN_PPG_FS_HZ:g} Hz or "
            "more. This is probably a heart-rate or SpO2 series, or the rate is wrong: pass the "
            "raw waveform and its rate."
        )
    return rate


def check_duration(duration_s: float, limit_s: float = MAX_DURATION_S) -> None:
    """Refuse a recording that is over the limit, before anything is allocated for it."""
    if not duration_s <= limit_s:
        unit, unit_s = ("days", 86_400) if limit_s >= 86_400 else ("hours", 3600)
        raise LimitError(
            f"The recording spans {duration_s / unit_s:,.4g} {unit}; the limit is "
            f"{limit_s / unit_s:.4g}. Check its rate and timestamps, or split it."
        )


def _check_ppg(ppg: Signal) -> None:
    if ppg.samples.ndim != 1:
        raise InputError(f"The PPG has shape {ppg.samples.shape}. Pass one channel.")
    if len(ppg.samples) == 0:
        raise InputError("The PPG has no samples. Check that the recording was saved whole.")
    if ppg.start_s < 0:
        raise InputError(f"The PPG starts at {ppg.start_s:g} s. Use a start_s of 0 or more.")
    check_ppg_rate(ppg.fs)
    check_duration(ppg.end_s)


def _checked_extra_ppg(channels: object) -> tuple[Signal, ...]:
    if not isinstance(channels, tuple | list) or not all(isinstance(c, Signal) for c in channels):
        raise InputError(
            "extra_ppg must be a tuple with a Signal for each further channel: "
            "Recording(ppg, extra_ppg=(Signal(samples, fs=...),))."
        )
    for place, channel in enumerate(channels):
        if channel.samples.ndim != 1 or len(channel.samples) == 0 or channel.fs < MIN_PPG_FS_HZ:
            raise InputError(
                f"extra_ppg[{place}] has shape {channel.samples.shape} at {channel.fs:g} Hz. Pass "
                f"one channel in each Signal, at {MIN_PPG_FS_HZ:g} Hz or more."
            )
    return tuple(channels)


def _as_floats(samples: ArrayLike, *, copy: bool = False) -> Floats:
    """A read-only array of floats. With ``copy``, it shares no memory with ``samples``."""
    try:
        if isinstance(samples, np.ma.MaskedArray):
            samples = np.ma.filled(samples.astype(np.float64), np.nan)
        array = np.asarray(samples)
        if array.dtype.kind in "cmM":
            raise TypeError
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        kept_type = array.dtype if array.dtype in (np.float32, np.float64) else np.float64
        array = array.astype(kept_type, copy=copy and not isinstance(samples, list | tuple))
    except (TypeError, ValueError, OverflowError):
        raise InputError("Samples must be real numbers, in rows of equal length.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"Samples must be a list or a table, not of shape {array.shape}.")
    view = array[:, 0] if array.shape[1:] == (1,) else array.view()
    view.flags.writeable = False
    return view
