"""``assess_night``: an assessment, with the tables by sleep stage, event and arousal."""

import os
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from sqi_ml.assessment import Assessment, recording_of, summary_figure
from sqi_ml.errors import InputError
from sqi_ml.events import APNEAS, HYPOPNEAS, SLEEP, STAGES, SleepScoring
from sqi_ml.io.reader import read, read_spo2
from sqi_ml.io.sleep_scoring import read_own_scoring, read_scoring
from sqi_ml.model import ModelSource
from sqi_ml.options import OptionKeywords, Options, ReadOptions, documents_options
from sqi_ml.paths import as_path
from sqi_ml.pipeline.assess import assess
from sqi_ml.pipeline.clock_time import with_timestamp
from sqi_ml.recording import Recording, Signal
from sqi_ml.sleep import checks
from sqi_ml.sleep.architecture import describe_scoring, final_waking_s
from sqi_ml.sleep.arousals import DIRECTIONS, UNITS, responses, stable_sleep
from sqi_ml.sleep.inclusion import EXCLUSIONS, TYPES, InclusionRules, starts_and_ends
from sqi_ml.sleep.series import (
    change_percent,
    locked_average,
    pat_series,
    values_at,
    without_artifacts,
)
from sqi_ml.sleep.span_statistics import SpanStatistics, is_as_published
from sqi_ml.threads import check_threads
from sqi_ml.wall_clock import WallClock

NIGHT_TABLES = (
    "stages",
    "event_types",
    "pat_groups",
    "events",
    "arousals",
    "stable_sleep",
    "event_locked",
)

_AFTER_S = 30.0
_LOCKED_S = np.arange(-30.0, 61.0)


@dataclass(frozen=True, eq=False)
class NightSources:
    """What a night's report draws beside the recording, and what its folder does not hold."""

    scoring: SleepScoring
    spo2: Signal | None


@dataclass(frozen=True, eq=False, repr=False)
class Night(Assessment):
    """An ``Assessment`` of a sleep study. docs/sleep.md describes every further column.

    Its ``summary`` has the key ``sleep``, with counts and medians for the whole night.

    Attributes:
        stages: Quality and pulse arrival time (PAT) in each sleep stage.
        event_types: The same during each type of scored event.
        pat_groups: The same for each ECG-guided verdict, and each rhythm.
        events: A row per scored event, with the changes of PAT and SpO2 around it.
        arousals: A row per scored arousal, with the PPG's response to it.
        stable_sleep: Periods without events, to compare the responses with.
        event_locked: Each series, averaged around the events.
    """

    stages: pd.DataFrame
    event_types: pd.DataFrame
    pat_groups: pd.DataFrame
    events: pd.DataFrame
    arousals: pd.DataFrame
    stable_sleep: pd.DataFrame
    event_locked: pd.DataFrame
    _sources: NightSources | None = field(default=None, kw_only=True)

    def _input_paths(self) -> list[Path | None]:
        return [*super()._input_paths(), self._sources.scoring.path if self._sources else None]


@documents_options
def assess_night(
    recording: Recording | str | os.PathLike[str],
    events: str | os.PathLike[str] | None = None,
    model: ModelSource = None,
    *,
    spo2: Signal | None = None,
    fs: float | None = None,
    ppg: str | None = None,
    ecg: str | None = None,
    select: str | None = None,
    threads: int = 1,
    **options: Unpack[OptionKeywords],
) -> Night:
    """Assess a sleep study, and measure by stage, event and arousal, as ``sqi-ml sleep`` does.

    A night without ECG, SpO2 or stages is no error: what needs them is empty, with a warning.

    Args:
        recording: A file to read with ``fs``, ``ppg``, ``ecg`` and ``select``, or a ``Recording``.
        events: The scoring file: NSRR or Profusion XML, EDF+ annotations or CSV. By default, the
            annotations in the recording's own file.
        model: A loaded model, a model folder or ``"classic"``. By default, the shipped one.
        spo2: Oxygen saturation in percent, on the recording's time base. By default, it is read
            from the recording's file, unless that is gone or the PPG has been cut or moved since.
        {reading}
        threads: How many threads may share the work. The result is the same with any number. They
            help from about three hours of signal, and each takes about 180 MB.
        {options}

    Raises:
        InputError: A file cannot be read, an option is out of range, or the model does not suit
            the recording.
    """
    Options.from_keywords(options)  # a wrong option is refused before a long file is read
    check_threads(threads)
    if spo2 is not None and not (isinstance(spo2, Signal) and spo2.samples.ndim == 1):
        raise InputError("spo2 must be one channel in percent: spo2=Signal(samples, fs=...).")
    if events is not None:
        events = as_path(events, "events", "the path of a scoring file")
    if not isinstance(recording, Recording):
        path = as_path(recording, "recording", "a Recording or a path")
        recording = read(path, fs, ppg, ecg, select=select)
        file = recording.path
    elif (fs, ppg, ecg, select) == (None, None, None, None):
        file, ppg = _file_in_step_with(recording), recording.ppg.name or None
    else:
        raise InputError(
            "fs, ppg, ecg and select say how to read a file. With a Recording, leave them out."
        )
    scoring = read_own_scoring(file) if events is None else read_scoring(events)
    if spo2 is None and file:
        spo2 = read_spo2(file, ReadOptions(recording.ppg.fs, ppg, select=select))
    # The scoring is on the file's clock, whatever start time or zone the options give the result.
    scoring = replace(checks.aligned(scoring, recording), start_time=None)
    return analyse(assess(recording, model, threads=threads, **options), scoring, spo2)


