"""Reading a result back from its folder, and checking that a recording belongs to it."""

import math
import os
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import orjson
import pandas as pd

from sqi_ml.assessment import (
    FORMAT_VERSION,
    PULSE_REASONS,
    QUALITIES,
    TABLES,
    Assessment,
    polarity_of,
)
from sqi_ml.detect.pulses import delineate
from sqi_ml.detect.waveform import FS, grid_length, prepare
from sqi_ml.errors import InputError
from sqi_ml.features import FEATURES, NETWORK_FEATURES
from sqi_ml.io.csv_tables import read_csv
from sqi_ml.options import Options
from sqi_ml.paths import as_path
from sqi_ml.physiology import hrv
from sqi_ml.physiology.pat import PostProcessing
from sqi_ml.pipeline.clock_time import with_clock, with_timestamp
from sqi_ml.pipeline.epochs import EPOCH_REASON_COLUMNS
from sqi_ml.recording import Recording
from sqi_ml.report.result_folder import SUMMARY
from sqi_ml.sleep import NIGHT_TABLES, Night
from sqi_ml.sleep.arousals import LEVELS, UNITS
from sqi_ml.wall_clock import WallClock, zone_called

_ALWAYS_SAVED = ("pulses", "windows", "hrv")
_ROUNDING_S = 0.001
_PULSES_COMPARED = 25
_SAME_HEIGHT, _SAME_BEAT_S = 0.005, 0.05

_RESPONSE_TYPES = {
    f"{signal}_{column}": kind
    for signal, unit in UNITS.items()
    for column, kind in {
        **dict.fromkeys(("response", "recovered"), "boolean"),
        "class": "Int8",
        **{name + unit: "float32" for name in LEVELS},
    }.items()
}
_COLUMN_TYPES: dict[str, Any] = {
    **dict.fromkeys(("stage", "type", "name", "group", "series", "excluded_by"), "str"),
    **dict.fromkeys(("label", "date", "timestamp", "caveat", "resting_reason"), "str"),
    **dict.fromkeys(EPOCH_REASON_COLUMNS, "str"),
    **dict.fromkeys(("basic_quality", "filled", "included"), "bool"),
    **dict.fromkeys(("high_quality", "irregular_rhythm", "bad_signal"), "boolean"),
    "notch_is_inflection": "boolean",
    **dict.fromkeys(("amplitude", "frequency_hz", *FEATURES, *NETWORK_FEATURES), "float32"),
    **_RESPONSE_TYPES,
    "quality": pd.CategoricalDtype(list(QUALITIES)),
    "template_sqi": "int8",
    "ecg_guided_sqi": "Int8",
    **dict.fromkeys(("n", "n_excellent"), "int64"),
}
"""The types that a CSV cannot carry. Every other column holds float64."""

_ESSENTIAL_COLUMNS = {
    "pulses": (
        *("onset_s", "peak_s", "end_s", "beat_s"),
        *("quality", "basic_quality", "p_basic", "reason", "ibi_ms", "amplitude"),
    ),
    "windows": ("start_s", "end_s", "hr_bpm"),
    "hrv": ("start_s", "end_s", "rmssd_ms"),
    "pat": ("time_s", "pat_ms"),
    "epochs": ("label", "start_s", "end_s"),
    "days": ("date", "end_s"),
    "morphology": ("onset_s", "peak_s", "end_s", "beat_s", "quality"),
}
_REASONS = {"pulses": PULSE_REASONS, "hrv": hrv.REASONS}


