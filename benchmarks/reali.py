"""The study of Reali et al. 2022 on public finger recordings: detector by refinement by rate.

Set SQI_ML_DATA to the folder that holds the corpora, and run ``python benchmarks/reali.py``.
docs/detectors.md gives the method.
"""

import os
import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from sqi_ml._arrays import Floats, Ints
from sqi_ml.detect.detectors import DETECTORS
from sqi_ml.detect.pulses import delineate
from sqi_ml.detect.refine import REFINEMENTS, REGRESSION_LOWPASS_HZ, regression
from sqi_ml.detect.waveform import prepare
from sqi_ml.dsp.gaps import bridge
from sqi_ml.dsp.segments import windows
from sqi_ml.errors import InputError
from sqi_ml.evaluate.beats import Match
from sqi_ml.io.corpus import Corpus, Record, read_corpus
from sqi_ml.recording import Recording, Signal

CORPORA = ("capnobase", "bidmc")
RATES_HZ = (64, 32, 16, 8)
TIMINGS = ("none", *REFINEMENTS, "pipeline")
PAPER_LIMITS_MS = {  # Table 4: ENVELOPE, seated
    "none": ("15.8", "27.0", "50.9", "101.1"),
    "spline": ("10.2", "10.4", "14.6", "31.2"),
    "parabola": ("10.2", "10.5", "14.6", "30.8"),
    "regression": ("10.8", "11.3", "54.8", "-"),
}
PAPER_ERRORS = {"envelope": "0.00 / 0.33", "slope": "0.17 / 0.04"}  # Table 2: 64 Hz, seated
CLIMB_S = 0.05


@dataclass
class Tally:
    """One detector's results at one rate, over the records of a corpus."""

    paired: int = 0
    detected: int = 0
    reference: int = 0
    errors_ms: dict[str, list[Floats]] = field(default_factory=lambda: defaultdict(list))

    def add(self, record: Record, timings_s: dict[str, Floats]) -> None:
        """Score one record. Every timing is scored on the same pairs of beats."""
        match = Match.of(timings_s["pipeline"], record.r_peaks)
        self.paired += int(np.sum(match.partner >= 0))
        self.detected += len(match.beat_s)
        self.reference += len(match.reference_s)
        adjacent = (match.partner[:-1] >= 0) & (np.diff(match.partner) == 1) & match.judged[1:]
        for name, beat_s in timings_s.items():
            self.errors_ms[name].append(1000 * (np.diff(beat_s) - match.rr_s[1:])[adjacent])

    def missed_and_false(self) -> str:
        """The percentages of reference beats and of detected beats that have no partner."""
        totals = (self.reference, self.detected)
        return " / ".join(f"{100 - 100 * self.paired / n:.2f}" if n else "-" for n in totals)

    def limits(self, timing: str) -> str:
        """1.96 SD of the errors: the median over records, and in brackets all pooled."""
        errors_ms = [errors for errors in self.errors_ms[timing] if len(errors) > 1]
        if not errors_ms:
            return "-"
        typical = np.median([errors.std(ddof=1) for errors in errors_ms])
        return f"{1.96 * typical:.1f} ({1.96 * np.concatenate(errors_ms).std(ddof=1):.1f})"


def subsample(ppg: Signal, fs: int) -> Signal:
    """The PPG at a lower rate, after an anti-aliasing FIR filter as in the paper."""
    step = Fraction(fs / ppg.fs).limit_denominator(1000)
    x = bridge(ppg.samples.astype(np.float64), np.isfinite(ppg.samples))
    x = resample_poly(x, step.numerator, step.denominator, padtype="line")
    return Signal(x, fs, start_s=ppg.start_s)


def paper_timings_s(ppg: Signal, beat_s: Floats) -> dict[str, Floats]:
    """Each beat timed on the derivative at the PPG's own rate, with each refinement and none."""
    slope = np.diff(ppg.samples)
    first_s = ppg.start_s + 0.5 / ppg.fs
    reach = max(1, round(CLIMB_S * ppg.fs))
    starts = np.rint((beat_s - first_s) * ppg.fs).astype(np.intp) - reach
    steepest = starts + windows(slope, starts, 2 * reach + 1).argmax(axis=1)
    at: Ints = np.clip(steepest, 0, len(slope) - 1)
    refinements = dict(REFINEMENTS)
    refinements["regression"] = partial(regression, fs=ppg.fs)
    if ppg.fs <= 2 * REGRESSION_LOWPASS_HZ:
        del refinements["regression"]
    places: dict[str, Floats] = {"none": at.astype(np.float64)}
    for name, refine in refinements.items():
        places[name] = refine(slope, at)
    return {name: first_s + place / ppg.fs for name, place in places.items()}


def study(corpus: Corpus) -> dict[str, dict[int, Tally]]:
    """Run every detector at every rate on every record that has R peaks."""
    tallies = {name: {fs: Tally() for fs in RATES_HZ} for name in DETECTORS}
    for record in corpus.records:
        if record.r_peaks.empty:
            continue
        original = record.read(ecg=False).ppg
        for fs in RATES_HZ:
            ppg = subsample(original, fs)
            wave = prepare(Recording(ppg))
            for name, detect in DETECTORS.items():
                beat_s = wave.seconds(delineate(wave, detect(wave)).beat)
                tallies[name][fs].add(record, {**paper_timings_s(ppg, beat_s), "pipeline": beat_s})
    return tallies


def tables(studies: dict[str, dict[str, dict[int, Tally]]]) -> Iterator[str]:
    """The lines of the Markdown tables."""
    yield from _heading("Missed / false beats, %", "data", "detector")
    for name, errors in PAPER_ERRORS.items():
        yield _row("paper", name, errors, "-", "-", "-")
    for corpus, tallies in studies.items():
        for name, by_rate in tallies.items():
            yield _row(corpus, name, *(tally.missed_and_false() for tally in by_rate.values()))
    yield from _heading("95% limits in the paper, seated, ± ms", "detector", "timing")
    for timing, limits in PAPER_LIMITS_MS.items():
        yield _row("envelope", timing, *limits)
    for corpus, tallies in studies.items():
        title = f"95% limits on {corpus}, ± ms: median record (pooled)"
        yield from _heading(title, "detector", "timing")
        for name, by_rate in tallies.items():
            for timing in TIMINGS:
                yield _row(name, timing, *(tally.limits(timing) for tally in by_rate.values()))


def _heading(title: str, *columns: str) -> list[str]:
    names = [*columns, *(f"{fs} Hz" for fs in RATES_HZ)]
    return ["", f"### {title}", "", _row(*names), _row(*["---"] * len(names))]


def _row(*cells: str) -> str:
    return f"| {' | '.join(cells)} |"


def main() -> None:
    """Print the tables, or why the recordings cannot be read."""
    folder = os.environ.get("SQI_ML_DATA")
    if not folder:
        sys.exit(f"Set SQI_ML_DATA to the folder that holds {' and '.join(CORPORA)}.")
    try:
        studies = {name: study(read_corpus(Path(folder) / name)) for name in CORPORA}
    except InputError as error:
        sys.exit(str(error))
    print("\n".join(tables(studies)).strip())


if __name__ == "__main__":
    main()
