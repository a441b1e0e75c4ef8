"""Features from the networks' answers, which only a model of the network kind can compute.

They say how sure the beat network is of a beat, and whether the waveform itself shows it there. In
motion the network partly infers beats from the rhythm. Such a beat is tall in the beat map, yet
lies on no clear upstroke, and must not reach HRV.

None reads more than two pulses ahead, so that a verdict can be given soon after its pulse.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Columns, Floats
from sqi_ml.detect.pulses import Pulses
from sqi_ml.detect.refine import parabola
from sqi_ml.detect.waveform import FS, Waveform
from sqi_ml.dsp.segments import windows
from sqi_ml.features.derived import (
    changes,
    means,
    of_next,
    of_previous,
    past_means,
    past_spreads,
    spreads,
)
from sqi_ml.features.view import Feature, PulseView, dot, unit_columns

_MAP_STEP = 2  # the beat map has a value for every second sample of the waveform
_BEAT_REACH = 2  # the values of the map on each side that belong to a beat


@dataclass(frozen=True, eq=False)
class AtPulses:
    """The networks' answers, as far as the features need them.

    Attributes:
        beat_map: For each second sample of the waveform, the probability of a beat.
        area_before: The sum of the beat map before each of its values, and last the sum of it all.
        beat: For each pulse, the beat map's own time for it, as an index into the waveform.
        pulse_odds: For each pulse, the log odds that its frame holds a pulse.
        rate_support: For each pulse, the log of the support that its frame gives to its interval.
        inputs: For each pulse, what the networks read at its upstroke, by the name of the row.
    """

    beat_map: Floats
    area_before: Floats
    beat: Floats
    pulse_odds: Floats
    rate_support: Floats
    inputs: Columns


class NetworkView(PulseView):
    """A ``PulseView`` that also holds the networks' answers."""

    def __init__(
        self, wave: Waveform, pulses: Pulses, features: Mapping[str, Feature], answers: AtPulses
    ) -> None:
        super().__init__(wave, pulses, features)
        self.answers = answers


def _from_answers(feature: Callable[[NetworkView], Floats]) -> Feature:
    def compute(view: PulseView) -> Floats:
        assert isinstance(view, NetworkView)  # other kinds of model refuse these names on loading
        return feature(view)

    return compute


def _around_beats(view: NetworkView, reach: int) -> Floats:
    middle = np.rint(view.answers.beat / _MAP_STEP).astype(np.intp)
    return windows(view.answers.beat_map, middle - reach, 2 * reach + 1)


def _blur_s(view: NetworkView) -> Floats:
    around = _around_beats(view, 2 * _BEAT_REACH)
    middle = np.rint(view.answers.beat / _MAP_STEP)[:, None]
    at = _MAP_STEP * (middle + np.arange(-2 * _BEAT_REACH, 2 * _BEAT_REACH + 1))
    off_s = (at - view.answers.beat[:, None]) / FS
    return np.asarray(np.sqrt((around * off_s * off_s).sum(axis=1) / (around.sum(axis=1) + 1e-6)))


def _between(view: NetworkView) -> Floats:
    before = view.answers.area_before
    middle = np.rint(view.answers.beat / _MAP_STEP).astype(np.intp)
    first = np.where(view.pulses.joined, np.roll(middle, 1), middle) + _BEAT_REACH + 2
    stop = np.maximum(middle - _BEAT_REACH - 1, first)
    return np.asarray(before.take(stop, mode="clip") - before.take(first, mode="clip"))


def _off_upstroke_s(view: NetworkView) -> Floats:
    return (view.answers.beat - parabola(view.wave.slope, view.pulses.upstroke)) / FS


def _log_height(view: PulseView) -> Floats:
    x, pulses = view.wave.filtered, view.pulses
    span = view.segments.max(view.x) - view.segments.min(view.x)
    return np.log(np.maximum(np.maximum(x[pulses.peak] - x[pulses.onset], 0.05 * span), 1e-300))


def _over_past(values: Floats, view: PulseView) -> Floats:
    return np.clip(values - view.neighbours.shift(view.neighbours.median(values, 15), -7), -10, 10)


def _like_past(columns: Floats, view: PulseView) -> Floats:
    return dot(columns, unit_columns(view.neighbours.shift(view.neighbours.mean(columns, 15), -8)))


FEATURES: dict[str, Feature] = {
    # The beat's peak in the beat map: its height, its area, and its SD in time.
    "beat_height": _from_answers(lambda v: _around_beats(v, 1).max(axis=1)),
    "beat_mass": _from_answers(lambda v: _around_beats(v, _BEAT_REACH).sum(axis=1)),
    "beat_blur_s": _from_answers(_blur_s),
    # The beat map's area since the previous beat, which is large if one may have been missed.
    "beat_between": _from_answers(_between),
    # From the waveform's own steepest point to the network's beat.
    "off_upstroke_s": _from_answers(_off_upstroke_s),
    # What the rate network says of the frame: that it has a pulse, and at this interval's rate.
    "pulse_odds": _from_answers(lambda v: v.answers.pulse_odds),
    "rate_support": _from_answers(lambda v: v.answers.rate_support),
    # What they read: the PPG's level against the usual, how hard the wearer moves, and the log of
    # the share of the PPG that this movement leaves unexplained. The last two are 0 without ACC.
    "loudness": _from_answers(lambda v: v.answers.inputs["loudness"]),
    "movement": _from_answers(lambda v: v.answers.inputs["movement"]),
    "remainder": _from_answers(lambda v: v.answers.inputs["remainder"]),
    # The pulse against the 15 before it: its height, its interval, its shape and its upstroke.
    "height_over_past": lambda v: _over_past(_log_height(v), v),
    "interval_over_past": lambda v: _over_past(np.log(v["interval_s"]), v),
    "shape_like_past": lambda v: _like_past(v.shapes, v),
    "edge_like_past": lambda v: _like_past(v.edges, v),
    **changes("off_upstroke_s", "height_over_past"),
    **of_previous("beat_height", "beat_mass", "beat_blur_s", "shape_like_past", "edge_like_past"),
    **of_next("beat_height", "beat_between", "off_upstroke_s_change", "edge_like_past"),
    **of_next("height_over_past"),
    **means("beat_height", "shape_like_past", sizes=(5,)),
    **spreads("height_over_past_change", "foot_step", sizes=(5,)),
    **past_spreads("height_over_past", sizes=(5, 15)),
    **past_means("beat_height", "shape_like_past", "edge_like_past", sizes=(3, 7, 31)),
    **past_spreads("off_upstroke_s_change", "height_over_past_change", "foot_step", sizes=(3, 9)),
    **past_spreads("interval_s_change", sizes=(5, 31)),
}
