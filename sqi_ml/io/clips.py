"""Taking in clips from Python or from a ``.npy`` file, and saving their table."""

import os
from collections.abc import Iterable, Iterator, Mapping, Set
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError, LimitError, WrongTypeError, option
from sqi_ml.io.csv_tables import write_csv
from sqi_ml.io.output import check_writable, staged
from sqi_ml.recording import LARGEST_SAMPLE, MIN_PPG_FS_HZ, adopt_samples, check_rate

SHORTEST_S, LONGEST_S = 4.0, 60.0
"""A shorter clip is unusable, and a longer one is refused."""

MOST_CLIPS = 10_000_000
"""In one call. Their table is all that is kept in memory, and takes about 40 bytes for each."""

_FILLED_GAP_S = 0.1
_LAYOUT = "Give a row for each clip and a column for each sample"


class Clips:
    """Checked clips. Iterating gives the samples of each in turn, so a file is never read whole.

    A clip comes without the missing samples at its ends, which are padding. Within it, a gap of up
    to 0.1 s is filled by a straight line, and a longer one is NaN.

    Args:
        samples: An N x T array or table, or a sequence of 1-D arrays.
        fs: Their rate in Hz.

    Attributes:
        fs: That rate.
        index: The labels of the rows of a pandas object, or else the numbers from 0.
    """

    def __init__(self, samples: object, fs: float) -> None:
        self.fs = check_clip_rate(fs)
        self._rows = _as_rows(samples, self.fs)
        if len(self._rows) > MOST_CLIPS:
            raise LimitError(
                f"There are {len(self._rows):,} clips; the limit is {MOST_CLIPS:,}. Split them."
            )
        self.index: pd.Index[Any] = pd.RangeIndex(len(self), name="clip")
        if isinstance(samples, pd.DataFrame | pd.Series):
            self.index = samples.index

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Floats]:
        for place, row in enumerate(self._rows):
            clip = _without_padding(_as_samples(row, place, self.fs), self.fs)
            if len(clip) > LONGEST_S * self.fs + 1:
                raise LimitError(
                    f"Clip {place} lasts {len(clip) / self.fs:,.1f} s at {self.fs:g} Hz; the limit "
                    f"is {LONGEST_S:g} s. Check {option('fs')}, and that each clip is a row. Cut "
                    "longer signals into clips, or assess each as a recording."
                )
            yield clip


def check_clip_rate(fs: float) -> float:
    """Return ``fs`` as a float, or refuse what cannot be the sampling rate of clips."""
    rate = check_rate(fs)
    if rate < MIN_PPG_FS_HZ:
        raise InputError(
            f"A pulse waveform needs {MIN_PPG_FS_HZ:g} Hz or more, not {rate:g}. Give "
            f"{option('fs')} in samples per second, and not as the time between samples."
        )
    return rate


