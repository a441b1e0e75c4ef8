"""Features of a beat's timing, against its neighbours and against the tracked heart rate.

A missed, extra or misplaced beat gives an interval that fits neither the intervals around it nor
the track, which is the rate and phase that ``detect.spectral_rate`` follows. These features are our
own. ``derived`` explains endings such as ``_change`` and ``_spread_5``.
"""

import numpy as np

from sqi_ml._arrays import Floats
from sqi_ml.detect.waveform import FS, on_rate_grid
from sqi_ml.dsp import ndimage
from sqi_ml.features.derived import changes, means, of_next, of_previous, relative, spreads
from sqi_ml.features.view import Feature, PulseView


def _interval_s(view: PulseView) -> Floats:
    """The time since the previous beat. The first pulse after a gap gets its own width."""
    return np.where(view.pulses.joined, np.diff(view.pulses.beat, prepend=0) / FS, view["Width"])


def _at_beats(values: Floats, view: PulseView) -> Floats:
    """From a value for each frame of the track, the one nearest to each beat."""
    return values[view.wave.spectral_rate.frame(on_rate_grid(view.pulses.beat))]


def _swing(view: PulseView) -> np.ndarray:
    return view.wave.spectral_rate.swing(on_rate_grid(view.pulses.beat))


def _phase_error_s(view: PulseView) -> Floats:
    return np.asarray(
        np.angle(_swing(view)) / (2 * np.pi * _at_beats(view.wave.spectral_rate.rate_hz, view))
    )


def _track_jump(view: PulseView) -> Floats:
    """The largest step of the tracked rate within 40 s. A heart does not jump; a cadence does."""
    rate_hz = view.wave.spectral_rate.rate_hz
    steps = np.abs(np.diff(np.log(rate_hz), prepend=np.log(rate_hz[0])))
    return _at_beats(ndimage.maximum_filter1d(steps, 41), view)


FEATURES: dict[str, Feature] = {
    # The interval that ends at the beat.
    "interval_s": _interval_s,
    # Its log ratio to the median of 15 intervals.
    "rel_interval": lambda v: relative(v["interval_s"], v),
    # How much longer it is than the previous interval.
    **changes("interval_s"),
    # How far it lies from the median of 7 intervals, either way.
    "off_median_s": lambda v: np.abs(v["interval_s"] - v.neighbours.median(v["interval_s"], 7)),
    # How much longer it is than the tracked period.
    "off_track_s": lambda v: v["interval_s"] - 1 / _at_beats(v.wave.spectral_rate.rate_hz, v),
    # How long after the track's expected upstroke the beat comes.
    "phase_error_s": _phase_error_s,
    # How strongly the slope oscillates in step with the track.
    "phase_lock": lambda v: np.abs(_swing(v)),
    # The share of the slope's power at the tracked rate and twice that rate.
    "purity": lambda v: _at_beats(v.wave.spectral_rate.purity, v),
    # The phase error at the interval's other end.
    **of_previous("phase_error_s"),
    # The next interval less this one. A misplaced beat lengthens one and shortens the other.
    **of_next("interval_s_change"),
    # The largest step in the log of the tracked rate, within 40 s either way.
    "track_jump": _track_jump,
    # How pure the spectrum is, and how uneven the intervals are, over the pulses around.
    **means("purity", sizes=(31,)),
    **spreads("interval_s_change", "off_track_s", sizes=(5, 31)),
}

MOTION: dict[str, Feature] = {
    # The amplitude of the acceleration at its strongest frequency.
    "motion_g": lambda v: _at_beats(v.wave.spectral_rate.motion_g, v),
    # Its amplitude at the tracked rate. If that is high, the track may be following the motion.
    "motion_at_rate_g": lambda v: _at_beats(v.wave.spectral_rate.motion_at_rate_g, v),
}
