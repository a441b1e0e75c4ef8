"""Whether a figure for the whole recording can stand for it.

Movement spoils pulses and also raises the heart rate. So the mean over the time that can be trusted
may be exact for that time, and still be 20 bpm under the recording's.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.features.activity import MOVING_SD_G, Activity
from sqi_ml.model.scorer import ScoredPulses
from sqi_ml.physiology.intervals import Intervals
from sqi_ml.physiology.tracked_rate import FRAME_STEP_S, TOLERANCE_BPM, TrackedRate

SMALL, ONE_SIDED = "small", "one-sided"

_LEAST_S, _LEAST_SHARE = 20.0, 0.12  # a figure needs one or the other
_SMALL_SHARE = 1 / 3
_MOST_SHARE = 0.7  # from this share of the time, only the heart rate itself shows a lean
_CALMER = 0.5  # the movement in the trusted time over that in the rest
_MOSTLY_SURE = 0.6
_OFF_CENTRE = 0.17  # of the duration, as when the last third is missing

_NAMES = {
    "hr_tracked_bpm": "the tracked heart rate",
    "hr_bpm": "the heart rate from intervals",
    "rmssd_ms": "HRV",
}


@dataclass(frozen=True)
class Caveat:
    """Why a figure may not stand for the whole recording.

    Attributes:
        share: Of the time, on which the figure rests.
        lean: In words, how that time differs from the rest. Empty if it is only short.
    """

    share: float
    lean: str

    @property
    def kind(self) -> str:
        """As the summary has it."""
        return ONE_SIDED if self.lean else SMALL


def is_too_little(share: float, duration_s: float) -> bool:
    """Whether so little of the time gives a rate that it may be a chance likeness of a pulse."""
    return share < _LEAST_SHARE and share * duration_s < _LEAST_S


@dataclass(frozen=True, eq=False)
class CaveatSigns:
    """What shows whether the trusted time differs from the rest, for every 2 s from second 0.

    Attributes:
        rate: The tracked rate.
        least_p_hr: The probability from which that is reported.
        bpm: The same rate, as a window of 2 s gives it.
        p_hr: Its probability, likewise.
        moving_g: How much the wearer moved.
        in_intervals: The share of the time in trusted intervals.
    """

    rate: TrackedRate
    least_p_hr: float
    bpm: Floats
    p_hr: Floats
    moving_g: Floats
    in_intervals: Floats

    @classmethod
    def of(
        cls,
        duration_s: float,
        intervals: Intervals,
        pulses: ScoredPulses,
        least_p_hr: float,
        activity: Activity,
    ) -> "CaveatSigns":
        """Gather them for a whole recording."""
        frame_s = np.arange(0, duration_s, FRAME_STEP_S, dtype=np.float64)
        from_s, to_s = frame_s - FRAME_STEP_S / 2, frame_s + FRAME_STEP_S / 2
        moving_g = activity.now_g(frame_s)
        if not np.isfinite(moving_g).any():
            moving_g = 1.0 * pulses.vetoes.at(frame_s, "motion")
        bpm, p_hr = pulses.rate.of_windows(from_s, to_s)
        return cls(pulses.rate, least_p_hr, bpm, p_hr, moving_g, intervals.share(from_s, to_s))

    def caveats(
        self, figures: Mapping[str, Any], from_s: float, to_s: float
    ) -> dict[str, Caveat | None]:
        """For each headline figure of a span, its caveat. One that is sound or missing has none.

        Args:
            figures: The span's heart rates, HRV and breathing, with the shares of time behind them.
            from_s: Its start.
            to_s: Its end.
        """
        frames, least_p_hr = TrackedRate.frames_in(from_s, to_s), self.least_p_hr
        rate = TrackedRate(self.rate.bpm[frames], self.rate.probability[frames])
        bpm, p_hr, moving_g = self.bpm[frames], self.p_hr[frames], self.moving_g[frames]

        def caveat(name: str, share: float, trusted: Floats) -> Caveat | None:
            if figures[name] is None or len(trusted) == 0:
                return None
            lean = _by_movement(trusted, moving_g) or _by_rate(trusted, bpm, p_hr)
            lean = lean or _by_time(trusted)
            return Caveat(share, lean) if lean or share < _SMALL_SHARE else None

        # The spells of doubt in its mean even a rate out, unless they are a large part of it.
        is_mostly_sure = (figures["tracked_fraction"] or 0) >= _MOSTLY_SURE
        is_tracked = rate.in_mean(least_p_hr) & (is_mostly_sure | (rate.probability >= least_p_hr))
        tracked, in_intervals = 1.0 * is_tracked[: len(bpm)], self.in_intervals[frames]
        return {
            "hr_tracked_bpm": caveat("hr_tracked_bpm", figures["tracked_fraction"], tracked),
            "hr_bpm": caveat("hr_bpm", figures["interval_fraction"], in_intervals),
            "rmssd_ms": caveat("rmssd_ms", figures["adjacent_fraction"], in_intervals),
            "breathing_rate_bpm": _of_breathing(figures),
        }


def caveat_warnings(caveats: Mapping[str, Caveat | None]) -> Iterator[str]:
    """A sentence for the tracked rate, and one for the figures from intervals."""
    for group in (["hr_tracked_bpm"], ["hr_bpm", "rmssd_ms"]):
        own = {name: one for name in group if (one := caveats[name])}
        if not own:
            continue
        first, names = next(iter(own.values())), " and ".join(_NAMES[name] for name in own)
        share = "under 1%" if first.share < 0.01 else f"{first.share:.0%}"
        yield (
            f"{names[0].upper()}{names[1:]} {'rest' if len(own) > 1 else 'rests'} on {share} of "
            f"the time{first.lean}, and may not stand for the whole recording. The windows show "
            "which time that is."
        )


def _of_breathing(figures: Mapping[str, Any]) -> Caveat | None:
    """Breathing is often clear only now and then, so it is marked but brings no warning."""
    share = figures["breathing_fraction"]
    is_small = figures["breathing_rate_bpm"] is not None and share < _SMALL_SHARE
    return Caveat(share, "") if is_small else None


def _by_rate(trusted: Floats, bpm: Floats, p_hr: Floats) -> str:
    """The tracker's rate is a fair guide even where it is too unsure to be reported."""
    is_guide = p_hr >= 0.2
    if not (trusted * is_guide).any():
        return ""
    own = np.average(bpm[is_guide], weights=trusted[is_guide])
    lean_bpm = own - bpm[is_guide].mean()
    if abs(lean_bpm) <= TOLERANCE_BPM:
        return ""
    return f", in which the heart seemed {'faster' if lean_bpm > 0 else 'slower'} than in the rest"


def _by_movement(trusted: Floats, moving_g: Floats) -> str:
    known = np.isfinite(moving_g)
    inside, outside = trusted[known], 1 - trusted[known]
    if trusted.mean() >= _MOST_SHARE or inside.sum() <= 0 or outside.sum() <= 0:
        return ""
    own_g, other_g = (np.average(moving_g[known], weights=w) for w in (inside, outside))
    is_calmer = other_g > MOVING_SD_G and own_g < _CALMER * other_g
    return ", in which the wearer moved less than in the rest" if is_calmer else ""


def _by_time(trusted: Floats) -> str:
    if not 0 < trusted.mean() < _MOST_SHARE:
        return ""
    centre = np.average((np.arange(len(trusted)) + 0.5) / len(trusted), weights=trusted) - 0.5
    if abs(centre) <= _OFF_CENTRE:
        return ""
    return f", mostly {'late' if centre > 0 else 'early'} in it"
