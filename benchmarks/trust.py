"""The tables of docs/trust.md: how often a false or awkward signal is given a wrong heart rate.

The signals are made from the records of each fold in turn, at several rates and gains. Each goes
through the shipped model, the fold's model that never saw those people, and the peers.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from itertools import cycle

import hard_signals as made
import numpy as np
import pandas as pd
import unseen
from numpy.random import Generator
from peers import PEERS
from tables import print_table

from sqi_ml import Model, Recording, Signal, assess, load_model
from sqi_ml.dsp.spans import window_grid
from sqi_ml.evaluate.evidence import STEP_S, WINDOW_S
from sqi_ml.io.corpus import Record
from sqi_ml.physiology.intervals import Intervals

RATES_HZ = (25, 32, 64, 125, 250)
WRONG_BPM = 10
MADE_UP = 10  # signals of each made-up kind, in each fold
RUNNING_FROM_S = {"troika": 60, "bami1": 300}
FINGER = ("bidmc", "capnobase")


@dataclass(frozen=True)
class Case:
    """A signal, and the beats of the heart in it. ``peer_sign`` turns it upright for the peers."""

    kind: str
    recording: Recording
    beat_s: np.ndarray = field(default_factory=lambda: np.empty(0))
    peer_sign: float = 1


def cut(signal: Signal, from_s: float) -> Signal:
    """Two minutes of a signal."""
    first = round(from_s * signal.fs)
    return Signal(signal.samples[first : first + round(made.DURATION_S * signal.fs)], signal.fs)


def machines(rng: Generator) -> Iterator[Case]:
    """Made-up waves, and sensors on a table."""
    for place in range(MADE_UP):
        fs = RATES_HZ[place % len(RATES_HZ)]
        for kind, wave in made.WAVES.items():
            yield Case(kind, made.machine(rng, wave, fs))
        for kind, lamp in (("sensor on a table", False), ("the same, under a lamp", True)):
            yield Case(kind, made.on_a_table(rng, fs, with_acc=place % 2 == 1, lamp=lamp))
        odd = [("twelve odder machines", make) for make in made.ODD_MACHINES.values()]
        later = [(f"{kind}\N{DAGGER}", make) for kind, make in made.LATER_KINDS.items()]
        for kind, make in (*odd, *later):
            yield Case(kind, Recording(made.as_another_device(rng, make(rng), fs)))


def wrong_channels(rng: Generator, records: list[Record]) -> Iterator[Case]:
    """The ECGs and accelerometer axes of real recordings, given as the PPG."""
    rates = cycle(RATES_HZ)

    def as_ppg(signal: Signal) -> Signal:
        return made.as_another_device(rng, signal, next(rates))

    for record in records:
        recording = record.read()
        if recording.ecg:
            yield Case("ECG", Recording(as_ppg(cut(recording.ecg, 60))))
        if recording.acc:
            acc = cut(recording.acc, RUNNING_FROM_S.get(record.corpus, 0))
            for axis in acc.samples.T:
                ppg = as_ppg(Signal(axis, acc.fs))
                yield Case("accelerometer axis", Recording(ppg))
                yield Case("the same, with acceleration", Recording(ppg, acc))


def with_a_heart(rng: Generator, records: list[Record]) -> Iterator[Case]:
    """Clean pulses of real people, made awkward."""
    rates = cycle(RATES_HZ)
    runs = cycle(
        cut(record.read(ecg=False).acc, RUNNING_FROM_S[record.corpus])
        for record in records
        if record.corpus in RUNNING_FROM_S
    )

    def case(kind: str, ppg: Signal, beat_s: np.ndarray, acc: Signal | None = None) -> Case:
        other = made.as_another_device(rng, ppg, next(rates))
        at = np.minimum(np.arange(len(other.samples)) * ppg.fs / other.fs, len(ppg.samples) - 1)
        sign = np.sign(np.corrcoef(other.samples, ppg.samples[at.astype(int)])[0, 1])
        return Case(kind, Recording(other, acc), beat_s, sign)

    for ppg, pulses in filter(None, map(cleanest_stretch, records)):
        beat_s = pulses["beat_s"].to_numpy()
        yield case("steady hearts, as recorded", ppg, beat_s)
        yield case("turned over in the middle", made.turned_over(ppg, rng.uniform(30, 90)), beat_s)
        swamped = made.swamped(rng, ppg, next(runs), times=2 ** rng.uniform(1, 4))
        yield case("under steps 2 to 16 times as strong", swamped.ppg, beat_s)
        yield case("the same, with acceleration ", swamped.ppg, beat_s, swamped.acc)
        if not 0.6 < np.median(np.diff(beat_s)) < 1.2:
            continue
        onset_s = (beat_s - np.median(beat_s - pulses["onset_s"]))[2:-1]
        new_s = np.arange(1, 160) * 60 / rng.uniform(60, 80)
        yield case("paced", made.with_rhythm(ppg, onset_s, new_s, np.ones(len(new_s))), new_s)
        for kind, height in (
            ("bigeminy, a quarter as tall", 0.25),
            ("the same, half as tall", 0.5),
        ):
            new_s, heights = made.bigeminy(rng, rng.uniform(65, 85), height)
            yield case(kind, made.with_rhythm(ppg, onset_s, new_s, heights), new_s)
        new_s = made.sinus_arrhythmia(rng, rng.uniform(50, 75), rng.uniform(0.06, 0.2))
        ppg = made.with_rhythm(ppg, onset_s, new_s, np.ones(len(new_s)))
        yield case("deep sinus arrhythmia", ppg, new_s)


def cleanest_stretch(record: Record) -> tuple[Signal, pd.DataFrame] | None:
    """Two upright minutes in which the classic model trusts every interval, and their pulses."""
    if record.corpus not in (*FINGER, "galaxy"):
        return None
    whole = assess(record.read(ecg=False), "classic", window_s=made.DURATION_S, step_s=10)
    windows = whole.windows[whole.windows["end_s"] - whole.windows["start_s"] == made.DURATION_S]
    ppg = cut(whole.recording.ppg, windows["start_s"][windows["basic_fraction"].idxmax()])
    ppg = replace(ppg, samples=ppg.samples * (-1 if whole.summary["polarity"] == "inverted" else 1))
    pulses = assess(Recording(ppg), "classic", polarity="normal").pulses
    interval_s = pulses["beat_s"].diff()[1:]
    is_clean = pulses["ibi_ms"].notna().mean() > 0.95 and interval_s.max() < 1.3 * interval_s.min()
    return (ppg, pulses) if is_clean and np.isfinite(ppg.samples).all() else None


@dataclass(frozen=True)
class Answer:
    """What a tool said: a column for each of its rates in each window, and its overall figures."""

    windows_bpm: np.ndarray
    overall_bpm: list[float]
    rmssd_ms: float | None = None


def by_model(model: Model) -> Callable[[Case], Answer]:
    """Either of its two rates can be the wrong one."""

    def answer(case: Case) -> Answer:
        result = assess(case.recording, model, window_s=WINDOW_S, step_s=STEP_S)
        names, summary = ["hr_tracked_bpm", "hr_bpm"], result.summary
        overall_bpm = [summary[name] for name in names if summary[name] is not None]
        return Answer(result.windows[names].to_numpy(), overall_bpm, summary["hrv"]["rmssd_ms"])

    return answer


def by_peer(run: Callable[[np.ndarray, float], pd.DataFrame]) -> Callable[[Case], Answer]:
    """Its rate is that of the intervals which it accepts, by the rule of ``hr_bpm``."""

    def answer(case: Case) -> Answer:
        ppg, grid = case.recording.ppg, window_grid(case.recording.duration_s, WINDOW_S, STEP_S)
        try:
            pulses = run(case.peer_sign * ppg.samples, ppg.fs)
        except (ValueError, IndexError, ZeroDivisionError):  # it found too few beats
            return Answer(np.full((len(grid[0]), 1), np.nan), [])
        intervals = Intervals.of(pulses["beat_s"].to_numpy(), pulses["ibi_ms"].to_numpy())
        ibi_ms = pulses["ibi_ms"].dropna()
        overall_bpm = [60_000 / ibi_ms.mean()] if len(ibi_ms) >= 3 else []
        return Answer(intervals.hr_bpm(*grid)[:, None], overall_bpm)

    return answer


def score(case: Case, answer: Answer) -> dict[str, float]:
    """The shares of windows with a wrong and a right rate, and the errors of the summary."""
    beat_s, grid = case.beat_s, window_grid(case.recording.duration_s, WINDOW_S, STEP_S)
    if len(beat_s) == 0:
        is_said = np.isfinite(answer.windows_bpm).any(axis=1)
        return {"wrong": is_said.mean(), "summary": bool(answer.overall_bpm)}
    error_bpm = np.abs(answer.windows_bpm.T - Intervals(beat_s[:-1], beat_s[1:]).hr_bpm(*grid))
    is_wrong, true_bpm = (error_bpm > WRONG_BPM).any(axis=0), 60 / np.diff(beat_s).mean()
    true_rmssd_ms = 1000 * np.sqrt(np.mean(np.diff(beat_s, 2) ** 2))
    return {
        "wrong": is_wrong.mean(),
        "right": (np.isfinite(error_bpm).any(axis=0) & ~is_wrong).mean(),
        "summary": any(abs(bpm - true_bpm) > WRONG_BPM for bpm in answer.overall_bpm),
        "rmssd": float(abs((answer.rmssd_ms or 0) - true_rmssd_ms) <= 0.1 * true_rmssd_ms),
    }


def print_rates(scores: pd.DataFrame, title: str, cell: Callable[[pd.DataFrame], str]) -> None:
    """A row for each kind of signal, and a column for each tool."""
    tools = list(scores["tool"].unique())
    rows = [
        [kind.strip(), len(own) // len(tools), *(cell(own[own["tool"] == tool]) for tool in tools)]
        for kind, own in scores.groupby("kind", sort=False)
    ]
    print_table([title, "signals", *tools], rows)


def print_turns(rng: Generator) -> None:
    """How far PAT moves when a finger's PPG turns over once or twice."""
    rows = []
    for name, model in (("sqi-ml", load_model()), ("classic", load_model("classic"))):
        moved_ms, kept, found = [], [], []
        for record in (record for record in unseen.records() if record.corpus in FINGER):
            recording, turns_s = record.read(), np.sort(rng.uniform([60, 270], [210, 420]))
            turns_s = turns_s[rng.integers(2) :]
            turned = replace(recording, ppg=made.turned_over(recording.ppg, *turns_s))
            before, after = assess(recording, model), assess(turned, model)
            change_ms = (after.windows["pat_ms"] - before.windows["pat_ms"]).abs()
            moved_ms.extend(change_ms.dropna())
            kept.extend(change_ms[before.windows["pat_ms"].notna()].notna())
            said_s = after.summary["polarity_turns_s"]
            found.append(len(said_s) == len(turns_s) and np.allclose(said_s, turns_s, atol=3))
        off = np.mean(np.array(moved_ms) > 20)
        rows.append([name, f"{np.mean(found):.0%}", f"{np.mean(kept):.0%}", f"{off:.1%}"])
    print_table(["turned over", "turns found", "windows that keep a PAT", "over 20 ms off"], rows)


