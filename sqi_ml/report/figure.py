"""The Matplotlib figure that ``Assessment.plot`` returns.

It stacks the waveform, coloured by quality, over a bar of quality and the same series that the
report page shows. A span of over 15 minutes has no waveform, since its pulses could not be seen.
"""

import io
import math
import textwrap
from numbers import Real

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sqi_ml._arrays import Floats
from sqi_ml.assessment import Assessment, polarity_of, recording_of
from sqi_ml.detect.waveform import FS, grid_length, prepare
from sqi_ml.errors import InputError
from sqi_ml.report import timeline
from sqi_ml.report.trace import displayed_ppg

_LONGEST_WAVEFORM_S = 900
_LONGEST_MARKED_S = 60
_BINS = 1000
_LABEL_LETTERS = 14  # a longer line would be taller than its panel
_INK, _NO_PULSE = "#1c2530", "#c5ccd4"


class _NotebookFigure(Figure):
    """Unknown to pyplot, so a notebook shows it once, as the value of a cell."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def plot(result: Assessment, start_s: float | None, end_s: float | None) -> Figure:
    """The waveform, its quality and the series that the result has, on one time axis."""
    span_s = _checked_span(start_s, end_s, recording_of(result).duration_s)
    windows = result.windows
    windows = windows[(windows["end_s"] >= span_s[0]) & (windows["start_s"] <= span_s[1])]
    tracks = [track for track in timeline.window_tracks(windows).values() if not track.empty]
    has_waveform = span_s[1] - span_s[0] <= _LONGEST_WAVEFORM_S
    heights = [2.2] * has_waveform + [0.8] + [1.1] * len(tracks)
    figure = _NotebookFigure(figsize=(11, 1.1 + sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    if has_waveform:
        _draw_waveform(axes[0], result, *span_s)
    else:
        note = f"For the waveform, choose up to {_LONGEST_WAVEFORM_S} s with start_s and end_s."
        axes[0].set_title(note, loc="right", fontsize="small")
    _draw_quality(axes[int(has_waveform)], result.pulses, np.linspace(*span_s, _BINS + 1))
    for panel, track in zip(axes[1 + has_waveform :], tracks, strict=True):
        _draw_series(panel, track)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    axes[0].set_title(recording_of(result).name, loc="left", parse_math=False)
    axes[-1].set(xlim=span_s, xlabel="Time (s)")
    labels = timeline.quality_labels(result)
    keys = [Patch(color=timeline.COLOURS[name], label=label) for name, label in labels.items()]
    keys.append(Patch(color=_NO_PULSE, label="no pulse"))
    figure.legend(handles=keys, loc="outside upper right", ncols=len(keys), frameon=False)
    figure.align_ylabels()
    return figure


def _checked_span(
    start_s: float | None, end_s: float | None, duration_s: float
) -> tuple[float, float]:
    first, last = 0 if start_s is None else start_s, duration_s if end_s is None else end_s
    numbers = isinstance(first, Real) and isinstance(last, Real)
    if not (numbers and first < last and first < duration_s and last > 0):
        raise InputError(
            f"There is nothing to plot from {first!r} to {last!r}. Give start_s before end_s, in "
            f"seconds from 0 to {duration_s:g}."
        )
    return max(0.0, float(first)), min(duration_s, float(last))


def _draw_waveform(axes: Axes, result: Assessment, from_s: float, to_s: float) -> None:
    first = max(0, math.floor((from_s - prepare.reach.back_s) * FS))
    stop = min(grid_length(recording_of(result)), math.ceil((to_s + prepare.reach.ahead_s) * FS))
    inverted, turns_s = polarity_of(result.summary)
    wave = prepare(recording_of(result), first, stop, inverted=inverted, turns_s=turns_s)
    inside = slice(math.floor(from_s * FS) - first, math.ceil(to_s * FS) + 1 - first)
    time_s, ppg = wave.seconds(np.arange(stop - first))[inside], displayed_ppg(wave)[inside]
    pulses = result.pulses[(result.pulses["end_s"] > from_s) & (result.pulses["onset_s"] < to_s)]
    marked = to_s - from_s <= _LONGEST_MARKED_S
    width = 1.3 if marked else 0.5
    axes.plot(time_s, ppg, color=_NO_PULSE, linewidth=width)
    for name, share in timeline.quality_shares(pulses, np.r_[time_s, time_s[-1] + 1 / FS]).items():
        coloured = share >= 0.5
        coloured[1:] |= coloured[:-1].copy()
        axes.plot(
            time_s, np.where(coloured, ppg, np.nan), color=timeline.COLOURS[name], linewidth=width
        )
    if marked:
        peak_s = pulses.loc[pulses["basic_quality"], "peak_s"].to_numpy()
        axes.plot(peak_s, np.interp(peak_s, time_s, ppg), ".", color=_INK, markersize=4)
    axes.set_ylabel("Filtered PPG")


def _draw_quality(axes: Axes, pulses: pd.DataFrame, edges_s: Floats) -> None:
    below = np.zeros(len(edges_s) - 1)
    for name, share in timeline.quality_shares(pulses, edges_s).items():
        axes.stairs(below + share, edges_s, baseline=below, fill=True, color=timeline.COLOURS[name])
        below = below + share
    axes.set(ylim=(0, 1), yticks=(0, 1), ylabel="Share\nof time", facecolor=_NO_PULSE)


def _draw_series(axes: Axes, track: timeline.Track) -> None:
    joined = bool(np.all(track.from_s[1:] <= track.to_s[:-1]))
    centre_s = (track.from_s + track.to_s) / 2
    axes.plot(centre_s, track.values, ".-" if joined else ".", color=_INK, markersize=2, lw=1)
    low, high = float(np.nanmin(track.values)), float(np.nanmax(track.values))
    half = 0.55 * max(high - low, track.least_range)
    limits = (0, low + 2 * half) if track.area else ((low + high) / 2 + np.array([-half, half]))
    axes.set(ylim=limits)
    axes.set_ylabel(
        f"{textwrap.fill(track.label, _LABEL_LETTERS)}\n({track.unit})", fontsize="small"
    )
