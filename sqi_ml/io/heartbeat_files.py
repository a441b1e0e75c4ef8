"""A second recorder's file: an ECG, the times of R peaks, or a chest strap's RR intervals."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError, option
from sqi_ml.io import names
from sqi_ml.io.csv_tables import decode
from sqi_ml.io.limits import Limits
from sqi_ml.io.reader import opened
from sqi_ml.io.sheet import HEADER_LINES, Sheet
from sqi_ml.options import ReadOptions
from sqi_ml.recording import Signal

R_PEAKS, RR_INTERVALS = "R peaks", "RR intervals"

_COLUMNS = {
    RR_INTERVALS: re.compile(r"(r-?r|ibi|nn|inter.?beat|interval)s?(\b|_|i\b|interval).*"),
    R_PEAKS: re.compile(r"(r.?peak|r.?wave|qrs|(heart)?beat|peak)s?(\b|_).*"),
}
_UNIT = re.compile(r"(?<![a-z])m?s(ec)?(?![a-z])")
_NAMED_AS_INTERVALS = re.compile(r"(?<![a-z])(rr[is]?|ibi)(?![a-z])")
_NUMBER = r"([-+]?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)"
_ROW = re.compile(rf"{_NUMBER}(?:[\s,;]+{_NUMBER})?")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".rr", ".ibi", ".dat")
_MOST_BYTES = 100 * 2**20  # of a list, which is enough for weeks of heartbeats
_HEAD_BYTES = 8192
_INTERVALS_S = (0.25, 2.5)
_LATE_S = 1e6  # later times are on a calendar's clock, and are counted from the first


@dataclass(frozen=True, eq=False)
class ListedBeats:
    """Heartbeats that a file lists: its ``kind``, and their times on its own clock."""

    kind: str
    time_s: Floats


def read_heartbeat_file(path: Path, fs: float | None, lead: str | None) -> Signal | ListedBeats:
    """Tell the kind of a file from its content, and read it.

    Args:
        path: The file.
        fs: The rate of an ECG that states none, or of R peaks that are given as sample numbers.
        lead: The name of the ECG's channel, if it has several.
    """
    with suppress(OSError):  # ``_read_ecg`` meets the same error below, and explains it
        if path.suffix.lower() in _TEXT_SUFFIXES and path.stat().st_size < _MOST_BYTES:
            return _listed(path, fs) or _read_ecg(path, fs, lead)
    return _read_ecg(path, fs, lead)


def _read_ecg(path: Path, fs: float | None, lead: str | None) -> Signal:
    """The ECG in a file of any format, which need not have a PPG."""
    with opened(path, Limits(), ReadOptions(fs)) as source:
        channels = source.channels
        leads = [names.named(channels, lead)] if lead else names.ecg_channels(channels)
        if not leads and len(channels) != 1:
            listed = ", ".join(repr(channel.name) for channel in channels[:20])
            raise InputError(
                f"none of {listed} is named like an ECG. Name it with {option('ecg')}."
            )
        found = (leads or channels)[0]
        if not (found.fs or fs):
            raise InputError(
                f"the ECG has no time column and no rate. Give it with {option('ecg_fs')}, or in "
                "the column reference_fs of a corpus."
            )
        return replace(found, fs=found.fs or fs).as_signal()


def _listed(path: Path, fs: float | None) -> ListedBeats | None:
    """The heartbeats of a list. None if the file is anything else."""
    with path.open("rb") as file:
        lines = decode(file.read(_HEAD_BYTES)).lower().splitlines()[:HEADER_LINES]
    cells = [cell.strip(' "') for line in lines for cell in re.split(r"[,;\t|]", line)]
    if any(re.match(r"e[ck]g", cell) for cell in cells):
        return None
    for kind, pattern in _COLUMNS.items():
        for column in filter(pattern.fullmatch, cells):
            with suppress(InputError):  # it was a word in a note above the numbers
                numbers = Sheet(path, [column], allow_empty=True).numbers(column, required=False)
                rate = fs if kind == R_PEAKS and not _UNIT.search(column) else None
                if beats := _as_beats(kind, numbers.dropna().to_numpy(), rate):
                    return beats
    values = _lone_column(path)
    as_peaks = _as_beats(R_PEAKS, values, fs)
    # An ECG in a converter's counts looks like intervals in ms. Only it would be given a rate.
    is_ecg = fs and not _NAMED_AS_INTERVALS.search(f"{path.parent.name}/{path.name}".lower())
    return as_peaks or (None if is_ecg else _as_beats(RR_INTERVALS, values, None))


def _lone_column(path: Path) -> Floats:
    """The numbers of a file with one on each line or all on one, below any header; else none.

    Of two columns, the second is taken if it holds the intervals between the times in the first.
    """
    lines = [line.strip(' \t,;"') for line in decode(path.read_bytes()).splitlines()]
    lines = list(filter(None, lines))
    if len(lines) == 1:
        lines = re.split(r"[\s,;]+", lines[0])
    first = next((n for n, line in enumerate(lines[:HEADER_LINES]) if _ROW.fullmatch(line)), 0)
    rows = []
    for line in lines[first:]:
        if not (found := _ROW.fullmatch(line)):
            return np.empty(0)
        rows.append([float(cell.replace(",", ".")) for cell in found.groups("nan")])
    one, two = np.reshape(rows, (-1, 2)).T
    if np.isnan(two).all():
        return np.asarray(one)
    steps = np.median(np.diff(one)) if len(one) > 1 else np.nan
    is_tachogram = np.isclose(np.median(two), steps * np.array([1e-3, 1, 1e3]), rtol=0.05).any()
    return np.asarray(two) if is_tachogram else np.empty(0)


def _as_beats(kind: str, values: Floats, fs: float | None) -> ListedBeats | None:
    """In seconds, milliseconds or samples: whichever gives the intervals of a heart."""
    intervals = values if kind == RR_INTERVALS else np.diff(values)
    if len(intervals) < 2 or intervals.min() < 0:
        return None
    for per_s in (*([fs] if fs else []), 1, 1000):
        if _INTERVALS_S[0] <= np.median(intervals) / per_s <= _INTERVALS_S[1]:
            time_s = (np.r_[0, np.cumsum(values)] if kind == RR_INTERVALS else values) / per_s
            return ListedBeats(kind, np.unique(time_s - time_s[0] * (time_s[0] > _LATE_S)))
    return None