def load_result(folder: str | os.PathLike[str], recording: Recording | None = None) -> Assessment:
    """Read a result back, with the values and column types that it was saved with.

    A folder holds no waveform, so the result's ``recording`` is None unless one is given here.

    Args:
        folder: Written by ``save``, by ``sqi-ml assess`` or ``sqi-ml sleep``, or for one recording
            of a cohort, by this or any earlier release.
        recording: The recording that was assessed. ``plot`` and a new report need it.

    Returns:
        An ``Assessment``, or a ``Night`` if the folder holds a sleep study.

    Raises:
        InputError: The folder holds no complete result, was written by a newer version, or does
            not belong to ``recording``.
    """
    folder = as_path(folder, "folder", "the path of a saved result")
    summary = _read_summary(folder)
    try:
        if summary["format_version"] > FORMAT_VERSION:
            raise InputError(f"{folder} was saved by a newer sqi-ml. Upgrade to open it.")
        names = [*(TABLES if summary["ecg"] else _ALWAYS_SAVED)]
        names += NIGHT_TABLES if "sleep" in summary else []
        names += ["epochs"] if summary.get("n_epochs") is not None else []
        names += ["days"] if "timezone" in summary and _clock_of(summary) else []
        names += ["morphology"] if summary.get("morphology") else []
        tables = {name: _read_table(folder, name, summary) for name in names}
        if recording is not None:
            recording = _with_assessed_channel(recording, tables["pulses"], summary)
            recording = _with_assessed_clock(recording, summary["settings"])
            _check_belongs(recording, tables["pulses"], summary, folder)
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{folder} is no result of sqi-ml, or is damaged ({error!r}). Copy the folder again, "
            "or assess the recording again."
        ) from None
    summary.pop("files", None)
    parts: dict[str, Any] = dict.fromkeys(TABLES) | tables
    kind = Night if "sleep" in summary else Assessment
    return kind(**parts, summary=summary, recording=recording)


def _read_summary(folder: Path) -> Any:
    try:
        return orjson.loads((folder / SUMMARY).read_text(encoding="utf-8-sig"))
    except OSError as error:
        way_out = "Pass the folder into which a result was saved."
        if os.path.exists(folder / "cohort.csv"):  # noqa: PTH110 (Path.exists may raise)
            way_out = "This is a cohort: pass one of the folders in its recordings/."
        raise InputError(f"Cannot read {folder / SUMMARY}: {error.strerror}. {way_out}") from None
    except ValueError:
        raise InputError(f"{folder / SUMMARY} is not valid JSON. Copy it again.") from None


def _with_assessed_channel(
    recording: Recording, pulses: pd.DataFrame, summary: dict[str, Any]
) -> Recording:
    """A model may have put a further PPG channel first. The summary then names it."""
    if not isinstance(recording, Recording):
        raise InputError("recording must be a Recording: use recording=sqi_ml.read(path).")
    channels = [recording.ppg, *recording.extra_ppg]
    named = [
        recording
        if first is recording.ppg
        else replace(recording, ppg=first, extra_ppg=tuple(c for c in channels if c is not first))
        for first in channels
        if first.name == summary.get("ppg_channel")
    ]
    if len(named) > 1:  # channels made from arrays often have no names
        named = [one for one in named if _has_these_pulses(one, pulses, summary)]
    return named[0] if named else recording


def _with_assessed_clock(recording: Recording, settings: dict[str, Any]) -> Recording:
    options = Options(timezone=settings.get("timezone"), start_time=settings.get("start_time"))
    return replace(with_clock(recording, options), warnings=recording.warnings)


def _clock_of(summary: dict[str, Any]) -> WallClock | None:
    try:
        start = datetime.fromisoformat(summary["start_time"] or "")
    except ValueError:
        return None
    if "T" not in summary["start_time"]:  # the recording was given a date for its start
        return None
    zone = summary.get("timezone")
    return WallClock.of(start.astimezone(zone_called(zone)) if zone else start)


def _check_belongs(
    recording: Recording, pulses: pd.DataFrame, summary: dict[str, Any], folder: Path
) -> None:
    """Verdicts drawn over another recording's waveform would look right and be wrong."""
    start = recording.start_time.isoformat() if recording.start_time else None
    same_length = math.isclose(recording.duration_s, summary["duration_s"], abs_tol=_ROUNDING_S)
    same_start = start == summary["start_time"] or None in (start, summary["start_time"])
    if clock := _clock_of(summary):  # an earlier release gave some starts in UTC
        same_start |= clock.start == recording.start_time
    if not (same_length and same_start):
        assessed = _described(summary["duration_s"], summary["start_time"])
        raise InputError(
            f"The result in {folder} is of {assessed}, and this recording is "
            f"{_described(recording.duration_s, start)}. Read the file that was assessed, with the "
            "same options."
        )
    if not _has_these_pulses(recording, pulses, summary):
        raise InputError(
            f"The pulses of the result in {folder} are not in this recording's PPG "
            f"({recording.ppg.name!r}). Read the file and the channel that were assessed."
        )


