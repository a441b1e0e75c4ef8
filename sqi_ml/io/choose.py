"""Telling the PPG, the acceleration and the ECG apart by their names."""

import re

import numpy as np

from sqi_ml.errors import InputError
from sqi_ml.io.source import Channel, Source
from sqi_ml.recording import Recording, Signal, check_rate

_PPG = re.compile(r"ppg|pleth|bvp", re.IGNORECASE)
_ECG = re.compile(r"ecg|ekg|^ii$", re.IGNORECASE)
_ACC = re.compile(r"acc", re.IGNORECASE)


def choose(
    source: Source, name: str, *, fs: float | None, ppg: str | None, ecg: str | None
) -> Recording:
    """Load the channels that an assessment needs."""
    channels = source.channels
    found = [_named(channels, ppg)] if ppg else [c for c in channels if _PPG.search(c.name)]
    found = found or (channels if len(channels) == 1 else [])
    if len(found) != 1:
        raise InputError(f"cannot tell which is the PPG among {_names(channels)}. Use --ppg NAME.")
    pulse = found[0]
    if fs is None and pulse.fs is None:
        raise InputError("there is no time column and no sampling rate. Give the rate with --fs.")

    def rate(channel: Channel) -> float:
        return check_rate(channel.fs or fs or 0)

    leads = [c for c in channels if _ECG.search(c.name)]
    if ecg:
        leads = [] if ecg.lower() == "none" else [_named(channels, ecg)]
    axes = [c for c in channels if _ACC.search(c.name)]
    return Recording(
        Signal(pulse.load(), rate(pulse), name=pulse.name),
        Signal(np.column_stack([c.load() for c in axes]), rate(axes[0]), start_s=axes[0].start_s)
        if len(axes) == 3
        else None,
        Signal(leads[0].load(), rate(leads[0]), name=leads[0].name) if leads else None,
        start_time=source.start_time,
        name=name,
        warnings=tuple(source.warnings),
    )


def _named(channels: list[Channel], name: str) -> Channel:
    for channel in channels:
        if channel.name.casefold() == name.casefold():
            return channel
    raise InputError(f"there is no channel {name!r}. Choose one of {_names(channels)}.")


def _names(channels: list[Channel]) -> str:
    return ", ".join(repr(channel.name) for channel in channels)
