"""The tables of docs/live.md: a stream beside ``assess``, its speed, and its memory over a week."""

import os
import sys
import time
from dataclasses import dataclass
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandas as pd
import psutil
from tables import print_table

import sqi_ml
from sqi_ml.dsp.spans import nearest
from sqi_ml.io.corpus import Record, read_corpus
from sqi_ml.simulate import Simulation

DATA = Path(os.environ["SQI_ML_DATA"])
EVERY_WINDOW = {"window_s": 8, "step_s": 2, "hr_threshold": 0}
SAME_BEAT_S = 0.1


@dataclass
class Streamed:
    """A recording's rows from a stream and from ``assess``, and the processor time of the first."""

    pulses: pd.DataFrame
    windows: pd.DataFrame
    whole: sqi_ml.Assessment
    work_s: float


def seconds_of(recording: sqi_ml.Recording):
    """The chunks of one second that a device would send."""
    ppg = np.column_stack([one.samples for one in (recording.ppg, *recording.extra_ppg)])
    for second in range(int(np.ceil(recording.duration_s))):
        yield [
            samples[round(second * fs) : round((second + 1) * fs)]
            for samples, fs in [(ppg, recording.ppg.fs)]
            + ([(recording.acc.samples, recording.acc.fs)] if recording.acc else [])
        ]


def stream(recording: sqi_ml.Recording) -> Streamed:
    """Push a recording, and note for each pulse how much had been pushed when it became final."""
    signals = (recording.ppg, recording.acc, *recording.extra_ppg)
    ppg, acc, *further = (one and sqi_ml.Signal(one.samples, one.fs) for one in signals)
    recording = sqi_ml.Recording(ppg, acc, extra_ppg=tuple(further))
    live, start = sqi_ml.Stream(ppg.fs, acc and acc.fs, **EVERY_WINDOW), time.process_time()
    parts = [live.push(*chunk) for chunk in seconds_of(recording)] + [live.close()]
    work_s = time.process_time() - start
    pulses = pd.concat(rows.pulses for rows in parts).reset_index(drop=True)
    pushed_s = np.minimum(1 + np.arange(len(parts)), recording.duration_s)
    pulses["final_s"] = np.repeat(pushed_s, [len(rows.pulses) for rows in parts])
    windows = pd.concat(rows.windows for rows in parts)
    return Streamed(pulses, windows, sqi_ml.assess(recording, **EVERY_WINDOW), work_s)


def agreement(one: Streamed) -> pd.DataFrame:
    """For each pulse of ``assess``, whether the stream agrees. One that it lacks is bad."""
    theirs = one.whole.pulses
    ours = one.pulses.iloc[nearest(one.pulses["beat_s"].to_numpy(), theirs["beat_s"].to_numpy())]
    is_same = np.abs(ours["beat_s"].to_numpy() - theirs["beat_s"]) <= SAME_BEAT_S
    quality = np.where(is_same, ours["quality"], "bad")
    return pd.DataFrame(
        {
            "found": is_same,
            "usable": (quality != "bad") == theirs["basic_quality"],
            "quality": quality == theirs["quality"],
        }
    )


def rate_errors(record: Record | None, one: Streamed) -> pd.DataFrame:
    """Each window's error against the reference, from the stream and from ``assess``."""
    if record is None:
        return pd.DataFrame(columns=["stream", "assess"], dtype=float)
    start_s, end_s = one.windows[["start_s", "end_s"]].to_numpy().T
    if len(record.hr):
        true_bpm = record.hr.set_index("start_s")["hr_bpm"].reindex(start_s).to_numpy()
    else:
        beat_s = record.r_peaks["time_s"].to_numpy()
        first, stop = np.searchsorted(beat_s, [start_s, end_s])
        span_s = beat_s.take(stop - 1, mode="clip") - beat_s.take(first, mode="clip")
        true_bpm = 60 * (stop - first - 1) / np.where(span_s > 5, span_s, np.nan)
    tables = {"stream": one.windows, "assess": one.whole.windows}
    return pd.DataFrame(
        {name: np.abs(t["hr_tracked_bpm"].to_numpy() - true_bpm) for name, t in tables.items()}
    )


def beside_assess(names: list[str], every: int = 1) -> None:
    """Latency, agreement, the tracked rate's error and the speed, for each set of recordings."""
    rows = []
    for name in names:
        if name == "e4":
            paths = sorted(DATA.glob("e4/*/S*"))[::every]
            streamed = [(None, stream(sqi_ml.read(path))) for path in paths]
        else:
            records = read_corpus(DATA / name).records[::every]
            streamed = [(record, stream(record.read_every_channel())) for record in records]
        pulses = pd.concat(one.pulses for _, one in streamed).query("end_s > 30")
        agrees = pd.concat(agreement(one) for _, one in streamed).mean()
        errors = pd.concat(rate_errors(*pair) for pair in streamed).mean()
        duration_s = sum(one.whole.summary["duration_s"] for _, one in streamed)
        rows.append(
            [
                name,
                f"{(pulses['final_s'] - pulses['end_s'] <= 6).mean():.2%}",
                *(f"{share:.1%}" for share in agrees),
                *(f"{bpm:.2f}" for bpm in errors),
                f"{duration_s / sum(one.work_s for _, one in streamed):.0f}",
            ]
        )
        print(*rows[-1], file=sys.stderr)
    heads = ["final in 6 s", "same beat", "same usable", "same quality", "error", "error of assess"]
    print_table(["recordings", *heads, "streams a core"], rows)


def week() -> None:
    """The memory of this process after each day of a simulated stream."""
    hour = Simulation(3600, motion_s=((600, 900),), dropouts_s=((2000, 2100),)).run().recording
    live, rows = sqi_ml.Stream(hour.ppg.fs, hour.acc.fs), []
    for hours in range(1, 7 * 24 + 1):
        for chunk in seconds_of(hour):
            live.push(*chunk)
        if hours == 1 or hours % 24 == 0:
            rows.append([hours, f"{psutil.Process().memory_info().rss / 2**20:.1f}"])
            print(*rows[-1], file=sys.stderr)
    print_table(["hours", "MB"], rows)


if __name__ == "__main__":
    if sys.argv[1:] == ["week"]:
        week()
    else:
        beside_assess(["e4", "dalia", "fatigueset", "galaxy", "troika", "bami1", "gym"])
