"""Watching a feed of samples: what ``sqi-ml watch`` does, apart from printing."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from threading import Event

from sqi_ml.assessment import Assessment
from sqi_ml.errors import InputError, option
from sqi_ml.io.live.feed import Feed, Silence
from sqi_ml.io.live.replay import Replay
from sqi_ml.io.live.samples_file import NAME as SAMPLES_NAME
from sqi_ml.io.live.samples_file import SamplesFile
from sqi_ml.io.live.text import TextFeed, is_pipe
from sqi_ml.io.output import check_writable
from sqi_ml.io.reader import read
from sqi_ml.model import ModelSource, as_model
from sqi_ml.options import Options, ReadOptions
from sqi_ml.pipeline.assess import assess
from sqi_ml.recording import check_ppg_rate
from sqi_ml.stream.live import STREAM_OPTIONS, Stream, StreamRows
from sqi_ml.stream.status import StreamStatus

_ANY_FS = 64.0


def open_feed(
    path: Path | None,
    reading: ReadOptions,
    *,
    follow: bool = False,
    speed: float | None = None,
    usual_speed: float = 0.0,
    out: Path | None = None,
) -> Feed:
    """The feed for a path, or for standard input if there is none.

    Args:
        path: A recording to replay, a pipe, or a file to follow.
        reading: What the input may leave unclear.
        follow: Whether the file is still being written.
        speed: The speed of a replay that the user asked for, as ``Replay`` takes it.
        usual_speed: The speed of a replay if the user asked for none.
        out: The folder that a result will be saved in. It is checked now, and the samples of a
            live text are kept in it.
    """
    if out:
        check_writable(out)
    if path and not follow and not is_pipe(path):
        if out and (out / SAMPLES_NAME).resolve() != path.resolve():
            SamplesFile(out)  # it refuses a folder that holds the samples of another watch
        return Replay(read(path, **vars(reading)), usual_speed if speed is None else speed)
    if speed is not None:
        raise InputError(
            f"{option('speed')} is for replaying a finished recording. Leave it out: live samples "
            "are read as they come."
        )
    if reading.fs is not None:
        check_ppg_rate(reading.fs)
    if path is None and (sys.stdin is None or sys.stdin.isatty()):
        raise InputError(
            "There is nothing to watch. Name a recording to replay, name a growing file with "
            f"{option('follow')}, or pipe samples in."
        )
    if path and not path.absolute().parent.is_dir():
        raise InputError(f"Cannot follow {path}: there is no folder {path.parent}. Check the path.")
    return TextFeed(path or sys.stdin.fileno(), reading, keep_in=out)


@dataclass
class Totals:
    """Running sums over the rows that a stream has made final."""

    duration_s: float = 0.0
    n_pulses: int = 0
    usable_s: float = 0.0
    n_rates: int = 0
    sum_bpm: float = 0.0

    @property
    def hr_bpm(self) -> float | None:
        """The mean rate of the windows that have one."""
        return self.sum_bpm / self.n_rates if self.n_rates else None

    def add(self, rows: StreamRows) -> None:
        """Count the next rows."""
        pulses, windows = rows.pulses, rows.windows
        if len(pulses):
            self.n_pulses += len(pulses)
            self.usable_s += (pulses["end_s"] - pulses["onset_s"])[pulses["basic_quality"]].sum()
        if len(windows):
            has_tracker = windows["p_hr"].notna().any()
            rates_bpm = windows["hr_tracked_bpm" if has_tracker else "hr_bpm"].dropna()
            self.n_rates += len(rates_bpm)
            self.sum_bpm += rates_bpm.sum()


class Watch:
    """Runs a feed through a ``Stream``, in constant memory.

    Attributes:
        feed: Where the samples come from.
        totals: The sums over all that has been seen.
        error: What ended the feed after its first samples, if anything. It is not raised, so that
            those samples can still be summed up and saved.

    Raises:
        InputError: The model or an option does not suit a stream.
    """

    def __init__(self, feed: Feed, model: ModelSource, options: Options) -> None:
        self.feed, self.totals = feed, Totals()
        self.error: InputError | None = None
        self._model = as_model(model)
        self._options = {name: getattr(options, name) for name in STREAM_OPTIONS}
        self._open(_ANY_FS, _ANY_FS)  # a wrong option must not wait for the first sample

    def updates(self, stop: Event) -> Iterator[StreamStatus | Silence | str]:
        """Each new status, silence and warning, until the feed ends or ``stop`` is set.

        Raises:
            InputError: The feed cannot be read, or ended by itself without a sample.
        """
        stream, n_told = None, 0
        try:
            for arrived in self.feed.chunks(stop):
                yield from (fresh := self.feed.warnings()[n_told:])
                n_told += len(fresh)
                if isinstance(arrived, Silence):
                    yield arrived
                    continue
                stream = stream or self._open(arrived.fs, arrived.acc_fs)
                before, rows = stream.now, stream.push(arrived.ppg, arrived.acc)
                self.totals.duration_s += len(arrived.ppg) / arrived.fs
                yield from self._count(rows)
                if stream.now is not before:
                    yield stream.now
        except InputError as error:
            if stream is None:
                raise
            self.error = error
        if stream:
            yield from self._count(stream.close())
        elif not stop.is_set():
            raise InputError(
                f"{self.feed.name} ended before any sample came. Check the program that prints "
                "them, or name a recording to replay."
            )

    def save(self, folder: Path) -> Assessment:
        """Assess all that was seen as a whole, and save that as an ordinary result."""
        result = assess(self.feed.recording(), self._model, **self._options)
        result.save(folder)
        return result

    def _open(self, fs: float, acc_fs: float | None) -> Stream:
        return Stream(fs, acc_fs, self._model, **self._options)

    def _count(self, rows: StreamRows) -> list[str]:
        self.totals.add(rows)
        return rows.warnings
