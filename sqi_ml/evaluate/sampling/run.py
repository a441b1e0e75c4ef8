"""``study_sampling``: the study on a user's own corpora."""

import math
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from sqi_ml.ecg.lag import find_lag
from sqi_ml.errors import InputError
from sqi_ml.evaluate.references import listed, reference_warnings, with_references
from sqi_ml.evaluate.sampling.measures import TIMINGS, Measures, Trial, measure
from sqi_ml.evaluate.sampling.tables import TABLES, pool
from sqi_ml.io.corpus import CorpusFolders, Record, read_corpora
from sqi_ml.io.formats.edf_header import number
from sqi_ml.io.reader import read_breathing
from sqi_ml.options import ReadOptions
from sqi_ml.paths import as_path
from sqi_ml.pipeline.assess import assess
from sqi_ml.progress import progress_bars
from sqi_ml.recording import MIN_PPG_FS_HZ

RATES_HZ = (64.0, 32.0, 16.0, 8.0)
GROUP = ["corpus", "condition"]

_FEWEST_HEARTBEATS = 20
_RATE_TOLERANCE = 1.005  # a device's clock may run a little slow
_NAMES_SHOWN = 5


class _UnfitError(Exception):
    """A record that can be read, but cannot take part. The message says what it lacks."""


@dataclass(frozen=True, eq=False, repr=False)
class SamplingStudy:
    """What ``study_sampling`` found. docs/detectors.md describes the tables.

    Attributes:
        tables: By the names of their files. Each starts with ``corpus`` and ``condition``.
        warnings: Which records were left out of what, and why.
    """

    tables: dict[str, pd.DataFrame]
    warnings: list[str]

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write a CSV for each table, and ``sampling.html``: all of them, or none.

        Args:
            folder: Where to write. It is made if it does not exist.

        Raises:
            InputError: The folder cannot be written.
        """
        from sqi_ml.report.sampling import save_study

        save_study(self, as_path(folder, "folder"))

    def overview(self) -> str:
        """The limits of agreement at each rate, over all records pooled, as a table of text."""
        rows = self.tables["agreement"].query("method in @TIMINGS", local_dict={"TIMINGS": TIMINGS})
        table = rows.pivot_table("limits_ms", [*GROUP, "method"], "fs_hz", sort=False)
        text = table.rename(columns="{:g} Hz".format).rename_axis(columns=None).round(1)
        return f"Pooled 95% limits of intervals against the ECG, in ms\n{text.to_string(na_rep='')}"

    def __repr__(self) -> str:
        return "\n".join([self.overview(), *(f"Warning: {warning}" for warning in self.warnings)])


def study_sampling(
    corpora: CorpusFolders, rates_hz: Iterable[float] | None = None, *, progress: bool = False
) -> SamplingStudy:
    """Measure what a lower sampling rate costs, as ``sqi-ml sampling-study`` does.

    This is the study of Reali et al. 2022. Each PPG is subsampled, and its beats, intervals, HRV
    and respirograms are compared with those of the ECG and of a breathing signal.

    Args:
        corpora: A corpus folder or several, laid out as data/README.md describes. A record needs
            reference R peaks or an ECG. docs/detectors.md tells how to name conditions.
        rates_hz: The rates to try, of 8 Hz or more. By default the paper's: 64, 32, 16 and 8.
        progress: Whether to show progress bars on standard error.

    Raises:
        InputError: A rate is wrong, a corpus or recording cannot be read, or no record has pulses
            that follow its heartbeats.
    """
    rates = _checked(RATES_HZ if rates_hz is None else rates_hz)
    checked = read_corpora(corpora)
    measured: dict[tuple[str, str], list[tuple[Record, Measures]]] = {}
    left_out: dict[str, list[str]] = {}
    with progress_bars(shown=progress) as bars:
        checked, references = with_references(checked, bars)
        records = [record for corpus in checked for record in corpus.records]
        for record in bars.track(records, description="Subsampling"):
            try:
                measures, gaps = _measure(record, rates)
                group = record.corpus, record.about.get("condition", "all") or "not stated"
                measured.setdefault(group, []).append((record, measures))
            except _UnfitError as lack:
                gaps = [f"Left out, {lack}"]
            for gap in gaps:
                left_out.setdefault(gap, []).append(record.name)
    warnings = reference_warnings(references)
    warnings += [f"{gap}: {listed(names, _NAMES_SHOWN)}." for gap, names in left_out.items()]
    pooled = {group: pool(_stacked(own)) for group, own in measured.items()}
    tables = {
        name: pd.concat(parts, names=GROUP).reset_index(GROUP).reset_index(drop=True)
        for name in TABLES
        if (parts := {group: own[name] for group, own in pooled.items() if name in own})
    }
    if "agreement" not in tables:
        raise InputError(" ".join(["No record can be studied.", *warnings]))
    return SamplingStudy(tables, warnings)


def _checked(rates_hz: Iterable[float]) -> list[float]:
    rates = list(rates_hz) if isinstance(rates_hz, Iterable) else [rates_hz]
    if not rates or not all(isinstance(r, Real) and MIN_PPG_FS_HZ <= r < math.inf for r in rates):
        raise InputError(f"Each rate must be {MIN_PPG_FS_HZ:g} Hz or more, not {rates_hz!r:.80}.")
    return sorted({float(rate) for rate in rates}, reverse=True)


def _measure(record: Record, rates_hz: Sequence[float]) -> tuple[Measures, list[str]]:
    """A record's measures, and which of them it cannot give."""
    trial = _trial(record)
    possible = [rate for rate in rates_hz if rate <= _RATE_TOLERANCE * trial.ppg.fs]
    if not possible:
        raise _UnfitError("since the PPG is slower than every rate to try")
    measures = measure(trial, possible)
    gaps = {
        "Not tried at rates above the PPG's own": len(possible) < len(rates_hz),
        "Cut short, since end_s lies beyond the recording": (
            _seconds(record, "end_s", 0) > trial.span_s[1] + 1
        ),
        "No HRV, which takes 3 minutes with 80% of the intervals found": not measures.hrv,
        "No coherence, which takes a breathing channel, no gaps in any signal, and about 250 "
        "heartbeats": not measures.coherence,
    }
    return measures, [gap for gap, holds in gaps.items() if holds]


