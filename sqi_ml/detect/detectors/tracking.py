"""The default detector: steep upstrokes, helped by the tracked rhythm where the signal is noisy.

Every maximum of the PPG's slope is a candidate, so a beat is never placed where there is no
upstroke. A candidate scores by its steepness, and by how well it is in phase with the heart rate
that ``spectral_rate`` follows. Those over a threshold are kept, and of any that lie too close
together, the best. The method is our own.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats, Ints
from sqi_ml.detect.waveform import BLOCK, FS, Waveform, on_rate_grid
from sqi_ml.dsp import ndimage
from sqi_ml.dsp.filters import running_mean

_ROUNDS = 3
_SLOW_S = (0.5, 0.7)  # the periods over which a pulse comes to count as slow


@dataclass(frozen=True)
class Tracking:
    """The settings of the detector, which move with how clean the signal is.

    Clean pulses have a strongly skewed slope. There the steepest maxima win on their own, so
    ectopic beats and fibrillation are followed. As the skew falls, being in phase with the track
    counts for more. Each pair below is (noisy, clean), and is interpolated by the local skew.

    Attributes:
        skew: The slope's skew at which the signal counts as fully noisy, and as fully clean.
        phase_weight: What being in phase adds to a maximum's score.
        threshold: The least score, as a share of the steepest slope nearby.
        abruptness_weight: The penalty for a slope that was already high 0.1 s earlier. This favours
            the first of the two humps in a slow wrist pulse's upstroke; fast pulses have one.
        spacing: The least distance between beats, as a share of the tracked period.
        shortest_s: The least distance between beats at any rate.
    """

    skew: tuple[float, float] = (0.4, 1.1)
    phase_weight: tuple[float, float] = (2.2, 0.0)
    threshold: tuple[float, float] = (-0.2, 0.2)
    abruptness_weight: tuple[float, float] = (1.2, 0.0)
    spacing: tuple[float, float] = (0.58, 0.45)
    shortest_s: float = 0.2

    def __call__(self, wave: Waveform) -> Ints:
        """The index of each pulse's steepest upstroke."""
        at = wave.slope_maxima
        skew, swing = wave.slope_skew[at // BLOCK], wave.spectral_rate.swing(on_rate_grid(at))
        period_s = 1 / wave.spectral_rate.rate_hz[wave.spectral_rate.frame(on_rate_grid(at))]

        def setting(pair: tuple[float, float]) -> Floats:
            return np.interp(skew, self.skew, pair)

        in_phase = swing.real / (np.abs(swing) + 0.05)
        score = wave.level_slope[at] + setting(self.phase_weight) * in_phase
        strong = score > setting(self.threshold) * _steepest_nearby(wave)[at // BLOCK]
        slow = np.interp(period_s, _SLOW_S, (0, 1))
        score -= setting(self.abruptness_weight) * slow * wave.level_slope[np.maximum(at - 6, 0)]
        radius = FS * np.maximum(setting(self.spacing) * period_s, self.shortest_s)
        return np.asarray(at[strong][_best_within(at[strong], score[strong], radius[strong])])


def _steepest_nearby(wave: Waveform) -> Floats:
    """For each quarter second: the steepest slope in 2 s, averaged over 4 s."""
    blocks = np.maximum.reduceat(wave.level_slope, np.arange(0, len(wave.raw), BLOCK))
    return running_mean(ndimage.maximum_filter1d(blocks, 9), 17)


def _best_within(at: Ints, score: Floats, radius: Floats) -> Bools:
    """Which candidates to keep, so that no two are closer than their mean ``radius``.

    Each round keeps those that beat all their undecided neighbours, and drops those neighbours. A
    candidate that lost only to a dropped one gets its chance in the next round.
    """
    earlier, later = _close_pairs(at, radius)
    later_wins = score[later] > score[earlier]
    winner, loser = np.where(later_wins, later, earlier), np.where(later_wins, earlier, later)
    kept, undecided = np.zeros(len(at), dtype=bool), np.ones(len(at), dtype=bool)
    for _ in range(_ROUNDS):
        best = undecided.copy()
        best[loser[undecided[winner]]] = False
        kept |= best
        undecided &= ~best
        undecided[loser[best[winner]]] = False
    return kept


def _close_pairs(at: Ints, radius: Floats) -> tuple[Ints, Ints]:
    """The indices of every two candidates that are closer than their mean ``radius``."""
    earlier, later = [at[:0]], [at[:0]]
    for apart in range(1, len(at)):
        close = np.flatnonzero(2 * (at[apart:] - at[:-apart]) < radius[apart:] + radius[:-apart])
        if len(close) == 0:
            break
        earlier.append(close)
        later.append(close + apart)
    return np.concatenate(earlier), np.concatenate(later)