def print_headlines() -> None:
    """The summary's rates on each record of exercise, against the mean of its reference."""
    rows = []
    for corpus in ("troika", "bami1", "gym"):
        errors = []
        for record in (record for record in unseen.records() if record.corpus == corpus):
            true_bpm = record.hr["hr_bpm"].mean()
            if record.hr.empty:
                r_peak_s = record.r_peaks["time_s"]
                true_bpm = 60 * (len(r_peak_s) - 1) / (r_peak_s.iloc[-1] - r_peak_s.iloc[0])
            for model in unseen.models_for(record):
                summary = assess(record.read_every_channel(), model).summary
                tracked, counted = (summary[n] or np.nan for n in ("hr_tracked_bpm", "hr_bpm"))
                is_flagged = summary["caveats"]["hr_bpm"] is not None
                errors.append((abs(tracked - true_bpm), abs(counted - true_bpm), is_flagged))
        tracked, counted, is_flagged = np.array(errors).T
        is_off = counted > 6
        flagged = f"{is_flagged[is_off].sum():.0f} of {is_off.sum()}"
        rows.append([corpus, f"{tracked.max():.1f}", f"{np.nanmax(counted):.1f}", flagged])
    print_table(["worst error, bpm", "`hr_tracked_bpm`", "`hr_bpm`", "caveats on those"], rows)