def _trial(record: Record) -> Trial:
    if record.r_peaks.empty:
        raise _UnfitError("for want of a usable ECG or other reference heartbeats")
    result = assess(record.read(ecg=False))
    assert result.recording
    ppg, r_peaks = result.recording.ppg, record.r_peaks
    if result.summary["polarity_turns_s"]:
        raise _UnfitError("since the PPG turns over; cut the file there")
    beat_s, is_trusted = result.pulses["beat_s"].to_numpy(), result.pulses["ibi_ms"].notna()
    lag = find_lag(beat_s, is_trusted.to_numpy(), r_peaks["time_s"].to_numpy())
    if lag is None:
        raise _UnfitError("since no clear pulses follow the heartbeats")
    if result.summary["polarity"] == "inverted":
        ppg = replace(ppg, samples=-ppg.samples)
    span_s = (
        max(_seconds(record, "start_s", 0), ppg.start_s),
        min(_seconds(record, "end_s", np.inf), ppg.end_s),
    )
    reading = ReadOptions(ppg.fs, record.about.get("ppg") or None)
    breathing = read_breathing(record.path, reading, record.about.get("breathing", ""))
    trial = Trial(ppg, r_peaks, lag.seconds, span_s, breathing)
    if trial.is_judged.sum() < _FEWEST_HEARTBEATS:
        raise _UnfitError(
            f"with under {_FEWEST_HEARTBEATS} heartbeats that have a PPG, from start_s to end_s"
        )
    return trial


def _seconds(record: Record, column: str, default: float) -> float:
    text = record.about.get(column, "")
    try:
        return number(text) if text else default
    except ValueError:
        raise InputError(
            f"The {column} of {record.name!r} in records.csv is {text[:40]!r}. Give it in seconds."
        ) from None


def _stacked(measured: list[tuple[Record, Measures]]) -> dict[str, pd.DataFrame]:
    """Each kind of measure that any record gave, as one table that says whose each row is."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for record, measures in measured:
        for name, rows in vars(measures).items():
            table = pd.concat(rows) if name == "intervals" else pd.DataFrame(rows)
            table.insert(0, "subject", record.subject)
            table.insert(0, "record", record.name)
            parts.setdefault(name, []).extend([table] if len(table) else [])
    return {name: pd.concat(own, ignore_index=True) for name, own in parts.items() if own}
