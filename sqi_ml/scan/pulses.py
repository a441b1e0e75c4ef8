"""The first walk: pulses, their fiducial points and their features."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Columns, Floats
from sqi_ml.detect import fiducials
from sqi_ml.detect.diastole import diastolic_points
from sqi_ml.detect.pulses import Detector, Pulses, delineate
from sqi_ml.detect.refine import Refinement, parabola
from sqi_ml.detect.tracking import Tracking
from sqi_ml.detect.waveform import Waveform
from sqi_ml.features import FEATURES
from sqi_ml.features.view import PulseView
from sqi_ml.physiology.respirograms import Reali
from sqi_ml.recording import Recording
from sqi_ml.scan.pieces import pieces


@dataclass(frozen=True)
class Scan:
    """How to find the pulses of a recording, and which features to compute for them.

    Features that need an ECG are left to ``Guided``. ``physiology`` adds what no model reads.
    """

    features: Sequence[str]
    inverted: bool = False
    detector: Detector = Tracking()  # noqa: RUF009 (frozen)
    refinement: Refinement = parabola
    physiology: bool = False

    def pieces(self, recording: Recording) -> Iterator[Columns]:
        """A table for each stretch of the recording in turn."""
        for wave, start_s, end_s in pieces(recording, inverted=self.inverted):
            pulses = delineate(wave, self.detector(wave), self.refinement)
            own = slice(*np.searchsorted(wave.seconds(pulses.upstroke), [start_s, end_s]))
            yield {name: column[own] for name, column in self._measure(wave, pulses).items()}

    def whole(self, recording: Recording) -> Columns:
        """One table for the recording."""
        return join(list(self.pieces(recording)))

    def _measure(self, wave: Waveform, pulses: Pulses) -> Columns:
        view = PulseView(wave, pulses, FEATURES)

        def feature(name: str) -> Floats:
            return view[name] if len(pulses) else np.empty(0)

        points = {
            "onset_s": fiducials.feet(wave, pulses.onset),
            "peak_s": fiducials.peaks(wave, pulses),
            "end_s": fiducials.feet(wave, pulses.end),
            "beat_s": pulses.beat,
        }
        values = {"likeness": feature("edge_like_previous")}
        if self.physiology:
            points["notch_s"], points["diastolic_peak_s"] = diastolic_points(wave, pulses)
            values |= _physiology(wave, pulses) | {
                "template_sqi": feature("tm_verdict"),
                "rail_share": np.maximum(feature("top_share"), feature("bottom_share")),
            }
        values |= {name: feature(name) for name in self.features if name in FEATURES}
        with np.errstate(over="ignore"):
            return {
                "joined": pulses.joined,
                **{name: wave.seconds(at).round(5) for name, at in points.items()},
                **{name: column.astype(np.float32) for name, column in values.items()},
            }


def join(tables: Sequence[Columns]) -> Columns:
    """Stack tables that have the same columns, emptying them as it goes to spare the memory."""
    return {name: np.concatenate([table.pop(name) for table in tables]) for name in list(tables[0])}


def _physiology(wave: Waveform, pulses: Pulses) -> Columns:
    held = np.flatnonzero(wave.held)
    n_held = np.searchsorted(held, pulses.end) - np.searchsorted(held, pulses.onset)
    beside = np.clip([pulses.onset - 1, pulses.end + 1], 0, len(wave.raw) - 1)
    return {
        "amplitude": wave.filtered[pulses.peak] - wave.filtered[pulses.onset],
        "held_share": n_held / (pulses.end - pulses.onset),
        "beside_gap": ~wave.known[beside].all(axis=0),
        **Reali().respirograms(wave, pulses.beat),
    }