def open_clip_file(path: Path) -> np.ndarray:
    """Map a ``.npy`` file into memory. A pickle is never opened."""
    way_out = "Save one array of numbers with numpy.save, and fill shorter clips up with NaN."
    try:
        if not path.is_file():
            raise InputError(f"{path} is not a file. Give the path of a .npy file.")
        with path.open("rb") as file:
            is_npy = file.read(len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX
        if not is_npy:
            raise InputError(f"{path} is not a .npy file. {way_out}")
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    except Exception as error:  # NumPy passes on whatever parsing a damaged header raises
        fault = "is damaged or cut short"
        if "objects" in str(error):
            fault = (
                "holds Python objects as a pickle, which is never opened, as it can run any code"
            )
        raise InputError(f"{path} {fault}. {way_out}") from None


def check_table_path(path: Path) -> None:
    """Refuse a path at which the table of clips cannot be saved, before the work that fills it."""
    way_out = f"Name a CSV file, as in {option('out', 'clips.csv')}."
    if path.suffix.lower() != ".csv" or os.path.isdir(path):  # noqa: PTH112 (Path's can raise)
        raise InputError(f"{path} is a folder, or does not end in .csv. {way_out}")
    check_writable(path.parent)


def write_clip_table(table: pd.DataFrame, path: Path, source: Path) -> None:
    """Save the table of clips whole or not at all, and never over the file that they came from."""
    with staged(path.parent, inputs=[source]) as scratch:
        write_csv(table.reset_index(), scratch / path.name)


def _as_rows(samples: object, fs: float) -> Any:
    """An N x T array, or a list whose items are still to be checked."""
    if isinstance(samples, str | bytes | os.PathLike):
        raise WrongTypeError(
            "`samples` takes the clips themselves, not text or a path. Open a file with "
            "numpy.load(path, mmap_mode='r')."
        )
    if isinstance(samples, pd.DataFrame):
        return _checked_table(_numbers_of(samples), fs)
    if hasattr(samples, "__array__"):
        array = _as_array(samples)
        if array.dtype != object or array.ndim != 1:
            return _checked_table(array, fs)
        samples = array
    if isinstance(samples, Mapping | Set) or not isinstance(samples, Iterable):
        raise WrongTypeError(
            f"`samples` takes an N x T array or a list of 1-D arrays, not {type(samples).__name__}."
            f" {_LAYOUT}."
        )
    rows = list(samples)
    if rows and all(isinstance(row, int | float | np.number) for row in rows[:100]):
        raise _single_signal(len(rows))
    return rows


def _as_array(samples: object) -> np.ndarray:
    try:
        return samples if isinstance(samples, np.ma.MaskedArray) else np.asarray(samples)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(
            f"The samples cannot be read as a NumPy array ({error!s:.200}). Convert them first: "
            "for a tensor, with .detach().cpu().float().numpy()."
        ) from None


def _numbers_of(table: pd.DataFrame) -> np.ndarray:
    for name, kind in table.dtypes.items():
        if kind.kind not in "iuf":
            raise InputError(
                f"The column {name!r} holds {kind}, not samples. {_LAYOUT}, and move other columns "
                "to the index."
            )
    return table.to_numpy(np.float64, na_value=np.nan)


def _checked_table(array: np.ndarray, fs: float) -> np.ndarray:
    if array.dtype.kind not in "iufO":
        raise InputError(f"Samples must be real numbers, not {array.dtype}. Convert them first.")
    if array.ndim == 3 and 1 in array.shape[1:]:  # one channel, as deep-learning libraries keep it
        array = array[:, 0] if array.shape[1] == 1 else array[:, :, 0]
    if array.ndim == 1:
        raise _single_signal(len(array))
    if array.ndim != 2:
        raise InputError(
            f"The samples have shape {array.shape}. {_LAYOUT}. Of several channels, choose one, as "
            "in samples[:, 0]."
        )
    count, length = array.shape
    if 0 < length < SHORTEST_S * fs <= count <= LONGEST_S * fs:
        raise InputError(
            f"The {count:,} rows last only {length / fs:.2g} s each at {fs:g} Hz, so the clips "
            f"seem to be the columns. {_LAYOUT}, as samples.T does, or check {option('fs')}."
        )
    return array


def _single_signal(length: int) -> InputError:
    return InputError(
        f"The samples are one signal of {length:,} values. {_LAYOUT}: [samples] is a single clip, "
        "and samples.reshape(-1, T) cuts clips of T samples."
    )


def _as_samples(row: object, place: int, fs: float) -> Floats:
    try:
        array = _as_array(row)
        if array.ndim == 2 and 1 in array.shape:
            array = array.ravel()
        if array.ndim != 1 or array.dtype.kind not in "iufO":
            raise InputError(
                f"It holds {array.dtype} in shape {array.shape}. Give each clip as a 1-D array of "
                "real numbers."
            )
        return adopt_samples(array, fs).samples.astype(np.float64)
    except InputError as error:
        raise error.about(f"Clip {place}") from None


def _without_padding(clip: Floats, fs: float) -> Floats:
    is_known = np.abs(clip) < LARGEST_SAMPLE
    if is_known.all():
        return clip
    known = np.flatnonzero(is_known)
    if len(known) == 0:
        return clip[:0]
    at = np.arange(known[0], known[-1] + 1)
    gap = known[np.searchsorted(known, at)] - known[np.searchsorted(known, at, "right") - 1] - 1
    return np.where(gap <= _FILLED_GAP_S * fs, np.interp(at, known, clip[known]), np.nan)
