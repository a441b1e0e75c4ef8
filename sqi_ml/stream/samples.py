"""The samples that a stream has been given and still needs."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sqi_ml._arrays import Floats
from sqi_ml.errors import InputError, LimitError
from sqi_ml.io.live.feed import MOST_PPG_CHANNELS
from sqi_ml.recording import Recording, Signal, adopt_samples, check_ppg_rate, check_rate

MOST_ACC_LEAD_S = 600


class Samples:
    """The PPG channels and the acceleration of a stream. Sample n of each is at n over its rate."""

    def __init__(self, fs: float, acc_fs: float | None) -> None:
        self.ppg = _Queue(check_ppg_rate(fs))
        self.acc = None if acc_fs is None else _Queue(check_rate(acc_fs))

    def add(self, ppg: ArrayLike, acc: ArrayLike | None) -> None:
        """Take a chunk of each, or refuse both."""
        ppg_rows, acc_rows = self._checked_ppg(ppg), self._checked_acc(acc)
        if self.acc:
            lead_s = self.acc.seconds(len(acc_rows)) - self.ppg.seconds(len(ppg_rows))
            if lead_s > MOST_ACC_LEAD_S:
                raise LimitError(
                    f"The acceleration would be {lead_s:,.0f} s ahead of the PPG; the limit is "
                    f"{MOST_ACC_LEAD_S} s. Check both rates, and give NaN for missing PPG samples."
                )
            self.acc.add(acc_rows)
        self.ppg.add(ppg_rows)

    def recording(self, from_s: float, to_s: float) -> Recording:
        """A span as a recording of its own, whose second 0 is ``from_s``."""
        rows, start_s = self.ppg.between(from_s, to_s)
        first, *further = (
            adopt_samples(column, self.ppg.fs, start_s=start_s, name=f"channel {place}")
            for place, column in enumerate(np.ascontiguousarray(rows.T))
        )
        acc = None
        if self.acc:
            rows, start_s = self.acc.between(from_s, to_s)
            if np.isfinite(rows).any():
                acc = adopt_samples(rows, self.acc.fs, start_s=start_s)
        return Recording(first, acc, extra_ppg=tuple(further))

    def forget(self, before_s: float) -> None:
        """Drop what no later ``recording`` will ask for."""
        for queue in filter(None, (self.ppg, self.acc)):
            queue.forget(before_s)

    def _checked_ppg(self, ppg: ArrayLike) -> Floats:
        rows = _as_numbers(ppg, "PPG")
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.size == 0:
            return rows[:0]
        if rows.shape[1] > MOST_PPG_CHANNELS:
            raise InputError(
                f"The PPG chunk has shape {rows.shape}. Give a row for each sample and a column "
                f"for each channel, of which there may be {MOST_PPG_CHANNELS}."
            )
        if self.ppg.count and rows.shape[1] != self.ppg.width:
            raise InputError(
                f"The PPG chunk has {rows.shape[1]} channels, and earlier ones had "
                f"{self.ppg.width}. Give a row for each sample, with NaN for a missing channel."
            )
        return rows

    def _checked_acc(self, acc: ArrayLike | None) -> Floats:
        rows = _as_numbers([] if acc is None else acc, "acceleration")
        if rows.size == 0:
            return np.empty((0, 3))
        if self.acc is None:
            raise InputError(
                "This stream takes no acceleration, since it was opened without its rate. State "
                "acc_fs when opening it."
            )
        if rows.shape[-1] != 3:
            raise InputError(
                f"The acceleration chunk has shape {rows.shape}. Give a row of x, y and z for each "
                "sample, in g."
            )
        return rows.reshape(-1, 3)


class _Queue:
    """Rows of samples that arrive at one end and are forgotten at the other."""

    def __init__(self, fs: float) -> None:
        self.fs, self.count, self.width = fs, 0, 0
        self._chunks: list[Floats] = []
        self._first = 0  # the index of the first row that is still held

    def seconds(self, more: int = 0) -> float:
        """How long the signal is, or would be with so many more rows."""
        return (self.count + more) / self.fs

    def reaches(self, time_s: float) -> bool:
        """Whether every sample before that time has come."""
        return self.count >= self._index(time_s)

    def add(self, rows: Floats) -> None:
        if len(rows):
            self._chunks.append(rows)
            self.count, self.width = self.count + len(rows), rows.shape[1]

    def between(self, from_s: float, to_s: float) -> tuple[Floats, float]:
        """A copy of the rows of a span, and how long after its start the first one is."""
        first = max(self._index(from_s), self._first)
        rows = self._held()[first - self._first : max(self._index(to_s) - self._first, 0)]
        return rows.copy(), max(first / self.fs - from_s, 0.0)

    def forget(self, before_s: float) -> None:
        first = min(self._index(before_s), self.count)
        if first > self._first:
            # A copy, since a view would keep the whole of a large chunk alive.
            self._chunks, self._first = [self._held()[first - self._first :].copy()], first

    def _held(self) -> Floats:
        if len(self._chunks) != 1:
            self._chunks = [np.concatenate(self._chunks)] if self._chunks else []
        return self._chunks[0] if self._chunks else np.empty((0, 3))

    def _index(self, time_s: float) -> int:
        return math.ceil(time_s * self.fs - 1e-6)


def _as_numbers(chunk: ArrayLike, name: str) -> Floats:
    """A copy, since the caller may fill the same buffer again."""
    try:
        samples = Signal(np.atleast_1d(chunk) if np.isscalar(chunk) else chunk, 1).samples
    except InputError as error:
        raise InputError(f"The {name} chunk cannot be used. {error}") from None
    return samples.astype(np.float64, copy=False)
