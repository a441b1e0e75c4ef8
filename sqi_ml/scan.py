"""The walk through a recording that assessment and training share: pulses and their features."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sqi_ml._arrays import Columns, Ints
from sqi_ml.detect.diastole import diastolic_points
from sqi_ml.detect.pulses import Detector, delineate
from sqi_ml.detect.refine import Refinement, parabola
from sqi_ml.detect.tracking import Tracking
from sqi_ml.detect.waveform import FS, Waveform, grid_length, prepare
from sqi_ml.features import FEATURES
from sqi_ml.features.view import PulseView
from sqi_ml.physiology.respirograms import Reali
from sqi_ml.recording import Recording

PIECE_S = 3600
MARGIN_S = 160
"""Beyond the reach of every filter and feature, so pieces give the same table as the whole."""


@dataclass(frozen=True)
class Scan:
    """How to find the pulses of a recording, and which features to compute for them.

    ``physiology`` adds what no model reads: the diastolic points, and the signs of breathing.
    """

    features: Sequence[str]
    inverted: bool = False
    detector: Detector = Tracking()  # noqa: RUF009 (frozen)
    refinement: Refinement = parabola
    physiology: bool = False

    def pieces(self, recording: Recording) -> Iterator[Columns]:
        """A table for each stretch in turn, so that memory does not grow with the recording."""
        length, size, margin = grid_length(recording), round(PIECE_S * FS), round(MARGIN_S * FS)
        for first in range(0, length, size):
            span = max(0, first - margin), min(length, first + size + margin)
            wave = prepare(recording, *span, inverted=self.inverted)
            table, at = self._measure(wave)
            own = slice(*np.searchsorted(at + wave.first, [first, first + size]))
            yield {name: column[own] for name, column in table.items()}

    def whole(self, recording: Recording) -> Columns:
        """One table for the recording."""
        return join(list(self.pieces(recording)))

    def _measure(self, wave: Waveform) -> tuple[Columns, Ints]:
        pulses = delineate(wave, self.detector(wave), self.refinement)
        view = PulseView(wave, pulses, FEATURES)
        held = np.flatnonzero(wave.held)
        n_held = np.searchsorted(held, pulses.end) - np.searchsorted(held, pulses.onset)
        beside = np.clip([pulses.onset - 1, pulses.end + 1], 0, len(wave.raw) - 1)
        table: Columns = {
            "onset_s": wave.seconds(pulses.onset),
            "peak_s": wave.seconds(parabola(wave.filtered, pulses.peak)),
            "end_s": wave.seconds(pulses.end),
            "beat_s": wave.seconds(pulses.beat),
            "joined": pulses.joined,
            "held_share": n_held / (pulses.end - pulses.onset),
            "held_peak": wave.held[pulses.peak] | wave.held[pulses.onset],
            "beside_gap": ~wave.known[beside].all(axis=0),
        }
        if self.physiology:
            notch, diastolic_peak = diastolic_points(wave, pulses)
            table |= {"notch_s": wave.seconds(notch), "diastolic_s": wave.seconds(diastolic_peak)}
            table |= Reali().respirograms(wave, pulses.beat)
        with np.errstate(over="ignore"):
            for name in self.features:
                table[name] = (view[name] if len(pulses) else np.empty(0)).astype(np.float32)
        return table, pulses.upstroke


def join(tables: Sequence[Columns]) -> Columns:
    """Stack tables that have the same columns."""
    return {name: np.concatenate([table[name] for table in tables]) for name in tables[0]}
