"""Epochs: the labelled spans that a user asks about, from a file, a table or the recording itself.

It takes two steps. ``read_epochs`` gives the cells as they were written, and needs no recording.
``place_epochs`` turns those into seconds of one recording, for which clock times need its start.
"""

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml.errors import InputError, option
from sqi_ml.io.epoch_table import (
    MAX_EPOCHS,
    MAX_FILE_BYTES,
    MAX_TOTAL_S,
    EpochTable,
    epochs_from_rows,
    read_epoch_sheet,
    too_many_epochs,
)
from sqi_ml.io.epoch_times import SpanReader
from sqi_ml.io.formats import e4, edf
from sqi_ml.paths import as_path
from sqi_ml.recording import Recording
from sqi_ml.wall_clock import WallClock

TAKEN_FOR_UTC = "The clock times of the epochs were taken to be in UTC"
"""How the warning begins by which a cohort knows that it should ask for a time zone."""

OWN_MARKS = "recording"
"""As the value of ``epochs``, this asks for the marks in the recording itself."""

_LONGEST_LABEL = 200
_FURTHEST_S = 100 * 366 * 86_400


def read_epochs(source: Any) -> EpochTable | None:
    """Read the value of the option ``epochs``. None stands for the recording's own marks."""
    if isinstance(source, EpochTable):
        return source
    if isinstance(source, str) and source == OWN_MARKS:
        return None
    if isinstance(source, str | os.PathLike):
        return _from_file(as_path(source, "epochs"))
    return epochs_from_rows(source)


def place_epochs(
    source: Any, as_read: Recording, timed: Recording, *, has_zone: bool
) -> tuple[pd.DataFrame, list[str]]:
    """The epochs of one recording, as ``label``, ``start_s`` and ``end_s``, and any warnings.

    Args:
        source: The value of the option ``epochs``.
        as_read: The recording with its file's own start time.
        timed: The same, with the start time and the zone that the options gave it.
        has_zone: Whether the options named a zone.
    """
    table, warnings = read_epochs(source), list[str]()
    if table is None:
        if as_read._marks.problem:
            raise InputError(f"The recording's marks cannot be read: {as_read._marks.problem}")
        spans = list(as_read._marks.spans)
        if not spans:
            warnings.append(
                "The recording has no marks of its own (E4 tags, EDF+ annotations or BIDS events), "
                "so there are no epochs."
            )
    else:
        spans = _spans_of(_of_this_recording(table, timed), as_read, timed, has_zone, warnings)
        if not spans:
            warnings.append("The table of epochs has no rows for this recording.")
    _check_near([time_s for _, *times_s in spans for time_s in times_s])
    epochs = _with_ends(spans, timed.duration_s)
    from_s, to_s = (epochs[name].clip(0, timed.duration_s) for name in ("start_s", "end_s"))
    inside_s = to_s - from_s
    if len(epochs) > MAX_EPOCHS or inside_s.sum() > MAX_TOTAL_S:
        raise too_many_epochs()
    if len(epochs) and epochs["end_s"].max() <= 24 and (inside_s < 2).all():
        warnings.append(
            "Every epoch lasts under 2 s, and lies in the first 24. Plain numbers are seconds: "
            "write a clock time with a colon, as in 14:35."
        )
    if outside := int((inside_s == 0).sum()):
        clock, length = WallClock.of(timed.start_time), f"lasts {timed.duration_s:,.0f} s"
        start = f" from {clock.start.isoformat(' ', 'seconds')}" if clock else ""
        warnings.append(
            f"Epochs outside the recording, which {length}{start}, have rows without figures: "
            f"{outside:,} of {len(epochs):,}."
        )
    return epochs, warnings