def analyse(result: Assessment, scoring: SleepScoring, spo2: Signal | None = None) -> Night:
    """Add quality, PAT and arousal responses by stage and event to an assessment."""
    recording, as_published = recording_of(result), is_as_published(result)
    scoring = checks.aligned(scoring, recording)
    figures = SpanStatistics(result, final_waking_s(scoring) if as_published else np.inf)
    stages, events, spo2 = scoring.stages, scoring.events, without_artifacts(spo2, scoring)
    by_type = {str(kind): own for kind, own in events.groupby("type")}
    event_types = figures.table("type", by_type)
    event_types.insert(1, "n", np.array([len(own) for own in by_type.values()], dtype=int))
    series = {"pat": pat_series(result), "spo2": spo2}
    breathing = events[events["type"].isin(APNEAS + HYPOPNEAS)]
    around_s = starts_and_ends(breathing)[1][:, None] + _LOCKED_S
    locked = [locked_average(n, _LOCKED_S, values_at(s, around_s)) for n, s in series.items()]
    selected = InclusionRules().select(scoring, spo2, recording.duration_s)
    arousals, averages = responses(result, selected)
    clock = WallClock.of(recording.start_time)
    tables = {
        "stages": figures.table("stage", {s: stages[stages["stage"] == s] for s in STAGES}),
        "event_types": event_types,
        "pat_groups": figures.table("group", figures.groups),
        "events": with_timestamp(events.join(_changes(breathing, series)), clock),
        "arousals": with_timestamp(arousals, clock),
        "stable_sleep": with_timestamp(stable_sleep(result, scoring, arousals), clock),
        "event_locked": pd.concat([*locked, averages]).query("n > 0").reset_index(drop=True),
    }
    asleep = tables["stages"][tables["stages"]["stage"].isin(SLEEP)]
    sleep: dict[str, Any] = {
        "sleep_s": None if stages.empty else summary_figure(asleep["duration_s"].sum()),
        "recorded_sleep_s": None if stages.empty else summary_figure(asleep["recorded_s"].sum()),
        "scored": describe_scoring(scoring),
        "events": {kind: len(own) for kind, own in by_type.items()},
        "arousals": _arousal_summary(arousals, "fit_magnitude" if as_published else "magnitude"),
        "warnings": list(checks.warnings(scoring, recording, spo2)),
        "settings": asdict(InclusionRules()),
    }
    warnings = list(dict.fromkeys([*result.summary["warnings"], *sleep["warnings"]]))
    parts = {one.name: getattr(result, one.name) for one in fields(Assessment)}
    parts.update(tables)
    parts["summary"] = result.summary | {"warnings": warnings, "sleep": sleep}
    return Night(**parts, _sources=NightSources(scoring, spo2))


def _file_in_step_with(recording: Recording) -> Path | None:
    """The file that a recording came from, if its other signals still line up with the PPG."""
    if recording.path is None:
        return None
    own = recording.ppg
    try:
        stored = read(recording.path, own.fs, own.name or None, "none").ppg
    except InputError:
        return None
    in_step = (stored.start_s, stored.end_s) == (own.start_s, own.end_s)
    return recording.path if in_step else None


def _changes(breathing: pd.DataFrame, series: dict[str, Signal | None]) -> pd.DataFrame:
    start_s, end_s = starts_and_ends(breathing)
    spans = {"during": np.c_[start_s, end_s], "after": np.c_[end_s, end_s + _AFTER_S]}
    columns = {
        f"{name}_change_{when}_percent": [change_percent(signal, *span) for span in own]
        for name, signal in series.items()
        for when, own in spans.items()
    }
    return pd.DataFrame(columns, index=breathing.index, dtype=float).round(3)


def _arousal_summary(arousals: pd.DataFrame, magnitude: str) -> dict[str, Any]:
    included = arousals[arousals["included"]]
    return {
        "n": len(arousals),
        "n_included": len(included),
        "n_bad_signal": int(included["bad_signal"].sum()),
        "excluded": {rule: int((arousals["excluded_by"] == rule).sum()) for rule in EXCLUSIONS},
        "types": {
            kind: _type_summary(included[included["type"] == kind], magnitude) for kind in TYPES
        },
    }


def _type_summary(arousals: pd.DataFrame, magnitude: str) -> dict[str, Any]:
    summary: dict[str, Any] = {"n": len(arousals)}
    for name in DIRECTIONS:
        magnitudes = arousals[f"{name}_{magnitude}{UNITS[name]}"].dropna()
        summary[name] = {
            "n_responses": len(magnitudes),
            "n_recovered": int(arousals[f"{name}_recovered"].sum()),
            "delay_s": summary_figure(arousals[f"{name}_delay_s"].dropna().median()),
            "magnitude": float(f"{magnitudes.median():.4g}") if len(magnitudes) else None,
        }
    return summary
