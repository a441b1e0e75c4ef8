"""``Assessment``: the tables and the summary that ``assess`` returns.

Its methods save and draw it. They import the report layer only when they are called.
"""

import math
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from sqi_ml.errors import InputError
from sqi_ml.paths import as_path
from sqi_ml.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
TABLES = ("pulses", "windows", "hrv", "heartbeats", "pat")
QUALITIES = ("bad", "fair", "excellent")
PULSE_REASONS = ("clipped", "flat", "gap", "motion", "shape", "off_body", "artificial", "ecg")


@dataclass(frozen=True, eq=False, repr=False)
class Assessment:
    """What ``assess`` found. docs/results.md describes every column and key.

    A missing value means "not known or not trusted". A notebook shows an overview of it, and it
    can be sent to another process, as joblib and Dask do.

    Attributes:
        pulses: A row per detected pulse, in time order.
        windows: A row per window.
        hrv: A row of heart rate variability per five minutes.
        heartbeats: A row per R peak; None without an ECG.
        pat: Pulse arrival time at 5 Hz; None without an ECG.
        summary: Figures for the whole recording, with warnings and the settings used.
        recording: What was assessed; None in a result from ``load_result`` that was given none.
        epochs: A row per labelled span; None unless ``epochs`` were given.
        days: A row per calendar day; None unless the recording's start is known.
        morphology: A row of points and indices per usable pulse; None unless it was asked for.
    """

    pulses: pd.DataFrame
    windows: pd.DataFrame
    hrv: pd.DataFrame
    heartbeats: pd.DataFrame | None
    pat: pd.DataFrame | None
    summary: dict[str, Any]
    recording: Recording | None
    epochs: pd.DataFrame | None = field(default=None, kw_only=True)
    days: pd.DataFrame | None = field(default=None, kw_only=True)
    morphology: pd.DataFrame | None = field(default=None, kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that this result has, by the name of its CSV file."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return {name: value for name, value in values.items() if isinstance(value, pd.DataFrame)}

    def save(
        self, folder: str | os.PathLike[str], report: bool = True, *, compress: bool = False
    ) -> None:
        """Write each table as CSV, ``summary.json`` and ``report.html``: all of them, or none.

        These are the files that the command line writes, and ``load_result`` reads them back. An
        earlier result in the folder is replaced. Other files there are left alone.

        Args:
            folder: Where to write. It is made if it does not exist.
            report: Whether to write ``report.html``, which needs the recording's waveform.
            compress: Whether to gzip the long tables, as ``pulses.csv.gz`` and so on. They then
                take under a third of the room, and pandas and R read them as they are.

        Raises:
            InputError: The folder cannot be written, a file would replace the recording, or a
                report is asked of a loaded result that has no recording.
        """
        from sqi_ml.report.result_folder import save_result

        save_result(self, as_path(folder, "folder"), report=report, compress=compress)

    def _input_paths(self) -> list[Path | None]:
        """The files that it was made from, which saving must not replace."""
        return [self.recording.path if self.recording else None]

    def plot(self, start_s: float | None = None, end_s: float | None = None) -> "Figure":
        """Draw the waveform coloured by quality, over heart rate and the other series.

        A notebook shows the figure; elsewhere, call its ``savefig``. The waveform is drawn for
        spans of up to 15 minutes.

        Args:
            start_s: Where to start, in seconds. By default, at the start of the recording.
            end_s: Where to end. By default, at its end.

        Raises:
            InputError: The span holds none of the recording, or this is a loaded result that was
                given no recording.
        """
        from sqi_ml.report.figure import plot

        return plot(self, start_s, end_s)

    def __repr__(self) -> str:
        from sqi_ml.report.overview import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from sqi_ml.report.overview import as_html

        return as_html(self)


def recording_of(result: Assessment) -> Recording:
    """The recording behind a result, for whatever needs its waveform."""
    if result.recording is None:
        raise InputError(
            "This result was loaded from a folder, which holds no waveform. Give it one with "
            "sqi_ml.load_result(folder, recording=sqi_ml.read(path))."
        )
    return result.recording


def polarity_of(summary: dict[str, Any]) -> tuple[bool, tuple[float, ...]]:
    """Whether a result's PPG was inverted at its start, and the times at which that changed."""
    return summary["polarity"] == "inverted", tuple(summary.get("polarity_turns_s", ()))


def summary_figure(value: float, digits: int = 2) -> float | None:
    """A number as a summary holds it: rounded, and None if it is not known."""
    return round(float(value), digits) if math.isfinite(value) else None
