"""From a model's probabilities to verdicts: which pulses and intervals can be trusted."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.assessment import PULSE_REASONS
from sqi_ml.features.activity import MOVING_SD_G, Activity
from sqi_ml.model.scorer import ScoredPulses
from sqi_ml.physiology.intervals import near_median, trusted_ibi_ms
from sqi_ml.pipeline.pulses import PulseMeasures
from sqi_ml.steps import Reach, step

_CLIPPED_RAIL_SHARE = 0.25
_FLAT_HELD_SHARE = 0.1
_WHOLLY_HELD_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Verdicts:
    """The decision on each pulse.

    Attributes:
        basic: Whether it is of basic quality: fair or excellent.
        high: Whether it is of high quality: excellent.
        ibi_ms: The interval that ends at it; NaN unless that can be trusted.
    """

    basic: Bools
    high: Bools
    ibi_ms: Floats


@step(Reach(20, 15))  # without an interval output, the rule reads five intervals each way
def decide_verdicts(pulses: ScoredPulses, thresholds: Mapping[str, float]) -> Verdicts:
    """Hold each probability against its threshold."""
    times, probabilities = pulses.times, pulses.probabilities
    basic = probabilities.basic >= thresholds["basic"]
    high = basic & (probabilities.high >= thresholds.get("high", np.inf))
    if "interval" in thresholds:
        accepted = probabilities.interval >= thresholds["interval"]
    else:
        accepted = near_median(times.beat_s)
    accepted &= ~pulses.vetoes.at(times.beat_s)
    ibi_ms = trusted_ibi_ms(times.beat_s, times.joined, basic, accepted)
    return Verdicts(basic, high, ibi_ms.round(2))


def explain_bad_pulses(
    verdicts: Verdicts, pulses: ScoredPulses, measures: PulseMeasures, activity: Activity
) -> Ints:
    """For each bad pulse, the first reason that applies, as an index into ``PULSE_REASONS``.

    The others get -1. A reason explains a verdict, and has no part in making it.
    """
    beat_s, vetoes = pulses.times.beat_s, pulses.vetoes
    applies = {
        "off_body": vetoes.at(beat_s, "off_body"),
        "clipped": (measures.rail_share >= _CLIPPED_RAIL_SHARE)
        & (measures.held_share < _WHOLLY_HELD_SHARE),
        **{cause: vetoes.at(beat_s, cause) for cause in ("artificial", "ecg")},
        "flat": measures.held_share >= _FLAT_HELD_SHARE,
        "gap": measures.beside_gap,
        "motion": (activity.now_g(beat_s) >= MOVING_SD_G) | vetoes.at(beat_s, "motion"),
        "shape": np.ones(len(beat_s), dtype=bool),
    }
    first = np.select(list(applies.values()), [PULSE_REASONS.index(name) for name in applies])
    return np.where(verdicts.basic, -1, first)