def main() -> None:
    """Print every table."""
    rng, rows = np.random.default_rng(14), []
    for fold in range(unseen.FOLDS):
        records = [record for record in unseen.records() if unseen.fold_of(record) == fold]
        tools = {
            "sqi-ml": by_model(load_model()),
            "unseen": by_model(unseen.model(f"default-{fold}")),
            "classic": by_model(load_model("classic")),
            **{name: by_peer(run) for name, run in PEERS.items()},
        }
        for case in (*machines(rng), *wrong_channels(rng, records), *with_a_heart(rng, records)):
            about = {"kind": case.kind, "has_heart": len(case.beat_s) > 0}
            rows += [about | {"tool": n} | score(case, tool(case)) for n, tool in tools.items()]
    scores = pd.DataFrame(rows)
    print_rates(
        scores[~scores["has_heart"]],
        "no heart: windows with a rate (summaries)",
        lambda own: f"{own['wrong'].mean():.1%} ({own['summary'].sum()})",
    )
    print_rates(
        scores[scores["has_heart"]],
        "a heart: windows wrong, and right",
        lambda own: f"{own['wrong'].mean():.1%} wrong, {own['right'].mean():.0%} right",
    )
    swinging = scores[(scores["kind"] == "deep sinus arrhythmia") & ~scores["tool"].isin(PEERS)]
    print_rates(swinging, "RMSSD within 10%", lambda own: f"{own['rmssd'].sum():.0f}")
    print_turns(rng)
    print_headlines()


if __name__ == "__main__":
    main()
