"""Finding the heartbeats of a whole ECG lead, which is the first step with an ECG.

The lead is worked in pieces of ten minutes. In each, ``qrs`` finds the complexes, ``usable`` keeps
those that lie in readable ECG, and ``waves`` times their upward and downward waves. Which of those
are the R and T peaks is settled at the end, from all the beats, so that the same wave is marked
throughout.
"""

from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Bools, Floats
from sqi_ml.dsp.gaps import bridge, stuck
from sqi_ml.dsp.resample import block_means
from sqi_ml.dsp.segments import runs
from sqi_ml.dsp.spans import covered_s, union
from sqi_ml.ecg.qrs import FilteredEcg, find_complexes
from sqi_ml.ecg.usable import in_usable_ecg
from sqi_ml.ecg.waves import Waves, qrs_waves, r_peaks, t_peaks, t_waves
from sqi_ml.recording import LARGEST_SAMPLE, Signal
from sqi_ml.steps import WHOLE_RECORDING, step
from sqi_ml.threads import map_parts

_LOWEST_HZ = 49.0
_WORKING_HZ = 100.0  # at least; faster signals are averaged down to find the complexes
_PIECE_S = 600.0
_MARGIN_S = 30.0
_SHORTEST_S = 2.0  # a piece with less signal than this is skipped
_FLAT_S = 1.8  # one value held for this long is a gap
_LONGEST_INTERVAL_S = 3.0
_QRS_REACH_S = 0.05
_FEWEST_BEATS = 3


@dataclass(frozen=True, eq=False)
class Heartbeats:
    """The beats in the usable stretches of an ECG. Times are seconds from the recording's start.

    Attributes:
        r_peak_s: R peaks in order, finer than a sample.
        t_peak_s: Each beat's T peak. NaN where none is found.
        joined: True where no unusable stretch lies between this R peak and the previous one.
        usable_s: Starts and ends of the sorted, disjoint spans of usable ECG.
    """

    r_peak_s: Floats
    t_peak_s: Floats
    joined: Bools
    usable_s: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class _PieceBeats:
    """The usable beats of one piece, before the direction of the lead's waves is known."""

    qrs: Waves
    t: Waves
    joined: Bools


@step(WHOLE_RECORDING)  # which way the waves point is settled from all of its beats
def find_heartbeats(ecg: Signal) -> Heartbeats:
    """Find the R and T peaks of one lead, in any unit and either way up.

    A signal that is not a readable ECG, or is sampled below about 50 Hz, gives no beats.
    """
    size = _decimation(ecg) * round(_PIECE_S * ecg.fs / _decimation(ecg))
    firsts = range(0, len(ecg.samples), size) if ecg.fs >= _LOWEST_HZ else ()
    found = map_parts(lambda first: _find_in_piece(ecg, first, first + size), firsts)
    pieces = [piece for piece in found if piece]
    if not pieces:
        none = np.empty(0)
        return Heartbeats(none, none, np.empty(0, dtype=bool), (none, none))
    qrs = _concatenate([piece.qrs for piece in pieces])
    r_peak_s = r_peaks(qrs)
    t_peak_s = t_peaks(_concatenate([piece.t for piece in pieces]), qrs)
    joined = np.concatenate([piece.joined for piece in pieces])
    joined &= np.diff(r_peak_s, prepend=-np.inf) < _LONGEST_INTERVAL_S
    return Heartbeats(r_peak_s, t_peak_s, joined, _usable_spans(ecg, r_peak_s, joined))


def _decimation(ecg: Signal) -> int:
    return max(1, int(ecg.fs / _WORKING_HZ))


def _find_in_piece(ecg: Signal, first: int, stop: int) -> _PieceBeats | None:
    """The beats from sample ``first`` up to ``stop``, judged with a margin on each side."""
    factor = _decimation(ecg)
    margin = factor * round(_MARGIN_S * ecg.fs / factor)
    offset = max(0, first - margin)
    x: Floats = np.asarray(ecg.samples[offset : stop + margin], dtype=np.float64)
    known = (np.abs(x) < LARGEST_SAMPLE) & ~stuck(x, round(_FLAT_S * ecg.fs))
    if np.count_nonzero(known) < _SHORTEST_S * ecg.fs:
        return None
    x = bridge(x, known)
    trace = FilteredEcg(block_means(x[: len(x) // factor * factor], factor), ecg.fs / factor)
    at = find_complexes(trace)
    holes = runs(~np.r_[False, known, False])
    holes_s = (holes[0] - 1) / ecg.fs, (holes[1] - 1) / ecg.fs

    def gap_free(from_s: Floats, to_s: Floats) -> Bools:
        return covered_s(*holes_s, from_s, to_s) < 0.1 / ecg.fs

    at = at[gap_free(at / trace.fs - _QRS_REACH_S, at / trace.fs + _QRS_REACH_S)]
    if len(at) < _FEWEST_BEATS:
        return None
    usable = in_usable_ecg(trace, at)
    joined = np.r_[False, usable[:-1] & gap_free(at[:-1] / trace.fs, at[1:] / trace.fs)]
    middle = at * factor + factor // 2
    owned = np.flatnonzero(usable & (middle >= first - offset) & (middle < stop - offset))
    if len(owned) == 0:
        return None
    start_s = ecg.start_s + offset / ecg.fs
    t = t_waves(trace.samples, trace.fs, at, start_s + (factor - 1) / 2 / ecg.fs)
    t.height[:, ~gap_free(at / trace.fs, t.time_s.max(axis=0) - start_s + _QRS_REACH_S)] = 0
    return _PieceBeats(qrs_waves(x, ecg.fs, middle[owned], start_s), t[owned], joined[owned])


def _concatenate(parts: list[Waves]) -> Waves:
    return Waves(np.hstack([p.time_s for p in parts]), np.hstack([p.height for p in parts]))


def _usable_spans(ecg: Signal, r_peak_s: Floats, joined: Bools) -> tuple[Floats, Floats]:
    """From the first complex of each run of joined beats to its last."""
    starts = r_peak_s[~joined] - _QRS_REACH_S
    ends = r_peak_s[np.r_[~joined[1:], True]] + _QRS_REACH_S
    return union(np.maximum(starts, ecg.start_s), np.minimum(ends, ecg.end_s))
