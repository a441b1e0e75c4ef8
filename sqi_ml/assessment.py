"""The result of an assessment."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from sqi_ml.recording import Recording

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
TABLES = ("pulses", "windows", "hrv", "heartbeats", "pat")


@dataclass(frozen=True, eq=False)
class Assessment:
    """What ``assess`` found. docs/results.md describes every column.

    A missing value means "not known or not trusted".

    Attributes:
        pulses: A row per detected pulse, in time order.
        windows: A row per window.
        hrv: A row of heart rate variability per five minutes.
        heartbeats: A row per R peak; None without an ECG.
        pat: Pulse arrival time at 5 Hz; None without an ECG.
        summary: Figures for the whole recording, with warnings and the settings used.
        recording: What was assessed.
    """

    pulses: pd.DataFrame = field(repr=False)
    windows: pd.DataFrame = field(repr=False)
    hrv: pd.DataFrame = field(repr=False)
    heartbeats: pd.DataFrame | None = field(repr=False)
    pat: pd.DataFrame | None = field(repr=False)
    summary: dict[str, Any]
    recording: Recording = field(repr=False)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table that this result has, by the name of its CSV file."""
        tables = {name: getattr(self, name) for name in TABLES}
        return {name: table for name, table in tables.items() if table is not None}

    def plot(self, start_s: float | None = None, end_s: float | None = None) -> "Figure":
        """Draw the waveform coloured by quality, over heart rate and the other series.

        A notebook shows the figure; elsewhere, call its ``savefig``. The waveform is drawn for
        spans of up to 15 minutes.

        Args:
            start_s: Where to start. By default, at the start of the recording.
            end_s: Where to end. By default, at its end.

        Raises:
            InputError: The span holds none of the recording.
        """
        from sqi_ml.report.figure import plot

        return plot(self, start_s, end_s)