def _has_these_pulses(recording: Recording, pulses: pd.DataFrame, summary: dict[str, Any]) -> bool:
    """Whether some of a result's pulses have their saved times and heights in this waveform."""
    usable = pulses[["onset_s", "beat_s", "end_s", "amplitude"]].dropna().to_numpy()
    inverted, turns_s = polarity_of(summary)
    margin, errors = round(prepare.reach.back_s * FS), []
    for onset_s, beat_s, end_s, amplitude in usable[:: 1 + len(usable) // _PULSES_COMPARED]:
        beat, length = round(beat_s * FS), round((end_s - onset_s) * FS)
        first, stop = max(beat - margin, 0), min(beat + margin, grid_length(recording))
        wave = prepare(recording, first, stop, inverted=inverted, turns_s=turns_s)
        near = np.arange(max(beat - first - 6, 0), min(beat - first + 7, stop - first))
        upstroke = near[wave.slope[near].argmax()]
        upstrokes = upstroke + np.array([-length, 0, length])
        again = delineate(wave, upstrokes[(upstrokes >= 0) & (upstrokes < stop - first)])
        own = again.upstroke == upstroke
        height = (wave.filtered[again.peak[own]] - wave.filtered[again.onset[own]]).sum()
        is_steepest = (np.abs(again.beat[own] - (beat_s * FS - first)) < _SAME_BEAT_S * FS).all()
        errors.append(abs(height / amplitude - 1) if is_steepest else 1)
    return not errors or bool(np.median(errors) < _SAME_HEIGHT)


def _described(duration_s: float, start_time: str | None) -> str:
    return f"{duration_s:,.10g} s" + (f" from {start_time}" if start_time else "")


def _read_table(folder: Path, name: str, summary: dict[str, Any]) -> pd.DataFrame:
    path, packed = folder / f"{name}.csv", folder / f"{name}.csv.gz"
    if packed.name in summary.get("files", ()) and (packed.exists() or not path.exists()):
        path = packed  # unless the user has unpacked it
    reasons = pd.CategoricalDtype(list(_REASONS.get(name, ())))
    table = read_csv(path, _COLUMN_TYPES | {"reason": reasons})
    for column in _ESSENTIAL_COLUMNS.get(name, ()):
        if column not in table:
            raise InputError(f"{path} lacks the column {column!r}. Copy it again.")
    if not _has_every_row(name, table, summary):
        raise InputError(
            f"{path} has {len(table):,} rows, which does not fit {SUMMARY}: it was cut short or "
            "edited. Copy it again, or assess the recording again."
        )
    # A spreadsheet may have rewritten the timestamps, so they are made again from the seconds.
    return with_timestamp(table, _clock_of(summary)) if "timestamp" in table else table


def _has_every_row(name: str, table: pd.DataFrame, summary: dict[str, Any]) -> bool:
    """Whether a table is as long as the summary implies, where it implies a length."""
    if name == "pulses":
        return bool(len(table) == summary["n_pulses"])
    if name == "epochs":
        return bool(len(table) == summary["n_epochs"])
    if name == "morphology":
        return bool(len(table) == summary["morphology"]["n_pulses"])
    if name == "days":
        return bool(table["end_s"].max() >= summary["duration_s"] - 0.01)
    if name == "heartbeats":
        return bool(len(table) == summary["ecg"]["n_heartbeats"])
    if name == "events":
        return bool(len(table) == sum(summary["sleep"]["events"].values()))
    if name == "arousals":
        return bool(len(table) == summary["sleep"]["arousals"]["n"])
    grids = {
        "windows": ("start_s", max(summary["settings"][key] for key in ("window_s", "step_s"))),
        "hrv": ("start_s", hrv.WINDOW_S),
        "pat": ("time_s", 1 / PostProcessing.rate_hz),
    }
    if name not in grids:
        return True
    column, last_row_s = grids[name]
    return bool(table[column].max() + last_row_s >= summary["duration_s"] - _ROUNDING_S)
