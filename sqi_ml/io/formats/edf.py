"""EDF, EDF+ and BDF files, read a few megabytes at a time so that only one channel is held."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import partial
from itertools import filterfalse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.dsp.segments import paint, runs
from sqi_ml.errors import InputError
from sqi_ml.io import names
from sqi_ml.io.csv_tables import decode
from sqi_ml.io.file import File
from sqi_ml.io.formats.edf_header import Header, SignalHeader, number, read_header
from sqi_ml.io.limits import Limits
from sqi_ml.io.source import Channel, Source, parsing
from sqi_ml.recording import Marks, check_duration

_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_ONSET = re.compile(rb"[+-]\d{1,15}(\.\d*)?(?=[\x14\x15])")
_TAL = re.compile(r"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*)?)?\x14(.*)", re.DOTALL)
_ONLY_KEEPS_TIME = re.compile(rb"[+-]\d+\.?\d*\x14\x14")
_CHUNK_BYTES = 4 * 2**20
_ADJOINING_S = 1e-3
_FILL_S = 2.0  # longer than any clipped trough
_PADDING_S = 0.25
_SPIKE_SAMPLES = 3  # writers often fit the range to one true extreme


@dataclass(frozen=True)
class _Data:
    """The whole data records of a file."""

    path: Path
    header: Header
    records: int

    def chunks(self, signal: SignalHeader) -> Iterator[NDArray[np.uint8]]:
        """One signal's bytes, a row for each record."""
        size, width = self.header.record_bytes, self.header.width
        step = max(1, _CHUNK_BYTES // size)
        with self.path.open("rb") as file:
            file.seek(self.header.size)
            for first in range(0, self.records, step):
                rows = np.frombuffer(file.read(min(step, self.records - first) * size), np.uint8)
                start = signal.first * width
                yield rows.reshape(-1, size)[:, start : start + signal.samples * width].copy()

    def digital(self, signal: SignalHeader) -> Ints:
        """One signal's stored integers."""
        if self.header.width == 2:
            return np.concatenate([rows.view("<i2").ravel() for rows in self.chunks(signal)])
        padded = (np.pad(rows.reshape(-1, 3), ((0, 0), (1, 0))) for rows in self.chunks(signal))
        return np.concatenate([rows.view("<i4").ravel() >> 8 for rows in padded])


@dataclass(frozen=True)
class Annotations:
    """The text, onset and duration of each EDF+ annotation, in seconds from ``start_time``."""

    entries: list[tuple[str, float, float]]
    start_time: datetime | time | None
    warnings: list[str]


def open_edf(file: File) -> Source:
    """List the signals of a file."""
    path, limits = file.path, file.limits
    header = _header(path)
    signals = _signals(header)
    if not signals:
        raise InputError("it holds annotations and no signals. Pass the recording that they score.")
    if header.record_s == 0:
        raise InputError("the EDF header gives its records no duration. Export the file again.")
    warnings: list[str] = []
    data = _Data(path, header, _count_records(path, header, warnings))
    check_duration(data.records * header.record_s, limits.duration_s)
    onsets_s = _onsets_s(data)
    check_duration(onsets_s[-1] - onsets_s[0] + header.record_s, limits.duration_s)
    start_time = _start_time(header, onsets_s[0])
    load = partial(_load, data, onsets_s - onsets_s[0], limits, warnings)
    channels = [
        Channel(s.label, s.samples / header.record_s, partial(load, s), s.unit) for s in signals
    ]
    marks = partial(_marks, data, float(onsets_s[0]))
    if isinstance(start_time, time):
        return Source(channels, None, warnings, time_of_day=start_time, read_marks=marks)
    return Source(channels, start_time, warnings, read_marks=marks)


def holds_signals(path: Path) -> bool:
    """Whether a file has more than annotations."""
    return bool(_signals(_header(path)))


def read_annotations(path: Path) -> Annotations:
    """A file's annotations. If it has signals, their first sample is second 0, as in ``read``."""
    header, warnings = _header(path), list[str]()
    data = _Data(path, header, _count_records(path, header, warnings))
    zero_s = float(_onsets_s(data)[0]) if _signals(header) else 0.0
    return Annotations(_entries(data, zero_s, warnings), _start_time(header, zero_s), warnings)


def _marks(data: _Data, zero_s: float) -> Marks:
    entries = _entries(data, zero_s, [])
    return Marks(tuple((text, at_s, at_s + length_s) for text, at_s, length_s in entries))


def _entries(data: _Data, zero_s: float, warnings: list[str]) -> list[tuple[str, float, float]]:
    signals = (signal for signal in data.header.signals if signal.label in _ANNOTATIONS)
    chunks = (rows for signal in signals for rows in data.chunks(signal))
    # A zero after each record ends its last list, so that a whole chunk can be searched at once.
    blocks = (np.pad(rows, ((0, 0), (0, 1))).tobytes() for rows in chunks)
    found = (tal for block in blocks for tal in re.findall(rb"[^\0]+", block))
    lists = filterfalse(_ONLY_KEEPS_TIME.fullmatch, found)
    entries, damaged = [], 0
    for tal in map(_TAL.match, map(decode, lists)):
        if tal is None:
            damaged += 1
        else:
            texts = filter(None, map(str.strip, tal[3].split("\x14")))
            entries += [(text, float(tal[1]) - zero_s, float(tal[2] or 0)) for text in texts]
    if damaged:
        warnings.append(f"Annotations that are damaged were left out: {damaged:,}.")
    return entries


def _header(path: Path) -> Header:
    with path.open("rb") as file, parsing("the EDF header"):
        return read_header(file)


def _signals(header: Header) -> list[SignalHeader]:
    return [s for s in header.signals if s.label not in _ANNOTATIONS and s.samples]


def _start_time(header: Header, first_onset_s: float) -> datetime | time | None:
    """With its date, or only the time of day where the date is anonymised."""
    if header.start_time is None:
        return None
    with parsing("the EDF start time"):
        start = header.start_time + timedelta(seconds=first_onset_s)
    return start if header.is_dated else start.time()


def _count_records(path: Path, header: Header, warnings: list[str]) -> int:
    held = (path.stat().st_size - header.size) // header.record_bytes
    if held == 0:
        raise InputError("it has a header and no data. Export or copy it again.")
    held_s, stated_s = held * header.record_s, header.records * header.record_s
    if header.records < 0:
        warnings.append(f"The file was not closed properly. The {held_s:,g} s in it were read.")
    elif held != header.records:
        fault = "is truncated" if held < header.records else "is longer than it says"
        warnings.append(
            f"The file {fault}: its header states {stated_s:,g} s, and the {held_s:,g} s in it "
            "were read."
        )
    return held


def _onsets_s(data: _Data) -> Floats:
    """When each record starts. In EDF+, its first annotation says so."""
    header = data.header
    even = np.arange(data.records) * header.record_s
    if clock := next((s for s in header.signals if s.label in _ANNOTATIONS), None):
        found = (_ONSET.match(row.tobytes()) for rows in data.chunks(clock) for row in rows)
        stated = np.array([float(onset[0]) if onset else np.nan for onset in found])
        if np.isfinite(stated[0]) and np.all(np.diff(stated) > 0.99 * header.record_s):
            return stated
    if header.discontinuous:
        raise InputError(
            "it has gaps (EDF+D), but its records' times are missing or overlap. Export it again."
        )
    return even


def _load(
    data: _Data, onsets_s: Floats, limits: Limits, warnings: list[str], signal: SignalHeader
) -> Floats:
    record_s = data.header.record_s
    fs = signal.samples / record_s
    limits.check_channel((onsets_s[-1] + record_s) * fs, fs)
    with parsing(f"the signal {signal.label!r}"):
        low, high, digital_low, digital_high = map(number, signal.ranges)
        digital = data.digital(signal)
    values = digital.astype(np.float64)
    gain = (high - low) / (digital_high - digital_low) if digital_high != digital_low else 0
    if gain == 0 or not 1e-100 < abs(gain) < 1e100:
        warnings.append(f"{signal.label!r} has no calibration, so its raw numbers were read.")
    else:
        values += high / gain - digital_high
        values *= gain
        if not names.is_spo2(Channel(signal.label, fs, lambda: values)):
            values[_is_filler(digital, digital_low, digital_high, fs)] = np.nan
    return _with_gaps(values, onsets_s, record_s, signal.samples)


def _is_filler(digital: Ints, low: float, high: float, fs: float) -> Bools:
    """Where the lowest value stands for "no sample". Elsewhere it is a clipped trough.

    That is so if the signal never comes near it, stays there for seconds, or ends in it.
    """
    least = digital.min()
    lowest: Bools = digital == least
    if least > low or lowest.all():
        return np.zeros_like(lowest)
    apart = digital[~lowest].min() > float(least) + (high - low) / 4
    if apart and np.count_nonzero(lowest) > _SPIKE_SAMPLES:
        return lowest
    starts, stops = runs(lowest)
    long = stops - starts >= fs * np.where(stops == len(digital), _PADDING_S, _FILL_S)
    return paint(starts[long], stops[long], len(digital))


def _with_gaps(values: Floats, onsets_s: Floats, record_s: float, samples: int) -> Floats:
    breaks = 1 + np.flatnonzero(np.abs(np.diff(onsets_s) - record_s) > _ADJOINING_S)
    if len(breaks) == 0:
        return values
    starts = np.round(onsets_s[np.r_[0, breaks]] * samples / record_s).astype(np.intp)
    stretches = np.split(values, breaks * samples)
    placed = np.full(int(np.max(starts + [len(stretch) for stretch in stretches])), np.nan)
    for start, stretch in zip(starts, stretches, strict=True):
        placed[start : start + len(stretch)] = stretch
    return placed
