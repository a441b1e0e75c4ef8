"""The table of morphology, and the medians and spreads that windows, epochs and the summary take.

It makes a walk of its own through the recording, after the verdicts, so it skips the stretches
without a usable pulse and costs nothing unless it is asked for.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sqi_ml._arrays import Bools, Columns, Floats, Ints
from sqi_ml.assessment import QUALITIES, summary_figure
from sqi_ml.detect.pulses import PulseTimes
from sqi_ml.dsp.filters import running_mean
from sqi_ml.dsp.segments import quantiles_between
from sqi_ml.model.scorer import Channels
from sqi_ml.morphology.contour import Contour
from sqi_ml.morphology.indices import (
    INDICES,
    is_like_light,
    mean_levels,
    measure_indices,
    perfusion_index,
)
from sqi_ml.morphology.points import LEAST_FS_FOR_BEND, LEAST_FS_FOR_SLOPE, POINTS, find_points
from sqi_ml.pipeline.verdicts import Verdicts
from sqi_ml.steps import WHOLE_RECORDING, join, step
from sqi_ml.threads import map_parts

FEWEST_PULSES = 3
"""A median and its spread need this many excellent pulses."""

_FEW_EXCELLENT = 0.1  # of the usable pulses
_QUARTILES = (0.25, 0.5, 0.75)
_STRETCH_S = 1200
_MEASURED = (*(f"{name}_s" for name in POINTS), "notch_is_minimum", "height", "level")
_BASELINE_PULSES, _NO_BASELINE = 15, 0.04  # their mean level, as a share of their height


@dataclass(frozen=True, eq=False)
class Morphology:
    """The shapes of a recording's usable pulses.

    Attributes:
        table: A row for each pulse of basic quality.
        warnings: What the user should know before using it.
    """

    table: pd.DataFrame
    warnings: list[str]

    def of_spans(self, from_s: Floats, to_s: Floats) -> dict[str, np.ndarray]:
        """Each index's median and interquartile range over the excellent pulses of each span."""
        excellent = self.table[self.table["quality"] == "excellent"]
        beat_s = excellent["beat_s"].to_numpy()
        first, stop = np.searchsorted(beat_s, [from_s, to_s])
        figures: dict[str, np.ndarray] = {"n_excellent": stop - first}
        for name, index in INDICES.items():
            values = excellent[name].to_numpy()
            is_known = np.isfinite(values)
            known_before = np.r_[0, np.cumsum(is_known)]
            own = known_before[first], known_before[stop]
            quartiles = quantiles_between(values[is_known], *own, _QUARTILES, FEWEST_PULSES)
            # What only a minority of the pulses has does not stand for the span.
            low, median, high = np.where(2 * (own[1] - own[0]) >= stop - first, quartiles, np.nan)
            digits = _digits(index.unit)
            figures |= {name: median.round(digits), f"{name}_iqr": (high - low).round(digits)}
        return figures

    def summary(self, duration_s: float) -> dict[str, Any]:
        """The summary's ``morphology``: the same figures for the whole recording."""
        figures = self.of_spans(np.zeros(1), np.array([duration_s]))
        counts = {"n_pulses": len(self.table), "n_excellent": int(figures.pop("n_excellent")[0])}
        return counts | {name: summary_figure(values[0], 4) for name, values in figures.items()}


@step(WHOLE_RECORDING)
def measure_morphology(channels: Channels, times: PulseTimes, verdicts: Verdicts) -> Morphology:
    """Find the points and indices of every pulse of basic quality."""
    empty: Columns = {name: np.empty(0) for name in (*_MEASURED, *INDICES)}
    usable = (own.start + np.flatnonzero(verdicts.basic[own]) for own in stretches_of(times.beat_s))
    parts = map_parts(partial(_measure_stretch, channels, times), filter(len, usable))
    found = dict(join(parts) if parts else empty)
    found["perfusion_index_percent"] = perfusion_index(
        found["height"], found["level"], channels.inverted
    )
    is_high = verdicts.high[verdicts.basic]
    table = pd.DataFrame(
        {
            **{f"{name}_s": found[f"{name}_s"].round(5) for name in POINTS},
            **{name: found[name].round(_digits(index.unit)) for name, index in INDICES.items()},
            "notch_is_inflection": pd.arrays.BooleanArray(
                found["notch_is_minimum"] == 0, np.isnan(found["notch_s"])
            ),
            "quality": pd.Categorical.from_codes(1 + is_high, pd.Index(QUALITIES)),
            "beat_s": times.beat_s[verdicts.basic],
        }
    )
    if table.empty:
        return Morphology(table, [])
    warnings = [
        *_rate_warning(channels.recording.ppg.fs),
        *_level_warning(found, channels.inverted),
    ]
    return Morphology(table, [*warnings, *_few_excellent_warning(is_high)])


