"""Signals as they were recorded: each at its own rate, with NaN where a sample is missing."""

import math
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError, LimitError

MIN_PPG_FS_HZ = 8.0
MAX_FS_HZ = 20_000.0
MAX_DURATION_S = 31 * 86_400.0


@dataclass(frozen=True, init=False, eq=False)
class Signal:
    """Evenly spaced, read-only samples.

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
        if not math.isfinite(start_s):
            raise InputError(f"start_s must be a number of seconds, not {start_s!r}.")
        object.__setattr__(self, "samples", _as_floats(samples))
        object.__setattr__(self, "fs", check_rate(fs))
        object.__setattr__(self, "start_s", float(start_s))
        object.__setattr__(self, "name", name)

    @property
    def end_s(self) -> float:
        """Where the signal ends, in seconds from the recording's start."""
        return self.start_s + len(self.samples) / self.fs


@dataclass(frozen=True, eq=False)
class Recording:
    """A PPG, and what was recorded with it.

    Attributes:
        ppg: One channel, at 8 Hz or more.
        acc: Acceleration, n x 3, in g with gravity included.
        ecg: One lead, in any unit.
        start_time: The date and time of second 0, if known.
        name: A title for reports, usually the file's name.
        warnings: What the reader had to choose or drop. They carry over into the result.
    """

    ppg: Signal
    acc: Signal | None = None
    ecg: Signal | None = None
    start_time: datetime | None = field(default=None, kw_only=True)
    name: str = field(default="", kw_only=True)
    warnings: tuple[str, ...] = field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        for role, signal in (("ppg", self.ppg), ("acc", self.acc), ("ecg", self.ecg)):
            if not isinstance(signal, Signal) and (role == "ppg" or signal is not None):
                raise InputError(
                    f"{role} must be a Signal, which carries its sampling rate: "
                    f"Recording({role}=Signal(samples, fs=...))."
                )
        _check_ppg(self.ppg)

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


def check_duration(duration_s: float, limit_s: float = MAX_DURATION_S) -> None:
    """Refuse a recording that is over the limit, before anything is allocated for it."""
    if not duration_s <= limit_s:
        raise LimitError(
            f"The recording spans {duration_s / 86_400:,.4g} days; the limit is "
            f"{limit_s / 86_400:.4g}. Check its rate and timestamps, or split it."
        )


def _check_ppg(ppg: Signal) -> None:
    if ppg.samples.ndim != 1:
        raise InputError(f"The PPG has shape {ppg.samples.shape}. Pass one channel.")
    if len(ppg.samples) == 0:
        raise InputError("The PPG has no samples. Check that the recording was saved whole.")
    if ppg.start_s < 0:
        raise InputError(f"The PPG starts at {ppg.start_s:g} s. Use a start_s of 0 or more.")
    if ppg.fs < MIN_PPG_FS_HZ:
        raise InputError(
            f"The PPG's rate is {ppg.fs:g} Hz, and a pulse waveform needs {MIN_PPG_FS_HZ:g} Hz or "
            "more. This is probably a heart-rate or SpO2 series, or the rate is wrong: pass the "
            "raw waveform and its rate."
        )
    check_duration(ppg.end_s)


def _as_floats(samples: ArrayLike) -> Floats:
    try:
        if isinstance(samples, np.ma.MaskedArray):
            samples = np.ma.filled(samples.astype(np.float64), np.nan)
        array = np.asarray(samples)
        if array.dtype.kind in "cmM":
            raise TypeError
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        if array.dtype not in (np.float32, np.float64):
            array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError("Samples must be real numbers, in rows of equal length.") from None
    if array.ndim not in (1, 2):
        raise InputError(f"Samples must be a list or a table, not of shape {array.shape}.")
    view = array[:, 0] if array.shape[1:] == (1,) else array.view()
    view.flags.writeable = False
    return view