def _spans_of(
    table: EpochTable, as_read: Recording, timed: Recording, has_zone: bool, warnings: list[str]
) -> list[tuple[str, float, float]]:
    clock, own = WallClock.of(timed.start_time), WallClock.of(as_read.start_time)
    # Tags are Unix times, and annotations are local times. If the recording's file has the same
    # kind, both come from one device, whose clock the user may have had to overrule.
    if own and table.kind == ("tags" if own.start.tzinfo else "edf"):
        clock = own
    zero_s = as_read._marks.scan_start_s if table.kind == "bids" else 0.0
    if np.isnan(zero_s):
        raise InputError(f"The events cannot be placed: {as_read._marks.problem} Correct it.")
    reader = SpanReader(table.source, clock, timed.duration_s, zero_s)
    spans = list(reader.spans(table.rows))
    if table.kind == "tags":
        return list(e4.between_tags([start_s for _, start_s, _ in spans]))
    if reader.has_local_times and not has_zone and clock and clock.start.tzinfo == UTC:
        warnings.append(
            f"{TAKEN_FOR_UTC}, as the recording's are. If they are local times, give "
            f"{option('timezone', 'NAME')}."
        )
    return spans


def _of_this_recording(table: EpochTable, recording: Recording) -> EpochTable:
    """A file for a whole study can be used on one of its recordings, if it names that."""
    if not table.records:
        return table
    names = [recording.name, Path(recording.name.removesuffix(".gz")).stem]
    if recording.path and recording.path.name.lower() in e4.PARTS:
        names.append(recording.path.parent.name)
    listed = set(map(str.casefold, table.records))
    name = next((name for name in names if name.casefold() in listed), None)
    if name is None:
        raise InputError(
            f"{table.source} has a `record` column, which does not name {recording.name!r}: it has "
            f"{', '.join(map(repr, table.records[:5]))}. Correct it, or leave that column out."
        )
    return table.for_record(name)


def _with_ends(spans: list[tuple[str, float, float]], duration_s: float) -> pd.DataFrame:
    """A mark without a length lasts until the next such mark, or to the end of the recording."""
    labels = pd.Series([label[:_LONGEST_LABEL] for label, *_ in spans], dtype="str")
    start_s, end_s = np.array([span[1:] for span in spans], dtype=float).reshape(-1, 2).round(5).T
    is_point = ~(end_s > start_s)
    points_s = np.r_[np.unique(start_s[is_point]), np.nan]
    next_s = points_s[np.searchsorted(points_s[:-1], start_s, side="right")]
    last_s = np.where(start_s < duration_s, round(duration_s, 5), start_s)
    end_s = np.where(is_point, np.where(np.isnan(next_s), last_s, next_s), end_s)
    return pd.DataFrame({"label": labels, "start_s": start_s, "end_s": end_s})


def _check_near(times_s: list[float]) -> None:
    if max(map(abs, times_s), default=0) > _FURTHEST_S:
        raise InputError("An epoch lies over a century from the recording. Correct its time.")


def _from_file(path: Path) -> EpochTable:
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            head = file.read(8)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot read the epochs in {path}: {getattr(error, 'strerror', error)}. Give a CSV "
            f"file, or {option('epochs', OWN_MARKS)} for the recording's own marks."
        ) from None
    if path.suffix.lower() in (".edf", ".bdf"):
        return _from_edf(path)
    if size > MAX_FILE_BYTES:
        raise too_many_epochs()
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path.name} is a workbook or a zip. Save the epochs as CSV.")
    with suppress(InputError):
        if (tags := e4.read_tags(path)) or "tags" in path.name.lower():
            rows = [{"label": "tag", "start": f"{tag:.3f}"} for tag in tags]
            return replace(epochs_from_rows(rows, path.name), kind="tags")
    return read_epoch_sheet(path)


def _from_edf(path: Path) -> EpochTable:
    """A file of annotations may start at another time than the recording."""
    try:
        found = edf.read_annotations(path)
    except InputError as error:
        raise error.about(path.name) from None
    _check_near([at_s for _, at_s, _ in found.entries])
    clock = WallClock.of(found.start_time)
    start: Callable[[float], object] = clock.at if clock else float
    rows = [{"label": a, "start": start(b), "duration": c} for a, b, c in found.entries]
    return replace(epochs_from_rows(rows, path.name), kind="edf")