def stretches_of(beat_s: Floats) -> list[slice]:
    """Group sorted beats into stretches of a few minutes, each of which gets one ``Contour``."""
    edges = np.flatnonzero(np.diff(beat_s // _STRETCH_S, prepend=-np.inf, append=np.inf))
    return list(map(slice, edges[:-1], edges[1:])) if len(beat_s) else []


def _measure_stretch(channels: Channels, times: PulseTimes, rows: Ints) -> Columns:
    ppg = channels.recording.ppg
    # A pulse's neighbours bound its onset and give its end, whatever their quality.
    around = slice(max(rows[0] - 1, 0), rows[-1] + 2)
    near = PulseTimes(**{name: values[around] for name, values in vars(times).items()})
    span_s = near.onset_s[0], near.end_s[-1]
    contour = Contour.of(ppg, *span_s, channels.inverted, channels.turns_s)
    points = find_points(contour, near, ppg.fs)
    measured = {
        **{f"{name}_s": contour.seconds(getattr(points, name)) for name in POINTS},
        **measure_indices(contour, points),
        "notch_is_minimum": points.notch_is_minimum,
        "level": mean_levels(ppg, near.onset_s, near.end_s),
    }
    return {name: values[rows - around.start] for name, values in measured.items()}


def _digits(unit: str) -> int:
    """Unlike ``spans.digits_of``, four for a percentage, since a perfusion index is often 0.1%."""
    return 2 if unit == "ms" else 4


def _few_excellent_warning(is_high: Bools) -> list[str]:
    if is_high.sum() >= max(FEWEST_PULSES, _FEW_EXCELLENT * len(is_high)):
        return []
    medians = "are empty" if is_high.sum() < FEWEST_PULSES else "may not stand for the recording"
    return [
        f"Only {is_high.sum():,} of {len(is_high):,} usable pulses are excellent, which takes a "
        f"clear diastolic wave. So the medians of morphology {medians}. Its table has the fair "
        "pulses too, of which the rise time and the widths are the surest figures."
    ]


def _rate_warning(fs: float) -> list[str]:
    if fs >= LEAST_FS_FOR_BEND:
        return []
    missing = "the points a to f, p1 and p2"
    if fs < LEAST_FS_FOR_SLOPE:
        missing = "all points but the onset, the systolic peak and the end"
    return [
        f"The PPG was sampled at {fs:.3g} Hz, which is too slow for {missing}. They and their "
        f"indices of morphology are empty. Every point needs {LEAST_FS_FOR_BEND:g} Hz or more."
    ]


def _level_warning(found: Columns, is_inverted: bool) -> list[str]:
    """What the level of the samples tells of the device."""
    height, level = found["height"], found["level"]
    baseline = np.abs(running_mean(np.nan_to_num(level), _BASELINE_PULSES))
    if np.mean(baseline < _NO_BASELINE * height) > 0.5:
        return [
            "The PPG has no baseline, so its device has high-passed it, as the Empatica E4 does. "
            "Such a filter changes the shape of the pulses and makes the indices of morphology "
            "unreliable. Compare them only within this device, and at similar heart rates."
        ]
    if np.isfinite(found["perfusion_index_percent"]).any() and not is_like_light(
        level, is_inverted
    ):
        return [
            "The perfusion index takes the PPG's level to be that of the light. Its pulses point "
            "away from zero, unlike those of raw light. If an offset was added, ignore the index."
        ]
    return []
