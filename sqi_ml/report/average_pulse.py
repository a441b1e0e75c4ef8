"""The averaged excellent pulse and its first two derivatives, with their points, for the report.

Pulses are laid on one another at their steepest upstroke and keep their own pace, so the drawing is
in real time. Each point stands at its median time among them.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sqi_ml._arrays import Floats
from sqi_ml.assessment import Assessment, polarity_of, recording_of
from sqi_ml.dsp.filters import ratio
from sqi_ml.morphology.contour import Contour
from sqi_ml.pipeline.morphology import FEWEST_PULSES, stretches_of
from sqi_ml.report.html import svg_points
from sqi_ml.report.typical import MOST_PULSES

_LEFT, _RIGHT, _TOP, _BOTTOM = 24, 336, 24, 160  # of the curve, as in templates/morphology.html
_STEPS = 150
_TICK_MS = 200
_PANELS = {
    "PPG": ("onset", "p1", "peak", "p2", "notch", "diastolic_peak"),
    "First derivative": ("u", "v", "w"),
    "Second derivative": ("a", "b", "c", "d", "e", "f"),
}
_LABELLED_BELOW = ("onset", "p1", "p2", "notch", "v", "b", "d", "f")


@dataclass(frozen=True)
class Panel:
    """One curve, in the coordinates of its drawing.

    Attributes:
        title: Which curve it is.
        line: The SVG points of its mean.
        band: Those of the outline that holds the middle half of the pulses.
        zero_y: Where it is zero.
        marks: For each point, its label, its x and y, and the label's y.
    """

    title: str
    line: str
    band: str
    zero_y: float
    marks: list[tuple[str, float, float, float]]


@dataclass(frozen=True)
class AveragePulse:
    """The drawings, how many pulses they are of, and the x of each time after the onset in ms."""

    panels: list[Panel]
    count: int
    ticks: dict[int, float]


def average_pulse(result: Assessment) -> AveragePulse | None:
    """None without morphology, or with too few excellent pulses."""
    if result.morphology is None:
        return None
    table = result.morphology[result.morphology["quality"] == "excellent"]
    if len(table) < FEWEST_PULSES:
        return None
    table = table.iloc[np.linspace(0, len(table) - 1, min(len(table), MOST_PULSES)).astype(np.intp)]
    delays = table.filter(regex="_s$").sub(table["u_s"].fillna(table["beat_s"]), axis=0)
    usual_s = delays.loc[:, delays.notna().mean() >= 0.5].median()
    grid_s = np.linspace(usual_s["onset_s"], usual_s["end_s"], _STEPS)
    curves = _curves(result, table, grid_s)
    panels = [
        _panel(title, rows, grid_s, {n: usual_s[f"{n}_s"] for n in names if f"{n}_s" in usual_s})
        for (title, names), rows in zip(_PANELS.items(), curves, strict=True)
    ]
    length_ms = 1000 * np.ptp(grid_s)
    ticks = {
        ms: round(_LEFT + (_RIGHT - _LEFT) * ms / length_ms, 1)
        for ms in range(0, int(length_ms), _TICK_MS * (1 + int(length_ms // 1400)))
    }
    return AveragePulse([panel for panel in panels if panel.marks], len(table), ticks)


def _curves(result: Assessment, table: pd.DataFrame, grid_s: Floats) -> Floats:
    """The PPG, its slope and its bend, as 3 x pulses x steps, each over its pulse's height."""
    ppg, polarity = recording_of(result).ppg, polarity_of(result.summary)
    upstroke_s, parts = table["u_s"].fillna(table["beat_s"]).to_numpy(), []
    for rows in stretches_of(upstroke_s):
        at_s = upstroke_s[rows, None] + grid_s
        contour = Contour.of(ppg, at_s.min(), at_s.max(), *polarity)
        place = contour.place(at_s.clip(ppg.start_s, ppg.end_s))
        parts.append([curve.at(place) for curve in (contour.ppg, contour.slope, contour.bend)])
    curves = np.concatenate(parts, axis=1)
    curves[0] -= curves[0, :, :1]
    return ratio(curves, np.ptp(curves[0], axis=1, keepdims=True), 0)


def _panel(title: str, rows: Floats, grid_s: Floats, points_s: dict[str, float]) -> Panel:
    low, high = np.percentile(rows, [25, 75], axis=0)
    mean = rows.mean(axis=0)
    span = min(low.min(), mean.min()), max(high.max(), mean.max())
    low_y, high_y, mean_y, zero_y = (
        np.interp(values, span, (_BOTTOM, _TOP)) for values in (low, high, mean, np.zeros(1))
    )
    x = np.linspace(_LEFT, _RIGHT, len(grid_s))
    marks = []
    for name, at_s in points_s.items():
        mark_x, mark_y = (round(float(np.interp(at_s, grid_s, along)), 1) for along in (x, mean_y))
        label_y = mark_y + (16 if name in _LABELLED_BELOW else -8)
        marks.append(
            (name.replace("diastolic_peak", "diastolic"), mark_x, mark_y, round(label_y, 1))
        )
    band = svg_points(np.r_[x, x[::-1]], np.r_[low_y, high_y[::-1]])
    return Panel(title, svg_points(x, mean_y), band, round(float(zero_y[0]), 1), marks)
