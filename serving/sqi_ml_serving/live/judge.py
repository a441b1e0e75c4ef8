"""A ``Stream`` that takes messages and gives answers. Its methods are run off the event loop."""

import math
from collections import deque
from dataclasses import dataclass, fields, replace

import pandas as pd

from sqi_ml import Model, Stream, StreamRows, StreamStatus
from sqi_ml.errors import InputError, LimitError, option
from sqi_ml.stream.live import STREAM_OPTIONS
from sqi_ml_serving import encode
from sqi_ml_serving.live.messages import Chunk, ChunkReader
from sqi_ml_serving.metrics import count_qualities
from sqi_ml_serving.requests import StreamOptions
from sqi_ml_serving.settings import Settings

_SLICE_S = 2  # of signal in one turn on a thread, which takes some tens of milliseconds
_BROKEN_OFF = (
    "The stream was broken off, by its device or by an error. The samples that were sent last "
    "may not have been judged."
)
_STATUS_FIELDS = [one.name for one in fields(StreamStatus) if not one.name.startswith("_")]


@dataclass(frozen=True)
class Answer:
    """The rows that have become final since the last answer, and the provisional state.

    Attributes:
        text: The message for the client that sends the samples.
        text_for_watchers: The same with the waveform. None if nobody watches, or nothing is new.
        pulses: How many of its pulses have each quality.
    """

    text: str
    text_for_watchers: str | None
    pulses: dict[str, int]


class Judge:
    """Judges one client's samples, a slice at a time, so that a long chunk holds up nobody.

    Attributes:
        is_ending: Whether the client has said that no message will follow.

    Raises:
        InputError: An option is missing, wrong or over a limit.
    """

    def __init__(self, options: StreamOptions, model: Model, settings: Settings) -> None:
        if options.fs is None:
            raise InputError(
                f"State the PPG's sampling rate in Hz, as {option('fs', '64')} in the query or "
                'as {"fs": 64} in the first message.',
                needs="fs",
            )
        keywords = {name: getattr(options, name) for name in STREAM_OPTIONS}
        self._stream = Stream(options.fs, options.acc_fs, model, **keywords)
        self._fs: float = options.fs
        self._acc_fs: float = options.acc_fs or 0
        if max(self._fs, self._acc_fs) > settings.stream_max_fs:
            raise LimitError(
                f"A stream's sampling rates may be {settings.stream_max_fs:,} Hz at most. Resample "
                "the signal: 64 Hz is enough."
            )
        self._options, self._longest_chunk_s = options, settings.stream_max_chunk_s
        self._model_id = model.describe()["id"]
        self._reader = ChunkReader(options, settings)
        self._slices: deque[Chunk] = deque()
        self._ppg_count = self._acc_count = 0
        self._unsent: list[StreamRows] = []
        self._sent_status: StreamStatus | None = None
        self.is_ending = False

    @property
    def signal_s(self) -> float:
        """How many seconds of PPG have been taken."""
        return self._ppg_count / self._fs

    @property
    def has_slices(self) -> bool:
        """Whether some of the last message still waits for ``push_slice``."""
        return bool(self._slices)

    def take(self, message: str | bytes, holds_options: bool) -> None:
        """Read a message, and cut its samples into slices. Even an empty one gives one slice."""
        chunk = self._reader.read(message, holds_options=holds_options)
        if len(chunk.ppg) > self._longest_chunk_s * self._fs:
            raise LimitError(
                f"A message may hold {self._longest_chunk_s:,} s of signal, and this one has "
                f"{len(chunk.ppg) / self._fs:,.0f} s. Check the rate, or send shorter chunks."
            )
        self.is_ending = chunk.is_last
        length, acc_from = math.ceil(_SLICE_S * self._fs), 0
        for start in range(0, len(chunk.ppg) or 1, length):
            end, acc_to = start + length, len(chunk.acc)
            if end < len(chunk.ppg):  # the acceleration keeps up, as if all were pushed at once
                end_s = (self._ppg_count + end) / self._fs
                acc_to = max(math.ceil(end_s * self._acc_fs) - self._acc_count, 0)
            self._slices.append(Chunk(chunk.ppg[start:end], chunk.acc[acc_from:acc_to]))
            acc_from = acc_to

    def push_slice(self) -> None:
        """Judge the next slice. Its rows are kept for ``answer``."""
        part = self._slices.popleft()
        self._unsent.append(self._stream.push(part.ppg, part.acc))
        self._ppg_count += len(part.ppg)
        self._acc_count += len(part.acc)

    def answer(self, *, is_watched: bool, is_last: bool, is_broken_off: bool) -> Answer:
        """Give out the rows that have been kept. The last answer also closes the stream."""
        if is_last:
            self._unsent.append(self._stream.close())
        parts, self._unsent = self._unsent, []
        rows = StreamRows(
            _joined([part.pulses for part in parts]),
            _joined([part.windows for part in parts]),
            [warning for part in parts for warning in part.warnings],
        )
        is_renewed = self._stream.now is not self._sent_status
        self._sent_status = self._stream.now
        options, for_watchers = self._options, None
        if is_watched and (is_renewed or is_last or rows.warnings):
            watched = (
                replace(rows, warnings=[*rows.warnings, _BROKEN_OFF]) if is_broken_off else rows
            )
            for_watchers = self._encode(watched, "rows", with_waveform=True, is_last=is_last)
        with_waveform = options.waveform and is_renewed
        text = self._encode(rows, options.layout, with_waveform=with_waveform, is_last=is_last)
        return Answer(text, for_watchers, count_qualities(rows.pulses) if len(rows.pulses) else {})

    def _encode(self, rows: StreamRows, layout: str, *, with_waveform: bool, is_last: bool) -> str:
        status = self._stream.now
        now = {name: getattr(status, name) for name in _STATUS_FIELDS}
        if with_waveform:
            now["waveform"] = {
                "time_s": status.waveform["time_s"].to_numpy(copy=True),
                "ppg": status.waveform["ppg"].to_numpy("float32", copy=True),
            }
        others = {
            "model_id": self._model_id,
            "samples": self._ppg_count,
            "end": is_last,
            "now": now,
            "warnings": rows.warnings,
        }
        tables = {"pulses": rows.pulses, "windows": rows.windows}
        return b"".join(encode.with_tables(others, tables, layout)).decode()


def _joined(tables: list[pd.DataFrame]) -> pd.DataFrame:
    filled = [table for table in tables if len(table)]
    return pd.concat(filled, ignore_index=True) if filled else tables[0]
